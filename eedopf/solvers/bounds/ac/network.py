"""The AC network in W = V V*, in which it is linear (Bai et al., 2008; Jabr, 2012):

    S_from = conj(yff) W_ff + conj(yft) W_ft,  and likewise S_to
    at each node, the sum of those + conj(y_shunt) W_ii = generation - demand

The relaxation lets W be any matrix that is positive semidefinite on each clique, whatever its rank.
"""

from collections.abc import Callable
from functools import reduce
from itertools import combinations, groupby
from operator import add

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from eedopf.model.arrays import Complexes, Floats, Ints
from eedopf.powerflow.sharing import reactive_shares
from eedopf.powerflow.start import dc_angles
from eedopf.problem.ac_model import AcModel
from eedopf.problem.capability import Capability
from eedopf.solvers.bounds.ac.affine import Affine, constant, stack
from eedopf.solvers.bounds.ac.cliques import Clique, choose_cliques
from eedopf.solvers.bounds.ac.cones import ConicProgram
from eedopf.solvers.bounds.ac.taps import Tap
from eedopf.solvers.nlp.regulators import other_injection_mva, regulator_places, slack_ties

MAX_VM_PU = 2.0  # where no limit is stated; pandapower writes this for "no limit"
_MAGNIFYING_POWER, _TAP_LENGTH_PU = 0.3, 0.1  # these only scale the cones


