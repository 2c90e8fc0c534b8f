"""A conic program as data: variables in a box, and affine rows that lie in cones."""

import copy
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.bounds.ac.affine import Affine, constant, stack

Kind = Literal["zero", "nonnegative", "second_order", "hermitian"]


@dataclass(frozen=True, eq=False)
class Block:
    """Cones of one kind and size, one after another."""

    kind: Kind
    size: int  # rows of one cone
    count: int  # rows of all
    entries: tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """One affine row, plus the sum of the squares of some others."""

    linear: Affine
    roots: Affine

    @classmethod
    def of(cls, linear: Affine) -> Self:
        return cls(linear, constant([]))

    def __add__(self, other: Self) -> "Quadratic":
        return Quadratic(self.linear + other.linear, stack([self.roots, other.roots]))

    def scaled(self, factor: float) -> "Quadratic":
        return Quadratic(self.linear * factor, self.roots * np.sqrt(factor))

    def tangent(self, z: Floats) -> Floats:
        """The gains of a plane that touches it at z, and is nowhere above it."""
        roots = self.roots.matrix(len(z))
        at = np.nan_to_num(roots @ z)
        gains = self.linear.matrix(len(z)).toarray()[0] + 2 * roots.T @ at
        gains[0] -= at @ at
        return np.asarray(gains)


class ConicProgram:
    """`low` and `high` are constraints. `reach` bounds |z| as the cones imply, for the certificate alone.

    The Hermitian blocks come first.
    """

    def __init__(self) -> None:
        self.low, self.high, self.reach = np.ones((3, 1))
        self.blocks: list[Block] = []

    def copy(self) -> Self:
        other = copy.copy(self)
        other.low, other.high, other.reach = self.low.copy(), self.high.copy(), self.reach.copy()
        other.blocks = list(self.blocks)
        return other

    def restricted(self, columns: Ints) -> Self:
        """On these variables, in rising order. No block may hold another."""
        other = copy.copy(self)
        other.low, other.high, other.reach = self.low[columns], self.high[columns], self.reach[columns]
        other.blocks = [
            replace(
                block, entries=(block.entries[0], columns.searchsorted(block.entries[1]), block.entries[2])
            )
            for block in self.blocks
        ]
        return other

    def include(self, other: "ConicProgram") -> int:
        """Adds its variables and rows. Gives how far its columns have moved, all but the constant's."""
        shift = len(self.low) - 1
        self.low, self.high, self.reach = (
            np.append(getattr(self, name), getattr(other, name)[1:]) for name in ("low", "high", "reach")
        )
        for block in other.blocks:
            rows, columns, gains = block.entries
            moved = replace(block, entries=(rows, columns + shift * (columns > 0), gains))
            self.blocks.insert(0 if block.kind == "hermitian" else len(self.blocks), moved)
        return shift

    @property
    def box(self) -> tuple[Floats, Floats]:
        return np.maximum(self.low, -self.reach), np.minimum(self.high, self.reach)

    def variables(self, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Affine:
        first = len(self.low)
        self.low, self.high, self.reach = (
            np.append(old, np.broadcast_to(new, count))
            for old, new in ((self.low, low), (self.high, high), (self.reach, np.inf))
        )
        return Affine(np.arange(first, first + count)[:, None], np.ones((count, 1)))

    def zero(self, rows: Affine) -> None:
        self._add("zero", 1, rows)

    def nonnegative(self, rows: Affine) -> None:
        self._add("nonnegative", 1, rows)

    def within(self, rows: Affine, low: ArrayLike, high: ArrayLike) -> None:
        """A row that holds one variable narrows the box."""
        floor, ceiling = (np.broadcast_to(np.asarray(edge, dtype=float), len(rows)) for edge in (low, high))
        varies = (rows.columns > 0) & (rows.gains != 0)
        alone = varies.sum(axis=1) == 1
        columns, gains = rows.columns[alone][varies[alone]], rows.gains[alone][varies[alone]]
        offset = (rows.gains * ~varies)[alone].sum(axis=1)
        ends = (floor[alone] - offset) / gains, (ceiling[alone] - offset) / gains
        np.maximum.at(self.low, columns, np.where(gains > 0, *ends))
        np.minimum.at(self.high, columns, np.where(gains < 0, *ends))
        for sign, edge in ((1.0, floor), (-1.0, ceiling)):
            if (chosen := ~alone & np.isfinite(edge)).any():
                self.nonnegative((rows[chosen] - edge[chosen]) * sign)

    def second_order(self, *parts: Affine) -> None:
        """In each row, the first part is at least the norm of the others."""
        order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
        self._add("second_order", len(parts), stack(parts)[order])

    def at_most(self, total: Quadratic, most: float) -> None:
        """Both should be scaled to about 1."""
        room = most - total.linear
        if len(total.roots):
            self._add("second_order", len(total.roots) + 2, stack([room + 1, room - 1, 2 * total.roots]))
        else:
            self.nonnegative(room)

    def hermitian(self, entries: Affine, order: int) -> None:
        """Each matrix, given row by row, is positive semidefinite.

        Its block holds the real parts on and above the diagonal, and the imaginary parts below it.
        """
        if order == 2:
            first, off, last = entries[::4].real, entries[1::4], entries[3::4].real
            self.second_order(first + last, first - last, 2 * off.real, 2 * off.imag)
        else:
            turn = np.where(np.tri(order, k=-1), -1j, 1.0).ravel()
            self._add("hermitian", order**2, (entries * np.resize(turn, len(entries))).real)

    def imply_reach(self, equations: Affine) -> None:
        """Where all but one of an equation's variables are bounded, they bound that one."""
        sizes, reach = abs(equations.matrix(len(self.low))), np.maximum(*np.abs(self.box))
        sizes.eliminate_zeros()
        is_open = np.isinf(reach)
        others, unknown = sizes @ np.where(is_open, 0.0, reach), sizes[:, is_open].tocoo()
        alone = np.bincount(unknown.row, minlength=len(others))[unknown.row] == 1
        implied = others[unknown.row] / unknown.data
        np.minimum.at(self.reach, np.flatnonzero(is_open)[unknown.col[alone]], implied[alone])

    def matrix(self) -> sparse.csr_array:
        """Of all blocks, in order."""
        starts = np.cumsum([0, *(block.count for block in self.blocks)])
        rows, columns, gains = (
            np.concatenate(part) for part in zip(*(b.entries for b in self.blocks), strict=True)
        )
        rows += np.repeat(starts[:-1], [len(block.entries[0]) for block in self.blocks])
        return sparse.csr_array((gains, (rows, columns)), shape=(starts[-1], len(self.low)))

    def _add(self, kind: Kind, size: int, rows: Affine) -> None:
        if len(rows):
            block = Block(kind, size, len(rows), rows.entries())
            self.blocks.insert(0 if kind == "hermitian" else len(self.blocks), block)
