"""Whether one outage of a large network can be secured, by sequential linear programming in HiGHS:

    minimize  s + a little for each move  subject to  the linearized limits before and after it, widened by s

Ipopt is slow to answer no, since such an outage often brings the network near collapse.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.security.attempt import common_scale, readings_and_slopes, without_noise

_MAX_STEPS, _SLOWING = 7, 0.6
_MET, _NEAR = 1e-3, 0.05  # an excess that counts as none; a margin within which a limit gets a row
_STUCK = 0.7  # of the excess: a step that foresees so much of it is the last
_MOVE_COST = 1e-4  # for a control's whole range


def may_be_secured(problem: Problem, outage: Outage, x: Floats) -> bool:
    """From a dispatch that has a power flow after the outage."""
    security, intact, span = problem.security, problem.model, problem.upper - problem.lower
    assert security is not None
    moved, count = len(security.reach_mw) * security.is_corrective, len(x)
    # The unknowns are the controls before the outage, then the P after it, in shares of their ranges.
    columns = np.arange(count), np.r_[count : count + moved, moved:count]
    source = np.r_[:count, :moved]
    values, size, last = x[source], np.where(span, span, 1.0)[source], np.zeros(count + moved)
    started: Any = security.started(intact, intact.solve(x[None]))  # type: ignore[arg-type]
    parts = (started, problem.searched[0]), (next(security.models(started, [outage])), security.limits)
    foreseen = 0.0  # the s of the last program
    for step in range(_MAX_STEPS):
        rows = [
            _rows(problem, *part, values[at], at, len(values))
            for part, at in zip(parts, columns, strict=True)
        ]
        if None in rows:  # no power flow there
            values, last = values - last / 2, last / 2
            continue
        matrix, excess = sparse.vstack([row[0] for row in rows]), np.concatenate([row[1] for row in rows])  # type: ignore[index]
        if excess.max(initial=0.0) < _MET:
            return True
        constraints = [
            LinearConstraint(sparse.hstack([matrix, -matrix, -np.ones((len(excess), 1))]), -np.inf, -excess)
        ]
        if moved:
            apart = sparse.eye_array(moved, len(values), k=count) - sparse.eye_array(moved, len(values))
            now, reach = apart @ (values / size), security.reach_mw / size[:moved]
            constraints.append(
                LinearConstraint(
                    sparse.hstack([apart, -apart, np.zeros((moved, 1))]), -reach - now, reach - now
                )
            )
        room = np.append(problem.upper[source] - values, values - problem.lower[source]) / np.tile(size, 2)
        cost = np.append(np.full(len(room), _MOVE_COST), 1.0)
        found = milp(
            cost, options={"presolve": False}, constraints=constraints, bounds=Bounds(0, np.append(room.clip(0, _SLOWING**step), np.inf))
        )
        if found.x is None:
            break
        before, foreseen = foreseen, found.x[-1]
        if foreseen > max(_STUCK * excess.max(), _MET if step else _NEAR):
            return False
        if step and max(before, foreseen) < _MET:
            return True
        last = np.subtract(*found.x[:-1].reshape(2, -1)) * size
        values = values + last
    return bool(foreseen < _MET)


def _rows(
    problem: Problem, model: Any, limits: ConstraintSet, x: Floats, columns: np.ndarray, count: int
) -> tuple[Any, Floats] | None:
    """The slopes of the excess over each near limit, and that excess."""
    span = problem.upper - problem.lower
    readings, slopes = readings_and_slopes(model, limits, x, span)
    if np.isnan(readings).all():
        return None
    scale = common_scale(problem, limits) / limits.one_pu * ~limits.forbidden
    with np.errstate(invalid="ignore"):
        excess = np.append((readings - limits.upper) * scale, (limits.lower - readings) * scale)
    near = np.flatnonzero((excess > -_NEAR) & np.tile(scale > 0, 2))
    matrix = np.zeros((len(near), count))
    matrix[:, columns] = without_noise(
        np.append(scale, -scale)[near, None] * slopes[near % len(scale)] * span
    )
    return sparse.csr_array(matrix), excess[near]
