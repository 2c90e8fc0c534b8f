"""What all bee colonies share: the cycle of employed, onlooker and scout bees, one batch a phase."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.parameters import Count, Population, PopulationOfFour, Share
from eedopf.size_limits import MAX_POPULATION_VALUES, refuse_above

Phase = Literal["start", "employed", "onlooker", "scout"]


@dataclass(eq=False, kw_only=True)
class Colony(Optimizer):
    population: PopulationOfFour = 100  # one employed bee for each source; the others are onlookers
    food_sources: Population | None = None  # half the colony
    limit: Count | None = None  # failed visits before a source is abandoned; ours: sources x variables
    space_area: Share = 1.0  # our formula: the middle share of each range, where new sources are placed

    def __post_init__(self) -> None:
        self.food_sources = sources = self.food_sources or self.population // 2
        if sources >= self.population:
            raise InputError(
                f"A colony of {self.population} bees has no onlookers for {sources} food_sources. "
                "Raise the population; it is usually twice the food sources."
            )
        self.limit = self._limit = self.limit or sources * len(self.lower)
        self._sources, self._onlookers = sources, self.population - sources
        values = self.largest_batch() * len(self.lower)
        refuse_above("The colony", values, MAX_POPULATION_VALUES, "values a batch", "Lower the population.")
        self.x = self.place(sources)
        self.objective, self.violation = np.full(sources, np.inf), np.full(sources, np.inf)
        self.failures = np.zeros(sources, dtype=np.int64)
        self.phase: Phase = "start"
        self.iteration = self._cycle = 0
        self._visited = np.arange(sources)

    @abstractmethod
    def forage(self, x: Floats, i: Ints, k: Ints) -> Floats:
        """What the bees at sources i, with neighbours k, try: (tries a bee, bees, variables)."""

    def largest_batch(self) -> int:
        return max(self._sources, self._onlookers)

    def place(self, count: int) -> Floats:
        """New sources. Only these keep to the space area: foraging reaches the whole range."""
        margin = (1 - self.space_area) / 2 * (self.upper - self.lower)
        return self.rng.uniform(self.lower + margin, self.upper - margin, (count, len(self.lower)))

    def neighbours(self, i: Ints) -> Ints:
        """For each source, any other."""
        return (i + 1 + (self.rng.random(i.shape) * (self._sources - 1)).astype(np.int64)) % self._sources

    def attraction(self) -> Floats:
        """The onlookers' odds: any feasible source above any other, then by nectar or by violation."""
        objective, violation = self.penalized(self.objective, self.violation)
        feasible, broken = violation == 0, np.isfinite(violation) & (violation > 0)
        size = 1 + np.abs(objective)
        nectar = np.where(feasible, np.where(objective >= 0, 1 / size, size), 0.0)
        violation = np.where(broken, violation, 0.0)
        odds = feasible + nectar / (nectar.sum() or 1.0) + broken - violation / (violation.sum() or 1.0)
        return odds if odds.any() else np.ones(self._sources)

    def memory(self) -> tuple[Floats, Floats]:
        """The remembered points and their objectives, which a growing penalty changes in place."""
        return self.x, self.objective

    def ask(self) -> Floats:
        if self.phase == "start":
            return self.x
        if self.phase == "scout":
            self._visited = np.array([self.failures.argmax()])
            return self.place(1)
        if self.phase == "employed":
            self.iteration = self._cycle = self._cycle + 1
            self._visited = np.arange(self._sources)
        else:
            wheel = self.attraction().cumsum()
            self._visited = wheel.searchsorted(wheel[-1] * (1 - self.rng.random(self._onlookers)))
        tries = self.forage(self.x, self._visited, self.neighbours(self._visited))
        return np.minimum(np.maximum(tries.reshape(-1, len(self.lower)), self.lower), self.upper)

    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        if self.phase in ("start", "scout"):
            self._settle(self._visited, x, objective, violation)
            self.phase = "employed"
            return
        self._compete(x, objective, violation)
        if self.phase == "employed":
            self.phase = "onlooker"
        else:
            self.phase = "scout" if self.failures.max() > self._limit else "employed"

    def _compete(self, x: Floats, objective: Floats, violation: Floats) -> None:
        """The best of all that was tried for a source replaces it, if it is better."""
        source = np.tile(self._visited, len(x) // len(self._visited))
        self.failures += np.bincount(self._visited, minlength=self._sources)
        fitness, broken = self.penalized(objective, violation)
        known = self.penalized(self.objective[source], self.violation[source])
        rows = self.better(fitness, broken, *known).nonzero()[0]
        rows = rows[np.lexsort((fitness[rows], broken[rows], source[rows]))]
        first = np.ones(len(rows), dtype=bool)
        first[1:] = source[rows[1:]] != source[rows[:-1]]
        rows = rows[first]
        self._settle(source[rows], x[rows], objective[rows], violation[rows])

    def _settle(self, sources: Ints, x: Floats, objective: Floats, violation: Floats) -> None:
        self.x[sources], self.objective[sources], self.violation[sources] = x, objective, violation
        self.failures[sources] = 0
