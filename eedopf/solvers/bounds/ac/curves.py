"""A convex underestimate of any curve: a parabola, plus the greatest of some straight lines.

On a slice [a, b] of a smooth piece, a curve is above its chord less k (x - a)(b - x), and so above the two
tangents of that parabola at a and b. A line below all their corners is below the curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from eedopf.model.arrays import Floats
from eedopf.model.curves import FAR, Curves, Interval, smooth_pieces
from eedopf.solvers.bounds.ac.affine import Affine, stack
from eedopf.solvers.bounds.ac.cones import ConicProgram, Quadratic

_SLICES = 24
_NEAR = np.geomspace(1e-3, 0.5, 16)  # further edges on each side of a focus, as shares of the range


@dataclass(frozen=True, eq=False)
class Underestimate:
    """Of each column: linear + root^2."""

    curves: Curves
    quantity: Affine
    linear: Affine
    root: Affine

    @property
    def total(self) -> Quadratic:
        return Quadratic(self.linear.total(), self.root[self.root.gains.any(axis=1)])

    def shortfall(self, z: Floats) -> Floats:
        """How far each curve is above it."""
        return np.asarray(self.curves(self.quantity.at(z)) - self.linear.at(z) - self.root.at(z) ** 2)


def underestimate(
    program: ConicProgram,
    curves: Curves,
    quantity: Affine,
    segments: Sequence[Sequence[Interval]],
    focus: Floats | None,
) -> Underestimate:
    """Valid where each column lies in its segments, and closest near `focus`. Raises OverflowError if a
    range is too wide for its curve.
    """
    count = len(curves)
    low, high = np.array([(allowed[0][0], allowed[-1][1]) for allowed in segments]).reshape(count, 2).T
    far = np.maximum(-low, high) > FAR  # beyond which the pieces are not known
    if not np.isfinite(high - low).all() or any((term.rippled & far).any() for term in curves.terms):
        raise OverflowError
    pieces = [smooth_pieces(allowed, [curves], column) for column, allowed in enumerate(segments)]
    middle, inside = np.clip(0.0, low, high), (low + high) / 2
    smooth = curves.take(np.arange(count), inside)
    square = smooth.least_curvature(low, high) / 2
    slope = smooth.slope(middle, inside) - 2 * square * middle
    offset = smooth(middle) - (slope + square * middle) * middle
    is_parabola = np.array([len(cut) == 1 for cut in pieces], dtype=bool) & (square >= 0)
    is_parabola &= smooth.underestimator(low, high) <= square * (1 + 1e-12)
    for end in (low, high):  # a curve may jump at the very end of its range
        is_parabola &= curves(end) >= smooth(end)
    others, parts = np.flatnonzero(~is_parabola), []
    for column in others.tolist():
        is_joined = len(smooth_pieces(segments[column], [curves], column, convex_kinks=False)) == 1
        near = None if focus is None else focus[column]
        square[column], at, values = _corners(curves, column, np.array(pieces[column]), is_joined, near)
        parts.append(_above_lines(program, quantity[[column]], at, values))
    linear = (quantity * slope + offset) * is_parabola
    if parts:
        linear += stack(parts).spread(others, count)
    return Underestimate(curves, quantity, linear, quantity * np.sqrt(square))


def lines_below(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The slopes and offsets of the lower convex hull of some points."""
    at, place = np.unique(x.round(9), return_inverse=True)
    lowest = np.full(len(at), np.inf)
    np.minimum.at(lowest, place, y)
    slopes = np.zeros(1)
    if len(at) > 1:
        slopes = np.unique(isotonic_regression(np.diff(lowest) / np.diff(at), weights=np.diff(at)).x)
        slopes = slopes[np.append(True, np.diff(slopes) > 1e-9 * np.abs(slopes[1:]))]
    # Taken from the points themselves, so that any slope gives a valid line.
    return slopes, (y - slopes[:, None] * x).min(axis=1)


def _corners(
    curves: Curves, column: int, pieces: Floats, is_joined: bool, focus: float | None
) -> tuple[float, Floats, Floats]:
    """A factor s, and points whose hull is below the curve less s x^2."""
    low, high = pieces[0, 0], pieces[-1, 1]
    marks = np.linspace(low, high, _SLICES + 1)
    if focus is not None:
        marks = np.union1d(marks, focus + (high - low) * np.concatenate([-_NEAR, [0.0], _NEAR]))
    edges = [np.concatenate([[a], marks[(marks > a + 1e-6) & (marks < b - 1e-6)], [b]]) for a, b in pieces]
    start, end = np.concatenate([cut[:-1] for cut in edges]), np.concatenate([cut[1:] for cut in edges])
    middle = (start + end) / 2
    smooth = curves.take(np.full(len(start), column), middle)
    square = max(float(smooth.least_curvature(start, end).min()) / 2, 0.0) if is_joined else 0.0
    at_start, at_end = (smooth(edge) - square * edge**2 for edge in (start, end))
    depth = np.maximum(smooth.underestimator(start, end) - square, 0.0) * (end - start) ** 2 / 2
    ends = pieces.ravel()
    at_ends = curves.take(np.full(len(ends), column))(ends) - square * ends**2
    values = np.concatenate([at_start, at_end, (at_start + at_end) / 2 - depth, at_ends])
    return square, np.concatenate([start, end, middle, ends]), values


def _above_lines(program: ConicProgram, x: Affine, at: Floats, values: Floats) -> Affine:
    if not np.isfinite(values).all():
        raise OverflowError
    slopes, offsets = lines_below(at, values)
    if len(slopes) == 1:
        return x * slopes + offsets
    size = np.abs(slopes).max() * np.abs(x.gains[x.columns > 0]).max(initial=0.0) or 1.0
    height, each = program.variables(1), np.zeros(len(slopes), np.int64)
    program.reach[height.columns[0]] = 2 * np.abs(values).max() / size
    program.nonnegative(height[each] - (x[each] * slopes + offsets) / size)
    return height * size
