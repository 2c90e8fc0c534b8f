"""How far a dispatch can be from the optimum."""

from dataclasses import dataclass

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.optimizers.incumbent import Incumbent
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.structure import affordable, unsupported
from eedopf.solvers.bounds.tree import Tree

QUICK_GAP = 2e-3
QUICK_NODES = 200


@dataclass(frozen=True, eq=False)
class Bound:
    value: float | None  # no dispatch that keeps every limit has a lower objective
    reason: str  # the method used, or why there is no bound
    x: Floats | None = None  # a better feasible point than the one given, if one turned up
    nodes: int = 0
    interrupted: bool = False  # by Ctrl-C; the value is still valid


def default_nodes(problem: Problem) -> int:
    """The size of a proof."""
    return affordable(problem, 4e6, 500, 100_000)


def lower_bound(
    problem: Problem, incumbent_x: Floats, *, prove: bool = False, nodes: int | None = None
) -> Bound:
    """A quick bound, or with `prove` one within `PROVEN_GAP` of the optimum if `nodes` nodes suffice."""
    if reason := unsupported(problem):
        return Bound(None, f"no bound, since {reason}")
    best = Incumbent(problem)
    best.offer(np.array(incumbent_x, dtype=float, ndmin=2))
    given = best.objective if best.feasible else np.inf
    tree, interrupted = Tree(Program.of(problem), best, PROVEN_GAP / 2), False
    most_nodes = nodes or (default_nodes(problem) if prove else QUICK_NODES)
    try:
        with tree.program.one_thread():
            _raise_bound(tree, most_nodes, 0.0 if prove else QUICK_GAP)
    except KeyboardInterrupt:
        interrupted = True
    found = best.objective if best.feasible else np.inf
    better = best.x if found < given and not np.isclose(found, given, rtol=1e-10, atol=0) else None
    if tree.closed and min(given, found) == np.inf:
        return Bound(None, "no bound, since no dispatch keeps every limit", None, tree.nodes)
    if not np.isfinite(tree.bound):
        why = "it was interrupted" if interrupted else "the curves overflow within the units' limits"
        return Bound(None, f"no bound, since {why}", better, tree.nodes, interrupted)
    reason = "Lagrangian " + ("relaxation" if tree.nodes <= 1 else f"branch and bound, {tree.nodes:,} nodes")
    if interrupted:
        reason += ", interrupted"
    elif prove and not tree.closed and tree.nodes >= most_nodes:
        reason += "; raise optimizer.prove_nodes to narrow the gap"
    # A point that leans on the feasibility tolerance can lie a hair below the exact optimum.
    return Bound(float(min(tree.bound, given, found)), reason, better, tree.nodes, interrupted)


def _raise_bound(tree: Tree, most_nodes: int, accepted_gap: float) -> None:
    best = tree.best
    z, y = tree.relax_root()
    if not tree.closed:
        tree.polish(best.x[None] if best.feasible else z[None], y)
    tree.grow(most_nodes, tree.enough(accepted_gap))
