"""One period of a study with a profile, as a study of its own; and the ramps that link the periods."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.profile import Profile
from eedopf.model.ramps import RAMP_COLUMNS, unit_ramps
from eedopf.model.renewables import derated
from eedopf.model.settings import Settings
from eedopf.model.study import Study
from eedopf.model.unit_columns import (
    RENEWABLE_PRICES,
    SOLAR_COLUMNS,
    STORAGE_COLUMNS,
    WIND_COLUMNS,
    format_pairs,
)
from eedopf.model.units import Units

_LINKING = [*RAMP_COLUMNS, *STORAGE_COLUMNS]
_PRICED_NUMBERS = ("valve_e", "valve_f", *RENEWABLE_PRICES, *WIND_COLUMNS, *SOLAR_COLUMNS)


def ramps_mw_per_h(study: Study) -> dict[str, tuple[float, float]]:
    """How fast each unit's output may fall and rise, by name; infinite where nothing limits it."""
    ramps = unit_ramps(study.network, study.units, study.settings.controls.sgens and study.loss_model == "ac")
    return {name: (down, up) for name, (down, up, _) in ramps.items()}


def period_study(study: Study, row: int) -> Study:
    """The period in this row, from 0, without what links it to others: ramps, energy, caps and reserve.

    The first keeps the window that its ramps leave round `p_prev_mw`.
    """
    if (profile := study.profile) is None:
        raise InputError(f"{study.source}: it has no profile, and so no periods. Give it one.")
    if not 0 <= row < len(profile):
        raise InputError(f"{profile.source}: there is no row {row}. Give one from 0 to {len(profile) - 1}.")
    period = copy.copy(study)
    period._profile, period._source = None, f"{study.source}, period {profile.labels[row]}"
    period._settings = _settings(study.settings, profile, row)
    period._network = None if study.network is None else _network(study, profile, row)
    period._units = _units(study, profile, row, period._source)
    raise_faults(period._source, period._units.ramp_faults)
    # The verdict prices a network's own units from its cost tables, which hold no price of the profile's.
    period._priced = study.has_costs
    period._has_unit_table = study.has_unit_table or bool(profile.prices)
    return period


def _settings(settings: Settings, profile: Profile, row: int) -> Settings:
    demand = profile.demand
    demand_mw = settings.demand_mw if demand.load_rows is None else None
    if demand.total_mw is not None:
        demand_mw = float(demand.total_mw[row])
    areas = []
    for area in settings.areas:
        area_mw = float(demand.areas_mw[area.name][row]) if area.name in demand.areas_mw else area.demand_mw
        areas.append(area.model_copy(update={"demand_mw": area_mw, "emission_caps": {}}))
    unlinked = {"caps": {}, "emission_caps": {}, "reserve_mw": 0.0, "reserve_percent": 0.0}
    limits = settings.limits.model_copy(update=unlinked)
    return settings.model_copy(
        update={"demand_mw": demand_mw, "period_minutes": None, "areas": tuple(areas), "limits": limits}
    )