class LiftedNetwork:
    """Arrays over branch ends hold the from ends, then the to ends. Powers are per unit of `base_mva`."""

    def __init__(
        self, program: ConicProgram, model: AcModel, x: Affine, p_mw: Affine, base_mva: float, max_work: float
    ) -> None:
        self.program, self.model, self.x, self.p_mw, self.base_mva = program, model, x, p_mw, base_mva
        self.network, self.grid = model.network, model.network.grid
        self.branch_count, self._to_base = len(self.grid.branches.yff), self.grid.sn_mva / base_mva
        self._add_taps()
        self._add_products(max_work)
        near, far = self.square[self.inner], self.square[self.opposite]
        across, (y_self, y_across) = self.product(self.inner, self.opposite), self._admittances
        self.power = near * y_self.conj() + across * y_across.conj()
        mixed = (across * (2 * y_self * y_across.conj())).real
        self.current_square = near * np.abs(y_self) ** 2 + far * np.abs(y_across) ** 2 + mixed
        self.max_power_pu = np.full(len(self.inner), np.inf)  # by the ratings
        self.angle_limits: list[tuple[Ints, Ints, Floats, Floats]] = []  # nodes, nodes, and radians
        # Each one's unit, if it is one, its P and Q, the curve, and the Mvar by which Q may pass that.
        self.capabilities: list[tuple[int | None, Affine, Affine, Capability, float]] = []
        self.magnitudes: list[tuple[Ints, Affine]] = []
        self._add_balances()

    def product(self, first: Ints, second: Ints) -> Affine:
        """V_first conj(V_second), for pairs within a clique."""
        place = self._place(first, second)
        return self._real[place] + self._imag[place] * (1j * np.sign(second - first))

    def has_products(self, nodes: Ints) -> bool:
        """Whether each pair of these nodes lies within some clique."""
        pairs = np.minimum.outer(nodes, nodes) * self.count + np.maximum.outer(nodes, nodes)
        return bool((self._pairs[self._pairs.searchsorted(pairs)] == pairs).all())

    def add_cones(self, program: ConicProgram, cliques: list[Clique]) -> None:
        """Near nodes have nearly one voltage, and the solver would lose their difference to rounding. So each
        cone is stated in one voltage, and the magnified difference of each other one from a near node's.
        """
        distance_pu, phase = self._distance_pu, self._phase
        for size, group in groupby(sorted(cliques, key=len), len):
            nodes = np.array(list(group))
            apart_pu = distance_pu[self._place(nodes[:, :, None], nodes[:, None, :])]
            apart_pu = np.where(np.tri(size, k=-1), apart_pu, np.inf)
            near = np.take_along_axis(nodes, apart_pu.argmin(axis=2), axis=1)
            gain = apart_pu.min(axis=2).clip(1e-6, 1.0) ** -_MAGNIFYING_POWER
            terms = (nodes, gain), (near, -gain * (np.arange(size) > 0) * phase[nodes] / phase[near])
            entries = (
                self.product(rows.repeat(size, 1).ravel(), np.tile(columns, size).ravel())
                * (left.repeat(size, 1) * np.tile(right.conj(), size))
                for rows, left in terms
                for columns, right in terms
            )
            program.hermitian(reduce(add, entries), size)

    def magnitude(self, nodes: Ints) -> Affine:
        """New variables, at most the root of W_ii. The cuts hold them from below."""
        vm, square = self.program.variables(len(nodes)), self.square[nodes]
        self.program.second_order(square + 1, square - 1, 2 * vm)
        self.magnitudes.append((nodes, vm))
        return vm

    def regulator_q_mvar(self, places: Ints) -> Affine:
        """Each has a fixed share of its node's Q."""
        share, offset_mvar = reactive_shares(self.grid.regulators)
        by_node = self._regulated[self.grid.regulators.node[places]]
        return by_node * (share[places] * self.base_mva) + offset_mvar[places]

    def close_box(self, low: Floats, high: Floats) -> Ints:
        """Gives each variable a finite range, given the controls'. Returns the nodes held to `MAX_VM_PU`."""
        program, count = self.program, self.grid.node_count
        top = np.sqrt(self.square.span(*program.box)[1])
        gains = np.array([tap.gain_ranges(low[tap.control], high[tap.control])[1] for tap in self.taps])
        top[count:] = gains * top[self.tap_terminals]
        top[:count] = np.fmin(top[:count], self._passive_vm_pu(top))
        unlimited = np.flatnonzero(np.isinf(top[:count]))
        top[unlimited] = MAX_VM_PU
        top[count:] = gains * top[self.tap_terminals]
        program.within(self.square[unlimited], 0.0, MAX_VM_PU**2)
        first, second = np.divmod(self._pairs, self.count)
        reach, apart = top[first] * top[second], first != second
        program.reach[self._real.columns[:, 0]] = reach
        program.reach[self._imag.columns[apart, 0]] = reach[apart]
        for nodes, vm in self.magnitudes:
            program.reach[vm.columns[:, 0]] = top[nodes]
        program.reach[self.shunt_products.columns[:, 0]] = top[self.shunt_nodes] ** 2 * np.maximum(
            *np.abs(self.shunt_sizes.span(*program.box))
        )
        for rows in self._equations:
            program.imply_reach(rows)
        return unlimited

    def voltages(self, z: Floats) -> Complexes:
        """At the grid's nodes. The angles are those that best fit W along the branches."""
        grid, branches = self.grid, self.branch_count
        start = np.append(self.inner[:branches], np.arange(grid.node_count, self.count))
        end = np.append(self.inner[branches:], self.tap_terminals)
        shift = np.append(np.radians(grid.branches.shift_degree), np.zeros(len(self.taps)))
        apart = shift + np.angle(self.product(start, end).at(z) * np.exp(-1j * shift))
        weight = 1 / self.impedance_pu[:branches]
        weight = np.append(weight, np.full(len(self.taps), weight.max(initial=1.0)))
        places = np.tile(np.arange(len(start)), 2), np.append(start, end)
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(start)), places), (len(start), self.count))
        va, free = np.zeros(self.count), np.setdiff1d(np.arange(self.count), grid.ref_nodes)
        va[grid.ref_nodes] = np.radians(grid.ref_va_degree)
        if len(free):
            weighted = incidence[:, free].T * weight
            va[free] = spsolve((weighted @ incidence[:, free]).tocsc(), weighted @ (apart - incidence @ va))
        return np.asarray(np.sqrt(self.square.at(z).clip(0.0)) * np.exp(1j * va))[: grid.node_count]

    def _add_taps(self) -> None:
        grid, branches = self.grid, self.branch_count
        changers = {"trafo": grid.trafo_taps.changers, "trafo3w": grid.trafo3w_taps.changers}
        self.taps = [
            Tap(index, target, changers[target.table][row])
            for index, variable in enumerate(self.model.variables)
            for target in variable.targets
            for row in target.rows
            if row in changers.get(target.table, ())
        ]
        self.terminal = np.append(grid.branches.from_node, grid.branches.to_node).astype(np.int64)
        self.inner, admittances = self.terminal.copy(), grid.branch_admittances()
        ends = [tap.changer.branch + branches * (not tap.changer.at_from_end) for tap in self.taps]
        self.count, self.tap_terminals = grid.node_count + len(ends), self.terminal[ends]
        self.inner[ends] = np.arange(grid.node_count, self.count)
        self.opposite = np.roll(self.inner, branches)
        for tap in self.taps:
            admittances[:, tap.changer.branch] = tap.changer.neutral_admittances
        yff, yft, ytf, ytt = admittances * self._to_base
        self._admittances = np.append(yff, ytt), np.append(yft, ytf)
        self.impedance_pu = 1 / np.abs(self._admittances[1])

    def _add_products(self, max_work: float) -> None:
        grid, program, count = self.grid, self.program, self.count
        # Slacks of one island hold their angles against the first of them.
        _, firsts, island = np.unique(grid.island[grid.ref_nodes], return_index=True, return_inverse=True)
        self.leading_slack = firsts[island]
        edges = np.column_stack(
            [
                np.concatenate([self.inner, self.inner, self.terminal, grid.ref_nodes]),
                np.concatenate(
                    [
                        self.opposite,
                        self.terminal,
                        np.roll(self.terminal, self.branch_count),
                        grid.ref_nodes[self.leading_slack],
                    ]
                ),
            ]
        )
        self.cliques, self.is_whole = choose_cliques(count, edges, max_work)
        pairs = {first * count + second for nodes in self.cliques for first, second in combinations(nodes, 2)}
        diagonal = np.arange(count) * (count + 1)
        self._pairs = np.union1d(diagonal, np.array(list(pairs), dtype=np.int64))
        apart = np.flatnonzero(~np.isin(self._pairs, diagonal))
        self._real = program.variables(len(self._pairs))
        self._imag = program.variables(len(apart)).spread(apart, len(self._pairs))
        self.square = self._real[self._pairs.searchsorted(diagonal)]
        program.within(self.square, 0.0, np.inf)
        phase = np.exp(1j * dc_angles(grid, np.zeros(grid.node_count)))
        self._phase, self._distance_pu = np.append(phase, phase[self.tap_terminals]), self._distances_pu()
        self.add_cones(program, self.cliques)

    def _distances_pu(self) -> Floats:
        """The least impedance of a path between the nodes of each pair."""
        start = np.append(self.inner, self.tap_terminals)
        end = np.append(self.opposite, np.arange(self.grid.node_count, self.count))
        lengths = np.append(self.impedance_pu, np.full(len(self.taps), _TAP_LENGTH_PU))
        graph = sparse.csr_matrix((lengths, (start, end)), (self.count, self.count))
        (first, second), found = np.divmod(self._pairs, self.count), np.empty(len(self._pairs))
        for sources in np.array_split(np.arange(self.count), self.count // 256 + 1):
            chosen = np.isin(first, sources)
            rows = dijkstra(graph, directed=False, indices=sources, limit=1.0)
            found[chosen] = rows[first[chosen] - sources[0], second[chosen]]
        return found

    def _place(self, first: Ints, second: Ints) -> Ints:
        return self._pairs.searchsorted(np.minimum(first, second) * self.count + np.maximum(first, second))

    def _cells(self, table: str, name: str) -> tuple[Ints, Ints, Affine]:
        """The rows of a table's column that vary, their controls, and their values."""
        rows, controls, gain, offset = self.model.variables.cells(table, name)
        return rows, controls, self.x[controls] * gain + offset

    def _drawn(self) -> Affine:
        """What each node gives to its branches and shunts. A shunt's size times W_ii is a variable."""
        grid, count = self.grid, self.grid.node_count
        rows, self.shunt_controls, steps = self._cells("shunt", "step")
        fixed_steps = grid.shunt.step.copy()
        fixed_steps[rows] = 0.0
        per_step = grid.shunt.admittance_per_step_pu[rows].conj() * self._to_base
        self.shunt_nodes, self.shunt_sizes = grid.shunt.node[rows], steps * np.abs(per_step)
        self.shunt_products = self.program.variables(len(rows))
        return (
            self.power.spread(self.terminal, count)
            + self.square[:count] * (grid.node_admittance_pu(fixed_steps).conj() * self._to_base)
            + (self.shunt_products * np.exp(1j * np.angle(per_step))).spread(self.shunt_nodes, count)
        )

    def _add_balances(self) -> None:
        grid, fleet, variables = self.grid, self.network.fleet, self.model.variables
        count, held = grid.node_count, np.flatnonzero(np.isfinite(grid.vm_set_pu))
        self._regulated = self.program.variables(len(held)).spread(held, count)
        controlled = variables.of_kind("q_mvar")
        fixed_mvar = np.where(fleet.holds_voltage, 0.0, fleet.base_q_mvar)
        fixed_mvar[variables.owners[controlled]] = 0.0
        plain_mvar = self.x[controlled].spread(variables.owners[controlled], len(fleet)) + fixed_mvar
        self.q_mvar = plain_mvar + self.regulator_q_mvar(regulator_places(self.network)) * fleet.holds_voltage

        terminals = fleet.dc_terminals.ravel()
        rows, _, values = self._cells("gen", "p_mw")
        varying, fixed_mw = np.isin(rows, terminals), grid.gen.p_mw[terminals]
        places = terminals.searchsorted(rows[varying])
        fixed_mw[places] = 0.0
        self.terminals_mw = values[varying].spread(places, len(terminals)) + fixed_mw

        # A slack that follows another enters the balance as that one, whose range the balance then implies.
        leader, gain, offset_mw = np.arange(len(fleet)), np.ones(len(fleet)), np.zeros(len(fleet))
        for (unit, other), gains, tied_mw in slack_ties(self.network):
            leader[unit], gain[unit], offset_mw[unit] = other, -gains[1], tied_mw
        p_mw = self.p_mw[leader] * gain + offset_mw
        ties = (self.p_mw - p_mw)[leader != np.arange(len(fleet))] / self.base_mva

        others_mva = other_injection_mva(self.network)
        sources = stack([p_mw, self.terminals_mw]).spread(
            np.append(fleet.nodes, grid.gen.node[terminals]), count
        )
        self.injected_mw = sources + self._by_voltage(others_mva.real, grid.zip_p)
        injected_mvar = plain_mvar.spread(fleet.nodes, count) + self._by_voltage(others_mva.imag, grid.zip_q)
        drawn = self._drawn()
        self._equations = [
            self.injected_mw / self.base_mva - drawn.real,
            injected_mvar / self.base_mva + self._regulated - drawn.imag,
            ties,
        ]
        self.balances = self._equations[:2]
        for rows_in_balance in self._equations:
            self.program.zero(rows_in_balance)

    def _by_voltage(self, power: Floats, shares: Floats) -> Affine:
        """Only nodes with nothing but fixed loads depend on their voltage."""
        count, nodes = len(power), np.flatnonzero(power * shares[:, 1])
        by_current = self.magnitude(nodes).spread(nodes, count) * shares[:, 1]
        return (constant(shares[:, 0]) + by_current + self.square[:count] * shares[:, 2]) * power

    def _passive_vm_pu(self, top: Floats) -> Floats:
        """A star point or an open line end draws no current, so its neighbours' voltages bound its own."""
        grid, (y_self, y_across) = self.grid, self._admittances
        count = grid.node_count
        is_passive = ~np.isin(np.arange(count), [*grid.node_of_bus, *self.tap_terminals])
        is_passive &= np.isnan(grid.vm_set_pu) & (grid.injection_mva() == 0)
        total = grid.node_admittance_pu() * self._to_base
        np.add.at(total, self.terminal, y_self)
        pull = np.bincount(self.terminal, np.abs(y_across) * top[self.opposite], count)
        return np.divide(pull, np.abs(total), np.full(count, np.inf), where=is_passive & (total != 0))


QUANTITIES: dict[str, Callable[[LiftedNetwork], Affine]] = {
    "p_mw": lambda ac: ac.p_mw,
    "q_mvar": lambda ac: ac.q_mvar,
    "loss_mw": lambda ac: ac.injected_mw.total() - ac.terminals_mw.total(),
    "load_vm_pu": lambda ac: ac.magnitude(ac.grid.node_of_bus[ac.network.load_bus_rows]),
    "dcline_mw": lambda ac: -ac.terminals_mw[::2],
}
