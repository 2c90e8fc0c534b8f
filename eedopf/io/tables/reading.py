"""Reads a table with a header from CSV or xlsx, and reports all of its faults together."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from eedopf.errors import warn
from eedopf.io.tables.delimited import delimiter_by_header
from eedopf.io.tables.files import open_sheet
from eedopf.io.tables.headings import Column, Match, Vocabulary, squash
from eedopf.io.tables.layout import Layout, cell_text, find_header, lay_out
from eedopf.io.tables.numbers import NumberReader, is_blank
from eedopf.io.tables.sheets import MAX_ROWS, Cell, Row, column_letters
from eedopf.io.tables.text import PathLike, shown
from eedopf.io.tables.writing import unguard
from eedopf.model.arrays import Bools, Floats

_NUMERIC = ("number", "whole")
_MAX_WHOLE = 2**53
_WITH_UNIT = re.compile(r"(.{0,40}\d)\s?([A-Za-z]{2,4}|%)")


@dataclass
class Table:
    """What was read, and what is wrong with it so far. A faulty or empty number is NaN."""

    source: str
    row_labels: list[str]
    faults: list[str]
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    headings: dict[str, str] = field(default_factory=dict)  # as written, by column name
    _faulty_cells: set[tuple[int, str]] = field(default_factory=set)

    def add_fault(self, row: int, name: str, message: str) -> None:
        """The first fault in a cell is the cause, and later ones are dropped."""
        if (row, name) not in self._faulty_cells:
            self._faulty_cells.add((row, name))
            self.faults.append(f"{self.row_labels[row]}, column '{name}': {message}")

    def add_faults(self, rows: Bools, name: str, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.add_fault(row, name, message)


def scan_table(
    path: PathLike,
    columns: Sequence[Column],
    *,
    sheet: str = "",
    ignore_others: bool = False,
    other: Callable[[str], Column | None] | None = None,
    whole: Callable[[str], Column | None] | None = None,
    max_rows: int = MAX_ROWS,
    too_many: str = "Merge or remove some.",
) -> Table:
    """Those of the columns that the file has, with the faults for the caller to add to and raise.

    `sheet` is the sheet to prefer in a workbook. A column that is not listed is a fault if it looks
    like a slip for one that is, and a warning otherwise; `ignore_others` drops the warning. With
    `whole` (see Vocabulary), every column is the caller's to judge, and an unknown one is kept as text.
    """
    vocabulary = Vocabulary(columns, other, whole)

    def likeness(head: list[Row]) -> int:
        return find_header(head, vocabulary)[0]

    opened = open_sheet(path, sheet, likeness, lambda sample: delimiter_by_header(sample, likeness))
    layout = lay_out(opened, vocabulary, max_rows, "periods" if whole else sheet or "rows", too_many)
    table = Table(opened.source, [f"row {row.number}" for row in layout.rows], list(layout.faults))
    matches = _match_headings(layout, vocabulary, table, ignore_others)
    cells = {index: [row.cells[index] for row in layout.rows] for index in matches}
    numeric = (cells[index] for index, match in matches.items() if match.column.kind in _NUMERIC)
    numbers = NumberReader(chain.from_iterable(numeric), opened.delimiter)
    values: dict[str, object] = {}
    for index, match in matches.items():
        column = match.column
        table.headings[column.name] = layout.headings[index]
        if column.required:
            table.add_faults(
                np.array([cell == "" for cell in cells[index]]), column.name, "it is empty. Fill it in."
            )
        if column.kind in _NUMERIC:
            values[column.name] = _numbers(cells[index], match, numbers, table)
        else:
            values[column.name] = pd.Series(_texts(cells[index], column), dtype=object)
    table.frame = pd.DataFrame(values, index=range(len(layout.rows)))
    table.faults += [
        f"column '{column.name}' is missing. Add it."
        for column in columns
        if column.required and column.name not in values
    ]
    return table


def _match_headings(layout: Layout, vocabulary: Vocabulary, table: Table, quiet: bool) -> dict[int, Match]:
    """The column that each position holds."""
    headings = layout.headings
    found = {index: match for index, heading in enumerate(headings) if (match := vocabulary.match(heading))}
    owners: dict[str, int] = {}
    for index, match in sorted(found.items(), key=lambda item: item[1].is_fallback):
        first = owners.setdefault(match.column.name, index)
        if match.fault:
            table.faults.append(f"column {shown(headings[index])}: {match.fault}")
        elif first != index and not match.is_fallback:
            table.faults.append(
                f"column '{match.column.name}' appears twice, as {shown(headings[first])} and "
                f"{shown(headings[index])}. Keep one."
            )
    present = [found[index].column for index in owners.values()]
    left_out = [
        shown(headings[i]) for i, match in found.items() if match.is_fallback and i not in owners.values()
    ]
    for index, heading in enumerate(headings):
        if not heading or index in found:
            continue
        if vocabulary.whole:
            found[index] = Match(Column(heading, kind="text"))
            owners.setdefault(heading, index)
            continue
        meant = vocabulary.misspelt(heading, present)
        if meant is None or (quiet and meant.name in owners):
            left_out.append(shown(heading))
            continue
        table.faults.append(
            f"unknown column {shown(heading)}. Did you mean '{meant.name}'? If not, remove it."
        )
        # Reading it as what was meant shows its cells' faults in the same report.
        found[index] = Match(meant)
        owners.setdefault(meant.name, index)
    for index in _unheaded(layout):
        name = f"{column_letters(index)} (no heading)"
        if vocabulary.whole and index < len(headings):  # pandas writes its index of times so
            found[index], owners[name] = Match(Column(name, kind="text")), index
        else:
            left_out.append(name)
    if left_out and not quiet:
        names = f"{', '.join(left_out[:12])}{' ...' * (len(left_out) > 12)}"
        hints = "".join(
            f" If {shown(heading)} is '{column.name}', rename it."
            for heading in headings
            if (column := vocabulary.hinted(heading)) and column.name not in owners
        )
        warn(f"{table.source}: left out column {names}. To use one, give it a standard heading.{hints}")
    return {index: found[index] for index in sorted(owners.values())}


def _unheaded(layout: Layout) -> list[int]:
    named = {index for index, heading in enumerate(layout.headings) if heading}
    return sorted({i for row in layout.rows for i, cell in enumerate(row.cells) if cell != ""} - named)


def _texts(cells: Iterable[Cell], column: Column) -> list[str]:
    texts = [unguard(cell_text(cell)) for cell in cells]
    # A program that holds areas as floats writes area 1 as 1.0.
    if column.kind == "label" and all(re.fullmatch(r"(\d+[.,]0+)?", text) for text in texts):
        return [text.rstrip("0")[:-1] for text in texts]
    return texts


def _numbers(cells: Iterable[Cell], match: Match, numbers: NumberReader, table: Table) -> Floats:
    column, values = match.column, []
    for row, cell in enumerate(cells):
        try:
            value = numbers.read(_without_column_unit(cell, match))
            if column.required and is_blank(cell):
                raise ValueError("it is empty. Fill it in.")
            if column.kind == "whole" and not math.isnan(value) and (value % 1 or abs(value) > _MAX_WHOLE):
                raise ValueError(f"{shown(cell)} is not a whole number. Write one, such as 12.")
        except ValueError as error:
            table.add_fault(row, column.name, str(error))
            value = math.nan
        values.append(value * match.factor)
    return np.array(values, dtype=float)


def _without_column_unit(cell: Cell, match: Match) -> Cell:
    """`80 MW` in a column of MW."""
    if match.column.units and isinstance(cell, str) and (parts := _WITH_UNIT.fullmatch(cell)):
        return parts[1] if match.column.units.get(squash(parts[2])) == match.factor else cell
    return cell
