"""The best point that a local method has reached."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

# Iterates approach a limit from outside, so a part of the tolerance must count as feasible.
_HELD_PU = TOLERANCE_PU / 4


class Incumbent:
    """Ranks by violation, then by objective."""

    def __init__(self, problem: Problem, x: Floats | None = None) -> None:
        """`x` stands until the first offer."""
        self._problem = problem
        self.x: Floats = problem.variables.start.copy() if x is None else x
        self.violation = self.objective = np.inf
        self.last = np.inf, np.inf  # the violation and objective of the latest offer
        self.evaluations = 0

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    def offer(self, x: Floats) -> State:
        """Repairs and evaluates one decision vector, and keeps it if it is the best."""
        problem, limits = self._problem, self._problem.searched_limits
        state = problem.model.solve(problem.model.repair(x[None]))
        verdict = problem.judge(state, limits)
        violation, objective = float(verdict.violation[0]), float(verdict.objective[0])
        if 0 < violation < np.inf and limits.worst_pu(state)[0] <= _HELD_PU:
            violation = 0.0
        self.last = violation, objective
        if not self.evaluations or self.last < (self.violation, self.objective):
            self.x, self.violation, self.objective = state.x[0].copy(), violation, objective
        self.evaluations += 1
        return state
