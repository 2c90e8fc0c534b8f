"""A metaheuristic's run, and the polish that may follow it."""

from collections.abc import Callable
from dataclasses import replace

from eedopf.model.arrays import Floats
from eedopf.model.fuels import Fuels
from eedopf.model.settings import Optimizer
from eedopf.model.terms import ConvexKink
from eedopf.optimizers.loop import search
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.sqp import MAX_VARIABLES, polish_sqp

DEFAULT_EVALUATIONS = 20_000
# Beyond either, a search of the usual length seldom finds a feasible point, and dense SQP is slow.
_MAX_SMALL_CONTROLS, _MAX_SMALL_NODES = 60, 100


def run_search(
    problem: Problem,
    method: str | type,
    settings: Optimizer,
    progress: Progress | None,
    start: Floats | None = None,
) -> Run:
    return search(
        problem,
        method,
        evaluations=settings.evaluations or DEFAULT_EVALUATIONS,
        seed=settings.seed,
        parameters=settings.parameters,
        balance=settings.balance,
        repair=settings.repair,
        start=start,
        progress=progress,
    )


def polish(problem: Problem, run: Run) -> Run:
    """SQP for a user's function and for small smooth problems; otherwise the interior-point method."""
    problem = problem.restarted(run.flow_start)
    if problem.objective.function is None:
        return polished(run, lambda x: _polish_formula(problem, x))
    if not _is_one_state(problem):
        return replace(run, steps=(*run.steps, "no polish: SQP takes no schedule and no outages"))
    if len(run.x) > MAX_VARIABLES:
        return replace(run, steps=(*run.steps, f"no polish: SQP takes at most {MAX_VARIABLES} controls"))
    return polished(run, lambda x: polish_sqp(problem, x))


def _polish_formula(problem: Problem, x: Floats) -> Run:
    first = Run(x)
    if _suits_sqp(problem):
        first = polish_sqp(problem, x)
        if first.interrupted or problem.evaluate(first.x).feasible[0]:
            return first
    from eedopf.solvers.nlp.interior import polish_interior  # needs CasADi

    then = polish_interior(problem, first.x)
    return replace(then, evaluations=first.evaluations + then.evaluations, steps=first.steps + then.steps)


def _suits_sqp(problem: Problem) -> bool:
    """It stalls at kinks, as in piecewise costs, several fuels and voltage deviation. Ipopt states them."""
    has_kinks = any(
        curves.has(ConvexKink, Fuels).any() for total in problem.base.sums for curves in total.curves.values()
    )
    return _is_one_state(problem) and not (is_large(problem) or has_kinks or len(problem.variables.stepped))


def _is_one_state(problem: Problem) -> bool:
    return len(problem.snapshots) == 1 and problem.horizon is None


def is_large(problem: Problem) -> bool:
    network = None if isinstance(problem.model, BalanceModel) else problem.network
    nodes = network.grid.node_count if network else 0
    return len(problem.lower) > _MAX_SMALL_CONTROLS or nodes > _MAX_SMALL_NODES


def polished(run: Run, method: Callable[[Floats], Run]) -> Run:
    """The run, carried on from its point by a local method."""
    if run.interrupted:
        return run
    try:
        local = method(run.x)
    except KeyboardInterrupt:
        return replace(run, stop_reason="interrupted")
    return replace(
        run,
        x=local.x,
        steps=(*run.steps, *local.steps),
        x_before_polish=run.x,
        polish_evaluations=local.evaluations,
        stop_reason="interrupted" if local.interrupted else run.stop_reason,
        marginal_price=local.marginal_price,
        multipliers=local.multipliers,
        solver_iterations=local.solver_iterations,
        flow_start=run.flow_start if local.flow_start is None else local.flow_start,
    )
