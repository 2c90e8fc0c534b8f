"""A file's rows of cells, whichever format held them."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from eedopf.size_limits import refuse_above

Cell = str | float  # a workbook's numbers arrive as numbers; an empty cell is ""

MAX_ROWS = 2**20  # a spreadsheet's own limit
MAX_COLUMNS = 2**14
MAX_CELLS = 5_000_000
HEAD_ROWS = 60  # the header is among these
TOO_LARGE = "Keep only the table in the file."
_ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Row(NamedTuple):
    number: int  # as a spreadsheet or an editor shows it
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class Sheet:
    source: str
    rows: Iterator[Row]  # lazy, so that a reader can stop at its own limit
    delimiter: str = ""  # none in a workbook


# How much the first rows look like the table that is wanted; 0 if not at all.
Likeness = Callable[[list[Row]], int]


def is_error_value(text: str) -> bool:
    """Whether it is what a spreadsheet shows for a failed formula, such as #DIV/0!."""
    return bool(_ERROR_VALUE.fullmatch(text))


def content_rows(rows: Iterable[Row], source: object) -> Iterator[Row]:
    """Without blank rows, comments and ruled lines, and within the size limits."""
    cells = 0
    for row in rows:
        refuse_above(source, row.number, MAX_ROWS, "rows", TOO_LARGE)
        refuse_above(source, len(row.cells), MAX_COLUMNS, "columns", TOO_LARGE)
        if (filled := row.filled) and not _is_comment(filled) and not _is_rule(filled):
            cells += len(row.cells)
            refuse_above(source, cells, MAX_CELLS, "cells", TOO_LARGE)
            yield row


def _is_comment(filled: list[Cell]) -> bool:
    """A lone cell that starts with #, or the fence round a table that was copied from a web page."""
    first = str(filled[0])
    return len(filled) == 1 and first.startswith(("#", "```")) and not is_error_value(first)


def _is_rule(filled: list[Cell]) -> bool:
    return len(filled) > 1 and all(isinstance(cell, str) and not cell.strip("-=:") for cell in filled)


def column_letters(index: int) -> str:
    """A spreadsheet's name for a column counted from 0: A, B, ..., AA."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
