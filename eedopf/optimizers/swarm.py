"""What all particle swarms share: the start, the speed cap, the bounds and the memory."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.parameters import Share


@dataclass(eq=False, kw_only=True)
class Swarm(Optimizer):
    max_speed: Share = 0.2  # ours: a share of each variable's range, in one iteration

    def __post_init__(self) -> None:
        shape = (self.population, len(self.lower))
        self.x = self.rng.uniform(self.lower, self.upper, shape)
        # Whole arrays, as broadcasting a short row costs more than the arithmetic.
        self._v_max = np.full(shape, self.max_speed * (self.upper - self.lower))
        self._v_min = -self._v_max
        self._x_min, self._x_max = np.full(shape, self.lower), np.full(shape, self.upper)
        # The first velocity is random within the cap, not zero, in dpso too. This range is ours.
        self.v = self.rng.uniform(self._v_min, self._v_max)
        self.pbest = self.x.copy()
        self.pbest_objective = np.full(self.population, np.inf)
        self.pbest_violation = np.full(self.population, np.inf)
        self._told = 0
        self._moves = max(-(-self.evaluations // self.population) - 1, 1)

    @abstractmethod
    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        """Every particle's next velocity."""

    def falling(self, start: float, end: float) -> float:
        """A value that goes linearly from start to end over the iterations that the budget allows."""
        return start - (start - end) * min(self._told / self._moves, 1.0)

    def memory(self) -> tuple[Floats, Floats]:
        """The remembered points and their objectives, which a growing penalty changes in place."""
        return self.pbest, self.pbest_objective

    def ask(self) -> Floats:
        if not self._told:
            return self.x
        gbest = self.pbest[self.best(*self.penalized(self.pbest_objective, self.pbest_violation))]
        v = self.velocity(self.v, self.x, self.pbest, gbest)
        self.v = np.minimum(np.maximum(v, self._v_min), self._v_max)
        return np.minimum(np.maximum(self.x + self.v, self._x_min), self._x_max)

    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        known = self.penalized(self.pbest_objective, self.pbest_violation)
        improved = self.better(*self.penalized(objective, violation), *known)
        np.copyto(self.pbest, x, where=improved[:, None])
        np.copyto(self.pbest_objective, objective, where=improved)
        np.copyto(self.pbest_violation, violation, where=improved)
        self.x = x
        self._told += 1
