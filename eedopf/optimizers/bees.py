"""Bee colonies. Each variant is its way of finding food near a source; `Colony` does the rest.

    abc    v_ij = x_ij + phi (x_ij - x_kj), in one variable j
    hsabc  that, and for ho = 2..FT: H_j = x_kj + phi (x_kj - x_fj)(ho - 1) where R_j < MR, else x_kj

i is the bee's source, k another and f any but k. phi is uniform in [-1, 1], and R_j in [0, 1].
"Ours" marks a default that is not the paper's, here and in `Colony`.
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
    """Karaboga's artificial bee colony as Afandi gives it, eq. 12 and 13."""

    def forage(self, x: Floats, i: Ints, k: Ints) -> Floats:
        j = (self.rng.random(len(i)) * x.shape[1]).astype(np.int64)
        phi = self.rng.uniform(-1, 1, len(i))
        v = x[i]
        v[np.arange(len(i)), j] += phi * (x[i, j] - x[k, j])
        return v[None]


@dataclass(eq=False, kw_only=True)
class Hsabc(Abc):
    """Afandi's harvest season colony, eq. 14: each ABC move comes with further food sources."""

    flowers: Annotated[int, Field(ge=1, le=100)] = 3  # FT, the food sources that a bee tries at once
    modification_rate: Share = 0.9  # MR; ours, as the paper gives none

    def forage(self, x: Floats, i: Ints, k: Ints) -> Floats:
        first = super().forage(x, i, k)
        ho = np.arange(2, self.flowers + 1)[:, None, None]
        f = self.neighbours(np.broadcast_to(k, (len(ho), len(k))))
        phi = self.rng.uniform(-1, 1, (*f.shape, x.shape[1]))
        modified = self.rng.random(phi.shape) < self.modification_rate
        harvest = x[k] + modified * phi * (x[k] - x[f]) * (ho - 1)
        return np.concatenate([first, harvest])

    def largest_batch(self) -> int:
        return self.flowers * super().largest_batch()
