"""The symbolic factorization: elimination order, fill, and the target of every update."""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Ints


class Pattern(NamedTuple):
    """The block LU factors' layout, over nodes renumbered in elimination order.

    Pivot k has the later neighbours `neighbour[start[k]:start[k + 1]]`. Blocks are stored in this order:
    one diagonal block per pivot, then one lower and one upper block per neighbour entry, then a spare
    that takes the derivatives by reference voltages.
    """

    start: np.ndarray
    neighbour: np.ndarray
    target: np.ndarray  # the block that each (pivot, row, column) update changes, in loop order


def analyze(node_count: int, ref_nodes: Ints, from_node: Ints, to_node: Ints) -> tuple[Ints, Pattern]:
    """The nodes in elimination order, reference nodes last, and the factors' pattern."""
    links = np.array([from_node, to_node], np.int64)
    return _analyze(node_count, tuple(ref_nodes.tolist()), links.tobytes())


def cache_counts() -> tuple[int, int]:
    """Hits and misses of the cache that lets nets of one topology share an analysis."""
    return _analyze.cache_info()[:2]


def block_count(pattern: Pattern) -> int:
    return len(pattern.start) + 2 * len(pattern.neighbour)


def block_of(pattern: Pattern, row: Ints, column: Ints) -> Ints:
    """Where the Jacobian's blocks are stored. Rows and columns are positions in elimination order."""
    pivots, entries = len(pattern.start) - 1, len(pattern.neighbour)
    keys = np.repeat(np.arange(pivots), np.diff(pattern.start)) * pivots + pattern.neighbour
    entry = np.searchsorted(keys, np.minimum(row, column) * pivots + np.maximum(row, column))
    block = np.where(row == column, row, pivots + entry + entries * (row < column))
    return np.where(np.maximum(row, column) >= pivots, block_count(pattern) - 1, block)


@lru_cache(maxsize=4)
def _analyze(node_count: int, ref_nodes: tuple[int, ...], link_bytes: bytes) -> tuple[Ints, Pattern]:
    adjacent: dict[int, set[int]] = {node: set() for node in range(node_count)}
    for node in ref_nodes:
        del adjacent[node]
    for a, b in np.frombuffer(link_bytes, np.int64).reshape(2, -1).T.tolist():
        if a != b and a in adjacent and b in adjacent:
            adjacent[a].add(b)
            adjacent[b].add(a)
    degree = {node: len(others) for node, others in adjacent.items()}
    later = _minimum_degree(adjacent)
    pivots = _by_level(later, degree)
    order = np.array([*pivots, *ref_nodes], np.int64)
    position = np.argsort(order).tolist()
    neighbour = [place for node in pivots for place in sorted(position[other] for other in later[node])]
    start = np.cumsum([0, *(len(later[node]) for node in pivots)])
    pattern = Pattern(start.astype(np.uint32), np.array(neighbour, np.uint32), np.zeros(0, np.uint32))
    return order, pattern._replace(target=_targets(pattern))


def _minimum_degree(adjacent: dict[int, set[int]]) -> dict[int, set[int]]:
    """Each node's neighbours when it is eliminated, in the order of elimination. Empties `adjacent`."""
    queue = [(len(others), node) for node, others in adjacent.items()]
    heapq.heapify(queue)
    later = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in adjacent or degree != len(adjacent[node]):
            continue
        later[node] = clique = adjacent.pop(node)
        for other in clique:
            others = adjacent[other]
            others |= clique
            others -= {node, other}
            heapq.heappush(queue, (len(others), other))
    return later


def _by_level(later: dict[int, set[int]], degree: dict[int, int]) -> list[int]:
    """Reorder by height in the elimination tree, which leaves the fill as it is.

    Successive pivots are then independent, with loops of equal length, which a CPU overlaps and predicts.
    """
    level = dict.fromkeys(later, 0)
    for node, others in later.items():
        for other in others:
            level[other] = max(level[other], level[node] + 1)
    return sorted(later, key=lambda node: (level[node], len(later[node]), degree[node]))


def _targets(pattern: Pattern) -> np.ndarray:
    start, neighbour = pattern.start.astype(np.int64), pattern.neighbour.astype(np.int64)
    count = np.diff(start)
    pivot = np.repeat(np.arange(len(count)), count**2)
    within = np.arange(len(pivot)) - (np.cumsum(count**2) - count**2)[pivot]
    row, column = np.divmod(within, count[pivot])
    return block_of(pattern, neighbour[start[pivot] + row], neighbour[start[pivot] + column]).astype(
        np.uint32
    )
