"""The interior-point method on its own, as a polish, as a feasible start, and within `auto`."""

from collections.abc import Callable

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.network_moves import NetworkMoves
from eedopf.solvers.discrete.schedule.steps import settle_schedule_steps
from eedopf.solvers.discrete.steps import improves, search_steps
from eedopf.solvers.nlp.controls import Point
from eedopf.solvers.nlp.solver import NlpSolver

# Solves at a budget of 1, on a network of up to _USUAL_NODES nodes.
_BREAKPOINT_SOLVES, _STEP_SOLVES, _MIN_SOLVES = 80, 60, 12
_USUAL_NODES = 300
_SETTLED_POINTS = 3


def solve_interior(problem: Problem, progress: Progress | None = None, *, doubtful: bool = False) -> Run:
    """From a flat start. A non-convex problem is smoothed, then held to the pieces nearest that optimum."""
    if problem.objective.function is not None:
        raise InputError(
            f"{problem.study.source}: ipopt needs the objective's formula, and this one is a Python "
            "function. Use the optimizer 'auto' or a metaheuristic, or a built-in objective."
        )

    def work(solver: NlpSolver) -> None:
        point = from_flat_start(solver, doubtful)
        if doubtful and not point.solved:
            return
        if solver.controls.is_nonconvex:
            solver.steps.append("held to the smooth pieces nearest that point, and solved again")
            point = on_nearest_pieces(solver, point)
        settle_steps(solver, [point], 0.5)

    return run_solver(NlpSolver(problem, progress), work)


def polish_interior(problem: Problem, x: Floats) -> Run:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""
    return run_solver(NlpSolver(problem), lambda solver: settle_steps(solver, [_from_point(solver, x)], 0.5))


def feasible_start(problem: Problem) -> Run:
    """The point of least loss within the limits, whatever the problem's own objective."""

    def work(solver: NlpSolver) -> None:
        program = solver.program
        point = solver.solve(program.controls.whole_box, program.start(), relaxed=True)
        settle_steps(
            solver, [on_nearest_pieces(solver, point) if program.controls.is_nonconvex else point], 0.0
        )
        solver.steps[:] = ["interior-point start, at the least loss"]

    return run_solver(NlpSolver(problem, objective=problem.base.objectives["loss"]), work)


def solve_globally(
    problem: Problem, x: Floats | None, *, budget: float, seed: int, progress: Progress | None = None
) -> Run:
    """From a search's point `x`, if there is one, and from a flat start; then across breakpoints and steps.

    The solves allowed grow in proportion to `budget`, which is 1 by default.
    """

    def work(solver: NlpSolver) -> None:
        rng = np.random.default_rng(seed)
        points = [] if x is None else [_from_point(solver, x)]
        relaxed = from_flat_start(solver)
        is_nonconvex = solver.controls.is_nonconvex
        points.append(on_nearest_pieces(solver, relaxed) if is_nonconvex else relaxed)
        if is_nonconvex and (relaxed.solved or points[0].solved):
            points = _across_breakpoints(solver, relaxed, points, budget, rng)
        elif restarts := int(budget) - 1:
            solver.steps.append(f"interior point from {restarts} random start{'s' * (restarts > 1)}")
            points += [_from_random_start(solver, rng) for _ in range(restarts)]
        settle_steps(solver, points, budget)

    return run_solver(NlpSolver(problem, progress), work)


def run_solver(solver: NlpSolver, work: Callable[[NlpSolver], None]) -> Run:
    try:
        work(solver)
    except KeyboardInterrupt:
        return solver.run("interrupted")
    if 0 < solver.best.violation < np.inf:
        solver.steps.append("no feasible point found: this one breaks the limits least")
    return solver.run("finished")


def from_flat_start(solver: NlpSolver, doubtful: bool = False) -> Point:
    program, controls = solver.program, solver.controls
    is_relaxed = controls.is_nonconvex or len(controls.stepped) > 0
    solver.steps.append("interior point from a flat start" + " on the smooth relaxation" * is_relaxed)
    solve = (
        solver.solve_doubtful if doubtful or (solver.solves and not solver.best.feasible) else solver.solve
    )
    point = solve(controls.whole_box, program.start(), relaxed=True)
    solver.history = program.history(point) if point.solved else []
    return point


def _from_point(solver: NlpSolver, x: Floats) -> Point:
    solver.steps.append("interior-point polish")
    values, start = solver.start_at(x)
    box = solver.controls.piece_box(values)
    # A large barrier would push a unit off its valve point, perhaps to the other end of the piece.
    return solver.solve(box, start, gently=bool(solver.controls.is_concave.any()))


def _from_random_start(solver: NlpSolver, rng: np.random.Generator) -> Point:
    values, start = solver.start_at(rng.uniform(solver.problem.lower, solver.problem.upper))
    return solver.solve(solver.controls.piece_box(values), start)


def on_nearest_pieces(solver: NlpSolver, relaxed: Point) -> Point:
    solve = solver.solve if relaxed.solved else solver.solve_doubtful
    return solve(solver.controls.piece_box(relaxed.values), relaxed.answer.z)


def _across_breakpoints(
    solver: NlpSolver, relaxed: Point, points: list[Point], budget: float, rng: np.random.Generator
) -> list[Point]:
    solver.steps.append("moves between valve points and zones, proposed at the bus prices")
    search = NetworkMoves(solver, rng, budget)
    for point in points:
        search.add(point)
    search.run(relaxed, _solves(solver, _BREAKPOINT_SOLVES, budget))
    return search.points


def settle_steps(solver: NlpSolver, points: list[Point], budget: float) -> None:
    """Puts the best of the points on the steps, and any other that might still beat it."""
    if not len(solver.controls.stepped):
        return
    if solver.problem.horizon is not None:
        return settle_schedule_steps(solver, min(points, key=lambda point: point.rank), budget)
    solver.steps.append("steps rounded, searched and polished again")
    points = sorted(points, key=lambda point: point.rank)
    solves, last = _solves(solver, _STEP_SOLVES, budget), None
    settled = 0
    for point in points:
        if last is not None:
            to_beat = solver.best.objective if solver.best.feasible else np.inf
            if settled == _SETTLED_POINTS or not improves(point.objective, to_beat):
                return
            if not improves(last.objective, point.objective):
                continue
        if (
            not search_steps(solver, point, solves if last is None else solves // 3)
            and not solver.best.feasible
        ):
            rounded, (lower, upper) = solver.controls.on_steps(point.values), point.box
            held = solver.controls.step > 0
            solver.solve_doubtful(
                (np.where(held, rounded, lower), np.where(held, rounded, upper)), point.answer.z
            )
        last, settled = point, settled + 1


def _solves(solver: NlpSolver, usual: int, budget: float) -> int:
    network = solver.problem.network
    size = max(network.grid.node_count / _USUAL_NODES, 1.0) if network else 1.0
    return round(budget * max(usual / size, _MIN_SOLVES))
