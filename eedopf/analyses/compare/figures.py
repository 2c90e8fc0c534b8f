"""The plots of a comparison and of a ranking."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from eedopf.analyses.compare.tables import percent_above
from eedopf.model.arrays import Floats
from eedopf.report.numbers import formatted
from eedopf.report.page.panels import shortened
from eedopf.report.style import BLACK, GREY, LINE_STYLES, MARKERS, PALETTE, literal, new_axes, new_figure
from eedopf.report.wording import number

_SMALLEST_GAP_PERCENT = 1e-4
_LONGEST_NAME = 28


@dataclass(frozen=True)
class Scale:
    """Methods differ by orders of magnitude in what is left, which only a gap on a log axis can show."""

    label: str  # of the objective, with its unit
    unit: str
    best_known: float | None

    def values(self, objective: pd.Series) -> Floats:
        values = objective.to_numpy(dtype=float)
        return percent_above(values, self.best_known) if self.best_known else values

    def apply(self, axes: Axes, name: str, title: str) -> None:
        if self.best_known:
            _gap_axis(axes, name, "Above the best known (%)")
            objective = self.label.removesuffix(f" ({self.unit})")
            title += f"\n{objective}: the best known is {number(self.best_known)} {self.unit}"
        else:
            getattr(axes, f"set_{name}label")(literal(self.label))
        axes.set_title(literal(title), fontsize="medium")


def _gap_axis(axes: Axes, name: str, label: str) -> None:
    axis, (low, high) = getattr(axes, f"{name}axis"), getattr(axes.dataLim, f"interval{name}")
    getattr(axes, f"set_{name}scale")("symlog", linthresh=_SMALLEST_GAP_PERCENT, linscale=1)
    if np.isfinite([low, high]).all():
        bottom = min(2 * low, -_SMALLEST_GAP_PERCENT / 4)
        if low > _SMALLEST_GAP_PERCENT:
            bottom = 10 ** np.floor(np.log10(low / 1.2))
        top = 10 ** np.ceil(np.log10(max(1.2 * high, 2 * _SMALLEST_GAP_PERCENT)))
        getattr(axes, f"set_{name}lim")(bottom, top)
    axis.get_major_locator().set_params(numticks=9)
    axis.set_major_formatter(FuncFormatter(lambda value, _: formatted(value, "g")))
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(label)


def _name(name: object) -> str:
    return literal(shortened(name, _LONGEST_NAME))


def _colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)


def convergence_bands(convergence: pd.DataFrame, scale: Scale, polished: bool) -> Figure:
    """While trials lack a feasible point, a second panel shows the share that have one."""
    has_shares = bool((convergence["feasible_share"] < 1).any())
    figure = new_figure(7.0, 4.0 + 1.2 * has_shares)
    heights = [3, 1] if has_shares else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for index, (name, rows) in enumerate(convergence.groupby("optimizer", sort=False)):
        if rows["feasible_share"].isna().all():
            continue
        line: dict[str, Any] = {"color": _colour(index), "linestyle": LINE_STYLES[index % len(LINE_STYLES)]}
        low, median, high = (
            scale.values(rows[key]) for key in ("lower_quartile", "median", "upper_quartile")
        )
        panels[0].fill_between(rows["evaluations"], low, high, color=line["color"], alpha=0.18, linewidth=0)
        note = "" if np.isfinite(median).any() else "\n(too few feasible)"
        panels[0].plot(rows["evaluations"], median, label=_name(name) + note, **line)
        if has_shares:
            panels[1].plot(rows["evaluations"], 100 * rows["feasible_share"], drawstyle="steps-post", **line)
    scale.apply(panels[0], "y", f"Best so far{', before polish' * polished}: median and quartiles")
    if convergence["lower_quartile"].isna().all():
        panels[0].set_yticks([])
    if has_shares:
        panels[1].set(ylabel="Feasible\ntrials (%)", ylim=(-6, 106), yticks=[0, 50, 100])
    panels[-1].set(xlabel="Evaluations", xlim=(0, convergence["evaluations"].max()))
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    figure.legend(loc="outside right center")
    return figure


def box_plot(trials: pd.DataFrame, scale: Scale) -> Figure:
    groups = list(trials.groupby("optimizer", sort=False))
    figure, axes = new_axes(7.0, 1.4 + 0.4 * len(groups))
    lines: dict[str, Any] = {"boxprops": {"color": GREY}, "medianprops": {"color": BLACK, "linewidth": 1.5}}
    names = []
    for index, (name, rows) in enumerate(groups):
        gaps = scale.values(rows["objective"][rows["feasible"]])
        names.append(_name(name) + f"\n{len(gaps)} of {len(rows)} feasible" * (len(gaps) < len(rows)))
        if len(gaps):
            axes.boxplot(
                gaps, positions=[index], widths=0.6, whis=(0, 100), orientation="horizontal", **lines
            )
            axes.plot(gaps, index + np.linspace(-0.2, 0.2, len(gaps)), ".", color=_colour(index), alpha=0.7)
    scale.apply(axes, "x", "Final value of each feasible trial")
    _name_rows(axes, names)
    return figure


def rank_plot(ranks: pd.DataFrame) -> Figure:
    """`ranks` has one row a study, and one column an optimizer."""
    means = ranks.mean().sort_values(kind="stable")
    figure, axes = new_axes(7.0, 1.3 + 0.35 * len(means))
    spread = np.linspace(-0.2, 0.2, len(ranks) + 2)[1:-1]
    for place, name in enumerate(means.index):
        label = None if place else "On one study"
        axes.plot(ranks[name], place + spread, "o", color=GREY, alpha=0.6, ms=3.5, label=label)
    axes.plot(means, range(len(means)), "D", color=PALETTE[0], ms=7, label="Mean")
    axes.set(xlabel="Rank (1 is best)", xlim=(0.7, len(means) + 0.3), xticks=range(1, len(means) + 1))
    _name_rows(axes, [f"{_name(name)} ({mean:.2f})" for name, mean in means.items()])
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def gap_plot(summary: pd.DataFrame) -> Figure:
    studies, groups = list(summary["study"].unique()), list(summary.groupby("optimizer", sort=False))
    figure, axes = new_axes(7.0, max(1.2 + 0.55 * len(studies), 0.6 + 0.22 * len(groups)))
    spread = np.linspace(-0.4, 0.4, len(groups) + 2)[1:-1]
    for index, (name, rows) in enumerate(groups):
        places, marker = np.arange(len(studies)) + spread[index], MARKERS[index % len(MARKERS)]
        axes.plot(rows["gap_percent"], places, marker, color=_colour(index), ms=5, label=_name(name))
    _gap_axis(axes, "x", "Median of the feasible trials, above the best known (%)")
    for edge in range(1, len(studies)):
        axes.axhline(edge - 0.5, color=GREY, lw=0.5)
    _name_rows(axes, list(map(_name, studies)))
    figure.legend(loc="outside right center")
    return figure
