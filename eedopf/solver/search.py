"""A metaheuristic's run, and the polish that may follow it."""

from dataclasses import replace

import pandas as pd

from eedopf.exact.outcome import Outcome
from eedopf.exact.sqp import MOST_VARIABLES, polish_sqp
from eedopf.model.arrays import Floats
from eedopf.model.settings import Optimizer
from eedopf.optimizers.loop import search
from eedopf.problem.problem import Problem
from eedopf.solver.run import HISTORY_COLUMNS, Progress, Run

DEFAULT_EVALUATIONS = 20_000


def run_search(
    problem: Problem,
    method: str | type,
    settings: Optimizer,
    progress: Progress | None,
    start: Floats | None = None,
) -> Run:
    found = search(
        problem,
        method,
        evaluations=settings.evaluations or DEFAULT_EVALUATIONS,
        seed=settings.seed,
        parameters=settings.parameters,
        balance=settings.balance,
        start=start,
        progress=progress,
    )
    name = method if isinstance(method, str) else method.__name__
    return Run(
        found.x,
        (f"{name} search, {found.evaluations:,} evaluations",),
        found.evaluations,
        found.iterations,
        found.diverged,
        pd.DataFrame({key: getattr(found.history, key) for key in HISTORY_COLUMNS}),
        dict(found.parameters),
        found.stop_reason,
    )


def polish(problem: Problem, run: Run) -> Run:
    if run.interrupted:
        return run
    if problem.objective.function is None:
        from eedopf.exact.ac.interior import polish_interior  # needs CasADi

        return polished(run, polish_interior(problem, run.x))
    if len(run.x) > MOST_VARIABLES:
        return replace(run, steps=(*run.steps, f"no polish: SQP takes at most {MOST_VARIABLES} controls"))
    return polished(run, replace(polish_sqp(problem, run.x), steps=["SQP polish"]))


def polished(run: Run, outcome: Outcome) -> Run:
    return replace(
        run,
        x=outcome.x,
        steps=(*run.steps, *outcome.steps),
        x_before_polish=run.x,
        polish_evaluations=outcome.evaluations,
        stop_reason="interrupted" if outcome.interrupted else run.stop_reason,
        marginal_price=outcome.marginal_price,
    )
