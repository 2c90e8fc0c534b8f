"""What the report of a sweep says."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eedopf.analyses.sweep.runs import LABEL
from eedopf.model.notices import listed
from eedopf.report.numbers import amount_format, counted
from eedopf.report.page.content import Page, Section, table
from eedopf.report.wording import number

_PLACES_NAMED = 4


def sweep_page(title: str, points: pd.DataFrame, keys: Sequence[str], quantities: Mapping[str, str]) -> Page:
    """`quantities` are the columns to show, with their labels."""
    feasible = points["feasible"]
    columns = {key: (key.replace(".", ".\n"), "") for key in (LABEL, *keys)}
    columns |= {"seed": ("Seed", "d")} if points["seed"].nunique() > 1 else {}
    columns |= {"feasible": ("Feasible", "")}
    columns |= {name: (label, amount_format(points[name].abs().max())) for name, label in quantities.items()}
    runs = table("Runs", points.assign(feasible=feasible.map({True: "yes", False: "NO"})), columns, ~feasible)
    failures = [f"{_place(row, keys)}: {row['error']}" for row in points.to_dict("records") if row["error"]]
    sections = [
        Section("sweep", "Results", tables=[runs]),
        Section("dispatch", "Dispatch"),
        Section("failed", "Failed runs", faults=failures),
    ]
    return Page(
        title,
        _conclusion(points, keys, quantities["objective"]),
        [("Swept", ", ".join(keys)), ("Feasible runs", f"{feasible.sum():,} of {len(points):,}")],
        sections,
        tone="neutral" if feasible.all() else "caution" if feasible.any() else "bad",
    )


def _place(row: Mapping[Any, Any], keys: Sequence[str]) -> str:
    values = ", ".join(f"{key}={row[key]}" for key in keys)
    return f"{row[LABEL]} ({values})" if LABEL in row else values


def _conclusion(points: pd.DataFrame, keys: Sequence[str], label: str) -> list[str]:
    rows = points[points["feasible"]].sort_values("objective", kind="stable").to_dict("records")
    if not rows:
        return ["No run found a feasible point.", "Run the study at one of these points for its remedies."]
    low, high = (f"{number(row['objective'])} at {_place(row, keys)}" for row in (rows[0], rows[-1]))
    if "objective.minimize" in keys:
        sentences = [f"{counted(len(rows), 'run')} found a feasible point, each for its own objective."]
    elif number(rows[0]["objective"]) == number(rows[-1]["objective"]):
        sentences = [f"{label} is {number(rows[0]['objective'])} in every feasible run."]
    else:
        sentences = [f"{label} goes from {low} to {high}."]
    lost = points[~points["feasible"]].to_dict("records")
    if not lost:
        return [*sentences, "Every run is confirmed feasible."]
    places = listed(list(dict.fromkeys(_place(row, keys) for row in lost)), _PLACES_NAMED)
    return [*sentences, f"{len(lost):,} of {len(points):,} runs found no feasible point: at {places}."]
