"""Reads a dispatch from text, Python values, a table or a saved result, keeping the digits as written."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.check.statement import QUANTITIES, Entry, Statement
from eedopf.errors import InputError, raise_faults, suggest
from eedopf.io.results import is_result, load_result
from eedopf.io.tables.files import open_sheet
from eedopf.io.tables.headings import MVAR, MW, PER_UNIT, Column
from eedopf.io.tables.numbers import NumberReader, is_blank, looks_numeric, tidy
from eedopf.io.tables.reading import scan_table
from eedopf.io.tables.sheets import Cell
from eedopf.io.tables.text import PathLike, shown
from eedopf.pipeline.result import Result
from eedopf.size_limits import MAX_UNITS

_SHEET = "dispatch"
SLACK_MARKS = ("slack", "?", "x")
_LARGEST = 1e12
_MAX_DECIMALS = 30
_QUANTITY_OF_KIND = {kind: name for name, (kinds, *_) in QUANTITIES.items() for kind in (name, *kinds)}
_FILE_NAME = re.compile(r"[^=,]*([/\\]|\.[A-Za-z]{3,4}(#|$))[^=]*")
# All are read as text, since a float has lost its trailing zeros.
COLUMNS = (
    Column("name", "unit generator gen control", "text"),
    Column("p_mw", "p pg pgen output power dispatch generation mw", "text", MW),
    Column("q_mvar", "q qg", "text", MVAR),
    Column("vm_pu", "v vg vm voltage setpoint", "text", PER_UNIT),
    Column("tap", "taps tapratio tappos ratio", "text"),
    Column("shunt", "shunts shuntmvar shuntstep qc", "text"),
    Column("tie_mw", "tie ties sent", "text", MW),
    Column("kind", "", "text"),
    Column("value", "", "text"),
)


def read_statement(dispatch: Any, controls: Mapping[str, Any] | None = None) -> Statement:
    """`controls` holds further values by quantity, each of which replaces the dispatch's own."""
    return with_controls(_statement(dispatch), controls)


def with_controls(statement: Statement, controls: Mapping[str, Any] | None) -> Statement:
    given = {
        quantity: _entries(values, QUANTITIES[quantity][1])
        for quantity, values in (controls or {}).items()
        if values is not None
    }
    return replace(statement, entries=statement.entries | given, exact=statement.exact and not given)


def is_path(dispatch: Any) -> bool:
    if isinstance(dispatch, str):
        return os.path.exists(dispatch) or bool(_FILE_NAME.fullmatch(dispatch))
    return isinstance(dispatch, os.PathLike)


def _statement(dispatch: Any) -> Statement:
    if isinstance(dispatch, Result):
        return _from_result(dispatch, "the result")
    if isinstance(dispatch, pd.DataFrame):
        return frame_statement(dispatch, "the dispatch")
    if is_path(dispatch):
        return (
            _from_result(load_result(dispatch), str(dispatch))
            if is_result(dispatch)
            else _from_file(dispatch)
        )
    return Statement({"p_mw": _entries(dispatch, "the dispatch")})


def read_number(value: Any, source: str) -> Decimal:
    """One number, with its digits as written."""
    try:
        number = _decimal(value, NumberReader(()))
    except ValueError:
        number = None
    if number is None:
        raise InputError(f"{source} is {shown(value)}. Give one number with no unit, such as 799.03.")
    return number


def _entries(values: Any, source: str, numbers: NumberReader | None = None) -> list[Entry]:
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(values, str):
        pairs = [item.rpartition("=")[::2] for item in _split(values)]
    elif isinstance(values, Mapping) or (
        isinstance(values, pd.Series) and values.index.dtype.kind not in "iu"
    ):
        pairs = values.items()
    elif isinstance(values, Iterable):
        pairs = [("", value) for value in values]
    else:
        pairs = [("", values)]
    entries, faults = [], []
    for position, (name, value) in enumerate(pairs, 1):
        try:
            entries.append(Entry(_decimal(value, numbers or NumberReader(())), str(name).strip()))
        except ValueError as error:
            faults.append(f"{shown(name) if name != '' else f'value {position}'}: {error}")
    raise_faults(source, faults)
    return entries


def _split(text: str) -> list[str]:
    """Semicolons leave the comma free as a decimal mark; a row pasted from a paper has only spaces."""
    text = text.strip().removeprefix("[").removesuffix("]")
    separator = next((mark for mark in ";," if mark in text), None)
    if separator is None:
        return re.findall(r"\s*[^=]+=\s*[^\s=]*|[^=]+$|=", text) if "=" in text else text.split()
    items = text.removesuffix(separator).split(separator)
    if separator == ";":
        return [item.replace(",", ".") for item in items]
    if any(re.search(r"\d\s+\d", item.rpartition("=")[2]) for item in items):
        raise InputError(
            f"{shown(text)} has both commas and spaces between digits. Separate the values by commas, or by "
            "semicolons if the comma is your decimal mark."
        )
    return items


