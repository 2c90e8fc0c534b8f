"""Builds the search's model of a schedule from the problem, around one point."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import Curves
from eedopf.model.terms import ConvexKink
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.formulation import Snapshot
from eedopf.problem.horizon import HorizonSum, Reserve, Storage
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.problem.variables import Segments
from eedopf.solvers.discrete.schedule.model import Balances, Limit, ScheduleModel
from eedopf.solvers.discrete.schedule.period_curves import PeriodCurves
from eedopf.solvers.nlp.controls import Controls

_STEP_SHARE = 0.01  # of a unit's mean output, for differences of power flows
_MAX_FLOW_LIMITS = 12  # in one period
_MAX_BREAKPOINTS = 48  # of one unit: the nearest
_MAX_UNITS_FOR_FULL_B = 100
_BATCH = 256


class Diverged(Exception):
    """A power flow at the point, or beside it, has no solution."""


class Linearization:
    def __init__(self, problem: Problem) -> None:
        controls = Controls(problem, convex_kinks=True)
        ties = [row.columns[row.model.variables.of_kind("tie_mw")] for row in problem.snapshots]
        self.controls: Ints = np.column_stack([controls.outputs, ties])  # (periods, columns)
        self._pieces, shape = controls.pieces, self.controls.shape
        allowed = []
        for snapshot, places in zip(problem.snapshots, self.controls.tolist(), strict=True):
            allowed += [
                problem.variables[place].segments
                if place < controls.searched
                else snapshot.model.units.segments_mw[unit]
                for unit, place in enumerate(places)
            ]
        segments = Segments(allowed)
        self._low_mw, self._high_mw = segments.low.reshape(*shape, -1), segments.high.reshape(*shape, -1)
        self._is_nonconvex = (controls.is_concave | (controls.pieces.count > 1))[self.controls].any(axis=0)
        self._network_b: Floats | None = None

    def around(self, problem: Problem, values: Floats) -> ScheduleModel:
        """`values` are those of the controls. They may lie in zones, and between steps."""
        horizon, snapshots, p_mw = problem.horizon, problem.snapshots, values[self.controls]
        assert horizon is not None
        parts = [values[None, snapshot.columns] for snapshot in snapshots]
        states = [snapshot.model.solve(part) for snapshot, part in zip(snapshots, parts, strict=True)]
        columns, differences = p_mw.shape[1], None
        flow_gain, flow_room_mw = np.zeros((len(p_mw), 0, columns)), np.zeros((len(p_mw), 0))
        if isinstance(problem.model, BalanceModel):
            balances = _area_balances(states, columns)
        else:
            step_mw = _STEP_SHARE * max(max(abs(row.model.demand_mw) for row in snapshots), 1e-3) / columns
            differences = [_Differences(state, step_mw) for state in states]
            if self._network_b is None:
                self._network_b = max(differences, key=lambda row: row.state.loss_mw[0]).loss_curvature()
            gain = np.array([row.balance_gain() for row in differences])
            p_mw = np.array([state.p_mw[0] for state in states])
            balances = Balances(np.zeros(gain.shape[:2]), gain, self._network_b[None])
            limits = [row.flow_limits(snapshot) for row, snapshot in zip(differences, snapshots, strict=True)]
            flow_gain, flow_room_mw = map(np.array, zip(*limits, strict=True))

        def summed(totals: Sequence[Objective]) -> PeriodCurves:
            by_period = (
                _in_outputs(total, states[row], differences[row] if differences else None, columns)
                for row, total in enumerate(totals)
            )
            return PeriodCurves(
                [curves.scaled(hours) for curves, hours in zip(by_period, horizon.hours, strict=True)]
            )

        # A slack may have no limits; it never needs more than this.
        far_mw = 2 * np.abs(p_mw).sum(axis=1).max() + 1.0
        low_mw, high_mw = np.clip(self._low_mw, -far_mw, far_mw), np.clip(self._high_mw, -far_mw, far_mw)
        edges_mw = np.concatenate([self._pieces.low[self.controls], self._pieces.high[self.controls]], axis=2)
        if reserve := horizon.reserve:  # a unit gives less of it from here on
            kinks_mw = edges_mw[:, :, 0].copy()
            kinks_mw[:, reserve.units] = np.maximum(
                reserve.max_mw - reserve.reach_mw, kinks_mw[:, reserve.units]
            )
            edges_mw = np.dstack([edges_mw, kinks_mw])
        no_ramp = np.full((len(p_mw) - 1, columns - len(problem.units)), np.inf)
        return ScheduleModel(
            p_mw,
            summed([snapshot.objective for snapshot in snapshots]),
            low_mw,
            high_mw,
            _nearest_distinct(np.clip(edges_mw, -far_mw, far_mw), p_mw),
            np.asarray(self._is_nonconvex),
            np.hstack([horizon.fall_mw, no_ramp]),
            np.hstack([horizon.rise_mw, no_ramp]),
            balances,
            flow_gain,
            flow_room_mw,
            _reserve(reserve, columns) if reserve else None,
            tuple(
                Limit(summed(link.quantity.parts), np.asarray(link.upper))
                for link in problem.formulation.links
                if isinstance(link.quantity, HorizonSum)
            ),
            _dispatched(horizon.storage),
            horizon.hours,
        )


class _Differences:
    """One period's power flow, with each unit's P a little higher and a little lower."""

    def __init__(self, state: State, step_mw: float) -> None:
        self.state, self._step_mw, variables = state, step_mw, state.model.variables
        moved = variables.of_kind("p_mw")
        self._units, self._slacks = variables.owners[moved], np.flatnonzero(state.model.fleet.is_slack)
        self._steps = step_mw * np.eye(len(variables))[moved]
        self._beside = self._solve(np.vstack([self._steps, -self._steps, np.zeros(len(variables))]))

    def slopes(self, readings: Any) -> Floats:
        """(readings, units) of a function of the state; 0 for a slack."""
        values, count = np.nan_to_num(readings(self._beside)), len(self._units)
        values = values.reshape(len(values), -1)
        found = np.zeros((values.shape[1], self.state.p_mw.shape[1]))
        found[:, self._units] = (values[:count] - values[count:-1]).T / (2 * self._step_mw)
        return found

    def balance_gain(self) -> Floats:
        """Each slack has a balance of its own."""
        gain = -self.slopes(lambda state: state.p_mw[:, self._slacks])
        gain[np.arange(len(self._slacks)), self._slacks] = 1.0
        return gain

    def loss_curvature(self) -> Floats:
        """It changes little over the day, so it is taken once."""
        count, at_mw, size = len(self._units), self.state.p_mw[0, self._slacks], self.state.p_mw.shape[1]
        rise_mw = self._beside.p_mw[:, self._slacks] - at_mw
        second = np.zeros((count, count, len(at_mw)))
        second[np.arange(count), np.arange(count)] = rise_mw[:count] + rise_mw[count:-1]
        rows, cols = np.triu_indices(count if count <= _MAX_UNITS_FOR_FULL_B else 0, 1)
        for first in range(0, len(rows), _BATCH):
            row, col = rows[first : first + _BATCH], cols[first : first + _BATCH]
            both_mw = self._solve(self._steps[row] + self._steps[col]).p_mw[:, self._slacks] - at_mw
            second[row, col] = second[col, row] = both_mw - rise_mw[row] - rise_mw[col]
        b = np.zeros((len(at_mw), size, size))
        b[:, self._units[:, None], self._units] = second.transpose(2, 0, 1) / (2 * self._step_mw**2)
        return b

    def flow_limits(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """The limits on branches that the least change of output reaches, each scaled to MW of it."""
        limits = ConstraintSet(
            [row for row in snapshot.searched if row.kind in ("branch", "angle", "current")]
        )
        gain = np.zeros((_MAX_FLOW_LIMITS, self.state.p_mw.shape[1]))
        room_mw = np.ones(_MAX_FLOW_LIMITS)
        if limits.limits:
            slopes = self.slopes(lambda state: limits.excess_pu(limits.read(state)))
            room_pu, size = -limits.excess_pu(limits.read(self.state))[0], np.abs(slopes).max(axis=1)
            moves = np.flatnonzero((size * limits.one_pu > 1e-9) & np.isfinite(room_pu))
            kept = moves[np.argsort(room_pu[moves] / size[moves], kind="stable")[:_MAX_FLOW_LIMITS]]
            gain[: len(kept)], room_mw[: len(kept)] = (
                slopes[kept] / size[kept, None],
                room_pu[kept] / size[kept],
            )
        return gain, room_mw

    def _solve(self, steps: Floats) -> State:
        state = self.state.model.solve(self.state.x + steps)
        if not state.converged.all():
            raise Diverged
        return state


def _area_balances(states: Sequence[State], columns: int) -> Balances:
    areas, count = states[0].model.areas, states[0].p_mw.shape[1]
    gain = np.zeros((len(states), len(areas), columns))
    # Only a formula that is derived from a network differs by period.
    b = np.zeros((len(states) if states[0].model.network else 1, len(areas), columns, columns))
    for period, state in enumerate(states):
        gain[period, :, count:] = state.model.tie_gain
        for row, area in enumerate(state.model.areas):
            lost = area.kron.incremental_loss(state.p_mw[0, area.units]) if area.kron else 0.0
            gain[period, row, area.units] = 1 - lost
            if area.kron is not None and period < len(b):
                b[period, row, area.units[:, None], area.units] = area.kron.symmetric_b
    return Balances(np.array([state["surplus_mw"][0] for state in states]), gain, b)


def _in_outputs(total: Objective, state: State, differences: _Differences | None, columns: int) -> Curves:
    """A sum over any quantities as curves of the columns, with the same value at the state."""
    count = state.p_mw.shape[1]
    line = np.zeros((columns, 2))
    for quantity, curves in total.curves.items():
        if quantity == "loss_mw":  # generation less a fixed demand
            line[:count, 1] += curves.slope(state[quantity][0])
        elif quantity != "p_mw" and differences is not None:
            line[:count, 1] += differences.slopes(Objective({quantity: curves}))[0]
    found = Curves.of(line)
    if "p_mw" in total.curves:
        every = np.arange(columns)
        found += total.curves["p_mw"].take(np.minimum(every, count - 1)).scaled(1.0 * (every < count))
    line = np.zeros((columns, 1))
    line[0] = total(state)[0] - found(np.append(state.p_mw[0], np.zeros(columns - count))).sum()
    return found + Curves.of(line)


def _reserve(reserve: Reserve, columns: int) -> Limit:
    """-min(maximum - P, reach) = -reach + max(P - maximum + reach, 0), or P - maximum with no ramp."""
    by_period, is_slow = [], np.isfinite(reserve.reach_mw)
    for max_mw in reserve.max_mw:
        line, (size, at_mw) = np.zeros((columns, 2)), np.zeros((2, columns))
        line[reserve.units] = np.column_stack([-np.where(is_slow, reserve.reach_mw, max_mw), ~is_slow])
        size[reserve.units], at_mw[reserve.units] = is_slow, np.where(is_slow, max_mw - reserve.reach_mw, 0.0)
        by_period.append(Curves.of(line, ConvexKink(size, at_mw)))
    return Limit(PeriodCurves(by_period), -reserve.required_mw)


def _dispatched(storage: Storage) -> Storage:
    chosen = np.flatnonzero(storage.units >= 0)
    arrays = (getattr(storage, field.name)[..., chosen] for field in fields(storage)[1:])
    return Storage([storage.names[store] for store in chosen], *arrays)


def _nearest_distinct(edges_mw: Floats, p_mw: Floats) -> Floats:
    """Each column's breakpoints, the nearest first, padded with that one."""
    edges_mw = np.sort(edges_mw, axis=2)
    distance_mw = np.abs(edges_mw - p_mw[:, :, None])
    distance_mw[:, :, 1:][np.diff(edges_mw, axis=2) < 1e-9] = np.inf
    count = min(np.isfinite(distance_mw).sum(axis=2).max(), _MAX_BREAKPOINTS)
    order = np.argsort(distance_mw, axis=2, kind="stable")[:, :, :count]
    order = np.where(np.isfinite(np.take_along_axis(distance_mw, order, axis=2)), order, order[:, :, :1])
    return np.take_along_axis(edges_mw, order, axis=2)
