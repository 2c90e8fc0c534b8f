"""A schedule outside the zones that keeps every link, by a mixed-integer linear program (HiGHS).

Each output is a weighted mean of points in one of its allowed intervals, which a binary variable selects.
Every curve is then linear in the weights. The losses are linear around a given schedule.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.discrete.schedule.model import ScheduleModel

_POINTS = 5  # evenly spaced in each interval, besides the breakpoints
_GAP = 1e-3


def on_allowed_pieces(
    model: ScheduleModel, near_mw: Floats, nodes: int, *, stay: bool = False
) -> Floats | None:
    """A cheap one, if any is found; or to `stay`, one near the given schedule, where the losses hold."""
    periods, columns = near_mw.shape
    low_mw, high_mw = _intervals(model)
    place, interval, at_mw = _points(model, low_mw, high_mw, near_mw)
    period, column = np.divmod(place, columns)
    intervals, interval_of = np.unique(place * low_mw.shape[2] + interval, return_inverse=True)
    weights, selector_place = len(place), intervals // low_mw.shape[2]
    size = weights + len(intervals)

    def rows(row: Ints, values: Any, count: int, first: int = 0) -> Any:
        entries = np.broadcast_to(values, len(row)), (row, first + np.arange(len(row)))
        return sparse.csr_array(entries, shape=(count, size))

    def at_points(function: Any) -> Floats:
        rank = np.arange(weights) - np.searchsorted(place, place)
        table_mw = np.tile(near_mw, (rank.max() + 1, 1, 1))
        table_mw[rank, period, column] = at_mw
        return np.asarray(function(table_mw)[rank, period, column])

    outputs, shift_mw = rows(place, at_mw, near_mw.size), at_mw - near_mw[period, column]
    fall_mw, rise_mw, balances = (
        model.fall_mw.ravel(),
        model.rise_mw.ravel(),
        model.balances.moved(near_mw - model.p_mw),
    )
    ramped = np.flatnonzero(np.isfinite(fall_mw) | np.isfinite(rise_mw))
    selected = rows(np.arange(len(intervals)), 1.0, len(intervals), weights)
    limits = [
        (rows(interval_of, 1.0, len(intervals)) - selected, 0.0, 0.0),
        (rows(selector_place, 1.0, near_mw.size, weights), 1.0, 1.0),
        (outputs[ramped + columns] - outputs[ramped], -fall_mw[ramped], rise_mw[ramped]),
    ]
    for gain, surplus_mw in zip(balances.gain.swapaxes(0, 1), balances.surplus_mw.T, strict=True):
        limits.append((rows(period, gain[period, column] * shift_mw, periods), -surplus_mw, -surplus_mw))
    for gain, room_mw in zip(model.flow_gain.swapaxes(0, 1), model.flow_room_mw.T, strict=True):
        flow_mw = gain[period, column] * (at_mw - model.p_mw[period, column])
        limits.append((rows(period, flow_mw, periods), -np.inf, room_mw))
    if model.reserve is not None:
        limits.append((rows(period, at_points(model.reserve.curves), periods), -np.inf, model.reserve.most))
    for cap in model.caps:
        scale = float(abs(cap.most)) / near_mw.size or 1.0
        limits.append((rows(0 * period, at_points(cap.curves) / scale, 1), -np.inf, cap.most / scale))
    storage, so_far = model.storage, sparse.csr_array(np.tri(periods))
    for store, unit in enumerate(storage.units.tolist()):
        gained_mwh = at_points(lambda p_mw, store=store: model.gained_mwh(store, p_mw)) * (column == unit)
        room_mwh = (
            edge - storage.start_mwh[store] for edge in (model.least_mwh[:, store], storage.max_mwh[store])
        )
        limits.append((so_far @ rows(period, gained_mwh, periods), *room_mwh))

    cost = (
        np.abs(shift_mw)
        if stay
        else (at_points(model.cost) - at_points(lambda _: model.cost(0 * _ + near_mw)))
    )
    constant = 0.0 if stay else abs(model.cost(near_mw).sum())  # so that the gap is a share of the whole cost
    cost = (cost + constant / near_mw.size) / (1.0 if stay else model.steepness)
    found = milp(
        np.append(cost, np.zeros(len(intervals))),
        constraints=[LinearConstraint(*limit) for limit in limits if limit[0].shape[0]],
        integrality=np.arange(size) >= weights,
        bounds=Bounds(0.0, 1.0),
        options={"node_limit": nodes, "mip_rel_gap": 0.2 if stay else _GAP},
    )
    return None if found.x is None else np.asarray(outputs @ found.x).reshape(periods, columns)


def _intervals(model: ScheduleModel) -> tuple[Floats, Floats]:
    """The allowed ones. A store's are cut at 0, so that it cannot charge and discharge at once."""
    is_store = np.isin(np.arange(model.p_mw.shape[1]), model.storage.units)[:, None]
    rest_mw = np.clip(0.0, model.low_mw, model.high_mw)
    low_mw = np.concatenate([model.low_mw, np.where(is_store, rest_mw, model.low_mw)], axis=2)
    return low_mw, np.concatenate([np.where(is_store, rest_mw, model.high_mw), model.high_mw], axis=2)


def _points(
    model: ScheduleModel, low_mw: Floats, high_mw: Floats, near_mw: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each point's place among the periods and columns, in rising order; its interval; and its output."""
    low_mw, high_mw = low_mw[..., None], high_mw[..., None]
    given_mw = np.concatenate([model.breakpoints_mw, near_mw[..., None]], axis=2)[:, :, None]
    even_mw = low_mw + np.linspace(0.0, 1.0, _POINTS) * (high_mw - low_mw)
    at_mw = np.concatenate([even_mw, np.clip(given_mw, low_mw, high_mw)], axis=3)
    # Intervals that repeat take the number of the first of them.
    is_same = (low_mw == low_mw.swapaxes(2, 3)) & (high_mw == high_mw.swapaxes(2, 3))
    place, interval = np.arange(near_mw.size).reshape(*near_mw.shape, 1, 1), is_same.argmax(axis=3)[..., None]
    table = np.column_stack([part.ravel() for part in np.broadcast_arrays(place, interval, at_mw)])
    place, interval, at_mw = np.unique(table, axis=0).T
    return place.astype(np.int64), interval.astype(np.int64), at_mw