def _decimal(value: Any, numbers: NumberReader) -> Decimal | None:
    if isinstance(value, str | Decimal):
        text = tidy(str(value))
        if is_blank(text) or text.lower() in SLACK_MARKS:
            return None
        number = numbers.read(text)
    elif value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return None
    elif isinstance(value, Real) and not isinstance(value, bool):
        # A narrow float's own shortest digits, not those of the double that it becomes.
        number, text = float(str(value)) if isinstance(value, np.floating) else float(value), ""
    else:
        raise ValueError(f"{shown(value)} is not a number. Give one flat list of numbers.")
    if not abs(number) < _LARGEST:
        raise ValueError(f"{shown(value)} is too large to be meant. Correct it.")
    try:
        written = Decimal(text.replace(",", "."))
        if float(written) == number and -int(written.as_tuple().exponent) <= _MAX_DECIMALS:
            return written
    except InvalidOperation:
        pass
    return Decimal(repr(round(number, _MAX_DECIMALS))).normalize()


def _from_result(result: Result, source: str) -> Statement:
    if result.study.profile is not None:
        raise InputError(
            f"{source} is a schedule of {len(result.periods)} periods, and the study has no profile. Check "
            "it against a study with one, such as the result's study/ folder."
        )
    statement = solved_statement(result.units, result.controls, source)
    return replace(statement, outages=result.outages.to_dict("records"))


def solved_statement(units: pd.DataFrame, controls: pd.DataFrame, source: str) -> Statement:
    rows = [("p_mw", row["name"], row["p_mw"]) for row in units.to_dict("records")]
    rows += [
        (row["kind"], row["name"], row["value"])
        for row in controls.to_dict("records")
        if row["kind"] != "p_mw"
    ]
    frame = pd.DataFrame(rows, columns=["kind", "name", "value"])
    return replace(frame_statement(frame, source), exact=True)


def _from_file(path: PathLike) -> Statement:
    sheet = open_sheet(path, _SHEET)
    rows = [row.filled for row in islice(sheet.rows, MAX_UNITS + 1)]
    cells = [cell for row in rows for cell in row]
    if rows and all(looks_numeric(cell) or str(cell).lower() in SLACK_MARKS for cell in cells):
        if len(rows) > 1 and len(cells) > len(rows):
            raise InputError(
                f"{sheet.source} has several columns and no header. Add one, such as: name,p_mw."
            )
        entries = _entries(cells, sheet.source, NumberReader(cells, sheet.delimiter))
        return Statement({"p_mw": entries}, sheet.source)
    if pairs := _named_values(rows):
        numbers = NumberReader([value for _, value in pairs], sheet.delimiter)
        return frame_statement(
            pd.DataFrame(pairs, columns=["name", "p_mw"], dtype=object), sheet.source, numbers
        )
    table = scan_table(path, COLUMNS, sheet=_SHEET, ignore_others=True)
    raise_faults(table.source, table.faults)
    frame = table.frame.set_axis(table.row_labels)
    values = frame.drop(columns=["name", "kind"], errors="ignore").to_numpy().ravel()
    # A workbook's numbers come back as text with a decimal point.
    return frame_statement(frame, table.source, NumberReader(values, sheet.delimiter or ","))


def _named_values(rows: list[list[Cell]]) -> list[tuple[Cell, Cell]]:
    """A table with no headings of ours: the units' names beside their outputs, or above them."""
    if all(len(row) == 2 and not looks_numeric(row[0]) and looks_numeric(row[1]) for row in rows):
        return [(name, value) for name, value in rows]
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) > 1 and all(map(looks_numeric, rows[1])):
        headings = {column.name for column in COLUMNS} & {str(cell).lower() for cell in rows[0]}
        return [] if headings else list(zip(*rows, strict=True))
    return []


def frame_statement(frame: pd.DataFrame, source: str, numbers: NumberReader | None = None) -> Statement:
    """A column for each quantity, or `kind` and `value`; both may stand in one table."""
    if not {"p_mw", "value"} & set(frame.columns):
        raise InputError(
            f"{source} has no column 'p_mw'. Give the columns name and p_mw, or kind, name, value."
        )
    entries, faults, numbers = defaultdict(list), [], numbers or NumberReader(())
    for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
        place = label if str(label).startswith(("row ", "column ")) else f"row {label}"
        name = row.get(
            "name", label if "name" not in frame and place != label and isinstance(label, str) else ""
        )
        cells = [(quantity, row[quantity]) for quantity in QUANTITIES if quantity in row]
        if "value" in row and (row.get("kind") or not cells):
            cells.append((str(row.get("kind", "p_mw")).lower(), row["value"]))
        for kind, cell in cells:
            try:
                if kind not in _QUANTITY_OF_KIND:
                    raise ValueError(f"there is no kind {shown(kind)}. {suggest(kind, _QUANTITY_OF_KIND)}")
                entries[_QUANTITY_OF_KIND[kind]].append(Entry(_decimal(cell, numbers), str(name)))
            except ValueError as error:
                faults.append(f"{place}: {error}")
    raise_faults(source, faults)
    return Statement({quantity: _filled(found, quantity) for quantity, found in entries.items()}, source)


def _filled(entries: list[Entry], quantity: str) -> list[Entry]:
    """Without names, a blank among the units holds its place; a column of controls just ends."""
    if any(entry.name for entry in entries):
        return [entry for entry in entries if entry.value is not None]
    last = max((position for position, entry in enumerate(entries, 1) if entry.value is not None), default=0)
    return entries[:last]
