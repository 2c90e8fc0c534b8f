"""Opens a table file by what it holds, whatever its name ends in."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from eedopf.errors import InputError
from eedopf.io.tables.delimited import delimiter_by_shape, split_text
from eedopf.io.tables.numbers import looks_numeric
from eedopf.io.tables.sheets import Likeness, Row, Sheet
from eedopf.io.tables.text import PathLike, decode, read_bytes
from eedopf.io.tables.workbook import read_workbook
from eedopf.size_limits import MAX_TABLE_FILE_BYTES

_WITH_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)


def _holds_numbers(head: list[Row]) -> int:
    return any(looks_numeric(row.filled[-1]) for row in head)


def open_sheet(
    path: PathLike,
    usual_name: str,
    likeness: Likeness = _holds_numbers,
    delimiter: Callable[[str], str] = delimiter_by_shape,
) -> Sheet:
    """The rows of a CSV or xlsx file. `book.xlsx#name` picks a sheet.

    `likeness` chooses among a workbook's sheets; `delimiter` finds the delimiter from the start of a text.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is read from a file, not from a {type(path).__name__}. Give its path.")
    file, sheet = os.fspath(path), None
    if not os.path.exists(file) and (named := _WITH_SHEET.fullmatch(file)):
        file, sheet = named.groups()
    data = read_bytes(Path(file), MAX_TABLE_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, file, sheet, usual_name, likeness)
    return split_text(decode(data, file, "Save it as CSV or as .xlsx."), file, delimiter)
