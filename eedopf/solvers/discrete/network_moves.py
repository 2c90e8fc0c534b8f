"""Moves between the breakpoints of curves and across zones, on a network.

A solve's bus prices stand in for the network. Under them the dispatch's knapsack proposes whole dispatches,
and the interior-point method tries each on the full model.
"""

from functools import cached_property, reduce
from operator import add

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.optimizers.incumbent import Incumbent
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.objectives import Objective
from eedopf.problem.repair import AreaBalance
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.discrete.knapsack import Knapsack
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.controls import Box, Point
from eedopf.solvers.nlp.solver import NlpSolver

_BESIDE_MW = 1e-3
# Prices change as outputs move. Each round charges for a move at one of these shares of the usual price.
_STIFFNESS = (0.0, 0.03, 0.2, 1.0)
_PATIENCE = 6
_TRIES_A_ROUND = 4
_PROPOSALS_A_ROUND = 40
_PRICE_NOISE = 0.05
_DOUBT = 1e-3  # of what the longest move is worth: how far an estimate at fixed prices may be too high
_MAX_CROSSINGS = 3


class NetworkMoves:
    """Steps stay relaxed. `points` holds every solve, so that the steps can be settled on the best few."""

    def __init__(self, solver: NlpSolver, rng: np.random.Generator, budget: float) -> None:
        self._solver, self._rng, self._budget = solver, rng, budget
        self._program, self._controls, self._outputs = (
            solver.program,
            solver.controls,
            solver.controls.outputs[0],
        )
        self._tried: set[bytes] = set()
        self.points: list[Point] = []

    @property
    def best(self) -> Point:
        return min(self.points, key=lambda point: point.rank)

    @cached_property
    def _reach_mw(self) -> float:
        """The longest move worth proposing: a non-convex unit's range, unless that dwarfs the demand."""
        controls, pieces = self._controls, self._controls.pieces
        widest_zone_mw = (pieces.low[:, 1:] - pieces.high[:, :-1]).max(initial=0.0)
        range_mw = (controls.upper - controls.lower)[(pieces.count > 1) | controls.is_concave].max()
        return float(max(min(range_mw, abs(self._solver.problem.demand_mw)), widest_zone_mw, 1e-3))

    def add(self, point: Point) -> None:
        """Keeps a point, and follows it across breakpoints for as long as that leads downhill."""
        for _ in range(_MAX_CROSSINGS):
            self.points.append(point)
            self._tried.add(self._signature(point.values, point.box))
            if not point.solved:
                return
            box = self._downhill_box(self._priced_curves(point), point.values, point.box)
            if np.array_equal(box, point.box):
                return
            crossed = self._solver.solve_near(box, point)
            if not improves(crossed.objective, point.objective):
                return
            point = crossed
        self.points.append(point)

    def run(self, relaxed: Point, solves: int) -> None:
        """Ends after several rounds in a row without gain, or at about `solves` solves."""
        last_solve, idle = self._solver.solves + solves, 0
        for stiffness in _STIFFNESS[:2]:
            self._round(relaxed, stiffness, 0.0)
        while idle < _PATIENCE * self._budget and self._solver.solves < last_solve:
            before = self.best
            noise = _PRICE_NOISE * self._rng.random() if idle >= len(_STIFFNESS) else 0.0
            self._round(before, _STIFFNESS[idle % len(_STIFFNESS)], noise)
            idle = 0 if any(map(improves, self.best.rank, before.rank)) else idle + 1

    def _round(self, near: Point, stiffness: float, noise: float) -> None:
        curves, tries, outputs = self._priced_curves(near), 0, self._outputs
        base = near.objective - curves.total(near.values[outputs]) if near.solved else -np.inf
        price = np.abs(self._program.unit_prices(near)).mean()
        doubt = _DOUBT * price * self._reach_mw * np.sqrt(len(outputs)) * self._budget
        for p_mw in self._proposals(near, self._priced_curves(near, noise), stiffness * (price or 1.0)):
            # Fixed prices understate a move's cost, so one that does not pay even then is not tried.
            if base + curves.total(p_mw) > self.best.objective + doubt:
                continue
            values = near.values.copy()
            values[outputs] = p_mw
            box = self._downhill_box(curves, values, self._controls.piece_box(values))
            if (signature := self._signature(values, box)) in self._tried:
                continue
            self._tried.add(signature)
            point = self._solver.solve_near(box, near, values)
            if not point.solved and not self.best.solved:
                point = self._solver.solve_doubtful(box, self._program.moved(near, values))
            self.add(point)
            if (tries := tries + 1) == _TRIES_A_ROUND:
                return

    def _priced_curves(self, point: Point, noise: float = 0.0) -> Curves:
        """Each unit's part of the Lagrangian: its objective and priced caps, less what its output earns."""
        prices = self._program.unit_prices(point)
        if noise:
            prices = prices * (1 + noise * self._rng.standard_normal(len(prices)))
        weights = [float(point.solved), *np.maximum(self._program.cap_prices(point), 0.0)]
        sums = zip(self._solver.problem.base.sums, weights, strict=True)
        parts = [total.curves["p_mw"].scaled(weight) for total, weight in sums if "p_mw" in total.curves]
        return reduce(add, parts, Curves.of(np.column_stack([np.zeros(len(prices)), -prices])))

    def _proposals(self, near: Point, curves: Curves, stiffness: float) -> Floats:
        """From a dispatch without the network, around the point. The cheapest come first."""
        at_mw, reach_mw = self._controls.snap(near.values[None])[0, self._outputs], self._reach_mw
        prices, units = self._program.unit_prices(near), np.arange(len(self._outputs))
        price = float(np.median(prices)) or 1.0
        # Where only losses part the prices, their ratios are the units' delivery factors.
        delivered, k = np.clip(prices / price, 0.8, 1.2), stiffness / reach_mw
        curves += Curves.of(np.column_stack([k * at_mw**2, price * delivered - 2 * k * at_mw, k + 0 * at_mw]))
        segments = tuple(
            tuple(
                (max(a, at - reach_mw), min(b, at + reach_mw))
                for a, b in allowed
                if a <= at + reach_mw and b >= at - reach_mw
            )
            for allowed, at in zip(self._solver.problem.units.segments_mw, at_mw, strict=True)
        )
        losses = KronFormula(np.zeros((len(units), len(units))), 1 - delivered, 0.0)
        area = AreaBalance(
            "",
            units,
            segments,
            float(delivered @ np.clip(near.values, *self._controls.whole_box)[self._outputs]),
            0.0,
            losses,
        )
        program = Program([Objective({"p_mw": curves})], [], segments, [area], np.zeros((1, 0)))
        knapsack = Knapsack(program, Cells.pieces(program).subdivided(), at_mw, np.array([1.0, price]))
        gap = abs(price) * reach_mw * len(units)
        found = knapsack.candidates(_PROPOSALS_A_ROUND, gap, self._rng, Incumbent(self._solver.problem))
        return found[np.argsort(curves.total(found) - price * found @ delivered, kind="stable")]

    def _downhill_box(self, curves: Curves, values: Floats, box: Box) -> Box:
        """The box, with each unit at a breakpoint moved to the next piece if the Lagrangian falls there."""
        lower, upper, outputs = box[0].copy(), box[1].copy(), self._outputs
        p_mw = values[outputs]
        for way in (-_BESIDE_MW, _BESIDE_MW):
            low, high = self._controls.piece_box(values + way)
            beside_mw = np.clip(p_mw + way, low[outputs], high[outputs])
            falls = outputs[(beside_mw == p_mw + way) & (curves(beside_mw) < curves(p_mw))]
            lower[falls], upper[falls] = low[falls], high[falls]
        return lower, upper

    def _signature(self, values: Floats, box: Box) -> bytes:
        """The piece of each unit, and the half of it, since either end of a concave piece can hold a unit."""
        upper_half = (values - box[0] > box[1] - values) & self._controls.is_concave
        return box[0][self._outputs].tobytes() + upper_half.tobytes()
