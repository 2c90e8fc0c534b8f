"""The head of a page and its tables, for a terminal, for `print` and for a notebook."""

import html
from collections.abc import Iterable

import pandas as pd
from rich.cells import cell_len
from rich.console import Console

from eedopf.pipeline.result import notebook_html
from eedopf.report.page.content import Page, Table, column_groups
from eedopf.report.terminal import heading, print_sentence, print_table, text

_COLOURS = {"good": "green", "caution": "yellow", "bad": "red", "neutral": ""}
_PRINTED_WIDTH = 110
_GAP = 2
_WIDEST_UNWRAPPED = 26


def print_conclusion(console: Console, page: Page) -> None:
    console.print(text(page.title, "bold"))
    for order, sentence in enumerate(page.conclusion):
        print_sentence(console, text(sentence, "" if order else f"bold {_COLOURS[page.tone]}"))


def print_page_table(console: Console, table: Table, most: int = 60) -> None:
    """Columns that do not fit go on below, after the ones that name the rows."""
    if not table.rows:
        return
    heading(console, table.title)
    frame = pd.DataFrame([cells for cells, _ in table.rows[:most]]).rename(columns=str)
    columns = {str(place): (header, ">" * numeric) for place, (header, numeric) in enumerate(table.headers)}
    widths = [
        _GAP + min(max(map(cell_len, [*header.split(), *frame[name]])), _WIDEST_UNWRAPPED)
        for name, (header, _) in columns.items()
    ]
    for order, places in enumerate(column_groups(widths, table.label_columns, console.width)):
        console.line(bool(order))
        print_table(console, frame, {str(place): columns[str(place)] for place in places}, most)
    if table.count > len(frame):
        console.print(f"  ... and {table.count - len(frame)} more rows")


def page_text(page: Page) -> str:
    """The conclusion and the first table."""
    console = Console(width=_PRINTED_WIDTH, color_system=None, force_terminal=True, force_jupyter=False)
    with console.capture() as captured:
        print_conclusion(console, page)
        for table in _first_table(page):
            print_page_table(console, table)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def page_notebook_html(page: Page) -> str:
    """The conclusion and the first table."""
    lead = "<br>".join([f"<b>{html.escape(page.title)}</b>", *map(html.escape, page.conclusion)])
    frames = {
        table.title: pd.DataFrame(
            [cells for cells, _ in table.rows], columns=[name for name, _ in table.headers]
        )
        for table in _first_table(page)
    }
    with pd.option_context("display.max_colwidth", None):
        return notebook_html(lead, frames)


def _first_table(page: Page) -> Iterable[Table]:
    return [table for section in page.sections for table in section.tables if table.rows][:1]
