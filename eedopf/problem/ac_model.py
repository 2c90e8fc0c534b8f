"""The full AC network: each candidate's set-points go through a power flow."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints, Net, column
from eedopf.model.network_facts import states_infinity
from eedopf.model.network_units import is_controllable
from eedopf.model.outages import Outage
from eedopf.model.set_points import SetPoints, UnitSetPoint
from eedopf.model.study import Study
from eedopf.problem.constraints import Constraint
from eedopf.problem.l_index import LIndex
from eedopf.problem.network_limits import NETWORK_QUANTITIES, network_limits, switch_ends
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.plausibility import check_capacity
from eedopf.problem.standing_limits import standing_limits
from eedopf.problem.state import COMMON_QUANTITIES, State
from eedopf.problem.unit_limits import control_limits, output_limits
from eedopf.problem.variables import Target, Variable, Variables

_UNKNOWN_LOSS_SHARE = 0.1


class _Column:
    """One column of a pandapower table, with some cells taken from the decision vector."""

    def __init__(self, net: Net, targets: Sequence[tuple[int, Target]]) -> None:
        self.table, self.name = targets[0][1].table, targets[0][1].column
        self.argument = "tap_pos" if self.table == "trafo" else f"{self.table}_{self.name}"
        cells = [(row, index, target.gain, target.offset) for index, target in targets for row in target.rows]
        rows, indices, gain, offset = map(np.array, zip(*cells, strict=True))
        # Cells that do not vary get a gain of zero, so that one gather serves the whole column.
        self._offset = column(net[self.table], self.name)
        self._indices, self._gain = np.zeros(len(self._offset), dtype=np.int64), np.zeros(len(self._offset))
        self._indices[rows], self._gain[rows], self._offset[rows] = indices, gain, offset
        self._is_plain = bool((self._gain == 1).all() and not self._offset.any())

    def values(self, x: Floats) -> Floats:
        values = x.take(self._indices, axis=1)
        if not self._is_plain:
            values *= self._gain
            values += self._offset
        return values


class AcModel:
    """The variables are P (not the slacks'), the Q of units that hold no voltage, voltages, taps, shunts
    and the flows of DC lines.
    """

    QUANTITIES = (
        COMMON_QUANTITIES | NETWORK_QUANTITIES | {"l_index": lambda state: state.model.l_index(state)}
    )

    outages: tuple[Outage, ...] = ()

    def __init__(self, study: Study, network: NetworkSetup) -> None:
        self._study, self.network = study, network
        self.units, self.fleet = network.units, network.fleet
        self.demand_mw, self.switches = network.demand_mw, switch_ends(network)
        curves = {"p_mw": self.units.cost, "q_mvar": self.units.q_cost, "dcline_mw": network.dc_lines.cost}
        self.cost_curves = {quantity: cost for quantity, cost in curves.items() if cost is not None}
        self._freed: tuple[slice, Ints] | None = None  # set-points that Q limits move, and their buses
        self.assumed: list[Variable] = []  # those whose range stands in for a missing limit
        self.variables = Variables(
            [
                *self._unit_variables(),
                *network.voltages.variables,
                *network.tap_and_shunt_variables,
                *(network.dc_lines.variables if study.settings.controls.p else ()),
            ]
        )
        by_column = defaultdict(list)
        for index, variable in enumerate(self.variables):
            for target in variable.targets:
                by_column[target.table, target.column].append((index, target))
        self._columns = [_Column(self.fleet.net, targets) for targets in by_column.values()]
        self._p_variables, self._q_variables = (self.variables.of_kind(kind) for kind in ("p_mw", "q_mvar"))
        self._p_units, self._q_units = (
            self.variables.owners[chosen] for chosen in (self._p_variables, self._q_variables)
        )

    def repair(self, x: Floats) -> Floats:
        return self.variables.snap(x)

    def solve(self, x: Floats) -> State:
        return self.state(x, self.fleet.run(self.inputs(x)))

    def inputs(self, x: Floats) -> dict[str, Floats]:
        """The arguments of `PowerFlow.solve`."""
        inputs = {cells.argument: cells.values(x) for cells in self._columns}
        return inputs or self.fleet.inputs(np.tile(self.fleet.base_p_mw, (len(x), 1)))

    def state(self, x: Floats, flow: Any) -> State:
        p_mw, q_mvar = np.empty((2, len(x), len(self.units)))
        q_mvar[:] = self.fleet.base_q_mvar
        p_mw[:, self._p_units] = x[:, self._p_variables]
        if len(self._q_units):
            q_mvar[:, self._q_units] = x[:, self._q_variables]
        self.fleet.fill_slack_p(p_mw, flow)
        self.fleet.fill_generator_q(q_mvar, flow)
        if self._freed is not None:
            x, (columns, bus_rows) = x.copy(), self._freed
            reached = np.maximum(flow.vm_pu.take(bus_rows, axis=1), self.variables.lower[columns])
            np.minimum(
                reached, self.variables.upper[columns], out=x[:, columns], where=flow.converged[:, None]
            )
        return State(self, x, p_mw, flow.loss_mw, flow.converged, q_mvar, flow)

    def holding_q_limits(self, threads: int) -> tuple[Self, Constraint]:
        """A copy that moves each voltage set-point as far as the Q limits at its bus demand.

        Its states hold the set-points reached. The constraint keeps those within their own ranges.
        """
        network, variables, other = self.network, self.variables, copy.copy(self)
        columns = variables.of_kind("vm_pu")
        bus_rows = network.net.bus.index.get_indexer([variables[k].place[1] for k in columns.tolist()])
        nodes = variables.owners[columns] if self._study.settings.limits.reactive else columns[:0]
        other.fleet = self.fleet.holding_q_limits(nodes, threads)
        if len(nodes):
            other._freed = slice(columns[0], columns[-1] + 1), bus_rows  # they stand together
        span = variables.lower[columns], variables.upper[columns]
        # Most ranges are the bus's limits, which are watched already.
        own = (span[0] != network.voltages.min_pu[bus_rows]) | (span[1] != network.voltages.max_pu[bus_rows])
        own |= self._study.settings.limits.voltage is False
        rows = bus_rows[own]
        return other, Constraint(
            "control", "bus", rows.tolist(), "vm_pu", rows, span[0][own], span[1][own], "pu", 1.0
        )

    def l_index(self, state: State) -> Floats:
        """The largest over the load buses."""
        settings = {cells.argument: cells.values(state.x) for cells in self._columns}
        by_node = self._l_index.by_node(self.fleet.node_voltages_pu(state.flow), settings)
        return by_node[:, self.network.grid.node_of_bus[self.network.load_bus_rows]].max(axis=1, initial=0.0)[
            :, None
        ]

    @cached_property
    def _l_index(self) -> LIndex:
        return LIndex(self.network.grid)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_l_index"}  # it holds factors

    def restarted(self, voltage: np.ndarray) -> Self:
        """A copy whose power flow starts from these node voltages."""
        other = copy.copy(self)
        other.fleet = self.fleet.restarted(voltage)
        return other

    def set_points(self, x: Floats) -> SetPoints:
        fleet, replaced = self.fleet, self.network.placement.replaced
        p_mw, q_mvar = np.full((2, len(fleet)), np.nan)
        p_mw[self._p_units], q_mvar[self._q_units] = x[self._p_variables], x[self._q_variables]
        columns = p_mw, q_mvar, fleet.elements, fleet.indices, fleet.net.bus.index[fleet.bus_rows]
        rows = zip(
            self.units.names,
            *(values.tolist() for values in columns),
            map(replaced.get, range(len(fleet))),
            strict=True,
        )
        found = SetPoints([UnitSetPoint(*row) for row in rows])
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            if variable.kind == "shunt_mvar":
                found.shunt_mvar.append(value)
            elif variable.kind not in ("p_mw", "q_mvar"):
                key = variable.place if variable.kind == "tap_pos" else variable.place[1]
                getattr(found, variable.kind)[key] = value
        return found

    def constraints(self) -> list[Constraint]:
        study, network = self._study, self.network
        return [
            *output_limits(self.units, self.fleet.is_slack, network.grid.sn_mva),
            *network_limits(network, study.settings.limits, self.switches),
            *control_limits(self.variables, network.grid.sn_mva),
            *standing_limits(study, network),
        ]

    def _unit_variables(self) -> Iterator[Variable]:
        units, fleet, network = self.units, self.fleet, self.network
        given: Net = self._study.network

        def variable(kind: str, unit: int, segments: Any, start: float, reach: float) -> Variable:
            (low, _), (_, high) = segments[0], segments[-1]
            floor, ceiling = min(-reach, high - reach), max(reach, low + reach)
            if (
                np.isinf(high - low)
                and kind == "p_mw"
                and not states_infinity(given)
                and fleet.elements[unit] != "storage"
            ):
                # A minimum that is left blank does not turn a generator into a load, or the reverse.
                stated = column(given[fleet.elements[unit]].reindex([fleet.indices[unit]]), "min_p_mw")[0]
                if np.isnan(stated) and fleet.sign[unit] > 0:
                    floor = min(0.0, start, high)
                elif np.isnan(stated):
                    ceiling = max(0.0, start, low)
            edges = np.clip(segments, floor if np.isinf(low) else low, ceiling if np.isinf(high) else high)
            target = Target(str(fleet.elements[unit]), kind, (int(fleet.rows[unit]),), fleet.sign[unit])
            made = Variable(
                kind, units.names[unit], tuple(map(tuple, edges.tolist())), start, 0.0, unit, (target,)
            )
            self.assumed += [made] * bool(np.isinf(high - low))
            return made

        for unit in np.flatnonzero(~fleet.is_slack).tolist():
            allowed_mw, p_mw = units.segments_mw[unit], fleet.base_p_mw[unit]
            if not self._study.settings.controls.p:
                if not any(low - 1e-9 <= p_mw <= high + 1e-9 for low, high in allowed_mw):
                    raise InputError(
                        f"{self._study.source}: controls.p holds unit '{units.names[unit]}' at the network's "
                        f"{p_mw:g} MW, which its limits, ramps or zones forbid. Correct its P in the network."
                    )
                allowed_mw = ((p_mw, p_mw),)
            yield variable("p_mw", unit, allowed_mw, p_mw, network.reach_mw)
        marked = {
            table: set(given[table].index[is_controllable(given, table)]) for table in set(fleet.elements)
        }
        rating_mva = fleet.read("sn_mva", 0.0)
        for unit in np.flatnonzero(~fleet.holds_voltage).tolist():
            low, high = float(network.q_min_mvar[unit]), float(network.q_max_mvar[unit])
            if curve := network.capability.get((fleet.elements[unit], fleet.rows[unit])):
                low, high = np.clip([curve.q_min_mvar.min(), curve.q_max_mvar.max()], low, high).tolist()
            if np.isfinite(high - low) or fleet.indices[unit] in marked[fleet.elements[unit]]:
                reach_mvar = rating_mva[unit] or network.reach_mw
                yield variable("q_mvar", unit, ((low, high),), fleet.base_q_mvar[unit], reach_mvar)

    def check_demand(self) -> None:
        units, demand_mw = self.units, self.network.demand_mw
        least_mw, most_loss_mw = float(units.lowest_mw.sum()), 0.0
        if least_mw > demand_mw:
            # Losses can take up a small excess, so allow twice those at the minima.
            _, out = self.fleet.solve(units.lowest_mw)
            most_loss_mw = 2 * out.loss_mw[0] if out.converged[0] else _UNKNOWN_LOSS_SHARE * demand_mw
        capacity_mw = least_mw, float(units.highest_mw.sum())
        check_capacity(self._study.source, demand_mw, capacity_mw, (float(most_loss_mw), 0.0))
