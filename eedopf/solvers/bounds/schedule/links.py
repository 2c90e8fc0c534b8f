"""The links between periods, priced. With h a period's length, every feasible schedule has

    objective >= constant + sum over periods of h (objective + prices . link sums + ramp terms . P)

The right side has no link left in it, so the periods' own lower bounds add up to one for the schedule. That
holds for any prices (weak duality), once those of the wrong sign are set to zero.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.model.terms import ConcaveKink, ConvexKink
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.run import Multiplier
from eedopf.problem.horizon import HorizonSum
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem

_ROUNDING = 2e-12  # of the sizes of the terms summed


@dataclass(frozen=True, eq=False)
class Prices:
    ramps: Floats  # (periods - 1, units), per MW of step: above 0 on a rise, below 0 on a fall
    sums: Floats  # (periods, link sums), per hour


class Links:
    """A period's link sums are each cap's quantity, the reserve's shortfall, and each store's drawn power."""

    def __init__(self, problem: Problem, quantities: Collection[str]) -> None:
        """A cap is left out unless it depends only on these quantities."""
        assert problem.horizon is not None
        self.problem, self.horizon, self.hours = problem, problem.horizon, problem.horizon.hours
        self.caps, self.left_out = [], list[str]()
        for row in problem.formulation.links:
            if isinstance(row.quantity, HorizonSum):
                first = row.quantity.parts[0]
                if first.function is None and first.curves.keys() <= set(quantities):
                    self.caps.append(row)
                else:
                    self.left_out.append(f"the cap on {first.name}")
        storage = self.horizon.storage
        self.stores = np.flatnonzero(storage.units >= 0)
        self.first_store = len(self.caps) + (self.horizon.reserve is not None)
        self.count = self.first_store + len(self.stores)
        self.cap_limits = np.array([row.upper for row in self.caps], dtype=float)
        self.min_mwh = storage.least_mwh(len(self.hours))[:, self.stores]
        self.max_mwh, self.start_mwh = storage.max_mwh[self.stores], storage.start_mwh[self.stores]

    def sums(self, period: int) -> list[Objective]:
        found = [row.quantity.parts[period] for row in self.caps]  # type: ignore[union-attr]
        if self.horizon.reserve is not None:
            found.append(self._shortfall(period))
        return found + [self.drawn(one) for one in np.eye(len(self.stores))]

    def prices(self, multipliers: Iterable[Multiplier]) -> Prices:
        """From a solver's multipliers. A link that has none is priced at zero."""
        ramps, sums = np.zeros(self.horizon.rise_mw.shape), np.zeros((len(self.hours), self.count))
        units = {name: unit for unit, name in enumerate(self.problem.units.names)}
        stores = {self.horizon.storage.names[store]: place for place, store in enumerate(self.stores)}
        caps = {(row.kind, row.elements, row.indices[0]): place for place, row in enumerate(self.caps)}
        for kind, element, label, _, value, one_unit, period in multipliers:
            price = value / one_unit
            if kind == "ramp" and period > 0:
                ramps[period - 1, units[label]] = price
            elif kind == "stored_energy" and label in stores:
                sums[: period + 1, self.first_store + stores[label]] -= price
            elif kind == "reserve":
                sums[period, len(self.caps)] = -price / self.hours[period]
            elif period < 0 and (kind, element, label) in caps:
                sums[:, caps[kind, element, label]] = price
        return self.valid(Prices(ramps, sums))

    def valid(self, prices: Prices) -> Prices:
        """With the signs that weak duality needs, and one price a cap."""
        ramps, sums = (np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in (prices.ramps, prices.sums))
        ramps[np.isinf(np.where(ramps > 0, self.horizon.rise_mw, self.horizon.fall_mw))] = 0.0
        sums[:, : self.first_store] = np.maximum(sums[:, : self.first_store], 0.0)
        sums[:, : len(self.caps)] = sums[0, : len(self.caps)]
        return Prices(ramps, sums)

    def constant(self, prices: Prices) -> float:
        ramps, energy = prices.ramps, prices.sums[:, self.first_store :]
        steps_mw = np.where(ramps > 0, self.horizon.rise_mw, self.horizon.fall_mw)[ramps != 0]
        parts = (
            -np.abs(ramps[ramps != 0]) * steps_mw,
            -prices.sums[0, : len(self.caps)] * self.cap_limits,
            -energy[0] * self.start_mwh,
            -np.diff(energy, axis=0, append=0.0) * self.cheapest_mwh(prices),
        )
        return float(sum(part.sum() - _ROUNDING * np.abs(part).sum() for part in parts))

    def tolerance_worth(self, prices: Prices) -> float:
        """With full AC: how far the constant falls if every link may be missed by its tolerance."""
        assert self.problem.network is not None
        caps, energy = len(self.caps), prices.sums[:, self.first_store :]
        per_mw = (
            np.abs(prices.ramps).sum()
            + (self.hours @ prices.sums[:, caps : self.first_store]).sum()
            + np.abs(np.diff(energy, axis=0, append=0.0)).sum()
        )
        on_caps = prices.sums[0, :caps] @ [float(row.one_pu) for row in self.caps]
        return float(TOLERANCE_PU * (self.problem.network.grid.sn_mva * per_mw + on_caps))

    def cheapest_mwh(self, prices: Prices) -> Floats:
        """Each store's level in the Lagrangian: full before its energy's price rises, else empty."""
        rise = np.diff(prices.sums[:, self.first_store :], axis=0, append=0.0)
        return np.where(rise > 0, self.max_mwh, self.min_mwh)

    def priced_period(self, period: int, prices: Prices) -> Problem:
        """One period as a problem of its own, with its share of the priced links in its objective."""
        alone, by_sum = self.problem.in_period(period), prices.sums[period]
        into = prices.ramps[period - 1] if period else 0.0
        out_of = prices.ramps[period] if period < len(prices.ramps) else 0.0
        slopes = np.zeros((len(alone.units), 2))
        slopes[:, 1] = (into - out_of) / self.hours[period]
        parts = [alone.objective]
        if slopes.any():
            parts.append(Objective({"p_mw": Curves.of(slopes)}))
        limited = zip(self.sums(period), by_sum[: self.first_store].tolist(), strict=False)
        parts += [total.scaled(price) for total, price in limited if price]
        if by_sum[self.first_store :].any():
            parts.append(self.drawn(by_sum[self.first_store :]))
        snapshot = replace(alone.base, objective=reduce(add, parts))
        return alone.on(replace(alone.formulation, snapshots=(snapshot,)))

    def _shortfall(self, period: int) -> Objective:
        """required - sum of min(maximum - P, reach)"""
        reserve, count = self.horizon.reserve, len(self.problem.units)
        assert reserve is not None
        coefficients, size, at_mw = np.zeros((count, 2)), np.zeros(count), np.zeros(count)
        max_mw, is_slow = reserve.max_mw[period], np.isfinite(reserve.reach_mw)
        coefficients[reserve.units] = np.column_stack(
            [-np.where(is_slow, reserve.reach_mw, max_mw), ~is_slow]
        )
        coefficients[0, 0] += reserve.required_mw[period]
        size[reserve.units], at_mw[reserve.units] = is_slow, np.where(is_slow, max_mw - reserve.reach_mw, 0.0)
        return Objective({"p_mw": Curves.of(coefficients, ConvexKink(size, at_mw))})

    def drawn(self, prices: Floats) -> Objective:
        """The power that leaves each store's energy, times its price."""
        storage, count = self.horizon.storage, len(self.problem.units)
        units, charging = storage.units[self.stores], storage.charge_efficiency[self.stores]
        coefficients, size, at_mw = np.zeros((count, 2)), np.zeros(count), np.zeros(count)
        coefficients[units, 1] = prices * charging
        size[units] = prices * (1 / storage.discharge_efficiency[self.stores] - charging)
        kinks = ConvexKink(np.maximum(size, 0.0), at_mw), ConcaveKink(np.minimum(size, 0.0), at_mw)
        return Objective({"p_mw": Curves.of(coefficients, *kinks)})
