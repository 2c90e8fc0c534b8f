"""Solves the convex relaxations of many boxes at once, by Mehrotra's interior-point method (1992).

    minimize f_0(x)  subject to the rows,  x_i = sum_j w_ij point_ij,  w >= 0,  sum_j w_ij = 1

Each variable is a weighted mean of fixed points. A `curved` variable pays its true curves at that mean; any
other pays the same mean of its curves' values, which is their convex hull. Nothing here needs to be exact:
a bound is valid at any multipliers, and a point is judged by the problem itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np

from eedopf.model.arrays import Bools, Floats
from eedopf.optimizers.incumbent import Incumbent
from eedopf.solvers.bounds.cells import Cells, Owned
from eedopf.solvers.bounds.program import Program

_MAX_STEPS = 60
_TO_BOUNDARY = 0.995
_MAX_UNITS_REFACTORED = 200


@dataclass(eq=False)
class _Iterate:
    """One row for each box that is still being solved."""

    box: np.ndarray
    points: Floats
    values: Floats  # (boxes, curve rows, points); zero for curved variables
    curved: Bools
    piece_at: Floats
    width: Floats
    y: Floats
    primal: Floats  # the points' weights, then how far each constraint is below and above zero
    dual: Floats

    def take(self, rows: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def relax(
    program: Program,
    cells: Cells,
    low: Floats,
    high: Floats,
    best: Incumbent,
    cutoff: float = np.inf,
    tolerance: float = 1e-10,
) -> tuple[Floats, Floats]:
    """Each box's relaxed optimum and multipliers. A box is left early once it cannot beat `cutoff`."""
    owned, edges = cells.edges
    points = np.clip(edges, owned.spread(low), owned.spread(high))
    curved = cells.in_one_convex_piece(low, high)
    values = np.stack([curves.take(owned.owner)(points) for curves in program.curves], axis=1)
    values *= ~owned.spread(curved)[:, None]
    start = _start(program, owned, points, values, curved, (low + high) / 2)
    return _solve(program, owned, start, best, cutoff, tolerance)


def descend(program: Program, low: Floats, high: Floats, best: Incumbent) -> tuple[Floats, Floats]:
    """A local optimum of the true curves, and its multipliers, in boxes that hold no breakpoint."""
    owned = Owned(np.repeat(np.arange(program.size), 2))
    points = np.stack([low, high], axis=2).reshape(len(low), -1)
    values = np.zeros((len(low), len(program.curves), points.shape[1]))
    start = _start(program, owned, points, values, np.ones(low.shape, dtype=bool), (low + high) / 2)
    return _solve(program, owned, start, best, np.inf, 1e-13)


def _start(
    program: Program, owned: Owned, points: Floats, values: Floats, curved: Bools, piece_at: Floats
) -> _Iterate:
    count = len(points)
    y = np.tile(program.usual_y, (count, 1))
    weights = np.tile(1.0 / owned.spread(np.bincount(owned.owner)), (count, 1))
    width = owned.max(points) - owned.min(points)
    state = _Iterate(np.arange(count), points, values, curved, piece_at, width, y, weights, weights)
    reduced = _Newton(program, owned, state).reduced
    reach = width.mean(axis=1, keepdims=True)
    slack = reduced + reduced.mean(axis=1, keepdims=True) + program.usual_y[1] * (0.1 * reach + 1e-6)
    room = np.hstack([(y - program.least_y)[:, 1:], (program.most_y - y)[:, 1:]])
    state.primal = np.hstack([weights, (weights * slack).mean(axis=1, keepdims=True) / room])
    state.dual = np.hstack([slack, room])
    return state


def _solve(
    program: Program, owned: Owned, state: _Iterate, best: Incumbent, cutoff: float, tolerance: float
) -> tuple[Floats, Floats]:
    x, y = state.piece_at.copy(), state.y.copy()
    low, high = owned.min(state.points), owned.max(state.points)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            best.spend(len(state.box))
            newton = _Newton(program, owned, state)
            sound = np.isfinite(newton.rows.sum(axis=1) + state.y.sum(axis=1))
            x[state.box[sound]], y[state.box[sound]] = newton.x[sound], state.y[sound]
            going = sound & ~newton.is_done(cutoff, tolerance)
            if not going.any():
                break
            try:
                newton.advance()
            except np.linalg.LinAlgError:
                break
            state = state if going.all() else state.take(going)
    y[:, program.caps] = np.maximum(y[:, program.caps], 0.0)
    return np.clip(x, low, high), y


