"""A schedule as the discrete search sees it: the outputs of units and the flows of ties, around one point.

    minimize    sum over periods and columns of  cost(P)
    subject to  each area's balance, with quadratic losses
                zones, ramps, stored energy and reserve; caps on the whole horizon
                the branch limits nearest to binding, linearized

Without an AC network this is the problem itself. With one, the other controls stay where they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eedopf.model.arrays import Bools, Floats
from eedopf.problem.horizon import Storage
from eedopf.solvers.discrete.schedule.period_curves import PeriodCurves

ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Balances:
    """surplus = surplus_mw + gain . d - d'Bd, with d the shift from the model's point."""

    surplus_mw: Floats  # (periods, balances)
    gain: Floats  # (periods, balances, columns)
    b: Floats  # (periods or 1, balances, columns, columns), symmetric

    @cached_property
    def is_lossy(self) -> bool:
        return bool(self.b.any())

    def moved(self, shift_mw: Floats) -> "Balances":
        """The same, around another point."""
        bend = np.einsum("taij,tj->tai", self.b, shift_mw)
        surplus_mw = self.surplus_mw + np.einsum("tai,ti->ta", self.gain - bend, shift_mw)
        return Balances(surplus_mw, self.gain - 2 * bend, self.b)


@dataclass(frozen=True, eq=False)
class Limit:
    """The sum of the curves is at most `most`: in each period, or for a cap over all of them."""

    curves: PeriodCurves
    most: Floats


@dataclass(frozen=True, eq=False)
class ScheduleModel:
    """Arrays are (periods, columns) unless noted. The columns are the units, then the ties."""

    p_mw: Floats
    cost: PeriodCurves  # for the whole length of the period
    low_mw: Floats  # (periods, columns, intervals): the allowed intervals, padded by repetition
    high_mw: Floats
    breakpoints_mw: Floats  # (periods, columns, any), likewise; the intervals' ends are among them
    is_nonconvex: Bools  # by column
    fall_mw: Floats  # (periods - 1, columns)
    rise_mw: Floats
    balances: Balances
    flow_gain: Floats  # (periods, limits, columns): flow_gain . d <= flow_room_mw
    flow_room_mw: Floats
    reserve: Limit | None
    caps: tuple[Limit, ...]
    storage: Storage  # the stores that are dispatched
    hours: Floats

    @cached_property
    def is_free(self) -> Bools:
        return np.asarray((self.high_mw[:, :, -1] > self.low_mw[:, :, 0]).any(axis=0))

    @cached_property
    def steepness(self) -> float:
        """A usual slope of the cost, per MW for one period."""
        free = self.is_free & np.asarray(self.cost(self.p_mw) != 0).any(axis=0)
        slopes = np.abs(self.cost.slope(self.p_mw, self.p_mw))[:, free]
        return float(np.median(slopes) if slopes.size else 0.0) or 1.0

    @cached_property
    def ripple(self) -> float:
        """How much the slope of a cost usually changes across a breakpoint, per MW for one period."""
        at_mw = self.breakpoints_mw[:, :, 0]
        jumps = np.abs(self.cost.slope(at_mw, at_mw + 1e-3) - self.cost.slope(at_mw, at_mw - 1e-3)) / 2
        jumps = jumps[:, self.is_nonconvex & self.is_free]
        return max(float(jumps.mean()) if jumps.size else 0.0, self.steepness / 10)

    def outside_mw(self, column: int, p_mw: Floats) -> Floats:
        """How far outputs shaped (periods, any) are from the nearest allowed one."""
        low_mw, high_mw = self.low_mw[:, column].T[:, :, None], self.high_mw[:, column].T[:, :, None]
        beyond_mw = np.maximum(low_mw - p_mw, p_mw - high_mw).min(axis=0)
        return np.asarray(np.maximum(beyond_mw - ROUNDING_MW, 0.0))

    def gained_mwh(self, store: int, p_mw: Floats) -> Floats:
        """In each period, at outputs shaped (periods, any)."""
        charging, discharging = (
            self.storage.charge_efficiency[store],
            self.storage.discharge_efficiency[store],
        )
        return np.asarray(-self.hours[:, None] * np.where(p_mw > 0, p_mw / discharging, p_mw * charging))

    def stored_mwh(self, p_mw: Floats) -> Floats:
        """(periods, stores)"""
        drawn_mwh = self.hours[:, None] * self.storage.drawn_mw(p_mw[:, self.storage.units])
        return np.asarray(self.storage.start_mwh - np.cumsum(drawn_mwh, axis=0))

    @cached_property
    def least_mwh(self) -> Floats:
        """(periods, stores)"""
        return self.storage.least_mwh(len(self.hours))

    def cap_excess(self, p_mw: Floats) -> Floats:
        return np.array([cap.curves(p_mw).sum() - cap.most for cap in self.caps])
