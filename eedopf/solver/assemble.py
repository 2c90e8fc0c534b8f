"""Confirms a run's point and makes it a result."""

import platform
import time
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.limits import REPORT_COLUMNS, LimitSet, binding, broken
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.solver import tables
from eedopf.solver.confirm import Confirmed, confirm, confirm_on_network
from eedopf.solver.result import Result, plain
from eedopf.solver.run import Run
from eedopf.version import __version__

_LIBRARIES = ("pandapower", "numpy", "scipy", "numba", "pandas", "casadi", "pymoo")


def assemble(
    problem: Problem,
    study: Study,
    run: Run,
    *,
    bound_note: str = "",
    started_s: float | None = None,
) -> Result:
    """`study` is the problem's, with the optimizer's settings as used. `started_s` is a `perf_counter`."""
    confirmed = confirm(problem, run.x)
    state, is_ac = confirmed.state, study.loss_model == "ac"
    on_network, ac_replay = (confirmed, None) if is_ac else _replay(problem, state)
    ac_state = on_network.state if on_network else None
    feasible, violations, on_limit = _verdict(problem.limits, state)
    objective = float(problem.objective(state)[0])
    before = None if run.x_before_polish is None else problem.evaluate(run.x_before_polish)
    units = tables.unit_table(problem, state, ac_state)
    return Result(
        study=study,
        feasible=feasible and bool(np.isfinite(objective)),
        converged=bool(state.converged[0]),
        objective=objective,
        objective_name=problem.objective.name,
        objective_unit=problem.objective.unit,
        fuel_cost=float(problem.measures.cost(state)[0]),
        emissions={name: float(own.total(state.p_mw)[0]) for name, own in problem.units.emissions.items()},
        loss_mw=float(state.loss_mw[0]),
        demand_mw=problem.demand_mw,
        voltage_deviation_pu=plain(problem.measures.voltage_deviation(state)[0]) if is_ac else None,
        lower_bound=run.lower_bound,
        bound_note=bound_note,
        objective_before_polish=None if before is None else plain(before.objective[0]),
        feasible_before_polish=None if before is None else bool(before.feasible[0]),
        optimizer=study.settings.optimizer.name,
        parameters=plain(run.parameters),
        seed=study.settings.optimizer.seed,
        evaluations=int(run.evaluations),
        polish_evaluations=int(run.polish_evaluations),
        iterations=int(run.iterations),
        diverged=int(run.diverged),
        stop_reason=run.stop_reason,
        steps=list(run.steps),
        seconds=0.0 if started_s is None else time.perf_counter() - started_s,
        versions=dict(_versions()),
        ac_replay=ac_replay,
        units=units,
        buses=tables.bus_table(problem.network, ac_state, run.marginal_price if is_ac else None),
        branches=tables.branch_table(problem.network, ac_state),
        controls=problem.controls.assign(value=run.x),
        areas=tables.area_table(problem, state, units, None if is_ac else run.marginal_price),
        ties=tables.tie_table(problem, state),
        violations=violations,
        binding=on_limit,
        history=run.history.replace([np.inf, -np.inf], np.nan),
        _net=on_network.net if on_network else None,
    )


def _verdict(limits: LimitSet, state: State) -> tuple[bool, pd.DataFrame, pd.DataFrame]:
    """Whether the point is feasible, the limits that it breaks, and those that it sits on."""
    report = limits.report(state)
    if not state.converged[0]:
        row = ("power_flow", "network", "", np.nan, np.nan, "", "", np.nan, True)
        return False, pd.DataFrame([row], columns=REPORT_COLUMNS), report.iloc[:0]
    violations = broken(report)
    unread = (report["value"].isna() & report["enforced"]).any()
    return not (violations["enforced"].any() or unread), violations, binding(report)


def _replay(problem: Problem, state: State) -> tuple[Confirmed | None, dict[str, Any] | None]:
    """The dispatch on the AC network, at its own voltages and taps, with the slack taking up the error."""
    if problem.network is None:
        return None, None
    from eedopf.problem.ac_model import AcModel  # needs pandapower

    model = AcModel(problem.study, problem.network)
    replayed = confirm_on_network(model, _held_controls(model, state.p_mw[0]))
    ac_state = replayed.state
    limits = LimitSet([*model.limits(), *(cap.as_limit() for cap in problem.measures.caps)])
    feasible, violations, _ = _verdict(limits, ac_state)
    summary = {
        "converged": ac_state.converged[0],
        "feasible": feasible,
        "slack_mismatch_mw": (ac_state.p_mw - state.p_mw)[0, model.fleet.is_slack].sum(),
        "loss_mw": ac_state.loss_mw[0],
        "fuel_cost": problem.measures.cost(ac_state)[0],
        "objective": problem.objective(ac_state)[0],
        "violations": violations,
    }
    return replayed, plain(summary)


def _held_controls(model: Any, p_mw: Floats) -> Floats:
    variables = model.variables
    x = np.array([variable.start for variable in variables], dtype=float)
    outputs = variables.of_kind("p_mw")
    x[outputs] = p_mw[variables.owners[outputs]]
    return x


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"eedopf": __version__, "python": platform.python_version(), **libraries}
