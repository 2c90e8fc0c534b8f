"""What `auto` does without an AC network: relax, move between breakpoints, finish, then branch and bound."""

import numpy as np

from eedopf.errors import InputError
from eedopf.optimizers.incumbent import BudgetSpent, Incumbent
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.structure import affordable, nonconvex_features, unsupported
from eedopf.solvers.bounds.tree import Tree
from eedopf.solvers.discrete.knapsack import Knapsack

_TOLERANCE = 2e-8
_FINISHED_A_ROUND = 4
_FIRST_NODES = 30


def default_evaluations(problem: Problem) -> int:
    return affordable(problem, 2e6, 1_500, 40_000)


def solve_dispatch(
    problem: Problem, *, evaluations: int | None, seed: int, progress: Progress | None = None
) -> Run:
    """The best dispatch within the budget. Stops as soon as a bound shows that there is none better."""
    if reason := unsupported(problem):
        raise InputError(f"{problem.study.source}: {reason}. Choose a metaheuristic, such as mipso.")
    budget = default_evaluations(problem) if evaluations is None else evaluations

    best, spent, stop_reason = Incumbent(problem, budget, progress), False, "finished"
    steps: list[str] = []
    tree = None
    try:
        best.offer(problem.variables.start[None])
        tree = Tree(Program.of(problem), best, _TOLERANCE)
        with tree.program.one_thread():
            _search(problem, tree, np.random.default_rng(seed), steps)
    except BudgetSpent:
        spent = True
    except KeyboardInterrupt:
        stop_reason = "interrupted"
    if tree is None:
        return best.run(steps, stop_reason=stop_reason)
    if tree.nodes > 1:
        steps.append(f"branch and bound over {tree.nodes:,} nodes")
    if tree.closed:
        steps.append("a bound shows that " + ("none is better" if best.feasible else "none is feasible"))
    elif spent:
        steps.append("stopped at the budget of evaluations")
    price = tree.y[tree.program.balances] if tree.y is not None and best.feasible else None
    bound = min(tree.bound, best.objective) if best.feasible and np.isfinite(tree.bound) else None
    return best.run(
        steps,
        best.history().objective.tolist(),
        stop_reason=stop_reason,
        marginal_price=price,
        lower_bound=bound,
    )


def _search(problem: Problem, tree: Tree, rng: np.random.Generator, steps: list[str]) -> None:
    best = tree.best
    features = [feature.name for feature in nonconvex_features(problem, tree.program, tree.pieces)]
    steps.append(f"convex relaxation of the {', '.join(features)}" if features else "convex: solved directly")
    z, y = tree.relax_root()
    best.offer(z[None])
    tree.polish(z[None], y)
    if tree.closed:
        return
    breakpoints = None
    if not tree.pieces.plain[: tree.program.unit_count].all():
        steps.append("moves between breakpoints by dynamic programming, each with an exact local finish")
        breakpoints = Knapsack(tree.program, tree.cells, z, y)
    root_bound, nodes = tree.bound, _FIRST_NODES
    while not tree.closed:
        if breakpoints is not None:
            gap = tree.cutoff - root_bound
            tree.polish(breakpoints.candidates(_FINISHED_A_ROUND, gap, rng, best), y)
        before = tree.nodes
        tree.grow(tree.nodes + nodes)
        if tree.nodes == before:
            break
        nodes *= 3
