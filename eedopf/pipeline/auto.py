"""`auto`: chooses its methods by the problem's structure."""

from dataclasses import replace

from eedopf.model.arrays import Floats
from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.pipeline.search import DEFAULT_EVALUATIONS, is_large, polish, polished, run_search
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.dispatch import solve_dispatch

_SEARCHER = "lshade"
_SCOUT, _SHORT_SEARCH = "mipso", 4_000  # a start for the interior-point method
_EVALUATIONS_PER_CONTROL, _MOST_EVALUATIONS = 1_000, 200_000


def run_auto(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    if not settings.polish:
        return _search(problem, settings, progress)
    if problem.objective.function is not None:
        return _run_on_function(problem, settings, progress)
    if problem.horizon is not None:
        from eedopf.solvers.nlp.schedule import solve_schedule  # needs CasADi

        return _within_budget(solve_schedule(problem, settings, _reporter(progress, 0, settings)), settings)
    if isinstance(problem.model, BalanceModel):
        return solve_dispatch(
            problem, evaluations=settings.evaluations, seed=settings.seed, progress=progress
        )
    return _run_on_network(problem, settings, progress)


def run_interior(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    from eedopf.solvers.nlp.interior import solve_interior  # needs CasADi

    return _within_budget(solve_interior(problem, _reporter(progress, 0, settings)), settings)


def _search(
    problem: Problem, settings: Optimizer, progress: Progress | None, start: Floats | None = None
) -> Run:
    """The search on which the answer rests, with a budget that grows with the problem."""
    usual = min(max(_EVALUATIONS_PER_CONTROL * len(problem.lower), DEFAULT_EVALUATIONS), _MOST_EVALUATIONS)
    settings = settings.model_copy(update={"evaluations": settings.evaluations or usual})
    return run_search(problem, _SEARCHER, settings, progress, start)


def _run_on_network(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    def solve_from(x: Floats | None, done: int) -> Run:
        from eedopf.solvers.nlp.interior import solve_globally  # needs CasADi

        report = _reporter(progress, done, settings)
        return solve_globally(problem, x, budget=budget, seed=settings.seed, progress=report)

    budget = max((settings.evaluations or 0) / DEFAULT_EVALUATIONS, 1.0)
    if is_large(problem):
        return _within_budget(solve_from(None, 0), settings)
    settings = settings.model_copy(update={"evaluations": settings.evaluations or _SHORT_SEARCH})
    run = run_search(problem, _SCOUT, settings, progress)
    return polished(run, lambda x: solve_from(x, run.evaluations))


def _run_on_function(problem: Problem, settings: Optimizer, progress: Progress | None) -> Run:
    """A user's function has no formula, so the interior-point method can only supply a start."""
    if isinstance(problem.model, BalanceModel) or not is_large(problem):
        return polish(problem, _search(problem, settings, progress))
    from eedopf.solvers.nlp.interior import feasible_start  # needs CasADi

    start = feasible_start(problem.securing(()) if problem.security else problem)
    if start.interrupted:
        return _within_budget(start, settings)
    problem = problem.restarted(start.flow_start)
    run = polish(problem, _search(problem, settings, progress, start.x))
    polishing = run.polish_evaluations + start.evaluations
    return replace(
        run,
        steps=(*start.steps, *run.steps),
        polish_evaluations=polishing,
        flow_start=start.flow_start if run.flow_start is None else run.flow_start,
    )


def _within_budget(run: Run, settings: Optimizer) -> Run:
    """An interior-point solve is never cut short. What it takes beyond the budget counts as polish."""
    counted = min(run.evaluations, settings.evaluations or run.evaluations)
    return replace(run, evaluations=counted, polish_evaluations=run.evaluations - counted)


def _reporter(progress: Progress | None, done: int, settings: Optimizer) -> Progress | None:
    """A solver's steps are not known beforehand, so the count stands still."""
    return progress and (lambda _, __, *best: progress(done, settings.evaluations or 1, *best))
