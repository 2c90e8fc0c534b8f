"""A schedule's bound with full AC: the semidefinite relaxation of each period, at the prices of the links."""

from dataclasses import replace

import numpy as np

from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.ac.bound import Root, relax
from eedopf.solvers.bounds.ac.cones import ConicProgram
from eedopf.solvers.bounds.ac.network import QUANTITIES
from eedopf.solvers.bounds.ac.relaxation import Relaxation
from eedopf.solvers.bounds.ac.tree import Tree
from eedopf.solvers.bounds.schedule.feasibility import is_infeasible
from eedopf.solvers.bounds.schedule.search import Search

_CLOSED_GAP = 9.9e-5
_JOINT_WORK, _JOINT_PROOF_WORK = 5_000, 30_000  # of all periods in one program, as `Relaxation.work`
_MIN_SOLVES = 6  # for a period, in a proof of the default size


def bound_on_network(search: Search, prove: bool, nodes: int | None) -> None:
    links, count = search.links, len(search.links.hours)
    bounds, kept, assumed = [], [], dict[str, None]()
    for row in range(count):
        search.report(row, count)
        period = links.priced_period(row, search.prices)
        root = _relaxed(period, prove, lenient=search.lenient)
        if root.node.z is None and search.objective == np.inf:
            lenient = _relaxed(period, prove, lenient=True, priced=False)
            if lenient.node.bound == np.inf:
                search.infeasible_period, search.assumptions = row, lenient.relaxation.assumptions
                search.offer(np.inf, lenient.method)
                return
        if root.node.bound == np.inf:  # it can be met, if at all, only by the tolerance
            root = _relaxed(period, prove, lenient=True)
        bounds.append(root.node.bound)
        assumed |= dict.fromkeys(root.relaxation.assumptions)
        links.left_out += [words for words in root.relaxation.left_out if words not in links.left_out]
        kept += [(period, root)] if prove else []
    search.assumptions = list(assumed)
    method = f"{root.method} of each period, with the links between them priced"
    search.offer(search.total(bounds), method)
    if search.objective == np.inf:
        if count * root.relaxation.work <= (_JOINT_PROOF_WORK if prove else _JOINT_WORK):
            _look_for_any_schedule(search, root.relaxation.max_work)
    elif prove:
        _tighten(search, kept, nodes or max(root.default_solves, _MIN_SOLVES * count), method)


def _look_for_any_schedule(search: Search, max_work: float) -> None:
    links, joint, periods, assumed = search.links, ConicProgram(), [], dict[str, None]()
    names = {"p_mw"}.union(*(total.curves for total in links.sums(0)))
    for row in range(len(links.hours)):
        relaxation = Relaxation(links.problem.in_period(row), max_work, lenient=True, priced=False)
        if (stated := relaxation.state(relaxation.whole, None)) is None:
            return
        shift, quantities = (
            joint.include(stated[0]),
            {name: QUANTITIES[name](relaxation.ac) for name in names},
        )
        periods.append(
            {name: replace(q, columns=q.columns + shift * (q.columns > 0)) for name, q in quantities.items()}
        )
        assumed |= dict.fromkeys(relaxation.assumptions)
    if is_infeasible(joint, links, periods, relaxation.ac.grid.sn_mva):
        search.assumptions = list(assumed)
        search.offer(np.inf, "semidefinite relaxation of all periods together")


def _relaxed(period: Problem, prove: bool, **kind: bool) -> Root:
    root = relax(period, prove, **kind)
    if root.node.solution.interrupted:
        raise KeyboardInterrupt
    return root


def _tighten(search: Search, periods: list[tuple[Problem, Root]], max_solves: int, method: str) -> None:
    """Each period gets a share of the solves in proportion to its gap, the widest first."""
    links, trees = search.links, []
    allowed = _CLOSED_GAP * abs(search.objective) / links.hours.sum()
    for (period, root), snapshot in zip(periods, links.problem.snapshots, strict=True):
        given = period.evaluate(search.x[snapshot.columns]).objective[0]
        trees.append(Tree(root.relaxation, root.node, given - allowed if np.isfinite(given) else -np.inf))
    gaps = links.hours * np.nan_to_num([tree.cutoff - tree.bound for tree in trees], posinf=0.0).clip(0.0)
    order, done = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)], 0
    for place, row in enumerate(order):
        if search.is_within(_CLOSED_GAP):
            break
        left, tree = max_solves - done, trees[row]
        share = min(max(int(left * gaps[row] / gaps[order[place:]].sum()), _MIN_SOLVES), left)
        try:
            tree.grow(share, report=lambda: search.report(sum(tree.solves for tree in trees), max_solves))
        finally:
            done += tree.solves
            words = f"{method}, tightened in {done:,} further solve{'s' * (done != 1)}"
            search.offer(search.total([tree.bound for tree in trees]), words)
    search.is_unfinished = not search.is_within(_CLOSED_GAP) and any(tree.is_unfinished for tree in trees)
