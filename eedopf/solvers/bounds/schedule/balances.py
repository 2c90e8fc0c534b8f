"""A schedule's bound without AC losses: by periods, and where that leaves a gap, by units."""

from itertools import islice

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.optimizers.incumbent import Incumbent
from eedopf.problem.balance_model import BASE_MVA, BalanceModel
from eedopf.solvers.bounds.ac.cones import ConicProgram
from eedopf.solvers.bounds.bound import QUICK_GAP, QUICK_NODES, default_nodes
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.schedule.feasibility import add_balances, is_infeasible
from eedopf.solvers.bounds.schedule.knapsack import sweeps
from eedopf.solvers.bounds.schedule.links import Links
from eedopf.solvers.bounds.schedule.search import Search
from eedopf.solvers.bounds.schedule.trajectories import Trajectories
from eedopf.solvers.bounds.tree import Tree

_BY_PERIODS = "Lagrangian relaxation of the links between periods"
_BY_UNITS = "Lagrangian relaxation, with each unit's ramps kept by dynamic programming"
_COARSE_CELLS, _COARSE_CELLS_A_UNIT, _ASCENT_STEPS = 1000, 24, 80
_FINER = 6  # times the coarse cells, for the bound itself
_BINS, _SWEEPS = 750, 24
_PROOF_SWEEPS, _NODES_A_SWEEP = 200, 10  # the nodes are for each period
_MAX_CELLS = 2_500_000  # of all periods, at about 150 bytes each
_STALLED_SHARE = 0.004  # of the gap, in a sweep; a tenth of it in a proof


