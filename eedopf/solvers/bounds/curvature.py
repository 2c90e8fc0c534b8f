"""Guaranteed limits on how curves bend over intervals that hold no valve point or kink."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves

_SLICES = 16


def least_curvature(curves: Curves, low: Floats, high: Floats) -> Floats:
    """A value that the second derivative never falls below."""
    edges = low + np.linspace(0.0, 1.0, _SLICES + 1)[:, None] * (high - low)
    start, end = edges[:-1], edges[1:]
    least = _smooth_curvature(curves, start, end, np.minimum)
    for e, f, origin in zip(curves.valve_e.T, curves.valve_f.T, curves.valve_origin_mw.T, strict=True):
        # The angle from the arch's crest to the slice's nearest point.
        from_crest = np.abs(f * ((start + end) / 2 - origin) % np.pi - np.pi / 2)
        least -= np.abs(e) * f**2 * np.cos(np.maximum(from_crest - np.abs(f) * (end - start) / 2, 0.0))
    return np.asarray(least.min(axis=0))


def sag(curves: Curves, low: Floats, high: Floats) -> Floats:
    """k such that the curve lies on or above its chord less k (x - low)(high - x). Exact for a quadratic."""
    bend = _smooth_curvature(curves, low, high, np.maximum) / 2
    for e, f, origin in zip(curves.valve_e.T, curves.valve_f.T, curves.valve_origin_mw.T, strict=True):
        # A sine's second divided difference is weakest at an end of the interval; this bounds it there.
        middle, half = f * ((low + high) / 2 - origin), np.abs(f) * (high - low) / 2
        arch = np.abs(np.sin(middle)) * np.sinc(half / np.pi) / 2 - np.abs(np.cos(middle)) * half / 6
        bend -= np.abs(e) * f**2 * np.maximum(arch, 0.0)
    return bend


def _smooth_curvature(curves: Curves, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
    """The sum of each polynomial and exponential term's own extreme second derivative."""
    total = np.zeros(low.shape)
    for power in range(2, curves.poly.shape[1]):
        factor = power * (power - 1) * curves.poly[:, power]
        term = extreme(factor * low ** (power - 2), factor * high ** (power - 2))
        total += extreme(term, factor * np.clip(0.0, low, high) ** (power - 2)) if power > 3 else term
    for coef, rate in zip(curves.exp_coef.T, curves.exp_rate.T, strict=True):
        total += rate**2 * extreme(coef * np.exp(rate * low), coef * np.exp(rate * high))
    return total
