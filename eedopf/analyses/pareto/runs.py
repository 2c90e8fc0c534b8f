"""Trade-off fronts of two or three objectives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record, Runner, measure
from eedopf.analyses.journal import digest
from eedopf.analyses.pareto.nsga2 import Nsga2Job, run_nsga2
from eedopf.analyses.workers import ShippedStudy
from eedopf.errors import InputError, suggest, warn
from eedopf.model.arrays import Floats
from eedopf.model.settings import ObjectiveName, PenaltyRule
from eedopf.model.study import Study

METHODS = ("epsilon", "nsga2")
NSGA2_EVALUATIONS = 50_000
_OBJECTIVES = tuple(
    name for name in get_args(ObjectiveName) if name != "combined"
)  # which is a trade-off itself
_FIRST_ROUND = 9
_MAX_POINTS = 2000
_SAME_SHARE = 1e-6  # of an objective's range
_TIE_SHARE, _TIE_GAIN = 1e-4, 0.02  # likewise

Run = tuple[Job, Record]


@dataclass(frozen=True, eq=False)
class FrontRuns:
    runs: list[Run]
    values: Floats  # (runs, objectives)
    penalties: pd.DataFrame
    ideal: Floats
    nadir: Floats


class _Tracer:
    def __init__(self, study: Study, objectives: Sequence[str], runner: Runner) -> None:
        self.study, self.objectives, self.runner = study, tuple(objectives), runner
        self.shipped = ShippedStudy.pack(study)
        self._pollutants = study.settings.objective.pollutants or tuple(study.units.emissions)
        # The study's own caps keep their meaning when a job counts other pollutants.
        limits = study.settings.limits
        has_caps = limits.caps or "weighted" in objectives
        self.caps_meaning = {"limits.pollutants": limits.pollutants or self._pollutants} if has_caps else {}

    def job(self, minimized: int, caps: dict[int, float]) -> Job:
        name, limits = self.objectives[minimized], self.study.settings.limits
        overrides: dict[str, Any] = {"objective.minimize": name}
        if name not in _OBJECTIVES:
            overrides = {"objective.minimize": "emission", "objective.pollutants": [name]} | self.caps_meaning
        for capped, most in caps.items():
            name = self.objectives[capped]
            table = "caps" if name in _OBJECTIVES else "emission_caps"
            overrides[f"limits.{table}.{name}"] = min(float(most), getattr(limits, table).get(name, np.inf))
        return Job(self.shipped, overrides)

    def solve(self, jobs: Sequence[Job]) -> list[Run]:
        return list(zip(jobs, self.runner.run(jobs), strict=True))

    def values(self, runs: Sequence[Run]) -> Floats:
        """(runs, objectives); NaN for a run with no feasible point."""
        rows = [
            [self._value(record, name) if record.get("feasible") else np.nan for name in self.objectives]
            for _, record in runs
        ]
        return np.array(rows, dtype=float).reshape(len(runs), len(self.objectives))

    def _value(self, record: Record, name: str) -> float:
        if name == "weighted":
            weights = self.study.settings.objective.weights.items()
            return sum(weight * self._value(record, part) for part, weight in weights if weight)
        if name == "emission":
            return sum(record["emissions"][pollutant] for pollutant in self._pollutants)
        return measure(record, name) if name in _OBJECTIVES else record["emissions"][name]


def trace_front(
    study: Study, objectives: Sequence[str], method: str, count: int, runner: Runner
) -> FrontRuns:
    """Both methods solve for the same ends first, so that their hypervolumes are on one scale."""
    _check(study, objectives, method, count)
    budget, seed = study.settings.optimizer.evaluations, study.settings.optimizer.seed
    if method == "nsga2":
        study = study.replace({"optimizer": {"seed": seed}})
    tracer = _Tracer(study, objectives, runner)
    end_jobs = [tracer.job(index, {}) for index in range(len(objectives))]
    for job in end_jobs:
        job.problem()  # so that a fault in the study is an error, not a failed point
    priced = "cost" in objectives and any(
        name == "emission" or name not in _OBJECTIVES for name in objectives
    )
    # Another price penalty would change what a cap on the combined objective means.
    rules = get_args(PenaltyRule) if priced and "combined" not in study.settings.limits.caps else ()
    runner.begin(
        "front", study, [digest(objectives, method, count, budget)], count + len(end_jobs) + len(rules)
    )
    ends = tracer.solve(end_jobs)
    if error := next((record["error"] for _, record in ends if record.get("error")), None):
        raise InputError(f"An end of the front could not be solved. {error}")
    ends = _ties_broken(tracer, ends)
    at_ends = tracer.values(ends)
    ideal, nadir = at_ends.min(axis=0), at_ends.max(axis=0)
    if np.isnan(at_ends).any():
        runs, rules = [], ()
    elif method == "nsga2":
        runs = _by_nsga2(tracer, end_jobs[0], count, budget or NSGA2_EVALUATIONS, seed)
    elif (nadir - ideal <= 1e-9 * np.abs(nadir)).all():
        runs = ends
    else:
        runs = _along_curve(tracer, ends, count) if len(ends) == 2 else _over_triangle(tracer, ends, count)
    if lost := sum(not record.get("feasible") for _, record in runs):
        errors = [record["error"] for _, record in runs if record.get("error")]
        warn(f"{lost} of {len(runs)} points were not confirmed, and are left out. {''.join(errors[:1])}")
    span = np.where(nadir > ideal, nadir - ideal, 1.0)
    runs = _non_dominated(runs, (tracer.values(runs) - ideal) / span)
    values = tracer.values(runs)
    return FrontRuns(runs, values, _penalties(tracer, rules, values), ideal, nadir)


def _check(study: Study, objectives: Sequence[str], method: str, count: int) -> None:
    if method not in METHODS:
        raise InputError(f"There is no front method '{method}'. {suggest(method, METHODS)}")
    if len(objectives) not in (2, 3) or len(set(objectives)) < len(objectives):
        raise InputError("A front needs two or three different objectives, such as cost,emission.")
    if not isinstance(count, int) or not len(objectives) <= count <= _MAX_POINTS:
        raise InputError(f"points is {count!r}. Give a whole number from {len(objectives)} to {_MAX_POINTS}.")
    if method == "nsga2" and study.settings.security.redispatch_percent:
        raise InputError(
            f"{study.source}: nsga2 cannot redispatch after an outage. Use --method epsilon, or secure the "
            "outages preventively with --set security.redispatch_percent=0."
        )
    known = dict.fromkeys([*_OBJECTIVES, *study.units.emissions])
    for name in objectives:
        if name not in known:
            raise InputError(f"There is no objective '{name}'. {suggest(name, known)}")
    if "weighted" in objectives and "combined" in study.settings.objective.parts("weighted"):
        raise InputError(
            "A front cannot weigh 'combined'. Give the cost and each pollutant a weight instead."
        )
    if "emission" in objectives and not study.units.emissions:
        raise InputError(
            f"{study.source}: the units have no emission curve. Add columns such as nox_c0, nox_c1, nox_c2, "
            "or trade other objectives: --objectives cost,loss."
        )
    if "emission" in objectives and set(objectives) - set(_OBJECTIVES):
        raise InputError("'emission' sums the pollutants. Trade either that sum or single pollutants.")


def _ties_broken(tracer: _Tracer, ends: list[Run]) -> list[Run]:
    """Many points may share an objective's optimum. The end is the best of them in the first other one."""
    before = tracer.values(ends)
    if np.isnan(before).any():
        return ends
    span, ends = np.ptp(before, axis=0), list(ends)
    pairs = [(end, int(end == 0)) for end in range(len(ends))]
    jobs = [tracer.job(other, {end: before[end, end] + _SAME_SHARE * span[end]}) for end, other in pairs]
    for (end, other), run in zip(pairs, tracer.solve(jobs), strict=True):
        rise = tracer.values([run])[0] - before[end]
        # A smooth optimum also gains a little from the cap's slack, and stays as it is.
        if rise[end] <= _TIE_SHARE * span[end] and rise[other] < -_TIE_GAIN * span[other]:
            ends[end] = run
    return ends


