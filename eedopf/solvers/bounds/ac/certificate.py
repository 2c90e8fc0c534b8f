"""A bound from any multipliers, however poor (Jansson, Chaykin and Keil, 2007).

If A z lies in the cones and y in their duals, then y'A z >= 0. So for every feasible z,

    c'z >= (c - A'y)'z >= the least of that over the box of z.

With c = 0, a value above 0 proves that no z is feasible.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.ac.cones import Block, ConicProgram, matrix_order, triangle

_ROUNDING = 1e-14  # of the sizes of the terms summed


class Certificate:
    """Checks multipliers against one program. It takes nothing on the solver's word."""

    def __init__(self, program: ConicProgram, matrix: sparse.csr_array) -> None:
        self._blocks, self._matrix, self._sizes = program.blocks, matrix, abs(matrix)
        self._low, self._high = program.box
        counts = [block.count for block in self._blocks]
        self._in_clique = np.repeat([block.is_clique for block in self._blocks], counts)

    def bound(self, costs: Floats, y: Floats, box_prices: Floats) -> float:
        """`box_prices` is the part of c - A'y that the solver meant to leave to the box."""
        if not np.isfinite(y).all():
            return -np.inf
        y = self._in_dual_cones(y)
        # The cliques' multipliers can take up the solver's error, which often costs less than the box asks.
        error, cliques = costs - self._matrix.T @ y - box_prices, self._matrix[self._in_clique]
        weight = cliques.power(2).sum(axis=0)
        mended = y.copy()
        mended[self._in_clique] += cliques @ np.divide(error, weight, np.zeros(len(error)), where=weight > 0)
        found = [self._least(costs, y)]
        if np.isfinite(mended).all():
            found.append(self._least(costs, self._in_dual_cones(mended)))
        return max(found)

    def _least(self, costs: Floats, y: Floats) -> float:
        left = costs - self._matrix.T @ y
        doubt = _ROUNDING * (np.abs(costs) + self._sizes.T @ np.abs(y))
        with np.errstate(invalid="ignore", over="ignore"):
            corners = [gain * edge for gain in (left - doubt, left + doubt) for edge in (self._low, self._high)]
            terms = np.min(corners, axis=0)[doubt != 0]
            value = terms.sum() - _ROUNDING * np.abs(terms).sum()
        return float(value) if np.isfinite(value) else -np.inf

    def _in_dual_cones(self, y: Floats) -> Floats:
        """A copy, in which each cone's multipliers are moved along its axis until they lie in it."""
        y = y.copy()
        for block, part in self._by_cone(y):
            if block.kind == "nonnegative":
                np.maximum(part, 0.0, out=part)
            elif block.kind == "second_order":
                part[:, 0] = np.maximum(part[:, 0], np.linalg.norm(part[:, 1:], axis=1) * (1 + _ROUNDING))
            elif block.kind == "semidefinite":
                order = matrix_order(block.size)
                row, column, scale = triangle(order)
                matrices = np.zeros((len(part), order, order))
                matrices[:, column, row] = part / scale
                values = np.linalg.eigvalsh(matrices)
                lacking = _ROUNDING * np.abs(values).sum(axis=1) - values[:, 0]
                part[:, row == column] += np.maximum(lacking, 0.0)[:, None]
        return y

    def _by_cone(self, y: Floats) -> Iterator[tuple[Block, Floats]]:
        start = 0
        for block in self._blocks:
            yield block, y[start : start + block.count].reshape(-1, block.size)
            start += block.count
