"""Stacked panels whose margins come from font metrics, at a third of the cost of a layout engine."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from eedopf.report.style import literal, new_figure

WIDTH_IN = 7.0
PLOT_WIDTH_IN = 6.0  # the least that a panel is left with beside ordinary tick labels
SMALL_PT = 8
_LINE_IN = 0.19
_GAP_IN = 0.25
_LEGEND_KEY_IN = 0.46  # an entry's symbol and the spaces around it


def new_panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    """Draw on them, then call `arrange`."""
    figure = new_figure(WIDTH_IN, automatic_layout=False)
    panels = [figure.add_axes((0, row / count, 1, 1 / count)) for row in range(count)]
    for axes in panels:
        axes.set_title("", y=1)  # a title left to place itself measures every tick at each drawing
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    return figure, panels


def arrange(figure: Figure, panel_height_in: float, keys: Sequence[Artist] = ()) -> None:
    """Sizes the figure around its panels, their labels, and a legend of `keys` on top."""
    panels = figure.axes
    left_in = 0.42 + max(_widest_tick_in(axes.yaxis) for axes in panels)
    width_in = WIDTH_IN - left_in - 0.25
    below_in = [_height_below_in(axes) for axes in panels]
    top_in = add_legend(figure, keys) + 0.18
    height_in = top_in + sum(below_in) + len(panels) * panel_height_in
    figure.set_size_inches(WIDTH_IN, height_in)
    level_in = height_in - top_in
    for axes, margin_in in zip(panels, below_in, strict=True):
        level_in -= panel_height_in
        box_in = np.array([left_in, level_in, width_in, panel_height_in])
        axes.set_position(tuple(box_in / [WIDTH_IN, height_in, WIDTH_IN, height_in]))
        axes.yaxis.set_label_coords((0.25 - left_in) / width_in, 0.5)
        axes.xaxis.set_label_coords(0.5, (_GAP_IN - margin_in) / panel_height_in)
        level_in -= margin_in


def add_legend(figure: Figure, keys: Sequence[Artist]) -> float:
    """Along the top edge, in as few rows as fit. Returns its height in inches."""
    if not keys:
        return 0.0
    widths_in = np.array([text_width_in(str(key.get_label()), SMALL_PT) + _LEGEND_KEY_IN for key in keys])
    room_in = figure.get_figwidth() - 0.1
    columns = next(
        count
        for count in range(len(keys), 0, -1)
        if count == 1 or sum(column.max() for column in np.array_split(widths_in, count)) <= room_in
    )
    rows = math.ceil(len(keys) / columns)
    spacing: dict[str, Any] = {"handlelength": 1.8, "handletextpad": 0.5, "columnspacing": 1.5}
    figure.legend(handles=keys, loc="upper center", ncols=columns, fontsize=SMALL_PT, **spacing)
    return 0.05 + rows * 0.175


def key(label: str, color: Any, marker: str = "", line: Any = "none", *, hollow: bool = False) -> Line2D:
    """A legend entry."""
    face = "none" if hollow else color
    return Line2D([], [], label=literal(label), color=color, marker=marker, ls=line, mfc=face, ms=6)


def name_ticks(axes: Axes, names: Sequence[str], *, upright: bool = False) -> None:
    """Names at 0, 1, 2 and so on. Those that would touch are turned on end, or thinned if `upright`."""
    slot_in = PLOT_WIDTH_IN / len(names)
    need_in = max(text_width_in(name, SMALL_PT) for name in names) + 0.05
    turned = need_in > slot_in and not upright
    stride = math.ceil((0.13 if turned else need_in) / slot_in)
    if stride > 1 and not turned:
        least = max(stride, len(names) / 15)
        stride = next(
            step * 10**power for power in range(9) for step in (1, 2, 5) if step * 10**power >= least
        )
    # Buses numbered from 1 are then named at 10, 20, 30.
    first = stride - 1 if upright and names[0] == "1" and stride <= len(names) else 0
    axes.tick_params("x", labelsize=SMALL_PT, labelrotation=90 * turned, gridOn=False)
    axes.set_xticks(range(first, len(names), stride), [literal(name) for name in names[first::stride]])
    pad = max(0.6, 0.008 * len(names))
    axes.set_xlim(-pad, len(names) - 1 + pad)


def bars(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, width: float, color: Any) -> None:
    """As one artist: `Axes.bar` makes one for each bar, which takes seconds for a thousand."""
    x, low, high = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in (x, low, high)))
    left, right = x - width / 2, x + width / 2
    vertices = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    vertices = np.where(np.isfinite(vertices).all(axis=(1, 2), keepdims=True), vertices, np.nan)
    collection = PolyCollection(vertices, facecolors=color, linewidths=0, antialiased=width < 1)  # type: ignore[arg-type]
    collection.sticky_edges.y.append(0)
    axes.add_collection(collection)
    axes.autoscale_view()


def shortened(name: object, most: int) -> str:
    """One line of at most so many characters. The end is kept, since it often holds a number."""
    line = " ".join(str(name).split())
    return line if len(line) <= most else f"{line[: most - most // 3 - 1]}…{line[-(most // 3) :]}"


def text_width_in(text: str, size_pt: float) -> float:
    return sum(map(_advance_em, text)) * size_pt / 72


@cache
def _advance_em(character: str) -> float:
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    if not font.get_char_index(ord(character)):
        return 1.2
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100


def _widest_tick_in(axis: Any, size_pt: float = 9) -> float:
    return max((text_width_in(label, size_pt) for label in _tick_labels(axis)), default=0.0)


def _tick_labels(axis: Any) -> list[str]:
    return list(axis.get_major_formatter().format_ticks(axis.get_majorticklocs()))


def _height_below_in(axes: Axes) -> float:
    if not axes.get_xlabel():
        return _GAP_IN
    if axes.xaxis.get_tick_params().get("rotation"):
        return _GAP_IN + 0.15 + _widest_tick_in(axes.xaxis, SMALL_PT)
    more_lines = max((label.count("\n") for label in _tick_labels(axes.xaxis)), default=0)
    return _GAP_IN + _LINE_IN + 0.07 + 0.14 * more_lines
