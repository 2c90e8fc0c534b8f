"""`auto`: chooses its methods by the problem's structure."""

from eedopf.exact.dispatch.auto import solve_dispatch
from eedopf.model.settings import Optimizer
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solver.run import Progress, Run
from eedopf.solver.search import polish, run_search


def run_auto(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    if not settings.polish:
        return run_search(problem, "mipso", settings, progress)
    if isinstance(problem.model, BalanceModel) and problem.objective.function is None:
        outcome = solve_dispatch(
            problem, evaluations=settings.evaluations, seed=settings.seed, progress=progress
        )
        return Run.from_outcome(outcome)
    return polish(problem, run_search(problem, "mipso", settings, progress))
