"""Trials as tables: one row a trial, an optimizer, or a point of a convergence curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record
from eedopf.report.numbers import p_text

STATISTICS = ("best", "median", "mean", "worst", "std")
EFFORT_COLUMNS = {
    "optimizer": ("Optimizer", ""),
    "gap_percent": ("Median above best known (%)", ".4f"),
    "gap_to_bound_percent": ("Median above bound (%)", ".4f"),
    "target_rate": ("Reach target", ".0%"),
    "evaluations_to_target": ("Evaluations to target", ",.0f"),
    "seconds": ("Seconds a trial", ".2f"),
}
_PAIR = {"first": ("First", ""), "second": ("Second", "")}
_OUTCOME = {"p_holm": ("p (Holm)", ">"), "better": ("Better", "")}
TEST_COLUMNS = _PAIR | {"chance_first_better": ("Chance first is better", ".2f")} | _OUTCOME
POST_HOC_COLUMNS = {
    **_PAIR,
    "rank_difference": ("Rank difference", ".2f"),
    **_OUTCOME,
    **{name: (name.capitalize(), "d") for name in ("wins", "ties", "losses")},
}
_CURVE_POINTS = 200


def objective_columns(spec: str) -> dict[str, tuple[str, str]]:
    statistics = {name: (name.capitalize(), spec) for name in STATISTICS}
    return {"optimizer": ("Optimizer", ""), **statistics, "feasible_rate": ("Feasible", ".0%")}


def worded_tests(tests: pd.DataFrame) -> pd.DataFrame:
    return tests.assign(p_holm=tests["p_holm"].map(p_text), better=tests["better"].replace("", "not shown"))


def percent_above(value: Any, reference: float | None) -> Any:
    return 100 * (value - reference) / abs(reference) if reference else np.nan


def summarize(trials: pd.DataFrame, best_known: float | None, lower_bound: float | None) -> pd.DataFrame:
    """One row an optimizer. The objective's statistics are over its feasible trials alone."""
    rows = []
    for name, group in trials.groupby("optimizer", sort=False):
        objective = group["objective"][group["feasible"]]
        reached = group["evaluations_to_target"].dropna()
        median = objective.median() if len(objective) else np.nan
        rows.append(
            {
                "optimizer": name,
                "trials": len(group),
                "failed": int((group["error"] != "").sum()),
                "feasible_rate": group["feasible"].mean(),
                "best": objective.min(),
                "median": median,
                "mean": objective.mean(),
                "worst": objective.max(),
                "std": objective.std(),
                "gap_percent": percent_above(median, best_known),
                "gap_to_bound_percent": percent_above(median, lower_bound),
                "target_rate": len(reached) / len(group),
                "evaluations_to_target": reached.median() if len(reached) else np.nan,
                "seconds": group["seconds"].mean(),
            }
        )
    return pd.DataFrame(rows)


def _feasible_history(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The evaluation counts at which the best feasible objective fell, and its values."""
    history = record.get("history", {})
    evaluations, objective, violation = (
        np.array(history.get(key, ()), dtype=float) for key in ("evaluations", "objective", "violation")
    )
    return evaluations[violation == 0], objective[violation == 0]


def trial_table(
    labels: Sequence[str], runs: Sequence[tuple[Job, Record]], target: float | None
) -> pd.DataFrame:
    return pd.DataFrame([_row(label, *run, target) for label, run in zip(labels, runs, strict=True)])


def _row(label: str, job: Job, record: Record, target: float | None) -> dict[str, Any]:
    reached = np.nan
    if target is not None and record.get("feasible") and record["objective"] <= target:
        evaluations, objective = _feasible_history(record)
        spent = record["evaluations"] + record["polish_evaluations"]
        reached = evaluations[objective <= target].min(initial=spent)
    return {
        "optimizer": label,
        "seed": job.options["seed"],
        "objective": np.nan if record.get("objective") is None else record["objective"],
        "feasible": record.get("feasible", False),
        "evaluations": record.get("evaluations", 0),
        "polish_evaluations": record.get("polish_evaluations", 0),
        "evaluations_to_target": reached,
        "seconds": record.get("seconds", np.nan),
        "error": record.get("error", ""),
    }


def convergence_table(labels: Sequence[str], records: Sequence[Record], budget: int) -> pd.DataFrame:
    """Quartiles of the best feasible objective so far; NaN while too few trials have a feasible point.

    `feasible_share` is the share that have one. It is NaN for a method that counts no evaluations.
    """
    grid = np.unique(np.linspace(0, budget, _CURVE_POINTS + 1)[1:].round().clip(1))
    curves: dict[str, list[np.ndarray]] = {}
    searches = set()
    for label, record in zip(labels, records, strict=True):
        counts = record.get("history", {}).get("evaluations", ())
        if record.get("error") or any(count is not None for count in counts):
            searches.add(label)
        evaluations, objective = _feasible_history(record)
        curves.setdefault(label, []).append(
            np.r_[np.inf, objective][np.searchsorted(evaluations, grid, "right")]
        )
    parts = []
    for label, trials in curves.items():
        ordered = np.sort(trials, axis=0)
        places = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
        columns: dict[str, Any] = {}
        for name, share in places.items():
            place = share * (len(trials) - 1)
            value = (ordered[int(np.floor(place))] + ordered[int(np.ceil(place))]) / 2
            columns[name] = np.where(np.isfinite(value), value, np.nan)
        columns["feasible_share"] = np.isfinite(trials).mean(axis=0) if label in searches else np.nan
        parts.append(pd.DataFrame({"optimizer": label, "evaluations": grid.astype(int), **columns}))
    return pd.concat(parts, ignore_index=True)
