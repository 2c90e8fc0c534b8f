"""Splits text into cells at commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from eedopf.errors import InputError
from eedopf.io.tables.sheets import (
    HEAD_ROWS,
    MAX_CELLS,
    MAX_ROWS,
    TOO_LARGE,
    Likeness,
    Row,
    Sheet,
    content_rows,
)
from eedopf.size_limits import refuse_above

# A comma may be a decimal mark and a space may be padding, so the others are tried first.
_DELIMITERS = "\t;|, "
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?[;,\t]*(?=[\r\n])', re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r"\d[ \t]+[-+\u2212\u2013]?[.\d]")
_SAMPLE_CHARACTERS = 2**18
_MAX_LINE_LENGTH = 2**20


def split_text(text: str, source: str, find_delimiter: Callable[[str], str]) -> Sheet:
    refuse_above(source, max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows", TOO_LARGE)
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = find_delimiter(text[:_SAMPLE_CHARACTERS])
    if delimiter != " ":
        refuse_above(source, text.count(delimiter), 4 * MAX_CELLS, "cells", TOO_LARGE)
    return Sheet(source, content_rows(_rows(text, delimiter, source), source), delimiter)


def delimiter_by_header(sample: str, likeness: Likeness) -> str:
    """The delimiter under which the most headings are recognized."""
    scores = {delimiter: likeness(_head(sample, delimiter)) for delimiter in _DELIMITERS[:-1]}
    # Spaces also cut a title into words that may look like headings, so they are the last resort.
    if max(scores.values()) < 2 <= likeness(spaced := _head(sample, " ")) and (
        not max(scores.values()) or any(len(row.filled) > 1 for row in spaced[1:])
    ):
        return " "
    return max(scores, key=scores.__getitem__) if max(scores.values()) else delimiter_by_shape(sample)


def delimiter_by_shape(sample: str) -> str:
    """The delimiter that splits most rows of numbers."""
    for delimiter in "\t;|":
        if _most([len(row.filled) > 1 for row in _with_digits(_head(sample, delimiter))]):
            return delimiter
    rows = _with_digits(_head(sample, ","))
    spaced = [any(_SPACED_NUMBERS.search(str(cell)) for cell in row.cells) for row in rows]
    return " " if _most(spaced) else ","


def _with_digits(rows: list[Row]) -> list[Row]:
    return [row for row in rows if re.search(r"\d", str(row.filled[-1]))]


def _most(votes: list[bool]) -> bool:
    """The last row breaks a tie, since a title comes first."""
    return bool(votes) and sum(votes) + votes[-1] / 2 > len(votes) / 2


def _head(sample: str, delimiter: str) -> list[Row]:
    rows = []
    with suppress(InputError):  # under the wrong delimiter, good quotes can look broken
        for row in islice(content_rows(_rows(sample, delimiter, ""), ""), HEAD_ROWS):
            rows.append(row)
    return rows


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    record: list[str] = []

    def lines() -> Iterator[str]:
        for match in _LINE.finditer(text):
            refuse_above(
                source, match.end() - match.start(), _MAX_LINE_LENGTH, "characters in a line", TOO_LARGE
            )
            record.append(match[0].replace("\t", " ").strip() if delimiter == " " else match[0])
            yield record[-1]

    number = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:
                # The lenient reader lets a stray quote swallow the rows up to the next one.
                next(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield Row(number, [cell.strip() for cell in cells])
            number += len(record)
            record.clear()
    except csv.Error:
        raise InputError(
            f'{source}: row {number}: a cell never ends. Close or remove the quotation mark (") before it.'
        ) from None
