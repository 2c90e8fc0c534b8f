"""Bee colonies. Each variant is its way of finding food near a source; `Colony` does the rest.

abc    Karaboga's artificial bee colony as Afandi gives it, eq. 12 and 13.
hsabc  Afandi's harvest season colony, eq. 14: each ABC move comes with further food sources.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.colony import Colony
from eedopf.optimizers.parameters import Share


@dataclass(eq=False, kw_only=True)
class Abc(Colony):
    def forage(self, x: Floats, i: Ints, k: Ints) -> Floats:
        """v_ij = x_ij + phi (x_ij - x_kj), in one variable j."""
        j = (self.rng.random(len(i)) * x.shape[1]).astype(np.int64)
        phi = self.rng.uniform(-1, 1, len(i))
        v = x[i]
        v[np.arange(len(i)), j] += phi * (x[i, j] - x[k, j])
        return v[None]


@dataclass(eq=False, kw_only=True)
class Hsabc(Abc):
    flowers: Annotated[int, Field(ge=1, le=100)] = 3  # FT, the food sources that a bee tries at once
    modification_rate: Share = 0.9  # MR

    def forage(self, x: Floats, i: Ints, k: Ints) -> Floats:
        """H_j = x_kj + phi (x_kj - x_fj)(ho - 1) where R_j < MR, else x_kj; for ho = 2..FT."""
        first = super().forage(x, i, k)
        ho = np.arange(2, self.flowers + 1)[:, None, None]
        f = self.neighbours(np.broadcast_to(k, (len(ho), len(k))))
        phi = self.rng.uniform(-1, 1, (*f.shape, x.shape[1]))
        modified = self.rng.random(phi.shape) < self.modification_rate
        harvest = x[k] + modified * phi * (x[k] - x[f]) * (ho - 1)
        return np.concatenate([first, harvest])

    def largest_batch(self) -> int:
        return self.flowers * super().largest_batch()
