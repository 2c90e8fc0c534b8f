"""Raises the bound by tightening ranges, then by best-first branch and bound.

To tighten a quantity is to minimize and maximize it over the relaxation, with the objective held below the
cutoff (Coffrin, Hijazi and Van Hentenryck, 2015). Narrower ranges give stronger cuts.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eedopf.model.arrays import Ints
from eedopf.solvers.bounds.ac.affine import Affine
from eedopf.solvers.bounds.ac.branching import RULES, Split, branch_quantities, false_loss_pu
from eedopf.solvers.bounds.ac.clarabel_solver import Solution, minimize
from eedopf.solvers.bounds.ac.cones import Quadratic
from eedopf.solvers.bounds.ac.neighbourhood import Neighbourhood, Neighbourhoods
from eedopf.solvers.bounds.ac.relaxation import Ranges, Relaxation, Relaxed

_ROOT_SHARE = 0.75  # of the solves, at most, before the first split
_STALLED_SHARE, _STALLED_ROUNDS = 0.02, 2
_NEIGHBOURHOODS, _MIN_BRANCHES = (12, 36), 12
_MINOR_SHARE = 0.01  # of the largest false loss
_RANGE_TOLERANCE, _SOLVER_TOLERANCE = 1e-5, 1e-6
_MEMORY = 0.7  # of a rule's score, after each use


class Tree:
    """Only dispatches below `cutoff` are of interest. `bound` is valid at every moment, for Ctrl-C."""

    def __init__(self, relaxation: Relaxation, root: Relaxed, cutoff: float) -> None:
        self._relaxation, self.cutoff = relaxation, cutoff
        self._open = [root]
        self._closed = np.inf  # the least objective of whatever has left the open nodes
        self._scores = np.ones(len(RULES))
        self.solves = 0  # of the whole relaxation; those on a neighbourhood count by their size
        self._report: Callable[[], None] = lambda: None

    @property
    def bound(self) -> float:
        return min([self._closed, *(node.bound for node in self._open)])

    def grow(
        self,
        max_solves: int,
        start_from: Callable[[Relaxed], None] = lambda _: None,
        report: Callable[[], None] = lambda: None,
    ) -> None:
        """`start_from` gets a node now and then, and each one that is exact. It may lower the cutoff."""
        self._report, visits = report, 0
        self._tighten_root(int(_ROOT_SHARE * max_solves))
        while self._open and self.solves + 3 <= max_solves:
            node = min(self._open, key=lambda node: node.bound)
            if node.bound >= self.cutoff:
                return
            is_exact, visits = not self._branch(node), visits + 1
            if node.z is not None and (is_exact or visits.bit_count() == 1):
                start_from(node)

    @property
    def is_unfinished(self) -> bool:
        """Whether more solves could raise the bound."""
        return any(node.bound < min(self.cutoff, self._closed) for node in self._open)

    def _tighten_root(self, max_solves: int) -> None:
        """In rounds, on the branches of most false loss. As the gains stall, the neighbourhoods grow."""
        relaxation = self._relaxation
        for size in (*(size for size in _NEIGHBOURHOODS if 2 * size <= relaxation.ac.count), None):
            stalled, visits = 0, np.zeros(relaxation.ac.branch_count)
            # A round's local solves cost about as much as the whole solve that ends it.
            count = 1 if size is None else max(_MIN_BRANCHES, int(relaxation.work / (8 * _local_work(size))))
            while stalled < _STALLED_ROUNDS:
                (node,) = self._open
                if node.z is None or node.bound >= self.cutoff:
                    return
                excess = false_loss_pu(relaxation, node.z)
                branches = np.argsort(-excess / 2**visits, kind="stable")[:count]
                branches = branches[
                    excess[branches] > _RANGE_TOLERANCE + _MINOR_SHARE * excess.max(initial=0.0)
                ]
                cost = (
                    6 if size is None else math.ceil(8 * len(branches) * _local_work(size) / relaxation.work)
                )
                if not len(branches) or self.solves + cost + 1 > max_solves:
                    break
                visits[branches] += 1
                if size is None:
                    tighter = self._tightened(node, branch_quantities(relaxation, branches[0])[:3])
                else:
                    self.solves += cost
                    tighter = self._tightened_nearby(node, branches, size)
                stalled = 0 if self._gain(node, tighter) > _STALLED_SHARE else stalled + 1

    def _tightened(self, node: Relaxed, indices: list[int]) -> Relaxed:
        """Puts in the node's place one with narrower ranges of these quantities."""
        ranges, self._closed = node.ranges.copy(), min(self._closed, self.cutoff)
        for index in indices:
            _narrow(ranges, index, partial(self._least, node, ranges, index))
        tighter = replace(self._solve(node, ranges), tightened=node.tightened.union(indices))
        self._replace(node, [tighter])
        return tighter

    def _tightened_nearby(self, node: Relaxed, branches: Ints, size: int) -> Relaxed:
        relaxation, ranges, self._closed = (
            self._relaxation,
            node.ranges.copy(),
            min(self._closed, self.cutoff),
        )
        neighbourhoods = Neighbourhoods(relaxation, node, self.cutoff)
        for branch in branches.tolist():
            nearby = neighbourhoods.around(branch, size)
            for index in branch_quantities(relaxation, branch):
                _narrow(ranges, index, partial(_least_nearby, nearby, relaxation.ranged[[index]]))
        self._replace(node, [tighter := self._solve(node, ranges)])
        return tighter

    def _least(self, node: Relaxed, ranges: Ranges, index: int, sign: float) -> Solution:
        self.solves += 1
        self._report()
        if (stated := self._relaxation.state(ranges, node.z)) is None:
            return Solution(np.inf)
        program, objective, _, gain = stated
        if self.cutoff < np.inf:
            size = max(abs(self.cutoff * gain), 1.0)
            program.at_most(objective.scaled(1 / size), self.cutoff * gain / size)
        return minimize(program, Quadratic.of(self._relaxation.ranged[[index]] * sign), _SOLVER_TOLERANCE)

    def _branch(self, node: Relaxed) -> bool:
        """By the rule that has lately raised the bound most. Says whether any rule applies."""
        for rule in np.argsort(-self._scores, kind="stable") if node.z is not None else ():
            if (split := RULES[rule](self._relaxation, node, node.z)) is None:  # type: ignore[arg-type]
                continue
            # Earlier splits narrow a flow far more than its own range shows.
            if split.quantity >= self._relaxation.first_square and split.quantity not in node.tightened:
                children = [self._tightened(node, [split.quantity])]
            else:
                self._replace(node, children := self._children(node, split))
            gain = np.mean([self._gain(node, child) for child in children])
            self._scores[rule] = _MEMORY * self._scores[rule] + (1 - _MEMORY) * gain
            return True
        self._closed = min(self._closed, node.bound)
        self._replace(node, [])
        return False

    def _children(self, node: Relaxed, split: Split) -> list[Relaxed]:
        lower, upper = node.ranges.copy(), node.ranges.copy()
        lower[1, split.quantity], upper[0, split.quantity] = split.below, split.above
        return [self._solve(node, lower), self._solve(node, upper)]

    def _solve(self, parent: Relaxed, ranges: Ranges) -> Relaxed:
        self.solves += 1
        self._report()
        child = self._relaxation.solve(ranges, parent.z)
        if child.solution.interrupted:
            raise KeyboardInterrupt
        return replace(child, bound=max(child.bound, parent.bound))

    def _replace(self, node: Relaxed, children: list[Relaxed]) -> None:
        self._open = [*(other for other in self._open if other is not node), *children]

    def _gain(self, parent: Relaxed, child: Relaxed) -> float:
        """The share of the parent's gap that the child closes."""
        if child.bound >= self.cutoff:
            return 1.0
        gap = self.cutoff - parent.bound
        return (child.bound - parent.bound) / gap if 0 < gap < np.inf else 0.0


def _narrow(ranges: Ranges, index: int, least: Callable[[float], Solution]) -> None:
    """`least` minimizes the quantity times a sign. If there is no point, the range's ends cross."""
    for side, sign in enumerate((1.0, -1.0)):
        if ranges[1, index] - ranges[0, index] > _RANGE_TOLERANCE:
            if (solution := least(sign)).interrupted:
                raise KeyboardInterrupt
            ranges[side, index] = sign * max(solution.bound, sign * ranges[side, index])
            if solution.bound == np.inf:
                ranges[:, index] = 1.0, 0.0


def _least_nearby(nearby: Neighbourhood, row: Affine, sign: float) -> Solution:
    return nearby.minimize(row * sign, _SOLVER_TOLERANCE)


def _local_work(size: int) -> float:
    """Of one solve on a neighbourhood, in the unit of `Relaxation.work`."""
    return 0.6 * size
