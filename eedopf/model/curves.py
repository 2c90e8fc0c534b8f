"""Curves over the columns of a quantity, such as a fleet's costs, evaluated for many candidates at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eedopf.model.arrays import Bools, Floats, Ints, row_sums
from eedopf.model.terms import ConvexKink, Polynomial, Term

Interval = tuple[float, float]
_SLICES = 16
FAR = 1e5  # no breakpoint is looked for beyond this, for a slack without limits


@dataclass(frozen=True, eq=False)
class Curves:
    """A sum of terms, of which the first is a polynomial. Arguments are shaped (..., columns)."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, coefficients: ArrayLike, *terms: Term) -> Self:
        """`coefficients` has one row a column, from the constant upward."""
        return cls(
            (Polynomial(np.array(coefficients, dtype=float)), *(term for term in terms if term.active.any()))
        )

    def __len__(self) -> int:
        return len(self.terms[0].size)

    def __call__(self, x: Floats) -> Floats:
        value = self.terms[0].value(x)
        for term in self.terms[1:]:
            value += term.value(x)
        return value

    def total(self, x: Floats) -> Floats:
        return row_sums(self(x))

    def slope(self, x: Floats, piece_at: Floats | None = None) -> Floats:
        """On the smooth piece that holds `piece_at`, by default x itself."""
        return np.asarray(sum(term.slope(x, x if piece_at is None else piece_at) for term in self.terms))

    def curvature(self, x: Floats) -> Floats:
        return np.asarray(sum(term.curvature(x) for term in self.terms))

    def least_curvature(self, low: Floats, high: Floats) -> Floats:
        """A value that the second derivative never falls below, within one piece."""
        edges = low + np.linspace(0.0, 1.0, _SLICES + 1)[:, None] * (high - low)
        return np.min(
            sum(term.curvature_bound(edges[:-1], edges[1:], np.minimum) for term in self.terms), axis=0
        )

    def underestimator(self, low: Floats, high: Floats) -> Floats:
        """k such that, within one piece, the curve is on or above its chord less k (x - low)(high - x)."""
        return np.asarray(sum(term.curvature_bound(low, high, np.maximum) for term in self.terms)) / 2

    def has(self, *kinds: type) -> Bools:
        """Which columns have a term of one of these kinds."""
        found = [term.active for term in self.terms if isinstance(term, kinds)]
        return np.asarray(np.any([np.zeros(len(self), dtype=bool), *found], axis=0))

    def scaled(self, factor: float | Floats) -> Self:
        """Times a factor, or one a column. Only polynomial and exponential terms take a negative one."""
        return type(self)(tuple(term.scaled(factor) for term in self.terms))

    def take(self, columns: Ints, piece_at: Floats | None = None) -> Self:
        """The curves of some columns, which may repeat; with `piece_at`, each carried on from one piece."""
        terms = [term.take(columns) for term in self.terms]
        return type(self)(
            tuple(terms if piece_at is None else (t for term in terms for t in term.on_piece(piece_at)))
        )

    def __add__(self, other: Self) -> Self:
        first, second = self.terms[0].size, other.terms[0].size
        coefficients = np.zeros((len(self), max(first.shape[1], second.shape[1])))
        coefficients[:, : first.shape[1]] += first
        coefficients[:, : second.shape[1]] += second
        return self.of(coefficients, *self.terms[1:], *other.terms[1:])


def smooth_pieces(
    segments: Sequence[Interval],
    curves: Sequence[Curves],
    column: int,
    *,
    convex_kinks: bool = True,
    inset: float = 0.0,
) -> tuple[Interval, ...]:
    """A column's allowed intervals, cut at the curves' breakpoints. Pieces end `inset` short of a jump."""
    terms = [term for curve in curves for term in curve.terms[1:] if term.active[column]]
    terms = [term for term in terms if convex_kinks or type(term) is not ConvexKink]
    pieces = []
    for low, high in segments:
        margins = {low: 0.0, high: 0.0}
        # At a jump, an end may belong to the curve beyond it, and is then a piece of its own.
        jumps = [at for term in terms for at in term.jumps(column).tolist()]
        ends = [end for end in margins if low < high and any(abs(end - at) < 1e-6 for at in jumps)]
        margins |= dict.fromkeys(ends, inset)
        pieces += [(end, end) for end in ends]
        for term in terms:
            for at in term.breakpoints(column, max(low, -FAR), min(high, FAR)).tolist():
                if low + 1e-9 < at < high - 1e-9:
                    margins[at] = max(margins.get(at, 0.0), inset * (at in term.jumps(column)))
        for start, end in pairwise(sorted(margins)) if low < high else [(low, high)]:
            room = (end - start) / 4
            pieces.append((start + min(margins[start], room), end - min(margins[end], room)))
    return tuple(sorted(pieces))
