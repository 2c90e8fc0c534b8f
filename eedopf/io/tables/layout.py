"""Finds the header and the data among a sheet's titles, unit rows, totals and footnotes."""

import math
import re
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from eedopf.errors import InputError, warn
from eedopf.io.tables.headings import UNIT_WORDS, Vocabulary, squash
from eedopf.io.tables.numbers import NumberReader, looks_numeric
from eedopf.io.tables.sheets import HEAD_ROWS, Cell, Row, Sheet
from eedopf.io.tables.text import shown
from eedopf.size_limits import refuse_above

MAX_HEADINGS = 500
_MAX_OPEN_HEADINGS = 5000  # of a table that may have a column for each load
_MAX_FOOTER_ROWS = 20
_UNIT_SYMBOL = re.compile(r"^\W*[$\u20ac]\W*$|/ ?(h|hr|mwh?)\b", re.IGNORECASE)
_TOTALS = ("total", "totals", "sum", "grandtotal")


@dataclass(frozen=True)
class Layout:
    headings: list[str]
    rows: list[Row]  # each at least as wide as the headings
    faults: list[str]


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def header_score(cells: list[Cell], vocabulary: Vocabulary) -> int:
    """How many different columns the cells name."""
    words = (cell for cell in cells[:MAX_HEADINGS] if isinstance(cell, str) and not looks_numeric(cell))
    return len({match.column.name for word in words if (match := vocabulary.match(word))})


def find_header(head: list[Row], vocabulary: Vocabulary) -> tuple[int, int, list[Cell]]:
    """The header's score, the position of its last row, and its cells."""
    best: tuple[int, int, list[Cell]] = (0, 0, [])
    for position, row in enumerate(head):
        cells = row.cells
        if position and _states_units(row) and header_score(cells, vocabulary) < 2:
            cells = _with_units(head[position - 1].cells, cells)
        score = header_score(cells, vocabulary)
        # A row of units completes the header above it; a lone title word gives way to a header below.
        follows = position == best[1] + 1 and (cells is not row.cells or len(head[best[1]].filled) == 1)
        if score > best[0] or (score == best[0] > 0 and follows and (cells is not row.cells or score == 1)):
            best = (score, position, cells)
    return best


def _states_units(row: Row) -> bool:
    texts = [str(cell) for cell in row.filled[:MAX_HEADINGS]]
    is_unit = (squash(text) in UNIT_WORDS or _UNIT_SYMBOL.search(text[:40]) for text in texts)
    return not any(map(looks_numeric, texts)) and any(is_unit)


def _with_units(names: list[Cell], units: list[Cell]) -> list[Cell]:
    """Joins a header of two rows. A merged cell, such as Load over MW and Mvar, carries to its right."""
    joined: list[Cell] = []
    last: Cell = ""
    for name, unit in zip_longest(names, units, fillvalue=""):
        last = name if name != "" or unit == "" else last
        joined.append(f"{last} ({unit})" if last != "" and unit != "" else last or unit)
    return joined


def lay_out(sheet: Sheet, vocabulary: Vocabulary, max_rows: int, what: str, too_many: str) -> Layout:
    head = list(islice(sheet.rows, HEAD_ROWS))
    score, position, cells = find_header(head, vocabulary)
    _refuse_unusable(sheet.source, head, score, vocabulary)
    headings = [cell_text(cell) for cell in cells]
    most = _MAX_OPEN_HEADINGS if vocabulary.whole else MAX_HEADINGS
    refuse_above(sheet.source, sum(map(bool, headings)), most, "headings", "Remove unused columns.")
    header = head[position]
    # A header that is printed again after a page break is not data.
    body = (row for row in chain(head[position + 1 :], sheet.rows) if row.cells != header.cells)
    rows = list(islice(body, max_rows + HEAD_ROWS))
    rows = _without_footer(rows, score, sheet)
    if len(rows) > max_rows:
        raise InputError(f"{sheet.source} has more than the limit of {max_rows:,} {what}. {too_many}")
    faults = [
        f"row {row.number}: it looks like data, but stands above the header. Move it below the header."
        for row in head[:position]
        if 2 * sum(map(looks_numeric, row.filled)) > max(score, len(row.filled), 2)
    ]
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    if sheet.delimiter:
        faults += _width_faults(rows, width, len(headings), sheet)
        _warn_of_doubtful_rows(rows, width, sheet)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return Layout(headings[:width], rows, faults)


