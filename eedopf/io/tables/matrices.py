"""Reads a matrix or a vector of numbers, with or without a title and labels."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from statistics import median_low

import numpy as np

from eedopf.errors import InputError, raise_faults
from eedopf.io.tables.files import open_sheet
from eedopf.io.tables.layout import cell_text
from eedopf.io.tables.numbers import NumberReader, is_blank, looks_numeric, states_scale
from eedopf.io.tables.sheets import Cell, Row, Sheet, column_letters, is_error_value
from eedopf.io.tables.text import PathLike, shown
from eedopf.io.tables.writing import unguard
from eedopf.model.arrays import Floats

_MAX_FAULTS = 1000
_ROWS_SAMPLED = 9
_NOT_FINITE = ("nan", "inf", "-inf", "infinity", "-infinity")


def read_matrix(path: PathLike, names: Sequence[str] = ()) -> Floats:
    """Rows or columns that are labelled with exactly the given names are put in their order."""
    return _matrix(open_sheet(path, "b"), names)


def read_vector(path: PathLike, names: Sequence[str] = ()) -> Floats:
    """One row, or one column."""
    opened = open_sheet(path, "b0")
    values = _matrix(opened, names)
    # One column with decimal commas splits into two of whole numbers.
    if min(values.shape) == 2 == values.shape[1] and opened.delimiter == "," and not (values % 1).any():
        values = _matrix(open_sheet(path, "b0", delimiter=lambda _: ";"), names)
    if min(values.shape) > 1:
        raise InputError(
            f"{opened.source}: it is {len(values)} x {values.shape[1]}. Give one row or one column."
        )
    return values.ravel()


def _matrix(sheet: Sheet, names: Sequence[str]) -> Floats:
    rows = [row for row in map(_trimmed, sheet.rows) if row.cells]
    above, rows = _split_off_titles(rows, sheet.source)
    start = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
    if _is_numbered_header(rows, start):
        above.append(rows.pop(0))
    row_labels: list[Cell] = []
    if _has_row_labels(rows, start, above):
        row_labels, start = [row.cells[start] for row in rows], start + 1
    values = _values(rows, start, sheet)
    column_labels = above[-1].filled[-values.shape[1] :] if above else []
    return _in_order(values, row_labels, column_labels, names)


def _trimmed(row: Row) -> Row:
    """Without empty cells at the end, or the brackets and semicolons of a matrix pasted from a program."""
    cells = [cell.strip("[]; ") if isinstance(cell, str) else cell for cell in row.cells]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(row.number, cells)


def _split_off_titles(rows: list[Row], source: str) -> tuple[list[Row], list[Row]]:
    def count(row: Row) -> int:
        return sum(map(looks_numeric, row.filled))

    usual = median_low([count(row) for row in rows[-_ROWS_SAMPLED:]][-max(len(rows) // 2, 1) :] or [0])

    def is_data(row: Row) -> bool:
        return _stands_for_number(row.filled[0]) or 2 * count(row) > usual

    first = next((position for position, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        raise InputError(f"{source} has no numbers. Give one row of numbers a line.")
    end = len(rows)
    while (
        len(rows[end - 1].filled) == 1 and " " in str(rows[end - 1].filled[0]) and not is_data(rows[end - 1])
    ):
        end -= 1  # a footnote
    for row in (*rows[:first], *rows[end:]):
        if states_scale(text := " ".join(map(cell_text, row.filled))):
            raise InputError(
                f"{source}: row {row.number}: {shown(text)} states a factor. Multiply it into the numbers, "
                "and remove it."
            )
    return rows[:first], rows[first:end]


def _stands_for_number(cell: Cell) -> bool:
    """A number, or what a failed one leaves behind, as against a title or a label."""
    text = str(cell)
    return looks_numeric(cell) or is_blank(cell) or is_error_value(text) or text.lower() in _NOT_FINITE


def _counts_up(cells: Sequence[Cell]) -> bool:
    texts = [cell_text(cell) for cell in cells]
    return any(texts == [str(start + i) for i in range(len(texts))] for start in (0, 1))


def _is_numbered_header(rows: list[Row], start: int) -> bool:
    """Unit numbers over the columns: the corner is not a number, or the rest is square without them."""
    if len(rows) < 2:
        return False
    corner, *rest = cells = rows[0].cells[start:]
    if rest and not looks_numeric(corner) and _counts_up(rest):
        return True
    return _counts_up(cells) and (len(rows) == len(cells) + 1 > 2 or (len(rows) == 2 and len(cells) > 2))


def _has_row_labels(rows: list[Row], start: int, above: list[Row]) -> bool:
    firsts = [row.cells[start] for row in rows]
    width = max(len(row.cells) for row in rows) - start
    if width < 2:
        return False
    if not any(map(_stands_for_number, firsts)):
        return True
    return _counts_up(firsts) and (
        width == len(rows) + 1 > 2 or (width == 2 and bool(above) and len(rows) > 2)
    )


def _values(rows: list[Row], start: int, sheet: Sheet) -> Floats:
    widths = [len(row.cells) - start for row in rows]
    if len(rows) > 2 and {len(a.filled) - len(b.filled) for a, b in pairwise(rows)} in ({1}, {-1}):
        raise InputError(f"{sheet.source}: it holds only a triangle. Fill in the whole matrix.")
    width = len(rows) if len(rows) in widths else median_low(widths)
    numbers = NumberReader(chain.from_iterable(row.cells[start:] for row in rows), sheet.delimiter)
    faults: list[str] = []
    values = []
    for row, count in zip(rows, widths, strict=True):
        if count != width:
            faults.append(
                f"row {row.number}: it has {count} numbers, and others have {width}. Make them agree."
            )
        elif len(faults) < _MAX_FAULTS:
            values.append(_row_values(row, start, numbers, faults))
    raise_faults(sheet.source, faults)
    return np.array(values)


def _row_values(row: Row, start: int, numbers: NumberReader, faults: list[str]) -> Floats:
    values = []
    for index, cell in enumerate(row.cells[start:], start):
        try:
            values.append(numbers.read(cell))
            if not math.isfinite(values[-1]):
                raise ValueError("it is empty or not finite. Write the number, or 0.")
        except ValueError as error:
            faults.append(f"row {row.number}, column {column_letters(index)}: {error}")
    return np.array(values)


def _in_order(
    values: Floats, row_labels: list[Cell], column_labels: list[Cell], names: Sequence[str]
) -> Floats:
    down, across = (
        [unguard(cell_text(cell)).lower() for cell in cells] for cells in (row_labels, column_labels)
    )
    order = [name.lower() for name in names]
    if values.shape[0] == values.shape[1]:
        # Labels on one side of a square matrix hold for both.
        down, across = down or across, across if sorted(across) == sorted(down or across) else down
        order = order if sorted(order) == sorted(down) else down
    for axis, labels in enumerate((down, across)):
        position = {label: index for index, label in enumerate(labels)}
        if len(position) == len(order) == values.shape[axis] and position.keys() == set(order):
            values = values.take([position[name] for name in order], axis)
    return values