def _network(study: Study, profile: Profile, row: int) -> Net:
    """It shares the tables that do not change with the study's network."""
    given: Net = study.network
    net, demand = copy.copy(given), profile.demand

    def write(table: str, rows: Any, **cells: Floats | float) -> None:
        if net[table] is given[table]:
            net[table] = given[table].copy()
        for name, values in cells.items():
            numbers = column(net[table], name)
            numbers[rows] = values
            net[table][name] = numbers

    if demand.p_mw is not None and demand.q_mvar is not None:
        write("load", demand.load_rows, p_mw=demand.p_mw[row], q_mvar=demand.q_mvar[row], scaling=1.0)
        # Limits that a fixed load states are for the network's own demand.
        stale = given.load.columns.intersection(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"])
        write("load", demand.load_rows, **dict.fromkeys(stale, np.nan))
    must_run = {profile.elements[unit]: profile.available_mw[unit] for unit in profile.must_run}
    for (table, index), values in (profile.injected_mw | must_run).items():
        at, cells = given[table].index.get_loc(index), given[table].loc[index]
        write(table, at, p_mw=values[row], scaling=1.0)
        if table == "sgen":
            share = values[row] / cells["p_mw"] if cells["p_mw"] else cells["scaling"]
            write(table, at, q_mvar=cells["q_mvar"] * share)
        if column(given[table], "min_p_mw")[at] > values[row]:
            write(table, at, min_p_mw=values[row])
    for unit in profile.available_mw.keys() & profile.elements.keys() - profile.must_run:
        table, index = profile.elements[unit]
        if not study.has_unit_table:  # so that the network's own units are those of the period
            low, high = _limits_mw(study.units, profile, unit, row)
            low, high = (-high, -low) if table in ("load", "storage") else (low, high)
            write(table, given[table].index.get_loc(index), min_p_mw=low if low > -np.inf else np.nan)
            write(table, given[table].index.get_loc(index), max_p_mw=high if high < np.inf else np.nan)
    return net


def _limits_mw(units: Units, profile: Profile, unit: int, row: int) -> tuple[float, float]:
    available_mw = float(profile.available_mw[unit][row])
    if unit in profile.must_run:
        return available_mw, available_mw
    return min(units.p_min_mw[unit], available_mw), min(units.p_max_mw[unit], available_mw)


def _units(study: Study, profile: Profile, row: int, source: str) -> Units:
    if row and not (profile.available_mw or profile.prices):
        return _unlinked(study.units)
    units, table = study.units, study.units.to_frame()
    linking = table.columns.intersection(_LINKING)
    windows = {}
    if row == 0:
        for name, (down, up, previous_mw) in unit_ramps(study.network, units, False).items():
            if np.isfinite(previous_mw):
                values = down * profile.hours[0], up * profile.hours[0], previous_mw
                windows[name] = dict(zip(RAMP_COLUMNS, values, strict=True))
    if not (len(linking) or windows or profile.available_mw or profile.prices):
        return units
    records = table.drop(columns=linking).to_dict("records")
    for unit, prices in profile.prices.items():
        records[unit] = _priced(records[unit], float(prices[row]))
    for unit in profile.available_mw:
        records[unit] = _capped(records[unit], units, unit, *_limits_mw(units, profile, unit, row))
    frame = pd.DataFrame([cells | windows.get(cells["name"], {}) for cells in records])
    added = [name for name in ("cost_c0", "cost_c1") if name in frame and name not in table]
    labels = [f"unit '{name}'" for name in units.names]
    return Units(frame.fillna(dict.fromkeys(added, 0.0)), source, labels)


@lru_cache(maxsize=1)
def _unlinked(units: Units) -> Units:
    """Cached, since most periods have the same."""
    table = units.to_frame()
    linking = table.columns.intersection(_LINKING)
    return Units(table.drop(columns=linking), units.source) if len(linking) else units


def _priced(cells: dict[Any, Any], price: float) -> dict[Any, Any]:
    cleared: dict[str, Any] = {name: 0.0 for name in cells if name.startswith("cost_c")}
    cleared |= {name: np.nan for name in _PRICED_NUMBERS if name in cells}
    cleared |= {name: "" for name in ("cost_points", "fuels") if name in cells}
    return cells | cleared | {"cost_c1": price}


def _capped(cells: dict[Any, Any], units: Units, unit: int, low_mw: float, high_mw: float) -> dict[Any, Any]:
    """A unit's row with narrower limits and the same cost, though some terms are measured from its limits."""
    changes: dict[str, float] = {}
    constant = 0.0
    if high_mw < cells["p_max_mw"] and np.isfinite(cells.get("direct_cost", np.nan)):
        changes, constant = derated(cells, high_mw)
    if low_mw != cells["p_min_mw"]:  # it then has one output, at which the valve term is 0
        angle = cells.get("valve_f", 0.0) * (cells["p_min_mw"] - low_mw)
        constant += np.nan_to_num(abs(cells.get("valve_e", 0.0) * np.sin(angle)))
    if constant:
        changes["cost_c0"] = np.nan_to_num(cells.get("cost_c0", 0.0)) + constant
    zones = [zone for zone in units.zones[unit] if zone[0] < high_mw]
    kept = {"zones": format_pairs(zones, "-")} if "zones" in cells else {}
    return cells | changes | kept | {"p_min_mw": low_mw, "p_max_mw": high_mw}
