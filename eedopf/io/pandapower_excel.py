"""pandapower's Excel format, read as data only."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from itertools import count, takewhile
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from eedopf.errors import InputError, warn
from eedopf.io.blank_net import blank_tables
from eedopf.io.pandapower_files import parse_json, plain_value
from eedopf.io.pandapower_tables import (
    COST_TABLES,
    GEODATA_TABLES,
    TableFault,
    net_from_entries,
    read_entry,
    typed_table,
)
from eedopf.io.tables.workbook import load_workbook, read_part
from eedopf.size_limits import MAX_BUSES, MAX_NETWORK_FILE_BYTES, refuse_above

Sheet = list[tuple[Any, ...]]

_MAX_CELLS = 50 * MAX_BUSES
_MAX_TITLE_ROWS = 20
_JSON_COLUMNS = {"object", "recycle", "geo", "points", "q_min_characteristic", "q_max_characteristic"}
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_sheets(data: bytes, source: str) -> dict[str, Sheet]:
    """The rows of each sheet that are not blank."""
    try:
        _check_archive(data, source)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # the sheets are parsed only now
            return _rows_by_sheet(load_workbook(data, data_only=True).worksheets, source)
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each fail in their own ways
        raise InputError(f"{source} is not a readable workbook ({error!r:.100}). Save it as .xlsx.") from None


def _check_archive(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        refuse_above(source, size, MAX_NETWORK_FILE_BYTES, "bytes unpacked", "Save the network as JSON.")
        for part in archive.infolist():
            content = read_part(archive, part)
            if b"<!ENTITY" in content:
                raise zipfile.BadZipFile("it defines XML entities")
            if part.filename.startswith("xl/worksheets/") and _FORMULA_WITHOUT_VALUE.search(content):
                raise InputError(
                    f"{source} has a formula without a stored value, and formulas are never run. "
                    "Save it from a spreadsheet program, or type the value."
                )


def _rows_by_sheet(worksheets: Iterable[Any], source: str) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    cells = 0
    for worksheet in worksheets:
        worksheet.reset_dimensions()
        rows = sheets[worksheet.title.strip()] = []
        width = 1
        for row in worksheet.iter_rows(values_only=True):
            width = max(width, len(row))
            cells += width if row else 1
            refuse_above(source, cells, _MAX_CELLS, "cells", "Save the network as JSON.")
            if row.count(None) < len(row):
                rows.append(tuple(row))
    return sheets


def net_from_sheets(sheets: dict[str, Sheet], source: str) -> pandapowerNet:
    """The net in a workbook written by `pandapower.to_excel`."""
    if not sheets.get("bus") or not sheets.get("parameters"):
        raise InputError(
            f"{source} needs the sheets 'bus' and 'parameters', as pandapower.to_excel writes them, "
            "or else the two sheets 'buses' and 'lines'."
        )
    dtypes = _stated_dtypes(sheets.get("dtypes", []))
    entries: dict[str, Any] = {}
    std_types = {}
    for name, rows in sheets.items():
        place = f"{source}, sheet {name}"
        if name == "dtypes" or not rows:
            continue
        if name.lower() != name and name.lower() in blank_tables():
            raise InputError(f"{place} would not be read. Rename it '{name.lower()}'.")
        if name not in (
            *blank_tables(),
            *dtypes,
            *COST_TABLES,
            "parameters",
            "user_pf_options",
        ) and not name.endswith(("_std_types", "_table")):
            continue  # the user's own notes
        table = read_entry(name, _table, rows, dtypes.get(name, {}), name, place)
        if name == "parameters":
            entries |= _first_row(table)
        elif name == "user_pf_options":
            entries[name] = _first_row(table)
        elif name.endswith("_std_types"):
            types = {label: row.dropna().to_dict() for label, row in table.iterrows()}
            std_types[name.removesuffix("_std_types")] = types
        elif name in GEODATA_TABLES and isinstance(table, pd.DataFrame):
            entries[name] = _with_routes(table)
        else:
            entries[name] = table
    return net_from_entries(entries | {"std_types": std_types}, source)


def _with_routes(geodata: pd.DataFrame) -> pd.DataFrame:
    """pandapower 2 spread each row's `coords` over the columns x0, y0, x1, y1, ..."""
    pairs = takewhile(set(geodata.columns).issuperset, ([f"x{k}", f"y{k}"] for k in count()))
    points = [geodata[pair].to_numpy().tolist() for pair in pairs]
    if not points:
        return geodata if "coords" in geodata else geodata.assign(coords=None)
    routes = [[point for point in row if pd.notna(point).all()] or None for row in zip(*points, strict=True)]
    return geodata.filter(["x", "y"]).assign(coords=pd.Series(routes, geodata.index, dtype=object))


