"""Particle swarms. Each variant is its velocity equation; `Swarm` caps v and moves x to x + v.

    mipso  v = K (w v + c1 r1 (pbest - x) + c2 r2 (gbest - x)),  K = 2 / |2 - phi - sqrt(phi^2 - 4 phi)|
    ipso   v = w v + c1 r1 (pbest - x) + c2 r2 (gbest - x)
    pso    v = v + c1 r1 (pbest - x) + c2 r2 (gbest - x)
    dpso   v = w v + (pbest - x) + (gbest - x)

phi = c1 + c2, r1 and r2 are uniform in [0, 1], and w falls linearly. "Ours" marks a default not the paper's.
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
    """Humena, Manjang and Gunadin (2016): the modified improved PSO, with constriction."""

    population: Population = 200  # ours; the paper has 50
    c1: Weight = 2.05
    c2: Weight = 2.05
    w_start: Weight = 0.9
    w_end: Weight = 0.2
    variant: Literal["combined", "constriction"] = "combined"  # its text; its equation has w = 1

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
    """Chen and Wang (2010), eq. 12 and 14: falling inertia. The defaults are Humena's, not Chen's."""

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
    """Pitono, Soepriyanto and Purnomo, eq. 22: the original swarm, without inertia."""

    population: Population = 50  # ours
    c1: Weight = 2.0  # ours
    c2: Weight = 2.0  # ours

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        r1, r2 = self.rng.random((2, *x.shape))
        return v + self.c1 * r1 * (pbest - x) + self.c2 * r2 * (gbest - x)


@dataclass(eq=False, kw_only=True)
class Dpso(Swarm):
    """The deterministic PSO paper (IJIREEICE), eq. 9 and 10. Only the first x and v are random."""

    starts_evenly_balanced = True  # the first swarm's balance error is spread evenly over the units
    population: Population = 50  # ours
    w_start: Weight = 1.2
    w_end: Weight = 0.5
    max_speed: Share = 0.1  # ours; the paper has a cap, but no value for it

    def velocity(self, v: Floats, x: Floats, pbest: Floats, gbest: Floats) -> Floats:
        return self.falling(self.w_start, self.w_end) * v + (pbest - x) + (gbest - x)
