"""The best point of any method so far, the evaluations that it has spent, and how the point improved."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.run import HISTORY, Progress, Run, iterates
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.problem import Problem

MAX_RECORDS = 2000
# A solver's iterates approach a limit from outside, so a part of the tolerance counts as no violation.
_SOLVER_TOLERANCE_PU = TOLERANCE_PU / 4


class BudgetSpent(Exception):
    """The next step would take more evaluations than are left."""


class Incumbent:
    """Ranks by violation, then by objective. A solver spends an evaluation on each Newton step too."""

    def __init__(self, problem: Problem, budget: float = np.inf, progress: Progress | None = None) -> None:
        self.problem, self.budget, self._progress = problem, budget, progress
        self.x, self.objective, self.violation = problem.variables.start, np.inf, np.inf
        self.feasible, self.evaluations = False, 0
        self._records: list[tuple[int, int, float, float]] = []

    @property
    def left(self) -> float:
        return self.budget - self.evaluations

    def spend(self, evaluations: int) -> None:
        if evaluations > self.left:
            raise BudgetSpent
        self.evaluations += evaluations

    def offer(self, x: Floats) -> tuple[Evaluation, int | None]:
        """Evaluates a solver's points, by the limits that it can mend. Gives the row of a new best one."""
        self.spend(len(x))
        result = self.problem.judge(self.problem.solve(x), self.problem.searched)
        if ((result.violation > 0) & (result.violation < np.inf)).any():
            result.violation[result.feasible & (result.worst_pu <= _SOLVER_TOLERANCE_PU)] = 0.0
        if (row := self.rank(result, self.evaluations - len(x))) is not None:
            self.feasible = bool(result.violation[row] == 0 or result.feasible[row])
        self.report()
        return result, row

    def rank(self, result: Any, done: int, iteration: int = 0) -> int | None:
        """Takes the best of the rows `x`, `objective` and `violation`, if it is an improvement.

        `done` is the count before the batch.
        """
        row = Optimizer.best(result.objective, result.violation)
        objective, violation = float(result.objective[row]), float(result.violation[row])
        if self._records and (violation, objective) >= (self.violation, self.objective):
            return None
        self.take(result.x[row], objective, violation, done + row + 1, iteration)
        return row

    def take(self, x: Floats, objective: float, violation: float, evaluations: int, iteration: int) -> None:
        # One statement, so that Ctrl-C cannot part a point from its results.
        self.x, self.objective, self.violation = x.copy(), objective, violation
        if len(self._records) >= MAX_RECORDS:
            self._thin()
        self._records.append((evaluations, iteration, objective, violation))

    def report(self) -> None:
        if self._progress is not None:
            budget = int(self.budget) if self.budget < np.inf else 0
            self._progress(self.evaluations, budget, self.objective, self.violation)

    def history(self) -> np.recarray:
        """The best so far, at each batch that improved it. `evaluations` counts up to the improving row."""
        return np.array(self._records, HISTORY).view(np.recarray)

    def run(self, steps: Sequence[str], objectives: Sequence[float] = (), **more: Any) -> Run:
        """`objectives` are a solver's iterates."""
        more = {"history": iterates(objectives), "iterations": len(objectives), **more}
        return Run(self.x, tuple(steps), self.evaluations, self.objective, self.violation, **more)

    def _thin(self) -> None:
        """Keeps records evenly on a logarithmic axis of evaluations, and the first feasible one."""
        evaluations, _, _, violation = np.array(self._records).T
        marks = np.geomspace(evaluations[0], evaluations[-1], MAX_RECORDS // 2)
        kept = {0, int((violation == 0).argmax()), *(evaluations.searchsorted(marks, "right") - 1).tolist()}
        self._records = [self._records[index] for index in sorted(kept)]
