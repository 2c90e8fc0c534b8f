"""What the report of a front says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import unit_amounts
from eedopf.analyses.pareto.tables import REFERENCE_SHARE
from eedopf.model.study import Study
from eedopf.report.numbers import amount_format, formatted, percent_text
from eedopf.report.page.content import Section, table
from eedopf.report.wording import OBJECTIVE_LABELS, number, objective_label, objective_unit

_POINTS_SHOWN = 11


def front_conclusion(study: Study, objectives: Sequence[str], points: pd.DataFrame) -> list[str]:
    if not len(points):
        return [
            "No feasible point was found, so there is no front.",
            "Run the study itself for its remedies.",
        ]

    def amount(name: str, value: float) -> str:
        return f"{number(value)} {objective_unit(study, name)}".rstrip()

    def change(name: str, before: pd.Series, after: pd.Series) -> str:
        step = after[name] - before[name]
        spec = amount_format(points[name].abs().max())
        size = f"{formatted(abs(step), spec)} {objective_unit(study, name)}".rstrip()
        # A percentage of next to nothing tells nothing.
        is_share = abs(step) < 100 * abs(before[name])
        share = f" ({percent_text(100 * abs(step / before[name]))})" if is_share else ""
        return f"{'raises' if step > 0 else 'lowers'} {_noun(name)} by {size}{share}"

    chosen = points[points["compromise"]].iloc[0]
    values = ", ".join(f"{_noun(name)} {amount(name, chosen[name])}" for name in objectives)
    if len(points) == 1:
        return [f"No trade-off was found: one point is best in every objective, with {values}."]
    paid, *others = sorted(objectives, key=lambda name: name != "cost")
    start = points.iloc[points[paid].argmin()]
    sentences = []
    for cut in others:
        end = points.iloc[points[cut].argmin()]
        sentences.append(
            f"Going from the least {_noun(paid)} to the least {_noun(cut)} {change(cut, start, end)}, and "
            f"{change(paid, start, end)}."
        )
    sentences.append(f"The best compromise is point {chosen['point']}: {values}.")
    if len(others) == 1 and chosen["point"] not in (start["point"], end["point"]):
        # The last steps to an end can cost far more than all the rest.
        gain, price = (100 * (chosen[name] - start[name]) / (end[name] - start[name]) for name in (cut, paid))
        sentences[-1] += (
            f" It gives {percent_text(gain)} of that fall in {_noun(cut)} for {percent_text(price)} of that "
            f"rise in {_noun(paid)}."
        )
    return sentences


def _noun(name: str) -> str:
    """A pollutant keeps its own spelling."""
    label = OBJECTIVE_LABELS.get(name, name)
    return label.lower() if name in OBJECTIVE_LABELS and label[1:2].isalpha() else label


def front_sections(
    study: Study,
    objectives: Sequence[str],
    points: pd.DataFrame,
    penalties: pd.DataFrame,
    marginal_label: str,
) -> list[Section]:
    if not len(points):
        return []
    amounts = {
        name: (objective_label(study, name), amount_format(points[name].abs().max())) for name in objectives
    }
    columns = {"point": ("Point", "d"), **amounts, "marginal_cost": (marginal_label, ".5g"), "note": ("", "")}
    notes = {int(points[name].idxmin()): f"least {_noun(name)}" for name in objectives}
    notes[int(points["compromise"].idxmax())] = "best compromise"
    noted = points.assign(note=[notes.get(row, "") for row in range(len(points))])
    rows = sorted({*np.linspace(0, len(points) - 1, _POINTS_SHOWN).round().astype(int).tolist(), *notes})
    title = "Points" if len(rows) == len(points) else "Some of the points"
    by_unit, unit = unit_amounts(noted.set_index("note").iloc[sorted(notes)])
    dispatch = by_unit.T
    dispatch_columns = {"unit": ("Unit", "")} | {
        note: (f"At the {note} ({unit})", ".3f") for note in dispatch
    }
    dispatch["unit"] = dispatch.index
    penalty_columns = {"price_penalty": ("Factor", ""), **amounts}
    penalty_columns["cost_above_front"] = ("Cost above the front", amounts.get("cost", ("", ".2f"))[1])
    compromise = (
        "Each objective scores 1 at its best and 0 at its worst. The best compromise has the highest sum."
    )
    scale = f"The hypervolume scales each objective from 0 to 1, with its reference at {REFERENCE_SHARE}."
    return [
        Section(
            "front", "The front", tables=[table(title, noted.iloc[rows], columns)], notes=[compromise, scale]
        ),
        Section("marginal_cost", "What each further step costs"),
        Section(
            "penalties",
            "Price penalty factors",
            faults=[error for error in penalties.get("error", ()) if error],
            tables=[table("Where each price penalty factor lands", penalties, penalty_columns)],
        ),
        Section(
            "dispatch",
            "Dispatch",
            tables=[
                table(
                    "Unit outputs" if study.profile is None else "Unit energies", dispatch, dispatch_columns
                )
            ],
            notes=["Each point's full result is in points/, under its number."],
        ),
    ]
