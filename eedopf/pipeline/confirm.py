"""Hands a point to the independent verdict, and holds the search's own figures against it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eedopf.errors import DisagreementError
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.formulation import Snapshot, snapshot_of
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.verify.verdict import Verdict, judge_balances, judge_on_network

_SAME_SHARE, _SAME_AMOUNT = 1e-7, 1e-6


@dataclass(frozen=True, eq=False)
class Confirmed:
    verdict: Verdict
    objective: float
    replay: "Confirmed | None" = None  # of a dispatch without AC losses, on the study's network

    @property
    def feasible(self) -> bool:
        return self.verdict.feasible and bool(np.isfinite(self.objective))


def confirm(problem: Problem, x: Floats) -> Confirmed:
    model = problem.model
    if not isinstance(model, BalanceModel):
        return _on_network(problem.study, problem.base, x)
    replay = None
    if problem.network is not None:
        from eedopf.problem.ac_model import AcModel  # needs pandapower

        # The network keeps its own voltages and taps, and the slack takes up the error in the loss.
        network = AcModel(problem.study, problem.network)
        variables, held = (
            network.variables,
            np.array([variable.start for variable in network.variables], dtype=float),
        )
        held[variables.of_kind("p_mw")] = x[variables.owners[variables.of_kind("p_mw")]]
        replay = _on_network(problem.study, snapshot_of(problem.study, network), held)
    verdict = judge_balances(problem.study, model.set_points(x), replay.verdict if replay else None)
    agree("the demand", problem.demand_mw, verdict.totals.net_demand_mw)
    return Confirmed(verdict, _objective(problem.base, model.solve(x[None]), verdict, _SAME_AMOUNT), replay)


def _on_network(study: Study, snapshot: Snapshot, x: Floats) -> Confirmed:
    from eedopf.verify.runpp import start_from_results  # needs pandapower

    model: Any = snapshot.model
    state = model.solve(x[None])
    start = (state.flow.vm_pu[0], state.flow.va_degree[0]) if state.converged[0] else None
    verdict = judge_on_network(study, model.set_points(x), start)
    if not verdict.converged:
        return Confirmed(verdict, np.nan)
    if model.fleet.flow.cache_info()["start"] == "given":
        start_from_results(verdict.net)
    # Each solver leaves a small mismatch at every bus, and the slack collects them.
    margin_mva = TOLERANCE_PU * max(model.network.grid.sn_mva, np.abs(verdict.totals.p_mw).sum())
    if state.converged[0]:
        agree("a bus voltage", state.flow.vm_pu[0], verdict.buses["vm_pu"], 10 * TOLERANCE_PU)
    return Confirmed(verdict, _objective(snapshot, state, verdict, margin_mva))


def _objective(snapshot: Snapshot, state: State, verdict: Verdict, margin_mva: float) -> float:
    """The verdict's, once the search agrees with it. Only the search can call a user's function."""
    totals, name = verdict.totals, snapshot.objective.name
    if state.converged[0]:
        agree("a unit's output", state.p_mw[0], totals.p_mw, margin_mva)
        agree("the loss", state.loss_mw[0], totals.loss_mw, margin_mva)
        # From here on at the same outputs, so that a steep curve does not magnify round-off.
        state = replace(state, p_mw=np.array([totals.p_mw]), loss_mw=np.array([totals.loss_mw]))
        if state.q_mvar is not None:
            agree("a unit's reactive power", state.q_mvar[0], totals.q_mvar or (), 10 * margin_mva)
            state.q_mvar = np.array([totals.q_mvar])
        agree("the cost", snapshot.objectives["cost"](state), totals.value("cost"))
        for pollutant, curves in snapshot.model.units.emissions.items():
            agree(
                f"the emission of {pollutant}", curves(state.p_mw[0]), totals.unit_emissions(pollutant), 1e-12
            )
        if name != "custom":
            agree("the objective", snapshot.objective(state), totals.value(name), 10 * _SAME_AMOUNT)
    return float(snapshot.objective(state)[0]) if name == "custom" else totals.value(name)


def agree(what: str, searched: ArrayLike, verified: ArrayLike, margin: float = _SAME_AMOUNT) -> None:
    ours, theirs = (np.array(values, dtype=float, ndmin=1) for values in (searched, verified))
    if len(apart := np.flatnonzero(~np.isclose(ours, theirs, _SAME_SHARE, margin, equal_nan=True))):
        first = apart[0]
        raise DisagreementError(
            f"{what} is {ours[first]:.9g} in the search, and {theirs[first]:.9g} in the check"
        )
