"""Solves a point again by other means: `runpp` for AC, the plain formulas for a power balance."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eedopf.model.arrays import Floats, Net
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

if TYPE_CHECKING:
    from eedopf.problem.ac_model import AcModel


@dataclass(frozen=True, eq=False)
class Confirmed:
    state: State  # of one candidate; NaN where the power flow has no solution
    net: Net | None = None  # with the set-points, and runpp's results if it converged


def confirm(problem: Problem, x: Floats) -> Confirmed:
    if isinstance(problem.model, BalanceModel):
        return Confirmed(_balance_state(problem.model, x))
    return confirm_on_network(problem.model, x)


def confirm_on_network(model: "AcModel", x: Floats) -> Confirmed:
    # pandapower is imported only for studies that have a network.
    from eedopf.grid.reference import keep_start, run_reference
    from eedopf.solver.reference_flow import ReferenceFlow

    net = copy.deepcopy(model.network.net)
    model.write_set_points(net, x)
    ours = model.solve(x[None])
    start = (ours.flow.vm_pu[0], ours.flow.va_degree[0]) if ours.converged[0] else ()
    if run_reference(net, *start):
        keep_start(net, is_hard=model.fleet.flow.cache_info()["start"] == "given")
        return Confirmed(model.state(x[None], ReferenceFlow(net, model.fleet.flow.branches)), net)
    # Without a second solver's word, nothing that ours found may be reported.
    unsolved = model.solve(np.full((1, len(x)), np.nan)) if ours.converged[0] and len(x) else ours
    state = model.state(x[None], unsolved.flow)
    state.converged = np.array([False])
    return Confirmed(state, net)


def _balance_state(model: BalanceModel, x: Floats) -> State:
    p_mw, tie_mw = x[: len(model.units)], x[len(model.units) :]
    loss_mw = sum(tie.loss_ratio * flow_mw for tie, flow_mw in zip(model.ties, tie_mw, strict=True))
    surplus_mw = []
    for area in model.areas:
        own_mw, kron = p_mw[area.units], area.kron
        own_loss_mw = (
            own_mw @ kron.b @ own_mw + kron.b0 @ own_mw + kron.b00_mw if kron else area.fixed_loss_mw
        )
        supply_mw = own_mw.sum()
        for tie, flow_mw in zip(model.ties, tie_mw, strict=True):
            supply_mw += flow_mw * (
                (tie.to_area == area.name) * (1 - tie.loss_ratio) - (tie.from_area == area.name)
            )
        surplus_mw.append(supply_mw - area.demand_mw - own_loss_mw)
        loss_mw += own_loss_mw
    return State(
        x[None],
        p_mw[None],
        np.array([loss_mw], dtype=float),
        np.array([True]),
        tie_mw=tie_mw[None],
        surplus_mw=np.array([surplus_mw]),
    )
