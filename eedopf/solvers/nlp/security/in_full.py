"""An attempt in which each outage brings its own power flow equations."""

from collections.abc import Sequence

import casadi
import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.algebra import Symbols, constant, take, total
from eedopf.solvers.nlp.program import Program
from eedopf.solvers.nlp.security.attempt import PENALTY, VOLTAGE_SHARE, Attempt, box_at, weights_at

_MIN_VM_PU = 0.3


def joined(stated: Problem, start: Attempt) -> Floats:
    """The variables of `problem.securing(...)`."""
    x = np.empty(len(stated.lower))
    for snapshot in reversed(stated.snapshots):
        own = snapshot.columns[: len(start.x)]
        x[own] = start.x
        for outage in getattr(snapshot.model, "outages", ()):
            move_mw = start.moves.get(outage, np.zeros(0))
            x[own[: len(move_mw)]] += move_mw
    return x.clip(stated.lower, stated.upper)


def parted(stated: Problem, x: Floats) -> tuple[Floats, dict[Outage, Floats]]:
    """The intact network's variables, and the moves."""
    count, moved = len(stated.base.columns), len(stated.model.variables.of_kind("p_mw"))
    corrected = [snapshot for snapshot in stated.snapshots if len(snapshot.columns) > count]
    return x[:count], {row.model.outages[0]: x[row.columns[:moved]] - x[:moved] for row in corrected}  # type: ignore[union-attr]


def attempt_in_full(
    problem: Problem, outages: Sequence[Outage], start: Attempt, held: bool = False, flat: bool = False
) -> Attempt:
    stated, widths = problem.securing(outages), list[slice]()
    program = Program(stated, amend=lambda program: _widen(program, widths))
    x, controls = joined(stated, start), program.controls
    states = stated.solve(x[None], repair=False)
    states = [state if state.converged[0] else states[0] for state in states]
    values = controls.join(x, states)
    lower, upper = box_at(controls, values, held)
    slacks = (np.arange(len(controls)) >= controls.searched) & (controls.snapshot > 0)
    slacks[controls.zoned if held else []] = False  # the rows know no zones
    lower[slacks], upper[slacks] = -np.inf, np.inf  # their limits are rows now
    z, iterations = program.start() if flat else program.start(values, states), 0
    for strategy in ("penalized", "penalized carefully"):
        point = program.solve((lower, upper), z, strategy, relaxed=not held)
        iterations += len(point.answer.history)
        if point.solved:
            x, moves = parted(stated, point.values[: controls.searched])
            return Attempt(x, start.moves | moves, weights_at(point, outages, widths[0]), iterations)
    return Attempt(start.x, start.moves, {}, iterations, solved=False)


def _widen(program: Program, widths: list[slice]) -> Symbols:
    """Widens the limits after each outage by its s. Adds their place to `widths`, and gives their price."""
    algebra, (owner, row_owner) = program.algebra, program.owners()
    variables, constraints = algebra.variables, algebra.constraints
    bounded = np.flatnonzero((variables.weight > 0) & (owner > 0))
    rows = np.flatnonzero((constraints.weight > 0) & (row_owner > 0))
    is_two_sided = np.isfinite(constraints.lower[rows])
    plain, rows = rows[~is_two_sided], rows[is_two_sided]
    values = casadi.vertcat(take(variables.joined(), bounded), take(constraints.joined(), rows))
    lower, upper, kind = (
        np.append(getattr(variables, name)[bounded], getattr(constraints, name)[rows])
        for name in ("lower", "upper", "kind")
    )
    width, place = algebra.variable(np.zeros(len(program.equations) - 1), 0.0, np.inf)
    constraints.shift(plain, -take(width, row_owner[plain] - 1))
    margin = take(width, np.append(owner[bounded], row_owner[rows]) - 1)
    margin *= constant(np.where(kind == "voltage", VOLTAGE_SHARE, 1.0))
    constraints.lower[rows], constraints.upper[rows] = -np.inf, np.inf
    variables.lower[bounded] = np.where(variables.kind[bounded] == "voltage", _MIN_VM_PU, -np.inf)
    variables.upper[bounded] = np.inf
    for way, limit in ((1.0, upper), (-1.0, lower)):
        limited = np.flatnonzero(np.isfinite(limit))
        constraints.add(take(way * values - margin, limited), -np.inf, way * limit[limited])
    widths.append(place)
    return total(width, PENALTY)
