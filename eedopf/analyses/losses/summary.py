"""A comparison of loss models in the terminal."""

from rich.console import Console

from eedopf.analyses.losses.api import LossComparison
from eedopf.analyses.losses.drift_findings import LossDrift
from eedopf.analyses.losses.layout import parts
from eedopf.report.terminal import heading, print_lines, print_sentence, print_table, text

_MAX_VIOLATIONS = 4
_MAX_ROWS, _MAX_PERIODS = 12, 48


def print_losses(console: Console, found: LossComparison | LossDrift) -> None:
    console.print(text(found.title, "bold"))
    for sentence in found.conclusion:
        print_sentence(console, text(sentence, "bold"))
    for notice in found.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)
    if isinstance(found, LossDrift):
        shown = [("", part) for part in found._parts()]
    else:
        islands = found._named_islands()
        shown = [(lead, part) for lead, island in islands for part in parts(island, found.base_mva, ["kron"])]
    for lead, part in shown:
        heading(console, lead + part.title)
        for order, (title, rows, columns) in enumerate(part.tables):
            if order or part.name == "coefficients":
                console.print(text("\n" * bool(order) + f" {title}", "italic"))
            print_table(console, rows, columns, _MAX_PERIODS if part.name == "drift" else _MAX_ROWS)
        print_lines(console, part.sentences)
        print_lines(console, part.faults, _MAX_VIOLATIONS)
