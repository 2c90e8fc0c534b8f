"""Voltage against distance along radial feeders, and PV curves."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eedopf.analyses.voltages.feeders import STATION
from eedopf.model.arrays import column
from eedopf.pipeline.plain_flow import voltage_excess_pu
from eedopf.report import style
from eedopf.report.page.labels import label_points
from eedopf.report.page.panels import arrange, key, new_panels, shortened

_COLORS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.BLACK)
_MAX_NAMED = 12
_FAINT = "#B5B5B5"


def feeder_figure(feeders: pd.DataFrame, buses: pd.DataFrame, before: pd.DataFrame | None = None) -> Figure:
    """`buses` gives the limits, and `before` a second set of voltages on the same network."""
    figure, (axes,) = new_panels()
    by_length = feeders["distance_km"].notna().any()
    table = feeders.set_index("bus")
    x = table["distance_km" if by_length else "distance_ohm"]

    def draw(rows: pd.DataFrame, vm_pu: pd.Series, color: str, line: object, zorder: float) -> None:
        ends = [np.column_stack([x.loc[at], vm_pu.loc[at]]) for at in (rows["upstream_bus"], rows.index)]
        segments = list(np.stack(ends, axis=1))
        axes.add_collection(LineCollection(segments, colors=color, linestyles=line, lw=1.1, zorder=zorder))  # type: ignore[arg-type]
        axes.plot(*ends[1].T, "o", color=color, ms=3.2 if len(table) < 100 else 2, mew=0, zorder=zorder)

    lowest = table[table["feeder"] != STATION].groupby("feeder")["vm_pu"].idxmin()
    lowest = lowest.iloc[np.argsort(table["vm_pu"].loc[lowest].to_numpy(), kind="stable")][:_MAX_NAMED]
    keys: list[Artist] = []
    for order, name in enumerate(lowest.index):
        color, line = _COLORS[order % len(_COLORS)], style.LINE_STYLES[order // len(_COLORS)]
        draw(table[table["feeder"] == name], table["vm_pu"], color, line, 3)
        keys.append(key(f"Feeder {name}", color, line=line))
    rest = table[~table["feeder"].isin(lowest.index)]
    draw(rest, table["vm_pu"], style.GREY, "-", 2)
    keys.append(
        key("Station" + " and other feeders" * bool(rest["feeder"].ne(STATION).any()), style.GREY, "o")
    )
    if before is not None:
        draw(table, before["vm_pu"], _FAINT, ":", 1)
        keys.append(key("Before", _FAINT, line=":"))
    shown = buses.loc[table.index]
    keys += _draw_limits(axes, shown)
    if (broken := voltage_excess_pu(shown) > 0).any():
        axes.plot(x[broken], table["vm_pu"][broken], "o", color=style.RED, mfc="none", ms=6, gid="violations")
        keys.append(key("Outside limits", style.RED, "o", hollow=True))
    axes.margins(0.05, 0.08)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Distance from the source (km)" if by_length else "Line impedance from the source (ohm)")
    axes.set_ylabel("Voltage (pu)")
    arrange(figure, 2.9, keys)
    labels = {int(table.index.get_indexer([bus])[0]): str(bus) for bus in lowest if x[bus] > 0}
    label_points(axes, np.column_stack([x, table["vm_pu"]]), labels, 0.06, 7, backed=True)
    return figure


def _draw_limits(axes: Axes, buses: pd.DataFrame) -> list[Artist]:
    """The limits that most buses have, unless they are so far off as to flatten the plot."""
    vm_pu, drawn = column(buses, "vm_pu"), []
    for name in ("min_vm_pu", "max_vm_pu"):
        for limit in buses[name].mode().head(1):
            if vm_pu.min() - 0.1 < limit < vm_pu.max() + 0.1:
                axes.axhline(limit, color=style.RED, lw=0.8, ls="--")
                drawn.append(buses[name].nunique() == 1)
    return [key("Limit" if all(drawn) else "Limit of most buses", style.RED, line="--")] if drawn else []


def pv_figure(curves: pd.DataFrame, margins: pd.DataFrame) -> Figure:
    """One case's weakest buses, or each case's critical bus."""
    figure, (axes,) = new_panels()
    several, keys = len(margins) > 1, list[Artist]()
    for margin in margins.to_dict("records"):
        curve = curves[curves["case"] == margin["case"]]
        for bus in [margin["critical_bus"]] if several else curve["bus"].unique():
            points, order = curve[curve["bus"] == bus], len(keys)
            color, line = _COLORS[order % len(_COLORS)], style.LINE_STYLES[order % len(style.LINE_STYLES)]
            axes.plot(points["demand_mw"], points["vm_pu"], color=color, ls=line, lw=1.3)
            if margin["end"] != "not_found":
                axes.plot(*points[["demand_mw", "vm_pu"]].iloc[-1], "o", color=color, ms=5)
            keys.append(
                key(
                    f"{shortened(margin['case'], 40)}, bus {bus}" if several else f"Bus {bus}",
                    color,
                    line=line,
                )
            )
    keys += [key("Voltage collapse", "#444444", "o")] * bool(margins["end"].ne("not_found").any())
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(style="plain")
    enforced = margins["q_limits_enforced"]
    limits = "enforced" if enforced.all() else "enforced in some cases" if enforced.any() else "ignored"
    axes.set_xlabel(f"Demand (MW), with Q limits {limits}")
    axes.set_ylabel("Voltage (pu)")
    arrange(figure, 2.9, keys)
    return figure
