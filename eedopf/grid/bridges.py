"""The single outages that split a network, from its graph alone."""

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.grid.outages import element_branches, without_elements
from eedopf.model.arrays import Bools, Ints


def cuts_off_a_bus(grid: Grid) -> Bools:
    """Per element number: whether its loss alone leaves a bus without a slack."""
    branches, source = grid.branches, grid.regulators
    slacks = np.flatnonzero((source.node >= 0) & source.is_slack)
    is_bus = np.isin(np.arange(grid.node_count + 1), grid.node_of_bus)
    # Each slack is one more edge, from a root that stands for all supply.
    start = np.r_[branches.from_node, np.full(len(slacks), grid.node_count)]
    cuts = _buses_behind(start, np.r_[branches.to_node, source.node[slacks]], is_bus) > 0

    windings = element_branches(grid)
    splits = np.asarray(np.append(cuts, False)[windings].any(axis=1))
    gens = slacks - len(grid.ext_grid.node)
    splits[grid.switchable.spans["gen"].start + gens[gens >= 0]] = cuts[len(branches.yff) :][gens >= 0]
    # Three windings can together be a cut of which none is a bridge.
    for number in np.flatnonzero((windings >= 0).all(axis=1) & ~splits):
        splits[number] = (is_bus[:-1] & (without_elements(grid, np.array([number])).island < 0)).any()
    return splits


def _buses_behind(start: Ints, end: Ints, is_bus: Bools) -> Ints:
    """Per edge, the buses that only it joins to the last node. Tarjan's depth-first search for bridges."""
    root = len(is_bus) - 1
    links: list[list[tuple[int, int]]] = [[] for _ in is_bus]
    for edge, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        links[a].append((b, edge))
        links[b].append((a, edge))
    behind, buses = np.zeros(len(start), np.int64), is_bus.astype(int).tolist()
    depth, highest = {root: 0}, {root: 0}  # the least depth that a node's subtree has an edge to
    path = [(root, -1, iter(links[root]))]
    while path:
        node, way_in, untried = path[-1]
        for other, edge in untried:
            if other not in depth:
                depth[other] = highest[other] = len(path)
                path.append((other, edge, iter(links[other])))
                break
            if edge != way_in:
                highest[node] = min(highest[node], depth[other])
        else:
            path.pop()
            if path:
                parent = path[-1][0]
                highest[parent] = min(highest[parent], highest[node])
                buses[parent] += buses[node]
                behind[way_in] = buses[node] * (highest[node] == depth[node])
    return behind
