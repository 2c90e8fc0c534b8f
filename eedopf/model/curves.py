"""Cost and emission curves of a whole fleet, evaluated for many dispatches at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints, row_sums


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve a unit, with P in MW. Every array is (units, terms); a kind of term may have no columns.

    sum_k poly[k] P^k + |valve_e sin(valve_f (valve_origin_mw - P))|
    + exp_coef exp(exp_rate P) + kink_slope max(P - kink_mw, 0)
    """

    poly: Floats
    valve_e: Floats
    valve_f: Floats
    valve_origin_mw: Floats
    exp_coef: Floats
    exp_rate: Floats
    kink_mw: Floats
    kink_slope: Floats

    @classmethod
    def polynomial(cls, poly: Floats) -> Self:
        none = np.zeros((len(poly), 0))
        return cls(np.asarray(poly, dtype=float), *[none] * 7)

    def __len__(self) -> int:
        return len(self.poly)

    def __call__(self, p_mw: Floats) -> Floats:
        """Each unit's value, for P of shape (..., units)."""
        value = _horner(self._poly_by_power, p_mw)
        for e, f, origin in zip(self.valve_e.T, self.valve_f.T, self.valve_origin_mw.T, strict=True):
            value += np.abs(e * np.sin(f * (origin - p_mw)))
        for coef, rate in zip(self.exp_coef.T, self.exp_rate.T, strict=True):
            value += coef * np.exp(rate * p_mw)
        for at_mw, slope in zip(self.kink_mw.T, self.kink_slope.T, strict=True):
            value += slope * np.maximum(p_mw - at_mw, 0.0)
        return value

    def total(self, p_mw: Floats) -> Floats:
        return row_sums(self(p_mw))

    def slope(self, p_mw: Floats, piece_at_mw: Floats | None = None) -> Floats:
        """First derivative, on the smooth piece that holds `piece_at_mw` (by default P itself)."""
        piece_mw = p_mw if piece_at_mw is None else piece_at_mw
        value = _horner(_differentiate(self._poly_by_power), p_mw)
        for e, f, origin in zip(self.valve_e.T, self.valve_f.T, self.valve_origin_mw.T, strict=True):
            value += np.sign(np.sin(f * (piece_mw - origin))) * np.abs(e) * f * np.cos(f * (p_mw - origin))
        for coef, rate in zip(self.exp_coef.T, self.exp_rate.T, strict=True):
            value += coef * rate * np.exp(rate * p_mw)
        for at_mw, slope in zip(self.kink_mw.T, self.kink_slope.T, strict=True):
            value += slope * (piece_mw > at_mw)
        return value

    def curvature(self, p_mw: Floats) -> Floats:
        """Second derivative, away from valve points and kinks."""
        value = _horner(_differentiate(_differentiate(self._poly_by_power)), p_mw)
        for e, f, origin in zip(self.valve_e.T, self.valve_f.T, self.valve_origin_mw.T, strict=True):
            value -= f**2 * np.abs(e * np.sin(f * (p_mw - origin)))
        for coef, rate in zip(self.exp_coef.T, self.exp_rate.T, strict=True):
            value += coef * rate**2 * np.exp(rate * p_mw)
        return value

    @property
    def has_valve_points(self) -> Bools:
        return np.asarray(((self.valve_e != 0) & (self.valve_f != 0)).any(axis=1))

    @property
    def has_kinks(self) -> Bools:
        return np.asarray((self.kink_slope != 0).any(axis=1))

    def corners_mw(self, unit: int, low_mw: float, high_mw: float) -> Floats:
        """The unit's valve points and kinks strictly between two finite outputs, in order."""
        points = [self.kink_mw[unit][self.kink_slope[unit] != 0]]
        for e, f, origin in zip(
            self.valve_e[unit], self.valve_f[unit], self.valve_origin_mw[unit], strict=True
        ):
            if e != 0 and f != 0:
                period_mw = np.pi / abs(f)
                first, last = np.floor((low_mw - origin) / period_mw), np.ceil((high_mw - origin) / period_mw)
                points.append(origin + period_mw * np.arange(first, last + 1))
        corners = np.unique(np.concatenate(points))
        return corners[(corners > low_mw + 1e-9) & (corners < high_mw - 1e-9)]

    def scaled(self, factor: float | Floats) -> Self:
        """Times a factor, or one a unit. A curve with valve terms takes no negative factor."""
        by = np.reshape(factor, (-1, 1))
        return replace(
            self,
            poly=self.poly * by,
            valve_e=self.valve_e * by,
            exp_coef=self.exp_coef * by,
            kink_slope=self.kink_slope * by,
        )

    def take(self, units: Ints) -> Self:
        """The curves of some units, in the given order; a unit may repeat."""
        return type(self)(*(getattr(self, name)[units] for name in self.__dataclass_fields__))

    def __add__(self, other: Self) -> Self:
        poly = np.zeros((len(self), max(self.poly.shape[1], other.poly.shape[1])))
        for curves in (self, other):
            poly[:, : curves.poly.shape[1]] += curves.poly
        terms = list(self.__dataclass_fields__)[1:]
        return type(self)(poly, *(np.hstack([getattr(self, t), getattr(other, t)]) for t in terms))

    @cached_property
    def _poly_by_power(self) -> Floats:
        return np.ascontiguousarray(self.poly.T)


def _horner(by_power: Floats, p_mw: Floats) -> Floats:
    value = np.zeros(np.broadcast_shapes(np.shape(p_mw), by_power.shape[1:]))
    for coefficient in by_power[:0:-1]:
        value += coefficient
        value *= p_mw
    if len(by_power):
        value += by_power[0]
    return value


def _differentiate(by_power: Floats) -> Floats:
    return by_power[1:] * np.arange(1, len(by_power))[:, None]
