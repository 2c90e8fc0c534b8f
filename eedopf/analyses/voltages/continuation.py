"""The continuation power flow (Ajjarapu and Christy, 1992), by pseudo arc length up to the nose.

    V conj(Ybus V) = Sbus + growth x (generators' P - loads' P and Q)

A point is all angles, all magnitudes, and the growth. Each step predicts along the tangent, and corrects
by Newton's method at right angles to it. A step that passes a Q limit or the nose is shortened to end there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eedopf.analyses.voltages.base_case import BaseCase
from eedopf.model.arrays import Bools, Complexes, Floats
from eedopf.powerflow.pivoting import injection_pu, jacobian

_MAX_STEPS, _MAX_ITERATIONS = 5000, 8
_SETTLED = 1e-7  # of a Newton step, whose square is then the error
_AT_LIMIT, _AT_NOSE = 1e-7, 1e-5
_PREDICTOR_ERROR = 1e-3
_MAX_VM_STEP_PU, _MAX_ANGLE_STEP = 0.02, 0.1
_MIN_STEP = 1e-10
_MIN_VM_PU, _MAX_GROWTH = 0.1, 1e6  # loads of constant impedance have no nose


@dataclass(frozen=True, eq=False)
class PvCurve:
    demand_mw: Floats  # of the loads that grow, at each point
    vm_pu: Floats  # (points, nodes)
    end: str  # "nose", "q_limit" if a generator's limit brings the collapse, or "not_found"
    q_limits: list[int]  # the nodes that reached one, in turn
    slack_q_mvar: Floats  # at the last point, by entry of `ref_nodes`


def trace_pv_curve(base: BaseCase, growing_loads: Bools, enforce_q_limits: bool) -> PvCurve | None:
    """None if no load grows, or if the base case has no solution within the Q limits."""
    path = _Path(base, growing_loads, enforce_q_limits)
    if path.demand_mw <= 0 or (point := path.start()) is None:
        return None
    points, q_limits, end, step = [point], list[int](), "not_found", 0.05
    tangent = path.tangent(point, path.along_growth)
    for _ in range(_MAX_STEPS):
        va_rate, vm_rate = np.abs(tangent[:-1]).reshape(2, -1).max(axis=1)
        step = min(step, 1 / max(vm_rate / _MAX_VM_STEP_PU, va_rate / _MAX_ANGLE_STEP, 1 / _MAX_GROWTH))
        if (taken := _step(path, point, tangent, step)) is None:
            break
        before, (point, tangent, step) = path.beyond_limits(point), taken
        points.append(point)
        after = path.beyond_limits(point)
        if (reached := (np.abs(after) <= _AT_LIMIT) & (after > before)).any():
            q_limits += np.flatnonzero(reached & path.is_pv_or_ref).tolist()
            path.switch(point, reached)
            tangent = path.tangent(point, tangent)
            # Of the new curve's two ways, only one keeps the generator within its limits.
            if (path.beyond_limits(point + 1e-6 * tangent) - path.beyond_limits(point))[reached].sum() > 0:
                tangent = -tangent
        if tangent[-1] <= _AT_NOSE:
            end = "q_limit" if reached.any() else "nose"
            break
        if path.magnitudes(point).min() < _MIN_VM_PU or point[-1] > _MAX_GROWTH:
            break
    traced = np.array(points)
    slack_q_mvar = path.generator_q(point)[base.grid.ref_nodes] * base.grid.sn_mva
    return PvCurve(path.demand_mw * (1 + traced[:, -1]), path.magnitudes(traced), end, q_limits, slack_q_mvar)


def _step(path: "_Path", point: Floats, tangent: Floats, step: float) -> tuple[Floats, Floats, float] | None:
    """The next point, its tangent, and a length for the step after it."""
    before, length = np.append(path.beyond_limits(point), -tangent[-1]), step
    tolerance = np.append(np.full(len(before) - 1, _AT_LIMIT), _AT_NOSE)
    while length > _MIN_STEP:
        predicted = point + length * tangent
        corrected = path.correct(predicted, tangent)
        error = np.inf if corrected is None else np.abs(corrected - predicted)[:-1].max()
        if corrected is None or error > 10 * _PREDICTOR_ERROR:
            step = length = length / 2
            continue
        ahead = path.tangent(corrected, tangent)
        after = np.append(path.beyond_limits(corrected), -ahead[-1])
        if not (passed := (before <= tolerance) & (after > tolerance)).any():
            gain = min(2.0, np.sqrt(_PREDICTOR_ERROR / max(error, 1e-12)))
            return corrected, ahead, step * gain if length == step else step
        shares = -before[passed] / (after[passed] - before[passed])
        length *= np.where(before[passed] < -tolerance[passed], shares, 0.5).min()
    return None


class _Path:
    """The equations, and which generators are at a Q limit. A slack has none, as in runpp."""

    def __init__(self, base: BaseCase, growing_loads: Bools, enforce_q_limits: bool) -> None:
        self._base, self._grid, grid = base, base.grid, base.grid
        count, load, gen, source = grid.node_count, grid.load, grid.gen, grid.regulators
        loads, gens = growing_loads & (load.node >= 0), gen.node >= 0
        self._growth = np.zeros(count, dtype=complex)
        np.add.at(self._growth, load.node[loads], (load.factor * (load.p_mw + 1j * load.q_mvar))[loads])
        self.demand_mw = -float(self._growth.real.sum())
        np.add.at(self._growth, gen.node[gens], (gen.factor * gen.p_mw)[gens])
        self._growth /= grid.sn_mva
        self._sbus = grid.injection_mva() / grid.sn_mva
        self._q_min, self._q_max = (
            np.bincount(source.node[source.node >= 0], limit[source.node >= 0], count) / grid.sn_mva
            for limit in (source.min_q_mvar, source.max_q_mvar)
        )
        self._is_limited = np.isin(np.arange(count), grid.pv_nodes) & enforce_q_limits
        self.is_pv_or_ref = base.is_pv_or_ref.copy()
        self._fixed_q = (base.sbus - self._sbus).imag
        self._is_angle_free = base.unknown[:count]
        self.along_growth = np.append(np.zeros(2 * count), 1.0)

    def start(self) -> Floats | None:
        """The base case, with each generator that is beyond a Q limit put on it."""
        point: Floats | None = np.r_[np.angle(self._base.voltage), np.abs(self._base.voltage), 0.0]
        while (
            point is not None
            and (beyond := self.is_pv_or_ref & (self.beyond_limits(point) > _AT_LIMIT)).any()
        ):
            self.switch(point, beyond)
            point = self.correct(point, self.along_growth)
        return point

    def magnitudes(self, points: Floats) -> Floats:
        return points[..., self._grid.node_count : -1]

    def beyond_limits(self, point: Floats) -> Floats:
        """By node: how far Q is past a limit or, once there, the voltage is back past its set-point."""
        q, one = self.generator_q(point), self.demand_mw / self._grid.sn_mva
        past_limit = np.maximum(q - self._q_max, self._q_min - q) / one
        side = np.sign(2 * self._fixed_q - self._q_max - self._q_min)
        past_set_point = side * (self.magnitudes(point) - self._grid.vm_set_pu)
        watched = self._is_limited & (self.is_pv_or_ref | (self._q_max > self._q_min))
        return np.where(watched, np.where(self.is_pv_or_ref, past_limit, past_set_point), -1.0)

    def switch(self, point: Floats, nodes: Bools) -> None:
        """From holding the voltage to the nearer Q limit, or back."""
        q = self.generator_q(point)
        limit = np.where(2 * q > self._q_max + self._q_min, self._q_max, self._q_min)
        self._fixed_q[nodes] = np.where(self.is_pv_or_ref, limit, 0.0)[nodes]
        self.is_pv_or_ref[nodes] = ~self.is_pv_or_ref[nodes]

    def correct(self, point: Floats, tangent: Floats) -> Floats | None:
        point, unknown = point.copy(), self._unknown()
        for _ in range(_MAX_ITERATIONS):
            voltage, vm = self._voltage(point), self.magnitudes(point)
            scheduled = injection_pu(self._grid, self._scheduled(point), vm)
            mismatch = scheduled - voltage * np.conj(self._base.ybus @ voltage)
            change = self._solve(point, tangent, np.r_[mismatch.real, mismatch.imag, 0.0][unknown])
            point[unknown] += change
            if not np.isfinite(change).all() or self.magnitudes(point).min() <= 0:
                return None
            if np.abs(change).max() < _SETTLED * max(1.0, point[-1]):
                return point
        return None

    def tangent(self, point: Floats, previous: Floats) -> Floats:
        """Of length 1, and in the sense of the previous one."""
        tangent, unknown = np.zeros(len(point)), self._unknown()
        tangent[unknown] = self._solve(point, previous, self.along_growth[unknown])
        return tangent / np.linalg.norm(tangent)

    def _solve(self, point: Floats, border: Floats, right: Floats) -> Floats:
        """With the Jacobian, bordered by the growth's column and by one more row."""
        unknown, vm = self._unknown(), self.magnitudes(point)
        inner = jacobian(
            self._grid, self._base.ybus, self._scheduled(point), self._voltage(point), vm, unknown[:-1]
        )
        growth = injection_pu(self._grid, self._growth, vm)
        by_growth = -np.r_[growth.real, growth.imag][unknown[:-1], None]
        # A small last row is never chosen as a pivot, which would fill the factors in.
        row, right = 1e-6 * border[None, unknown], np.append(right[:-1], 1e-6 * right[-1])
        matrix = sparse.vstack(
            [sparse.hstack([inner, sparse.csc_array(by_growth)]), sparse.csc_array(row)], "csc"
        )
        try:
            return np.asarray(splu(matrix).solve(right))
        except RuntimeError:  # exactly singular
            return np.full(len(right), np.nan)

    def _unknown(self) -> Bools:
        return np.r_[self._is_angle_free, ~self.is_pv_or_ref, True]

    def _voltage(self, point: Floats) -> Complexes:
        return np.asarray(self.magnitudes(point) * np.exp(1j * point[: self._grid.node_count]))

    def _scheduled(self, point: Floats) -> Complexes:
        return np.asarray(self._sbus + point[-1] * self._growth + 1j * self._fixed_q)

    def generator_q(self, point: Floats) -> Floats:
        voltage = self._voltage(point)
        given = voltage * np.conj(self._base.ybus @ voltage) - self._sbus - point[-1] * self._growth
        return np.asarray(given.imag)
