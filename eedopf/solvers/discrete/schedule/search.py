"""Iterated local search over a schedule. Each round shakes a team of units, moves them downhill again, and
keeps the best combination, period by period, of all that it has seen.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.discrete.schedule.model import ScheduleModel
from eedopf.solvers.discrete.schedule.moves import Group, Pricing, merged, moved

MOVES_A_ROUND = 16
_SHAKES = 3  # of those moves
_TEAM = 10
_MOVERS = (3, 4, 4, 5)
_OPTIONS = {2: 60, 3: 15, 4: 7, 5: 5}  # for each of so many movers
_STATES = 200
_REMEMBERED = 200
_TILT = 0.05, 0.6  # of the usual slope that a ripple or zone adds
_TILT_PERIODS = 4
_ENERGY_STIFFNESS = 0.01, 3.0  # of the usual price, at one period's full swing of a store
_STORE_WEIGHT = 2.0  # in the draw of a group: a store balances at little cost


class Search:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._seen = rng, deque[Floats](maxlen=_REMEMBERED)
        self._teams: list[Ints] = []

    def forget(self) -> None:
        """The schedules seen so far do not balance in another model."""
        self._seen.clear()

    def descend(self, pricing: Pricing, p_mw: Floats) -> Floats:
        """Gives every unit its turn."""
        for team in self._new_teams(pricing.model):
            for group, options in self._groups(pricing.model, team, MOVES_A_ROUND):
                p_mw = moved(self._varied(pricing), p_mw, group, options, _STATES, self._rng)
        return p_mw

    def round(self, pricing: Pricing, best_mw: Floats) -> Floats:
        """A schedule that is no worse at these prices."""
        self._teams = self._teams or self._new_teams(pricing.model)
        p_mw, tilt = best_mw, self._tilt(pricing.model)
        for move, (group, options) in enumerate(
            self._groups(pricing.model, self._teams.pop(), MOVES_A_ROUND)
        ):
            prices = replace(self._varied(pricing), tilt=tilt if move < _SHAKES else None)
            p_mw = moved(prices, p_mw, group, options, _STATES, self._rng)
            self._seen.append(p_mw)
        best_mw = self.recombined(pricing, best_mw)
        return min(best_mw, p_mw, key=pricing.total)

    def recombined(self, pricing: Pricing, p_mw: Floats) -> Floats:
        return merged(self._varied(pricing), p_mw, list(self._seen)) if self._seen else p_mw

    def _varied(self, pricing: Pricing) -> Pricing:
        """A path keeps one stored energy for each dispatch, so how far that may stray is left to chance."""
        model = pricing.model
        if not len(model.storage.units):
            return pricing
        span_mwh = (model.high_mw[:, :, -1] - model.low_mw[:, :, 0])[
            :, model.storage.units
        ].max() * model.hours.mean()
        share = np.exp(self._rng.uniform(*np.log(_ENERGY_STIFFNESS)))
        return replace(
            pricing, energy_stiffness=share * model.steepness / model.hours.mean() / (span_mwh or 1.0)
        )

    def _new_teams(self, model: ScheduleModel) -> list[Ints]:
        """Every free column is in one team."""
        free = self._rng.permutation(np.flatnonzero(model.is_free))
        return np.array_split(free, max(round(len(free) / _TEAM), 1))

    def _groups(self, model: ScheduleModel, team: Ints, count: int) -> Iterator[tuple[Group, int]]:
        """Random groups of a team, each with the options for one mover."""
        rng = self._rng
        touches = np.abs(model.balances.gain).max(axis=0) > 1e-3  # (balances, columns)
        is_local = model.is_free & (touches.sum(axis=0) == 1)
        weight = np.where(np.isin(np.arange(len(is_local)), team), 1.0, 1e-6) * model.is_free
        weight *= np.where(model.is_nonconvex, 1.0, 0.5)
        weight[model.storage.units] = _STORE_WEIGHT * model.is_free[model.storage.units]
        for _ in range(count if len(team) else 0):
            size = _MOVERS[rng.integers(len(_MOVERS))]
            order = np.argsort(rng.exponential(size=len(weight)) / np.maximum(weight, 1e-300), kind="stable")
            order = order[weight[order] > 0]
            # The first column decides which balances take part: a tie has two.
            balances = rng.permutation(np.flatnonzero(touches[:, order[0]]))
            order = order[~np.delete(touches, balances, axis=0).any(axis=0)[order]]
            keepers = [order[(is_local & touches[balance])[order]][:1] for balance in balances[1:]]
            kept = np.concatenate([order[:0], *keepers])
            movers = order[~np.isin(order, kept)][:size]
            if len(kept) == len(balances) - 1 and len(movers) > 1:
                yield Group(movers, kept, balances), _OPTIONS[len(movers)]

    def _tilt(self, model: ScheduleModel) -> Floats:
        """Random prices that change slowly over time."""
        periods, columns = model.p_mw.shape
        at = np.arange(periods) / _TILT_PERIODS + self._rng.random()
        knots, share = self._rng.standard_normal((int(at[-1]) + 2, columns)), (at % 1)[:, None]
        tilt = (1 - share) * knots[at.astype(int)] + share * knots[at.astype(int) + 1]
        return tilt * model.ripple * np.exp(self._rng.uniform(*np.log(_TILT)))
