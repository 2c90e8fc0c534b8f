"""Solves a study: search, polish, bound, confirm."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from eedopf.errors import InputError, suggest
from eedopf.model.settings import Optimizer
from eedopf.model.study import Study
from eedopf.optimizers.run import Progress, Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.auto import run_auto, run_interior
from eedopf.pipeline.method_names import SOLVER_METHODS, method_names
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule_bound import bounded_schedule
from eedopf.pipeline.search import polish as polish_run
from eedopf.pipeline.search import run_search
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.bound import PROVEN_GAP, lower_bound
from eedopf.solvers.lagrange import solve_lagrange


def solve(
    study: Study,
    optimizer: str | type | None = None,
    *,
    seed: int | None = None,
    evaluations: int | None = None,
    polish: bool | None = None,
    prove: bool | None = None,
    parameters: Mapping[str, Any] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    remedies: bool = True,
) -> Result:
    """Finds the study's best dispatch, and confirms it with a second solver.

    An argument left out keeps the study's own setting. `optimizer` is a name or an ask/tell class, and
    `parameters` are its own. `progress` is called with the evaluations done, the budget, and the best
    objective and violation. An interrupt ends the search and returns the best point so far. If no
    point is feasible, `remedies` looks for changes to the study that make one so.
    """
    if not isinstance(study, Study):
        raise InputError("solve needs a Study. Make one with eedopf.load_study or eedopf.Study.")
    options = {
        "seed": seed,
        "evaluations": evaluations,
        "polish": polish,
        "prove": prove,
        **(parameters or {}),
    }
    study = with_optimizer(study, optimizer, options)
    method = optimizer if isinstance(optimizer, type) else None
    return solve_problem(Problem(study, threads), study, method=method, progress=progress, remedies=remedies)


def with_optimizer(study: Study, optimizer: str | type | None, options: Mapping[str, Any]) -> Study:
    """The study with another optimizer and options. The parameters of the one replaced are dropped."""
    settings, overrides = study.settings.optimizer, dict[str, Any]()
    if optimizer is not None:
        if not isinstance(optimizer, str | type):
            raise InputError("optimizer must be a name or a class. Pass the class itself, not an instance.")
        name = optimizer.lower() if isinstance(optimizer, str) else optimizer.__name__
        if settings.name not in (name, "auto"):
            overrides = dict.fromkeys(settings.parameters)
        overrides["name"] = name
    overrides |= {key: value for key, value in options.items() if value is not None}
    return study.replace({f"optimizer.{key}": value for key, value in overrides.items()})


def solve_problem(
    problem: Problem,
    study: Study,
    *,
    method: type | None = None,
    bound: bool = True,
    remedies: bool = False,
    progress: Progress | None = None,
) -> Result:
    """For many runs on one problem: `study` is the problem's own, but for its optimizer's settings."""
    started_s, settings = time.perf_counter(), study.settings.optimizer
    _check_method(problem, chosen := method or settings.name, settings)
    if problem.security is not None and chosen != "lagrange":
        from eedopf.pipeline.secure_run import run_secure  # needs CasADi

        run, note = run_secure(problem, chosen, settings, bound, progress)
    else:
        run = _run(problem, chosen, settings, progress)
        run, note = _bounded(problem, run, settings, progress) if bound else (run, "none was asked for")
    result = assemble(problem, study, run, bound_note=note, started_s=started_s, progress=progress)
    if result.feasible or result.stop_reason == "interrupted" or not remedies:
        return result
    from eedopf.pipeline.remedies.search import find_remedies  # needs CasADi

    return replace(
        result, remedies=pd.DataFrame(find_remedies(problem, run, result), columns=["text", "set"])
    )


def _bounded(problem: Problem, run: Run, settings: Optimizer, progress: Progress | None) -> tuple[Run, str]:
    """The run with the best lower bound to be had, and that bound's method or why there is none."""
    if problem.horizon is not None:
        return bounded_schedule(problem, run, settings, progress)
    if problem.study.loss_model == "ac":
        from eedopf.pipeline.network_bound import bounded_on_network  # needs pandapower

        return bounded_on_network(problem, run, settings, progress)
    proven, proven_note = run.lower_bound, "Lagrangian bound from the search itself"
    if run.interrupted:
        return run, "the run was interrupted" if proven is None else proven_note
    if proven is not None and problem.evaluate(run.x).objective[0] - proven <= PROVEN_GAP * abs(proven):
        return run, proven_note
    found = lower_bound(problem, run.x, prove=settings.prove, nodes=settings.prove_nodes)
    # A named optimizer's result stays its own, unless a proof was asked for.
    if found.x is not None and (settings.prove or (settings.name == "auto" and settings.polish)):
        steps = (*run.steps, "a better point from the bound's search")
        run = replace(run, x=found.x, steps=steps, marginal_price=None)
    if found.interrupted:
        run = replace(run, stop_reason="interrupted")
    if proven is not None and (found.value is None or proven > found.value):
        return run, proven_note
    return replace(run, lower_bound=found.value), found.reason


def _check_method(problem: Problem, method: str | type, settings: Optimizer) -> None:
    if isinstance(method, str) and method not in (known := method_names()):
        raise InputError(f"There is no optimizer '{method}'. {suggest(method, known)}")
    if method in SOLVER_METHODS and (settings.parameters or settings.balance != "repair"):
        key = next(iter(settings.parameters), "balance")
        raise InputError(
            f"{problem.study.source}: optimizer.{key}: '{method}' has no such setting. Remove it, or name "
            f"the optimizer that it is for. {suggest(key, set(Optimizer.model_fields) - {key})}"
        )


def _run(problem: Problem, method: str | type, settings: Optimizer, progress: Progress | None) -> Run:
    if method not in SOLVER_METHODS:
        run = run_search(problem, method, settings, progress)
        return polish_run(problem, run) if settings.polish else run
    if method == "lagrange":
        return solve_lagrange(problem)
    if method == "ipopt":
        return run_interior(problem, settings, progress)
    return run_auto(problem, settings, progress)
