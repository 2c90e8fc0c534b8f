"""What a `report.html` says, as plain text. A result and every analysis describe their page with these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from eedopf.report.terminal import Columns, cell_text

Tone = Literal["good", "caution", "bad", "neutral"]

MAX_ROWS = 2000
ALL_PLOTS = ("*",)  # for the one section of a page that has plots


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[tuple[str, bool]]  # each with whether its column holds numbers
    rows: list[tuple[list[str], bool]]  # each with whether it is marked, as for a broken limit
    count: int  # of the rows before any were cut
    label_columns: int = 1  # the leading ones that name a row, repeated where the table is split
    folded: bool = False  # until it is clicked, as a long one always is


@dataclass(frozen=True)
class Section:
    """Shown in the order of its fields. A section with nothing to show is left out."""

    name: str  # its anchor; the plot of this name is shown in it, unless `plots` names others
    title: str
    sentences: Sequence[str] = ()
    faults: Sequence[str] = ()  # a list, cut after twenty
    commands: Sequence[tuple[str, str]] = ()  # each after the sentence that explains it
    links: Sequence[tuple[str, str, str]] = ()  # to pages in the same folder: label, path and a sentence
    plots: Sequence[str] = ()  # one that was not drawn is skipped
    pairs_title: str = "Binding limits"
    pairs: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()  # small print, such as how a number is defined


@dataclass(frozen=True)
class Page:
    title: str
    conclusion: Sequence[str]  # the first sentence is bold
    totals: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    tone: Tone = "neutral"  # colours the conclusion
    footer: str = ""


def table(title: str, frame: pd.DataFrame, columns: Columns, marked: Any = False) -> Table:
    """Empty columns are left out. `marked` has a truth value for each row."""
    cells = {
        name: [cell_text(value, spec, "") for value in frame[name].tolist()[:MAX_ROWS]]
        for name, (_, spec) in columns.items()
        if name in frame
    }
    cells = {name: texts for name, texts in cells.items() if any(texts)}
    marks = np.broadcast_to(marked, len(frame)).tolist()
    rows = [(row, mark) for *row, mark in zip(*cells.values(), marks, strict=False)] if cells else []
    return Table(title, [(columns[name][0], bool(columns[name][1])) for name in cells], rows, len(frame))


def full_table(title: str, frame: pd.DataFrame, columns: Columns, missing: str = "-") -> Table:
    """With every column and row, for a table that is also written to a file."""
    rows = [
        ([cell_text(row[name], spec, missing) for name, (_, spec) in columns.items()], False)
        for row in frame.to_dict("records")
    ]
    return Table(title, [(header, bool(spec)) for header, spec in columns.values()], rows, len(rows))


def column_groups(widths: Sequence[float], labels: int, room: float) -> list[list[int]]:
    """Splits a wide table into as few parts as fit, of about equal size. Each repeats the labels."""
    rest = range(labels, len(widths))
    groups = [list(range(len(widths)))]
    for size in (-(-len(rest) // count) for count in range(1, len(rest) + 1)):
        groups = [[*range(labels), *rest[first : first + size]] for first in range(0, len(rest), size)]
        if all(sum(widths[place] for place in group) <= room for group in groups):
            break
    return groups
