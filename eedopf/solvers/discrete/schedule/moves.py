"""One move of the search: a few units are scheduled anew over all periods, and the others stay.

Between two valve points a cost is concave, so in a good dispatch nearly every unit sits at a breakpoint or at
the end of a ramp. Each period gets the combinations of such outputs, with one unit left to keep the balance.
The cheapest few hundred are the states of a dynamic program over time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.discrete.schedule.model import ROUNDING_MW, ScheduleModel
from eedopf.solvers.discrete.schedule.paths import Energies, Ramps, cheapest_path

_PENALTY = 1e3  # for a MW beyond a limit, in usual slopes of the cost
_NEWTON_STEPS = 3
_BALANCED_MW = 1e-5
_SPARE_STATES = 4  # times as many are balanced where limits may rule most of them out
# How late an option is admitted: by its kind, by its distance in ramps or pieces, and by chance.
_BY_NEIGHBOUR, _BY_BREAKPOINT, _BY_NUDGE, _BY_DISTANCE = 0.5, 1.0, 1.2, 0.7


class Group(NamedTuple):
    """Any one of the `movers` keeps one balance. Each further balance is kept by one of the `keepers`."""

    movers: Ints
    keepers: Ints
    balances: Ints

    @property
    def columns(self) -> Ints:
        return np.concatenate([self.movers, self.keepers])


@dataclass(frozen=True, eq=False)
class Pricing:
    """What the search minimizes: the cost, the priced caps, and a penalty on the limits that are broken."""

    model: ScheduleModel
    cap_prices: Floats
    worth: Floats  # (periods, stores): of a stored MWh
    stiffness: float = 0.0  # for a MW squared from the model's point, where the model is not exact
    tilt: Floats | None = None  # (periods, columns): a price on output, to leave a local optimum
    energy_stiffness: float = 0.0

    def of(self, column: int, p_mw: Floats) -> Floats:
        """Of one column's outputs, shaped (periods, any)."""
        model = self.model
        cost = model.cost.of(column, p_mw) + self.penalty * model.outside_mw(column, p_mw)
        for cap, price in zip(model.caps, self.cap_prices.tolist(), strict=True):
            if price:
                cost += price * cap.curves.of(column, p_mw)
        if self.stiffness:
            cost += self.stiffness * (p_mw - model.p_mw[:, column, None]) ** 2
        return cost if self.tilt is None else cost + self.tilt[:, column, None] * p_mw

    def with_energy(self, column: int, p_mw: Floats) -> Floats:
        """The same, less the worth of the energy that is stored."""
        cost = self.of(column, p_mw)
        for store in np.flatnonzero(self.model.storage.units == column).tolist():
            cost -= self.worth[:, store, None] * self.model.gained_mwh(store, p_mw)
        return cost

    @property
    def penalty(self) -> float:
        return _PENALTY * self.model.steepness

    def excess_mw(self, p_mw: Floats, columns: Ints, states_mw: Floats) -> Floats:
        """Over the branch limits and the reserve, if some columns take (periods, columns, states) outputs."""
        model, shift_mw = self.model, states_mw - p_mw[:, columns, None]
        room_mw = model.flow_room_mw - np.einsum("tri,ti->tr", model.flow_gain, p_mw - model.p_mw)
        over_mw = np.einsum("tri,tik->trk", model.flow_gain[:, :, columns], shift_mw) - room_mw[:, :, None]
        excess_mw = np.maximum(over_mw - ROUNDING_MW, 0.0).sum(axis=1)
        if (reserve := model.reserve) is not None:
            others_mw = np.delete(reserve.curves(p_mw), columns, axis=1).sum(axis=1) - reserve.most
            own_mw = sum(reserve.curves.of(column, states_mw[:, k]) for k, column in enumerate(columns))
            excess_mw += np.maximum(others_mw[:, None] + own_mw - ROUNDING_MW, 0.0)
        return np.asarray(excess_mw)

    def total(self, p_mw: Floats) -> float:
        cost = sum(self.of(column, p_mw[:, column, None]).sum() for column in range(p_mw.shape[1]))
        return float(cost + self.penalty * self.excess_mw(p_mw, np.arange(1), p_mw[:, :1, None]).sum())


