"""Reads a sheet of an xlsx workbook, after checking that the archive is safe to open."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any
from xml.parsers import expat

from eedopf.errors import InputError, suggest
from eedopf.io.tables.sheets import (
    HEAD_ROWS,
    MAX_CELLS,
    TOO_LARGE,
    Cell,
    Likeness,
    Row,
    Sheet,
    content_rows,
)
from eedopf.io.tables.text import shown
from eedopf.size_limits import MAX_NESTING, MAX_TABLE_FILE_BYTES, refuse_above

_MAX_PARTS = 2000
_MAX_TAGS = 4_000_000
# openpyxl streams rows and strings, and holds all else in memory.
_STREAMED_TAGS = ("row", "si")
_MAX_TAGS_IN_MEMORY = 200_000
_AS_CSV = "Save the table as CSV."
_FORMULA_TAG = re.compile(rb"<(\w{1,9}:)?f[ >]")


def read_workbook(data: bytes, source: str, sheet: str | None, usual_name: str, likeness: Likeness) -> Sheet:
    """The named sheet; or else the one with the usual name, or the only one that could be meant."""
    with _opening(source):
        archive, has_formulas = _checked_archive(data, source)
        values = load_workbook(archive, data_only=True)
        formulas = load_workbook(archive, data_only=False) if has_formulas else None
        names = [page.title for page in values.worksheets]
        visible = [name for name in names if values[name].sheet_state == "visible"]

    def rows(name: str) -> Iterator[Row]:
        return content_rows(_rows(values, formulas, name, source), source)

    title = (sheet or usual_name).strip().lower()
    chosen = [name for name in names if name.strip().lower() == title][:1]
    if sheet and not chosen:
        raise InputError(f"{source} has no sheet {shown(sheet)}. {suggest(sheet, names)}")
    chosen = chosen or _likely({name: list(islice(rows(name), HEAD_ROWS)) for name in visible}, likeness)
    if len(chosen) > 1:
        raise InputError(
            f"{source}: the table could be on sheet {' or '.join(map(shown, chosen[:8]))}. Name one after "
            f"the file, as in {shown(f'{source}#{chosen[0]}', 300)}."
        )
    if not chosen:
        raise InputError(f"{source} is empty. Put the table on a visible sheet.")
    return Sheet(source if len(names) == 1 else f"{source}, sheet {shown(chosen[0])}", rows(chosen[0]))


def _likely(heads: dict[str, list[Row]], likeness: Likeness) -> list[str]:
    scores = {name: likeness(head) for name, head in heads.items() if head}
    best = max(scores.values(), default=0)
    return [name for name, score in scores.items() if 2 * score > best or not best]


@contextmanager
def _opening(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl and zipfile raise most kinds of error on a damaged file
        raise InputError(
            f"{source} is not an xlsx workbook, or is damaged ({shown(error, 80)}). Save it again as .xlsx "
            "or as CSV."
        ) from None


def load_workbook(archive: bytes, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        return openpyxl.load_workbook(
            io.BytesIO(archive), read_only=True, data_only=data_only, keep_links=False
        )


def read_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("unusual compression")
    with archive.open(part) as file:
        return file.read(part.file_size)  # no more than it declares


def _checked_archive(data: bytes, source: str) -> tuple[bytes, bool]:
    """The XML parts repacked without compression, so that a false size in the archive cannot matter."""
    refuse_above(source, data.count(b"PK\x01\x02"), _MAX_PARTS, "parts", TOO_LARGE)
    packed, tags, has_formulas = io.BytesIO(), 0, False
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(packed, "w") as repacked:
        parts = {
            part.filename: part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))
        }
        size = sum(part.file_size for part in parts.values())
        refuse_above(source, size, MAX_TABLE_FILE_BYTES, "bytes when unpacked", TOO_LARGE)
        for name, part in parts.items():
            xml = read_part(archive, part)
            tags += xml.count(b"<")
            refuse_above(source, tags, _MAX_TAGS, "XML tags", _AS_CSV)
            _XmlCheck(source).run(xml)
            has_formulas = has_formulas or bool(_FORMULA_TAG.search(xml))
            repacked.writestr(name, xml)
    return packed.getvalue(), has_formulas


class _XmlCheck:
    """Refuses entity declarations, deep nesting, and more elements than can be held at once."""

    def __init__(self, source: str) -> None:
        self.source, self.depth, self.in_memory = source, 0, 0

    def run(self, xml: bytes) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.StartDoctypeDeclHandler = self.doctype
        parser.Parse(xml, True)

    def start(self, tag: str, _attributes: object) -> None:
        self.depth += 1
        self.in_memory = 0 if tag.rpartition(":")[2] in _STREAMED_TAGS else self.in_memory + 1
        if self.depth > MAX_NESTING or self.in_memory > _MAX_TAGS_IN_MEMORY:
            refuse_above(self.source, self.depth, MAX_NESTING, "levels of nesting", _AS_CSV)
            refuse_above(self.source, self.in_memory, _MAX_TAGS_IN_MEMORY, "XML elements", _AS_CSV)

    def end(self, _tag: str) -> None:
        self.depth -= 1

    def doctype(self, *_declaration: object) -> None:
        raise ValueError("it declares a document type")


def _rows(values: Any, formulas: Any, name: str, source: str) -> Iterator[Row]:
    with _opening(source):
        pages = [book[name] for book in (values, formulas) if book is not None]
        for page in pages:
            page.reset_dimensions()  # some programs state a wrong size
        seen = 0
        for number, views in enumerate(zip(*(page.iter_rows() for page in pages), strict=True), 1):
            seen += len(views[0])
            refuse_above(source, seen, MAX_CELLS, "cells", TOO_LARGE)
            yield Row(number, [_cell(*pair) for pair in zip(views[0], views[-1], strict=True)])


def _cell(saved: Any, typed: Any) -> Cell:
    value = saved.value
    if value is None:
        # A formula that no spreadsheet has computed yet must not pass for an empty cell.
        uncomputed = typed.data_type == "f" and saved.data_type == "n"
        return str(getattr(typed.value, "text", typed.value)) if uncomputed else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()
