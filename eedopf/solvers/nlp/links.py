"""The links between the periods of a schedule, as constraints (see problem/horizon.py).

A store's output is its discharge less its charge, so that its energy is linear in the two. That allows both
at once, which only ever wastes energy. Where a solution does so to stay below the store's maximum, those
periods are held to one direction and it is solved again.
"""

from collections.abc import Callable, Sequence

import casadi
import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import Constraint
from eedopf.problem.horizon import Horizon, HorizonSum
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, spread, take
from eedopf.solvers.nlp.controls import Box
from eedopf.solvers.nlp.multipliers import Stated
from eedopf.solvers.nlp.objectives import Expressions


class LinkEquations:
    def __init__(
        self,
        algebra: Algebra,
        horizon: Horizon,
        outputs: Ints,
        control: Callable[[Ints], Symbols],
        expressions: Sequence[Expressions],
        base_mva: float,
    ) -> None:
        """`outputs` are the controls that are the units' P, shaped (periods, units)."""
        self._algebra, self._horizon, self._expressions, self._base_mva = (
            algebra,
            horizon,
            expressions,
            base_mva,
        )
        self._outputs, self._p_pu = outputs, control(outputs.ravel()) / base_mva
        self._stores = np.flatnonzero(horizon.storage.units >= 0)
        self._store_outputs = outputs[:, horizon.storage.units[self._stores]].ravel()
        self._charge = self._discharge = slice(0)
        self.bounds = {"step_mw": self._steps, "stored_mwh": self._energy, "reserve_mw": self._reserve}

    def total(self, quantity: HorizonSum) -> Symbols:
        terms = zip(self._horizon.hours, self._expressions, quantity.parts, strict=True)
        return sum(hours * known[part] for hours, known, part in terms)

    def hold_directions(self, box: Box, upper: Floats) -> None:
        """Narrows the upper bounds of all variables to the box of the controls."""
        if self._charge.stop:
            upper[self._charge] = np.maximum(-box[0][self._store_outputs], 0.0) / self._base_mva
            upper[self._discharge] = np.maximum(box[1][self._store_outputs], 0.0) / self._base_mva

    def in_one_direction(self, box: Box, values: Floats, z: Floats) -> Box | None:
        """A narrower box, if the solution keeps a store's maximum only by charging while it discharges."""
        storage, p_mw = self._horizon.storage, values[self._outputs]
        stored_mwh = storage.stored_mwh(p_mw, self._horizon.hours)
        is_over = (stored_mwh - storage.max_mwh)[:, self._stores].max(
            axis=0
        ) > TOLERANCE_PU / 100 * self._base_mva
        if not (self._charge.stop and is_over.any()):
            return None
        both_pu = np.minimum(z[self._charge], z[self._discharge]) * np.tile(is_over, len(p_mw))
        held = self._store_outputs[both_pu > both_pu.max() / 1000]
        lower, upper = box[0].copy(), box[1].copy()
        lower[held] = np.where(values[held] > 0, np.maximum(lower[held], 0.0), lower[held])
        upper[held] = np.where(values[held] > 0, upper[held], np.minimum(upper[held], 0.0))
        return None if (lower == box[0]).all() and (upper == box[1]).all() else (lower, upper)

    def _rows(self, values_pu: Symbols, link: Constraint) -> list[Stated]:
        base_mva = self._base_mva
        span = link.lower / base_mva, link.upper / base_mva
        rows = np.r_[self._algebra.constraints.add(values_pu, *span, base_mva / link.one_pu, link.kind)]
        return [Stated(np.arange(len(rows)), rows, base_mva)]

    def _steps(self, link: Constraint) -> list[Stated]:
        assert link.columns is not None
        later = link.columns + self._outputs.shape[1]
        return self._rows(take(self._p_pu, later) - take(self._p_pu, link.columns), link)

    def _energy(self, link: Constraint) -> list[Stated]:
        algebra, storage, stores, base_mva = (
            self._algebra,
            self._horizon.storage,
            self._stores,
            self._base_mva,
        )
        periods, count = len(self._outputs), len(self._store_outputs)
        places = np.arange(self._outputs.size).reshape(periods, -1)[:, storage.units[stores]]
        p_pu, hours = take(self._p_pu, places.ravel()), self._horizon.hours[:, None]
        charge, self._charge = algebra.variable(np.zeros(count), 0.0, np.inf)
        discharge, self._discharge = algebra.variable(np.zeros(count), 0.0, np.inf)
        algebra.constraints.add(discharge - charge - p_pu, 0.0, 0.0)
        start_pu = storage.start_mwh[stores] / base_mva
        span = link.lower / base_mva, link.upper / base_mva
        stored, place = algebra.variable(np.tile(start_pu, periods), *span, base_mva / link.one_pu, link.kind)
        before = casadi.vertcat(constant(start_pu), take(stored, np.arange(count - len(stores))))
        gained = constant(hours * storage.charge_efficiency[stores]) * charge
        drawn = constant(hours / storage.discharge_efficiency[stores]) * discharge
        algebra.constraints.add(stored - before - gained + drawn, 0.0, 0.0)
        algebra.derived += [
            (self._charge, casadi.fmax(-p_pu, 0.0)),
            (self._discharge, casadi.fmax(p_pu, 0.0)),
        ]
        change = casadi.reshape(gained - drawn, len(stores), periods)
        algebra.derived.append(
            (place, casadi.vec(casadi.cumsum(change, 1)) + constant(np.tile(start_pu, periods)))
        )
        return [Stated(np.arange(count), np.r_[place], base_mva, True)]

    def _reserve(self, link: Constraint) -> list[Stated]:
        reserve, periods = self._horizon.reserve, len(self._outputs)
        assert reserve is not None and link.columns is not None
        places = np.arange(self._outputs.size).reshape(periods, -1)[:, reserve.units].ravel()
        period_of = np.repeat(np.arange(periods), len(reserve.units))
        headroom = constant(reserve.max_mw / self._base_mva) - take(self._p_pu, places)
        reach_pu = np.tile(reserve.reach_mw, periods) / self._base_mva
        held = spread(headroom, period_of, periods)
        if len(slow := np.flatnonzero(np.isfinite(reach_pu))):
            beyond = self._algebra.positive_part(take(headroom, slow) - constant(reach_pu[slow]))
            held -= spread(beyond, period_of[slow], periods)
        return self._rows(take(held, link.columns), link)
