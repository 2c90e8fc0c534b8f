"""The limits that an outage is held to, and how much it adds to what the intact network breaks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eedopf.analyses.outages.dispatch import Dispatch
from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import ConstraintSet, broken
from eedopf.problem.security import Contingencies
from eedopf.problem.standing_limits import unsupplied_load
from eedopf.problem.state import State

RULE = (
    "Outages with no power flow solution come first, then the others by severity. One point of severity is "
    "1% over a branch's limit, 0.002 pu outside a voltage limit, 1 degree over an angle limit, P or Q beyond "
    "a unit's limit by 1% of the demand, or 0.1% of the demand cut off. An outage's points are summed. A "
    "limit that is broken before the outage counts only by what the outage adds, from one point up."
)
_POINT_PU, _POINT_SHARE, _LOST_POINT_SHARE = 0.002, 0.01, 0.001


class Broken(NamedTuple):
    """Of a batch: one entry for each limit that a row breaks."""

    rows: Ints
    limits: Ints
    value: Floats
    excess_pu: Floats
    points: Floats  # 0 unless the outage breaks it, or makes it worse
    is_new: Bools


class Limits:
    def __init__(self, dispatch: Dispatch, security: Contingencies, intact: State) -> None:
        model = dispatch.model
        # A search keeps these by itself, but a network's own set-points may break them.
        fixed = [
            row
            for row in model.constraints()
            if (row.by_construction or row.standing) and row.kind not in ("control", "step")
            if not (dispatch.enforces_q_limits and row.elements == "sgen" and row.kind == "reactive_power")
        ]
        rows = [row for row in (*security.constraints, *fixed) if row.enforced and row.kind != "unsupplied"]
        self._set = limits = ConstraintSet(rows)
        self.table = limits.report(intact)
        cut_off = ConstraintSet(
            [row for row in unsupplied_load(dispatch.study, model.network) if row.enforced]
        )
        self.already = broken(pd.concat([self.table, *[cut_off.report(intact)] * bool(cut_off.limits)]))
        loads_mw = model.network.load_mw
        self._demand_mw = loads_mw if loads_mw > 0 else float(np.abs(intact.p_mw).sum()) or 1.0
        unit = self.table["unit"].to_numpy()
        point = np.select(
            [unit == "pu", unit == "degree", np.isin(unit, ("%", "kA"))],
            [_POINT_PU, 1.0, _POINT_SHARE * limits.upper],
            _POINT_SHARE * self._demand_mw,
        )
        self._points_per_pu = limits.one_pu / point
        self._before, self._before_pu = (self.table[name].to_numpy(float) for name in ("value", "excess_pu"))

    def broken(self, state: State) -> Broken:
        readings = self._set.read(state)
        excess_pu = self._set.excess_pu(readings)
        rows, limits = np.nonzero(excess_pu > TOLERANCE_PU)
        kept = state.converged[rows]
        rows, limits = rows[kept], limits[kept]
        value, excess_pu, upper = readings[rows, limits], excess_pu[rows, limits], self._set.upper[limits]
        is_new = ~(self._before_pu[limits] > TOLERANCE_PU) | (
            (value > upper) != (self._before[limits] > upper)
        )
        points = (excess_pu - np.where(is_new, 0.0, self._before_pu[limits])) * self._points_per_pu[limits]
        return Broken(rows, limits, value, excess_pu, np.where(is_new | (points >= 1), points, 0.0), is_new)

    def lost_load_points(self, lost_load_mw: Floats) -> Floats:
        return np.maximum(lost_load_mw, 0.0) / (_LOST_POINT_SHARE * self._demand_mw)

    def rows(self, found: Broken) -> pd.DataFrame:
        """In the form of a result's `violations`."""
        lower, upper = self._set.lower[found.limits], self._set.upper[found.limits]
        above = found.value - upper >= lower - found.value
        return (
            self.table.iloc[found.limits]
            .reset_index(drop=True)
            .assign(
                value=found.value,
                limit=np.where(above, upper, lower),
                side=np.where(self._set.forbidden[found.limits], "edge", np.where(above, "max", "min")),
                excess_pu=found.excess_pu,
                intact_value=self._before[found.limits],
                new=found.is_new,
                severity=found.points,
            )
        )
