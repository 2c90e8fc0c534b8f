"""What printed digits leave open, and whether a feasible point hides in it.

Allowing each limit its own margin would pass a dispatch that needs one figure rounded up for one limit and
down for another. So the audit looks for a single point that rounds to the digits and meets every limit.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from eedopf.analyses.check.statement import StatedPoint
from eedopf.errors import InputError, suggest
from eedopf.model.arrays import Floats, Ints
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.variables import Variables

Read = Callable[[Floats], Floats]  # each limit's reading, with one row a point
# From a point, the values that may move and a step for each: a sparse matrix of limits by those values.
Slopes = Callable[[Floats, Ints, Floats], Any]

ROUNDINGS = ("auto", "literal", "off")
# A list with fewer decimals than these holds round set-points, such as 150 MW or 1.05 pu.
_FEWEST_DECIMALS = {"vm_pu": 3, "tap_ratio": 3}
_RELATIVE_STEP = 1e-4
_MAX_STEPS = 6
_COST_OF_MOVING = 1e-3  # against one tolerance of excess


def check_rounding(rounding: str) -> None:
    if rounding not in ROUNDINGS:
        raise InputError(f"There is no rounding '{rounding}'. {suggest(rounding, ROUNDINGS)}")


def rounding_margin(figure: Decimal, rounding: str) -> float:
    """Of a number that stands alone."""
    check_rounding(rounding)
    is_exact = rounding == "off" or (rounding == "auto" and not _decimals(figure))
    return 0.0 if is_exact else 0.5 * 10.0 ** -_decimals(figure)


def rounding_margins(point: StatedPoint, rounding: str) -> Floats:
    """How far each value may be from the one that was rounded to it."""
    margins = np.zeros(len(point.values))
    for kind in set(point.kinds) if rounding != "off" else ():
        if stated := [index for index in point.digits if point.kinds[index] == kind]:
            figures = [point.digits[index] for index in stated]
            if rounding == "literal":
                margins[stated] = [0.5 * 10.0 ** -_decimals(figure) for figure in figures]
            else:
                margins[stated] = list_margins(figures, _FEWEST_DECIMALS.get(kind, 1))
    return margins


def list_margins(figures: Sequence[Decimal], fewest_decimals: int) -> list[float]:
    """Half a unit of the last digit, after putting back the zeros that the printer dropped.

    A table is printed to fixed decimals or to fixed significant digits. Each figure gets the coarser of
    the two, so 150 beside 157.859 is 150.000, and 222.1 beside 44.67 stays 222.1.
    """
    decimals = max(map(_decimals, figures))
    if decimals < fewest_decimals:
        return [0.0] * len(figures)
    significant = max(
        figure.adjusted() + 1 + _decimals(figure) for figure in figures if figure or not any(figures)
    )
    places = [
        min(decimals, significant - figure.adjusted() - 1) if figure else decimals for figure in figures
    ]
    return [0.5 * 10.0 ** -max(place, fewest_decimals) for place in places]


def _decimals(figure: Decimal) -> int:
    return max(-int(figure.as_tuple().exponent), 0)


def central_slopes(read: Read, point: Floats, free: Ints, steps: Floats) -> Any:
    moves = np.zeros((len(free), len(point)))
    moves[np.arange(len(free)), free] = steps
    change = read(point + moves) - read(point - moves)
    return sparse.csr_array(np.nan_to_num(change.T / (2 * steps)))


class RoundingBox:
    """The points that round to the stated one, with the limits' readings linearized across them."""

    def __init__(
        self,
        values: Floats,
        margins: Floats,
        span: Sequence[Floats],  # the lowest and the highest of each value
        limits: ConstraintSet,
        read: Read,
        slopes: Slopes,
    ) -> None:
        self._limits, self._read, (self._low, self._high) = limits, read, span
        self._start = np.clip(values, self._low, self._high)
        self._free = np.flatnonzero(self._high > self._low)
        self._stated, self._readings = read(np.array([values, self._start]))
        steps = np.maximum(margins, _RELATIVE_STEP * np.maximum(np.abs(values), 1.0))[self._free]
        self._slopes = (
            slopes(self._start, self._free, steps) if len(steps) else sparse.csr_array((len(self._stated), 0))
        )

    def allowances(self) -> Floats:
        """By limit, in its own unit: how far rounding can move its reading toward the allowed side."""
        limits = self._limits
        middle, half = (self._high + self._low) / 2 - self._start, (self._high - self._low) / 2
        centre, reach = (
            self._readings + self._slopes @ middle[self._free],
            abs(self._slopes) @ half[self._free],
        )
        least, most = centre - reach, centre + reach
        must_fall = self._nearer_upper(self._stated) != limits.forbidden
        return np.nan_to_num(np.maximum(np.where(must_fall, self._stated - least, most - self._stated), 0.0))

    def feasible_point(self) -> Floats | None:
        """A point of the box that meets every limit in force, by successive linear programs."""
        point, readings = self._start.copy(), self._readings
        for _ in range(_MAX_STEPS):
            excess_pu = self._limits.excess_pu(readings)[self._limits.enforced]
            if (excess_pu <= TOLERANCE_PU).all():
                return point
            if not len(self._free) or np.isnan(excess_pu).any():
                break
            point[self._free] += self._least_move(point, readings)
            point = np.clip(point, self._low, self._high)
            readings = self._read(point[None])[0]
        return None

    def _nearer_upper(self, readings: Floats) -> np.ndarray:
        return readings - self._limits.upper >= self._limits.lower - readings

    def _least_move(self, point: Floats, readings: Floats) -> Floats:
        from scipy.optimize import linprog

        limits, width = self._limits, (self._high - self._low)[self._free]
        # A zone is left by its nearer edge, which then acts as a plain limit.
        above = self._nearer_upper(readings)
        upper = np.where(limits.forbidden, np.where(above, np.inf, limits.lower), limits.upper)
        lower = np.where(limits.forbidden, np.where(above, limits.upper, -np.inf), limits.lower)
        scale = np.tile(limits.one_pu * TOLERANCE_PU, 2)
        room = np.concatenate([upper - readings, readings - lower]) / scale
        slopes = sparse.vstack([self._slopes, -self._slopes]) @ sparse.diags_array(width)
        slopes = (sparse.diags_array(1 / scale) @ slopes).tocsr()
        near = np.tile(limits.enforced, 2) & (room < abs(slopes).sum(axis=1))
        # The unknowns are each value's rise and fall, as shares of its width, and the worst excess.
        most = np.concatenate([(self._high - point)[self._free], (point - self._low)[self._free]])
        found = linprog(
            [*np.full(len(most), _COST_OF_MOVING / len(most)), 1.0],
            sparse.hstack([slopes[near], -slopes[near], sparse.csr_array(-np.ones((near.sum(), 1)))]),
            room[near],
            bounds=[*((0.0, share) for share in most / np.tile(width, 2)), (0.0, None)],
        )
        if found.x is None:
            return np.zeros(len(width))
        rise, fall = found.x[:-1].reshape(2, -1)
        return (rise - fall) * width


def allowed_part(values: Floats, margins: Floats, variables: Variables) -> tuple[Floats, Floats]:
    """Each value's interval, cut to its own range: a unit at its maximum cannot have been any higher."""
    low, high = values - margins, values + margins
    nearest = variables.snap(values[None, : len(variables)])[0]
    for index, (variable, allowed) in enumerate(zip(variables, nearest, strict=True)):
        if low[index] <= allowed <= high[index]:
            least, most = min(
                variable.segments, key=lambda segment: max(segment[0] - allowed, allowed - segment[1])
            )
            if variable.step:
                least = most = allowed
            low[index], high[index] = max(low[index], least), min(high[index], most)
    return low, high
