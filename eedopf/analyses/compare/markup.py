"""Tables as Markdown and LaTeX, for papers."""

import re

import pandas as pd

from eedopf.report.terminal import Columns, cell_rows

_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "*": "{*}",
    }
)


def _rows(frame: pd.DataFrame, columns: Columns) -> list[list[str]]:
    rows = [[header for header, _ in columns.values()], *cell_rows(frame, columns)]
    return [[" ".join(cell.split()) for cell in row] for row in rows]


def markdown_table(frame: pd.DataFrame, columns: Columns) -> str:
    rows = [[re.sub(r"([\\|*_`<>\[\]$&~])", r"\\\1", cell) for cell in row] for row in _rows(frame, columns)]
    rows.insert(1, ["---:" if spec else "---" for _, spec in columns.values()])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex_table(frame: pd.DataFrame, columns: Columns) -> str:
    """A `tabular` that needs the booktabs package."""
    header, *rows = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in _rows(frame, columns)
    )
    alignment = "".join("r" if spec else "l" for _, spec in columns.values())
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])
