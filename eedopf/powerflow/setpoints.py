"""The arrays that a batch may vary, and their checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats

Tables = tuple[Floats, ...]  # one (rows, columns) or (1, columns) array per name below

NAMES = (
    "gen_p_mw",
    "load_p_mw",
    "load_q_mvar",
    "sgen_p_mw",
    "sgen_q_mvar",
    "storage_p_mw",
    "storage_q_mvar",
    "ext_grid_vm_pu",
    "gen_vm_pu",
    "tap_pos",
    "trafo3w_tap_pos",
    "shunt_step",
)
# The element and the complex unit of each array of powers, which come first.
INJECTIONS = tuple((name.partition("_")[0], 1 if name.endswith("_mw") else 1j) for name in NAMES[:7])
ELEMENTS = (*(element for element, _ in INJECTIONS), "ext_grid", "gen", "trafo", "trafo3w", "shunt")
GEN_P, LOAD_P, SGEN_Q, STORAGE_P = map(NAMES.index, ("gen_p_mw", "load_p_mw", "sgen_q_mvar", "storage_p_mw"))
EXT_GRID_VM, GEN_VM, TAP_POS, TRAFO3W_TAP_POS, SHUNT_STEP = range(len(INJECTIONS), len(NAMES))
LOST = len(NAMES)  # only a batch with outages has this table: the numbers of lost elements, or -1

_FLOAT = np.dtype(np.float64)


def base_setpoints(grid: Grid) -> Tables:
    """The net's own values, one row each."""
    powers = [
        getattr(getattr(grid, element), "p_mw" if unit == 1 else "q_mvar") for element, unit in INJECTIONS
    ]
    voltages = np.split(grid.regulators.vm_pu, np.cumsum([len(grid.ext_grid.node), len(grid.gen.node)]))[:2]
    steps = [grid.trafo_taps.position, grid.trafo3w_taps.position, grid.shunt.step]
    return tuple(np.array(values, float, ndmin=2) for values in (*powers, *voltages, *steps))


def fixed_steps(grid: Grid) -> Iterator[tuple[int, int, float, str]]:
    """Each tap or shunt step that cannot vary: its array, its column, the net's value, and which and why."""
    for table, taps in ((TAP_POS, grid.trafo_taps), (TRAFO3W_TAP_POS, grid.trafo3w_taps)):
        for row, reason in taps.faults.items():
            yield table, row, taps.position[row], f"{ELEMENTS[table]} {taps.index[row]}, but {reason}"
    reason = "its step follows a characteristic table. Set step_dependency_table to False, or leave it fixed"
    for row in np.flatnonzero(grid.shunt.is_tabular).tolist():
        yield SHUNT_STEP, row, grid.shunt.step[row], f"shunt {grid.shunt.index[row]}, but {reason}"


def complete(given: tuple[Any, ...], base: Tables, rows: int = 1, sized_by: str = "") -> tuple[Tables, int]:
    """The batch's arrays, the net's own wherever none is given, and the number of rows."""
    tables = list(base)
    for place, values in enumerate(given):
        if values is None:
            continue
        if type(values) is not np.ndarray or values.dtype != _FLOAT:
            values = _as_floats(values, NAMES[place])
        shape, columns = values.shape, base[place].shape[1]
        if len(shape) not in (1, 2) or shape[-1] != columns:
            raise InputError(
                f"{NAMES[place]} has shape {shape}, but net.{ELEMENTS[place]} has {columns} rows. "
                f"Pass an array of shape (candidates, {columns}) or ({columns},)."
            )
        if len(shape) == 1:
            values = values[None]
        elif shape[0] != 1:
            if sized_by and shape[0] != rows:
                raise InputError(
                    f"{NAMES[place]} has {shape[0]} rows, but {sized_by} has {rows}. "
                    "Give each array one row per candidate."
                )
            rows, sized_by = shape[0], NAMES[place]
        tables[place] = values
    return tuple(tables), rows


def one_row(tables: Tables, row: int) -> list[Floats]:
    return [table[min(row, len(table) - 1)] for table in tables]


def some_rows(tables: Tables, rows: Any) -> Tables:
    return tuple(table if len(table) == 1 else table[rows] for table in tables)


def regulator_vm_pu(grid: Grid, values: list[Floats]) -> Floats:
    """One candidate's set-point for each of `grid.regulators`."""
    given = np.r_[values[EXT_GRID_VM], values[GEN_VM]]
    return np.r_[given, grid.regulators.vm_pu[len(given) :]]


def _as_floats(values: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, _FLOAT)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
