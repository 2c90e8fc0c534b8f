"""Angles to phasors and back, in lanes. LLVM would call the scalar library routines once per lane."""

import math
from typing import Any

import numpy as np

from eedopf.powerflow.lanes import fabs, fma, lanes, larger, pair, where
from eedopf.powerflow.machine_code import inline, kernel

# Taylor coefficients in x**2, highest first, enough for double precision on the reduced ranges.
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in reversed(range(12))])
_ARCTANGENT = np.array([(-1) ** k / (2 * k + 1) for k in reversed(range(20))])
_WIDE_ANGLE = 0.7  # radians; a rational rotation is good to 0.01% below this
SLIGHT_ANGLE = 8e-3  # a short series is off in magnitude by angle**6 / 144
_ROUNDER = 1.5 * 2.0**52  # adding and subtracting this rounds to a whole number


@inline
def _polynomial(coefficients: Any, x: Any) -> Any:
    total = lanes(coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, x, coefficients[k])
    return total


@inline
def unit_phasor(angle: Any) -> Any:
    half_turns = (angle * (1 / math.pi) + _ROUNDER) - _ROUNDER
    x = fma(half_turns, -math.pi, angle)
    phasor = pair(_polynomial(_COSINE, x * x), x * _polynomial(_SINE, x * x))
    is_even = (half_turns * 0.5 + _ROUNDER) - _ROUNDER == half_turns * 0.5
    return where(is_even, phasor, -phasor)


@inline
def angle_of(z: Any) -> Any:
    x, y = fabs(z.real), fabs(z.imag)
    steep = y > x
    small, large = where(steep, x, y), larger(y, x)
    past_eighth = small > large * math.tan(math.pi / 8)
    tangent = where(past_eighth, small - large, small) / where(past_eighth, small + large, large)
    angle = fma(tangent, _polynomial(_ARCTANGENT, tangent * tangent), where(past_eighth, math.pi / 4, 0.0))
    angle = where(steep, math.pi / 2 - angle, angle)
    angle = where(z.real < 0.0, math.pi - angle, angle)
    return where(z.imag < 0.0, -angle, angle)


@inline
def rotation(angle: Any, magnitude: Any) -> Any:
    """A phasor of exactly this magnitude and nearly this angle: all that a Newton step needs."""
    square = angle * angle
    tangent = angle * fma(square, fma(square, 1 / 240, 1 / 24), 0.5)  # of half the angle
    scale = magnitude / fma(tangent, tangent, 1.0)
    phasor = pair(fma(-tangent, tangent, 1.0), tangent + tangent) * scale
    wide = square > _WIDE_ANGLE * _WIDE_ANGLE
    return where(wide, _wide_rotation(angle, magnitude), phasor) if wide else phasor


@inline
def slight_rotation(angle: Any, magnitude: Any) -> Any:
    """The same for angles within `SLIGHT_ANGLE`, with no division."""
    square = angle * angle
    cosine, sine = fma(square, fma(square, 1 / 24, -0.5), 1.0), angle * fma(square, -1 / 6, 1.0)
    return pair(cosine, sine) * magnitude


@kernel
def _wide_rotation(angle: Any, magnitude: Any) -> Any:
    return unit_phasor(angle) * magnitude