def bound_on_balances(search: Search, prove: bool, nodes: int | None) -> None:
    periods = _Periods(search)
    with periods.trees[0].program.one_thread():
        periods.relax()
        if search.objective == np.inf and search.bound < np.inf and _is_infeasible(search, periods):
            search.offer(np.inf, "convex relaxation of all periods together")
        is_nonconvex = not all(tree.pieces.plain.all() for tree in periods.trees)
        units = _Units(search, periods) if is_nonconvex and np.isfinite(search.bound) else None
        if units and not search.is_within(QUICK_GAP):
            units.ascend(_ASCENT_STEPS, QUICK_GAP)
            units.sweep(1, _SWEEPS, QUICK_GAP, _STALLED_SHARE)
        count = len(periods.trees)
        periods.grow(QUICK_NODES * count, QUICK_GAP)
        if prove and not search.is_within(PROVEN_GAP):
            nodes = nodes or default_nodes(periods.trees[0].best.problem)
            periods.grow(periods.nodes + nodes // 2, PROVEN_GAP)
            allowed = nodes // 2 // (_NODES_A_SWEEP * count)
            if units and allowed and not search.is_within(PROVEN_GAP):
                units.ascend(4 * _ASCENT_STEPS, PROVEN_GAP)
                search.is_unfinished |= units.sweep(2, allowed, PROVEN_GAP, _STALLED_SHARE / 10)
        search.is_unfinished &= prove and not search.is_within(PROVEN_GAP)


def _is_infeasible(search: Search, periods: "_Periods") -> bool:
    joint, quantities = ConicProgram(), []
    for tree, snapshot in zip(periods.trees, search.links.problem.snapshots, strict=True):
        z = np.clip(np.nan_to_num(search.x[snapshot.columns]), tree.program.low, tree.program.high)
        quantities.append(add_balances(joint, tree.program, z))
    return is_infeasible(joint, search.links, quantities, BASE_MVA)


class _Periods:
    """Each period's own branch and bound, at the prices of the links."""

    def __init__(self, search: Search) -> None:
        self._search, links = search, search.links
        problems = [links.priced_period(row, search.prices) for row in range(len(links.hours))]
        self.trees = [Tree(Program.of(period), Incumbent(period), PROVEN_GAP / 2) for period in problems]
        self.roots: list[tuple[Floats, Floats]] = []

    @property
    def nodes(self) -> int:
        return sum(tree.nodes for tree in self.trees)

    def relax(self) -> None:
        for tree, snapshot in zip(self.trees, self._search.links.problem.snapshots, strict=True):
            self._search.report(len(self.roots), len(self.trees))
            z, y = tree.relax_root()
            self.roots.append((z, y))
            tree.best.offer(np.array([self._search.x[snapshot.columns], z]))
            if tree.pieces.convex.all() and not tree.closed:  # across a kink, the root's prices are not exact
                tree.polish(z[None], y)
        self._offer()

    def grow(self, most_nodes: int, gap: float) -> None:
        """In rounds, until the periods' best points show that these prices can give no better bound."""
        search, size = self._search, 4
        search.is_unfinished = False
        while np.isfinite(search.bound) and not search.is_within(gap):
            best = [tree.best.objective if tree.best.feasible else np.inf for tree in self.trees]
            growing = [tree for tree in self.trees if not tree.is_within(gap / 2)]
            if not growing or search.total(best) <= search.bound + gap / 2 * abs(search.bound):
                return
            size = min(4 * size, (most_nodes - self.nodes) // len(growing))
            if size < 1:
                search.is_unfinished = True
                return
            for tree in growing:
                search.report(self.nodes, most_nodes)
                tree.grow(tree.nodes + size, tree.enough(gap / 2))
            self._offer()

    def _offer(self) -> None:
        search, nodes = self._search, self.nodes
        for row, tree in enumerate(self.trees):
            if tree.closed and not tree.best.feasible:
                search.infeasible_period = row
                return search.offer(np.inf, "Lagrangian relaxation")
        branching = f", and branch and bound in each, {nodes:,} nodes" * (nodes > len(self.trees))
        return search.offer(search.total([tree.bound for tree in self.trees]), _BY_PERIODS + branching)


class _Units:
    def __init__(self, search: Search, periods: _Periods) -> None:
        self._search, links = search, search.links
        self._z, y = (np.array(part) for part in zip(*periods.roots, strict=True))
        self._y = np.hstack([y, search.prices.sums])
        self._programs = [_linked_program(links, row) for row in range(len(y))]
        self._cells = max(_COARSE_CELLS, _COARSE_CELLS_A_UNIT * self._z.shape[1])

    def ascend(self, steps: int, gap: float) -> None:
        best = -np.inf
        for step, (bound, y) in enumerate(self._trajectories(1).ascend(self._y, steps)):
            self._search.report(step, steps)
            if bound > best:
                best, self._y = bound, y
                self._search.offer(bound, _BY_UNITS)
            if self._search.is_within(gap):
                return

    def sweep(self, fineness: int, count: int, gap: float, stalled_share: float) -> bool:
        """Says whether the count ended it."""
        search, last = self._search, -np.inf
        if search.is_within(gap):
            return False
        bounds = sweeps(self._trajectories(_FINER * fineness), self._y, _BINS * fineness)
        for done, bound in enumerate(islice(bounds, min(count, _PROOF_SWEEPS))):
            search.report(done, min(count, _PROOF_SWEEPS))
            search.offer(bound, _BY_UNITS)
            if search.is_within(gap) or not np.isfinite(bound):
                return False
            # An answer far from the optimum must not pass for a stall.
            if bound - last <= stalled_share * min(search.objective - bound, 0.01 * abs(bound)):
                return False
            last = bound
        return count < _PROOF_SWEEPS

    def _trajectories(self, fineness: int) -> Trajectories:
        count = min(fineness * self._cells, _MAX_CELLS // len(self._programs))
        return Trajectories(self._search.links, self._programs, self._z, count)


def _linked_program(links: Links, period: int) -> Program:
    """A period's rows, with its link sums in the place of caps."""
    snapshot = links.problem.snapshots[period]
    model = snapshot.model
    assert isinstance(model, BalanceModel)
    segments = [variable.segments for variable in model.variables]
    sums = [snapshot.objective, *links.sums(period)]
    return Program(sums, [0.0] * links.count, segments, model.areas, model.tie_gain)
