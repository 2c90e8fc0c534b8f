"""The one loop that drives every optimizer. It owns the budget, the seed, the history and the progress."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from types import MappingProxyType
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from eedopf.errors import InputError, suggest
from eedopf.model.arrays import Floats
from eedopf.optimizers.balancing import FIRST_PENALTY, GrowingPenalty, Repair
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.parameters import Count, checked, resolve_parameters
from eedopf.optimizers.registry import find_optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.size_limits import MAX_POPULATION, MAX_POPULATION_VALUES, refuse_above

_PROGRESS_SECONDS = 0.1


def search(
    problem: Problem,
    optimizer: str | type,
    *,
    evaluations: int,
    seed: int,
    parameters: Mapping[str, Any] = MappingProxyType({}),
    balance: Literal["repair", "penalty"] = "repair",
    repair: Literal["full", "bounds"] = "full",
    start: Floats | None = None,
    progress: Progress | None = None,
) -> Run:
    """Spends exactly `evaluations` on the problem. The rows of `start` replace the first ones asked for.

    Ctrl-C ends the search with the best point so far; before there is one, it is raised as usual.
    """
    evaluations = _argument("evaluations", evaluations, Count)
    rng = np.random.default_rng(_argument("seed", seed, Annotated[int, Field(ge=0)]))
    method = find_optimizer(optimizer)
    name = optimizer if isinstance(optimizer, str) else optimizer.__name__
    given = dict(parameters)
    judge, balance_parameters = _judge(problem, balance, given)
    if repair == "full" and problem.study.loss_model == "ac":
        from eedopf.optimizers.full_repair import FullRepair  # needs pandapower
        from eedopf.optimizers.schedule_repair import ScheduleRepair

        judge = (ScheduleRepair if problem.horizon else FullRepair)(problem, evaluations, rng)
    values = resolve_parameters(method, name, given)
    _check_size(name, values.get("population"), len(problem.lower))
    if start is not None:
        start = _start_rows(start, len(problem.lower))

    run = _Loop(judge, name, evaluations, progress)
    stop_reason = "budget"
    if not len(problem.lower):
        judge.evaluate(np.zeros((1, 0)), 0)
        stop_reason = "no_variables"
    else:
        searcher = method(problem.lower.copy(), problem.upper.copy(), rng, evaluations, **values)
        # A default of None stands for a value that the method works out.
        values = {
            key: getattr(searcher, key, None) if value is None else value for key, value in values.items()
        }
        try:
            run.drive(searcher, start)
        except KeyboardInterrupt:
            if not judge.best.evaluations:
                raise
            stop_reason = "interrupted"
        judge.finish(run.iteration)
    if stop_reason != "interrupted":
        run.report()
    steps, best = [f"{name} search, {judge.best.evaluations:,} evaluations"], judge.best
    more: dict[str, Any] = {
        "diverged": judge.diverged,
        "iterations": run.iteration,
        "parameters": values | balance_parameters,
    }
    return judge.concluded(best.run(steps, history=best.history(), stop_reason=stop_reason, **more))


@dataclass
class _Loop:
    judge: Repair
    name: str
    budget: int
    progress: Progress | None
    iteration: int = 0

    def drive(self, searcher: Optimizer, start: Floats | None) -> None:
        judge, batches, next_report = self.judge, 0, 0.0
        judge.searcher = searcher
        while (left := self.budget - judge.reserved - judge.best.evaluations) > 0:
            x = self._checked_batch(searcher.ask())
            if not batches:
                x = judge.first(x)
            if start is not None and not batches:
                x = np.concatenate([start[: len(x)], x[len(start) :]])
            stated_count = getattr(searcher, "iteration", None)
            iteration = batches if stated_count is None else stated_count
            results = judge.evaluate(x[:left], iteration)
            self.iteration, batches = iteration, batches + 1
            if len(x) >= left or judge.best.evaluations >= self.budget:
                return
            if isinstance(searcher, Optimizer):
                searcher.penalty_per_pu = judge.penalty_per_pu
            searcher.tell(*results)
            if self.progress is not None and perf_counter() >= next_report:
                self.report()
                next_report = perf_counter() + _PROGRESS_SECONDS

    def report(self) -> None:
        if self.progress is not None:
            self.progress(
                self.judge.best.evaluations, self.budget, self.judge.best.objective, self.judge.best.violation
            )

    def _checked_batch(self, asked: Any) -> Floats:
        width = len(self.judge.problem.lower)
        try:
            x = np.asarray(asked, dtype=float)
        except (TypeError, ValueError):
            x = np.zeros(())
        if x.ndim != 2 or x.shape[1] != width or not len(x):
            found = f"shape {x.shape}" if x.ndim else f"a value of type {type(asked).__name__}"
            raise InputError(
                f"Optimizer '{self.name}': ask() gave {found}. Return a matrix of numbers with {width} "
                "columns, and one row for each of one or more candidates."
            )
        if not np.isfinite(x).all():
            row, column = np.argwhere(~np.isfinite(x))[0]
            raise InputError(
                f"Optimizer '{self.name}': ask() gave {x[row, column]} in row {row}, column {column}, after "
                f"{self.judge.best.evaluations} evaluations. Return finite numbers; note that tell() gets "
                "inf for a diverged row."
            )
        return x


def _argument(name: str, value: Any, annotation: Any) -> Any:
    try:
        return checked(value.item() if isinstance(value, np.generic) else value, annotation)
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def _judge(problem: Problem, balance: str, given: dict[str, Any]) -> tuple[Repair, dict[str, Any]]:
    """Takes the balance's own parameter out of those given."""
    if balance == "penalty":
        allowed = Annotated[float, Field(ge=0, allow_inf_nan=False)]
        penalty = _argument("first_penalty", given.pop("first_penalty", FIRST_PENALTY), allowed)
        return GrowingPenalty(problem, penalty), {"first_penalty": penalty}
    if balance != "repair":
        raise InputError(f"There is no balance {balance!r:.60}. {suggest(balance, ['repair', 'penalty'])}")
    if "first_penalty" in given:
        raise InputError(
            "first_penalty has no effect without balance = 'penalty'. Set that, or leave it out."
        )
    return Repair(problem), {}


def _check_size(name: str, population: Any, variables: int) -> None:
    if population is not None:
        source, cure = f"Optimizer '{name}'", "Lower the population."
        population = _argument(f"{source}: population", population, Count)
        refuse_above(source, population, MAX_POPULATION, "candidates", cure)
        refuse_above(source, population * variables, MAX_POPULATION_VALUES, "values a population", cure)


def _start_rows(start: Floats, variables: int) -> Floats:
    rows = np.array(start, dtype=float, ndmin=2)
    if rows.ndim != 2 or rows.shape[1] != variables or not np.isfinite(rows).all():
        raise InputError(f"start has shape {rows.shape}. Give rows of {variables} finite numbers.")
    return rows
