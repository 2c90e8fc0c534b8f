"""Objectives and caps as smooth expressions."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import Curves
from eedopf.problem.measures import Measure
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, take, total


@dataclass(frozen=True, eq=False)
class Readings:
    """What a network model offers to the measures."""

    p_mw: Symbols
    loss_mw: Symbols
    q_mvar: Symbols | None = None
    vm_pu_at: Callable[[Ints], Symbols] | None = None  # by rows of net.bus
    dcline_mw: Symbols | None = None


class Terms:
    """Convex kinks and voltage deviations get epigraph variables, and so stay exact.

    Valve terms and concave kinks depend on parameters, which name the smooth piece in force.
    """

    def __init__(self, algebra: Algebra, readings: Readings, base_mva: float) -> None:
        self._algebra, self._readings, self._base_mva = algebra, readings, base_mva
        self._known: dict[Measure, Symbols] = {}
        self._parameters: list[Symbols] = []
        self._rugged: list[Curves] = []
        # Each epigraph's place among the variables, and the least value that it can take.
        self.epigraphs: list[tuple[slice, Symbols]] = []

    def __getitem__(self, measure: Measure) -> Symbols:
        if measure not in self._known:
            self._known[measure] = self._state(measure)
        return self._known[measure]

    @property
    def parameters(self) -> Symbols:
        return casadi.vertcat(casadi.MX(0, 1), *self._parameters)

    def parameter_values(self, low_mw: Floats, high_mw: Floats, relaxed: bool) -> Floats:
        """For outputs held between these bounds. Relaxed, valve terms vanish and concave kinks are chords."""
        low_mw, high_mw = (np.clip(edge, -1e5, 1e5)[:, None] for edge in (low_mw, high_mw))
        values = [np.zeros(0)]
        for curves in self._rugged:
            sign = np.sign(np.sin(curves.valve_f * (curves.valve_origin_mw - (low_mw + high_mw) / 2)))
            at_low, at_high = (
                (np.minimum(curves.kink_slope, 0) * np.maximum(edge - curves.kink_mw, 0)).sum(axis=1)
                for edge in (low_mw, high_mw)
            )
            slope = (at_high - at_low) / np.maximum(high_mw - low_mw, 1e-9)[:, 0]
            values += [slope, np.array([(at_low - slope * low_mw[:, 0]).sum()])]
            values.append((sign * (not relaxed))[curves.valve_e != 0])
        return np.concatenate(values)

    def _state(self, measure: Measure) -> Symbols:
        readings = self._readings
        if measure.p_curves is not None:
            curves, p_mw = measure.p_curves, readings.p_mw
            value = _smooth(curves, p_mw) + self._convex_kinks(curves, p_mw) + self._on_piece(curves, p_mw)
            if measure.q_curves is not None and readings.q_mvar is not None:
                value += _smooth(measure.q_curves, readings.q_mvar)
            if (lines := measure.dcline_curves) is not None and readings.dcline_mw is not None:
                value += _smooth(lines, readings.dcline_mw) + self._convex_kinks(lines, readings.dcline_mw)
            return value
        if measure.deviation_bus_rows is not None and readings.vm_pu_at is not None:
            off_pu = readings.vm_pu_at(measure.deviation_bus_rows) - 1.0
            return total(2 * self._positive_part(off_pu) - off_pu)
        return readings.loss_mw

    def _convex_kinks(self, curves: Curves, p_mw: Symbols) -> Symbols:
        kinked = curves.kink_slope > 0
        beyond_mw = take(p_mw, np.nonzero(kinked)[0]) - constant(curves.kink_mw[kinked])
        return total(
            self._positive_part(beyond_mw / self._base_mva), curves.kink_slope[kinked] * self._base_mva
        )

    def _positive_part(self, values: Symbols) -> Symbols:
        """max(values, 0), for a term that is only ever pressed down."""
        if not values.shape[0]:
            return casadi.MX(0, 1)
        above, place = self._algebra.variable(np.zeros(values.shape[0]), 0.0, np.inf)
        self._algebra.constraints.add(above - values, 0.0, np.inf)
        self.epigraphs.append((place, casadi.fmax(values, 0.0)))
        return above

    def _on_piece(self, curves: Curves, p_mw: Symbols) -> Symbols:
        valved = curves.valve_e != 0
        if not (valved.any() or (curves.kink_slope < 0).any()):
            return 0.0
        slope, offset, sign = (casadi.MX.sym("piece", size) for size in (len(curves), 1, int(valved.sum())))
        self._parameters += [slope, offset, sign]
        self._rugged.append(curves)
        from_origin_mw = constant(curves.valve_origin_mw[valved]) - take(p_mw, np.nonzero(valved)[0])
        ripple = sign * casadi.sin(constant(curves.valve_f[valved]) * from_origin_mw)
        return casadi.dot(slope, p_mw) + offset + total(ripple, np.abs(curves.valve_e[valved]))


def _smooth(curves: Curves, output: Symbols) -> Symbols:
    value = casadi.MX(float(curves.poly[:, :1].sum()))
    for power in range(1, curves.poly.shape[1]):
        units = np.flatnonzero(curves.poly[:, power])
        value += total(take(output, units) ** power, curves.poly[units, power])
    growing = curves.exp_coef != 0
    exponent = constant(curves.exp_rate[growing]) * take(output, np.nonzero(growing)[0])
    return value + total(casadi.exp(exponent), curves.exp_coef[growing])
