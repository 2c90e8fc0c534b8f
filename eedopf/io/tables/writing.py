"""The one CSV writer: full precision, and text that a spreadsheet never runs as a formula."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from eedopf.errors import InputError

# Text that already starts with the guard is guarded again, so that reading undoes writing exactly.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def guard(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Writes the columns, not the index. Missing values are empty cells."""
    return write_rows([frame.columns, *frame.itertuples(index=False, name=None)], path)


def write_rows(rows: Iterable[Iterable[object]], path: str | os.PathLike[str]) -> Path:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    # Excel needs the byte-order mark to see UTF-8; without it, plain ASCII suits every other reader.
    return write_text(text.getvalue(), Path(path), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def write_text(text: str, path: Path, encoding: str = "utf-8") -> Path:
    try:
        with replacing(path) as partial:
            partial.write_text(text, encoding, errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}). Close it in other programs, or choose a folder "
            "that exists, is writable and has room."
        ) from error
    return path


def make_folder(folder: str | os.PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder ({error.strerror}). Choose another.") from error
    return Path(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the path's place only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        if os.path.exists(partial):
            partial.unlink()


def _cell(value: object) -> str:
    if isinstance(value, str):
        return guard(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    return str(value) if isinstance(value, int | np.integer | np.bool_) else guard(str(value))
