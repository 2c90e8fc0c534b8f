"""A schedule's lower bound."""

from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem


def bounded_schedule(
    problem: Problem, run: Run, settings: Optimizer, progress: Progress | None
) -> tuple[Run, str]:
    """The run with its lower bound, and that bound's method or why there is none."""
    return run, "the relaxations take one period, and this study has several"
