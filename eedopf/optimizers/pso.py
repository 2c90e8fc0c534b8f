"""Particle swarms. Each variant is its velocity equation; `Swarm` does the rest.

mipso  Humena, Manjang and Gunadin (2016): constriction, with or without the falling inertia.
ipso   Chen and Wang (2010), eq. 12 and 14, and Humena et al.: inertia that falls linearly.
pso    Pitono, Soepriyanto and Purnomo, eq. 22: the original swarm, without inertia.
dpso   The deterministic PSO paper (IJIREEICE), eq. 9 and 10: no random factors.
"""

from dataclasses import dataclass
from math import sqrt
from typing import Literal

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.optimizers.parameters import Population, Share, Weight
from eedopf.optimizers.swarm import Swarm


@dataclass(eq=False, kw_only=True)
class Mipso(Swarm):
    """The paper's text combines constriction with inertia, and its equation shows constriction alone."""

    population: Population = 200
    c1: Weight = 2.05
    c2: Weight = 2.05
    w_start: Weight = 0.9
    w_end: Weight = 0.2
    variant: Literal["combined", "constriction"] = "combined"

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        phi = self.c1 + self.c2
        constriction = 2 / abs(2 - phi - sqrt(phi**2 - 4 * phi))
        w = self.falling(self.w_start, self.w_end) if self.variant == "combined" else 1.0
        r1, r2 = self.rng.random((2, *x.shape))
        return constriction * (w * v + self.c1 * r1 * (pbest - x) + self.c2 * r2 * (gbest - x))

    def __post_init__(self) -> None:
        if self.c1 + self.c2 <= 4:
            raise InputError(
                f"Optimizer 'mipso': c1 + c2 is {self.c1 + self.c2:g}, and constriction needs more than 4. "
                "Raise them, or use 'ipso'."
            )
        super().__post_init__()


@dataclass(eq=False, kw_only=True)
class Ipso(Swarm):
    population: Population = 50
    c1: Weight = 2.05
    c2: Weight = 2.05
    w_start: Weight = 0.9
    w_end: Weight = 0.2

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        w = self.falling(self.w_start, self.w_end)
        r1, r2 = self.rng.random((2, *x.shape))
        return w * v + self.c1 * r1 * (pbest - x) + self.c2 * r2 * (gbest - x)


@dataclass(eq=False, kw_only=True)
class Pso(Swarm):
    population: Population = 50
    c1: Weight = 2.0
    c2: Weight = 2.0

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        r1, r2 = self.rng.random((2, *x.shape))
        return v + self.c1 * r1 * (pbest - x) + self.c2 * r2 * (gbest - x)


@dataclass(eq=False, kw_only=True)
class Dpso(Swarm):
    """Only the start is random. Its balance error is spread evenly over the units."""

    starts_evenly_balanced = True
    population: Population = 50
    w_start: Weight = 1.2
    w_end: Weight = 0.5
    max_speed: Share = 0.1

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        return self.falling(self.w_start, self.w_end) * v + (pbest - x) + (gbest - x)