def moved(
    pricing: Pricing, p_mw: Floats, group: Group, options: int, states: int, rng: np.random.Generator
) -> Floats:
    """A schedule that is no worse. Each mover has this many `options`, and each period this many `states`."""
    model, columns = pricing.model, group.columns
    is_limited = model.reserve is not None or bool(model.flow_gain.any()) or len(group.keepers) > 0
    outputs = [_options(model, p_mw, column, options, rng) for column in group.movers.tolist()]
    states_mw, is_valid = _dispatches(pricing, p_mw, group, outputs, states * _SPARE_STATES**is_limited)
    if is_limited and states_mw.shape[2] > states:
        cost = sum(pricing.with_energy(column, states_mw[:, k]) for k, column in enumerate(columns.tolist()))
        cost += pricing.penalty * pricing.excess_mw(p_mw, columns, states_mw)
        kept = _cheapest(np.where(is_valid, cost, np.inf), states)
        states_mw = np.take_along_axis(states_mw, kept[:, None], axis=2)
        is_valid = np.take_along_axis(is_valid, kept, axis=1)
    return _joined(pricing, p_mw, columns, states_mw, is_valid)


def merged(pricing: Pricing, p_mw: Floats, others: list[Floats]) -> Floats:
    """The best schedule that takes each period's dispatch from this one or from any of the others."""
    states_mw = np.stack(others, axis=2)
    columns = np.flatnonzero((states_mw != p_mw[:, :, None]).any(axis=(0, 2)))
    if not len(columns):
        return p_mw
    states_mw = states_mw[:, columns]
    # Most dispatches recur. A sum with unequal weights tells them apart.
    mark = np.einsum("tik,i->tk", states_mw, np.sqrt(2.0 + columns))
    order = np.argsort(mark, axis=1, kind="stable")
    is_new = np.diff(np.take_along_axis(mark, order, axis=1), axis=1, prepend=-np.inf) > ROUNDING_MW
    return _joined(pricing, p_mw, columns, np.take_along_axis(states_mw, order[:, None], axis=2), is_new)