def _halves(values: Floats) -> tuple[Floats, Floats]:
    return values[:, : values.shape[1] // 2], values[:, values.shape[1] // 2 :]


def _solver(systems: Floats) -> Callable[[Floats], Floats]:
    """A step solves each system three times. Only large ones repay keeping their factors."""
    if systems.shape[-1] <= _MAX_UNITS_REFACTORED:
        return partial(np.linalg.solve, systems)
    from scipy.linalg import lu_factor, lu_solve

    factors = [lu_factor(system.T, overwrite_a=True, check_finite=False) for system in systems]
    return lambda right: np.array(
        [lu_solve(lu, side, trans=1, check_finite=False) for lu, side in zip(factors, right, strict=True)]
    )


class _Newton:
    """The optimality conditions at one iterate, reduced to one equation a constraint."""

    def __init__(self, program: Program, owned: Owned, state: _Iterate) -> None:
        self.program, self.owned, self.state = program, owned, state
        self.count = len(owned.owner)
        self.weights = state.primal[:, : self.count]
        self.x = x = owned.sum(self.weights * state.points)
        self.rows = program.rows(x, state.curved)
        self.rows[:, program.curve_rows] += np.einsum("nkj,nj->nk", state.values, self.weights)
        self.slopes = program.network_slopes(x)
        self.curvature = np.zeros(x.shape)
        if state.curved.any():
            for row, curves in zip(program.curve_rows, program.curves, strict=True):
                self.slopes[:, row] += curves.slope(x, state.piece_at) * state.curved
                self.curvature += state.y[:, row, None] * curves.curvature(x) * state.curved
        cost = np.einsum("nk,nkj->nj", state.y[:, program.curve_rows], state.values)
        cost += state.points * owned.spread(np.einsum("nr,nri->ni", state.y, self.slopes))
        self.reduced = cost - owned.spread(owned.min(cost))
        self.excess = np.einsum("nj,nj->n", self.weights, self.reduced)
        self.products = state.primal * state.dual

    def is_done(self, cutoff: float, tolerance: float) -> Bools:
        state, magnitude = self.state, self.program.magnitude
        below, above = _halves(state.primal[:, self.count :])
        residual = np.abs((self.rows[:, 1:] + below - above) / magnitude[1:]).max(axis=1)
        gap = self.excess + self.products[:, self.count :].sum(axis=1)
        size = np.abs(state.y) @ magnitude
        converged = (gap < tolerance * magnitude[0] + 1e-15 * size) & (residual < max(tolerance, 1e-12))
        stalled = self.products.sum(axis=1) < 1e-18 * size
        bound = np.einsum("nr,nr->n", self.rows, state.y) - 1.1 * self.excess
        if self.program.blocks:
            concave = np.minimum(self.curvature / 2 + self.program.loss_curvature(state.y), 0.0)
            bound += (concave * state.width**2).sum(axis=1)
        hopeless = bound > cutoff + 1e-9 * size
        return np.asarray(converged | stalled | hopeless)

    def advance(self) -> None:
        """One predictor and one corrector."""
        state = self.state
        self._factor()
        primal, dual, _ = self._direction(np.zeros(state.primal.shape))
        primal_step, dual_step = self._step_lengths(primal, dual)
        now = self.products.mean(axis=1, keepdims=True)
        then = ((state.primal + primal_step * primal) * (state.dual + dual_step * dual)).mean(axis=1)
        # If the barrier fell faster than the curves' own error, rounding would swamp the later steps.
        least = np.maximum(1e-3 * self.excess[:, None] / (self.count * now), 1e-4)
        centring = np.minimum(np.maximum((then[:, None] / now) ** 3, least), 1.0)
        # After a short predictor its second-order term misleads.
        trusted = np.minimum(4 * np.minimum(primal_step, dual_step), 1.0) ** 2
        primal, dual, y = self._direction(centring * now - trusted * primal * dual)
        primal_step, dual_step = self._step_lengths(primal, dual)
        state.primal = state.primal + _TO_BOUNDARY * primal_step * primal
        state.dual = state.dual + _TO_BOUNDARY * dual_step * dual
        state.y[:, 1:] += _TO_BOUNDARY * dual_step * y

    def _step_lengths(self, primal: Floats, dual: Floats) -> tuple[Floats, Floats]:
        state = self.state
        primal_step = -1.0 / (primal / state.primal).min(axis=1, initial=-1.0, keepdims=True)
        dual_step = -1.0 / (dual / state.dual).min(axis=1, initial=-1.0, keepdims=True)
        both = np.minimum(primal_step, dual_step)
        linear = ~self.curvature.any(axis=1, keepdims=True) & (not self.program.blocks)
        return np.where(linear, primal_step, both), np.where(linear, dual_step, both)

    def _centred(self, values: Floats) -> Floats:
        """(boxes, any, points) less each variable's mean, which keeps its weights' sum at one."""
        return values - self.owned.spread(self.owned.sum(values * self.share[:, None]))

    def _factor(self) -> None:
        program, owned, state = self.program, self.owned, self.state
        ratio = state.primal / state.dual
        self.ratio, self.elastic_ratio = ratio[:, : self.count], ratio[:, self.count :]
        self.share = self.ratio / owned.spread(owned.sum(self.ratio))
        self.offsets = self._centred(state.points[:, None])[:, 0]
        self.lever = self.ratio * self.offsets
        self.freedom = owned.sum(self.lever * self.offsets)
        self._invert_curvature()
        # Rows here are the constraints alone.
        self.capped = capped = program.curve_rows[1:] - 1
        slopes = self.slopes[:, 1:]
        pull = self.freedom[:, None] * slopes
        if len(capped):
            self.cap_offsets = self._centred(state.values[:, 1:])
            self.cap_pull = owned.sum(self.cap_offsets * self.lever[:, None])
            pull[:, capped] += self.cap_pull
        self.x_per_y, self.force_per_y = self._yielding(pull)
        self.schur = slopes @ self.x_per_y.mT
        if len(capped):
            self.schur[:, capped] += self.cap_pull @ (slopes - self.force_per_y).mT
            between_caps = (self.cap_offsets * self.ratio[:, None]) @ self.cap_offsets.mT
            self.schur[:, capped[:, None], capped] += between_caps
        diagonal = np.arange(slopes.shape[1])
        self.schur[:, diagonal, diagonal] *= 1 + 1e-14
        self.schur[:, diagonal, diagonal] += np.add(*_halves(self.elastic_ratio))

    def _invert_curvature(self) -> None:
        """Keeps the Lagrangian's Hessian, made positive semidefinite, by area."""
        y = self.state.y
        curvature = 2 * self.program.loss_curvature(y)
        self.diagonal = np.maximum(self.curvature + curvature, 0.0)
        self.dense = []
        for block in self.program.blocks:
            hessian = 2 * (y @ block.in_rows)[:, None, None] * block.b
            diagonal = np.arange(len(block.units))
            hessian[:, diagonal, diagonal] += (self.diagonal - curvature)[:, block.units]
            system = self.freedom[:, block.units, None] * hessian
            system[:, diagonal, diagonal] += 1.0
            self.dense.append((block.units, hessian, _solver(system)))

    def _yielding(self, pull: Floats) -> tuple[Floats, Floats]:
        """How far x moves under each pull, and the force with which the curvature answers."""
        move = pull / (1.0 + self.freedom * self.diagonal)[:, None]
        force = move * self.diagonal[:, None]
        for units, hessian, solve in self.dense:
            move[:, :, units] = solve(pull[:, :, units].mT).mT
            force[:, :, units] = move[:, :, units] @ hessian
        return move, force

    def _direction(self, target: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton step towards primal * dual = target."""
        state, owned, count = self.state, self.owned, self.count
        drive = self._centred((target[:, :count] / self.weights - self.reduced)[:, None])[:, 0]
        move, force = self._yielding(owned.sum(self.lever * drive)[:, None])
        elastic = target[:, count:] / state.dual[:, count:]
        right = self.rows[:, 1:] + (self.slopes[:, 1:] * move).sum(axis=2)
        right += np.subtract(*_halves(elastic))
        if len(self.capped):
            right[:, self.capped] += np.einsum("nkj,nj->nk", self.cap_offsets, self.ratio * drive)
            right[:, self.capped] -= (self.cap_pull * force).sum(axis=2)
        y = np.linalg.solve(self.schur, right[..., None])[..., 0]
        slope = force[:, 0] + np.einsum("nr,nri->ni", y, self.slopes[:, 1:] - self.force_per_y)
        drive -= self.offsets * owned.spread(slope)
        if len(self.capped):
            drive -= np.einsum("nk,nkj->nj", y[:, self.capped], self.cap_offsets)
        weights = self.ratio * drive
        # Rounding in the large ratios would otherwise pull the weights' sums, and x, off their marks.
        weights -= self.share * owned.spread(owned.sum(weights + self.weights) - 1.0)
        room = np.hstack([y, -y])
        primal = np.hstack([weights, elastic - state.primal[:, count:] - self.elastic_ratio * room])
        slack = (target[:, :count] - self.products[:, :count]) / self.weights - weights / self.ratio
        return primal, np.hstack([slack, room]), y