def _refuse_unusable(source: str, head: list[Row], score: int, vocabulary: Vocabulary) -> None:
    names = ", ".join(column.name for column in vocabulary.columns[:8])
    if not head:
        raise InputError(f"{source} is empty. Give it a header row, with columns such as {names}.")
    if score <= 1 and header_score([row.filled[0] for row in head], vocabulary) > 2:
        raise InputError(
            f"{source}: its headings run down the first column. Transpose it, to put them in a row."
        )
    if not score:
        first = shown(" | ".join(map(cell_text, head[0].filled[:20])), 60)
        raise InputError(
            f"{source}: no header was found; it starts with {first}. Name its columns, from {names}."
        )


def _without_footer(rows: list[Row], score: int, sheet: Sheet) -> list[Row]:
    fewest = max(len(rows) - _MAX_FOOTER_ROWS, 1)
    while len(rows) > fewest and (kind := _footer_kind(rows, score, sheet.delimiter)):
        row = rows.pop()
        warn(f"{sheet.source}: row {row.number} ({shown(row.filled[0])}) looks like {kind}, and is left out.")
    return rows


def _footer_kind(rows: list[Row], score: int, delimiter: str) -> str:
    last = rows[-1]
    first = last.filled[0]
    if looks_numeric(first):
        return ""
    if squash(str(first)) in _TOTALS:
        return "a total" if len(rows) > 2 and _adds_up(last, rows[:-1], delimiter) else ""
    is_prose = " " in str(first) and len(str(first)) > 12
    set_apart = last.number > rows[-2].number + 1
    return "a footnote" if len(last.filled) == 1 < score and (is_prose or set_apart) else ""


def _adds_up(total: Row, rows: list[Row], delimiter: str) -> bool:
    columns = [index for index, cell in enumerate(total.cells) if looks_numeric(cell)]
    cells = [[row.cells[index] for row in (*rows, total) if index < len(row.cells)] for index in columns]
    numbers = NumberReader(chain.from_iterable(cells), delimiter)
    try:
        values = [[value for value in map(numbers.read, column) if not math.isnan(value)] for column in cells]
    except ValueError:
        return False
    return bool(values) and all(math.isclose(sum(column[:-1]), column[-1], rel_tol=1e-3) for column in values)


def _width_faults(rows: list[Row], width: int, header_cells: int, sheet: Sheet) -> list[str]:
    """A stray delimiter shifts the rest of its row, even if only an empty cell falls off the end."""
    usual = max(header_cells, min((len(row.cells) for row in rows), default=0))
    cure = "Remove the extra ones, or give them headings."
    if sheet.delimiter == ",":
        cure = "Write numbers with a decimal point and no commas, and put quotes round text that has one."
    return [
        f"row {row.number}: it has {len(row.cells)} cells under {width} headings. {cure}"
        for row in rows
        if any(row.cells[max(width, header_cells) :]) or (len(row.cells) > usual and row.cells[width - 1])
    ]


def _warn_of_doubtful_rows(rows: list[Row], width: int, sheet: Sheet) -> None:
    def holds_a_row(cell: Cell) -> bool:
        return "\n" in str(cell) and str(cell).count(sheet.delimiter) >= max(width - 1, 2)

    hashed = [row for row in rows if str(row.cells[0]).startswith("#")]
    doubts = {
        "has fewer cells than the header, so its last columns are taken as empty. Check that none is "
        "missing further left": [row for row in rows if len(row.cells) < width],
        "starts with #, and is read all the same. To leave it out, delete it": hashed
        * (len(hashed) < len(rows)),
        "has a quoted cell that seems to hold the next row. Check its quotation marks": [
            row for row in rows if any(map(holds_a_row, row.cells))
        ],
    }
    for doubt, found in doubts.items():
        if found:
            others = f" (and {len(found) - 1} more)" * (len(found) > 1)
            warn(f"{sheet.source}: row {found[0].number}{others} {doubt}.")
