"""Building blocks of terminal output. Users' text is never read as markup or as an escape code."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPED_WIDTH = 120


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


def print_pairs(console: Console, pairs: Iterable[tuple[str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, value in pairs:
        grid.add_row(text(f"  {label}"), text(value))
    console.print(grid)


def print_lines(console: Console, lines: Sequence[str], most: int = 15, style: str = "") -> None:
    for line in lines[:most]:
        console.print(text(f"  {line}", style), soft_wrap=True)
    if len(lines) > most:
        console.print(f"  ... and {len(lines) - most} more")


def print_table(console: Console, frame: Any, columns: Mapping[str, tuple[str, str]], most: int = 60) -> None:
    """`columns` maps a DataFrame's column to its header and format, "" for text. Empty ones are left out."""
    shown = {name: own for name, own in columns.items() if name in frame and frame[name].notna().any()}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for header, spec in shown.values():
        table.add_column(text(header), justify="right" if spec else "left", overflow="fold")
    for row in frame.head(most).to_dict("records"):
        table.add_row(*(text(cell_text(row[name], spec)) for name, (_, spec) in shown.items()))
    console.print(table)
    if len(frame) > most:
        console.print(f"  ... and {len(frame) - most} more rows")


def cell_text(value: Any, spec: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    shown = format(value, spec)
    return shown.removeprefix("-") if spec and not shown.strip("-0.") else shown
