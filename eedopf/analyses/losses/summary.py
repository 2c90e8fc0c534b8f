"""A comparison of loss models in the terminal."""

from rich.console import Console

from eedopf.analyses.losses.api import LossComparison
from eedopf.analyses.losses.layout import parts
from eedopf.report.terminal import heading, print_lines, print_sentence, print_table, text

_MAX_VIOLATIONS = 4
_MAX_ROWS = 12


def print_losses(console: Console, found: LossComparison) -> None:
    console.print(text(found.title, "bold"))
    for sentence in found.conclusion:
        print_sentence(console, text(sentence, "bold"))
    for notice in found.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)
    for lead, island in found._named_islands():
        for part in parts(island, found.base_mva, ["kron"]):
            heading(console, lead + part.title)
            for order, (title, rows, columns) in enumerate(part.tables):
                if order or part.name == "coefficients":
                    console.print(text("\n" * bool(order) + f" {title}", "italic"))
                print_table(console, rows, columns, _MAX_ROWS)
            print_lines(console, part.sentences)
            print_lines(console, part.faults, _MAX_VIOLATIONS)
