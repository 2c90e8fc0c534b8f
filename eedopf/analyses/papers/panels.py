"""Panels that several papers' figures share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eedopf.analyses.papers.runs import CONVERGED_GAP, Runs
from eedopf.report import style

_MIN_GAP_PERCENT = 1e-6
_LEGEND_HANDLE_IN, _LETTER_IN = 0.6, 0.07
_ITERATIONS_ON_A_LINEAR_AXIS = 400
SIDE_COLOURS = {
    "Printed": style.ORANGE,
    "Our best run": style.BLUE,
    "With exact repair": style.SKY,
    "Optimum": style.BLACK,
}


def panel_figure(
    title: str, columns: int = 1, rows: int = 1, share_y: bool = False
) -> tuple[Figure, list[Axes]]:
    figure = style.new_figure(max(7.0, 3.3 * columns), 0.9 + 2.8 * rows)
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False, sharey=share_y).flat)


def with_legend(figure: Figure) -> Figure:
    """One legend under all panels, each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    width_in = sum(_LEGEND_HANDLE_IN + _LETTER_IN * len(label) for label in entries)
    columns = math.ceil(len(entries) / math.ceil(width_in / figure.get_figwidth()))
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    return figure


def grouped_bars(axes: Axes, groups: Sequence[str], series: Mapping[str, ArrayLike]) -> None:
    width = 0.8 / len(series)
    for order, (label, values) in enumerate(series.items()):
        places = np.arange(len(groups)) + (order - (len(series) - 1) / 2) * width
        colour = SIDE_COLOURS.get(label, style.PALETTE[2 + order % 4])
        axes.bar(places, np.asarray(values, dtype=float), width, label=label, color=colour)
    axes.set_xticks(range(len(groups)), groups)
    axes.grid(axis="x", visible=False)


def _searches(runs: Runs) -> list[str]:
    return list(
        dict.fromkeys(
            method.label for case in runs.paper.cases for method in case.methods if method.evaluations
        )
    )


def convergence(axes: Axes, runs: Runs, case: str, unit: str = "Iteration") -> None:
    """Each method's median and quartiles. A run counts once its leading point is feasible."""
    longest = 0
    for order, method in enumerate(_searches(runs)):
        if (case, method) not in runs.trials:
            continue
        paths = runs.paths(case, method)
        length = min(len(path.objective) for path in paths)
        gaps = 100 * runs.gap(case, np.array([path.objective[:length] for path in paths]))
        gaps = np.maximum(gaps, _MIN_GAP_PERCENT)
        ranked = np.quantile(gaps, [0.25, 0.5, 0.75], axis=0, method="nearest")  # inf cannot be interpolated
        ranked[1] = np.median(gaps, axis=0)
        low, median, high = np.where(np.isfinite(ranked), ranked, np.nan)
        steps, colour, longest = np.arange(length), style.PALETTE[order], max(longest, length)
        axes.plot(steps, median, color=colour, ls=style.LINE_STYLES[order], label=method)
        axes.plot(steps[-1], median[-1], ".", color=colour)
        axes.fill_between(steps, low, high, color=colour, alpha=0.15, lw=0)
    axes.axhline(100 * CONVERGED_GAP, color=style.GREY, lw=0.8, label="Converged")
    axes.set(yscale="log", xlabel=unit, ylabel="Above the optimum (%)")
    axes.minorticks_off()
    if longest > _ITERATIONS_ON_A_LINEAR_AXIS:
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)


def effort(axes: Axes, runs: Runs, case: str, measure: str = "iterations") -> None:
    """What each run spent to converge, with the median and the printed result."""
    labels = []
    for place, method in enumerate(label for label in _searches(runs) if (case, label) in runs.trials):
        spent = runs.to_converge(case, method, measure)
        done = np.isfinite(spent)
        spread = place + np.linspace(-0.2, 0.2, len(spent) + 2)[1:-1]
        axes.plot(spread[done], spent[done], "o", ms=3.5, alpha=0.6, color=style.BLUE, label="Our runs")
        if np.isfinite(median := np.median(spent)):
            axes.hlines(median, place - 0.3, place + 0.3, color=style.BLACK, label="Median")
        # Another machine's seconds say nothing beside ours.
        if measure == "iterations" and (printed := runs.printed.rows.get((case, method), {}).get(measure)):
            axes.plot(place, printed, "D", color=style.ORANGE, label="Printed")
        labels.append(method.replace(", ", "\n") + f"\n{done.sum()}/{len(spent)}")
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlim=(-0.5, len(labels) - 0.5), xlabel="Method, and runs that converge")
    axes.set_ylabel("CPU seconds" if measure == "seconds" else measure.capitalize())
    axes.set_ylim(bottom=0)
    axes.grid(axis="x", visible=False)


def unit_bars(
    axes: Axes, runs: Runs, case: str, method: str, column: str = "p_mw", also_printed: Sequence[str] = ()
) -> None:
    points = {label: runs.audits[case, label] for label in also_printed} | {
        "Printed": runs.audits.get((case, method)),
        "Our best run": runs.best(case, method),
        "Optimum": runs.optima[case],
    }
    series = {label: point.units[column] for label, point in points.items() if point}
    grouped_bars(axes, list(runs.optima[case].units["name"]), series)
    axes.set(xlabel="Unit", ylabel="Output (MW)")


def by_case(title: str, cases: list[str], draw: Callable[[Axes, str], None], share_y: bool = False) -> Figure:
    figure, panels = panel_figure(title, len(cases), share_y=share_y)
    for axes, case in zip(panels, cases, strict=True):
        draw(axes, case)
        axes.set_title(case)
        if share_y:
            axes.label_outer()
    return with_legend(figure)


def convergence_figure(runs: Runs, cases: list[str], unit: str = "Iteration") -> Figure:
    title = "Convergence: median and quartiles of our runs, once feasible"
    return by_case(title, cases, lambda axes, case: convergence(axes, runs, case, unit), share_y=True)
