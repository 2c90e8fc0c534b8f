"""Local polish by SLSQP. Each gradient is one batch of central differences through the network model."""

import contextlib
import warnings

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem
from eedopf.solvers.incumbent import Incumbent
from eedopf.solvers.outcome import Outcome
from eedopf.solvers.pieces import unit_pieces, variable_pieces

MAX_VARIABLES = 400  # SLSQP is dense: its time grows with the cube of this
_DIFFERENCE = 1e-5  # of each variable's range
_WIDE_DIFFERENCE = 0.02  # for curvature, which a narrow one would lose in the power flow's tolerance
_ITERATIONS = 25  # a round, and one more for each variable
_ROUNDS = 8
_GAIN = 1e-9  # relative: less than this is not worth another iteration
_STEP_TRIES = 12
_FAR_PU = 1e3  # stands in for every value of a flow that diverged


def polish_sqp(problem: Problem, x: Floats) -> Outcome:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""
    best, steps, interrupted = Incumbent(problem, x), ["SQP polish"], False
    try:
        state = best.offer(x)
        # One BLAS thread, so that the result does not depend on the machine's count.
        with threadpool_limits(1, "blas"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if np.isfinite(best.violation):
                local = _LocalProblem(problem, best, state.p_mw[0])
                relaxed = local.descend(best.x, hold_steps=False)
                if len(problem.variables.stepped):
                    steps.append("steps rounded, searched and polished again")
                    _settle_steps(problem, local, relaxed, best)
    except KeyboardInterrupt:
        interrupted = True
    return Outcome(best.x, best.evaluations, steps=steps, interrupted=interrupted)


def _settle_steps(problem: Problem, local: "_LocalProblem", relaxed: Floats, best: Incumbent) -> None:
    """Rounds, then tries the step on the other side, first for the controls that rounding moved most."""
    variables, stepped = problem.variables, problem.variables.stepped
    rounded = variables.snap(relaxed[None])[0]
    local.descend(rounded, hold_steps=True)
    local.descend(best.x, hold_steps=True)
    off = (relaxed - rounded)[stepped] / variables.step[stepped]
    for index in np.argsort(-np.abs(off), kind="stable")[:_STEP_TRIES]:
        x, control = best.x.copy(), stepped[index]
        x[control] = rounded[control] + np.sign(off[index]) * variables.step[control]
        if abs(off[index]) > 0.01 and not np.allclose(x, best.x):
            local.descend(variables.snap(x[None])[0], hold_steps=True)


class _NoGradientError(Exception):
    """The flow diverges beside the point."""


class _LocalProblem:
    """SLSQP sees each variable from 0 to its `_top`. A row of values is the objective, then the margins."""

    def __init__(self, problem: Problem, best: Incumbent, p_mw: Floats) -> None:
        self._problem, self._best = problem, best
        low_mw, high_mw = unit_pieces(problem, p_mw)
        self._lower, self._upper = variable_pieces(problem, best.x, (low_mw, high_mw))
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

    def descend(self, x: Floats, *, hold_steps: bool) -> Floats:
        """The last iterate. SLSQP can stall on a stale Hessian, so it restarts for as long as that pays."""
        movable = self._upper > self._lower
        movable[self._problem.variables.stepped] &= not hold_steps
        self._free, self._x = np.flatnonzero(movable), x.copy()
        self._origin, self._span = self._lower[movable], (self._upper - self._lower)[movable]
        self._best.offer(x)
        with contextlib.suppress(_NoGradientError):
            for _ in range(_ROUNDS if movable.any() else 0):
                if not self._run():
                    break
        return self._x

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
            self._best.offer(self._x)

    def _decision(self, z: Floats) -> Floats:
        x = np.tile(self._x, (len(z), 1))
        x[:, self._free] = self._origin + z * (self._span / self._top)
        return x

    def _table(self, z: Floats) -> Floats:
        state = self._problem.model.solve(self._decision(z))
        self._best.evaluations += len(z)
        readings = self._problem.searched_limits.read(state)[:, self._kept]
        readings = np.hstack([readings, state.p_mw[:, self._slacks]])
        objective = self._problem.objective(state) * self._objective_scale
        return np.column_stack([objective, (readings[:, self._rows] - self._bound) * self._gain])

    def _values(self, z: Floats) -> Floats:
        if self._values_at is None or self._values_at[0] != z.tobytes():
            values = self._table(z[None])[0]
            if not np.isfinite(values).all():
                values[:] = -_FAR_PU
                values[0] = abs(self._best.objective) * self._objective_scale + _FAR_PU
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
