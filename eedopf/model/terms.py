"""The terms that curves are made of. A new kind of term is one more subclass of `Term`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One function for each column of a quantity, such as each unit's P. Every field has one row a column.

    A term is smooth between its breakpoints. Arguments are shaped (..., columns).
    """

    size: Floats  # a factor of the whole term: 0 for a column that lacks it
    FEATURE: ClassVar[str] = ""  # what a term that is not convex is called

    @abstractmethod
    def value(self, x: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        """On the smooth piece that holds `piece_at`."""

    @abstractmethod
    def curvature(self, x: Floats) -> Floats: ...

    @abstractmethod
    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        """The value in a solver's symbols. `piece` has one symbol for each row of `piece_parameters`."""

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        """The least or greatest curvature within one piece. This default holds if it is monotonic there."""
        return extreme(self.curvature(low), self.curvature(high))

    def breakpoints(self, column: int, low: float, high: float) -> Floats:
        """At least those between the two values."""
        return np.zeros(0)

    def jumps(self, column: int) -> Floats:
        """The breakpoints at which the value jumps."""
        return np.zeros(0)

    @cached_property
    def rippled(self) -> Bools:
        """The columns whose pieces are arches, with an optimum at either end."""
        return np.zeros(len(self.size), dtype=bool)

    def piece_parameters(self, low: Floats, high: Floats, relaxed: bool) -> list[Floats]:
        """What tells `expression` its piece; or if `relaxed`, a smooth stand-in between those bounds."""
        return []

    def on_piece(self, piece_at: Floats) -> tuple["Term", ...]:
        """Terms that equal this one inside a piece, and do not jump at its ends."""
        return (self,)

    @cached_property
    def active(self) -> Bools:
        return np.asarray((self.size != 0).any(axis=tuple(range(1, self.size.ndim))))

    def scaled(self, factor: float | Floats) -> Self:
        return replace(self, size=(self.size.T * factor).T)

    def take(self, columns: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[columns] for field in fields(self)))


class Polynomial(Term):
    """sum_k size[k] x^k"""

    def value(self, x: Floats) -> Floats:
        return _horner(self._by_power[0], x)

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return _horner(self._by_power[1], x)

    def curvature(self, x: Floats) -> Floats:
        return _horner(self._by_power[2], x)

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        total = np.zeros(low.shape)
        for power, factor in enumerate(self._by_power[2]):
            part = extreme(factor * low**power, factor * high**power)
            total += extreme(part, factor * np.clip(0.0, low, high) ** power) if power > 1 else part
        return total

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        powers = (power for power in range(1, self.size.shape[1]) if self.size[:, power].any())
        return sum(
            (algebra.constant(self.size[:, k]) * x**k for k in powers), algebra.constant(self.size[:, 0])
        )

    @cached_property
    def _by_power(self) -> list[Floats]:
        """The coefficients of the polynomial, and of its first two derivatives."""
        found = [np.ascontiguousarray(np.moveaxis(self.size, -1, 0))]
        for _ in range(2):
            found.append((found[-1][1:].T * np.arange(1, len(found[-1]))).T)
        return found


@dataclass(frozen=True, eq=False)
class Exponential(Term):
    """size exp(rate x)"""

    rate: Floats

    def value(self, x: Floats) -> Floats:
        return self.size * np.exp(self.rate * x)

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return self.rate * self.value(x)

    def curvature(self, x: Floats) -> Floats:
        return self.rate**2 * self.value(x)

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        return algebra.constant(self.size) * algebra.exp(algebra.constant(self.rate) * x)


@dataclass(frozen=True, eq=False)
class ValvePoints(Term):
    """size |sin(frequency (origin - x))|, with size and frequency not negative."""

    frequency: Floats
    origin: Floats
    FEATURE = "valve points"

    @cached_property
    def rippled(self) -> Bools:
        return self.active

    def value(self, x: Floats) -> Floats:
        return np.abs(self.size * np.sin(self.frequency * (self.origin - x)))

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        sign = np.sign(np.sin(self.frequency * (piece_at - self.origin)))
        return sign * self.size * self.frequency * np.cos(self.frequency * (x - self.origin))

    def curvature(self, x: Floats) -> Floats:
        return -(self.frequency**2) * self.value(x)

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        middle, half = self.frequency * ((low + high) / 2 - self.origin), self.frequency * (high - low) / 2
        if extreme is np.minimum:
            height = np.cos(np.maximum(np.abs(middle % np.pi - np.pi / 2) - half, 0.0))
        else:
            # Only chords use this bound, so twice the second divided difference serves, and is tighter.
            height = np.abs(np.sin(middle)) * np.sinc(half / np.pi) - np.abs(np.cos(middle)) * half / 3
        return -self.size * self.frequency**2 * np.maximum(height, 0.0)

    def breakpoints(self, column: int, low: float, high: float) -> Floats:
        period, origin = np.pi / self.frequency[column], self.origin[column]
        return origin + period * np.arange(
            np.floor((low - origin) / period), np.ceil((high - origin) / period) + 1
        )

    def piece_parameters(self, low: Floats, high: Floats, relaxed: bool) -> list[Floats]:
        return [
            self.size * np.sign(np.sin(self.frequency * (self.origin - (low + high) / 2))) * (not relaxed)
        ]

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        return piece[0] * algebra.sin(algebra.constant(self.frequency) * (algebra.constant(self.origin) - x))


@dataclass(frozen=True, eq=False)
class ConvexKink(Term):
    """size max(x - at, 0), with a size above 0. A solver states it exactly, with an epigraph variable."""

    at: Floats

    def value(self, x: Floats) -> Floats:
        return self.size * np.maximum(x - self.at, 0.0)

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return self.size * (piece_at > self.at)

    def curvature(self, x: Floats) -> Floats:
        return np.zeros(np.shape(x))

    def breakpoints(self, column: int, low: float, high: float) -> Floats:
        return self.at[column : column + 1]

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        return algebra.constant(self.size) * algebra.positive_part(x - algebra.constant(self.at))


class ConcaveKink(ConvexKink):
    """The same with a size below 0. A solver gets its chord, which is exact on one piece."""

    FEATURE = "concave curves"

    def piece_parameters(self, low: Floats, high: Floats, relaxed: bool) -> list[Floats]:
        slope = (self.value(high) - self.value(low)) / np.maximum(high - low, 1e-9)
        return [self.value(low) - slope * low, slope]

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        return piece[0] + piece[1] * x


def _horner(by_power: Floats, x: Floats) -> Floats:
    value = np.zeros(np.broadcast_shapes(np.shape(x), by_power.shape[1:]))
    for coefficient in by_power[:0:-1]:
        value += coefficient
        value *= x
    if len(by_power):
        value += by_power[0]
    return value
