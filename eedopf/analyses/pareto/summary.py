"""A front in the terminal."""

import numpy as np
from rich.console import Console

from eedopf.analyses.pareto.api import Front
from eedopf.analyses.pareto.tables import REFERENCE_SHARE
from eedopf.report.terminal import heading, print_lines, print_table, text

_METHOD_NAMES = {"epsilon": "epsilon-constraint", "nsga2": "NSGA-II"}
_POINTS_SHOWN = 11


def print_front(console: Console, front: Front) -> None:
    points = front.points
    console.print(text(front.title, "bold"))
    if front.compromise is None:
        console.print(text("No feasible point was found, so there is no front.", "bold red"))
        return
    console.print(f"{len(points)} points by {_METHOD_NAMES[front.method]}, each confirmed feasible.")
    scale = f"each objective 0 to 1 between the ends, reference {REFERENCE_SHARE}"
    console.print(f"Hypervolume {front.hypervolume:.5f} ({scale}).")
    if front.resumed:
        console.print(f"Resumed: {front.resumed} finished runs were kept.")
    objectives = {name: (label, "#.7g") for name, label in front._labels().items()}
    notes = {int(points[name].idxmin()): f"least {name.replace('_', ' ')}" for name in front.objectives}
    notes[front.compromise] = "best compromise"
    rows = sorted({*np.linspace(0, len(points) - 1, _POINTS_SHOWN).round().astype(int).tolist(), *notes})
    heading(console, "Points" if len(rows) == len(points) else "Some of the points")
    columns = {"point": ("Point", "d"), **objectives, "marginal_cost": (front._marginal_label(), ".5g")}
    print_table(
        console,
        points.iloc[rows].assign(note=[notes.get(row, "") for row in rows]),
        columns | {"note": ("", "")},
    )
    if len(front.price_penalties):
        heading(console, "Where each price penalty factor lands")
        columns = {
            "price_penalty": ("Factor", ""),
            **objectives,
            "cost_above_front": ("Cost above the front", ".4g"),
        }
        print_table(console, front.price_penalties, columns)
        print_lines(console, [error for error in front.price_penalties["error"] if error])
