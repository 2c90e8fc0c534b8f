"""The energy limits and efficiencies of a study's storage, from its network and its unit table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from eedopf.errors import raise_faults
from eedopf.model.arrays import Net
from eedopf.model.notices import Notice, notice
from eedopf.model.unit_columns import STORAGE_COLUMNS
from eedopf.model.unit_elements import live_indices, supplied_buses
from eedopf.model.units import Units

_ASSUMPTIONS = {
    "start": "The energy of {} starts halfway between its limits. Give soc_percent.",
    "end": "By default {} must end with at least the starting energy. Give end_soc_percent to change that.",
    "lossless": "An efficiency of {} is not stated, and is taken as 100%. Give "
    "charge_efficiency_percent and discharge_efficiency_percent.",
    "round_trip": "The efficiency_percent of {} is taken for the round trip, and is split evenly.",
    "share": "An efficiency of {} is 1 or less, and is read as a share: 0.9 is 90%.",
    "small_level": "A state of charge of {} is 1 or less, and is read in percent. For half full, write 50.",
    "unlimited": "Nothing limits the energy of {}. Give max_e_mwh.",
    "self_discharge": "The self-discharge of {} is left out.",
}


class _Study(Protocol):
    @property
    def network(self) -> Net | None: ...
    @property
    def units(self) -> Units: ...
    @property
    def source(self) -> str: ...


@dataclass(frozen=True)
class Store:
    """An hour at P MW adds P x charge_efficiency to its energy, or takes P / discharge_efficiency."""

    name: str  # the unit's, if it is dispatched
    index: int | None  # in net.storage
    dispatched: bool
    min_e_mwh: float
    max_e_mwh: float
    start_mwh: float
    end_mwh: float  # the least at the end
    charge_efficiency: float
    discharge_efficiency: float
    assumed: frozenset[str] = field(default=frozenset(), compare=False)  # keys of _ASSUMPTIONS


def stores(study: _Study) -> tuple[Store, ...]:
    """The dispatched ones in the units' order, then those that the network holds at their p_mw."""
    found, faults = [], list(_misplaced(study))
    for name, index, dispatched, cells in _candidates(study):
        place = f"unit '{name}'" if index is None else f"storage {index}"
        try:
            found.append(_store(name, index, dispatched, cells))
        except ValueError as error:
            faults.append(f"{place}, {error}")
    raise_faults(study.source, faults)
    return tuple(found)


def storage_notices(study: _Study) -> list[Notice]:
    found = stores(study)
    notices = []
    for key, text in _ASSUMPTIONS.items():
        names = [f"store '{s.name}'" if s.dispatched else s.name for s in found if key in s.assumed]
        kind = {"unlimited": "unlimited", "self_discharge": "left_out"}.get(key, "assumed")
        notices += notice(kind, names, text)
    text = (
        "The power of {} is held at its p_mw in every period. To dispatch it, make it controllable; with a "
        "unit table, give it a row with element = storage and its element_index."
    )
    notices += notice("held", [store.name for store in found if not store.dispatched], text)
    units, stored = study.units, {store.name for store in found}
    sinks = [
        f"unit '{name}'"
        for name, low, high, element in zip(
            units.names, units.p_min_mw, units.p_max_mw, units.elements, strict=True
        )
        if -math.inf < low < 0 < high and element not in ("ext_grid", "load") and name not in stored
    ]
    text = "With no max_e_mwh, {} can take and give power without any limit on energy."
    return notices + notice("unlimited", sinks, text)


def _given(row: Mapping[Any, Any]) -> dict[str, Any]:
    names = (*STORAGE_COLUMNS, "self-discharge_percent_per_day")
    return {name: row[name] for name in names if name in row and not pd.isna(row[name])}


def _candidates(study: _Study) -> Iterator[tuple[str, int | None, bool, dict[str, Any]]]:
    """A cell of the unit table goes before the network's."""
    net = study.network
    live = live_indices(net, "storage", supplied_buses(net)) if net is not None and len(net.storage) else []
    rest = {index: _given(net.storage.loc[index].to_dict()) for index in live} if net is not None else {}
    for row in study.units.to_frame().to_dict("records"):
        cells, limits = _given(row), {name: row[name] for name in ("p_min_mw", "p_max_mw")}
        if row.get("element") != "storage":
            if cells:
                yield row["name"], None, True, cells | limits
        elif (index := int(row["element_index"])) in rest:
            yield row["name"], index, True, rest.pop(index) | cells | limits
    for index, cells in rest.items():
        yield f"storage {index}", index, False, cells


