"""The cheapest way through time, given some dispatches for each period, by dynamic programming.

    V(t, k) = cost(t, k) + min of V(t - 1, j) over the dispatches j from which the ramps reach k

Without storage this is exact. With it, each dispatch keeps only the stored energy of the best way to it.
"""

from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Floats, Ints

_ROUNDING = 4e-7  # of single precision, which halves the time of the comparisons


class Ramps(NamedTuple):
    """Everything is measured from dispatch 0, so the limits hold 0 between them."""

    shift_mw: Floats  # (periods, units, dispatches)
    least_mw: Floats  # (periods - 1, units): of the change in the shift
    most_mw: Floats


class Energies(NamedTuple):
    """Likewise measured from dispatch 0."""

    gain_mwh: Floats  # (periods, stores, dispatches)
    least_mwh: Floats  # (periods, stores): of the gains so far
    most_mwh: Floats
    worth: Floats  # (periods, stores): of one MWh at a period's end. It ranks the ways, and is no cost.
    stiffness: float  # likewise, for one MWh squared


def cheapest_path(cost: Floats, ramps: Ramps, energies: Energies | None = None) -> Ints:
    """One dispatch a period. `cost` is (periods, dispatches), infinite for one that is left out.

    The path is never dearer than dispatch 0 throughout, which must have a finite cost.
    """
    periods, count = cost.shape
    margin_mw = _ROUNDING * np.abs(ramps.shift_mw).max(axis=(0, 2), initial=0.0)[:, None]
    shift_mw = ramps.shift_mw.astype(np.float32)
    lowest_mw = (ramps.shift_mw[1:] - ramps.most_mw[:, :, None] - margin_mw).astype(np.float32)
    highest_mw = (ramps.shift_mw[1:] - ramps.least_mw[:, :, None] + margin_mw).astype(np.float32)
    # Most limits part no two dispatches, and need no look.
    binds_low = lowest_mw.max(axis=2) > shift_mw[:-1].min(axis=2)
    binds_high = highest_mw.min(axis=2) < shift_mw[:-1].max(axis=2)
    if energies is not None:
        energies = _within_reach(energies, np.isfinite(cost))

    came_from = np.zeros((periods, count), dtype=np.int32)
    reached, total = np.zeros(1, dtype=np.int64), np.zeros(1)
    stored_mwh, credit = np.zeros((energies.gain_mwh.shape[1] if energies else 0, 1)), np.zeros(1)
    for period in range(periods):
        rank = total - credit + energies.stiffness * (stored_mwh**2).sum(axis=0) if energies else total
        order, new = np.argsort(rank, kind="stable"), np.flatnonzero(cost[period] < np.inf)
        allowed = np.ones((len(new), len(order)), dtype=bool)
        if period:
            before_mw = shift_mw[period - 1].take(reached[order], axis=1)
            for unit in np.flatnonzero(binds_low[period - 1]).tolist():
                allowed &= before_mw[unit] >= lowest_mw[period - 1, unit].take(new)[:, None]
            for unit in np.flatnonzero(binds_high[period - 1]).tolist():
                allowed &= before_mw[unit] <= highest_mw[period - 1, unit].take(new)[:, None]
        if energies is not None:
            gain_mwh = energies.gain_mwh[period].take(new, axis=1)
            for store, before_mwh in enumerate(stored_mwh.take(order, axis=1)):
                allowed &= before_mwh >= energies.least_mwh[period, store] - gain_mwh[store, :, None]
                allowed &= before_mwh <= energies.most_mwh[period, store] - gain_mwh[store, :, None]
            allowed[0] = order == 0  # the way that is known to end well is never given up
        first = allowed.argmax(axis=1)
        found = np.flatnonzero(allowed[np.arange(len(new)), first])
        origin = order[first[found]]
        came_from[period, new[found]] = reached[origin]
        reached = new[found]
        total = total[origin] + cost[period, reached]
        if energies is not None:
            stored_mwh = stored_mwh[:, origin] + gain_mwh[:, found]
            credit = credit[origin] + (energies.worth[period, :, None] * gain_mwh[:, found]).sum(axis=0)

    path = np.full(periods, reached[total.argmin()])
    for period in range(periods - 1, 0, -1):
        path[period - 1] = came_from[period, path[period]]
    return path


def _within_reach(energies: Energies, is_offered: np.ndarray) -> Energies:
    """Narrows the limits to the energies from which those of later periods can still be met."""
    gain_mwh = np.where(is_offered[:, None], energies.gain_mwh, 0.0)
    up_mwh, down_mwh = gain_mwh.max(axis=2), gain_mwh.min(axis=2)
    least_mwh, most_mwh = energies.least_mwh - 1e-7, energies.most_mwh + 1e-7
    for period in range(len(gain_mwh) - 1, 0, -1):
        least_mwh[period - 1] = np.maximum(least_mwh[period - 1], least_mwh[period] - up_mwh[period])
        most_mwh[period - 1] = np.minimum(most_mwh[period - 1], most_mwh[period] - down_mwh[period])
    return energies._replace(least_mwh=least_mwh, most_mwh=most_mwh)
