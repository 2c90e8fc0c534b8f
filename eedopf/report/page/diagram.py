"""The one-line diagram: buses coloured by voltage, and branches by loading."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eedopf.model.arrays import Floats, Net, column
from eedopf.pipeline.plain_flow import (
    above_rating,
    flow_mw,
    overloaded,
    rated_loading_percent,
    voltage_excess_pu,
)
from eedopf.report import style
from eedopf.report.page.labels import label_points
from eedopf.report.page.layout import Layout, layout_network
from eedopf.report.page.panels import WIDTH_IN, add_legend, key, shortened
from eedopf.report.page.profile_figure import BUS_KINDS

# Both scales darken steadily, so that they read in grey and without red-green vision.
_LOADING_COLORS = LinearSegmentedColormap.from_list("loading", ["#E6C88F", "#F0A030", "#C8401E", "#600018"])
_UNRATED = "#B4B9BF"
_MAX_NAMED = 120  # beyond this many buses, only the notable ones carry their numbers
_MAX_NOTABLE = 25
_MAX_STRETCH = 1.6
_SCALES_IN = 0.7


@style.styled()
def diagram_figure(net: Net, buses: pd.DataFrame, branches: pd.DataFrame, case: str = "") -> Figure:
    """`buses` and `branches` are the tables of a result on this net. `case` names it among others."""
    layout, buses = layout_network(net), buses.set_index("bus", drop=False).loc[net.bus.index]
    width_in = WIDTH_IN if len(buses) <= 60 else 9.0
    size_pt = float(np.clip(34 / len(buses) ** 0.33, 2, 12))
    points_in, plot_in = _fitted(layout.points, width_in)
    figure = style.new_figure(width_in, automatic_layout=False)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width_in), ylim=(0, plot_in))
    axes.set_axis_off()
    axes.set_title("", y=1)
    paths = _paths(layout, points_in, size_pt / 72)
    branches = branches.assign(
        loading_percent=rated_loading_percent(net, branches),
        overloaded=overloaded(net, branches) | above_rating(net, branches),
    )
    links = layout.links.merge(branches, "left", ["element", "index", "side"])
    loading_scale, loading_label, link_keys = _draw_links(axes, paths, links, size_pt)
    voltage_scale, bus_keys = _draw_buses(axes, points_in[: len(buses)], buses, size_pt)
    height_in = add_legend(figure, bus_keys + link_keys) + 0.08 + plot_in + _SCALES_IN
    figure.set_size_inches(width_in, height_in)
    axes.set_position((0, _SCALES_IN / height_in, 1, plot_in / height_in))
    _draw_scale(
        figure,
        0.08,
        voltage_scale,
        "Bus voltage (pu)" + f": {style.literal(shortened(case, 32))}" * bool(case),
    )
    _draw_scale(figure, 0.56, loading_scale, loading_label)
    _name_buses(axes, points_in, buses, paths, size_pt)
    return figure


def _fitted(points: Floats, width_in: float) -> tuple[Floats, float]:
    """The points in inches, and the height that they need. A diagram is no map, so it may stretch."""
    margin_in = 0.32
    span = np.maximum(np.ptp(points, axis=0), 1e-12)
    scale = (np.array([width_in, 0.72 * width_in]) - 2 * margin_in) / span
    scale = np.minimum(scale, _MAX_STRETCH * scale.min())
    centred = (points - (points.min(axis=0) + points.max(axis=0)) / 2) * scale
    height_in = float(np.ptp(centred[:, 1])) + 2 * margin_in
    return centred + np.array([width_in, height_in]) / 2, height_in


def _paths(layout: Layout, points_in: Floats, gap_in: float) -> Floats:
    """Each link's start, middle and end. Parallel links bow apart, and a link bows round a bus in its way."""
    ends = np.sort(layout.links[["start", "end"]].to_numpy(np.int64), axis=1)
    pairs = pd.Series(0, index=range(len(ends))).groupby([ends[:, 0], ends[:, 1]])
    lane = (pairs.cumcount() - (pairs.transform("size") - 1) / 2).to_numpy(float)
    start, end = points_in[ends[:, 0]], points_in[ends[:, 1]]
    across = (end - start)[:, ::-1] * (1, -1) / np.maximum(np.hypot(*(end - start).T), 1e-9)[:, None]
    if len(points_in) <= _MAX_NAMED:
        lane = lane + _detour(start, end, across, points_in, gap_in)
    return np.stack([start, (start + end) / 2 + across * lane[:, None] * gap_in, end], axis=1)


