"""What `auto` does with a schedule."""

from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.interior import solve_interior


def solve_schedule(problem: Problem, settings: Optimizer, progress: Progress | None = None) -> Run:
    return solve_interior(problem, progress)
