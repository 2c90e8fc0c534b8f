"""The back end of the dispatch search and its bounds: a formulation as separable rows.

minimize  f_0(x)  subject to  f_a(x) = 0 for each area's balance,  f_c(x) <= 0 for each cap
f(x) = constant + linear.x + sum_i curve_i(x_i) + weight x'Bx
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.model.curves import Curves, Interval
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.problem.repair import AreaBalance

# A row may be broken at this many times its usual price, so that every relaxation has an answer.
_CAP_PENALTY = 1e4
_BALANCE_PENALTY = 1e6
_THREADED_VALUES = 1000


@dataclass(frozen=True, eq=False)
class LossBlock:
    """One area's P'BP, and the weight with which it enters each row."""

    units: Ints
    b: Floats
    in_rows: Floats

    @cached_property
    def eigenvalue_range(self) -> tuple[float, float]:
        eigenvalues = np.linalg.eigvalsh(self.b)
        rounding = 1e-14 * len(self.b) * np.abs(eigenvalues).max()
        return eigenvalues[0] - rounding, eigenvalues[-1] + rounding

    def least_curvature(self, y: Floats) -> Floats:
        """The largest d for which the priced B, less d times the identity, is positive semidefinite."""
        weight = y @ self.in_rows
        return np.minimum(weight * self.eigenvalue_range[0], weight * self.eigenvalue_range[1])


class Program:
    """Minimize row 0, with the balance rows at zero and the cap rows at or below it.

    A row is constant + linear.x + one curve a variable + losses. Multipliers `y` have one entry a row,
    the first being 1; a balance row's is its area's marginal price. Arrays hold one candidate a row.
    """

    def __init__(
        self,
        sums: Sequence[Objective],
        caps: Sequence[float],
        segments: Sequence[Sequence[Interval]],
        areas: Sequence[AreaBalance],
        tie_gain: Floats,
    ) -> None:
        """`sums` are the objective, then what each cap limits."""
        self.segments, self.areas = segments, areas
        self.low = np.array([allowed[0][0] for allowed in segments], dtype=float)
        self.high = np.array([allowed[-1][1] for allowed in segments], dtype=float)
        self.size, self.unit_count = len(segments), len(segments) - tie_gain.shape[1]
        rows = 1 + len(areas) + len(caps)
        self.balances, self.caps = slice(1, 1 + len(areas)), slice(1 + len(areas), rows)
        by_row = dict(zip([0, *range(self.caps.start, rows)], sums, strict=True))
        curves = {0: Curves.of(np.zeros((self.unit_count, 1)))}
        curves |= {row: total.curves["p_mw"] for row, total in by_row.items() if "p_mw" in total.curves}
        self.curve_rows = np.array(list(curves))
        self.curves = [_padded(row_curves, self.size) for row_curves in curves.values()]
        self.constant, self.linear = np.zeros(rows), np.zeros((rows, self.size))
        self.constant[self.caps] = np.negative(caps)
        counts_loss = np.zeros(rows)
        for row, total in by_row.items():
            counts_loss[row] = (
                total.curves["loss_mw"].slope(np.zeros(1))[0] if "loss_mw" in total.curves else 0.0
            )
        self.linear[self.balances, self.unit_count :] = -tie_gain
        self.linear[:, self.unit_count :] -= np.outer(counts_loss, tie_gain.sum(axis=0))
        self.blocks: list[LossBlock] = []
        self.loss_in_rows = counts_loss + np.eye(len(areas), rows, 1)  # the weight of each area's loss
        for row, area in enumerate(areas, start=1):
            self._add_area(row, area, self.loss_in_rows[row - 1])
        self._set_scales()

    @classmethod
    def of(cls, problem: Problem, *network: Any) -> "Program":
        """`network` is the segments, areas and tie gains that stand in for the problem's own."""
        model, base = problem.model, problem.base
        if isinstance(model, BalanceModel):
            network = [variable.segments for variable in model.variables], model.areas, model.tie_gain
        return cls(base.sums, [float(cap.upper) for cap in base.caps], *network)

    def one_thread(self) -> AbstractContextManager[object]:
        """Large products would be spread over threads, and their rounding would depend on how many."""
        values = self.linear.size + sum(block.b.size for block in self.blocks)
        return (
            _thread_pools().limit(limits=1, user_api="blas") if values > _THREADED_VALUES else nullcontext()
        )

    def rows(self, x: Floats, curved: Bools | None = None) -> Floats:
        """Each row's value. Variables that are not `curved` add nothing from their curves."""
        values = self.constant + x @ self.linear.T
        for block in self.blocks:
            p_mw = x[:, block.units]
            values += ((p_mw @ block.b) * p_mw).sum(axis=1)[:, None] * block.in_rows
        if curved is None or curved.any():
            for row, curves in zip(self.curve_rows, self.curves, strict=True):
                values[:, row] += (curves(x) if curved is None else curves(x) * curved).sum(axis=1)
        return values

    def network_slopes(self, x: Floats) -> Floats:
        """(candidates, rows, variables): the derivatives of all but the curves."""
        slopes = np.repeat(self.linear[None], len(x), axis=0)
        for block in self.blocks:
            incremental = 2 * x[:, block.units] @ block.b
            for row in np.flatnonzero(block.in_rows):
                slopes[:, row, block.units] += block.in_rows[row] * incremental
        return slopes

    def priced_slope(self, x: Floats, y: Floats, piece_at: Floats) -> Floats:
        """The Lagrangian's derivative, on the smooth pieces that hold `piece_at`."""
        slope = np.einsum("nr,nri->ni", y, self.network_slopes(x))
        for row, curves in zip(self.curve_rows, self.curves, strict=True):
            slope += y[:, row, None] * curves.slope(x, piece_at)
        return slope

    def loss_curvature(self, y: Floats) -> Floats:
        """By variable, d such that the priced losses lie above any tangent at z plus d (x - z)^2."""
        curvature = np.zeros((len(y), self.size))
        for block in self.blocks:
            curvature[:, block.units] = block.least_curvature(y)[:, None]
        return curvature

    def _add_area(self, row: int, area: AreaBalance, in_rows: Floats) -> None:
        self.constant[row] += area.demand_mw
        self.linear[row, area.units] -= 1.0
        self.constant += in_rows * (area.fixed_loss_mw if area.kron is None else area.kron.b00_mw)
        if area.kron is not None:
            self.linear[:, area.units] += np.outer(in_rows, area.kron.b0)
            if area.kron.symmetric_b.any():
                self.blocks.append(LossBlock(area.units, area.kron.symmetric_b, in_rows))

    def _set_scales(self) -> None:
        """Typical sizes, from which every tolerance and starting value is taken, whatever the currency."""
        x = self.low + np.linspace(0.0, 1.0, 5)[:, None] * (self.high - self.low)
        slopes = self.network_slopes(x)
        self.magnitude = np.abs(self.constant) + np.abs(slopes * x[:, None]).sum(axis=2).mean(axis=0)
        for row, curves in zip(self.curve_rows, self.curves, strict=True):
            slopes[:, row] += curves.slope(x)
            self.magnitude[row] += np.abs(curves(x)).sum(axis=1).mean()
        self.magnitude[self.magnitude == 0] = 1.0
        steepness = np.abs(slopes).sum(axis=(0, 2)) / np.maximum((slopes != 0).sum(axis=(0, 2)), 1)
        steepness[steepness == 0] = 1.0
        self.usual_y = steepness[0] / steepness
        self.most_y = self.usual_y * _CAP_PENALTY
        self.most_y[self.balances] = self.usual_y[self.balances] * _BALANCE_PENALTY
        self.least_y = -self.most_y
        self.least_y[self.caps] = 0.0


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)

    return ThreadpoolController()


def _padded(curves: Curves, size: int) -> Curves:
    """With a zero curve for each tie."""
    index = np.arange(size)
    return curves.take(np.minimum(index, len(curves) - 1)).scaled((index < len(curves)).astype(float))
