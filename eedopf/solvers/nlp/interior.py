"""The interior-point method on its own, as a polish, as a feasible start, and within `auto`."""

from collections.abc import Callable

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.network_moves import CornerSearch
from eedopf.solvers.discrete.steps import settle_steps
from eedopf.solvers.nlp.program import Point
from eedopf.solvers.nlp.solver import Descent, Report, improves
from eedopf.solvers.outcome import Outcome

# Solves at an effort of 1, on a network of up to _USUAL_NODES nodes.
_CORNER_SOLVES, _STEP_SOLVES, _MIN_SOLVES = 80, 60, 12
_USUAL_NODES = 300
_SETTLED_POINTS = 3


def solve_interior(problem: Problem, report: Report | None = None, *, doubtful: bool = False) -> Outcome:
    """From a flat start. A rugged problem is smoothed first, then held to the pieces nearest that optimum."""
    if problem.objective.function is not None:
        raise InputError(
            f"{problem.study.source}: ipopt needs the objective's formula, and this one is a Python "
            "function. Use the optimizer 'auto' or a metaheuristic, or a built-in objective."
        )

    def work(descent: Descent) -> None:
        point = _from_flat_start(descent, doubtful)
        if doubtful and not point.solved:
            return
        if descent.program.controls.is_rugged:
            descent.steps.append("held to the smooth pieces nearest that point, and solved again")
            point = _on_nearest_pieces(descent, point)
        _settle(descent, [point], 0.5)

    return _run(Descent(problem, report=report), work)


def polish_interior(problem: Problem, x: Floats) -> Outcome:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""
    return _run(Descent(problem, x), lambda descent: _settle(descent, [_from_point(descent, x)], 0.5))


def feasible_start(problem: Problem) -> Outcome:
    """The point of least loss within the limits, whatever the problem's own objective."""

    def work(descent: Descent) -> None:
        program = descent.program
        point = descent.solve(program.controls.whole_box, program.start(), relaxed=True)
        _settle(descent, [_on_nearest_pieces(descent, point) if program.controls.is_rugged else point], 0.0)
        descent.steps[:] = ["interior-point start, at the least loss"]

    return _run(Descent(problem, objective=problem.measures.loss), work)


def solve_globally(
    problem: Problem, x: Floats | None, *, effort: float, seed: int, report: Report | None = None
) -> Outcome:
    """From a search's point `x`, if there is one, and from a flat start; then across corners and steps.

    The solves allowed grow in proportion to `effort`, which is 1 by default.
    """

    def work(descent: Descent) -> None:
        rng = np.random.default_rng(seed)
        points = [] if x is None else [_from_point(descent, x)]
        relaxed = _from_flat_start(descent)
        is_rugged = descent.program.controls.is_rugged
        points.append(_on_nearest_pieces(descent, relaxed) if is_rugged else relaxed)
        if is_rugged and (relaxed.solved or points[0].solved):
            points = _across_corners(descent, relaxed, points, effort, rng)
        elif restarts := int(effort) - 1:
            descent.steps.append(f"interior point from {restarts} random start{'s' * (restarts > 1)}")
            points += [_from_random_start(descent, rng) for _ in range(restarts)]
        _settle(descent, points, effort)

    return _run(Descent(problem, x, report), work)


def _run(descent: Descent, work: Callable[[Descent], None]) -> Outcome:
    try:
        work(descent)
    except KeyboardInterrupt:
        return descent.outcome(interrupted=True)
    if 0 < descent.best.violation < np.inf:
        descent.steps.append("no feasible point found: this one breaks the limits least")
    return descent.outcome(interrupted=False)


def _from_flat_start(descent: Descent, doubtful: bool = False) -> Point:
    program, controls = descent.program, descent.program.controls
    is_relaxed = controls.is_rugged or len(controls.stepped) > 0
    descent.steps.append("interior point from a flat start" + " on the smooth relaxation" * is_relaxed)
    solve = (
        descent.solve_doubtful
        if doubtful or (descent.solves and not descent.best.feasible)
        else descent.solve
    )
    point = solve(controls.whole_box, program.start(), relaxed=True)
    descent.history = program.history(point) if point.solved else []
    return point


def _from_point(descent: Descent, x: Floats) -> Point:
    descent.steps.append("interior-point polish")
    values, start = descent.start_at(x)
    box = descent.program.controls.piece_box(values)
    # A large barrier would push a unit off its valve point, perhaps to the other end of the piece.
    return descent.solve(box, start, gently=descent.program.controls.is_concave.any())


def _from_random_start(descent: Descent, rng: np.random.Generator) -> Point:
    values, start = descent.start_at(rng.uniform(descent.problem.lower, descent.problem.upper))
    return descent.solve(descent.program.controls.piece_box(values), start)


def _on_nearest_pieces(descent: Descent, relaxed: Point) -> Point:
    solve = descent.solve if relaxed.solved else descent.solve_doubtful
    return solve(descent.program.controls.piece_box(relaxed.values), relaxed.answer.z)


def _across_corners(
    descent: Descent, relaxed: Point, points: list[Point], effort: float, rng: np.random.Generator
) -> list[Point]:
    descent.steps.append("moves between valve points and zones, proposed at the bus prices")
    search = CornerSearch(descent, rng, effort)
    for point in points:
        search.add(point)
    search.run(relaxed, _solves(descent, _CORNER_SOLVES, effort))
    return search.points


def _settle(descent: Descent, points: list[Point], effort: float) -> None:
    """Puts the best of the points on the steps, and any other that might still beat it."""
    if not len(descent.program.controls.stepped):
        return
    descent.steps.append("steps rounded, searched and polished again")
    points = sorted(points, key=lambda point: point.rank)
    solves, last = _solves(descent, _STEP_SOLVES, effort), None
    settled = 0
    for point in points:
        if last is not None:
            to_beat = descent.best.objective if descent.best.feasible else np.inf
            if settled == _SETTLED_POINTS or not improves(point.objective, to_beat):
                return
            if not improves(last.objective, point.objective):
                continue
        settle_steps(descent, point, solves if last is None else solves // 3)
        last, settled = point, settled + 1


def _solves(descent: Descent, usual: int, effort: float) -> int:
    network = descent.problem.network
    size = max(network.grid.node_count / _USUAL_NODES, 1.0) if network else 1.0
    return round(effort * max(usual / size, _MIN_SOLVES))
