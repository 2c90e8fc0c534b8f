"""The Lagrangian bound of a box. Every bound that the package reports rests on this file alone.

    L(y) = min over x in the box of  f_0(x) + sum_r y_r f_r(x)  <=  the optimum  (weak duality)

With the constraints priced by y, and the losses replaced by a function that touches them at z and lies below
them everywhere, the problem falls apart into one curve a variable. On each cell that curve lies above a known
parabola, whose least value has a closed form. So the bound holds for any z, and any y whose caps' entries
are not negative.
"""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program

# Of the sizes of the terms summed: thousands of times the rounding of a double.
_ROUNDING = 2e-12


class Lagrangian:
    """Arrays hold one box a row. Each variable's curve is shifted to be zero at z."""

    def __init__(
        self, program: Program, cells: Cells, low: Floats, high: Floats, z: Floats, y: Floats
    ) -> None:
        self._cells = cells
        low, high = cells.spread(low), cells.spread(high)
        outside = (cells.high < low) | (cells.low > high)
        self._start, self._end = np.clip(low, cells.low, cells.high), np.clip(high, cells.low, cells.high)
        self._z, self._prices = cells.spread(z), y[:, program.curve_rows].T[..., None]
        self._slope = cells.spread(np.einsum("nr,nri->ni", y, program.network_slopes(z)))
        self._curvature = cells.spread(program.loss_curvature(y))
        self._at_z = cells.spread(self._priced([curves(z) for curves in program.curves]))
        self._at_start, self._at_end = self._value(self._start), self._value(self._end)
        width = self._end - self._start
        curvature = self._curvature + self._priced(
            [curves.underestimator(self._start, self._end) for curves in cells.curves]
        )
        self._depth = curvature * width**2
        least = _least_of_parabola(self._at_start, self._at_end, self._depth)
        if cells.convex.any():
            least = np.maximum(least, self._least_by_tangent())
        self._least = np.where(outside, np.inf, least)
        # How much of the gap between the Lagrangian at z and the bound is each variable's.
        self.gaps = -cells.min(self._least)
        rows = program.rows(z)
        rounding = _ROUNDING * (np.abs(y) * (program.magnitude + np.abs(rows))).sum(axis=1)
        bound = (y * rows).sum(axis=1) - self.gaps.sum(axis=1) - rounding
        self.bound: Floats = np.where(np.isnan(bound), -np.inf, bound)

    def narrowed(self, cutoff: float) -> tuple[Floats, Floats]:
        """The boxes without the ends in which nothing is below the cutoff, for boxes with bounds below it."""
        cells = self._cells
        level = cells.spread((cutoff - self.bound)[:, None] - self.gaps)
        kept, width = self._least <= level, self._end - self._start
        first = self._start + width * _first_crossing(
            self._at_start - level, self._at_end - level, self._depth
        )
        last = self._end - width * _first_crossing(self._at_end - level, self._at_start - level, self._depth)
        first, last = (np.clip(at, self._start, self._end) for at in (first, last))
        low = cells.min(np.where(kept, np.minimum(first, last), np.inf))
        return low, cells.max(np.where(kept, np.maximum(first, last), -np.inf))

    def _priced(self, by_curve_row: list[Floats]) -> Floats:
        return np.asarray(
            sum(price * values for price, values in zip(self._prices, by_curve_row, strict=True))
        )

    def _value(self, x: Floats) -> Floats:
        step = x - self._z
        curves = self._priced([row(x) for row in self._cells.curves])
        return curves - self._at_z + step * (self._slope + self._curvature * step)

    def _least_by_tangent(self) -> Floats:
        """From the tangent nearest z and the least curvature: exact at a convex curve's own minimum."""
        cells = self._cells
        at, middle = np.clip(self._z, self._start, self._end), (cells.low + cells.high) / 2
        slope = self._priced([curves.slope(at, middle) for curves in cells.curves])
        slope += self._slope + 2 * self._curvature * (at - self._z)
        curvature = self._curvature + self._priced(list(cells.least_curvature)) / 2
        back, on = self._start - at, self._end - at
        ends = back * (slope + curvature * back), on * (slope + curvature * on)
        return self._value(at) + _least_of_parabola(*ends, curvature * (on - back) ** 2)


def _least_of_parabola(start: Floats, end: Floats, depth: Floats) -> Floats:
    """Of start + (end - start) t - depth t (1 - t), for t from 0 to 1."""
    dip = np.maximum(depth - np.abs(end - start), 0.0)
    return np.minimum(start, end) - dip * dip / np.maximum(4 * depth, 1e-300)


def _first_crossing(start: Floats, end: Floats, depth: Floats) -> Floats:
    """The least t at which that parabola is not positive, if there is one."""
    fall = start - end + depth
    divisor = fall + np.sqrt(np.maximum(fall * fall - 4 * depth * start, 0.0))
    crosses = (start > 0) & (divisor > 0)
    return np.divide(2 * start, divisor, out=np.zeros(start.shape), where=crosses) * (1 - 1e-7)
