"""Convergence bands and box plots of a comparison."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from eedopf.analyses.compare.tables import percent_above
from eedopf.model.arrays import Floats
from eedopf.report.style import GREY, LINE_STYLES, PALETTE, literal, new_axes

_SMALLEST_GAP_PERCENT = 1e-4


def _gap_percent(objective: pd.Series, best_known: float | None) -> Floats:
    """Methods differ by orders of magnitude in what is left, which only a gap on a log axis can show."""
    values = objective.to_numpy(dtype=float)
    return percent_above(values, best_known) if best_known else values


def _gap_axis(axes: Axes, name: str, best_known: float | None, label: str) -> None:
    axis = getattr(axes, f"{name}axis")
    if not best_known:
        axis.set_label_text(literal(label))
        return
    low, high = getattr(axes.dataLim, f"interval{name}")
    getattr(axes, f"set_{name}scale")("symlog", linthresh=_SMALLEST_GAP_PERCENT, linscale=0.5)
    if np.isfinite([low, high]).all():
        bottom = (
            10 ** np.floor(np.log10(low))
            if low > _SMALLEST_GAP_PERCENT
            else min(2 * low, -_SMALLEST_GAP_PERCENT / 4)
        )
        getattr(axes, f"set_{name}lim")(
            bottom, 10 ** np.ceil(np.log10(max(1.2 * high, 2 * _SMALLEST_GAP_PERCENT)))
        )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_label_text(literal(f"{label}\n% above the best known, {best_known:.7g}"))


def convergence_bands(convergence: pd.DataFrame, best_known: float | None, label: str) -> Figure:
    figure, axes = new_axes(7.0, 4.0)
    for index, (name, rows) in enumerate(convergence.groupby("optimizer", sort=False)):
        colour, line = PALETTE[index % len(PALETTE)], LINE_STYLES[index % len(LINE_STYLES)]
        low, median, high = (
            _gap_percent(rows[key], best_known) for key in ("lower_quartile", "median", "upper_quartile")
        )
        axes.fill_between(rows["evaluations"], low, high, color=colour, alpha=0.18, linewidth=0)
        note = "" if np.isfinite(median).any() else " (no median)"
        axes.plot(rows["evaluations"], median, color=colour, linestyle=line, label=literal(f"{name}{note}"))
    _gap_axis(axes, "y", best_known, label)
    axes.set_xlabel("Evaluations")
    axes.set_xlim(0, convergence["evaluations"].max())
    axes.set_title("Best so far: median and quartiles")
    figure.legend(loc="outside right upper")
    return figure


def box_plot(trials: pd.DataFrame, best_known: float | None, label: str) -> Figure:
    groups = list(trials.groupby("optimizer", sort=False))
    figure, axes = new_axes(7.0, 1.4 + 0.4 * len(groups))
    names = []
    for index, (name, rows) in enumerate(groups):
        gaps = _gap_percent(rows["objective"][rows["feasible"]], best_known)
        names.append(
            literal(name if len(gaps) == len(rows) else f"{name}\n{len(gaps)} of {len(rows)} feasible")
        )
        if len(gaps):
            colour = PALETTE[index % len(PALETTE)]
            lines: dict[str, Any] = {
                "boxprops": {"color": GREY},
                "medianprops": {"color": "black", "linewidth": 1.5},
            }
            axes.boxplot(
                gaps, positions=[index], widths=0.6, whis=(0, 100), orientation="horizontal", **lines
            )
            axes.plot(gaps, index + np.linspace(-0.2, 0.2, len(gaps)), ".", color=colour, alpha=0.7)
    _gap_axis(axes, "x", best_known, label)
    axes.set_yticks(range(len(groups)), names)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.set_title("Final value of each feasible trial")
    return figure
