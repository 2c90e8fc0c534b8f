"""A MATPOWER case whose matrices have been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.parse import Unreadable
from eedopf.model.notices import listed
from eedopf.size_limits import MAX_BUSES, MAX_UNITS, refuse_above

_MIN_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dclinecost": 4, "dcline": 17}
_LIMIT_COLUMNS = {  # may be infinite
    "bus": [c.VMAX, c.VMIN],
    "gen": [c.QMAX, c.QMIN],
    "branch": [c.RATE_A, c.ANGMIN, c.ANGMAX],
    "dcline": list(range(c.DC_PMIN, c.DC_LOSS0)),
}
# A power flow needs no P limits; `costs` reports their faults.
_UNCHECKED_COLUMNS = {"gen": [c.MBASE, c.PMAX, c.PMIN], "branch": [c.RATE_B, c.RATE_C]}
_BUS_DEFAULTS = {c.BUS_AREA: 1.0, c.ZONE: 1.0, c.VM: 1.0, c.VA: 0.0}  # labels and starting values
_LINKS = {"gen": (1, c.GEN_STATUS), "branch": (2, c.BR_STATUS), "dcline": (2, c.DC_STATUS)}  # ends, status
_MAX_BUS_NUMBER = 2**32 - 1  # pandapower's bus columns are uint32


@dataclass(frozen=True)
class Case:
    source: str
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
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
    """Copy the fields into a Case, or report every fault that would stop a power flow."""
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise InputError(f"{source} is not a whole MATPOWER case. Add mpc.{', mpc.'.join(missing)}.")
    tables = {name: matrix_of(fields.get(name), name, source) for name in ("bus", *_LINKS)}
    _drop_version_1_results(tables, fields.get("version"))
    refuse_above(source, len(tables["bus"]), MAX_BUSES, "buses", "Use a smaller case.")
    refuse_above(source, len(tables["gen"]), MAX_UNITS, "generators", "Merge the units of each plant.")
    names = _bus_names(fields.get("bus_name"), len(tables["bus"]), source)
    case = Case(source, _base_mva(fields["baseMVA"], source), bus_names=names, **tables)
    _fill_bus_defaults(case)
    raise_faults(source, _bus_faults(case))
    cleared = {table: _clear_faulty_idle_rows(case, table) for table in _LINKS}
    raise_faults(source, _number_faults(case))
    raise_faults(source, _reference_faults(case))
    raise_faults(source, _value_faults(case))
    return replace(case, branch=case.branch[~cleared["branch"]])


def _drop_version_1_results(tables: dict[str, np.ndarray], version: Any) -> None:
    """A solved case of version 1 has results where version 2 has capability curves and angle limits."""
    stated = None if version is None else str(version).strip("[] ").partition(".")[0]
    gen_width, branch_width = tables["gen"].shape[1], tables["branch"].shape[1]
    # Like MATPOWER, tell an unstated version by the width of gen. But 13 branch columns are never results.
    if stated == "1" or (stated is None and (gen_width < 21 or branch_width == 15)):
        tables["gen"] = tables["gen"][:, : c.PC1]
        if stated or branch_width > c.ANGMAX + 1:
            tables["branch"][:, c.ANGMIN :] = 0


def _fill_bus_defaults(case: Case) -> None:
    for column, default in _BUS_DEFAULTS.items():
        if (rows := np.flatnonzero(~(np.abs(case.bus[:, column]) < 1e15))).size:
            case.bus[rows, column] = default
            warn(
                f"{case.source}: {c.NAMES['bus'][column]} is not a usable number in bus row "
                f"{listed(list(rows + 1))}, so {default:g} is used."
            )


def _clear_faulty_idle_rows(case: Case, table: str) -> np.ndarray:
    """Blanks the rows that are out of service and could not be converted. The others keep their numbers."""
    matrix, (ends, status) = getattr(case, table), _LINKS[table]
    faulty = np.any([wrong for _, wrong in _unusable_numbers(case, table)], axis=0)
    faulty |= ~np.isin(matrix[:, :ends], case.bus[:, c.BUS_I]).all(axis=1)
    if table == "branch":
        faulty |= (matrix[:, [c.TAP, c.RATE_A]] < 0).any(axis=1)
    if (idle := faulty & (matrix[:, status] <= 0)).any():
        matrix[idle] = 0
        matrix[idle, :ends] = case.bus[0, c.BUS_I]
        warn(
            f"{case.source}: {table} row {listed(list(np.flatnonzero(idle) + 1))} has an unknown bus or an "
            "unusable number. It is out of service, so its data are left out."
        )
    return idle


def _base_mva(value: Any, source: str) -> float:
    try:
        base_mva = float(np.asarray(value, dtype=float).item())
    except (TypeError, ValueError):
        base_mva = np.nan
    if not 0 < base_mva < np.inf:
        raise InputError(f"{source}: baseMVA must be one positive number, such as 100.")
    return base_mva


def matrix_of(value: Any, name: str, source: str) -> np.ndarray:
    """A copy of a field, with at least the format's columns."""
    if isinstance(value, Unreadable):
        raise InputError(value.message)
    try:
        matrix = np.array([] if value is None else value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{source}: {name} must be a matrix of numbers.") from None
    width, fewest = len(c.NAMES[name]), _MIN_COLUMNS[name]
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
    if isinstance(names, Unreadable):
        warn(f"{names.message} The bus names are left out.")
        return None
    if isinstance(names, list | tuple | np.ndarray) and len(names) == count:
        return [str(name).strip() for name in names]
    warn(f"{source}: bus_name does not have one name for each of the {count} buses, and is left out.")
    return None


def _rows(table: str, wrong: np.ndarray, values: np.ndarray, text: str) -> list[str]:
    return [f"{table} row {row + 1}: {text.format(f'{values[row]:.12g}')}" for row in np.flatnonzero(wrong)]


def _unusable_numbers(case: Case, table: str) -> list[tuple[int, np.ndarray]]:
    """Each column that is used, and which of its rows are wrong."""
    matrix, limits = getattr(case, table), _LIMIT_COLUMNS[table]
    return [
        (column, np.isnan(matrix[:, column]) if column in limits else ~(np.abs(matrix[:, column]) < 1e15))
        for column in range(len(c.NAMES[table]))
        if column not in _UNCHECKED_COLUMNS.get(table, [])
    ]


def _number_faults(case: Case) -> list[str]:
    faults = []
    for table in _LIMIT_COLUMNS:
        for column, wrong in _unusable_numbers(case, table):
            text = c.NAMES[table][column] + " is {}. Give its real value."
            faults += _rows(table, wrong, getattr(case, table)[:, column], text)
    return faults


def _bus_faults(case: Case) -> list[str]:
    if not len(case.bus):
        return ["the bus matrix is empty. Give a row for each bus."]
    number, kind, base_kv = case.bus[:, [c.BUS_I, c.BUS_TYPE, c.BASE_KV]].T
    unusable = (number != np.floor(number)) | (number < 0) | (number > _MAX_BUS_NUMBER)
    kinds = "the type is {}. Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
    return [
        *_rows("bus", unusable, number, "{} cannot be a bus number. Use a positive whole number."),
        *_rows("bus", pd.Index(number).duplicated(), number, "bus {} is listed twice. Renumber one."),
        *_rows("bus", ~np.isin(kind, [c.PQ, c.PV, c.REF, c.NONE]), kind, kinds),
        *_rows("bus", base_kv < 0, base_kv, "BASE_KV is {}. Give the voltage, or 0 if it is unknown."),
    ]


def _reference_faults(case: Case) -> list[str]:
    faults = []
    for table, (ends, _) in _LINKS.items():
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
