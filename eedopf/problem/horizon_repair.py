"""Moves a batch of schedules onto the ramps, the storage limits and each period's balance.

Each period in turn gets a window of outputs from the one before it, and is balanced within that. Where that
ends in a step that no unit can follow, a pass from the last period to the first prepares for it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eedopf.model.arrays import Bools, Floats, row_sums
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.horizon import Horizon
from eedopf.problem.repair import BALANCED_MW, Window, shared_out

if TYPE_CHECKING:
    from eedopf.problem.formulation import Snapshot

_RETURN_PASSES = 2


class HorizonRepair:
    def __init__(self, horizon: Horizon, snapshots: Sequence["Snapshot"]) -> None:
        self._horizon, self._snapshots = horizon, snapshots
        storage = horizon.storage
        self._is_dispatched = storage.units >= 0
        # The energy at each period's end from which the limits of all later periods can still be kept.
        self._least_mwh, self._most_mwh = np.empty((2, len(snapshots), len(storage.units)))
        least, most = np.maximum(storage.min_mwh, storage.end_mwh), storage.max_mwh
        for row in reversed(range(len(snapshots))):
            self._least_mwh[row], self._most_mwh[row] = least, most
            low, high = (
                horizon.hours[row] * storage.drawn_mw(p_mw[row, storage.units])
                for p_mw in (horizon.lowest_mw, horizon.highest_mw)
            )
            least, most = np.maximum(storage.min_mwh, least + low), np.minimum(storage.max_mwh, most + high)

    def __call__(self, x: Floats, loss_mw: Floats | float = 0.0, doubt_mw: Floats | float = np.inf) -> Floats:
        """With AC losses, the slack's limits are kept too if each period's loss is known, to some doubt."""
        x, losses = x.copy(), np.empty((2, len(self._snapshots)))
        losses[0], losses[1] = loss_mw, doubt_mw
        rows = np.flatnonzero(self._pass(x, losses, True))
        for _ in range(_RETURN_PASSES):
            if len(rows):
                part = x[rows]
                self._pass(part, losses, False)
                is_off = self._pass(part, losses, True)
                x[rows], rows = part, rows[is_off]
        return x

    def _pass(self, x: Floats, losses: Floats, forward: bool) -> Bools:
        """In place. Says which rows are left out of balance."""
        horizon, storage, count = self._horizon, self._horizon.storage, len(self._snapshots)
        stores = storage.units[self._is_dispatched]
        stored_mwh, is_off = np.tile(storage.start_mwh, (len(x), 1)), np.zeros(len(x), dtype=bool)
        p_mw = np.zeros(0)
        for row in range(count) if forward else reversed(range(count)):
            low, high = (np.tile(edge[row], (len(x), 1)) for edge in (horizon.lowest_mw, horizon.highest_mw))
            if len(p_mw) and forward:
                low, high = _within(
                    p_mw - horizon.fall_mw[row - 1], p_mw + horizon.rise_mw[row - 1], low, high
                )
            elif len(p_mw):
                low, high = _within(p_mw - horizon.rise_mw[row], p_mw + horizon.fall_mw[row], low, high)
            if len(stores) and forward:
                least, most = (
                    storage.output_mw((stored_mwh - level[row]) / horizon.hours[row])[:, self._is_dispatched]
                    for level in (self._most_mwh, self._least_mwh)
                )
                low[:, stores], high[:, stores] = _within(least, most, low[:, stores], high[:, stores])
            snapshot = self._snapshots[row]
            x[:, snapshot.columns], p_mw, short = _balanced(
                snapshot.model, x[:, snapshot.columns], (low, high), *losses[:, row]
            )
            is_off |= short
            if len(stores):
                stored_mwh -= horizon.hours[row] * storage.drawn_mw(p_mw[:, storage.units])
        return is_off


def _within(low: Floats, high: Floats, floor: Floats, ceiling: Floats) -> Window:
    return np.minimum(np.fmax(low, floor), ceiling), np.maximum(np.fmin(high, ceiling), floor)


def _balanced(
    model: Any, x: Floats, window: Window, loss_mw: float, doubt_mw: float
) -> tuple[Floats, Floats, Bools]:
    """One period's variables, every unit's output, and which rows the window left out of balance."""
    if isinstance(model, BalanceModel):
        state = model.solve(model.repair(x, window))
        return state.x, state.p_mw, np.abs(state["surplus_mw"]).max(axis=1) > 100 * BALANCED_MW
    variables, is_slack = model.variables, model.fleet.is_slack
    moved, slacks, x = slice(0, int((~is_slack).sum())), np.flatnonzero(is_slack), variables.snap(x)
    low, high = (edge[:, ~is_slack] for edge in window)
    low, high = _within(low, high, variables.lower[moved], variables.upper[moved])
    x[:, moved] = np.minimum(np.maximum(x[:, moved], low), high)
    least_mw, most_mw = (row_sums(edge[:, slacks]) for edge in window)
    slack_mw = model.demand_mw + loss_mw - row_sums(x[:, moved])
    short_mw = slack_mw - slack_mw.clip(least_mw, most_mw)
    x[:, moved] = shared_out(x[:, moved], np.where(np.abs(short_mw) > doubt_mw, short_mw, 0.0), (low, high))
    x = variables.snap(x) if len(variables.zoned) else x
    p_mw, slack_mw = np.empty_like(window[0]), model.demand_mw + loss_mw - row_sums(x[:, moved])
    p_mw[:, ~is_slack] = x[:, moved]
    # How several slacks share their power is not known, so their ramps are left to the search.
    p_mw[:, slacks] = slack_mw[:, None] if len(slacks) == 1 else np.nan
    return x, p_mw, np.abs(slack_mw - slack_mw.clip(least_mw, most_mw)) > doubt_mw + 100 * BALANCED_MW
