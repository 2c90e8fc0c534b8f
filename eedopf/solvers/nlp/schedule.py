"""What `auto` does with a schedule: the smooth relaxation, then its breakpoints, then its steps."""

from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.schedule.breakpoints import search_breakpoints
from eedopf.solvers.discrete.schedule.steps import settle_schedule_steps
from eedopf.solvers.nlp.interior import from_flat_start, on_nearest_pieces, run_solver
from eedopf.solvers.nlp.solver import NlpSolver

USUAL_EVALUATIONS = 20_000  # `optimizer.evaluations` scales the discrete searches in proportion to this


def solve_schedule(problem: Problem, settings: Optimizer, progress: Progress | None = None) -> Run:
    budget = (settings.evaluations or USUAL_EVALUATIONS) / USUAL_EVALUATIONS

    def work(solver: NlpSolver) -> None:
        point = relaxed = from_flat_start(solver)
        if solver.controls.is_nonconvex:
            point = on_nearest_pieces(solver, relaxed)
            if relaxed.solved or point.solved:
                point = search_breakpoints(solver, relaxed, point, budget, settings.seed)
        settle_schedule_steps(solver, point, budget)

    return run_solver(NlpSolver(problem, progress), work)
