"""Runs a paper's cases: the optimum, the audit of each printed dispatch, and each method over many seeds."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.check.dispatch_files import read_statement
from eedopf.analyses.check.judging import audit_dispatch
from eedopf.analyses.papers.setups import Case, Method, Paper, Printed, load_printed
from eedopf.analyses.workers import cached_problem, run_tasks
from eedopf.errors import EedopfWarning
from eedopf.model.arrays import Floats
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.loop import search
from eedopf.optimizers.registry import find_optimizer
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.problem import Problem
from eedopf.solvers.lagrange import solve_lagrange

CONVERGED_GAP = 1e-4
# Under a penalty the leading point is never quite in balance. A kilowatt is far below the gap above.
_NEARLY_BALANCED_MW = 1e-3
_BEES_SAMPLED = 3


@dataclass(frozen=True, eq=False)
class Foraging:
    """Where a colony's bees went, before their positions were clamped and balanced."""

    sample: Floats  # a few positions of each phase, one a row
    sample_cycle: Floats
    beyond_area: Floats  # for each cycle from 1, the share of the tried values outside the space area
    beyond_limits: Floats


@dataclass(frozen=True, eq=False)
class Path:
    """How a search went. Each array has one row an iteration, the first population being row 0."""

    objective: Floats  # of the leading point; inf while that is not feasible
    evaluations: Floats
    seconds: Floats  # of CPU time
    p_mw: Floats  # of the leading point, and its totals below
    fuel_cost: Floats
    emission: Floats
    first_p_mw: Floats  # the first population, one row a candidate
    foraging: Foraging | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """A confirmed dispatch, without the study and network that make a result heavy to send."""

    feasible: bool
    totals: dict[str, float]  # under the names that the printed figures have
    units: pd.DataFrame
    buses: pd.DataFrame
    areas: pd.DataFrame
    ties: pd.DataFrame
    violations: pd.DataFrame
    unit: str
    facts: dict[str, Any] = field(default_factory=dict)
    path: Path | None = None

    @property
    def objective(self) -> float:
        return self.totals["objective"]


@dataclass(frozen=True, eq=False)
class Runs:
    paper: Paper
    printed: Printed
    optima: dict[str, Point]  # by case
    audits: dict[tuple[str, str], Point]  # by case and method
    trials: dict[tuple[str, str], list[Point]]
    variations: "Runs | None" = None

    def gaps(self, case: str, method: str) -> Floats:
        """Each run's share above the optimum; inf if it is not feasible."""
        values = [trial.objective if trial.feasible else np.inf for trial in self.trials[case, method]]
        return self.gap(case, np.array(values))

    def gap(self, case: str, objective: Floats) -> Floats:
        return (objective - self.optima[case].objective) / abs(self.optima[case].objective)

    def best(self, case: str, method: str) -> Point | None:
        feasible = [trial for trial in self.trials.get((case, method), ()) if trial.feasible]
        return min(feasible, key=lambda trial: trial.objective, default=None)

    def paths(self, case: str, method: str) -> list[Path]:
        return [trial.path for trial in self.trials[case, method] if trial.path is not None]

    def to_converge(self, case: str, method: str, measure: str = "iterations") -> Floats:
        """Each run's iterations, evaluations or seconds to come near the optimum; inf if it never did."""
        spent = []
        for path in self.paths(case, method):
            near = np.flatnonzero(self.gap(case, path.objective) <= CONVERGED_GAP)
            scale = np.arange(len(path.objective)) if measure == "iterations" else getattr(path, measure)
            spent.append(scale[near[0]] if len(near) else np.inf)
        return np.array(spent, dtype=float)


@dataclass(frozen=True)
class _Task:
    case: Case
    method: Method | None = None  # with neither a method nor a printed row, the optimum
    seed: int = 0
    printed: dict[str, Any] | None = None


def run_paper(
    paper: Paper,
    trials: int | None,
    seed: int,
    workers: int,
    progress: Callable[[int, int], None] | None = None,
) -> Runs:
    printed, tasks = load_printed(paper.name), []
    for case in (*paper.cases, *paper.variations):
        tasks.append(_Task(case))
        tasks += [
            _Task(case, printed=row)
            for (name, _), row in printed.rows.items()
            if name == case.name and "dispatch" in row
        ]
        for method in case.methods:
            count = (trials or method.trials or paper.trials) if method.evaluations else 1
            tasks += [_Task(case, method, seed + trial) for trial in range(count)]
    points: dict[int, Point] = {}
    for index, point in run_tasks(_perform, tasks, workers):
        points[index] = point
        if progress is not None:
            progress(len(points), len(tasks))
    done = [(task, points[index]) for index, task in enumerate(tasks)]
    variations = _gathered(replace(paper, cases=paper.variations), printed, done)
    return replace(_gathered(paper, printed, done), variations=variations)


def _gathered(paper: Paper, printed: Printed, done: list[tuple[_Task, Point]]) -> Runs:
    optima, audits, found = {}, {}, defaultdict(list)
    for task, point in done:
        if task.case not in paper.cases:
            continue
        if task.method is not None:
            found[task.case.name, task.method.label].append(point)
        elif task.printed is not None:
            audits[task.case.name, task.printed["method"]] = point
        else:
            optima[task.case.name] = point
    return Runs(paper, printed, optima, audits, dict(found))


