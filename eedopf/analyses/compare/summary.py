"""A comparison or a ranking of optimizers in the terminal."""

from dataclasses import replace

from rich.console import Console

from eedopf.analyses.compare.comparison import Comparison
from eedopf.analyses.compare.ranking import Ranking
from eedopf.report.page.content import Table
from eedopf.report.page.plain import print_conclusion, print_page_table
from eedopf.report.terminal import print_lines, print_pairs, print_section

_COLUMN_WIDTH = 13
_LABELS_WIDTH = 42


def print_comparison(console: Console, found: Comparison | Ranking) -> None:
    page = found._page()
    print_conclusion(console, page)
    console.print()
    print_pairs(console, page.totals)
    if found.resumed:
        print_lines(console, [f"Resumed: {found.resumed} finished runs were kept."])
    for section in page.sections:
        for table in section.tables:
            for part in (
                _narrowed(table, console.width) if section.name in ("solutions", "ranks") else [table]
            ):
                print_page_table(console, part)
        print_lines(console, section.sentences)
        print_section(console, section.title, section.faults, 5, "red")


def _narrowed(table: Table, width: int) -> list[Table]:
    """A table with a column for each optimizer or study, in parts that repeat its first column."""
    size, parts = max((width - _LABELS_WIDTH) // _COLUMN_WIDTH, 1) + 2, []
    for first in range(1, len(table.headers), size):
        rows = [([cells[0], *cells[first : first + size]], mark) for cells, mark in table.rows]
        parts.append(
            replace(table, headers=[table.headers[0], *table.headers[first : first + size]], rows=rows)
        )
    return parts