def _options(
    model: ScheduleModel, p_mw: Floats, column: int, count: int, rng: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """(periods, options): outputs for a column, its present one first; and which of them are distinct."""
    now_mw, breakpoints_mw = p_mw[:, column, None], model.breakpoints_mw[:, column]
    low_mw, high_mw = model.low_mw[:, column, :1], model.high_mw[:, column, -1:]
    pieces = max(int((breakpoints_mw != breakpoints_mw[:, :1]).sum(axis=1).max()), 1)
    breakpoints_mw, spacing_mw = breakpoints_mw[:, : pieces + 1], float((high_mw - low_mw).max()) / pieces
    nudges_mw = spacing_mw * 10 ** rng.uniform(-2.0, -0.3, 2)
    kinds = [(now_mw, -np.inf), (breakpoints_mw, 0.0), (now_mw + np.append(nudges_mw, -nudges_mw), _BY_NUDGE)]
    if column in model.storage.units:
        kinds.append((np.zeros_like(now_mw), 0.0))
    # Where a ramp would bind, from the outputs beside this period or from a breakpoint.
    fall_mw, rise_mw = model.fall_mw[:, column, None], model.rise_mw[:, column, None]
    for step_mw in (rise_mw, -fall_mw):
        if np.isfinite(step_mw).any():
            after_mw, before_mw = np.vstack([[0.0], step_mw]), np.vstack([-step_mw, [0.0]])
            kinds.append((np.vstack([now_mw[:1], now_mw[:-1]]) + after_mw, _BY_NEIGHBOUR))
            kinds.append((np.vstack([now_mw[1:], now_mw[-1:]]) + before_mw, _BY_NEIGHBOUR))
            kinds += [(breakpoints_mw + way_mw, _BY_BREAKPOINT) for way_mw in (after_mw, before_mw)]
            spacing_mw = max(spacing_mw, min(float(np.abs(step_mw).min()), 2 * spacing_mw))
    outputs_mw = np.clip(np.hstack([values for values, _ in kinds]), low_mw, high_mw)
    lateness = np.concatenate([np.full(values.shape[1], late) for values, late in kinds])
    lateness = lateness + rng.random(len(lateness)) + _BY_DISTANCE * np.abs(outputs_mw - now_mw) / spacing_mw
    lateness[:, 1:][model.outside_mw(column, outputs_mw[:, 1:]) > 0] = np.inf
    rows = np.arange(len(p_mw))[:, None]
    order = np.lexsort((lateness, np.rint(outputs_mw / ROUNDING_MW)))
    outputs_mw, lateness = outputs_mw[rows, order], lateness[rows, order]
    lateness[:, 1:][np.diff(np.rint(outputs_mw / ROUNDING_MW), axis=1) == 0] = np.inf
    count = min(count, int((lateness < np.inf).sum(axis=1).max()))
    order = np.argsort(lateness, axis=1, kind="stable")[:, :count]
    return outputs_mw[rows, order], lateness[rows, order] < np.inf


def _dispatches(
    pricing: Pricing, p_mw: Floats, group: Group, options: list[tuple[Floats, np.ndarray]], count: int
) -> tuple[Floats, np.ndarray]:
    """(periods, columns, count): the cheapest balanced combinations; and which of them are valid."""
    model, columns, movers = pricing.model, group.columns, group.movers.tolist()
    periods, rows = len(p_mw), np.arange(len(p_mw))[:, None]
    balances, now_mw = model.balances.moved(p_mw - model.p_mw), p_mw[:, columns]
    gain, surplus_mw = balances.gain[:, group.balances][:, :, columns], balances.surplus_mw[:, group.balances]
    costs = [
        np.where(is_distinct, pricing.with_energy(column, outputs_mw), np.inf)
        for column, (outputs_mw, is_distinct) in zip(movers, options, strict=True)
    ]
    # MW that each column gives up for one MW of surplus in each balance, by the mover that balances.
    response = np.zeros((periods, len(movers), len(columns), len(group.balances)))
    estimates = []
    for taker in range(len(movers)):
        takers = [taker, *range(len(movers), len(columns))]
        is_regular = np.abs(np.linalg.det(gain[:, :, takers])) > 1e-3
        regular = np.where(is_regular[:, None, None], gain[:, :, takers], np.eye(len(takers)))
        response[:, taker, takers] = inverse = np.linalg.inv(regular)
        cost, follows = np.where(is_regular, 0.0, np.inf)[:, None], np.einsum("tka,tai->tki", inverse, gain)
        taken_mw = now_mw[:, takers, None]
        for mover, (outputs_mw, _) in enumerate(options):
            if mover != taker:
                shift_mw = follows[:, :, mover, None] * (outputs_mw - now_mw[:, mover, None])[:, None]
                taken_mw = (taken_mw[:, :, None] - shift_mw[:, :, :, None]).reshape(periods, len(takers), -1)
                cost = (cost[:, None] + costs[mover][:, :, None]).reshape(periods, -1)
        for k, column in enumerate(columns[takers].tolist()):
            # The losses are linear so far, so an output just outside its limits may yet come inside.
            near_mw = np.clip(taken_mw[:, k], model.low_mw[:, column, :1], model.high_mw[:, column, -1:])
            margin_mw = ROUNDING_MW + 0.01 * balances.is_lossy * np.abs(near_mw - now_mw[:, takers[k], None])
            is_near = np.abs(near_mw - taken_mw[:, k]) <= margin_mw
            cost = np.where(is_near, cost + pricing.with_energy(column, near_mw), np.inf)
        estimates.append(cost)

    estimate, firsts = np.hstack(estimates), np.cumsum([0, *(cost.shape[1] for cost in estimates)])
    kept = _cheapest(estimate, count)
    taker_of = np.searchsorted(firsts, kept, side="right") - 1
    rest, shift_mw = kept - firsts[taker_of], np.zeros((periods, len(columns), kept.shape[1]))
    for mover, (outputs_mw, _) in enumerate(options):
        quotient, option = np.divmod(rest, outputs_mw.shape[1])
        shift_mw[:, mover] = np.where(
            taker_of == mover, 0.0, outputs_mw[rows, option] - now_mw[:, mover, None]
        )
        rest = np.where(taker_of == mover, rest, quotient)

    # Newton's method, with the slopes at the present schedule corrected for the taker's own.
    b = balances.b[:, group.balances[:, None, None], columns[:, None], columns].swapaxes(0, 1)
    response = np.ascontiguousarray(response[rows, taker_of].transpose(3, 0, 2, 1))
    for step in range(_NEWTON_STEPS + 1 if b.any() else 2):
        bend = [b_area @ shift_mw for b_area in b]
        left_mw = [
            surplus_mw[:, area, None] + ((gain[:, area, :, None] - bend[area]) * shift_mw).sum(axis=1)
            for area in range(len(b))
        ]
        if step < (_NEWTON_STEPS if b.any() else 1):
            for area, area_mw in enumerate(left_mw):
                slope = np.maximum(1 - 2 * (bend[area] * response[area]).sum(axis=1), 0.5)
                shift_mw -= response[area] * (area_mw / slope)[:, None]
    is_valid = (estimate[rows, kept] < np.inf) & (np.abs(left_mw).max(axis=0) < _BALANCED_MW)
    return now_mw[:, :, None] + shift_mw, is_valid


def _cheapest(cost: Floats, count: int) -> Ints:
    count = max(min(count, int((cost < np.inf).sum(axis=1).max())), 1)
    # In order of place, so that the order does not depend on how this processor partitions.
    return np.sort(np.argpartition(cost, count - 1, axis=1)[:, :count], axis=1)


def _joined(pricing: Pricing, p_mw: Floats, columns: Ints, states_mw: Floats, is_valid: np.ndarray) -> Floats:
    """The best path through the present dispatches and the valid ones of these."""
    model, now_mw = pricing.model, p_mw[:, columns, None]
    stores = np.flatnonzero(np.isin(model.storage.units, columns)).tolist()
    # With storage the present dispatch is there twice: once to keep its energy, once to be reached freely.
    present = 1 + bool(len(stores))
    states_mw = np.concatenate([*[now_mw] * present, states_mw], axis=2)
    cost = pricing.penalty * pricing.excess_mw(p_mw, columns, states_mw)
    for k, column in enumerate(columns.tolist()):
        cost += pricing.of(column, states_mw[:, k])
        is_valid = is_valid & (
            model.outside_mw(column, states_mw[:, k, present:]) <= model.outside_mw(column, now_mw[:, k])
        )
    cost[:, present:][~is_valid] = np.inf
    step_mw = np.diff(p_mw[:, columns], axis=0)
    ramps = Ramps(
        states_mw - now_mw,
        np.minimum(-model.fall_mw[:, columns] - step_mw, 0.0),
        np.maximum(model.rise_mw[:, columns] - step_mw, 0.0),
    )
    energies = None
    if len(stores):
        places = [columns.tolist().index(unit) for unit in model.storage.units[stores]]
        gain_mwh = np.stack(
            [model.gained_mwh(s, states_mw[:, k]) for s, k in zip(stores, places, strict=True)], 1
        )
        stored_mwh = model.stored_mwh(p_mw)
        energies = Energies(
            gain_mwh - gain_mwh[:, :, :1],
            np.minimum(model.least_mwh - stored_mwh, 0.0)[:, stores],
            np.maximum(model.storage.max_mwh - stored_mwh, 0.0)[:, stores],
            pricing.worth[:, stores],
            pricing.energy_stiffness,
        )
    path, found_mw = cheapest_path(cost - cost[:, :1], ramps, energies), p_mw.copy()
    found_mw[:, columns] = states_mw[np.arange(len(path)), :, path]
    return found_mw
