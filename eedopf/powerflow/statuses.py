"""The status arguments of a batch, checked and turned into a short list of lost elements for each row."""

from typing import Any

import numpy as np

from eedopf.errors import InputError, raise_faults
from eedopf.grid.switchable import ELEMENTS, Switchable
from eedopf.model.arrays import Bools, Floats, Ints

NAMES = tuple(f"{element}_in_service" for element in ELEMENTS)


def lost_elements(given: tuple[Any, ...], switchable: Switchable) -> tuple[Floats, str]:
    """Each row's element numbers, filled up with -1, and the argument that sets the number of rows."""
    rows, sized_by = 1, ""
    in_all_rows, found = [], []
    for element, name, values in zip(ELEMENTS, NAMES, given, strict=True):
        if values is None:
            continue
        span = switchable.spans[element]
        in_net = switchable.in_service[span]
        table = _as_table(values, name, element, len(in_net))
        row, column = np.divmod(np.flatnonzero(table != in_net), max(len(in_net), 1))
        if not in_net[column].all():
            _refuse_switching_on(name, element, switchable.index[span][column[~in_net[column]]])
        if len(table) == 1:
            in_all_rows.append(column + span.start)
            continue
        if sized_by and len(table) != rows:
            raise InputError(
                f"{name} has {len(table)} rows, but {sized_by} has {rows}. "
                "Give each array one row per candidate."
            )
        rows, sized_by = len(table), name
        if len(row):
            found.append((row, column + span.start))
    lost = _by_row(found, rows)
    if in_all_rows:
        lost = np.hstack([lost, np.tile(np.concatenate(in_all_rows), (rows, 1))])
    return lost, sized_by


def _by_row(found: list[tuple[Ints, Ints]], rows: int) -> Floats:
    counts, places = np.zeros(rows, np.int64), []
    for row, _ in found:
        places.append(counts[row] + np.arange(len(row)) - np.searchsorted(row, row))
        counts += np.bincount(row, minlength=rows)
    lost = np.full((rows, counts.max(initial=0)), -1.0)
    for (row, number), place in zip(found, places, strict=True):
        lost[row, place] = number
    return lost


def _as_table(values: Any, name: str, element: str, columns: int) -> Bools:
    try:
        table = np.asarray(values)
        if table.dtype != bool:
            is_on = table == 1
            if not (is_on | (table == 0)).all():
                raise ValueError("it holds other values")
            table = is_on
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of True and False, or 1 and 0: {error}"
        ) from error
    if table.ndim not in (1, 2) or table.shape[-1] != columns:
        raise InputError(
            f"{name} has shape {table.shape}, but net.{element} has {columns} rows. "
            f"Pass an array of shape (candidates, {columns}) or ({columns},)."
        )
    return table if table.ndim == 2 else table[None]


def _refuse_switching_on(name: str, element: str, labels: Ints) -> None:
    faults = [
        f"{name} switches on {element} {label}, which is out of service in the net. Start from "
        f"net.{element}.in_service, or build the PowerFlow from a net that has it in service."
        for label in np.unique(labels)
    ]
    raise_faults("The batch", faults)
