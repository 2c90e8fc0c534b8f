"""How the best point improved during the search."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullLocator

from eedopf.model.arrays import Floats, column
from eedopf.pipeline.result import Result
from eedopf.report import style
from eedopf.report.page.panels import arrange, key, new_panels, shortened
from eedopf.report.wording import OBJECTIVE_LABELS


def has_convergence(result: Result) -> bool:
    """One point is no curve. A search that never improved still has one: a level line to its budget."""
    history = result.history[np.isfinite(column(result.history, "objective"))]
    if not len(history) or not (result.controls["upper"] > result.controls["lower"]).any():
        return False
    return len(history) > 1 or bool(result.evaluations > history["evaluations"].iloc[0])


@style.styled()
def convergence_figure(result: Result) -> Figure:
    """A search that never met its limits gets a second panel, of how far it stayed from them."""
    history = result.history[np.isfinite(column(result.history, "objective"))]
    counted = bool(history["evaluations"].notna().all())  # an exact method counts only its iterations
    x = column(history, "evaluations" if counted else "iteration")
    objective, violation = column(history, "objective"), column(history, "violation")
    if counted and result.evaluations > x[-1]:
        # The history has a row only where the best point changed.
        x = np.append(x, result.evaluations)
        objective, violation = np.append(objective, objective[-1]), np.append(violation, violation[-1])
    never_feasible = bool((violation > 0).all())
    figure, panels = new_panels(1 + never_feasible)
    keys = _draw_objective(panels[0], x, objective, violation > 0, counted)
    # Such a curve may end below the lower bound.
    if not counted and any("on the smooth relaxation" in step for step in result.steps):
        keys[0].set_label("Iterate of the smooth relaxation")
    keys += _draw_ends(panels[0], result, x[-1])
    label = OBJECTIVE_LABELS[result.objective_name]
    name = label if len(label) <= 20 else "Objective"  # a longer one would overrun the panel
    unit = f" ({shortened(result.objective_unit, 10)})" * bool(result.objective_unit)
    panels[0].set_ylabel(style.literal(name + unit))
    if never_feasible:
        panels[0].tick_params("x", labelbottom=False)
        _draw_violation(panels[1], x, violation)
    for axes in panels:
        axes.set_xlim(0 if counted else x[0] - max(0.03 * x[-1], 0.2), 1.03 * x[-1] + 0.2)
    panels[-1].set_xlabel("Evaluations" if counted else "Iteration")
    arrange(figure, 1.7 if never_feasible else 2.0, keys)
    return figure


def _draw_objective(
    axes: Axes, x: Floats, objective: Floats, infeasible: np.ndarray, counted: bool
) -> list[Artist]:
    keys: list[Artist] = []
    if not counted:
        marker = "o" if len(x) <= 40 else ""
        axes.plot(x, objective, color=style.BLUE, marker=marker, ms=3.5)
        return [key("Iterate", style.BLUE, line="-")]
    if infeasible.any():
        upto = np.flatnonzero(infeasible)[-1] + 2
        axes.plot(x[:upto], objective[:upto], color=style.ORANGE, ls="--", drawstyle="steps-post")
        keys.append(key("Best so far, not feasible", style.ORANGE, line="--"))
    if not infeasible.all():
        axes.plot(x[~infeasible], objective[~infeasible], color=style.BLUE, drawstyle="steps-post")
        keys.append(key("Best so far", style.BLUE, line="-"))
    return keys


def _draw_ends(axes: Axes, result: Result, last: float) -> list[Artist]:
    keys: list[Artist] = []
    if np.isfinite(result.objective):
        color, label = (style.BLACK, "Result") if result.feasible else (style.RED, "Result, not feasible")
        axes.plot(last, result.objective, "*", color=color, ms=9, mew=0, zorder=4)
        keys.append(key(label, color, "*"))
    if result.lower_bound is not None:
        axes.axhline(result.lower_bound, color=style.GREEN, ls=":", lw=1.2)
        keys.append(
            key("Lower bound" + " without outages" * bool(len(result.outages)), style.GREEN, line=":")
        )
    low, high = axes.get_ylim()
    # Differences in the last digits are rounding, and would fill the axis with them.
    if high - low < (least := 1e-5 * abs(high)):
        axes.set_ylim(low - least, high + least)
    return keys


def _draw_violation(axes: Axes, x: Floats, violation: Floats) -> None:
    axes.plot(x, violation, color=style.ORANGE, ls="--", drawstyle="steps-post")
    if violation.max() > 100 * violation.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.set_ylim(0, 1.1 * violation.max())
    axes.set_ylabel("Violation (pu)")
