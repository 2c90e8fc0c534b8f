"""A comparison, a sweep or a front in the terminal: its page, without the plots."""

from typing import Any

from rich.console import Console

from eedopf.report.page.plain import print_conclusion, print_page_table
from eedopf.report.terminal import print_lines, print_pairs, print_section


def print_experiment(console: Console, found: Any) -> None:
    page = found._page()
    print_conclusion(console, page)
    console.print()
    print_pairs(console, page.totals)
    if found.resumed:
        print_lines(console, [f"Resumed: {found.resumed} finished runs were kept."])
    for section in page.sections:
        if section.name == "notices":  # already shown, as warnings
            continue
        for table in section.tables:
            print_page_table(console, table)
        print_lines(console, section.sentences)
        print_section(console, section.title, section.faults, 5, "red")
