"""An attempt in which each outage brings its own power flow equations."""

from collections.abc import Sequence

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.algebra import Symbols, take, total
from eedopf.solvers.nlp.program import Program
from eedopf.solvers.nlp.security.attempt import PENALTY, Attempt, box_at, weights_at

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

    def widen(program: Program) -> Symbols:
        variables, constraints = program.algebra.variables, program.algebra.constraints
        owner, row_owner = program.owners()
        bounded, rows = (
            np.flatnonzero((stack.weight > 0) & (of > 0))
            for stack, of in ((variables, owner), (constraints, row_owner))
        )
        both = rows[np.isfinite(constraints.lower[rows])]
        values, sides = take(variables.joined(), bounded), take(constraints.joined(), both)
        width, place = program.algebra.variable(np.zeros(len(outages)), 0.0, np.inf)
        constraints.add(sides + take(width, row_owner[both] - 1), constraints.lower[both], np.inf)
        constraints.lower[both] = -np.inf
        constraints.shift(rows, -take(width, row_owner[rows] - 1))
        for way, limits in ((1.0, variables.upper), (-1.0, variables.lower)):
            chosen = np.flatnonzero(np.isfinite(limits[bounded]))
            beyond = way * take(values, chosen) - take(width, owner[bounded[chosen]] - 1)
            constraints.add(beyond, -np.inf, way * limits[bounded[chosen]])
        variables.lower[bounded] = np.where(variables.kind[bounded] == "voltage", _MIN_VM_PU, -np.inf)
        variables.upper[bounded] = np.inf
        widths.append(place)
        return total(width, PENALTY)

    program, x = Program(stated, amend=widen), joined(stated, start)
    controls, states = program.controls, stated.solve(x[None], repair=False)
    states = [state if state.converged[0] else states[0] for state in states]
    values = controls.join(x, states)
    lower, upper = box_at(controls, values, held)
    slacks = (np.arange(len(controls)) >= controls.searched) & (controls.snapshot > 0)
    lower[slacks], upper[slacks] = -np.inf, np.inf
    z, iterations = program.start() if flat else program.start(values, states), 0
    for strategy in ("penalized", "careful"):
        point = program.solve((lower, upper), z, strategy, relaxed=not held)
        iterations += len(point.answer.history)
        if point.solved:
            x, moves = parted(stated, point.values[: controls.searched])
            return Attempt(x, start.moves | moves, weights_at(point, outages, widths[0]), iterations)
    return Attempt(start.x, start.moves, {}, iterations, solved=False)
