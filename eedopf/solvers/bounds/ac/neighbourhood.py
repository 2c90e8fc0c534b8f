"""Tightens a branch's ranges on the part of the network around it, at a small share of a whole solve's cost.

The constraints elsewhere are priced, at the multipliers y of the whole relaxation, and not stated. For every
dispatch below the cutoff, objective - y'A z <= cutoff still holds, with A the rows that are left out.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Bools, Ints
from eedopf.solvers.bounds.ac.affine import Affine
from eedopf.solvers.bounds.ac.certificate import Certificate
from eedopf.solvers.bounds.ac.clarabel_solver import Solution, minimize
from eedopf.solvers.bounds.ac.cliques import Clique, find_cliques
from eedopf.solvers.bounds.ac.cones import ConicProgram, Quadratic
from eedopf.solvers.bounds.ac.relaxation import Relaxation, Relaxed

_MAX_CLIQUE = 3


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A small program that every dispatch below the cutoff satisfies."""

    program: ConicProgram
    columns: Ints  # its variables, among the whole program's

    def minimize(self, row: Affine, tolerance: float) -> Solution:
        renumbered = Affine(self.columns.searchsorted(row.columns), row.gains)
        return minimize(self.program, Quadratic.of(renumbered), tolerance)


class Neighbourhoods:
    """Of one solved node."""

    def __init__(self, relaxation: Relaxation, node: Relaxed, cutoff: float) -> None:
        stated, z, y = relaxation.state(node.ranges, node.focus), node.z, node.solution.y
        assert stated is not None and z is not None and y is not None
        self._ac = ac = relaxation.ac
        self._program, objective, _, gain = stated
        self._matrix = self._program.matrix()
        self._certificate = Certificate(self._program, self._matrix)
        self._y, self._costs = self._certificate.in_dual_cones(y), objective.tangent(z)
        self._cutoff, self._sizes = cutoff * gain, abs(self._matrix)
        self._above_tangent = objective.roots - objective.roots.at(z)  # squared and summed
        tapped = np.arange(ac.grid.node_count, ac.count)
        # Each edge in both directions.
        self._edges = np.hstack(
            [[ac.inner, ac.opposite], [tapped, ac.tap_terminals], [ac.tap_terminals, tapped]]
        )
        self._graph = sparse.csr_array((np.ones(self._edges.shape[1]), self._edges), (ac.count, ac.count))

    def around(self, branch: int, size: int) -> Neighbourhood:
        """With the balances of the `size` nearest nodes."""
        ac, inside, program = self._ac, self._nodes_near(branch, size), self._program.copy()
        program.blocks = []
        ac.add_cones(program, self._cliques(inside))
        balances = [rows[inside[inside < ac.grid.node_count]].entries()[1] for rows in ac.balances]
        columns = np.unique(np.concatenate([[0], *balances, *(block.entries[1] for block in program.blocks)]))
        is_kept = np.isin(np.arange(len(program.low)), columns)
        priced = np.where(self._rows_within(is_kept, program), 0.0, self._y)
        left = (self._costs - self._matrix.T @ priced)[columns]
        if np.isfinite(room := self._cutoff - self._certificate.least(self._costs, priced, ~is_kept)):
            roots = self._above_tangent[is_kept[self._above_tangent.columns].all(axis=1)]
            steepest = np.abs(left[1:]).max() or 1.0
            program.at_most(
                Quadratic(Affine(columns[None], left[None]) - room, roots).scaled(1 / steepest), 0.0
            )
        return Neighbourhood(program.restricted(columns), columns)

    def _nodes_near(self, branch: int, size: int) -> Ints:
        found = list(dict.fromkeys([self._ac.inner[branch], self._ac.opposite[branch]]))
        for node in found:
            near = self._graph.indices[self._graph.indptr[node] : self._graph.indptr[node + 1]]
            found += [other for other in near if other not in found]
            if len(found) >= size:
                break
        return np.array(found[:size])

    def _cliques(self, inside: Ints) -> list[Clique]:
        """Small ones that cover each edge at these nodes, from products that the whole program has."""
        edges = self._edges[:, np.isin(self._edges[0], inside)].T
        nodes = np.unique(edges)
        found = (
            nodes[list(members)]
            for members in find_cliques(len(nodes), nodes.searchsorted(edges), _MAX_CLIQUE)
        )
        cliques = [tuple(members.tolist()) for members in found if self._ac.has_products(members)]
        covered = {pair for members in cliques for pair in combinations(members, 2)}
        pairs = {(min(edge), max(edge)) for edge in edges.tolist() if edge[0] != edge[1]}
        return [*cliques, *sorted(pairs - covered)]

    def _rows_within(self, is_kept: Bools, program: ConicProgram) -> Bools:
        """Adds the cones that hold only kept variables, but for the large ones. Returns their rows."""
        is_outside, chosen, first = self._sizes @ ~is_kept > 0, [], 0
        for block in self._program.blocks:
            by_cone = is_outside[first : first + block.count].reshape(-1, block.size).any(axis=1)
            chosen.append(rows := np.repeat(~by_cone & (block.kind != "hermitian"), block.size))
            if rows.any():
                part = self._matrix[first + np.flatnonzero(rows)].tocoo()
                entries = part.row.astype(np.int64), part.col, part.data
                program.blocks.append(replace(block, count=part.shape[0], entries=entries))
            first += block.count
        return np.concatenate(chosen)
