"""Output in a terminal of 80 columns, and in a pipe."""

import io

import pandas as pd
from rich.console import Console

from eedopf.report.terminal import print_lines, print_pairs, print_table

SENTENCE = " ".join(["a dispatch that rounds to these digits meets every limit"] * 3)


def printed(show, terminal=True):
    console = Console(file=io.StringIO(), width=80, force_terminal=terminal, color_system=None)
    show(console)
    return console.file.getvalue().splitlines()


def test_a_sentence_wraps_between_words_in_a_terminal_only():
    lines = printed(lambda console: print_lines(console, [SENTENCE]))
    assert max(map(len, lines)) <= 80
    assert " ".join(lines).split() == SENTENCE.split()
    assert printed(lambda console: print_lines(console, [SENTENCE]), terminal=False) == [f"  {SENTENCE}"]


def test_pairs_line_up_without_trailing_blanks():
    lines = printed(lambda console: print_pairs(console, [("Loss", "9 MW"), ("Demand", "283.4 MW")]))
    assert lines == ["  Loss    9 MW", "  Demand  283.4 MW"]


def test_a_tight_table_wraps_its_headers_and_keeps_its_cells_whole():
    columns = {"name": ("Optimizer", "")} | dict.fromkeys("abcd", ("Evaluations to the target", ".1f"))
    frame = pd.DataFrame([{"name": "hsabc:space_area=0.45"} | dict.fromkeys("abcd", 1234.5)])
    lines = printed(lambda console: print_table(console, frame, columns))
    assert max(map(len, lines)) <= 80
    assert " ".join(lines).split().count("Evaluations") == 4
    assert lines[-1].split() == ["hsabc:space_area=0.45", *["1234.5"] * 4]