def _detour(start: Floats, end: Floats, across: Floats, points_in: Floats, gap_in: float) -> Floats:
    """In gaps, away from the nearest point that a straight link would seem to join."""
    offsets, length_in = points_in - start[:, None], np.hypot(*(end - start).T)[:, None]
    aside_in = np.einsum("lpk,lk->lp", offsets, across)
    along_in = np.einsum("lpk,lk->lp", offsets, across[:, ::-1] * (-1, 1))
    aside_in[(along_in < gap_in) | (along_in > length_in - gap_in)] = np.inf
    nearest_in = aside_in[np.arange(len(start)), np.abs(aside_in).argmin(axis=1)]
    return np.where(np.abs(nearest_in) < 0.5 * gap_in, -np.copysign(1.3, nearest_in), 0.0)


def _draw_links(
    axes: Axes, paths: Floats, links: pd.DataFrame, size_pt: float
) -> tuple[ScalarMappable, str, list[Artist]]:
    """Where no branch has a rating, the colour is the active power."""
    closed, values = links["closed"].to_numpy(bool), column(links, "loading_percent")
    label, top = "Branch loading (% of the rating)", 100.0
    if np.isnan(values).all():
        values = flow_mw(links)
        label, top = "Branch flow (MW); no branch is rated", float(np.fmax.reduce(values, initial=1e-3))
    elif np.nanmax(values) > top:
        label = "Branch loading (% of the rating), darkest from 100"
    scale, keys = ScalarMappable(Normalize(0, top), _LOADING_COLORS), list[Artist]()

    def draw(rows: Any, name: str = "", **look: Any) -> None:
        if len(chosen := paths[rows]):
            axes.add_collection(LineCollection(list(chosen), **look), autolim=False)
            keys.extend([key(name, look["color"], line=look.get("ls", "-"))] if name else [])

    thin_pt = max(0.13 * size_pt, 0.55)
    widths_pt = thin_pt * (1 + 1.8 * np.clip(np.nan_to_num(values) / top, 0, 1))
    coupler = (links["element"] == "switch").to_numpy()
    draw(~closed, "Open", color=style.GREY, ls=":", lw=thin_pt)
    draw(closed & coupler, "Bus coupler", color=style.BLACK, lw=thin_pt)
    draw(closed & ~coupler & np.isnan(values), "Not rated", color=_UNRATED, lw=thin_pt)
    draw(
        column(links, "overloaded", 0.0) != 0,
        "Above rating or limit",
        color=style.SKY,
        lw=3 * thin_pt + 4,
        capstyle="round",
    )
    order = np.argsort(values)
    order = order[(closed & np.isfinite(values))[order]]
    draw(order, color=scale.to_rgba(values[order]), lw=widths_pt[order], capstyle="round")
    if size_pt > 4.5:  # on a larger network the symbols would pass for buses
        element = links["element"].to_numpy()
        star = (element == "trafo3w") & (links["side"] == "hv").to_numpy()
        if len(middles := np.vstack([paths[element == "trafo", 1], paths[star, 2]])):
            axes.plot(*middles.T, "D", ms=0.42 * size_pt, mfc="white", mec="#444444", mew=0.7, zorder=3)
            keys.append(key("Transformer", "#444444", "D", hollow=True))
    return scale, label, keys


