"""Optimizers x seeds at equal evaluations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record, Runner
from eedopf.analyses.workers import ShippedStudy
from eedopf.errors import InputError
from eedopf.io.study_files import parse_overrides
from eedopf.model.study import Study
from eedopf.optimizers.parameters import resolve_parameters
from eedopf.optimizers.registry import find_optimizer
from eedopf.pipeline.method_names import SOLVER_METHODS
from eedopf.size_limits import MAX_RUNS, refuse_above

Method = str | type
EntrantSpec = Method | tuple[Method, Mapping[str, Any]]
Entrants = str | Sequence[EntrantSpec] | Mapping[str, EntrantSpec]

PAPER_METHODS = "pso,ipso,mipso,dpso,abc,hsabc"
_TARGET_SHARE = 1e-3
_CURVE_POINTS = 200


@dataclass(frozen=True, eq=False)
class Trials:
    table: pd.DataFrame
    convergence: pd.DataFrame
    best_known: float | None
    best_known_from: str
    lower_bound: float | None
    target: float | None
    runs: list[tuple[Job, Record]]  # by row of the table


def run_trials(
    study: Study,
    entrants: Entrants,
    count: int,
    best_known: float | None,
    target: float | None,
    runner: Runner,
) -> Trials:
    """Trial k of every entrant has the study's seed plus k. The study holds the budget and the polish."""
    named = _named_entrants(entrants)
    if not isinstance(count, int) or count < 1:
        raise InputError(f"trials is {count!r}. Give a whole number, 1 or more.")
    refuse_above("compare", count * len(named), MAX_RUNS, "trials", "Ask for fewer.")
    shipped, settings = ShippedStudy.pack(study), study.settings.optimizer
    labels, jobs = list[str](), list[Job]()
    for label, (method, parameters) in named.items():
        # Without its polish, `auto` would be a second mipso.
        options = {**parameters, "polish": True} if method == "auto" else parameters
        own = [Job(shipped, {}, method, {**options, "seed": settings.seed + trial}) for trial in range(count)]
        _check(own[0])
        labels, jobs = labels + [label] * count, jobs + own
    yardstick = Job(shipped, {"optimizer": None}, bound=True)
    runner.begin("comparison", study, [job.key for job in jobs], len(jobs) + 1)
    automatic, *records = runner.run([yardstick, *jobs])

    origin = "given"
    if best_known is None:
        found = [
            (own["objective"], label)
            for own, label in zip([automatic, *records], ["auto", *labels], strict=True)
            if own.get("feasible")
        ]
        best_known, origin = min(found, key=lambda pair: pair[0], default=(None, ""))
    if target is None and best_known is not None:
        target = best_known + _TARGET_SHARE * abs(best_known)
    rows = [
        _row(label, job, record, target) for label, job, record in zip(labels, jobs, records, strict=True)
    ]
    convergence = _convergence(labels, records, settings.evaluations or 1)
    runs = list(zip(jobs, records, strict=True))
    return Trials(
        pd.DataFrame(rows), convergence, best_known, origin, automatic.get("lower_bound"), target, runs
    )


def _named_entrants(entrants: Entrants) -> dict[str, tuple[Method, dict[str, Any]]]:
    if isinstance(entrants, Mapping):
        return {str(label): _entrant(spec) for label, spec in entrants.items()} or _named_entrants([])
    specs = [own for own in entrants.split(",") if own.strip()] if isinstance(entrants, str) else entrants
    named = {}
    for method, parameters in map(_entrant, specs):
        name = method if isinstance(method, str) else method.__name__
        label = ":".join([name, *(f"{key}={value}" for key, value in parameters.items())])
        if label in named:
            raise InputError(f"The optimizer '{label}' is listed twice. Remove one, or give it a parameter.")
        named[label] = method, parameters
    if not named:
        raise InputError("There is no optimizer to compare. Name some, such as mipso,hsabc.")
    return named


def _entrant(spec: EntrantSpec) -> tuple[Method, dict[str, Any]]:
    """`hsabc:space_area=0.45`, a class, or either with a dict of parameters."""
    method, given = spec if isinstance(spec, tuple) else (spec, {})
    parameters = dict(given)
    if isinstance(method, str):
        name, *assignments = method.split(":")
        method, parameters = name.strip().lower(), parse_overrides(assignments) | parameters
    if method not in SOLVER_METHODS:
        find_optimizer(method)
    if shared := {"seed", "evaluations"} & parameters.keys():
        raise InputError(f"Every optimizer gets the same {shared.pop()}. Set it for the whole comparison.")
    return method, parameters


def _check(job: Job) -> None:
    """A slip in the study or in a parameter should stop the experiment now, not fail each of its trials."""
    settings = job.settled_study().settings.optimizer
    if job.optimizer is not None and job.optimizer not in SOLVER_METHODS:
        parameters = {key: value for key, value in settings.parameters.items() if key != "first_penalty"}
        resolve_parameters(find_optimizer(job.optimizer), settings.name, parameters)


def _feasible_history(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The evaluation counts at which the best feasible objective fell, and its values."""
    history = record.get("history", {})
    evaluations, objective, violation = (
        np.array(history.get(key, ()), dtype=float) for key in ("evaluations", "objective", "violation")
    )
    return evaluations[violation == 0], objective[violation == 0]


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


def _convergence(labels: Sequence[str], records: Sequence[Record], budget: int) -> pd.DataFrame:
    """Quartiles of the best feasible objective so far; NaN while too few trials have a feasible point."""
    grid = np.unique(np.linspace(0, budget, _CURVE_POINTS + 1)[1:].round().clip(1))
    curves: dict[str, list[np.ndarray]] = {}
    for label, record in zip(labels, records, strict=True):
        evaluations, objective = _feasible_history(record)
        curves.setdefault(label, []).append(
            np.r_[np.inf, objective][np.searchsorted(evaluations, grid, "right")]
        )
    parts = []
    for label, own in curves.items():
        ordered = np.sort(own, axis=0)
        places = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75}
        columns = {}
        for name, share in places.items():
            place = share * (len(own) - 1)
            value = (ordered[int(np.floor(place))] + ordered[int(np.ceil(place))]) / 2
            columns[name] = np.where(np.isfinite(value), value, np.nan)
        parts.append(pd.DataFrame({"optimizer": label, "evaluations": grid.astype(int), **columns}))
    return pd.concat(parts, ignore_index=True)