def _stated_dtypes(rows: Sheet) -> dict[str, dict[str, str]]:
    dtypes: dict[str, dict[str, str]] = {}
    for row in rows[1:]:
        if len(row) >= 4:
            dtypes.setdefault(row[1], {})[row[2]] = str(row[3])
    return dtypes


def _first_row(table: pd.DataFrame) -> dict[str, Any]:
    if list(table.columns) == ["parameter"]:  # older files list them downwards
        table = table.T
    rows = table.head(1).to_dict("records")
    return {str(name): value for row in rows for name, value in row.items() if not pd.isna(value)}


def _table(rows: Sheet, stated: dict[str, str], name: str, place: str) -> pd.DataFrame:
    known = blank_tables()[name].dtypes.astype(str).to_dict() if name in blank_tables() else {}
    dtypes = known | stated
    header, *body = _from_header(rows, {_spelling(column): column for column in dtypes})
    first = next((k for k in range(len(header)) if any(row[k] is not None for row in body)), 0)
    if body and header[first] in dtypes:
        raise TableFault(f"{place}: the first column must be the index. Insert it before '{header[first]}'.")
    named = [k for k in range(first + 1, len(header)) if header[k] is not None]
    values = [[_unpacked(row[k], header[k], place) for k in named] for row in body]
    return typed_table(
        place, [header[k] for k in named], [_label(row[first]) for row in body], values, dtypes
    )


def _spelling(heading: Any) -> str:
    return "_".join(str(heading).lower().split())


def _from_header(rows: Sheet, columns: dict[str, Any]) -> list[list[Any]]:
    """The header, in pandapower's spelling, and the rows below it. Titles above it are dropped."""
    matches = [sum(_spelling(cell) in columns for cell in row) for row in rows[:_MAX_TITLE_ROWS]]
    rows = rows[matches.index(max(matches)) :]
    width = max(map(len, rows))
    header, *body = [[_cell(cell) for cell in row] + [None] * (width - len(row)) for row in rows]
    return [[columns.get(_spelling(heading), heading) for heading in header], *body]


def _label(cell: Any) -> Any:
    whole = re.fullmatch(r"(\d{1,18})(\.0*)?", str(cell).strip())
    return int(whole[1]) if whole else cell


def _cell(cell: Any) -> Any:
    return None if isinstance(cell, str) and not cell.strip() else cell


def _unpacked(cell: Any, column: Any, place: str) -> Any:
    if column not in _JSON_COLUMNS or not isinstance(cell, str):
        return cell
    if column == "points":  # written as Python prints a list
        cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).replace("(", "[").replace(")", "]")
    place = f"{place}, column {column}"
    try:
        parsed = parse_json(cell, place)
    except InputError as error:
        if column != "geo":
            raise TableFault(str(error)) from None
        warn(f"{place}: coordinates that cannot be read are left out.")
        return None
    value = plain_value(parsed, place)
    if column == "geo" and not isinstance(value, str):
        return cell if isinstance(value, dict) else None
    return value
