"""`auto`: chooses its methods by the problem's structure."""

from collections.abc import Callable
from dataclasses import replace

from eedopf.model.arrays import Floats
from eedopf.model.settings import Optimizer
from eedopf.pipeline.run import Progress, Run
from eedopf.pipeline.search import DEFAULT_EVALUATIONS, is_large, polish, polished, run_search
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.dispatch import solve_dispatch
from eedopf.solvers.outcome import Outcome

_SEARCHER = "mipso"
_SHORT_SEARCH = 4_000


def run_auto(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    if not settings.polish:
        return run_search(problem, _SEARCHER, settings, progress)
    if problem.objective.function is not None:
        return _run_on_function(problem, settings, progress)
    if isinstance(problem.model, BalanceModel):
        outcome = solve_dispatch(
            problem, evaluations=settings.evaluations, seed=settings.seed, progress=progress
        )
        return Run.from_outcome(outcome)
    return _run_on_network(problem, settings, progress)


def run_interior(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    from eedopf.solvers.nlp.interior import solve_interior  # needs CasADi

    return _within_budget(solve_interior(problem, _reporter(progress, 0, settings)), settings)


def _run_on_network(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    def solve_from(x: Floats | None, done: int) -> Outcome:
        from eedopf.solvers.nlp.interior import solve_globally  # needs CasADi

        report = _reporter(progress, done, settings)
        return solve_globally(problem, x, effort=effort, seed=settings.seed, report=report)

    effort = max((settings.evaluations or 0) / DEFAULT_EVALUATIONS, 1.0)
    if is_large(problem):
        return _within_budget(solve_from(None, 0), settings)
    settings = settings.model_copy(update={"evaluations": settings.evaluations or _SHORT_SEARCH})
    run = run_search(problem, _SEARCHER, settings, progress)
    return polished(run, lambda x: solve_from(x, run.evaluations))


def _run_on_function(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    """A user's function has no formula, so the interior-point method can only supply a start."""
    if isinstance(problem.model, BalanceModel) or not is_large(problem):
        return polish(problem, run_search(problem, _SEARCHER, settings, progress))
    from eedopf.solvers.nlp.interior import feasible_start  # needs CasADi

    start = feasible_start(problem)
    if start.interrupted:
        return _within_budget(start, settings)
    run = polish(problem, run_search(problem, _SEARCHER, settings, progress, start.x))
    return replace(
        run, steps=(*start.steps, *run.steps), polish_evaluations=run.polish_evaluations + start.evaluations
    )


def _within_budget(outcome: Outcome, settings: Optimizer) -> Run:
    """An interior-point solve is never cut short. What it takes beyond the budget counts as polish."""
    counted = min(outcome.evaluations, settings.evaluations or outcome.evaluations)
    return replace(
        Run.from_outcome(outcome), evaluations=counted, polish_evaluations=outcome.evaluations - counted
    )


def _reporter(
    progress: Progress | None, done: int, settings: Optimizer
) -> Callable[[float, float], None] | None:
    if progress is None:
        return None
    return lambda objective, violation: progress(done, settings.evaluations or 1, objective, violation)
