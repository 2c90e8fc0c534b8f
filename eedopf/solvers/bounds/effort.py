"""The work that a search may do, and the best point that it has found."""

from collections.abc import Callable

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem

# Smaller violations are rounding. Larger ones lose to any point without them, so no tolerance is used up.
_ROUNDING_PU = 1e-8


class BudgetSpent(Exception):
    """The next step would take more evaluations than are left."""


class Effort:
    """Counts evaluations: one for each candidate judged, and one for each Newton step of a relaxation."""

    def __init__(
        self, problem: Problem, budget: float = np.inf, on_step: Callable[["Effort"], None] | None = None
    ) -> None:
        self._problem, self._on_step = problem, on_step
        self.budget, self.used = budget, 0
        self.x: Floats = problem.variables.start
        self.objective, self.violation, self.feasible = np.inf, np.inf, False
        self.history: list[float] = []

    @property
    def left(self) -> float:
        return self.budget - self.used

    def spend(self, evaluations: int) -> None:
        if evaluations > self.left:
            raise BudgetSpent
        self.used += evaluations

    def offer(self, x: Floats, *, repair: bool = True) -> int | None:
        """Judges candidates by the problem itself. Gives the row of a new best one, if there is one."""
        self.spend(len(x))
        result = self._problem.evaluate(x, repair=repair)
        violation = np.where(result.violation > _ROUNDING_PU, result.violation, 0.0)
        row = int(np.lexsort((result.objective, violation))[0])
        better = (violation[row], result.objective[row]) < (self.violation, self.objective)
        if better:
            found = result.x[row].copy(), float(result.objective[row]), float(violation[row])
            self.x, self.objective, self.violation, self.feasible = *found, bool(result.feasible[row])
            self.history.append(self.objective)
        if self._on_step is not None:
            self._on_step(self)
        return row if better else None
