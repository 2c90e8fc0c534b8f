"""Collects a nonlinear program's variables and constraints, a whole vector at a time."""

from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eedopf.model.arrays import Floats, Ints

Symbols = Any  # a CasADi column vector


@dataclass
class Stack:
    """Bounded expressions, end to end. A limit's `weight` turns its excess into per unit; 0 marks a law."""

    parts: list[Symbols] = field(default_factory=list)
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))
    weight: Floats = field(default_factory=lambda: np.zeros(0))
    kind: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=object))  # of limit
    _shifts: list[tuple[Ints, Symbols]] = field(default_factory=list)

    def add(
        self, part: Symbols, lower: ArrayLike, upper: ArrayLike, weight: ArrayLike = 0.0, kind: str = ""
    ) -> slice:
        first, count = len(self.lower), part.shape[0] * part.shape[1]
        if count:
            self.parts.append(part)
            self.lower = np.append(self.lower, np.broadcast_to(lower, count))
            self.upper = np.append(self.upper, np.broadcast_to(upper, count))
            self.weight = np.append(self.weight, np.broadcast_to(weight, count))
            self.kind = np.append(self.kind, np.full(count, kind, dtype=object))
        return slice(first, first + count)

    def narrow(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        np.maximum.at(self.lower, rows, lower)
        np.minimum.at(self.upper, rows, upper)

    def shift(self, rows: Ints, by: Symbols) -> None:
        """Adds to expressions that are there already."""
        self._shifts.append((rows, by))

    def joined(self) -> Symbols:
        shifts = (spread(by, rows, len(self.lower)) for rows, by in self._shifts)
        return sum(shifts, casadi.vertcat(casadi.MX(0, 1), *self.parts))


class Algebra:
    def __init__(self) -> None:
        self.variables, self.constraints = Stack(), Stack()
        self.start = np.zeros(0)
        # Variables that follow from the others: each one's place, and its value at a start.
        self.derived: list[tuple[slice, Symbols]] = []
        self.dense: tuple[sparse.csc_matrix, Floats] | None = None  # A and b of the last rows, A z <= b

    def positive_part(self, values: Symbols) -> Symbols:
        """max(values, 0) by an epigraph variable, for a term that is only ever pressed down."""
        above, place = self.variable(np.zeros(values.shape[0]), 0.0, np.inf)
        self.constraints.add(above - values, 0.0, np.inf)
        self.derived.append((place, casadi.fmax(values, 0.0)))
        return above

    def variable(
        self, start: Floats, lower: ArrayLike, upper: ArrayLike, weight: ArrayLike = 0.0, kind: str = ""
    ) -> tuple[Symbols, slice]:
        """New variables, and their place among all."""
        symbols = casadi.MX.sym("z", len(start))
        self.start = np.append(self.start, start)
        return symbols, self.variables.add(symbols, lower, upper, weight, kind)


def constant(values: ArrayLike) -> Symbols:
    return casadi.MX(casadi.DM(np.asarray(values, dtype=float).reshape(-1, 1)))


def take(symbols: Symbols, rows: Ints) -> Symbols:
    return symbols[rows.tolist(), 0] if len(rows) else casadi.MX(0, 1)


def spread(symbols: Symbols, rows: Ints, count: int, gain: ArrayLike = 1.0) -> Symbols:
    """A vector of `count` sums, to which entry k adds gain[k] times itself at rows[k]."""
    if not len(rows):
        return casadi.MX.zeros(count)
    gains = np.broadcast_to(np.asarray(gain, dtype=float), len(rows))
    pattern = casadi.Sparsity(count, len(rows), list(range(len(rows) + 1)), rows.tolist())
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, gains.tolist()), symbols))


def matrix(values: Floats) -> Symbols:
    """Without its zeros."""
    return casadi.DM(sparse.csc_matrix(values))


def total(symbols: Symbols, gain: ArrayLike = 1.0) -> Symbols:
    count = symbols.shape[0]
    return casadi.dot(constant(np.broadcast_to(gain, count)), symbols) if count else casadi.MX(0.0)
