"""The plots of a schedule."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import Floats, column
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.pipeline.result import Result
from eedopf.report import prices, style
from eedopf.report.page.panels import SMALL_PT, arrange, key, new_panels, shortened
from eedopf.report.page.time_axis import band, centres_h, edges_h, label_time, mark_faults, steps
from eedopf.report.periods import by_period, first_period
from eedopf.report.schedule import output_groups, stored_mwh, worst_branches

_UNIT_COLORS = (
    *(style.BLUE, style.ORANGE, style.GREEN, style.SKY, style.PURPLE, "#F0E442"),
    *("#8C6D46", "#9ED9C4", "#3B4A7A", "#F5CFA0"),
)
_STORE_COLORS = ("#6A3D9A", "#B79AD6", "#40235E")
_GROUP_COLORS = {"units": "#BBBBBB", "elements": "#E0DACB"}
_LINE_COLORS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY)
_MAX_RAMP_ROWS = 30
_MAX_VECTOR_MARKS = 1500  # more are drawn as pixels, to keep the SVG and the page small
_AT_LIMIT_PU = 1e-5


def schedule_figure_makers(result: Result) -> dict[str, Callable[[], Figure]]:
    is_drawn = {
        "schedule": (schedule_figure, True),
        "stored_energy": (storage_figure, len(result.storage)),
        "prices": (price_figure, result.periods["marginal_price"].notna().any()),
        "ramps": (ramp_figure, any((t["kind"] == "ramp").any() for t in (result.binding, result.violations))),
        "reserve": (reserve_figure, "reserve_mw" in result.periods),
        "voltage_map": (voltage_map_figure, result.buses["vm_pu"].notna().any()),
        "loadings": (loading_figure, np.isfinite(column(result.branches, "p_from_mw")).any()),
    }
    return {name: partial(draw, result) for name, (draw, has_data) in is_drawn.items() if has_data}


def _finish(axes: Axes, result: Result, label: str, keys: Sequence[Artist], height_in: float = 1.8) -> Figure:
    figure = axes.get_figure(root=True)
    assert figure is not None
    axes.set_ylabel(style.literal(label))
    label_time(axes, result)
    arrange(figure, height_in, keys)
    return figure


@style.styled()
def schedule_figure(result: Result) -> Figure:
    """Output is stacked upward from zero, and what stores and flexible loads take is stacked downward."""
    _, (axes,) = new_panels()
    keys: list[Artist] = []
    top_mw, bottom_mw = np.zeros((2, len(result.periods)))
    palettes = {"unit": cycle(_UNIT_COLORS), "store": cycle(_STORE_COLORS)}
    for group in output_groups(result, len(_UNIT_COLORS) + bool(len(result.storage))):
        color = _GROUP_COLORS.get(group.kind) or next(palettes[group.kind])
        p_mw = np.nan_to_num(group.p_mw).round(6)
        given_mw, taken_mw = p_mw.clip(min=0).sum(axis=1), p_mw.clip(max=0).sum(axis=1)
        for level_mw, part_mw in ((top_mw, given_mw), (bottom_mw, taken_mw)):
            if part_mw.any():
                band(axes, result, level_mw, level_mw + part_mw, color)
                level_mw += part_mw
        keys.append(Patch(color=color, label=style.literal(shortened(group.name, 20))))
    steps(axes, result, result.periods["demand_mw"], style.BLACK)
    keys.append(key("Demand", style.BLACK, line="-"))
    if bottom_mw.any():
        axes.axhline(0, color=style.BLACK, lw=0.6)
    else:
        axes.set_ylim(bottom=min(0, result.periods["demand_mw"].min()))
    keys += mark_faults(axes, result, infeasible=True)
    return _finish(axes, result, "Active power (MW)", keys, 2.8)


@style.styled()
def storage_figure(result: Result) -> Figure:
    """Each store's energy between its limits; their sum if there are many."""
    _, (axes,) = new_panels()
    levels, limits = stored_mwh(result), result.storage.groupby("name")[["min_e_mwh", "max_e_mwh"]].first()
    if levels.shape[1] > len(_LINE_COLORS):
        name = f"All {levels.shape[1]:,} stores"
        levels, limits = levels.sum(axis=1).to_frame(name), limits.sum().to_frame(name).T
    keys: list[Artist] = []
    for name, color, line in zip(levels, _LINE_COLORS, cycle(("-", "--", "-.")), strict=False):
        axes.plot(edges_h(result), levels[name], color=color, ls=line, lw=1.5 if len(levels) < 200 else 0.9)
        keys.append(key(shortened(name, 20), color, line=line))
        for limit_mwh in filter(np.isfinite, limits.loc[name].to_numpy()):
            axes.axhline(limit_mwh, color=color, ls=":", lw=1)
    keys += [key("Limits", style.GREY, line=":"), *mark_faults(axes, result)]
    return _finish(axes, result, "Stored energy (MWh)", keys)


