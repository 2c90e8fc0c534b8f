"""L-SHADE (Tanabe and Fukunaga, 2014): differential evolution that learns F and CR, and shrinks.

    v = x + F (pbest - x) + F (r1 - r2),  crossed with x in each variable with probability CR

pbest is one of the best members, r1 any other, and r2 a member or a parent that was replaced. F and CR
are drawn around the means of recent successes. "Ours" marks a default or a rule that is not the paper's.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.parameters import PopulationOfFour, Share

_SPREAD = 0.1  # of F and CR around their means


@dataclass(eq=False, kw_only=True)
class Lshade(Optimizer):
    """Ours too: a value beyond a bound goes onto it, where optima lie, and CR never freezes at 0."""

    population: PopulationOfFour = 200  # ours; the paper has 18 for each variable
    final_population: PopulationOfFour = 16  # ours; the paper has 4
    memory: Annotated[int, Field(ge=1, le=1000)] = 6  # H
    best_share: Share = 0.11  # p
    archive_rate: Annotated[float, Field(ge=0, le=10)] = 2.6

    def __post_init__(self) -> None:
        self.x = self.rng.uniform(self.lower, self.upper, (self.population, len(self.lower)))
        # The members, best first, and from row `population` on the archive.
        self._pool = np.empty((self.population + int(self.archive_rate * self.population), len(self.lower)))
        self._archived = self._told = self._slot = 0
        self._means = np.full((2, self.memory), 0.5)  # of F and of CR

    def ask(self) -> Floats:
        if not self._told:
            return self.x
        x, (size, width) = self.x, self.x.shape
        slot, quantile, best, first, second, forced = self.rng.random((6, size))
        f_mean, cr_mean = self._means[:, _below(self.memory, slot)]
        least = np.arctan(-f_mean / _SPREAD)  # F is Cauchy, and above 0
        f = np.minimum(f_mean + _SPREAD * np.tan(np.pi / 2 - (np.pi / 2 - least) * quantile), 1.0)
        cr = (cr_mean + _SPREAD * self.rng.standard_normal(size)).clip(0.0, 1.0)
        self._drawn, members = np.array([f, cr]), np.arange(size)
        other = _below(size + self._archived, second)
        trial = x.take(_below(max(round(self.best_share * size), 2), best), axis=0)
        trial -= x
        trial += x.take((members + 1 + _below(size - 1, first)) % size, axis=0)
        trial -= self._pool.take(other + (other >= size) * (self.population - size), axis=0)
        crossed = self.rng.random(x.shape, dtype=np.float32) < cr.astype(np.float32)[:, None]
        crossed[members, _below(width, forced)] = True
        trial *= f[:, None]
        trial *= crossed
        trial += x
        return trial

    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        if self._told:
            self._select(x, objective, violation)
        else:
            self.x, self.objective, self.violation = x, objective, violation
        self._told += len(x)
        shed = max(self.population - self.final_population, 0) * self._told / self.evaluations
        size = self.population - round(shed)
        order = np.lexsort(self.penalized(self.objective, self.violation))[:size]
        self._pool[:size] = self.x.take(order, axis=0)
        self.x, self.objective, self.violation = (
            self._pool[:size],
            self.objective[order],
            self.violation[order],
        )
        self._archived = min(self._archived, int(self.archive_rate * size))

    def _select(self, x: Floats, objective: Floats, violation: Floats) -> None:
        new, old = self.penalized(objective, violation), self.penalized(self.objective, self.violation)
        if not len(won := np.flatnonzero(self.better(*new, *old))):
            return
        # A gain is one of violation or else of objective, and each kind has half of the weight.
        gains = np.array([old[0][won] - new[0][won], old[1][won] - new[1][won]])
        gains[0, gains[1] > 0] = gains[gains == np.inf] = 0.0
        weights = (gains / (gains.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0) + 1e-12
        weighted = self._drawn[:, won] * weights
        lehmer = (weighted * self._drawn[:, won]).sum(axis=1) / (weighted.sum(axis=1) + 1e-300)
        self._means[:, self._slot], self._slot = lehmer, (self._slot + 1) % self.memory
        if room := int(self.archive_rate * len(x)):
            places = self._archived + np.arange(len(won))
            places = np.where(places < room, places, _below(room, self.rng.random(len(won))))
            self._pool[self.population + places] = self.x[won]
            self._archived = min(self._archived + len(won), room)
        self.x[won], self.objective[won], self.violation[won] = x[won], objective[won], violation[won]


def _below(count: int, uniform: Floats) -> Ints:
    return (count * uniform).astype(np.int64)