def _misplaced(study: _Study) -> Iterator[str]:
    """A row with only a bus would be placed on a generator, and the storage there would stay idle."""
    if (net := study.network) is None or not len(net.storage):
        return
    rows = study.units.to_frame().to_dict("records")
    taken = [row["element_index"] for row in rows if row.get("element") == "storage"]
    free = {bus: index for index, bus in net.storage["bus"].items() if index not in taken}
    for row in rows:
        if not row.get("element") and row["p_min_mw"] < 0 and row.get("bus") in free:
            yield (
                f"unit '{row['name']}': bus {row['bus']} has storage {free[row['bus']]}. If that is this "
                f"unit, give it element = storage and element_index = {free[row['bus']]}; if not, its gen's."
            )


def _store(name: str, index: int | None, dispatched: bool, given: dict[str, Any]) -> Store:
    cells = {key: float(pd.to_numeric(value, errors="coerce")) for key, value in given.items()}
    for key in (key for key, value in cells.items() if math.isnan(value)):
        raise ValueError(f"column '{key}': '{str(given[key])[:40]}' is not a number. Write one.")
    if dispatched:
        _check_dispatchable(cells, index)
    assumed = {"self_discharge"} if cells.get("self-discharge_percent_per_day") else set()
    low, high = cells.get("min_e_mwh", 0.0), cells.get("max_e_mwh", math.inf)
    if high == math.inf:
        return Store(
            name, index, False, -math.inf, math.inf, 0.0, -math.inf, 1.0, 1.0, frozenset({"unlimited"})
        )
    if not 0 <= low <= high:
        raise ValueError(f"column 'min_e_mwh': {low:g} must be from 0 to max_e_mwh ({high:g}). Correct one.")
    levels = "soc_percent", "end_soc_percent"
    start, end = (_level(cells, key, low, high) for key in levels)
    assumed |= {"small_level" for key in levels if 0 < cells.get(key, 0.0) <= 1}
    if start is None:
        start = (low + high) / 2
        assumed.add("start")
    if end is None:
        end = start if dispatched else low
        assumed |= {"end"} if dispatched else set()
    charge, discharge = _efficiencies(cells, assumed)
    return Store(name, index, dispatched, low, high, start, end, charge, discharge, frozenset(assumed))


def _check_dispatchable(cells: dict[str, float], index: int | None) -> None:
    if not math.isfinite(cells.get("max_e_mwh", math.inf)):
        raise ValueError("column 'max_e_mwh': it is missing. Give the most energy that the store holds.")
    if not math.isfinite(cells["p_max_mw"] - cells["p_min_mw"]):
        names = "p_min_mw and p_max_mw" if index is None else "min_p_mw and max_p_mw"
        raise ValueError(f"its power has no limit. Give {names}.")
    if cells["p_min_mw"] > 0 or cells["p_max_mw"] < 0:
        raise ValueError(
            "its power limits do not let it rest. In a unit table, p_min_mw is minus the most that it "
            "charges; in net.storage, min_p_mw is minus the most that it discharges."
        )


def _level(cells: dict[str, float], key: str, low: float, high: float) -> float | None:
    if key not in cells:
        return None
    level = high * cells[key] / 100
    if not low - 1e-9 * high <= level <= high:
        raise ValueError(
            f"column '{key}': {cells[key]:g}% of max_e_mwh is {level:g} MWh, outside its limits of {low:g} "
            f"to {high:g} MWh. Correct it."
        )
    return max(level, low)


def _efficiencies(cells: dict[str, float], assumed: set[str]) -> tuple[float, float]:
    shares = {}
    for way in ("", "charge_", "discharge_"):
        if (value := cells.get(key := f"{way}efficiency_percent")) is not None:
            if not 0 < value <= 100:
                raise ValueError(f"column '{key}': it must be above 0 and at most 100, and is {value:g}.")
            shares[way] = value if value <= 1 else value / 100
            assumed |= {"share"} if value <= 1 else set()
    charge, discharge, both = shares.get("charge_"), shares.get("discharge_"), shares.get("")
    if both is None:
        assumed |= set() if charge and discharge else {"lossless"}
        return charge or 1.0, discharge or 1.0
    if not charge and not discharge:
        assumed.add("round_trip")
        return math.sqrt(both), math.sqrt(both)
    charge = charge or both / (discharge or 1.0)
    discharge = discharge or both / charge
    if max(charge, discharge) > 1 or abs(charge * discharge - both) > 0.01:
        raise ValueError(
            "column 'efficiency_percent': it is for the round trip, and contradicts the efficiency of "
            "charging or discharging. Clear it."
        )
    return charge, discharge
