"""The axis that every plot of a schedule shares: each period is as wide as it is long."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from eedopf.model.arrays import Bools, Floats, column
from eedopf.pipeline.result import Result
from eedopf.report import style
from eedopf.report.page.panels import SMALL_PT, shortened, text_width_in
from eedopf.report.periods import has_labels, short_labels, unsolved

_AXIS_IN = 5.3  # the least that is left beside a colour bar
_STRIDES = (
    1,
    2,
    3,
    4,
    6,
    8,
    12,
    24,
    48,
    96,
    144,
    192,
    288,
    336,
    672,
)  # so that ticks fall on like times of day


def edges_h(result: Result) -> Floats:
    return np.r_[0.0, np.cumsum(column(result.periods, "hours"))]


def centres_h(result: Result) -> Floats:
    return edges_h(result)[1:] - column(result.periods, "hours") / 2


def label_time(axes: Axes, result: Result) -> None:
    """Names as many periods as there is room for, each below its middle."""
    labels, day = short_labels(result)
    labels = [shortened(label, 22) for label in labels]
    labels = [label.replace(" ", "\n", 1) if len(label) > 12 else label for label in labels]
    need_in = 0.1 + max(text_width_in(line, SMALL_PT) for label in labels for line in label.split("\n"))
    x, hours = centres_h(result), column(result.periods, "hours")
    need_h = need_in / _AXIS_IN * hours.sum()
    stride = next((step for step in _STRIDES if step * hours.max() >= need_h), 1)
    rows: list[int] = []
    for row in range(0, len(x), stride):
        is_clear = not rows or x[row] - x[rows[-1]] >= 0.999 * need_h
        if is_clear and (not rows or x[row] + need_h / 2 <= 1.04 * hours.sum()):
            rows.append(row)
    axes.set_xticks(x[rows], [style.literal(labels[row]) for row in rows])
    axes.tick_params("x", labelsize=SMALL_PT, gridOn=False)
    axes.set_xlim(0, hours.sum())
    length = "each as wide as it is long" if np.ptp(hours) else f"{_length_text(hours[0])} each"
    name = f"Period on {day}" if day else "Period" if has_labels(result) else "Period number"
    axes.set_xlabel(style.literal(f"{shortened(name, 40)} ({length})"))


def _length_text(hours: float) -> str:
    return f"{hours:.4g} h" if hours >= 1 else f"{60 * hours:.4g} min"


def steps(axes: Axes, result: Result, values: Any, color: Any, line: Any = "-", width: float = 1.5) -> None:
    """A level across each period, and a gap where it has no value."""
    thin = 0.6 if len(result.periods) > 200 else 1.0
    axes.plot(_step_x(result), np.repeat(np.asarray(values), 2), color=color, ls=line, lw=width * thin)


def band(axes: Axes, result: Result, low: Floats, high: Floats, color: Any, **look: Any) -> None:
    axes.fill_between(_step_x(result), np.repeat(low, 2), np.repeat(high, 2), facecolor=color, lw=0, **look)


def _step_x(result: Result) -> Floats:
    return np.repeat(edges_h(result), 2)[1:-1]


def mark_faults(axes: Axes, result: Result, *, infeasible: bool = False) -> list[Artist]:
    """Shades the periods with no power flow solution and, on request, puts a bar over those not feasible."""
    keys: list[Artist] = []
    if (chosen := unsolved(result)).any():
        look: dict[str, Any] = {"facecolor": "#F2F2F2", "edgecolor": "#999999", "hatch": "////", "lw": 0}
        _spans(axes, result, chosen, (0, 1), zorder=0.5, **look)
        keys.append(Patch(label="No power flow solution", **look))
    if infeasible and (chosen := ~result.periods["feasible"].to_numpy(bool)).any():
        _spans(axes, result, chosen, (1.01, 0.025), color=style.RED, lw=0.5, clip_on=False, gid="infeasible")
        keys.append(Patch(color=style.RED, label="Not feasible (bar above)"))
    return keys


def _spans(axes: Axes, result: Result, chosen: Bools, height: tuple[float, float], **look: Any) -> None:
    turns = edges_h(result)[np.flatnonzero(np.diff(np.r_[0, chosen, 0]))].reshape(-1, 2)
    limits = axes.get_ylim()
    axes.broken_barh([(a, b - a) for a, b in turns], height, transform=axes.get_xaxis_transform(), **look)
    axes.set_ylim(limits)