@style.styled()
def price_figure(result: Result) -> Figure:
    """Lambda, within the range of the buses' or the areas' prices."""
    _, (axes,) = new_panels()
    steps(axes, result, result.periods["marginal_price"], style.BLUE)
    keys: list[Artist] = [key(prices.lambda_label(result), style.BLUE, line="-")]
    places, table = ("buses", result.buses) if result.study.loss_model == "ac" else ("areas", result.areas)
    if len(table) > len(result.periods):
        values = by_period(result, table, "marginal_price")
        band(axes, result, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), "#BCD7EA")
        keys.append(Patch(color="#BCD7EA", label=f"Range over the {places}"))
    _keep_above_rounding(axes)
    return _finish(axes, result, f"Price ({shortened(prices.marginal_price_unit(result), 14)})", keys)


def _keep_above_rounding(axes: Axes) -> None:
    low, high = axes.get_ylim()
    if high - low < (least := 1e-3 * max(abs(high), 1e-3)):
        axes.set_ylim(low - least, high + least)


@style.styled()
def reserve_figure(result: Result) -> Figure:
    _, (axes,) = new_panels()
    steps(axes, result, result.periods["reserve_mw"], style.BLUE)
    steps(axes, result, result.periods["required_reserve_mw"], style.BLACK, "--", 1.1)
    axes.update_datalim([(0, 0)])
    keys = [key("Held", style.BLUE, line="-"), key("Required", style.BLACK, line="--")]
    return _finish(axes, result, "Spinning reserve (MW)", [*keys, *mark_faults(axes, result)])


@style.styled()
def loading_figure(result: Result) -> Figure:
    """The highest loading of each period. Where no branch has a rating, the largest flow."""
    _, (axes,) = new_panels()
    worst = worst_branches(result)
    rated = bool(worst["rated"].all())
    steps(axes, result, worst["value"], style.BLUE)
    keys: list[Artist] = [key("Highest loading" if rated else "Largest flow", style.BLUE, line="-")]
    if worst["limit_percent"].notna().any():
        steps(axes, result, worst["limit_percent"], style.BLACK, ":", 1.1)
        keys.append(key("That branch's limit", style.BLACK, line=":"))
    if (over := worst["overloaded"].to_numpy()).any():
        axes.plot(centres_h(result)[over], worst["value"][over], "X", color=style.RED, mew=0)
        keys.append(key("A branch is overloaded", style.RED, "X"))
    axes.update_datalim([(0, 0)])
    keys += mark_faults(axes, result)
    return _finish(axes, result, "Loading (%)" if rated else "Active power (MW)", keys)


@style.styled()
def ramp_figure(result: Result) -> Figure:
    """A mark in each period that a unit enters at its ramp limit, or beyond it."""
    _, (axes,) = new_panels()
    binding, broken = (limits[limits["kind"] == "ramp"] for limits in (result.binding, result.violations))
    ranked = list(dict.fromkeys([*broken["index"], *binding["index"].value_counts().index]))
    names = result.units["name"][result.units["name"].isin(ranked[:_MAX_RAMP_ROWS])].tolist()
    row_of = {name: row for row, name in enumerate(names)}
    x_of = dict(zip(result.periods["period"], centres_h(result), strict=True))
    size_pt, keys = float(np.clip(330 / len(x_of), 2, 6.5)), []
    for label, rows, marker, color in (
        ("Rises at its limit", binding[binding["side"] == "max"], "^", style.BLUE),
        ("Falls at its limit", binding[binding["side"] == "min"], "v", style.ORANGE),
        ("Breaks its limit", broken, "X", style.RED),
    ):
        x, y = rows["period"].map(x_of).to_numpy(float), rows["index"].map(row_of).to_numpy(float)
        # Rises stand above falls, so that neither hides the other where periods are narrow.
        shift = {"^": -0.12, "v": 0.12}.get(marker, 0) * (size_pt < 4)
        keys += _marks(axes, x, y + shift, label, marker, size_pt + 2 * (marker == "X"), color=color, mew=0)
    axes.set_yticks(range(len(names)), [style.literal(shortened(name, 14)) for name in names], size=SMALL_PT)
    axes.set_ylim(len(names) - 0.4, -0.6)
    label = "Unit" if len(names) == len(ranked) else f"The {len(names)} most limited of {len(ranked):,} units"
    return _finish(axes, result, label, [*keys, *mark_faults(axes, result)], max(0.17 * len(names), 0.9))


