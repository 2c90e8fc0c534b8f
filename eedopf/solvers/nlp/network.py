"""The AC network in polar form, as constraints (MATPOWER's formulation). At each node:

V conj(Ybus V) = generation - demand,  with V = vm exp(j va), and Ybus a function of the taps and shunts
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import casadi
import numpy as np

from eedopf.model.arrays import Complexes, Floats, Ints
from eedopf.model.network_units import is_controllable
from eedopf.powerflow.sharing import reactive_shares
from eedopf.powerflow.start import dc_angles, node_voltages
from eedopf.problem.ac_model import AcModel
from eedopf.problem.state import State
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, spread, take, total
from eedopf.solvers.nlp.l_index import largest_l_index
from eedopf.solvers.nlp.network_limits import BOUNDS
from eedopf.solvers.nlp.regulators import other_injection_mva, regulator_places, slack_ties

_MIN_VM_PU = 0.3  # keeps a bus that has no limit off the low-voltage solutions

Pair = tuple[Symbols, Symbols]


class NetworkEquations:
    """The state is each node's angle, each free voltage, and the Q that regulators add to their node.

    Powers are in per unit of `base_mva`, which need not be the network's own base.
    """

    def __init__(self, algebra: Algebra, model: AcModel, x: Symbols, p_mw: Symbols, base_mva: float) -> None:
        self._running = model.network.fleet.is_running
        p_mw = p_mw if self._running.all() else p_mw * constant(self._running)
        self.algebra, self.model, self._x, self.p_mw, self.base_mva = algebra, model, x, p_mw, base_mva
        self.network, self.grid, self.balance_of_unit = model.network, model.network.grid, model.fleet.nodes
        self.to_base = self.grid.sn_mva / base_mva
        self.vm = vm = self._magnitudes()
        self._before = list(algebra.variables.parts)
        self.va = self._angles()
        self.branch_admittances, self.node_admittances = self._admittances(), self._to_ground()
        self.flows = self._branch_flows(vm, self.va)
        drawn = self._drawn(vm, *self.flows)
        self.q_share, self.q_offset_mvar = reactive_shares(self.grid.regulators)
        self.q_mvar, self.regulated = self._reactive_outputs()
        terminals_mw = self._dc_terminals_mw()
        injected = self._injected(vm, p_mw, self.q_mvar, terminals_mw)
        free = np.where(self.grid.island < 0, np.inf, 0.0)  # a node that an outage cuts off has no balance
        self.balances = algebra.constraints.add(drawn[0] - injected[0], -free, free)
        self.reactive_balances = algebra.constraints.add(drawn[1] - injected[1] - self.regulated, -free, free)
        for units, gains, offset_mw in slack_ties(self.network):
            algebra.constraints.add((total(take(p_mw, units), gains) - offset_mw) / base_mva, 0.0, 0.0)
        self.bounds = {quantity: partial(bound, self) for quantity, bound in BOUNDS.items()}
        self.quantities = {
            "p_mw": lambda: p_mw,
            "q_mvar": lambda: self.q_mvar,
            "loss_mw": lambda: total(drawn[0], base_mva) - total(terminals_mw),
            "load_vm_pu": lambda: take(vm, self.grid.node_of_bus[self.network.load_bus_rows]),
            "l_index": partial(largest_l_index, self),
            "dcline_mw": lambda: -take(terminals_mw, np.arange(0, terminals_mw.shape[0], 2)),
        }

    def redispatch_mw(self) -> Symbols:
        planned = self.model.variables.of_kind("planned_mw")
        return take(self._x, np.arange(len(planned))) - take(self._x, planned)

    def demand_shares(self) -> list[tuple[slice, Symbols]]:
        """The P and Q balances, and each one's part of one more per unit of demand."""
        grid, net, load = self.grid, self.network.net, self.grid.load
        fixed = (load.node >= 0) & ~is_controllable(net, "load") & ~self.network.placement.mask(net, "load")
        p_mw, q_mvar = (
            np.bincount(load.node[fixed], (load.factor * power)[fixed], grid.node_count)
            for power in (load.p_mw, load.q_mvar)
        )
        return [
            (self.balances, constant(p_mw / p_mw.sum()) * _zip_factor(self.vm, grid.zip_p)),
            (self.reactive_balances, constant(q_mvar / p_mw.sum()) * _zip_factor(self.vm, grid.zip_q)),
        ]

    def write_state(self, z: Floats, state: State) -> None:
        """Puts the first candidate's power flow into a vector of all variables."""
        grid = self.grid
        self.write_voltages(z, node_voltages(grid, state.flow.vm_pu[0], state.flow.va_degree[0]))
        q_mvar = np.nan_to_num(np.append(state.flow.ext_grid_q_mvar[0], state.flow.gen_q_mvar[0]))
        by_node = np.bincount(np.append(grid.ext_grid.node, grid.gen.node) + 1, q_mvar, grid.node_count + 1)[
            1:
        ]
        z[self.q_place] = by_node[self.held_nodes] / self.base_mva

    def write_voltages(self, z: Floats, voltage: Complexes) -> None:
        z[self.vm_place] = np.abs(voltage[self.free_nodes])
        z[self._va_place] = self.flat_va + np.angle(voltage * np.exp(-1j * self.flat_va))

    def voltages(self, z: Floats) -> Complexes:
        """At each node."""
        return np.asarray(
            self._vm_of(z[: self.vm_place.stop]).full().ravel() * np.exp(1j * z[self._va_place])
        )

    @cached_property
    def _vm_of(self) -> Any:
        return casadi.Function("vm", [casadi.vertcat(casadi.MX(0, 1), *self._before)], [self.vm])

    def reported_prices(self, prices: Floats) -> Floats:
        """By row of net.bus."""
        return np.append(prices, np.nan)[self.grid.node_of_bus]

    def _magnitudes(self) -> Symbols:
        grid, variables = self.grid, self.model.variables
        self.held_nodes = np.flatnonzero(np.isfinite(grid.vm_set_pu))
        self.free_nodes = free = np.flatnonzero(np.isnan(grid.vm_set_pu) & (grid.island >= 0))
        solved, self.vm_place = self.algebra.variable(np.ones(len(free)), _MIN_VM_PU, np.inf, 1.0, "voltage")
        controlled = variables.of_kind("vm_pu")
        self.voltage_controls = controlled = controlled[
            np.isin(variables.owners[controlled], self.held_nodes)
        ]
        fixed = np.where(grid.island < 0, 1.0, np.nan_to_num(grid.vm_set_pu))
        fixed[variables.owners[controlled]] = 0.0
        nodes = np.concatenate([free, variables.owners[controlled]])
        return constant(fixed) + spread(casadi.vertcat(solved, take(self._x, controlled)), nodes, len(fixed))

    def _angles(self) -> Symbols:
        grid = self.grid
        self.flat_va = dc_angles(grid, np.zeros(grid.node_count))
        low, high = np.full(grid.node_count, -np.inf), np.full(grid.node_count, np.inf)
        low[grid.ref_nodes] = high[grid.ref_nodes] = np.radians(grid.ref_va_degree)
        low[grid.island < 0] = high[grid.island < 0] = 0.0
        va, self._va_place = self.algebra.variable(self.flat_va, low, high)
        return va

    def _cells(self, table: str, name: str) -> tuple[Ints, Symbols]:
        """The rows of a table's column that vary, and their values."""
        rows, indices, gain, offset = self.model.variables.cells(table, name)
        return rows, take(self._x, indices) * constant(gain) + constant(offset)

    def _admittances(self) -> list[Pair]:
        """(g, b) of every branch's yff, yft, ytf and ytt. Changers of one kind are stated together."""
        grid = self.grid
        fixed = grid.branch_admittances()
        varying: list[Any] = [[0.0, 0.0] for _ in fixed]
        for table, taps in (("trafo", grid.trafo_taps), ("trafo3w", grid.trafo3w_taps)):
            rows, positions = self._cells(table, "tap_pos")
            kinds = defaultdict(list)
            for place, row in enumerate(rows):
                if changer := taps.changers.get(row):
                    kinds[changer.law, changer.at_from_end].append((place, changer))
            for members in kinds.values():
                places, changers = zip(*members, strict=True)
                branches = np.array([changer.branch for changer in changers])
                fixed[:, branches] = 0.0
                stated = _stacked(changers).admittances(take(positions, np.array(places)))
                for entry, part in np.ndindex(4, 2):
                    varying[entry][part] += spread(stated[entry][part], branches, fixed.shape[1])
        return [
            (
                constant(y.real * self.to_base) + g * self.to_base,
                constant(y.imag * self.to_base) + b * self.to_base,
            )
            for y, (g, b) in zip(fixed, varying, strict=True)
        ]

    def _branch_flows(self, vm: Symbols, va: Symbols) -> tuple[Pair, Pair]:
        """P and Q into each branch, at its from end and at its to end."""
        start, end = self.grid.branches.from_node, self.grid.branches.to_node
        (gff, bff), (gft, bft), (gtf, btf), (gtt, btt) = self.branch_admittances
        vm_from, vm_to, angle = take(vm, start), take(vm, end), take(va, start) - take(va, end)
        from_square, to_square, product = vm_from**2, vm_to**2, vm_from * vm_to
        cos, sin = product * casadi.cos(angle), product * casadi.sin(angle)
        return (
            (gff * from_square + gft * cos + bft * sin, gft * sin - bft * cos - bff * from_square),
            (gtt * to_square + gtf * cos - btf * sin, -(btt * to_square + gtf * sin + btf * cos)),
        )

    def _to_ground(self) -> list[Symbols]:
        """(g, b) of each node's shunts."""
        grid, (rows, steps) = self.grid, self._cells("shunt", "step")
        fixed_steps = grid.shunt.step.copy()
        fixed_steps[rows] = 0.0
        fixed, per_step = grid.node_admittance_pu(fixed_steps), grid.shunt.admittance_per_step_pu[rows]
        return [
            constant(part(fixed) * self.to_base)
            + spread(steps, grid.shunt.node[rows].clip(0), len(fixed), part(per_step) * self.to_base)
            for part in (np.real, np.imag)
        ]

    def _drawn(self, vm: Symbols, at_from: Pair, at_to: Pair) -> list[Symbols]:
        """P and Q that each node gives to its branches and shunts."""
        branches, count, (g, b) = self.grid.branches, self.grid.node_count, self.node_admittances
        return [
            spread(at_from[side], branches.from_node, count)
            + spread(at_to[side], branches.to_node, count)
            + vm**2 * y
            for side, y in enumerate((g, -b))
        ]

    def _reactive_outputs(self) -> Pair:
        """Each unit's Q in Mvar, and what the regulators add at each node."""
        network, variables, held = self.network, self.model.variables, self.held_nodes
        fleet, count = network.fleet, self.grid.node_count
        places = regulator_places(network)
        share, offset_mvar = (
            values[places] * fleet.holds_voltage for values in (self.q_share, self.q_offset_mvar)
        )
        added, self.q_place = self.algebra.variable(
            np.zeros(len(held)), -np.inf, np.inf, 1 / self.to_base, "reactive_power"
        )
        by_node = spread(added, held, count)
        controlled = variables.of_kind("q_mvar")
        fixed_mvar = np.where(fleet.holds_voltage, offset_mvar, fleet.base_q_mvar)
        fixed_mvar[variables.owners[controlled]] = 0.0
        q_mvar = constant(fixed_mvar) + constant(share * self.base_mva) * take(by_node, fleet.nodes)
        units = variables.owners[controlled]
        return q_mvar + spread(take(self._x, controlled), units, len(fleet), self._running[units]), by_node

    def _dc_terminals_mw(self) -> Symbols:
        """What each DC line injects at its from bus, and at its to bus."""
        terminals = self.network.fleet.dc_terminals.ravel()
        rows, values = self._cells("gen", "p_mw") if len(terminals) else (terminals, casadi.MX(0, 1))
        varying, fixed_mw = np.flatnonzero(np.isin(rows, terminals)), self.grid.gen.p_mw[terminals]
        places = np.searchsorted(terminals, rows[varying])
        fixed_mw[places] = 0.0
        running = self.grid.gen.node[terminals] >= 0
        return constant(fixed_mw * running) + spread(
            take(values, varying), places, len(terminals), running[places]
        )

    def _injected(self, vm: Symbols, p_mw: Symbols, q_mvar: Symbols, terminals_mw: Symbols) -> list[Symbols]:
        """P and Q of units and loads at each node, but for the Q of regulators."""
        grid, fleet = self.grid, self.network.fleet
        others_mva, terminals = other_injection_mva(self.network), fleet.dc_terminals.ravel()
        plain = np.flatnonzero(~fleet.holds_voltage)
        p_nodes = np.append(fleet.nodes, grid.gen.node[terminals].clip(0))
        scheduled = (
            constant(others_mva.real) + spread(casadi.vertcat(p_mw, terminals_mw), p_nodes, grid.node_count),
            constant(others_mva.imag) + spread(take(q_mvar, plain), fleet.nodes[plain], grid.node_count),
        )
        return [
            power * _zip_factor(vm, shares) / self.base_mva
            for power, shares in zip(scheduled, (grid.zip_p, grid.zip_q), strict=True)
        ]


class _Complexes:
    def __init__(self, values: Any) -> None:
        self.real, self.imag = constant(np.real(values)), constant(np.imag(values))


def _stacked(changers: Any) -> Any:
    """One tap changer whose numbers are vectors, so that its law is stated once for all."""
    admittances = np.array([changer.neutral_admittances for changer in changers]).T
    return replace(
        changers[0],
        step=_Complexes([changer.step for changer in changers]),
        neutral=constant([changer.neutral for changer in changers]),
        neutral_admittances=tuple(map(_Complexes, admittances)),
    )


def _zip_factor(vm: Symbols, shares: Floats) -> Symbols:
    if not shares[:, 1:].any():
        return 1.0
    return constant(shares[:, 0]) + vm * (constant(shares[:, 1]) + vm * constant(shares[:, 2]))
