"""The full AC network: each candidate's set-points go through a power flow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.study import Study
from eedopf.problem.limits import Limit
from eedopf.problem.network_limits import network_limits
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.placement import set_cells
from eedopf.problem.plausibility import check_capacity
from eedopf.problem.state import State
from eedopf.problem.unit_limits import control_limits, output_limits
from eedopf.problem.variables import Target, Variable, Variables

_UNKNOWN_LOSS_SHARE = 0.1


class _Column:
    """One column of a pandapower table, with some cells taken from the decision vector."""

    def __init__(self, net: Net, targets: Sequence[tuple[int, Target]]) -> None:
        self.table, self.name = targets[0][1].table, targets[0][1].column
        self.argument = "tap_pos" if self.table == "trafo" else f"{self.table}_{self.name}"
        cells = [(row, index, target.gain, target.offset) for index, target in targets for row in target.rows]
        self.rows, indices, gain, offset = map(np.array, zip(*cells, strict=True))
        # Cells that do not vary get a gain of zero, so that one gather serves the whole column.
        self._offset = column(net[self.table], self.name)
        self._indices, self._gain = np.zeros(len(self._offset), dtype=np.int64), np.zeros(len(self._offset))
        self._indices[self.rows], self._gain[self.rows], self._offset[self.rows] = indices, gain, offset
        self._is_plain = bool((self._gain == 1).all() and not self._offset.any())

    def values(self, x: Floats) -> Floats:
        values = x.take(self._indices, axis=1)
        if not self._is_plain:
            values *= self._gain
            values += self._offset
        return values


class AcModel:
    """The variables are P (not the slacks'), the Q of units that hold no voltage, voltages, taps, shunts."""

    def __init__(self, study: Study, network: NetworkSetup) -> None:
        self._study, self.network = study, network
        self.units, self.fleet = network.units, network.fleet
        self.variables = Variables(
            [*self._unit_variables(), *network.voltage_variables, *network.tap_and_shunt_variables]
        )
        by_column = defaultdict(list)
        for index, variable in enumerate(self.variables):
            for target in variable.targets:
                by_column[target.table, target.column].append((index, target))
        self._columns = [_Column(network.net, targets) for targets in by_column.values()]
        self._p_variables, self._q_variables = (self.variables.of_kind(kind) for kind in ("p_mw", "q_mvar"))
        self._p_units, self._q_units = (
            self.variables.owners[own] for own in (self._p_variables, self._q_variables)
        )

    def repair(self, x: Floats) -> Floats:
        return self.variables.snap(x)

    def solve(self, x: Floats) -> State:
        inputs = {own.argument: own.values(x) for own in self._columns}
        inputs = inputs or self.fleet.inputs(np.tile(self.fleet.base_p_mw, (len(x), 1)))
        return self.state(x, self.fleet.flow.solve(**inputs))

    def state(self, x: Floats, flow: Any) -> State:
        """The state of candidates, from our power flow's result or from one with the same fields."""
        p_mw, q_mvar = np.empty((2, len(x), len(self.units)))
        q_mvar[:] = self.fleet.base_q_mvar
        p_mw[:, self._p_units] = x[:, self._p_variables]
        if len(self._q_units):
            q_mvar[:, self._q_units] = x[:, self._q_variables]
        self.fleet.fill_slack_p(p_mw, flow)
        self.fleet.fill_generator_q(q_mvar, flow)
        return State(x, p_mw, flow.loss_mw, flow.converged, q_mvar, flow)

    def write_set_points(self, net: Net, x: Floats) -> None:
        """Writes one decision vector into a copy of the prepared network."""
        for own in self._columns:
            values = own.values(x[None])[0, own.rows]
            if own.name in ("tap_pos", "step"):
                values = np.where(np.abs(values - np.rint(values)) < 1e-10, np.rint(values), values)
            set_cells(net[own.table], own.name, own.rows, values)

    def limits(self) -> list[Limit]:
        return [
            *output_limits(self.units, self.fleet.is_slack, self.network.grid.sn_mva),
            *network_limits(self.network, self._study.settings.limits),
            *control_limits(self.variables),
        ]

    def _unit_variables(self) -> Iterator[Variable]:
        units, fleet, network = self.units, self.fleet, self.network
        bounded = np.isfinite(units.lowest_mw) & np.isfinite(units.highest_mw)
        faults = [
            f"{fleet.elements[unit]} {fleet.indices[unit]} has no P "
            "limits. Set its min_p_mw and max_p_mw, or controllable = False."
            for unit in np.flatnonzero(~bounded & ~fleet.is_slack)
        ]
        raise_faults(self._study.source, faults)

        def variable(kind: str, unit: int, segments: Any, start: float) -> Variable:
            target = Target(str(fleet.elements[unit]), kind, (int(fleet.rows[unit]),), fleet.sign[unit])
            return Variable(kind, units.names[unit], segments, start, owner=unit, targets=(target,))

        for unit in np.flatnonzero(~fleet.is_slack).tolist():
            yield variable("p_mw", unit, units.segments_mw[unit], fleet.base_p_mw[unit])
        # Q without two limits stays at its set-point, as does a voltage.
        has_range = np.isfinite(network.q_min_mvar) & np.isfinite(network.q_max_mvar)
        for unit in np.flatnonzero(has_range & ~fleet.holds_voltage).tolist():
            segments = ((float(network.q_min_mvar[unit]), float(network.q_max_mvar[unit])),)
            yield variable("q_mvar", unit, segments, fleet.base_q_mvar[unit])

    def check_demand(self) -> None:
        units, demand_mw = self.units, self.network.demand_mw
        least_mw, most_loss_mw = float(units.lowest_mw.sum()), 0.0
        if least_mw > demand_mw:
            # Losses can take up a small excess, so allow twice those at the minima.
            _, out = self.fleet.solve(units.lowest_mw)
            most_loss_mw = 2 * out.loss_mw[0] if out.converged[0] else _UNKNOWN_LOSS_SHARE * demand_mw
        capacity_mw = least_mw, float(units.highest_mw.sum())
        check_capacity(self._study.source, demand_mw, capacity_mw, (float(most_loss_mw), 0.0))