def _marks(
    axes: Axes, x: Floats, y: Floats, label: str, marker: str, size_pt: float, **look: Any
) -> list[Artist]:
    if not len(x):
        return []
    axes.plot(x, y, marker, ms=size_pt, gid=label, rasterized=len(x) > _MAX_VECTOR_MARKS, **look)
    entry = key(label, look["color"], marker)
    if look["color"] == "white":
        entry.set_markeredgecolor(style.BLACK)
    return [entry]


@style.styled()
def voltage_map_figure(result: Result) -> Figure:
    """A row for each bus and a column for each period, marked where a voltage is at or outside a limit."""
    figure, (axes,) = new_panels()
    buses = first_period(result, result.buses)["bus"].to_numpy()
    order = np.argsort(buses)
    vm_pu, low_pu, high_pu = (
        by_period(result, result.buses, name)[:, order] for name in ("vm_pu", "min_vm_pu", "max_vm_pu")
    )
    least_pu, most_pu = np.nanmin(vm_pu), np.nanmax(vm_pu)
    margin_pu = max(0.002 - (most_pu - least_pu), 0) / 2
    span = {"vmin": least_pu - margin_pu, "vmax": most_pu + margin_pu}
    cells = axes.pcolorfast(edges_h(result), np.arange(len(buses) + 1) - 0.5, vm_pu.T, cmap="viridis", **span)  # type: ignore[arg-type]
    cells.set_zorder(1)
    height_in = float(np.clip(0.115 * len(buses), 1.4, 5.5))
    size_pt = float(np.clip(min(230 / len(vm_pu), 72 * height_in / len(buses)), 1.2, 5))
    excess_pu = np.fmax(vm_pu - high_pu, low_pu - vm_pu)
    at_limit = (excess_pu >= -_AT_LIMIT_PU) & (excess_pu <= TOLERANCE_PU)
    is_high = np.abs(vm_pu - high_pu) <= _AT_LIMIT_PU
    keys: list[Artist] = []
    for label, chosen, marker, size, color, edge in (
        ("At its maximum", at_limit & is_high, "^", size_pt, style.BLACK, "white"),
        ("At its minimum", at_limit & ~is_high, "v", size_pt, "white", style.BLACK),
        ("Outside its limits", excess_pu > TOLERANCE_PU, "X", max(1.5 * size_pt, 3.5), style.RED, "white"),
    ):
        periods, rows = np.nonzero(chosen)
        look = {"color": color, "mec": edge, "mew": 0.08 * size * (size > 4)}
        keys += _marks(axes, centres_h(result)[periods], rows.astype(float), label, marker, size, **look)
    named = range(0, len(buses), int(np.ceil(len(buses) * 0.114 / height_in * (1 + (len(buses) > 48)))))
    axes.set_yticks(named, [str(bus) for bus in buses[order][named]], size=SMALL_PT - 1)
    axes.set_ylim(len(buses) - 0.5, -0.5)
    axes.grid(False)
    _finish(axes, result, "Bus", [*keys, *mark_faults(axes, result)], height_in)
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width - 0.115, height))
    bar = figure.add_axes((left + width - 0.1, bottom, 0.018, height))
    figure.colorbar(cells, bar, label="Voltage (pu)")
    bar.tick_params(labelsize=SMALL_PT)
    return figure
