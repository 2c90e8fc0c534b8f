"""A bound from any multipliers, however poor (Jansson, Chaykin and Keil, 2007).

If A z lies in the cones and y in their duals, then y'A z >= 0. So for every feasible z,

    c'z >= (c - A'y)'z >= the least of that over the box of z.

With c = 0, a value above 0 proves that no z is feasible.
"""

from collections.abc import Iterator
from math import isqrt

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Bools, Floats
from eedopf.solvers.bounds.ac.cones import Block, ConicProgram

_ROUNDING = 1e-14  # of the sizes of the terms summed


class Certificate:
    """Checks multipliers against one program. It takes nothing on the solver's word."""

    def __init__(self, program: ConicProgram, matrix: sparse.csr_array) -> None:
        self._blocks, self._matrix, self._sizes = program.blocks, matrix, abs(matrix)
        self._low, self._high = program.box

    def bound(self, costs: Floats, y: Floats) -> float:
        return self.least(costs, self.in_dual_cones(y)) if np.isfinite(y).all() else -np.inf

    def least(self, costs: Floats, y: Floats, chosen: Bools | bool = True) -> float:
        """Of (c - A'y)'z over the box, summed over the chosen variables."""
        left = costs - self._matrix.T @ y
        doubt = _ROUNDING * (np.abs(costs) + self._sizes.T @ np.abs(y))
        with np.errstate(invalid="ignore", over="ignore"):
            corners = [
                gain * edge for gain in (left - doubt, left + doubt) for edge in (self._low, self._high)
            ]
            terms = np.min(corners, axis=0)[(doubt != 0) & chosen]
            value = terms.sum() - _ROUNDING * np.abs(terms).sum()
        return float(value) if np.isfinite(value) else -np.inf

    def in_dual_cones(self, y: Floats) -> Floats:
        """A copy, in which each cone's multipliers are moved along its axis until they lie in it."""
        y = y.copy()
        for block, part in self._by_cone(y):
            if block.kind == "nonnegative":
                np.maximum(part, 0.0, out=part)
            elif block.kind == "second_order":
                part[:, 0] = np.maximum(part[:, 0], np.linalg.norm(part[:, 1:], axis=1) * (1 + _ROUNDING))
            elif block.kind == "hermitian":
                order = isqrt(block.size)
                parts = part.reshape(-1, order, order)
                halves = np.triu(parts) + 1j * np.tril(parts, -1)
                values = np.linalg.eigvalsh((halves + halves.conj().mT) / 2)
                lacking = _ROUNDING * np.abs(values).sum(axis=1) - values[:, 0]
                part[:, :: order + 1] += np.maximum(lacking, 0.0)[:, None]
        return y

    def _by_cone(self, y: Floats) -> Iterator[tuple[Block, Floats]]:
        start = 0
        for block in self._blocks:
            yield block, y[start : start + block.count].reshape(-1, block.size)
            start += block.count
