"""Stepped taps and shunts over a schedule.

No link holds them, so each period searches its own steps, with its outputs kept near the schedule's. A solve
of one period is small, and the time grows only in proportion to the periods.
"""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.discrete.steps import search_steps
from eedopf.solvers.nlp.controls import Box, Point
from eedopf.solvers.nlp.solver import NlpSolver

# For each period at a budget of 1, on a network of up to _USUAL_NODES nodes.
_SOLVES, _MIN_SOLVES, _USUAL_NODES = 60, 16, 60
_WINDOW_SHARE = 0.02  # of a unit's mean output
# Relative. Rounding that costs less than the first is kept; less than the second, searched briefly.
_GAP, _SMALL_GAP = 1e-5, 1e-3


def settle_schedule_steps(solver: NlpSolver, relaxed: Point, budget: float) -> None:
    """`relaxed` is a solve with the steps left free."""
    controls = solver.controls
    if not len(controls.stepped):
        return
    solver.steps.append("steps rounded, searched period by period, and polished again")
    values = controls.on_steps(relaxed.values)
    if relaxed.solved:
        rounded = solver.solve_near(_held(solver, relaxed.box, values), relaxed)
        if rounded.objective - relaxed.objective <= _GAP * abs(relaxed.objective):
            return
        if rounded.objective - relaxed.objective <= _SMALL_GAP * abs(relaxed.objective):
            budget /= 3
        for period, snapshot in enumerate(solver.problem.snapshots):
            values[snapshot.columns] = _search_period(solver, relaxed, period, budget)
        if solver.solve_near(_held(solver, relaxed.box, values), relaxed).solved:
            return
    elif solver.best.feasible:
        return
    solver.solve_doubtful(_held(solver, relaxed.box, values), relaxed.answer.z)


def _held(solver: NlpSolver, box: Box, values: Floats) -> Box:
    is_stepped = solver.controls.step > 0
    return np.where(is_stepped, values, box[0]), np.where(is_stepped, values, box[1])


def _search_period(solver: NlpSolver, relaxed: Point, period: int, budget: float) -> Floats:
    """The period's variables at its best steps."""
    snapshot, outputs = solver.problem.snapshots[period], solver.controls.outputs[period]
    alone = NlpSolver(solver.best.problem.in_period(period))
    places = np.append(snapshot.columns, outputs[outputs >= solver.controls.searched])
    values, lower, upper = relaxed.values[places], relaxed.box[0][places], relaxed.box[1][places]
    start = alone.program.start(values, [alone.problem.model.solve(values[None, : len(snapshot.columns)])])
    assert alone.problem.network is not None
    size = max(alone.problem.network.grid.node_count / _USUAL_NODES, 1.0)
    solves = round(budget * max(_SOLVES / size, _MIN_SOLVES))
    window_mw = _WINDOW_SHARE * np.abs(relaxed.values[outputs]).mean()
    # The window stands in for the links. It is given up if no steps fit within it.
    for reach in (np.where(np.isin(places, outputs), window_mw, np.inf), np.inf):
        box = np.maximum(lower, values - reach), np.minimum(upper, values + reach)
        if search_steps(alone, alone.solve(box, start, gently=True), solves):
            break
    return alone.best.x
