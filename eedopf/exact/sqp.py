"""Local polish by SLSQP. Each gradient is one batch of central differences through the network model."""

import contextlib
import warnings

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from eedopf.exact.outcome import Outcome
from eedopf.exact.pieces import unit_pieces, variable_pieces
from eedopf.model.arrays import Floats
from eedopf.problem.limits import TOLERANCE_PU
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

MOST_VARIABLES = 400  # SLSQP is dense: its time grows with the cube of this
_DIFFERENCE = 1e-5  # of each variable's range
_ITERATIONS = 300
_ROUNDS = 4
_FAR_PU = 1e3  # stands in for every value of a flow that diverged


def polish_sqp(problem: Problem, x: Floats) -> Outcome:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""
    local = _LocalProblem(problem, x)
    interrupted = False
    try:
        # One BLAS thread, so that the result does not depend on the machine's count.
        with threadpool_limits(1, "blas"), warnings.catch_warnings(), contextlib.suppress(_NoGradientError):
            warnings.simplefilter("ignore", RuntimeWarning)
            local.descend()
    except KeyboardInterrupt:
        interrupted = True
    return Outcome(local.best_x, local.evaluations, interrupted=interrupted)


class _NoGradientError(Exception):
    """The flow diverges beside the point."""


class _LocalProblem:
    """Variables scaled to [0, 1]; a row of values is the objective, then the margins in per unit."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem = problem
        start = problem.evaluate(x)
        self.evaluations, self.best_x = 1, start.x[0].copy()
        self._best = self._rank(float(start.objective[0]), float(start.violation[0]))
        self._solvable = bool(np.isfinite(start.violation[0]))
        if not self._solvable:
            return
        low_mw, high_mw = unit_pieces(problem, start.p_mw[0])
        lower, upper = variable_pieces(problem, self.best_x, (low_mw, high_mw))
        self._free = np.flatnonzero(upper > lower)
        self._origin, self._span = lower[self._free], (upper - lower)[self._free]
        self._fixed_x = self.best_x.copy()
        # A slack is held to its piece by constraints, which then cover its zones too.
        self._slacks = np.setdiff1d(
            range(len(low_mw)), problem.variables.owners[problem.variables.of_kind("p_mw")]
        )
        limits = problem.searched_limits
        self._kept = ~limits.forbidden
        low = np.concatenate([limits.lower[self._kept], low_mw[self._slacks]])
        high = np.concatenate([limits.upper[self._kept], high_mw[self._slacks]])
        base_mva = problem.network.grid.sn_mva if problem.network else 1.0
        one_pu = np.concatenate([limits.one_pu[self._kept], np.full(len(self._slacks), base_mva)])
        # SLSQP needs balances scaled as the other rows are; the repair makes them exact afterwards.
        balances = np.flatnonzero((low == high) & (problem.study.loss_model != "ac"))
        one_pu[balances] *= 100.0
        above = np.setdiff1d(np.flatnonzero(np.isfinite(low)), balances)
        below = np.setdiff1d(np.flatnonzero(np.isfinite(high)), balances)
        self._rows = np.concatenate([balances, above, below])
        self._bound = np.concatenate([low[balances], low[above], high[below]])
        self._gain = np.repeat([1.0, -1.0], [len(balances) + len(above), len(below)]) / one_pu[self._rows]
        self._equalities = len(balances)
        self._objective_scale = 1.0
        self._values_at: tuple[bytes, Floats] | None = None
        self._jacobian_at: tuple[bytes, Floats] | None = None

    def descend(self) -> None:
        """SLSQP can stall on a stale Hessian, so it restarts from the best point while that pays."""
        if not self._solvable or not len(self._free):
            return
        for _ in range(_ROUNDS):
            before = self._best
            self._run((self.best_x[self._free] - self._origin) / self._span)
            if self._best[0] >= before[0] and self._best[1] > before[1] - 1e-9 * abs(before[1]):
                return

    def _run(self, start: Floats) -> None:
        self._objective_scale, self._values_at, self._jacobian_at = 1.0, None, None
        steepest = float(np.abs(self._jacobian(start)[0]).max())
        self._objective_scale, self._values_at, self._jacobian_at = 1 / (steepest or 1.0), None, None
        parts = {
            "eq": slice(1, 1 + self._equalities),
            "ineq": slice(1 + self._equalities, 1 + len(self._rows)),
        }
        constraints = [
            {
                "type": kind,
                "fun": lambda z, at=at: self._values(z)[at],
                "jac": lambda z, at=at: self._jacobian(z)[at],
            }
            for kind, at in parts.items()
            if at.stop > at.start
        ]
        found = minimize(
            lambda z: self._values(z)[0],
            start,
            jac=lambda z: self._jacobian(z)[0].copy(),
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(start),
            constraints=constraints,
            options={"maxiter": _ITERATIONS, "ftol": 1e-11},
            callback=self._keep_if_best,
        )
        self._keep_if_best(found.x)

    def _keep_if_best(self, z: Floats) -> None:
        evaluation = self._problem.evaluate(self._decision(z[None]))
        self.evaluations += 1
        rank = self._rank(float(evaluation.objective[0]), float(evaluation.violation[0]))
        if rank < self._best:
            self._best, self.best_x = rank, evaluation.x[0].copy()

    @staticmethod
    def _rank(objective: float, violation: float) -> tuple[float, float]:
        # Iterates approach a limit from outside, so a sliver of the tolerance must count as feasible.
        return (violation if violation > TOLERANCE_PU / 100 else 0.0), objective

    def _decision(self, z: Floats) -> Floats:
        x = np.tile(self._fixed_x, (len(z), 1))
        x[:, self._free] = self._origin + z * self._span
        return x

    def _table(self, z: Floats) -> Floats:
        state: State = self._problem.model.solve(self._decision(z))
        self.evaluations += len(z)
        readings = self._problem.searched_limits.read(state)[:, self._kept]
        readings = np.hstack([readings, state.p_mw[:, self._slacks]])
        objective = self._problem.objective(state) * self._objective_scale
        return np.column_stack([objective, (readings[:, self._rows] - self._bound) * self._gain])

    def _values(self, z: Floats) -> Floats:
        if self._values_at is None or self._values_at[0] != z.tobytes():
            values = self._table(z[None])[0]
            if not np.isfinite(values).all():
                values[:] = -_FAR_PU
                values[0] = abs(self._best[1]) * self._objective_scale + _FAR_PU
            self._values_at = z.tobytes(), values
        return self._values_at[1]

    def _jacobian(self, z: Floats) -> Floats:
        if self._jacobian_at is None or self._jacobian_at[0] != z.tobytes():
            # Clipped, so that no difference reaches over a valve point.
            offsets = _DIFFERENCE * np.eye(len(z))
            ahead, behind = np.clip(z + offsets, 0.0, 1.0), np.clip(z - offsets, 0.0, 1.0)
            table = self._table(np.vstack([ahead, behind]))
            if not np.isfinite(table).all():
                raise _NoGradientError
            slopes = (table[: len(z)] - table[len(z) :]) / np.diag(ahead - behind)[:, None]
            self._jacobian_at = z.tobytes(), np.ascontiguousarray(slopes.T)
        return self._jacobian_at[1]
