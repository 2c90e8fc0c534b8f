"""Opens a table file by what it holds, whatever its name ends in."""

import os
import re
from pathlib import Path

from eedopf.errors import InputError
from eedopf.io.tables.delimited import split_text
from eedopf.io.tables.sheets import Likeness, Sheet
from eedopf.io.tables.text import PathLike, decode, read_bytes
from eedopf.io.tables.workbook import read_workbook
from eedopf.size_limits import MAX_TABLE_FILE_BYTES

_WITH_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)


def open_sheet(
    path: PathLike, usual_name: str = "", likeness: Likeness | None = None, delimiter: str | None = None
) -> Sheet:
    """The rows of a CSV or xlsx file. `book.xlsx#name` picks a sheet."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A table is read from a file, not from a {type(path).__name__}. Give its path.")
    file, sheet = os.fspath(path), None
    if not os.path.exists(file) and (named := _WITH_SHEET.fullmatch(file)):
        file, sheet = named.groups()
    data = read_bytes(Path(file), MAX_TABLE_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, file, sheet, usual_name, likeness)
    return split_text(decode(data, file, "Save it as CSV or as .xlsx."), file, likeness, delimiter)
