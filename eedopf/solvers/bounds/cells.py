"""Each variable's allowed values, cut into smooth pieces and then into cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.model.curves import Curves, smooth_pieces
from eedopf.solvers.bounds.program import Program

_CELLS_A_RANGE = 10
_AT_EDGE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Owned:
    """Items in order of the variable that owns them, at least one each, along an array's last axis."""

    owner: Ints

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def min(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def max(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def spread(self, by_variable: np.ndarray) -> np.ndarray:
        return by_variable.take(self.owner, axis=-1)


@dataclass(frozen=True, eq=False)
class Cells(Owned):
    """Closed intervals with no zone, valve point or kink inside."""

    low: Floats
    high: Floats
    piece_low: Floats  # the smooth piece that holds the cell
    piece_high: Floats
    convex: Bools  # every row's curve, over that whole piece
    least_curvature: Floats  # (curve rows, cells)
    curves: list[Curves]

    @classmethod
    def pieces(cls, program: Program) -> Self:
        """One cell for each smooth piece."""
        found = [
            (variable, *ends)
            for variable, segments in enumerate(program.segments)
            for ends in smooth_pieces(segments, program.curves, variable)
        ]
        owners, lows, highs = np.array(found, dtype=float).T.copy()
        owner = owners.astype(np.int64)
        curves = [row.take(owner, (lows + highs) / 2) for row in program.curves]
        least = np.array([row.least_curvature(lows, highs) for row in curves])
        convex = (least >= 0).all(axis=0) | (lows == highs)
        return cls(owner, lows, highs, lows, highs, convex, least, curves)

    @cached_property
    def ends(self) -> Floats:
        return np.array([self.low, self.high])

    @cached_property
    def plain(self) -> Bools:
        """The variables that have one convex piece and nothing else."""
        return (np.bincount(self.owner) == 1) & self.convex[self.starts]

    def subdivided(self) -> Self:
        """Cuts the pieces that dip below their chords, so that cell edges trace each convex hull."""
        dips = np.any([curves.underestimator(self.low, self.high) > 0 for curves in self.curves], axis=0)
        width = self.high - self.low
        share = width / np.maximum(self.spread(self.sum(width)), 1e-300)
        return self._divided(np.where(dips & ~self.spread(self.plain), np.ceil(_CELLS_A_RANGE * share), 1))

    def cut(self, count: int) -> Self:
        """Into about this many cells. Their widths are alike, but one very wide range does not take most."""
        width = self.high - self.low
        ranges = self.sum(width)
        counted = np.minimum(ranges, 4 * np.median(ranges[ranges > 0])) if ranges.any() else ranges
        density = counted / np.maximum(ranges, 1e-300) * (count / (counted.sum() or 1.0))
        return self._divided(np.ceil(width * self.spread(density)))

    def _divided(self, counts: Floats) -> Self:
        width, parts = self.high - self.low, np.maximum(counts, 1).astype(np.int64)
        index = np.repeat(np.arange(len(parts)), parts)
        rank = np.arange(len(index)) - (np.cumsum(parts) - parts)[index]
        low = self.low[index] + width[index] * rank / parts[index]
        high = np.where(rank + 1 == parts[index], self.high[index], np.roll(low, -1))
        return self._take(index, low, high)

    def touching(self, low: Floats, high: Floats) -> Self:
        """The cells that any of several boxes reaches."""
        reached = (self.high >= self.spread(low.min(axis=0))) & (self.low <= self.spread(high.max(axis=0)))
        index = np.flatnonzero(reached)
        return self if reached.all() else self._take(index, self.low[index], self.high[index])

    @cached_property
    def edges(self) -> tuple[Owned, Floats]:
        """Every cell edge, once."""
        owner, at = np.repeat(self.owner, 2), np.column_stack([self.low, self.high]).ravel()
        new = (np.diff(owner, prepend=-1) != 0) | (np.diff(at, prepend=np.nan) != 0)
        return Owned(owner[new]), at[new]

    def in_one_convex_piece(self, low: Floats, high: Floats) -> Bools:
        holds = self.convex & (self.piece_low <= self.spread(low)) & (self.spread(high) <= self.piece_high)
        return np.logical_or.reduceat(holds, self.starts, axis=-1)

    def allowed_around(self, x: Floats) -> tuple[Floats, Floats]:
        """The nearest allowed values at or below x, and at or above it."""
        at = self.spread(x)
        below = self.max(np.where(self.low <= at, np.minimum(at, self.high), -np.inf))
        return below, self.min(np.where(self.high >= at, np.maximum(at, self.low), np.inf))

    def beside(self, x: Floats) -> tuple[Ints, Ints]:
        """The cells to the left and to the right of allowed values: the same one, except at a breakpoint."""
        at = self.spread(x)
        left = self.sum(1.0 * (self.high < at - _AT_EDGE_MW)).astype(np.int64)
        right = self.sum(1.0 * (self.low <= at + _AT_EDGE_MW)).astype(np.int64) - 1
        return self.starts + left, self.starts + right

    def _take(self, index: Ints, low: Floats, high: Floats) -> Self:
        return type(self)(
            self.owner[index],
            low,
            high,
            self.piece_low[index],
            self.piece_high[index],
            self.convex[index],
            self.least_curvature[:, index],
            [row.take(index) for row in self.curves],
        )
