"""What joins the periods of a schedule. With h the length of a period, and P a unit's output:

ramps    -fall <= P(t) - P(t - 1) <= rise
storage  E(t) = E(t - 1) - h P(t) / discharge efficiency if P(t) > 0, else - h P(t) x charge efficiency
reserve  sum over units of min(maximum - P(t), ramp in one hour) >= required(t)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats, Ints, row_sums
from eedopf.model.periods import ramps_mw_per_h
from eedopf.model.reserve import reserve_units
from eedopf.model.storage import Store, stores
from eedopf.model.study import Study
from eedopf.problem.constraints import Constraint, bounded
from eedopf.problem.objectives import Objective
from eedopf.problem.state import State


@dataclass(frozen=True, eq=False)
class Storage:
    """One entry a store."""

    names: list[str]
    units: Ints  # -1 for one that is not dispatched
    held_mw: Floats  # (periods, stores): the output of such a one
    min_mwh: Floats
    max_mwh: Floats
    start_mwh: Floats
    end_mwh: Floats  # the least
    charge_efficiency: Floats
    discharge_efficiency: Floats

    def drawn_mw(self, p_mw: Floats) -> Floats:
        """From the stored energy, at these outputs. One output a store, so none charges and discharges."""
        return np.where(p_mw > 0, p_mw / self.discharge_efficiency, p_mw * self.charge_efficiency)

    def least_mwh(self, periods: int) -> Floats:
        """At the end of each period."""
        return np.vstack([np.tile(self.min_mwh, (periods - 1, 1)), np.maximum(self.min_mwh, self.end_mwh)])

    def stored_mwh(self, p_mw: Floats, hours: Floats) -> Floats:
        """At the end of each period, from all units' outputs shaped (..., periods, units)."""
        own_mw = np.where(self.units < 0, self.held_mw, p_mw[..., self.units])
        return self.start_mwh - np.cumsum(hours[:, None] * self.drawn_mw(own_mw), axis=-2)

    def output_mw(self, drawn_mw: Floats) -> Floats:
        return np.where(drawn_mw > 0, drawn_mw * self.discharge_efficiency, drawn_mw / self.charge_efficiency)


@dataclass(frozen=True, eq=False)
class Reserve:
    required_mw: Floats  # by period
    units: Ints  # those that give it
    max_mw: Floats  # (periods, those units)
    reach_mw: Floats  # by those units: how far each rises in one hour

    def held_mw(self, p_mw: Floats) -> Floats:
        """By period, from outputs shaped (..., periods, all units)."""
        return row_sums(np.minimum(self.max_mw - p_mw[..., self.units], self.reach_mw))


@dataclass(frozen=True, eq=False)
class Horizon:
    studies: tuple[Study, ...]  # each period by itself
    hours: Floats
    lowest_mw: Floats  # (periods, units)
    highest_mw: Floats
    fall_mw: Floats  # (periods - 1, units): into each period but the first; infinite where there is no ramp
    rise_mw: Floats
    storage: Storage
    reserve: Reserve | None


@dataclass(frozen=True, eq=False)
class HorizonSum:
    """An objective of each period, times its length, summed."""

    parts: tuple[Objective, ...]

    def __call__(self, state: "HorizonState") -> Floats:
        terms = zip(state.horizon.hours, self.parts, state.states, strict=True)
        return np.asarray(sum(hours * part(period) for hours, part, period in terms))


@dataclass(eq=False)
class HorizonState:
    """All periods of a batch. A quantity's columns run through one period, then the next."""

    horizon: Horizon
    x: Floats
    states: Sequence[State]
    has_gaps = False
    flow = None  # no one power flow holds these quantities

    @cached_property
    def p_mw(self) -> Floats:
        """(candidates, periods, units)"""
        return np.stack([state.p_mw for state in self.states], axis=1)

    def __getitem__(self, quantity: str) -> Floats:
        return np.asarray(getattr(self, quantity)).reshape(len(self.x), -1)

    @property
    def step_mw(self) -> Floats:
        return np.diff(self.p_mw, axis=1)

    @property
    def stored_mwh(self) -> Floats:
        return self.horizon.storage.stored_mwh(self.p_mw, self.horizon.hours)

    @property
    def reserve_mw(self) -> Floats:
        assert self.horizon.reserve is not None
        return self.horizon.reserve.held_mw(self.p_mw)


