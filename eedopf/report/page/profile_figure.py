"""Voltage by bus within its limit band, for one case or several."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import column
from eedopf.pipeline.plain_flow import voltage_excess_pu
from eedopf.report import style
from eedopf.report.page.labels import label_points
from eedopf.report.page.panels import arrange, key, name_ticks, new_panels, shortened

# Marker and, where there is one case, colour.
BUS_KINDS = {"load": ("o", style.BLUE), "generator": ("^", style.ORANGE), "slack": ("s", style.BLACK)}
_CASE_COLORS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.BLACK, style.GREY)
_BAND, _BAND_EDGE = "#E9F1EC", "#8FA898"
_MAX_JOINED = 150  # beyond this, lines from bus to bus hide the points
_MAX_LABELLED = 8


@style.styled()
def profile_figure(cases: Mapping[str, pd.DataFrame], *, named: bool = False) -> Figure:
    """One series for each label. The first is drawn on top, and gives the limit band.

    A table needs `bus` and `vm_pu`. `kind`, `min_vm_pu` and `max_vm_pu` are used where it has them. A lone
    case is left out of the legend, unless it is `named`.
    """
    buses = pd.Index(np.unique(np.concatenate([table["bus"] for table in cases.values()])))
    tables = {label: _placed(table, buses) for label, table in cases.items()}
    named = named or len(tables) > 1
    main, dense = next(iter(tables.values())), len(buses) > _MAX_JOINED
    figure, panels = new_panels(1 + dense)
    axes, size_pt = panels[0], float(np.clip(30 / len(buses) ** 0.4, 2, 5.5))
    keys: list[Artist] = []
    for order, ((label, table), color) in enumerate(zip(tables.items(), _colors(len(tables)), strict=True)):
        line, zorder = style.LINE_STYLES[order % len(style.LINE_STYLES)], 4 - order / len(tables)
        case_color = color if named else None
        if not dense:
            axes.plot(
                table["x"], table["vm_pu"], color=case_color or "#B5B5B5", ls=line, lw=0.9, zorder=zorder - 1
            )
        else:
            ranked = np.sort(table["vm_pu"].dropna())
            panels[1].plot(np.linspace(0, 100, len(ranked)), ranked, color=color, ls=line)
        _draw_buses(axes, table, case_color, size_pt, zorder)
        keys += [key(shortened(label, 60), color, line=line)] if case_color else []
    everything = pd.concat(tables.values(), ignore_index=True)
    for kind, (marker, color) in BUS_KINDS.items():
        if (everything["kind"] == kind).any():
            keys.append(key(f"{kind.capitalize()} bus", "#444444" if named else color, marker))
    keys += _draw_band(axes, main, len(tables) > 1 and not _share_limits(everything))
    keys += _mark_faults(axes, everything, size_pt)
    _label_axes(panels, buses, everything, main)
    arrange(figure, 2.3 if dense else 2.7, keys)
    if len(buses) > 30:  # the axis no longer names every bus
        _name_worst(axes, everything, size_pt)
    return figure


def _placed(table: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    """Buses stand side by side in the order of their numbers, however sparse those are."""
    placed = {name: column(table, name) for name in ("vm_pu", "min_vm_pu", "max_vm_pu")} | {
        "bus": table["bus"].to_numpy(),
        "x": buses.get_indexer(table["bus"]),
        "kind": table["kind"].to_numpy() if "kind" in table else "",
        "excess_pu": voltage_excess_pu(table),
    }
    return pd.DataFrame(placed).sort_values("x")


def _colors(count: int) -> Any:
    if count <= len(_CASE_COLORS):
        return _CASE_COLORS[:count]
    return [tuple(color) for color in matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))]


def _draw_buses(axes: Axes, table: pd.DataFrame, color: Any, size_pt: float, zorder: float) -> None:
    for kind, (marker, kind_color) in {"": BUS_KINDS["load"], **BUS_KINDS}.items():
        rows = table["kind"].to_numpy() == kind
        if rows.any():
            x, vm_pu = table["x"].to_numpy()[rows], table["vm_pu"].to_numpy()[rows]
            size = size_pt * (0.85 if marker == "o" else 1.25)
            axes.plot(x, vm_pu, marker, color=color or kind_color, ms=size, mew=0, zorder=zorder)


def _share_limits(everything: pd.DataFrame) -> bool:
    return bool(everything.groupby("x")[["min_vm_pu", "max_vm_pu"]].nunique().max(axis=None) <= 1)


def _draw_band(axes: Axes, table: pd.DataFrame, others_differ: bool) -> list[Artist]:
    low, high = table["min_vm_pu"].to_numpy(), table["max_vm_pu"].to_numpy()
    if np.isnan(low).all() and np.isnan(high).all():
        return []
    edges = np.repeat(table["x"].to_numpy(), 2) + np.tile([-0.5, 0.5], len(table))
    # A missing side reaches out of the picture.
    floor, ceiling = np.repeat(np.nan_to_num(low, nan=0), 2), np.repeat(np.nan_to_num(high, nan=3), 2)
    limited = np.repeat(np.isfinite(low) | np.isfinite(high), 2)
    axes.fill_between(edges, floor, ceiling, where=limited.tolist(), color=_BAND, lw=0, zorder=0)
    for limit in (low, high):
        axes.plot(edges, np.repeat(limit, 2), color=_BAND_EDGE, lw=0.7, zorder=1)
    label = "Limits of the first case" if others_differ else "Within limits"
    return [Patch(facecolor=_BAND, edgecolor=_BAND_EDGE, label=label)]


def _mark_faults(axes: Axes, table: pd.DataFrame, size_pt: float) -> list[Artist]:
    keys: list[Artist] = []
    if len(broken := table[table["excess_pu"] > 0]):
        ring: dict[str, Any] = {"ms": 2 * size_pt, "mew": 0.22 * size_pt, "mfc": "none", "zorder": 5}
        axes.plot(broken["x"], broken["vm_pu"], "o", color=style.RED, gid="violations", **ring)
        keys.append(key("Outside limits", style.RED, "o", hollow=True))
    if len(dead := table[table["kind"] == "unsupplied"]):
        foot = axes.get_xaxis_transform()
        axes.plot(dead["x"], np.full(len(dead), 0.025), "x", color=style.GREY, ms=size_pt, transform=foot)
        keys.append(key("Not supplied", style.GREY, "x"))
    return keys


def _label_axes(panels: list[Axes], buses: pd.Index, everything: pd.DataFrame, main: pd.DataFrame) -> None:
    vm_pu = everything["vm_pu"].dropna().to_numpy()
    vm_pu = vm_pu if len(vm_pu) else np.ones(1)
    limits = np.concatenate([main["min_vm_pu"], main["max_vm_pu"]])
    # A limit far from every voltage would flatten the profile.
    shown = np.concatenate([vm_pu, limits[(limits > vm_pu.min() - 0.15) & (limits < vm_pu.max() + 0.15)]])
    margin = max(0.08 * np.ptp(shown), 0.003)
    for axes in panels:
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        axes.set_ylabel("Voltage (pu)")
    name_ticks(panels[0], [str(bus) for bus in buses], upright=True)
    panels[0].set_xlabel("Bus")
    for axes in panels[1:]:
        axes.set_xlim(0, 100)
        axes.set_xlabel("Buses at or below this voltage (%)")


def _name_worst(axes: Axes, table: pd.DataFrame, size_pt: float) -> None:
    table = table.dropna(subset="vm_pu").reset_index(drop=True)
    if len(table):
        worst = table[table["excess_pu"] > 0].nlargest(_MAX_LABELLED, "excess_pu")
        named = pd.concat([worst, table.nsmallest(1, "vm_pu"), table.nlargest(1, "vm_pu")])
        labels = {row: str(bus) for row, bus in zip(named.index, named["bus"], strict=True)}
        points = table[["x", "vm_pu"]].to_numpy(dtype=float)
        label_points(axes, points, labels, size_pt / 72 + 0.01, 7, backed=True)
