"""The result for one confirmed state of the system."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.network_units import UNSTATED_COSTS
from eedopf.model.notices import Notice
from eedopf.model.study import Study
from eedopf.optimizers.run import Run
from eedopf.pipeline.confirm import Confirmed
from eedopf.pipeline.notices import find_notices, limit_names
from eedopf.pipeline.result import Result, plain
from eedopf.problem.problem import Problem
from eedopf.version import __version__

_LIBRARIES = ("pandapower", "numpy", "scipy", "numba", "pandas", "casadi", "pymoo")
_BOUND_SHARE, _BOUND_FLOOR = 1e-5, 1e-6  # what an answer may gain by the feasibility tolerance


def assemble_state(
    problem: Problem,
    study: Study,
    run: Run,
    confirmed: Confirmed,
    bound_note: str = "",
    in_schedule: bool = False,
) -> Result:
    """Of one state of the system."""
    verdict, totals, is_ac = confirmed.verdict, confirmed.verdict.totals, study.loss_model == "ac"
    prices = np.nan if run.marginal_price is None else run.marginal_price
    if problem.network is not None and verdict.net is not None:
        for name in ("poly_cost", "pwl_cost"):
            verdict.net[name] = problem.network.net[name].copy()
        verdict.net.pop(UNSTATED_COSTS, None)
        if unstated := problem.network.net.get(UNSTATED_COSTS):
            verdict.net[UNSTATED_COSTS] = unstated
    return Result(
        **run_facts(problem, study, run, bound_note, confirmed.objective, confirmed.feasible),
        converged=verdict.converged,
        objective_name=problem.objective.name,
        objective_unit=study.settings.unit_of(problem.objective.name),
        fuel_cost=totals.value("cost"),
        emissions={name: totals.value("emission", (name,)) for name in study.units.emissions},
        loss_mw=totals.loss_mw,
        demand_mw=verdict.demand_mw,
        l_index=plain(totals.l_index),
        other_injection_mw=verdict.other_injection_mw,
        voltage_deviation_pu=plain(totals.voltage_deviation_pu),
        seconds=0.0,
        versions=dict(_versions()),
        ac_replay=_replay_summary(confirmed),
        units=verdict.units,
        buses=verdict.buses.assign(marginal_price=prices if is_ac else np.nan),
        branches=verdict.branches,
        controls=problem.controls.assign(value=run.x),
        areas=verdict.areas,
        ties=verdict.ties,
        violations=named(verdict.violations, verdict.branches),
        binding=named(verdict.binding, verdict.branches),
        notices=pd.DataFrame(find_notices(problem, run.x, confirmed, in_schedule), columns=Notice._fields),
        _net=verdict.net,
    )


def run_facts(
    problem: Problem, study: Study, run: Run, bound_note: str, objective: float, feasible: bool
) -> dict[str, Any]:
    """The fields of a result that tell how its point was found, and how good it is."""
    before = None if run.x_before_polish is None else problem.evaluate(run.x_before_polish)
    bound, bound_note = _below_answer(run.lower_bound, bound_note, objective, feasible)
    return {
        "study": study,
        "feasible": feasible,
        "objective": objective,
        "lower_bound": bound,
        "proven_infeasible": run.proven_infeasible and not feasible,
        "bound_note": bound_note,
        "objective_before_polish": None if before is None else plain(before.objective[0]),
        "feasible_before_polish": None if before is None else bool(before.feasible[0]),
        "optimizer": study.settings.optimizer.name,
        "parameters": plain(run.parameters),
        "seed": study.settings.optimizer.seed,
        **{
            name: int(getattr(run, name))
            for name in ("evaluations", "polish_evaluations", "iterations", "diverged")
        },
        "stop_reason": run.stop_reason,
        "steps": list(run.steps),
        "history": pd.DataFrame(run.history).replace([np.inf, -np.inf], np.nan),
    }


def _below_answer(
    bound: float | None, note: str, objective: float, feasible: bool
) -> tuple[float | None, str]:
    """Tolerances can put an answer just below its bound. Any further, and the bound proves nothing."""
    if bound is None or not feasible:
        return bound, note
    if bound - objective > _BOUND_SHARE * abs(objective) + _BOUND_FLOOR:
        return None, f"the computed bound, {bound:.9g}, is above this feasible answer, so it is withheld"
    return min(bound, objective), note


def named(limits: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    return limits.assign(name=pd.Series(limit_names(limits, branches), limits.index, dtype=object))


def _replay_summary(confirmed: Confirmed) -> dict[str, Any] | None:
    if (replay := confirmed.replay) is None:
        return None
    verdict = replay.verdict
    moved_mw = np.subtract(verdict.totals.p_mw, confirmed.verdict.totals.p_mw)
    summary = {
        "converged": verdict.converged,
        "feasible": verdict.feasible,
        "slack_mismatch_mw": moved_mw[verdict.on_network["slack"]].sum(),
        "loss_mw": verdict.totals.loss_mw,
        "fuel_cost": verdict.totals.value("cost"),
        "objective": replay.objective,
        "violations": named(verdict.violations, verdict.branches),
    }
    return plain(summary)


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"eedopf": __version__, "python": platform.python_version(), **libraries}
