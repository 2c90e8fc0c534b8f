"""The interior-point method on its own, and as a polish."""

from collections.abc import Callable

from eedopf.errors import InputError
from eedopf.exact.ac.descent import Descent
from eedopf.exact.ac.program import Point
from eedopf.exact.ac.steps import settle_steps
from eedopf.exact.outcome import Outcome
from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem

_STEP_SOLVES = 30


def solve_interior(problem: Problem) -> Outcome:
    """From a flat start. A rugged problem is smoothed first, then held to the pieces nearest that optimum."""
    if problem.objective.function is not None:
        raise InputError(
            f"{problem.study.source}: ipopt needs the objective's formula, and this one is a Python "
            "function. Use the optimizer 'auto' or a metaheuristic, or a built-in objective."
        )
    return run_descent(Descent(problem), _from_flat_start)


def polish_interior(problem: Problem, x: Floats) -> Outcome:
    """The best point found on the smooth piece that holds `x`; `x` itself if none is better."""

    def polish(descent: Descent) -> None:
        values, start = descent.start_at(x)
        descent.steps.append("interior-point polish")
        _finish(descent, descent.solve(descent.program.controls.piece_box(values), start))

    return run_descent(Descent(problem), polish)


def run_descent(descent: Descent, work: Callable[[Descent], None]) -> Outcome:
    try:
        work(descent)
    except KeyboardInterrupt:
        return descent.outcome(interrupted=True)
    return descent.outcome(interrupted=False)


def _from_flat_start(descent: Descent) -> None:
    program, controls = descent.program, descent.program.controls
    point = descent.solve(controls.whole_box, program.start(), relaxed=True)
    descent.history = program.history(point) if point.solved else []
    descent.steps.append(f"interior point from a flat start, {descent.iterations} iterations")
    if controls.is_rugged:
        point = descent.solve(controls.piece_box(point.values), point.answer.z)
    _finish(descent, point)


def _finish(descent: Descent, point: Point) -> None:
    if point.solved and len(descent.program.controls.stepped):
        descent.steps.append("steps rounded, searched and polished again")
        settle_steps(descent, point, _STEP_SOLVES)
