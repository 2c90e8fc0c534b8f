"""Figures by unit and by area."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import Floats, Ints, column
from eedopf.pipeline.result import Result
from eedopf.report import style, wording
from eedopf.report.page.panels import arrange, bars, key, name_ticks, new_panels, shortened

_MAX_NAMED = 45  # beyond this, units are ranked, since their names cannot be read
_MAX_PANELS = 5
_RANGE, _RAMPED_OUT, _ZONE = "#BCD7EA", "#E6E6E6", "#949CA3"
_LIMITS_ON_OUTPUT = ("active_power", "ramp", "zone")


@style.styled()
def dispatch_figure(result: Result) -> Figure:
    """Each unit's output within its range, with what its ramps and prohibited zones take away."""
    units = result.units
    p_mw, low_mw, high_mw = (column(units, name) for name in ("p_mw", "p_min_mw", "p_max_mw"))
    figure, (axes,) = new_panels()
    x, width = _places(axes, result, np.where(np.isnan(high_mw), p_mw, high_mw), "maximum output")
    keys = [key("Output", style.BLUE, "o"), *_draw_ranges(axes, result, x, width)]
    size_pt = float(np.clip(24 / len(units) ** 0.4, 1.5, 7))
    broken = wording.intact(result.violations[result.violations["kind"].isin(_LIMITS_ON_OUTPUT)])
    outside = units["name"].isin(broken["index"]).to_numpy()
    axes.plot(x[~outside], p_mw[~outside], "o", color=style.BLUE, ms=size_pt, mew=0, clip_on=False, zorder=4)
    if outside.any():
        axes.plot(x[outside], p_mw[outside], "X", color=style.RED, ms=size_pt + 3, mew=0, zorder=5)
        keys.append(key("Breaks a limit", style.RED, "X"))
    limits_mw = np.concatenate([low_mw, high_mw])
    # A slack's limit of many times the demand would flatten every other unit.
    shown_mw = np.concatenate([p_mw, limits_mw[np.abs(limits_mw) <= 5 * abs(result.demand_mw)], [0.0]])
    span_mw = float(np.nanmax(shown_mw) - np.nanmin(shown_mw)) or 1.0
    axes.set_ylim(np.nanmin(shown_mw) * 1.05, np.nanmax(shown_mw) + 0.05 * span_mw)
    axes.set_ylabel("Active power (MW)")
    arrange(figure, 2.2, keys)
    return figure


def _draw_ranges(axes: Axes, result: Result, x: Floats, width: float) -> list[Artist]:
    given = result.study.units
    # A result lacks the units that are cut off, and adds the static generators that the study controls.
    rows = pd.Index(given.names).get_indexer(result.units["name"])
    low_mw, high_mw = column(result.units, "p_min_mw"), column(result.units, "p_max_mw")
    far_mw = 10 * np.nanmax(np.abs([*low_mw, *high_mw, *column(result.units, "p_mw"), 1.0]))
    low_mw, high_mw = np.nan_to_num(low_mw, nan=-far_mw), np.nan_to_num(high_mw, nan=far_mw)
    ramp_min_mw, ramp_max_mw = (
        np.fmax(low_mw, np.append(given.ramp_min_mw, -np.inf)[rows]),
        np.fmin(high_mw, np.append(given.ramp_max_mw, np.inf)[rows]),
    )
    keys: list[Artist] = [Patch(color=_RANGE, label="Allowed range")]
    if ((ramp_min_mw > low_mw) | (ramp_max_mw < high_mw)).any():
        bars(axes, x, low_mw, high_mw, width, _RAMPED_OUT)
        keys.append(Patch(color=_RAMPED_OUT, label="Beyond its ramp"))
    bars(axes, x, ramp_min_mw, ramp_max_mw, width, _RANGE)
    if zones := [
        (place, *zone) for place, row in zip(x, rows, strict=True) if row >= 0 for zone in given.zones[row]
    ]:
        places, start_mw, end_mw = np.array(zones).T
        bars(axes, places, start_mw, end_mw, width, _ZONE)
        keys.append(Patch(color=_ZONE, label="Prohibited zone"))
    return keys


def amounts(result: Result) -> dict[str, tuple[str, str, str]]:
    """Those that some unit has."""
    return {name: look for name, look in wording.amounts(result).items() if result.units[name].notna().any()}


@style.styled()
def amounts_figure(result: Result) -> Figure:
    """Cost, and each pollutant below it, by unit."""
    shown = list(amounts(result).items())[:_MAX_PANELS]
    figure, panels = new_panels(len(shown))
    first, (first_name, *_) = shown[0]
    x, width = _places(panels[-1], result, column(result.units, first), first_name.lower())
    for axes, (name, (label, unit, _)) in zip(panels, shown, strict=True):
        bars(
            axes, x, 0, column(result.units, name), width, style.BLUE if name == "fuel_cost" else style.GREEN
        )
        axes.set_ylabel(style.literal(f"{shortened(label, 12)} ({shortened(unit, 10)})"))
        if axes is not panels[-1]:
            axes.set_xticks([])
            axes.set_xlim(panels[-1].get_xlim())
    arrange(figure, 2.0 if len(shown) == 1 else 1.4)
    return figure


@style.styled()
def area_figure(result: Result) -> Figure:
    """What each area takes in, beside what it gives out."""
    areas, keys = result.areas, list[Artist]()
    figure, (axes,) = new_panels()
    stacks = {
        -0.19: (("p_mw", "Generation", style.BLUE), ("import_mw", "Import", style.SKY)),
        0.19: (
            ("demand_mw", "Demand", style.ORANGE),
            ("loss_mw", "Loss", style.BLACK),
            ("export_mw", "Export", style.PURPLE),
        ),
    }
    for shift, parts in stacks.items():
        level_mw = np.zeros(len(areas))
        for name, label, color in parts:
            if (part_mw := column(areas, name, 0.0)).any():
                bars(axes, np.arange(len(areas)) + shift, level_mw, level_mw + part_mw, 0.34, color)
                keys.append(Patch(color=color, label=label))
                level_mw = level_mw + part_mw
    name_ticks(axes, [shortened(name, 16) for name in areas["name"]])
    axes.set_xlabel("Area")
    axes.set_ylabel("Active power (MW)")
    arrange(figure, 2.2, keys)
    return figure


def _places(axes: Axes, result: Result, size: Floats, size_name: str) -> tuple[Floats, float]:
    """Labels the axis of units. Returns each unit's place on it, and the width of its bar."""
    count = len(result.units)
    if count <= _MAX_NAMED:
        name_ticks(axes, [shortened(name, 16) for name in result.units["name"]])
        axes.set_xlabel("Unit")
        return np.arange(count, dtype=float), min(0.6, 0.1 * count)
    rank: Ints = np.argsort(np.argsort(-size, kind="stable")) + 1
    axes.set_xlim(0.5 - 0.005 * count, 0.5 + 1.005 * count)
    axes.tick_params("x", gridOn=False)
    axes.set_xlabel(style.literal(f"Units, ranked by {shortened(size_name, 20)}"))
    return rank.astype(float), 0.8 if count <= 120 else 1.0