def _draw_buses(
    axes: Axes, points_in: Floats, buses: pd.DataFrame, size_pt: float
) -> tuple[ScalarMappable, list[Artist]]:
    vm_pu, kinds = column(buses, "vm_pu"), buses["kind"].to_numpy()
    low, high = float(np.nanmin(vm_pu)), float(np.nanmax(vm_pu))
    pad = max(0.01 - (high - low), 0) / 2
    scale = ScalarMappable(Normalize(low - pad, high + pad), matplotlib.colormaps["viridis"])
    keys: list[Artist] = []
    for kind, (marker, _) in BUS_KINDS.items():
        if (rows := kinds == kind).any():
            area = (size_pt * {"o": 0.85, "^": 1.2, "s": 1.05}[marker]) ** 2
            colors, edge_pt = scale.to_rgba(vm_pu[rows]), 0.05 * size_pt
            x, y = points_in[rows].T
            axes.scatter(x, y, area, colors, marker=marker, ec="#222222", lw=edge_pt, zorder=4)
            keys.append(key(f"{kind.capitalize()} bus", "#444444", marker))
    if (dead := kinds == "unsupplied").any():
        axes.plot(*points_in[dead].T, "x", color=style.GREY, ms=0.7 * size_pt, zorder=4)
        keys.append(key("Not supplied", style.GREY, "x"))
    if (broken := voltage_excess_pu(buses) > 0).any():
        ring: dict[str, Any] = {"ms": 1.4 * size_pt + 2, "mew": 0.5 + 0.08 * size_pt, "mfc": "none"}
        axes.plot(*points_in[broken].T, "o", color=style.RED, zorder=5, gid="violations", **ring)
        keys.append(key("Outside limits", style.RED, "o", hollow=True))
    return scale, keys


def _draw_scale(figure: Figure, left: float, scale: ScalarMappable, label: str) -> None:
    """A plain strip, at half the cost of `Figure.colorbar`."""
    height_in = figure.get_figheight()
    low, high = scale.get_clim()
    axes = figure.add_axes((left, 0.48 / height_in, 0.36, 0.11 / height_in), xlim=(low, high), ylim=(0, 1))
    edges = np.linspace(low, high, 49)
    cells = (edges[None, 1:] + edges[None, :-1]) / 2
    axes.pcolormesh(edges, [0, 1], cells, cmap=scale.cmap, vmin=low, vmax=high, edgecolors="face", lw=0.3)
    axes.set_frame_on(False)
    axes.set_title("", y=1)
    axes.yaxis.set_visible(False)
    axes.tick_params(labelsize=8, length=2.5, gridOn=False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.set_xlabel(label, size=8)
    axes.xaxis.set_label_coords(0.5, -2.2)


def _name_buses(axes: Axes, points_in: Floats, buses: pd.DataFrame, paths: Floats, size_pt: float) -> None:
    """Those outside their limits come first, then the extremes and the slacks."""
    vm_pu, excess_pu = column(buses, "vm_pu"), voltage_excess_pu(buses)
    worst = np.argsort(-excess_pu, kind="stable")[: min(np.count_nonzero(excess_pu), _MAX_NOTABLE)]
    slacks = np.flatnonzero(buses["kind"] == "slack")[:_MAX_NOTABLE]
    rows = [*worst, np.nanargmin(vm_pu), np.nanargmax(vm_pu), *slacks]
    every = len(buses) <= _MAX_NAMED
    rows += range(len(buses)) if every else []
    along = np.linspace(0, 1, 16)[:, None, None, None]
    on_links = (paths[:, :2] * along + paths[:, 1:] * (1 - along)).reshape(-1, 2) if every else None
    labels = {int(row): str(buses.index[row]) for row in rows}
    text_pt = 8 if len(buses) <= 60 else 6.5
    label_points(
        axes, points_in, labels, (0.72 * size_pt + 1.2) / 72, text_pt, clutter=on_links, backed=not every
    )
