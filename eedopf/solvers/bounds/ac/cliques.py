"""The sets of nodes on which W must be semidefinite.

Eliminating nodes one by one, each time the one that adds the fewest edges, gives a chordal graph. A matrix
that is semidefinite on each of its cliques has a semidefinite completion (Grone et al., 1984).
"""

import heapq
from collections.abc import Iterator

from eedopf.model.arrays import Ints

Clique = tuple[int, ...]


def choose_cliques(count: int, edges: Ints, max_work: float) -> tuple[list[Clique], bool]:
    """The largest cliques that the work allows, and whether they are those of the whole relaxation."""
    cliques = whole = find_cliques(count, edges, count + 1)
    size = max(map(len, cliques), default=0)
    while size > 2 and work(cliques) > max_work:
        size = min(size - 1, round(0.85 * size))
        cliques = find_cliques(count, edges, size)
    return cliques, cliques is whole


def work(cliques: list[Clique]) -> float:
    """The cost of one solve, in cones of three nodes. A large cone's dense block dominates."""
    return sum(
        0.2 if len(nodes) < 3 else (len(nodes) / 3) ** 3 + (len(nodes) / 5.5) ** 6 for nodes in cliques
    )


def find_cliques(count: int, edges: Ints, max_size: int) -> list[Clique]:
    """Every edge lies in one of them. A clique above `max_size` is split into some that share one node."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for start, end in edges.tolist():
        if start != end:
            neighbours[start].add(end)
            neighbours[end].add(start)

    def rank(node: int) -> tuple[int, int, int]:
        near = neighbours[node]
        return sum(len(near - neighbours[other]) - 1 for other in near), len(near), node

    ranks = {node: rank(node) for node in range(count)}
    queue, cliques = sorted(ranks.values()), []
    holding: list[list[set[int]]] = [[] for _ in range(count)]
    while queue:
        entry = heapq.heappop(queue)
        if ranks.get(node := entry[2]) != entry:
            continue
        del ranks[node]
        near = neighbours[node]
        for group in _groups(near, neighbours, max_size - 1):
            for other in group:
                neighbours[other] |= group - {other}
                neighbours[other].remove(node)
            if not any(group <= earlier for earlier in holding[node]):
                cliques.append(tuple(sorted({node, *group})))
                for other in group:
                    holding[other].append(group)
        for other in near.union(*(neighbours[other] for other in near)):
            if (new := rank(other)) != ranks[other]:
                ranks[other] = new
                heapq.heappush(queue, new)
    return cliques


def _groups(nodes: set[int], neighbours: list[set[int]], size: int) -> Iterator[set[int]]:
    """Parts of at most this size, each as well connected as a greedy choice makes it."""
    left = set(nodes)
    while len(left) > size:
        group: set[int] = set()
        while len(group) < size:
            links = ((len(neighbours[n] & group), len(neighbours[n] & left), n) for n in left - group)
            group.add(max(links)[2])
        left -= group
        yield group
    if left:
        yield left
