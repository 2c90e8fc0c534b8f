"""Local polish by SLSQP (Kraft, 1988): minimize f(x) subject to the limits.

Each gradient is one batch of central differences through the network model.
"""

import contextlib
import warnings

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.incumbent import Incumbent
from eedopf.optimizers.run import Run
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.steps import search_steps
from eedopf.solvers.nlp.controls import Box, Controls, Point

MAX_VARIABLES = 400  # SLSQP is dense: its time grows with the cube of this
_DIFFERENCE = 1e-5  # of each variable's range
_WIDE_DIFFERENCE = 0.02  # for curvature, which a narrow one would lose in the power flow's tolerance
_ITERATIONS = 25  # a round, and one more for each variable
_ROUNDS = 8
_GAIN = 1e-9  # relative: less than this is not worth another iteration
_STEP_SOLVES = 14
_FAR_PU = 1e3  # stands in for every value of a flow that diverged


def polish_sqp(problem: Problem, x: Floats) -> Run:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""
    solver, steps, stop_reason = Sqp(problem), ["SQP polish"], "finished"
    try:
        start, _ = solver.best.offer(x[None])
        # One BLAS thread, so that the result does not depend on the machine's count.
        with threadpool_limits(1, "blas"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if np.isfinite(solver.best.violation):
                values = solver.controls.join(start.x[0], start.states)
                box = solver.controls.piece_box(values)
                relaxed = solver.solve_near(box, Point(values, np.inf, box, np.inf))
                if len(solver.controls.stepped):
                    steps.append("steps rounded, searched and polished again")
                    search_steps(solver, relaxed, _STEP_SOLVES)
    except KeyboardInterrupt:
        stop_reason = "interrupted"
    return solver.best.run(steps, stop_reason=stop_reason)


class _NoGradientError(Exception):
    """The flow diverges beside the point."""


class Sqp:
    """SLSQP sees each variable from 0 to its `_top`. A row of values is the objective, then the margins."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.best, self.solves = problem, Incumbent(problem), 0
        self.controls = Controls(problem, convex_kinks=True)
        self._slacks = np.flatnonzero(self.controls.outputs[0] >= self.controls.searched)

    def solve_near(self, box: Box, near: Point) -> Point:
        """SLSQP can stall on a stale Hessian, so it restarts for as long as that pays."""
        count, values = self.controls.searched, np.clip(near.values, *box)
        self._state_rows(box[0][count:], box[1][count:])
        self._free, self._x = np.flatnonzero((box[1] > box[0])[:count]), values[:count].copy()
        self._origin, self._span = box[0][self._free], (box[1] - box[0])[self._free]
        self._top, self._objective_scale, self.solves = np.ones(len(self._free)), 1.0, self.solves + 1
        self.best.offer(self._x[None])
        with contextlib.suppress(_NoGradientError):
            for _ in range(_ROUNDS if len(self._free) else 0):
                if not self._run():
                    break
        reached = self._problem.judge(
            self._problem.solve(self._x[None], repair=False), self._problem.searched
        )
        values[:count], is_solved = self._x, reached.worst_pu[0] <= 10 * TOLERANCE_PU
        return Point(values, reached.objective[0] if is_solved else np.inf, box, reached.violation[0])

    def slopes(self, point: Point) -> Floats:
        """SLSQP's multipliers of bounds are not at hand, so no single step is known to pay."""
        return np.zeros(len(point.values))

    def _state_rows(self, slack_low_mw: Floats, slack_high_mw: Floats) -> None:
        """A slack is held to its piece by constraints, which then cover its zones too."""
        problem, limits = self._problem, self._problem.searched[0]
        self._kept = ~limits.forbidden
        low = np.concatenate([limits.lower[self._kept], slack_low_mw])
        high = np.concatenate([limits.upper[self._kept], slack_high_mw])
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

    def _run(self) -> bool:
        """Whether another round may gain."""
        start = self._rescale(np.clip((self._x[self._free] - self._origin) / self._span, 0.0, 1.0))
        first = self._values(start)[0]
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
            bounds=[(0.0, top) for top in self._top],
            constraints=constraints,
            options={"maxiter": _ITERATIONS + len(start), "ftol": _GAIN / 10},
            callback=self._keep,
        )
        self._keep(found.x)
        cut_short = found.nit >= _ITERATIONS + len(start)
        return bool(cut_short or abs(found.fun - first) > 100 * _GAIN * max(abs(first), 1.0))

    def _rescale(self, shares: Floats) -> Floats:
        """SLSQP starts from a unit Hessian, so each variable is scaled to a curvature of about one."""
        self._top, self._objective_scale = np.ones(len(shares)), 1.0
        middle = np.clip(shares, _WIDE_DIFFERENCE, 1 - _WIDE_DIFFERENCE)
        moves = [np.diag(middle - shares + way * _WIDE_DIFFERENCE) for way in (-1, 0, 1)]
        behind, at, ahead = self._table(shares + np.vstack(moves))[:, 0].reshape(3, -1)
        slope = np.abs(ahead - behind) / (2 * _WIDE_DIFFERENCE)
        size = np.maximum(np.abs(ahead - 2 * at + behind) / _WIDE_DIFFERENCE**2, slope)
        known = np.isfinite(size) & (size > 0)
        if known.any():
            largest = size[known].max()
            self._top = np.sqrt(np.where(known, np.maximum(size / largest, 1e-5), 1.0))
            self._objective_scale = 1 / largest
        self._values_at: tuple[bytes, Floats] | None = None
        self._jacobian_at: tuple[bytes, Floats] | None = None
        return shares * self._top

    def _keep(self, z: Floats) -> None:
        if np.isfinite(z).all():
            self._x = self._decision(z[None])[0]
            self.best.offer(self._x[None])

    def _decision(self, z: Floats) -> Floats:
        x = np.tile(self._x, (len(z), 1))
        x[:, self._free] = self._origin + z * (self._span / self._top)
        return x

    def _table(self, z: Floats) -> Floats:
        state = self._problem.model.solve(self._decision(z))
        self.best.spend(len(z))
        readings = self._problem.searched[0].read(state)[:, self._kept]
        readings = np.hstack([readings, state.p_mw[:, self._slacks]])
        objective = self._problem.objective(state) * self._objective_scale
        return np.column_stack([objective, (readings[:, self._rows] - self._bound) * self._gain])

    def _values(self, z: Floats) -> Floats:
        if self._values_at is None or self._values_at[0] != z.tobytes():
            values = self._table(z[None])[0]
            if not np.isfinite(values).all():
                values[:] = -_FAR_PU
                values[0] = abs(self.best.objective) * self._objective_scale + _FAR_PU
            self._values_at = z.tobytes(), values
        return self._values_at[1]

    def _jacobian(self, z: Floats) -> Floats:
        if self._jacobian_at is None or self._jacobian_at[0] != z.tobytes():
            # Clipped, so that no difference reaches over a valve point.
            offsets = np.diag(_DIFFERENCE * self._top)
            ahead, behind = np.clip(z + offsets, 0.0, self._top), np.clip(z - offsets, 0.0, self._top)
            table = self._table(np.vstack([ahead, behind]))
            if not np.isfinite(table).all():
                raise _NoGradientError
            slopes = (table[: len(z)] - table[len(z) :]) / np.diag(ahead - behind)[:, None]
            self._jacobian_at = z.tobytes(), np.ascontiguousarray(slopes.T)
        return self._jacobian_at[1]
