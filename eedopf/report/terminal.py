"""Building blocks of terminal output. Users' text is never read as markup or as an escape code."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eedopf.report.numbers import formatted

Columns = Mapping[str, tuple[str, str]]  # header and format by column; "" formats text

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPED_WIDTH = 120
_NARROWEST_TEXT = 20
_COLUMN_GAP = 2


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, _PIPED_WIDTH)
    return console


def text(value: object, style: str = "") -> Text:
    return Text(_CONTROL.sub("?", str(value)), style=style)


def heading(console: Console, title: str) -> None:
    console.print()
    console.print(text(title, "bold"))


def print_sentence(console: Console, sentence: Text, lead: str = "", hang: int = 0) -> None:
    """A terminal gets it wrapped between words, later lines indented by `hang`; a pipe gets one line."""
    room = max(console.width - max(cell_len(lead), hang), _NARROWEST_TEXT)
    lines = sentence.wrap(console, room, overflow="fold") if console.is_terminal else [sentence]
    for order, line in enumerate(lines):
        line.rstrip()
        console.print(text(" " * hang if order else lead) + line, soft_wrap=True)


def print_pairs(console: Console, pairs: Iterable[tuple[str, str]]) -> None:
    labelled = [(f"  {label}  ", value) for label, value in pairs]
    width = max((cell_len(label) for label, _ in labelled), default=0)
    for label, value in labelled:
        print_sentence(console, text(value), set_cell_size(label, width), width)


def print_lines(console: Console, lines: Sequence[str], most: int = 15, style: str = "") -> None:
    for line in lines[:most]:
        print_sentence(console, text(line, style), "  ", 4)
    if len(lines) > most:
        console.print(f"  ... and {len(lines) - most} more")


def print_section(
    console: Console, title: str, lines: Sequence[str], most: int = 15, style: str = ""
) -> None:
    """Lines under a heading; nothing if there are none."""
    if lines:
        heading(console, title)
        print_lines(console, lines, most, style)


def print_table(console: Console, frame: Any, columns: Columns, most: int = 60) -> None:
    """Empty columns are left out."""
    shown = {name: column for name, column in columns.items() if name in frame and frame[name].notna().any()}
    rows = cell_rows(frame.head(most), shown)
    headers = [header for header, _ in shown.values()]
    widths = _column_widths(headers, rows, console.width - _COLUMN_GAP * len(shown))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for (header, spec), width in zip(shown.values(), widths, strict=True):
        table.add_column(text(header), justify="right" if spec else "left", overflow="fold", width=width)
    for row in rows:
        table.add_row(*map(text, row))
    console.print(table)
    if len(frame) > most:
        console.print(f"  ... and {len(frame) - most} more rows")


def _column_widths(headers: list[str], rows: list[list[str]], room: int) -> Sequence[int | None]:
    """To fit, wraps the headers first and then the cells, between words. None leaves it to rich."""
    columns = list(zip(headers, *rows, strict=True))
    widths = [max(1, *map(cell_len, "\n".join(column).split("\n"))) for column in columns]
    whole_cells = [max(1, *map(cell_len, [*header.split(), *cells, ""])) for header, *cells in columns]
    whole_words = [max(1, *map(cell_len, [*" ".join(column).split(), ""])) for column in columns]
    for floors in (whole_cells, whole_words):
        while sum(widths) > max(room, sum(floors)):
            spare = [width - floor for width, floor in zip(widths, floors, strict=True)]
            widths[spare.index(max(spare))] -= 1
    return widths if sum(widths) <= room else [None] * len(headers)


def cell_rows(frame: Any, columns: Columns) -> list[list[str]]:
    records = frame.to_dict("records")
    return [[cell_text(row[name], spec) for name, (_, spec) in columns.items()] for row in records]


def cell_text(value: Any, spec: str, missing: str = "-") -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return missing
    return formatted(value, spec)
