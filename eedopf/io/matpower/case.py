"""A MATPOWER case whose matrices have been checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.matpower import columns as c
from eedopf.size_limits import MAX_BUSES, MAX_UNITS, refuse_above

_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
_LIMIT_COLUMNS = {  # may be infinite
    "bus": [c.VMAX, c.VMIN],
    "gen": [c.QMAX, c.QMIN, c.PMAX, c.PMIN],
    "branch": [c.RATE_A, c.ANGMIN, c.ANGMAX],
    "dcline": list(range(c.DC_PMIN, c.DC_LOSS0)),
}
_UNUSED_COLUMNS = {"gen": [c.MBASE], "branch": [c.RATE_B, c.RATE_C]}
_LARGEST_BUS_NUMBER = 2**32 - 1  # pandapower's bus columns are uint32
_DC_GRID_FIELDS = {"dcbus", "busdc", "dcconv", "convdc", "dcbranch", "branchdc"}
_UNREAD_FIELDS = {
    "A": "extra linear constraints",
    "N": "extra costs",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "dclinecost": "costs of DC lines",
    "bus3p": "three-phase buses",
}


@dataclass(frozen=True)
class Case:
    source: str
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    gencost: np.ndarray
    dcline: np.ndarray
    bus_names: list[str] | None

    def bus_rows(self, numbers: np.ndarray) -> np.ndarray:
        """The row in `bus` of each bus number, or -1."""
        return pd.Index(self.bus[:, c.BUS_I]).get_indexer(numbers)

    def is_live(self, numbers: np.ndarray) -> np.ndarray:
        return self.bus[self.bus_rows(numbers), c.BUS_TYPE] != c.NONE

    def connects(self, links: np.ndarray, status: int) -> np.ndarray:
        """Which branches or DC lines are switched on between two live buses."""
        return (links[:, status] > 0) & self.is_live(links[:, c.F_BUS]) & self.is_live(links[:, c.T_BUS])


def checked_case(fields: Mapping[str, Any], source: str) -> Case:
    """Copy the fields into a Case, or report every fault that they have."""
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise InputError(f"{source} is not a whole MATPOWER case. Add mpc.{', mpc.'.join(missing)}.")
    _check_extensions(fields, source)
    tables = {name: _matrix(fields.get(name), name, source) for name in _FEWEST_COLUMNS}
    refuse_above(source, len(tables["bus"]), MAX_BUSES, "buses", "Use a smaller case.")
    refuse_above(source, len(tables["gen"]), MAX_UNITS, "generators", "Merge the units of each plant.")
    names = _bus_names(fields.get("bus_name"), len(tables["bus"]), source)
    case = Case(source, _base_mva(fields["baseMVA"], source), bus_names=names, **tables)
    raise_faults(source, _number_faults(case) + _bus_faults(case))
    raise_faults(source, _reference_faults(case))
    raise_faults(source, _value_faults(case) + _cost_faults(case))
    return case


def _check_extensions(fields: Mapping[str, Any], source: str) -> None:
    present = {
        name.partition(".")[0]
        for name, value in fields.items()
        if not (isinstance(value, np.ndarray) and value.size == 0)
    }
    if dc_grid := sorted(present & _DC_GRID_FIELDS):
        raise InputError(
            f"{source} has a DC grid (mpc.{dc_grid[0]}), which is not modelled. "
            "State point-to-point links in mpc.dcline, or remove the DC tables."
        )
    for name in sorted(present & _UNREAD_FIELDS.keys()):
        warn(f"{source}: mpc.{name} ({_UNREAD_FIELDS[name]}) is left out.")


def _base_mva(value: Any, source: str) -> float:
    try:
        base_mva = float(np.asarray(value, dtype=float).item())
    except (TypeError, ValueError):
        base_mva = np.nan
    if not 0 < base_mva < np.inf:
        raise InputError(f"{source}: baseMVA must be one positive number, such as 100.")
    return base_mva


def _matrix(value: Any, name: str, source: str) -> np.ndarray:
    try:
        matrix = np.array([] if value is None else value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{source}: {name} must be a matrix of numbers.") from None
    width, fewest = len(c.NAMES[name]), _FEWEST_COLUMNS[name]
    if matrix.size == 0:
        return np.empty((0, width))
    if matrix.ndim != 2 or matrix.shape[1] < fewest:
        raise InputError(
            f"{source}: {name} has {matrix.shape[-1]} columns. It needs a row for each element, with at "
            f"least these {fewest}: {' '.join(c.NAMES[name][:fewest])}."
        )
    return np.pad(matrix, [(0, 0), (0, max(width - matrix.shape[1], 0))])


def _bus_names(names: Any, count: int, source: str) -> list[str] | None:
    if names is None:
        return None
    if isinstance(names, list | tuple | np.ndarray) and len(names) == count:
        return [str(name).strip() for name in names]
    warn(f"{source}: bus_name does not have one name for each of the {count} buses, and is left out.")
    return None


def _rows(table: str, wrong: np.ndarray, values: np.ndarray, text: str) -> list[str]:
    return [f"{table} row {row + 1}: {text.format(f'{values[row]:.12g}')}" for row in np.flatnonzero(wrong)]


def _number_faults(case: Case) -> list[str]:
    faults = []
    for table, limits in _LIMIT_COLUMNS.items():
        for column, name in enumerate(c.NAMES[table]):
            if column not in _UNUSED_COLUMNS.get(table, []):
                values = getattr(case, table)[:, column]
                wrong = np.isnan(values) if column in limits else ~(np.abs(values) < 1e15)
                faults += _rows(table, wrong, values, name + " is {}. Give its real value.")
    return faults


def _bus_faults(case: Case) -> list[str]:
    if not len(case.bus):
        return ["the bus matrix is empty. Give a row for each bus."]
    number, kind, base_kv = case.bus[:, [c.BUS_I, c.BUS_TYPE, c.BASE_KV]].T
    unusable = (number != np.floor(number)) | (number < 0) | (number > _LARGEST_BUS_NUMBER)
    kinds = "the type is {}. Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
    return [
        *_rows("bus", unusable, number, "{} cannot be a bus number. Use a positive whole number."),
        *_rows("bus", pd.Index(number).duplicated(), number, "bus {} is listed twice. Renumber one."),
        *_rows("bus", ~np.isin(kind, [c.PQ, c.PV, c.REF, c.NONE]), kind, kinds),
        *_rows("bus", base_kv < 0, base_kv, "BASE_KV is {}. Give the voltage, or 0 if it is unknown."),
    ]


def _reference_faults(case: Case) -> list[str]:
    faults = []
    for table, ends in (("gen", 1), ("branch", 2), ("dcline", 2)):
        for numbers in getattr(case, table)[:, :ends].T:
            unknown = case.bus_rows(numbers) < 0
            faults += _rows(table, unknown, numbers, "there is no bus {}. Correct the number or add the bus.")
    return faults


def _value_faults(case: Case) -> list[str]:
    start, _, r, x, _, rating, _, _, ratio = case.branch[:, : c.SHIFT].T
    shorted = case.connects(case.branch, c.BR_STATUS) & (r == 0) & (x == 0)
    set_point = case.gen[:, c.VG]
    regulates = np.isin(case.bus[case.bus_rows(case.gen[:, c.GEN_BUS]), c.BUS_TYPE], [c.PV, c.REF])
    unset = regulates & (case.gen[:, c.GEN_STATUS] > 0) & (set_point <= 0)
    return [
        *_rows(
            "branch", shorted, start, "R and X from bus {} are both 0. Give a small X, or merge the buses."
        ),
        *_rows("branch", ratio < 0, ratio, "TAP is {}. Give a positive ratio, or 0 for a line."),
        *_rows("branch", rating < 0, rating, "RATE_A is {}. Give MVA, or 0 for no limit."),
        *_rows("gen", unset, set_point, "VG is {}. Give the voltage set-point in per unit."),
    ]


def _cost_faults(case: Case) -> list[str]:
    units = len(case.gen)
    if len(case.gencost) not in (0, units, 2 * units):
        return [
            f"gencost has {len(case.gencost)} rows for {units} generators. "
            "Give one row each, or two with reactive costs."
        ]
    faults = ((row, _cost_fault(cost)) for row, cost in enumerate(case.gencost, start=1))
    return [f"gencost row {row}: {fault}" for row, fault in faults if fault]


def _cost_fault(cost: np.ndarray) -> str | None:
    model, count = float(cost[c.MODEL]), float(cost[c.NCOST])
    if model not in (c.PW_LINEAR, c.POLYNOMIAL):
        return f"the model is {model:g}. Use 1 (piecewise linear) or 2 (polynomial)."
    needed = count * (2 if model == c.PW_LINEAR else 1)
    if not 0 <= needed <= len(cost) - c.COST or not count.is_integer():
        return f"NCOST is {count:g}, and {len(cost) - c.COST} numbers follow it. Make them agree."
    data = cost[c.COST : c.COST + int(needed)]
    if not np.isfinite(data).all():
        return "a cost is not a finite number. Give its value."
    if model == c.PW_LINEAR and (count < 2 or (np.diff(data[::2]) <= 0).any()):
        return "a piecewise-linear cost needs two or more points, in rising order of power."
    return None
