"""The ranking, the band of voltages that the outages cause, and the worst loadings."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.analyses.outages.tables import bus_excess_pu, most_loaded
from eedopf.model.arrays import Floats, column
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.report import style
from eedopf.report.numbers import counted, formatted
from eedopf.report.page.labels import label_points
from eedopf.report.page.panels import SMALL_PT, WIDTH_IN, arrange, bars, key, name_ticks, new_panels

_MAX_BARS, _MAX_LABELLED, _MAX_UNSORTED = 15, 8, 150
_LIMITS, _LIMIT_EDGE = "#E9F1EC", "#8FA898"


def ranking_figure(outages: pd.DataFrame, unsolved: int) -> Figure:
    ranked = outages[outages["severity"] > 0]
    rows = ranked.nlargest(_MAX_BARS, "severity")
    figure, axes = _named_rows(list(rows["name"]))
    keys = []
    for splits, label, color in (
        (False, "Breaks a limit", style.RED),
        (True, "Splits the network", style.PURPLE),
    ):
        if len(places := np.flatnonzero(rows["splits"] == splits)):
            drawn = axes.barh(places, rows["severity"].iloc[places], 0.65, color=color)
            axes.bar_label(
                drawn,
                fmt=lambda points: f"{points:.1f}" if points >= 0.1 else "< 0.1",
                padding=3,
                size=SMALL_PT,
            )
            keys.append(Patch(color=color, label=label))
    among = f": the {len(rows)} highest of {len(ranked):,}" * (len(ranked) > len(rows))
    axes.set_xlabel(f"Severity (points){among}{_unshown(unsolved)}")
    axes.set_ylabel("Outage")
    axes.margins(x=0.1)
    figure.legend(handles=keys, loc="outside upper center", ncols=2, fontsize=SMALL_PT)
    return figure


def loading_figure(branches: pd.DataFrame, unsolved: int) -> Figure:
    """Where no branch has a rating, the largest flows."""
    ranked = most_loaded(branches)
    rated = bool(ranked["share"].notna().any())
    before, after = ("loading_percent", "worst_loading_percent") if rated else ("flow_mw", "worst_flow_mw")
    ranked = ranked.dropna(subset=after)
    rows = ranked.head(_MAX_BARS)
    figure, axes = _named_rows(list(rows["name"]))
    y, limit, worst = np.arange(len(rows)), column(rows, "max_loading_percent"), column(rows, after)
    is_over = worst > limit + 1e-3
    axes.barh(y, worst, 0.7, color=np.where(is_over, style.ORANGE, style.SKY).tolist())
    axes.barh(y, rows[before], 0.3, color=style.BLUE)
    keys: list[Artist] = [Patch(color=style.BLUE, label="Intact")]
    keys += [Patch(color=style.SKY, label="Worst outage")] * bool((~is_over).any())
    keys += [Patch(color=style.ORANGE, label="Worst outage, above the limit")] * bool(is_over.any())
    if np.isfinite(limit).any():
        axes.vlines(limit, y - 0.5, y + 0.5, color=style.BLACK, lw=1)
        keys.append(key("Limit", style.BLACK, line="-"))
    causes = axes.secondary_yaxis("right")
    causes.set_yticks(
        y,
        [
            f"{formatted(value, '.1f' if rated else '.4g')} without {name}"
            for value, name in zip(worst, rows["worst_outage"], strict=True)
        ],
    )
    causes.tick_params(labelsize=SMALL_PT, length=0)
    causes.spines["right"].set_visible(False)
    among = f": the {len(rows)} worst of {len(ranked):,}" * (len(ranked) > len(rows))
    axes.set_xlabel(("Loading (%)" if rated else "Active power (MW)") + among + _unshown(unsolved))
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), fontsize=SMALL_PT)
    return figure


def _unshown(unsolved: int) -> str:
    return f"\nWorse still, and not shown: {counted(unsolved, 'outage')} with no solution" * bool(unsolved)


def _named_rows(names: list[str]) -> tuple[Figure, Axes]:
    figure, axes = style.new_axes(WIDTH_IN, 1.1 + 0.22 * max(len(names), 2))
    axes.set_yticks(range(len(names)), names, size=SMALL_PT)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    return figure, axes


def band_figure(buses: pd.DataFrame, unsolved: int) -> Figure:
    """A large network gets a second panel, with each series in rising order."""
    buses = buses.dropna(subset="vm_pu").sort_values("bus", ignore_index=True)
    x, vm_pu, dense = np.arange(len(buses)), column(buses, "vm_pu"), len(buses) > _MAX_UNSORTED
    low, high = np.fmin(vm_pu, column(buses, "lowest_vm_pu")), np.fmax(vm_pu, column(buses, "highest_vm_pu"))
    floor, ceiling = column(buses, "min_vm_pu"), column(buses, "max_vm_pu")
    figure, panels = new_panels(1 + dense)
    axes, size_pt = panels[0], float(np.clip(24 / len(buses) ** 0.4, 1, 4.5))
    keys: list[Artist] = [
        key("Intact", style.BLUE, "o"),
        Patch(color=style.SKY, label="Range over the outages"),
    ]
    keys += _draw_limits(axes, floor, ceiling)
    if dense:  # a bar would be thinner than a pixel
        axes.vlines(x, low, high, color=style.SKY, lw=0.6, rasterized=True)
    else:
        bars(axes, x, low, high, min(0.7, 0.06 * len(buses)), style.SKY)
    axes.plot(x, vm_pu, "o", color=style.BLUE, ms=size_pt, mew=0, zorder=3, rasterized=dense)
    below, above = low < floor - TOLERANCE_PU, high > ceiling + TOLERANCE_PU
    for outside, values, marker in ((below, low, "v"), (above, high, "^")):
        axes.plot(x[outside], values[outside], marker, color=style.RED, ms=size_pt + 2, mew=0, zorder=4)
    keys += [key("Outside limits", style.RED, "v" if below.any() else "^")] * bool((below | above).any())
    limits = np.r_[floor, ceiling]
    shown = np.r_[low, high, limits[(limits > low.min() - 0.15) & (limits < high.max() + 0.15)]]
    margin = max(0.08 * np.ptp(shown), 0.003)
    for panel in panels:
        panel.set_ylim(shown.min() - margin, shown.max() + margin)
        panel.set_ylabel("Voltage (pu)")
    name_ticks(axes, [str(bus) for bus in buses["bus"]], upright=True)
    axes.set_xlabel("Bus" + _unshown(unsolved).replace("\n", ". "))  # a panel has room for one line
    for panel in panels[1:]:
        share = np.linspace(0, 100, len(buses))
        panel.fill_between(share, np.sort(low), np.sort(high), color=style.SKY, lw=0.6)
        panel.plot(share, np.sort(vm_pu), color=style.BLUE)
        panel.set_xlim(-1, 101)
        panel.set_xlabel("Buses at or below this voltage (%)")
    arrange(figure, 2.3 if dense else 2.7, keys)
    if len(buses) > 30:  # the axis no longer names every bus
        worst = bus_excess_pu(buses)[below | above].nlargest(_MAX_LABELLED).index
        labels = {int(row): str(buses["bus"][row]) for row in [*worst, low.argmin()]}
        points = np.column_stack([x, np.where(above & ~below, high, low)])
        label_points(axes, points, labels, size_pt / 72 + 0.03, 7, backed=True)
    return figure


def _draw_limits(axes: Axes, floor: Floats, ceiling: Floats) -> list[Artist]:
    if not (limited := np.isfinite(floor) | np.isfinite(ceiling)).any():
        return []
    edges = np.repeat(np.arange(len(floor)), 2) + np.tile([-0.5, 0.5], len(floor))
    # A missing side reaches out of the picture.
    span = np.repeat(np.nan_to_num(floor, nan=0), 2), np.repeat(np.nan_to_num(ceiling, nan=3), 2)
    axes.fill_between(edges, *span, where=np.repeat(limited, 2).tolist(), color=_LIMITS, lw=0, zorder=0)
    for limit in (floor, ceiling):
        levels = np.repeat(limit, 2)
        if len(limit) > _MAX_UNSORTED:  # a step between two buses would look like a band
            levels[2::2][limit[1:] != limit[:-1]] = np.nan
        axes.plot(edges, levels, color=_LIMIT_EDGE, lw=0.7, zorder=1)
    return [Patch(facecolor=_LIMITS, edgecolor=_LIMIT_EDGE, label="Within limits")]
