"""The AC network after outages. Voltage set-points, taps and shunts stay, and the slack balances."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eedopf.grid.outages import without_elements
from eedopf.model.arrays import Floats, Ints
from eedopf.model.outages import Outage
from eedopf.powerflow.flow import solve_without
from eedopf.problem.ac_model import AcModel
from eedopf.problem.state import State
from eedopf.problem.variables import Variables


def _gen_q_mvar(state: State) -> Floats:
    return np.where(state.model.running_gens(state.flow), state.flow.gen_q_mvar, np.nan)


def _redispatch_mw(state: State) -> Floats:
    planned = state.model.variables.of_kind("planned_mw")
    return state.x[:, : len(planned)] - state.x[:, planned]


class OutageModel(AcModel):
    """A state has rows for all candidates after the first outage, then the next. What is lost reads NaN."""

    QUANTITIES = AcModel.QUANTITIES | {
        "gen_q_mvar": _gen_q_mvar,
        "lost_load_mw": lambda state: state.flow.lost_load_mw[:, None],
        "redispatch_mw": _redispatch_mw,
    }

    def __init__(self, intact: AcModel, outages: Sequence[Outage], lost: Ints) -> None:
        """`lost` holds the element numbers that go with each outage, filled up with -1."""
        vars(self).update(vars(intact))
        self.outages, self._lost, self._freed = tuple(outages), lost, None
        grid, fleet = self.network.grid, self.fleet
        numbers = np.r_[grid.switchable.spans["gen"]]
        self._is_spared = ~(lost[:, :, None] == numbers).any(axis=1)  # by outage and gen
        self._gen_bus_rows = fleet.net.bus.index.get_indexer(fleet.net.gen["bus"])

    def stated_alone(self, corrective: bool) -> "OutageModel":
        """Of one outage, with the network as it is then. If corrective, the P before it are variables too."""
        other, network, fleet = copy.copy(self), copy.copy(self.network), copy.copy(self.fleet)
        network.grid = grid = without_elements(network.grid, self._lost[0])
        fleet.is_running = np.array(
            [
                getattr(grid, table).node[row] >= 0
                for table, row in zip(fleet.elements, fleet.rows, strict=True)
            ]
        )
        for name in ("holds_voltage", "is_slack", "base_p_mw", "base_q_mvar"):
            setattr(fleet, name, getattr(fleet, name) * fleet.is_running)
        other.network, network.fleet = network, fleet
        if corrective:
            planned = (replace(row, kind="planned_mw") for row in self.variables if row.kind == "p_mw")
            other.variables = Variables([*self.variables, *planned])
        return other

    def solve(self, x: Floats) -> State:
        count = len(self.outages)
        rows = np.broadcast_to(x, (count, x.shape[1])) if len(x) == 1 else np.tile(x, (count, 1))
        return self._solved(rows, self.inputs(x if len(x) == 1 else rows))

    def solve_each(self, x: Floats) -> State:
        """One row an outage."""
        return self._solved(x, self.inputs(x))

    def running_gens(self, flow: Any) -> np.ndarray:
        is_spared = self._is_spared.repeat(len(flow) // len(self.outages), axis=0)
        return np.asarray(is_spared & ~np.isnan(flow.vm_pu.take(self._gen_bus_rows, axis=1)))

    def _solved(self, x: Floats, inputs: dict[str, Floats]) -> State:
        fleet = self.fleet
        flow = solve_without(fleet.flow, self._lost.repeat(len(x) // len(self.outages), axis=0), **inputs)
        state = self.state(x, flow)
        state.has_gaps, gens = True, fleet.elements == "gen"
        if flow.islanded.any() or not self._is_spared.all():
            is_lost = np.isnan(flow.vm_pu.take(fleet.bus_rows, axis=1))
            is_lost[:, gens] = ~self.running_gens(flow)[:, fleet.rows[gens]]
            state.p_mw[is_lost] = state["q_mvar"][is_lost] = np.nan
        return state
