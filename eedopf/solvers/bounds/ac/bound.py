"""The relaxation of a whole problem: how large its cones may be, its first solve, and words for it."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from eedopf.model.tolerances import PROVEN_GAP
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.ac.clarabel_solver import Solution
from eedopf.solvers.bounds.ac.relaxation import Relaxation, Relaxed
from eedopf.solvers.bounds.structure import caveat_sentences

MAX_DEFAULT_BUSES = 300
# In the unit of `cliques.work`, so that no choice depends on the clock.
_DEFAULT_WORK, _PROOF_WORK, _PROOF_WORK_PER_NODE = 600, 8_000, 4
_TREE_WORK, _MIN_SOLVES = 20_000, 6


@dataclass(frozen=True, eq=False)
class Root:
    relaxation: Relaxation
    node: Relaxed

    @property
    def default_solves(self) -> int:
        """The size of a proof."""
        return max(int(_TREE_WORK / self.relaxation.work), _MIN_SOLVES)

    @property
    def method(self) -> str:
        ac = self.relaxation.ac
        size = max(map(len, ac.cliques), default=1)
        return "semidefinite relaxation" + f" with cones of at most {size} buses" * (not ac.is_whole)

    @property
    def caveats(self) -> str:
        return caveat_sentences(self.relaxation.assumptions, self.relaxation.left_out)


_KNOWN: WeakKeyDictionary[Problem, dict[tuple[bool, ...], Root]] = WeakKeyDictionary()


def is_too_large(problem: Problem) -> bool:
    """For a bound that was not asked for."""
    assert problem.network is not None
    grid = problem.network.grid
    return len(np.unique(grid.node_of_bus[grid.node_of_bus >= 0])) > MAX_DEFAULT_BUSES


def relax(problem: Problem, prove: bool, *, lenient: bool = False, priced: bool = True) -> Root:
    """It depends on no run's answer, so all the runs on one problem share it."""
    known, key = _KNOWN.setdefault(problem, {}), (prove, lenient, priced)
    if key in known:
        return known[key]
    assert problem.network is not None
    max_work = max(_PROOF_WORK, _PROOF_WORK_PER_NODE * problem.network.grid.node_count)
    relaxation = Relaxation(problem, max_work if prove else _DEFAULT_WORK, lenient=lenient, priced=priced)
    root = Root(relaxation, _first_solve(relaxation))
    if not root.node.solution.interrupted:
        known[key] = root
    return root


def _first_solve(relaxation: Relaxation) -> Relaxed:
    """A curve that is no parabola is cut finer near the first answer, and solved again."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            node = relaxation.solve(relaxation.whole)
    except OverflowError:
        return Relaxed(-np.inf, relaxation.whole, Solution(-np.inf))
    if node.z is None or node.solution.interrupted:
        return node
    parts = [part for by_quantity in node.estimates for part in by_quantity.values()]
    sizes = (np.abs(part.curves(part.quantity.at(node.z))).sum() for part in parts)
    if all(
        part.shortfall(node.z).sum() <= PROVEN_GAP * size for part, size in zip(parts, sizes, strict=True)
    ):
        return node
    finer = relaxation.solve(relaxation.whole, node.z)
    return replace(finer, bound=max(finer.bound, node.bound))