def horizon_of(study: Study, studies: Sequence[Study], models: Sequence[Any]) -> Horizon:
    """`studies` and `models` are the periods'."""
    assert study.profile is not None
    hours, names, ramps = np.array(study.profile.hours), models[0].units.names, ramps_mw_per_h(study)
    down, up = np.array([ramps.get(name, (np.inf, np.inf)) for name in names], dtype=float).T
    between = ((hours[:-1] + hours[1:]) / 2)[:, None]
    lowest_mw, highest_mw = (
        np.array([getattr(model.units, key) for model in models]) for key in ("lowest_mw", "highest_mw")
    )
    storage, reserve = _storage(stores(study), models), _reserve(study, models, up)
    return Horizon(
        tuple(studies), hours, lowest_mw, highest_mw, between * down, between * up, storage, reserve
    )


def horizon_links(horizon: Horizon, names: Sequence[str], base_mva: float) -> Iterator[Constraint]:
    count, storage = len(horizon.hours), horizon.storage

    def link(kind: str, quantity: str, places: list[Any], first: int, *span: Any, **more: Any) -> Constraint:
        low, high = (np.broadcast_to(edge, (count - first, len(places))).ravel() for edge in span[:2])
        row = bounded(kind, quantity, places * (count - first), low, high, span[2], base_mva, **more)
        assert row.columns is not None
        return replace(row, periods=first + row.columns // max(len(places), 1))

    yield link(
        "ramp", "step_mw", [("unit", name) for name in names], 1, -horizon.fall_mw, horizon.rise_mw, "MW"
    )
    least_mwh = storage.least_mwh(count)
    places = [("storage", name) for name in storage.names]
    for is_held in (False, True):
        chosen = np.tile((storage.units < 0) == is_held, count)
        row = link("stored_energy", "stored_mwh", places, 0, least_mwh, storage.max_mwh, "MWh", chosen=chosen)
        yield replace(row, standing=is_held)
    if horizon.reserve is not None:
        yield link(
            "reserve", "reserve_mw", [("system", "")], 0, horizon.reserve.required_mw[:, None], np.inf, "MW"
        )


def _storage(found: Sequence[Store], models: Sequence[Any]) -> Storage:
    names = models[0].units.names
    if (network := models[0].network) is not None:
        supplied = network.grid.storage.index[network.grid.storage.node >= 0]
        found = [store for store in found if store.index is None or store.index in supplied]
    held_mw = np.zeros((len(models), len(found)))
    for place, store in enumerate(found):
        for period, model in enumerate(models if store.name not in names else ()):
            table = model.network.grid.storage
            held_mw[period, place] = (table.factor * table.p_mw)[table.index == store.index].sum()
    keys = "min_e_mwh", "max_e_mwh", "start_mwh", "end_mwh", "charge_efficiency", "discharge_efficiency"
    return Storage(
        [store.name for store in found],
        np.array([names.index(store.name) if store.name in names else -1 for store in found], dtype=np.int64),
        held_mw,
        *(np.array([getattr(store, key) for store in found], dtype=float) for key in keys),
    )


def _reserve(study: Study, models: Sequence[Any], ramp_up_mw_per_h: Floats) -> Reserve | None:
    limits, profile = study.settings.limits, study.profile
    assert profile is not None
    demand_mw = np.array([model.network.load_mw if model.network else model.demand_mw for model in models])
    required_mw = np.maximum(limits.reserve_mw, limits.reserve_percent / 100 * demand_mw)
    if profile.reserve_mw is not None:
        required_mw = np.maximum(required_mw, profile.reserve_mw)
    if profile.reserve_share is not None:
        required_mw = np.maximum(required_mw, profile.reserve_share * demand_mw)
    if not required_mw.any():
        return None
    max_mw = np.array([model.units.p_max_mw for model in models])
    units = np.flatnonzero(np.isin(models[0].units.names, list(reserve_units(study))))
    units = units[np.isfinite(max_mw[:, units]).all(axis=0)]
    return Reserve(required_mw, units, max_mw[:, units], ramp_up_mw_per_h[units])
