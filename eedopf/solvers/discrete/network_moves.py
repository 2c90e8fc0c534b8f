"""Moves between valve points and zones on a network.

A solve's bus prices stand in for the network. Under them, dynamic programming proposes whole dispatches,
and the interior-point method tries each on the full model.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import islice
from operator import add

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.solvers.discrete.exchange import REACH, Options, best_exchanges
from eedopf.solvers.nlp.controls import Box
from eedopf.solvers.nlp.program import Point
from eedopf.solvers.nlp.solver import Descent, improves

_BESIDE_MW = 1e-3
# Prices change as outputs move. Each round charges for a move at one of these shares of the usual price.
_STIFFNESS = (0.0, 0.03, 0.2, 1.0)
_PATIENCE = 6
_TRIES_A_ROUND = 4
_LOOKS_A_ROUND = 40
_PRICE_NOISE = 0.05
_MAX_CROSSINGS = 3


class CornerSearch:
    """Steps stay relaxed. `points` holds every solve, so that the steps can be settled on the best few."""

    def __init__(self, descent: Descent, rng: np.random.Generator, effort: float) -> None:
        self._descent, self._rng, self._effort = descent, rng, effort
        self._program, self._controls = descent.program, descent.program.controls
        self._count = self._controls.unit_count
        self._tried: set[bytes] = set()
        self.points: list[Point] = []

    @property
    def best(self) -> Point:
        return min(self.points, key=lambda point: point.rank)

    @cached_property
    def _reach_mw(self) -> float:
        """The longest move worth proposing: a rugged unit's range, unless that dwarfs the demand."""
        controls, pieces = self._controls, self._controls.pieces
        rugged = np.flatnonzero((pieces.count[: self._count] > 1) | controls.is_concave)
        widest_zone_mw = (pieces.low[:, 1:] - pieces.high[:, :-1]).max(initial=0.0)
        range_mw = (controls.upper - controls.lower)[rugged].max()
        return float(max(min(range_mw, abs(self._descent.problem.demand_mw)), widest_zone_mw, 1e-3))

    @property
    def _bin_mw(self) -> float:
        return 1.2 * self._reach_mw / REACH

    def add(self, point: Point) -> None:
        """Keeps a point, and follows it across corners for as long as that leads downhill."""
        for _ in range(_MAX_CROSSINGS):
            self.points.append(point)
            self._tried.add(self._signature(point.values, point.box))
            if not point.solved:
                return
            box = self._downhill_box(self._priced_curves(point), point.values, point.box)
            if np.array_equal(box, point.box):
                return
            crossed = self._descent.solve_near(box, point)
            if not improves(crossed.objective, point.objective):
                return
            point = crossed
        self.points.append(point)

    def run(self, relaxed: Point, solves: int) -> None:
        """Ends after several rounds in a row without gain, or at about `solves` solves."""
        last_solve, idle = self._descent.solves + solves, 0
        for stiffness in _STIFFNESS[:2]:
            self._round(relaxed, stiffness, 0.0)
        while idle < _PATIENCE * self._effort and self._descent.solves < last_solve:
            best = self.best
            noise = _PRICE_NOISE * self._rng.random() if idle >= len(_STIFFNESS) else 0.0
            self._round(best, _STIFFNESS[idle % len(_STIFFNESS)], noise)
            gained = improves(self.best.objective, best.objective) or improves(
                self.best.excess_pu, best.excess_pu
            )
            idle = 0 if gained else idle + 1

    def _round(self, near: Point, stiffness: float, noise: float) -> None:
        curves, tries, count = self._priced_curves(near), 0, self._count
        base = near.objective - curves.total(near.values[:count]) if near.solved else -np.inf
        # Rounding to bins leaves a proposal a little out of balance, and its estimate this unsure.
        doubt = (
            np.abs(self._program.unit_prices(near)).mean() * self._bin_mw * np.sqrt(count) * self._effort / 3
        )
        for values in islice(
            self._proposals(near, self._priced_curves(near, noise), stiffness), _LOOKS_A_ROUND
        ):
            # Fixed prices flatter a move, so one that does not pay even then is not tried.
            if base + curves.total(values[:count]) > self.best.objective + doubt:
                continue
            box = self._downhill_box(curves, values, self._controls.piece_box(values))
            if (signature := self._signature(values, box)) in self._tried:
                continue
            self._tried.add(signature)
            point = self._descent.solve_near(box, near, values)
            if not point.solved and not self.best.solved:
                point = self._descent.solve_doubtful(box, self._program.moved(near, values))
            self.add(point)
            if (tries := tries + 1) == _TRIES_A_ROUND:
                return

    def _priced_curves(self, point: Point, noise: float = 0.0) -> Curves:
        """Each unit's part of the Lagrangian: its objective and priced caps, less what its output earns."""
        problem, prices = self._descent.problem, self._program.unit_prices(point)
        if noise:
            prices = prices * (1 + noise * self._rng.standard_normal(len(prices)))
        weights = [float(point.solved), *np.maximum(self._program.cap_prices(point), 0.0)]
        measures = [problem.objective, *(cap.measure for cap in problem.measures.caps)]
        parts = [own.p_curves.scaled(w) for own, w in zip(measures, weights, strict=True) if own.p_curves]
        return reduce(add, parts, Curves.polynomial(np.column_stack([np.zeros(len(prices)), -prices])))

    def _proposals(self, near: Point, curves: Curves, stiffness: float) -> Iterator[Floats]:
        controls, count = self._controls, self._count
        at_mw, prices = np.clip(near.values, *controls.whole_box)[:count], self._program.unit_prices(near)
        usual_price = float(np.median(prices))
        # Where only losses part the prices, their ratios are the units' delivery factors.
        delivered = np.clip(prices / usual_price, 0.8, 1.2) if usual_price else np.ones(count)
        bin_mw, reach_mw, options = self._bin_mw, self._reach_mw, []
        for unit in range(count):
            grid_mw = at_mw[unit] + np.arange(-REACH, REACH + 1) * bin_mw / delivered[unit]
            p_mw, group = self._outputs_mw(unit, grid_mw, bool(curves.has_valve_points[unit]))
            move_mw = p_mw - at_mw[unit]
            cost = curves.take(np.array([unit]))(p_mw[:, None])[:, 0]
            cost += stiffness * (np.abs(prices).mean() or 1.0) * move_mw**2 / reach_mw
            options.append(Options.of(move_mw * delivered[unit] / bin_mw, cost, p_mw, group))
        for _, p_mw in best_exchanges(options):
            yield np.concatenate([p_mw, near.values[count:]])

    def _outputs_mw(self, unit: int, grid_mw: Floats, is_concave: bool) -> tuple[Floats, np.ndarray]:
        """A unit's corners and allowed grid points, grouped by piece or, if concave, by nearest corner."""
        pieces = self._controls.pieces
        low, high = (edges[unit, : pieces.count[unit]] for edges in (pieces.low, pieces.high))
        corners_mw = np.unique(np.clip([low, high], grid_mw[0], grid_mw[-1]))
        p_mw = np.concatenate([corners_mw, grid_mw])
        piece = np.maximum(low.searchsorted(p_mw, "right") - 1, 0)
        allowed = (p_mw >= low[piece]) & (p_mw <= high[piece])
        group = ((corners_mw[1:] + corners_mw[:-1]) / 2).searchsorted(p_mw) if is_concave else piece
        return p_mw[allowed], group[allowed]

    def _downhill_box(self, curves: Curves, values: Floats, box: Box) -> Box:
        """The box, but with each unit at a corner moved to the next piece if the Lagrangian falls there."""
        lower, upper = box[0].copy(), box[1].copy()
        p_mw, count = values[: self._count], self._count
        for way in (-_BESIDE_MW, _BESIDE_MW):
            low, high = self._controls.piece_box(values + way)
            beside_mw = np.clip(p_mw + way, low[:count], high[:count])
            falls = np.flatnonzero((beside_mw == p_mw + way) & (curves(beside_mw) < curves(p_mw)))
            lower[falls], upper[falls] = low[falls], high[falls]
        return lower, upper

    def _signature(self, values: Floats, box: Box) -> bytes:
        """The piece of each unit, and the half of it, since either end of a concave piece can hold a unit."""
        lower, upper = (edge[: self._count] for edge in box)
        upper_half = (
            values[: self._count] - lower > upper - values[: self._count]
        ) & self._controls.is_concave
        return lower.tobytes() + upper_half.tobytes()
