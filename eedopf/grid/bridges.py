"""The single outages that split a network, from its graph alone."""

from typing import NamedTuple

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.grid.outages import element_branches
from eedopf.model.arrays import Bools, Ints


class Bridges(NamedTuple):
    """Edge k alone supplies `nodes[first[k]:end[k]]`. The edges are the branches, then the running slacks."""

    nodes: Ints
    first: Ints
    end: Ints

    def behind(self, edges: Ints) -> Ints:
        """The nodes that one element alone supplies, given its row of `element_edges`."""
        runs = (self.nodes[self.first[edge] : self.end[edge]] for edge in edges[edges >= 0])
        return np.concatenate([self.nodes[:0], *runs])


def element_edges(grid: Grid) -> Ints:
    """Shaped (element numbers, 3), filled up with -1.

    Three windings can be taken one by one: of any split of them, one side has a single winding.
    """
    edges, gens = element_branches(grid), _slacks(grid) - len(grid.ext_grid.node)
    slack_edges = len(grid.branches.yff) + np.flatnonzero(gens >= 0)
    edges[grid.switchable.spans["gen"].start + gens[gens >= 0], 0] = slack_edges
    return edges


def cuts_off_a_bus(grid: Grid) -> Bools:
    """Per element number: whether its loss alone leaves a bus without a slack."""
    bridges, is_bus = find_bridges(grid), np.isin(np.arange(grid.node_count), grid.node_of_bus)
    buses_before = np.r_[0, np.cumsum(is_bus[bridges.nodes])]
    cuts = buses_before[bridges.end] > buses_before[bridges.first]
    return np.asarray(np.append(cuts, False)[element_edges(grid)].any(axis=1))


def find_bridges(grid: Grid) -> Bridges:
    """Tarjan's depth-first search, from a root that stands for all supply and has an edge to each slack."""
    root, slack_nodes = grid.node_count, grid.regulators.node[_slacks(grid)].tolist()
    edges = [*zip(grid.branches.from_node.tolist(), grid.branches.to_node.tolist(), strict=True)]
    edges += [(root, node) for node in slack_nodes]
    links: list[list[tuple[int, int]]] = [[] for _ in range(root + 1)]
    for edge, (a, b) in enumerate(edges):
        links[a].append((b, edge))
        links[b].append((a, edge))
    first, end = np.zeros((2, len(edges)), np.int64)
    place, earliest = {root: -1}, {root: -1}  # the earliest place to which a node's subtree has an edge
    path = [(root, -1, iter(links[root]))]
    while path:
        node, way_in, untried = path[-1]
        for other, edge in untried:
            if other not in place:
                place[other] = earliest[other] = len(place) - 1
                path.append((other, edge, iter(links[other])))
                break
            if edge != way_in:
                earliest[node] = min(earliest[node], place[other])
        else:
            path.pop()
            if path:
                earliest[path[-1][0]] = min(earliest[path[-1][0]], earliest[node])
                if earliest[node] == place[node]:
                    first[way_in], end[way_in] = place[node], len(place) - 1
    return Bridges(np.array(list(place)[1:], np.int64), first, end)


def _slacks(grid: Grid) -> Ints:
    return np.flatnonzero((grid.regulators.node >= 0) & grid.regulators.is_slack)
