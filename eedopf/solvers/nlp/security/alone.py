"""Whether one outage of a large network is unsecurable, by sequential linear programming in HiGHS:

    minimize  s + a little for each move  subject to  the linearized limits before and after it, widened by s

It is so if, at the best point reached, some excess stays however far the controls may move. Ipopt is slow to
find that, since such an outage often brings the network near collapse.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.security.attempt import common_scale, readings_and_slopes, without_noise

_MAX_STEPS, _FIRST_REACH = 9, 0.3  # of each control's range
_MET, _NEARLY_MET, _NEAR = 1e-3, 0.02, 0.2  # of s; a limit as near as the last gets a row
_STUCK = 0.6  # of the excess
_MOVE_COST = 1e-3  # for a control's whole range


class _Rows(NamedTuple):
    values: Floats  # the controls before the outage, then any P after it
    slopes: Any  # for each near limit, over each value's range
    excess: Floats

    @property
    def worst(self) -> float:
        return float(self.excess.max(initial=0.0))


def is_unsecurable(problem: Problem, outage: Outage, x: Floats) -> bool:
    """From a dispatch that has a power flow after the outage."""
    alone = _Alone(problem, outage, x)
    now, reach = alone.rows(x[alone.source]), _FIRST_REACH
    for _ in range(_MAX_STEPS):
        if not _MET < now.worst < np.inf:
            return False
        values, foreseen = alone.step(now, reach)
        if foreseen < _MET and now.worst < _NEARLY_MET:
            return False
        if foreseen > _STUCK * now.worst and alone.step(now, 1.0)[1] > max(_STUCK * now.worst, _MET):
            return True
        then = alone.rows(values)
        reach /= 1 if now.worst - then.worst > (now.worst - foreseen) / 2 else 2.5
        now = min(now, then, key=lambda rows: rows.worst)
    return alone.step(now, 1.0)[1] > 3 * _MET


class _Alone:
    def __init__(self, problem: Problem, outage: Outage, x: Floats) -> None:
        assert problem.security is not None
        self._problem, self._security, count = problem, problem.security, len(x)
        self._moved = moved = len(self._security.reach_mw) * self._security.is_corrective
        self._span, self.source = problem.upper - problem.lower, np.r_[:count, :moved]
        started = self._security.started(problem.model, problem.model.solve(x[None]))  # type: ignore[arg-type]
        (after,) = self._security.models(started, [outage])
        self._states: list[tuple[Any, ConstraintSet, np.ndarray]] = [
            (started, problem.searched[0], np.arange(count)),
            (after, self._security.limits, np.r_[count : count + moved, moved:count]),
        ]

    def rows(self, values: Floats) -> _Rows:
        blocks, excesses = [], []
        for model, limits, columns in self._states:
            readings, slopes = readings_and_slopes(model, limits, values[columns], self._span)
            if np.isnan(readings).all() and len(readings):  # no power flow
                return _Rows(values, None, np.array([np.inf]))
            scale = common_scale(self._problem, limits) / limits.one_pu * ~limits.forbidden
            with np.errstate(invalid="ignore"):
                excess = np.append((readings - limits.upper) * scale, (limits.lower - readings) * scale)
            # The least move of a voltage can take a unit's Q to either limit.
            within = np.where(
                np.isin(limits.joined("kind"), ("reactive_power", "active_power")), np.inf, _NEAR
            )
            near = np.flatnonzero((excess > -np.tile(within, 2)) & np.tile(scale > 0, 2))
            block = np.zeros((len(near), len(values)))
            block[:, columns] = np.append(scale, -scale)[near, None] * slopes[near % len(scale)] * self._span
            blocks.append(sparse.csr_array(without_noise(block)))
            excesses.append(excess[near])
        return _Rows(values, sparse.vstack(blocks), np.concatenate(excesses))

    def step(self, now: _Rows, reach: float) -> tuple[Floats, float]:
        """The next values, and their s. The unknowns are each value's rise, each one's fall, and s."""
        problem, values, moved = self._problem, now.values, self._moved
        size = np.where(self._span, self._span, 1.0)[self.source]
        matrix = sparse.hstack([now.slopes, -now.slopes, -np.ones((len(now.excess), 1))])
        constraints = [LinearConstraint(matrix, -np.inf, -now.excess)]
        if moved:
            apart = sparse.eye_array(moved, len(values), k=len(self._span)) - sparse.eye_array(
                moved, len(values)
            )
            at, most = apart @ (values / size), self._security.reach_mw / size[:moved]
            matrix = sparse.hstack([apart, -apart, np.zeros((moved, 1))])
            constraints.append(LinearConstraint(matrix, -most - at, most - at))
        room = np.append(problem.upper[self.source] - values, values - problem.lower[self.source]) / np.tile(
            size, 2
        )
        bounds = Bounds(0, np.append(room.clip(0, reach), np.inf))
        cost = np.append(np.full(len(room), _MOVE_COST * min(now.worst, 1.0)), 1.0)
        found = milp(cost, constraints=constraints, bounds=bounds, options={"presolve": False})
        if found.x is None:
            return values, 0.0  # which proves nothing
        return values + np.subtract(*found.x[:-1].reshape(2, -1)) * size, float(found.x[-1])