def _along_curve(tracer: _Tracer, ends: list[Run], count: int) -> list[Run]:
    """Evenly spaced caps first. The rest go where the staircase between points gives away most area."""
    high, low = tracer.values(ends)[:, 1]
    caps = np.linspace(high, low, min(count, _FIRST_ROUND))[1:-1]
    runs = ends + tracer.solve([tracer.job(0, {1: cap}) for cap in caps])
    for total in (count // 3, count):
        known = tracer.values(runs)
        known = np.unique(known[~np.isnan(known[:, 0])][:, ::-1], axis=0)
        # The area lost between two points falls with the square of the pieces that it is cut into.
        sizes = np.sqrt(np.abs(np.diff(known, axis=0).prod(axis=1)))
        pieces = np.ones(len(sizes), dtype=int)
        for _ in range(total - len(runs) if sizes.any() else 0):
            pieces[np.argmax(sizes**2 / (pieces * (pieces + 1)))] += 1
        cuts = [
            np.linspace(known[at, 0], known[at + 1, 0], parts + 1)[1:-1] for at, parts in enumerate(pieces)
        ]
        runs += tracer.solve([tracer.job(0, {1: cap}) for caps in cuts for cap in caps])
    return runs


def _over_triangle(tracer: _Tracer, ends: list[Run], count: int) -> list[Run]:
    """Caps at a lattice of blends of the three ends. If the problem is convex, each blend can be met."""
    at_ends, jobs = tracer.values(ends), []
    cuts = (math.isqrt(8 * count + 1) - 3) // 2  # the finest lattice of at most `count` points
    for first in range(cuts):
        for second in range(cuts - first + 1):
            weights = np.array([first, second, cuts - first - second]) / cuts
            if weights.max() < 1:
                # On an edge only two ends take part, so the third objective is left free.
                minimized, *capped = np.flatnonzero(weights).tolist()
                jobs.append(tracer.job(minimized, {other: (weights @ at_ends)[other] for other in capped}))
    return ends + tracer.solve(jobs)


def _by_nsga2(tracer: _Tracer, job: Job, population: int, evaluations: int, seed: int) -> list[Run]:
    (found,) = tracer.runner.run([Nsga2Job(job, tracer.objectives, population, evaluations, seed)], run_nsga2)
    if found.get("error"):
        raise InputError(f"NSGA-II failed. {found['error']}")
    return tracer.solve([Job(job.study, job.overrides, x=x) for x in found["x"]])


def _non_dominated(runs: Sequence[Run], scaled: Floats) -> list[Run]:
    """In order of the first objective, without repeats or points that another matches within rounding."""
    import moocore

    rows = np.flatnonzero(~np.isnan(scaled[:, 0]))
    if not len(rows):
        return []
    rows = rows[moocore.is_nondominated(np.round(scaled[rows] / _SAME_SHARE))]
    return [runs[row] for row in rows[np.lexsort(scaled[rows].T[::-1])]]


def _penalties(tracer: _Tracer, rules: Sequence[str], front: Floats) -> pd.DataFrame:
    """Where fuel plus priced emission lands. A rule that prices each unit differently can miss the front."""
    pollutants = [name for name in tracer.objectives if name not in _OBJECTIVES]
    shared: dict[str, Any] = {"objective.minimize": "combined", "objective.weight": None}
    shared |= {"objective.pollutants": pollutants} | tracer.caps_meaning if pollutants else {}
    shared |= {f"areas.{n}.price_penalty": None for n in range(1, len(tracer.study.settings.areas) + 1)}
    runs = tracer.solve([Job(tracer.shipped, shared | {"objective.price_penalty": rule}) for rule in rules])
    table = pd.DataFrame(tracer.values(runs), columns=list(tracer.objectives))
    table.insert(0, "price_penalty", list(rules))
    if rules and len(tracer.objectives) == 2 and len(front):
        paid = tracer.objectives.index("cost")
        emission, cost = front[np.argsort(front[:, 1 - paid])][:, [1 - paid, paid]].T
        on_front = np.interp(table[tracer.objectives[1 - paid]], emission, cost)
        # The chord between two points lies above a convex front, so a point on it may fall below.
        table["cost_above_front"] = (table["cost"] - on_front).clip(lower=0.0)
    return table.assign(error=[record.get("error", "") for _, record in runs])
