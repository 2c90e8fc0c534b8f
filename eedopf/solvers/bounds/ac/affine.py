"""Vectors of affine expressions in real variables z. The constant is the gain of z[0], which is always 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """Row r is the sum over t of gains[r, t] z[columns[r, t]]. Gains may be complex."""

    columns: Ints
    gains: np.ndarray
    __array_ufunc__ = None  # so that an array times an expression comes here

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.columns[rows], self.gains[rows])

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            other = constant(np.broadcast_to(other, len(self)))
        return Affine(np.hstack([self.columns, other.columns]), np.hstack([self.gains, other.gains]))

    def __mul__(self, factor: Any) -> "Affine":
        return Affine(self.columns, self.gains * np.reshape(factor, (-1, 1)))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: Any) -> "Affine":
        return self * (1 / divisor)

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    @property
    def real(self) -> "Affine":
        return Affine(self.columns, self.gains.real)

    @property
    def imag(self) -> "Affine":
        return Affine(self.columns, self.gains.imag)

    def spread(self, places: Ints, count: int) -> "Affine":
        """`count` rows, to which each of these is added at its place."""
        order, sizes = np.argsort(places, kind="stable"), np.bincount(places, minlength=count)
        slots = np.arange(len(places)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        shape = count, sizes.max(initial=1), self.columns.shape[1]
        columns, gains = np.zeros(shape, np.int64), np.zeros(shape, self.gains.dtype)
        columns[places[order], slots], gains[places[order], slots] = self.columns[order], self.gains[order]
        return Affine(*(part.reshape(count, shape[1] * shape[2]) for part in (columns, gains)))

    def total(self) -> "Affine":
        return Affine(self.columns.reshape(1, -1), self.gains.reshape(1, -1))

    def at(self, z: Floats) -> Any:
        return (self.gains * z[self.columns]).sum(axis=1)

    def span(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each row, with z in a box."""
        rising, used = self.gains > 0, self.gains != 0
        least, most = (
            (self.gains * np.where(used, np.where(rising, a[self.columns], b[self.columns]), 0.0)).sum(axis=1)
            for a, b in ((low, high), (high, low))
        )
        return least, most

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The row, column and gain of each term that is not 0."""
        rows, terms = np.nonzero(self.gains)
        return rows, self.columns[rows, terms], self.gains[rows, terms]

    def matrix(self, width: int) -> sparse.csr_array:
        rows, columns, gains = self.entries()
        return sparse.csr_array((gains, (rows, columns)), shape=(len(self), width))


def constant(values: Any) -> Affine:
    gains = 1.0 * np.reshape(values, (-1, 1))
    return Affine(np.zeros(gains.shape, np.int64), gains)


def stack(parts: Sequence[Affine]) -> Affine:
    ends = np.cumsum([len(part) for part in parts])
    shape = ends[-1], max(part.columns.shape[1] for part in parts)
    columns = np.zeros(shape, np.int64)
    gains = np.zeros(shape, np.result_type(*(part.gains for part in parts)))
    for part, end in zip(parts, ends, strict=True):
        place = np.s_[end - len(part) : end, : part.columns.shape[1]]
        columns[place], gains[place] = part.columns, part.gains
    return Affine(columns, gains)