def _perform(task: _Task) -> Point:
    case = task.case
    with warnings.catch_warnings():
        # The papers' notes say this once, in place of once an area and case.
        warnings.filterwarnings("ignore", ".*not symmetric", EedopfWarning)
        problem = cached_problem((case.study, repr(case.overrides), case.valve_terms), case.load)
    if task.printed is not None:
        statement = read_statement(task.printed["dispatch"], {"tie_mw": task.printed.get("ties")})
        audited = audit_dispatch(problem, statement)
        facts = {"balance_mw": audited.balance_mw, "balanced_objective": audited.balanced_objective}
        return replace(_point(audited.result), facts=facts)
    if task.method is None:
        result = solve_problem(problem, problem.study)
        return replace(_point(result), facts={"lower_bound": result.lower_bound, "gap": result.gap})
    if not task.method.evaluations:
        return _point(assemble(problem, problem.study, solve_lagrange(problem)))
    found, path = _traced_search(problem, task.method, task.seed)
    return replace(
        _point(assemble(problem, problem.study, Run(found.x))), facts={"seed": task.seed}, path=path
    )


def _point(result: Result) -> Point:
    units, areas = result.units, result.areas
    # The papers count the losses within areas, and leave out those of the ties between them.
    tie_loss_mw = float((result.ties["sent_mw"] - result.ties["received_mw"]).sum())
    totals = {"objective": result.objective, "fuel_cost": result.fuel_cost}
    totals |= {f"emission_{name}": amount for name, amount in result.emissions.items()}
    totals["loss_mw"] = result.loss_mw - tie_loss_mw
    if result.objective_name == "combined":
        priced = {
            name: units[f"emission_{name}"] * units[f"price_penalty_{name}"] for name in result.emissions
        }
        totals |= {f"priced_{name}": float(amounts.sum()) for name, amounts in priced.items()}
        if len(areas):
            by_area = (units["fuel_cost"] + sum(priced.values())).groupby(units["area"]).sum()
            areas = areas.assign(objective=areas["name"].map(by_area))
    return Point(
        result.feasible,
        totals,
        units,
        result.buses,
        areas,
        result.ties,
        result.violations,
        result.objective_unit,
    )


def _traced_search(problem: Problem, method: Method, seed: int) -> tuple[Run, Path]:
    """The paper's search, without polish, watched through what the optimizer is told."""
    leaders: list[tuple[tuple[float, float], Floats]] = []
    first: list[Floats] = []
    tries: list[tuple[int, Floats]] = []  # of a colony, with their cycle
    clock = [(0.0, 0.0)]  # evaluations and seconds, after each batch

    class Traced(find_optimizer(method.optimizer)):  # type: ignore[misc]
        def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
            row = Optimizer.best(objective, violation)
            rank = (violation[row], objective[row])
            leaders.append(leaders[-1] if leaders and leaders[-1][0] <= rank else (rank, x[row].copy()))
            clock.append((clock[-1][0] + len(x), time.process_time() - began_s))
            if not first:
                first.append(x.copy())
            super().tell(x, objective, violation)

        def forage(self, *sources: Any) -> Floats:
            tries.append((self.iteration, super().forage(*sources)))
            return tries[-1][1]

    began_s = time.process_time()
    found = search(
        problem,
        Traced,
        evaluations=method.evaluations,
        seed=seed,
        parameters=method.parameters,
        balance="penalty" if method.balance == "penalty" else "repair",
        repair="bounds",  # as in the papers
    )
    clock.append((found.evaluations, time.process_time() - began_s))
    history, (done, seconds) = found.history, np.array(clock).T
    latest = history.iteration.searchsorted(np.arange(found.iterations + 1), "right") - 1
    allowed = _NEARLY_BALANCED_MW if method.balance == "penalty" else 0.0
    evaluations = history.evaluations[latest]
    # The last batch is told to nobody, so its leader is the search's own answer.
    points = np.array([*(x for _, x in leaders), found.x])[done[1:].searchsorted(evaluations)]
    distinct, rows = np.unique(points, axis=0, return_inverse=True)
    leading = problem.evaluate(distinct, repair=False)
    return found, Path(
        np.where(history.violation <= allowed, history.objective, np.inf)[latest],
        evaluations.astype(float),
        np.interp(evaluations, done, seconds),
        leading.p_mw[rows],
        leading.fuel_cost[rows],
        sum(leading.emissions.values(), np.zeros(len(distinct)))[rows],
        problem.evaluate(first[0], repair=False).p_mw,
        _foraging(tries, problem, method.parameters.get("space_area", 1.0)) if tries else None,
    )


def _foraging(tries: list[tuple[int, Floats]], problem: Problem, space_area: float) -> Foraging:
    cycles = np.array([cycle for cycle, _ in tries])
    middle, half = (problem.upper + problem.lower) / 2, (problem.upper - problem.lower) / 2

    def beyond(share: float) -> Floats:
        outside = [np.mean(np.abs(x - middle) > share * half + 1e-9) for _, x in tries]
        return np.bincount(cycles, outside)[1:] / np.bincount(cycles)[1:]

    sample = np.concatenate([x[:, :_BEES_SAMPLED].reshape(-1, len(middle)) for _, x in tries])
    return Foraging(sample, np.repeat(cycles, len(sample) // len(tries)), beyond(space_area), beyond(1.0))
