"""The two ways in which a search keeps the power balance: exact repair, or a growing penalty."""

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.colony import Colony
from eedopf.optimizers.incumbent import Incumbent
from eedopf.optimizers.run import Run
from eedopf.optimizers.swarm import Swarm
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

FIRST_PENALTY = 90.0  # Chen's, in the objective's unit per MW
_BALANCED_MW = 1e-5
_MAX_READINGS = 4_000_000  # in one call, so that a huge population on a large network fits in memory


class Repair:
    """Evaluates batches, counts them, and keeps the best point."""

    reserved = 0  # evaluations that `finish` needs
    penalty_per_pu = np.inf  # for `Optimizer.penalized`

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best, self.diverged = Incumbent(problem), 0
        self.searcher: Optimizer | None = None
        states = sum(len(getattr(snapshot.model, "outages", ())) or 1 for snapshot in problem.snapshots)
        self._most_rows = max(_MAX_READINGS // (states * len(problem.limits.lower) + 1), 8 // states, 1)

    def first(self, x: Floats) -> Floats:
        """What becomes of the first batch before it is evaluated."""
        if getattr(self.searcher, "starts_evenly_balanced", False):
            x = x.copy()
            for snapshot in self.problem.snapshots:
                if isinstance(snapshot.model, BalanceModel):
                    x[:, snapshot.columns] = snapshot.model.spread_evenly(x[:, snapshot.columns])
        return x

    def evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        """The rows as evaluated, and the objective and violation that the optimizer is to rank by."""
        if len(x) <= self._most_rows:
            return self._evaluate(x, iteration)
        parts = [self._evaluate(part, iteration) for part in np.array_split(x, -(-len(x) // self._most_rows))]
        x, objective, violation = map(np.concatenate, zip(*parts, strict=True))
        return x, objective, violation

    def _evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        result = self.problem.evaluate(x)
        self.best.rank(result, self.best.evaluations, iteration)
        self._count(result.violation)
        return result.x, result.objective, result.violation

    def finish(self, iteration: int) -> None:
        """Leaves a repaired point in `best`."""

    def concluded(self, run: Run) -> Run:
        return run

    def _count(self, violation: Floats) -> None:
        self.best.spend(len(violation))
        self.diverged += int(np.count_nonzero(violation == np.inf))


class GrowingPenalty(Repair):
    """Chen and Wang (2010), eq. 17: fitness = objective + pf |balance error|.

    pf grows by 1 after each iteration that leaves the fittest point more than 1e-5 MW out of balance.
    """

    reserved = 1

    def __init__(self, problem: Problem, penalty: float) -> None:
        if not isinstance(problem.model, BalanceModel):
            raise InputError(
                "balance = 'penalty' has no meaning with AC losses, where the slack unit keeps the balance. "
                "Leave it out, or set losses.model to kron, fixed or none."
            )
        if problem.horizon is not None:
            raise InputError("balance = 'penalty' is for one period. Leave it out: a schedule is repaired.")
        super().__init__(problem)
        self.penalty = penalty
        self._other_limits = ConstraintSet([row for row in problem.base.searched if row.kind != "balance"])
        self._fittest = (np.inf, np.inf)  # its violation of the other limits, and its fitness
        self._error_mw = self._rebate = 0.0
        self._iteration = 0

    def _evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        if iteration > self._iteration and self._error_mw > _BALANCED_MW:
            self._grow()
        self._iteration = iteration
        state = self.problem.model.solve(self.problem.variables.snap(x))
        result = self.problem.judge([state], [self._other_limits])
        error_mw = _error_mw(state)
        fitness = result.objective + self.penalty * error_mw - self._rebate
        row = Optimizer.best(fitness, result.violation)
        if not self.best.evaluations or (result.violation[row], fitness[row]) < self._fittest:
            self._fittest, self._error_mw = (result.violation[row], fitness[row]), float(error_mw[row])
            objective, violation = float(result.objective[row]), float(result.violation[row] + error_mw[row])
            self.best.take(state.x[row], objective, violation, self.best.evaluations + row + 1, iteration)
        self._count(result.violation)
        return state.x, fitness, result.violation

    def finish(self, iteration: int) -> None:
        result = self.problem.evaluate(self.best.x)
        self._count(result.violation)
        self.best.take(
            result.x[0],
            float(result.objective[0]),
            float(result.violation[0]),
            self.best.evaluations,
            iteration,
        )

    def _grow(self) -> None:
        """An optimizer remembers fitness under the old pf, and no evaluation is spent on renewing it.

        What the rise costs the fittest point comes off all later fitness, which keeps that point's stored
        value right in any optimizer. Swarms and colonies show their memory, so all of theirs is put right.
        """
        self.penalty += 1
        self._rebate += self._error_mw
        if isinstance(self.searcher, Swarm | Colony):
            x, fitness = self.searcher.memory()
            fitness += _error_mw(self.problem.model.solve(x)) - self._error_mw


def _error_mw(state: State) -> Floats:
    return np.abs(state["surplus_mw"]).sum(axis=1)
