"""A sweep in the terminal."""

from rich.console import Console

from eedopf.analyses.sweep.api import Sweep
from eedopf.analyses.sweep.runs import LABEL
from eedopf.report.terminal import print_section, print_table, text


def print_sweep(console: Console, found: Sweep) -> None:
    points = found.points
    console.print(text(found.title, "bold"))
    resumed = f" Resumed: {found.resumed} finished runs were kept." * bool(found.resumed)
    console.print(f"{points['feasible'].sum()} of {len(points)} runs are confirmed feasible.{resumed}\n")
    columns = {key: (key.replace(".", ".\n"), "") for key in (LABEL, *found.keys)}
    columns |= {"seed": ("Seed", "d")} if points["seed"].nunique() > 1 else {}
    columns |= {"feasible": ("Feasible", "")} | {
        key: (label, "#.7g") for key, label in found._quantities().items()
    }
    print_table(console, points.assign(feasible=points["feasible"].map({True: "yes", False: "NO"})), columns)
    failed = points[points["error"] != ""].to_dict("records")
    lines = [", ".join(f"{key}={row[key]}" for key in found.keys) + f": {row['error']}" for row in failed]
    print_section(console, "Failed runs", lines, 5, "red")
