"""The AC network in polar form, with its limits, as constraints."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from eedopf.model.arrays import Complexes, Floats, Ints, column
from eedopf.model.network_units import element_limits, is_controllable
from eedopf.powerflow.start import dc_angles, node_voltages
from eedopf.problem.network_limits import switch_ends
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, spread, take, total
from eedopf.solvers.nlp.controls import Controls
from eedopf.solvers.nlp.regulators import reactive_shares, regulator_places, slack_ties
from eedopf.solvers.nlp.terms import Readings

_MIN_VM_PU = 0.3  # keeps a bus that has no limit off the low-voltage solutions

Pair = tuple[Symbols, Symbols]


class NetworkEquations:
    """The state is each node's angle, each free voltage, and the Q that regulators add to their node.

    Powers are in per unit of `base_mva`, which need not be the network's own base.
    """

    def __init__(
        self, algebra: Algebra, problem: Problem, controls: Controls, values: Symbols, base_mva: float
    ) -> None:
        assert problem.network is not None
        self._algebra, self._problem, self._base_mva = algebra, problem, base_mva
        self._network, self._switches = problem.network, problem.study.settings.limits
        self._grid = grid = problem.network.grid
        self._to_base = grid.sn_mva / base_mva
        self._x = take(values, controls.of_variable)
        self.balance_of_unit = problem.network.fleet.nodes

        p_mw = values[: controls.unit_count]
        self.vm = vm = self._magnitudes()
        self._vm_of = casadi.Function("vm", [algebra.variables.joined()], [vm])
        va = self._angles()
        at_from, at_to = self._branch_flows(vm, va)
        drawn = self._drawn(vm, at_from, at_to)
        q_mvar, regulated = self._reactive_outputs()
        terminals_mw = self._dc_terminals_mw()
        injected = self._injected(vm, p_mw, q_mvar, terminals_mw)
        self.balances = algebra.constraints.add(drawn[0] - injected[0], 0.0, 0.0)
        self.reactive_balances = algebra.constraints.add(drawn[1] - injected[1] - regulated, 0.0, 0.0)
        for units, gains, offset_mw in slack_ties(self._network):
            algebra.constraints.add((total(take(p_mw, units), gains) - offset_mw) / base_mva, 0.0, 0.0)
        if self._switches.reactive:
            self._limit_capability(p_mw, q_mvar, regulated)
        if self._switches.branch != "off":
            self._limit_loadings(vm, at_from, at_to)
        if self._switches.angle:
            self._limit_angles(va)
        loss_mw = total(drawn[0], base_mva) - total(terminals_mw)
        dcline_mw = -take(terminals_mw, np.arange(0, terminals_mw.shape[0], 2))
        self.readings = Readings(
            p_mw, loss_mw, q_mvar, lambda rows: take(vm, grid.node_of_bus[rows]), dcline_mw
        )

    def demand_shares(self) -> list[tuple[slice, Symbols]]:
        """The P and Q balances, and each one's part of one more per unit of demand."""
        grid, net, load = self._grid, self._network.net, self._grid.load
        fixed = (load.node >= 0) & ~is_controllable(net, "load") & ~self._network.placement.mask(net, "load")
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
        grid = self._grid
        voltage = node_voltages(grid, state.flow.vm_pu[0], state.flow.va_degree[0])
        z[self._vm_place] = np.abs(voltage[self._free_nodes])
        z[self._va_place] = self._flat_va + np.angle(voltage * np.exp(-1j * self._flat_va))
        q_mvar = np.append(state.flow.ext_grid_q_mvar[0], state.flow.gen_q_mvar[0])
        by_node = np.bincount(np.append(grid.ext_grid.node, grid.gen.node) + 1, q_mvar, grid.node_count + 1)[
            1:
        ]
        z[self._q_place] = by_node[self._held_nodes] / self._base_mva

    def voltages(self, z: Floats) -> Complexes:
        """At each node."""
        return np.asarray(
            self._vm_of(z[: self._vm_place.stop]).full().ravel() * np.exp(1j * z[self._va_place])
        )

    def reported_prices(self, prices: Floats) -> Floats:
        """By row of net.bus."""
        return np.append(prices, np.nan)[self._grid.node_of_bus]

    def _magnitudes(self) -> Symbols:
        grid, network, variables = self._grid, self._network, self._problem.variables
        self._held_nodes = np.flatnonzero(np.isfinite(grid.vm_set_pu))
        self._free_nodes = free = np.flatnonzero(np.isnan(grid.vm_set_pu))
        low, high = np.full(grid.node_count, _MIN_VM_PU), np.full(grid.node_count, np.inf)
        if self._switches.voltage is not False:
            supplied = grid.node_of_bus >= 0
            np.maximum.at(low, grid.node_of_bus[supplied], network.voltages.min_pu[supplied])
            np.minimum.at(high, grid.node_of_bus[supplied], network.voltages.max_pu[supplied])
        own, self._vm_place = self._algebra.variable(
            np.ones(len(free)), low[free], high[free], 1.0, "voltage"
        )
        controlled = variables.of_kind("vm_pu")
        fixed = np.nan_to_num(grid.vm_set_pu)
        fixed[variables.owners[controlled]] = 0.0
        nodes = np.concatenate([free, variables.owners[controlled]])
        return constant(fixed) + spread(casadi.vertcat(own, take(self._x, controlled)), nodes, len(fixed))

    def _angles(self) -> Symbols:
        grid = self._grid
        self._flat_va = dc_angles(grid, np.zeros(grid.node_count))
        low, high = np.full(grid.node_count, -np.inf), np.full(grid.node_count, np.inf)
        low[grid.ref_nodes] = high[grid.ref_nodes] = np.radians(grid.ref_va_degree)
        va, self._va_place = self._algebra.variable(self._flat_va, low, high)
        return va

    def _cells(self, table: str, name: str) -> tuple[Ints, Symbols]:
        """The rows of a table's column that vary, and their values."""
        cells = [
            (row, index, target.gain, target.offset)
            for index, variable in enumerate(self._problem.variables)
            for target in variable.targets
            if (target.table, target.column) == (table, name)
            for row in target.rows
        ]
        rows, indices, gain, offset = np.reshape(cells, (-1, 4)).T
        return rows.astype(np.int64), take(self._x, indices.astype(np.int64)) * constant(gain) + constant(
            offset
        )

    def _admittances(self) -> list[Pair]:
        """(g, b) of every branch's yff, yft, ytf and ytt. Changers of one kind are stated together."""
        grid = self._grid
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
                constant(y.real * self._to_base) + g * self._to_base,
                constant(y.imag * self._to_base) + b * self._to_base,
            )
            for y, (g, b) in zip(fixed, varying, strict=True)
        ]

    def _branch_flows(self, vm: Symbols, va: Symbols) -> tuple[Pair, Pair]:
        """P and Q into each branch, at its from end and at its to end."""
        start, end = self._grid.branches.from_node, self._grid.branches.to_node
        (gff, bff), (gft, bft), (gtf, btf), (gtt, btt) = self._admittances()
        vm_from, vm_to, angle = take(vm, start), take(vm, end), take(va, start) - take(va, end)
        from_square, to_square, product = vm_from**2, vm_to**2, vm_from * vm_to
        cos, sin = product * casadi.cos(angle), product * casadi.sin(angle)
        return (
            (gff * from_square + gft * cos + bft * sin, gft * sin - bft * cos - bff * from_square),
            (gtt * to_square + gtf * cos - btf * sin, -(btt * to_square + gtf * sin + btf * cos)),
        )

    def _drawn(self, vm: Symbols, at_from: Pair, at_to: Pair) -> list[Symbols]:
        """P and Q that each node gives to its branches and shunts."""
        grid, count = self._grid, self._grid.node_count
        rows, steps = self._cells("shunt", "step")
        fixed_steps = grid.shunt.step.copy()
        fixed_steps[rows] = 0.0
        fixed = grid.node_admittance_pu(fixed_steps).conj() * self._to_base
        per_step = grid.shunt.admittance_per_step_pu[rows].conj() * self._to_base
        return [
            spread(at_from[side], grid.branches.from_node, count)
            + spread(at_to[side], grid.branches.to_node, count)
            + vm**2 * (constant(part(fixed)) + spread(steps, grid.shunt.node[rows], count, part(per_step)))
            for side, part in enumerate((np.real, np.imag))
        ]

    def _reactive_outputs(self) -> Pair:
        """Each unit's Q in Mvar, and what the regulators add at each node."""
        network, variables, held = self._network, self._problem.variables, self._held_nodes
        fleet, count = network.fleet, self._grid.node_count
        share, offset_mvar = reactive_shares(network)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        if self._switches.reactive:
            limits = np.hstack([element_limits(fleet.net, table, "q_mvar") for table in ("ext_grid", "gen")])
            nodes = self._grid.regulators.node
            rows = np.flatnonzero(((share > 0) & (nodes >= 0))[: limits.shape[1]])
            at_low, at_high = (limits[:, rows] - offset_mvar[rows]) / share[rows]
            np.maximum.at(low, nodes[rows], at_low)
            np.minimum.at(high, nodes[rows], at_high)
        share, offset_mvar = (
            values[regulator_places(network)] * fleet.holds_voltage for values in (share, offset_mvar)
        )
        low, high = low[held] / self._base_mva, high[held] / self._base_mva
        added, self._q_place = self._algebra.variable(
            np.zeros(len(held)), low, high, 1 / self._to_base, "reactive_power"
        )
        by_node = spread(added, held, count)
        controlled = variables.of_kind("q_mvar")
        fixed_mvar = np.where(fleet.holds_voltage, offset_mvar, fleet.base_q_mvar)
        fixed_mvar[variables.owners[controlled]] = 0.0
        q_mvar = constant(fixed_mvar) + constant(share * self._base_mva) * take(by_node, fleet.nodes)
        return q_mvar + spread(take(self._x, controlled), variables.owners[controlled], len(fleet)), by_node

    def _dc_terminals_mw(self) -> Symbols:
        """What each DC line injects at its from bus, and at its to bus."""
        terminals = self._network.fleet.dc_terminals.ravel()
        rows, values = self._cells("gen", "p_mw") if len(terminals) else (terminals, casadi.MX(0, 1))
        varying, fixed_mw = np.flatnonzero(np.isin(rows, terminals)), self._grid.gen.p_mw[terminals]
        places = np.searchsorted(terminals, rows[varying])
        fixed_mw[places] = 0.0
        return constant(fixed_mw) + spread(take(values, varying), places, len(terminals))

    def _injected(self, vm: Symbols, p_mw: Symbols, q_mvar: Symbols, terminals_mw: Symbols) -> list[Symbols]:
        """P and Q of units and loads at each node, but for the Q of regulators."""
        grid, fleet = self._grid, self._network.fleet
        others_mva = grid.injection_mva()
        plain = np.flatnonzero(~fleet.holds_voltage)
        np.subtract.at(others_mva, fleet.nodes, fleet.base_p_mw * (fleet.elements != "ext_grid"))
        np.subtract.at(others_mva, fleet.nodes[plain], 1j * fleet.base_q_mvar[plain])
        terminals = fleet.dc_terminals.ravel()
        np.subtract.at(others_mva, grid.gen.node[terminals], grid.gen.p_mw[terminals])
        p_nodes = np.append(fleet.nodes, grid.gen.node[terminals])
        scheduled = (
            constant(others_mva.real) + spread(casadi.vertcat(p_mw, terminals_mw), p_nodes, grid.node_count),
            constant(others_mva.imag) + spread(take(q_mvar, plain), fleet.nodes[plain], grid.node_count),
        )
        return [
            power * _zip_factor(vm, shares) / self._base_mva
            for power, shares in zip(scheduled, (grid.zip_p, grid.zip_q), strict=True)
        ]

    def _limit_capability(self, p_mw: Symbols, q_mvar: Symbols, regulated: Symbols) -> None:
        network, grid, add = self._network, self._grid, self._algebra.constraints.add
        fleet, weight = network.fleet, 1 / self._to_base
        rated = np.flatnonzero((network.placement.max_mva > 0) & np.isfinite(network.placement.max_mva))
        most = network.placement.max_mva[rated] / self._base_mva
        square = (take(p_mw, rated) ** 2 + take(q_mvar, rated) ** 2) / self._base_mva**2
        add(square / constant(2 * most), -np.inf, most / 2, weight, "reactive_power")
        share, offset_mvar = (values[len(grid.ext_grid.node) :] for values in reactive_shares(network))
        for (table, row), curve in network.capability.items():
            if len(units := np.flatnonzero((fleet.elements == table) & (fleet.rows == row))):
                p, q = take(p_mw, units), take(q_mvar, units)
                span_mw = network.units.lowest_mw[units[0]], network.units.highest_mw[units[0]]
            elif table == "gen":
                p = grid.gen.factor[row] * grid.gen.p_mw[row]
                q = regulated[int(grid.gen.node[row])] * (share[row] * self._base_mva) + offset_mvar[row]
                span_mw = p, p
            else:
                continue
            for sign, edge in ((1.0, curve.q_max_mvar), (-1.0, curve.q_min_mvar)):
                add(
                    (sign * q - _ceilings(p, span_mw, curve.p_mw, sign * edge)) / self._base_mva,
                    -np.inf,
                    0.0,
                    weight,
                    "reactive_power",
                )

    def _limit_loadings(self, vm: Symbols, at_from: Pair, at_to: Pair) -> None:
        network, grid, ratings = self._network, self._grid, self._grid.ratings
        rating_mva = np.where(network.by_power, ratings.apparent_mva, [ratings.from_mva, ratings.to_mva])
        limit_mva = rating_mva * column(ratings.table, "max_loading_percent") / 100
        # By end and branch: the limits on apparent power, and on current as MVA at nominal voltage.
        power_mva, current_mva = (
            np.where(network.by_power == kind, limit_mva, np.nan) for kind in (True, False)
        )
        switches = switch_ends(network)
        switch_mva = (
            np.sqrt(3) * column(network.net.bus, "vn_kv")[switches.bus_rows] * switches.in_ka[:, None]
        )
        np.fmin.at(current_mva, (switches.ends, switches.branch[:, None]), switch_mva)
        for end, ((p, q), nodes) in enumerate(
            ((at_from, grid.branches.from_node), (at_to, grid.branches.to_node))
        ):
            for most_mva in (power_mva, current_mva):
                rated = np.isfinite(most_mva[end])
                branches, most = ratings.branch[rated], most_mva[end, rated] / self._base_mva
                square = take(p, branches) ** 2 + take(q, branches) ** 2
                if most_mva is current_mva:
                    square /= take(vm, nodes[branches]) ** 2
                # Divided so that, near the limit, the excess is that of the flow itself.
                self._algebra.constraints.add(
                    square / constant(2 * most), -np.inf, most / 2, 1 / self._to_base, "branch"
                )

    def _limit_angles(self, va: Symbols) -> None:
        grid, table = self._grid, self._grid.ratings.table
        low, high = column(table, "min_angle_degree", -np.inf), column(table, "max_angle_degree", np.inf)
        low, high = np.where(low > -180, low, -np.inf), np.where(high < 180, high, np.inf)
        limited = np.isfinite(low) | np.isfinite(high)
        branches = grid.ratings.branch[limited]
        start, end = grid.branches.from_node[branches], grid.branches.to_node[branches]
        turns = 2 * np.pi * np.rint((self._flat_va[start] - self._flat_va[end]) / (2 * np.pi))
        low, high = np.radians(low[limited]) + turns, np.radians(high[limited]) + turns
        self._algebra.constraints.add(take(va, start) - take(va, end), low, high, 1.0, "angle")


def _ceilings(x: Symbols, span: tuple[float, float], at: Floats, values: Floats) -> Symbols:
    """A piecewise-linear upper limit over a span: its straight lines if it is concave, else itself."""
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(at), [0.0]])
    first = at.searchsorted(span[0], "right")
    pieces = np.arange(first, max(at.searchsorted(span[1], "left"), first) + 1)
    if (np.diff(slopes[pieces]) <= 1e-12).all():
        start = np.maximum(pieces - 1, 0)
        return constant(values[start]) + constant(slopes[pieces]) * (x - constant(at[start]))
    return values[0] + total(casadi.fmax(x - constant(at), 0.0), np.diff(slopes))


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
