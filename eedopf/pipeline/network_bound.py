"""With full AC: an answer's bound, further starts while the gap is open, and proofs of infeasibility."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from eedopf.model.settings import Optimizer
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.ac.bound import MAX_DEFAULT_BUSES, Root, is_too_large, relax
from eedopf.solvers.bounds.ac.relaxation import Relaxed, refusal
from eedopf.solvers.bounds.ac.tree import Tree
from eedopf.solvers.discrete.steps import improves

if TYPE_CHECKING:
    from eedopf.solvers.nlp.restarts import Restarts

CLOSED_GAP = 9.9e-5  # of the objective: just under 0.01%
_MAX_RANDOM_STARTS, _START_NODES = 8, 250  # fewer starts on larger networks, down to one


def bounded_on_network(
    problem: Problem, run: Run, settings: Optimizer, progress: Progress | None
) -> tuple[Run, str]:
    """The run with its lower bound, and that bound's method or why there is none."""
    if run.interrupted:
        return run, "the run was interrupted"
    if any(row.standing and row.enforced for row in problem.base.constraints):
        return replace(run, proven_infeasible=True), "a limit is broken that no control can mend"
    if reason := _why_not_relaxed(problem, settings.prove):
        return run, f"{reason}. Without one, the answer is a local optimum at best"
    proof = _Proof(problem, run, settings, progress)
    try:
        proof.search()
    except KeyboardInterrupt:
        proof.run = replace(proof.run, stop_reason="interrupted")
    return proof.conclude()


def _why_not_relaxed(problem: Problem, prove: bool) -> str:
    if is_too_large(problem) and not prove:
        return f"a network of more than {MAX_DEFAULT_BUSES} buses gets one only with --prove"
    return ""


class _Proof:
    """`conclude` gives a valid answer wherever `search` has stopped."""

    def __init__(self, problem: Problem, run: Run, settings: Optimizer, progress: Progress | None) -> None:
        self._problem, self.run, self._settings, self._progress = problem, run, settings, progress
        given = problem.restarted(run.flow_start).evaluate(run.x)
        self._given = float(given.objective[0]) if given.feasible[0] else np.inf
        # A named optimizer's result stays its own, unless a proof was asked for.
        self._may_restart = settings.prove or (settings.name == "auto" and settings.polish)
        self._may_restart &= problem.objective.function is None
        self._root: Root | None = None
        self._tree: Tree | None = None
        self._infeasible: tuple[Root, Tree] | None = None
        self._starts = 0

    def search(self) -> None:
        if refusal(self._problem.objective):
            if self._best == np.inf:
                self._look_for_any_point()
            return
        root = self._relax(lenient=False)
        if root.node.z is not None and self._may_restart and self._is_open(root):
            self._restart(root, root.node)
            rng = np.random.default_rng(self._settings.seed)
            for _ in range(np.clip(_START_NODES // root.relaxation.ac.count, 1, _MAX_RANDOM_STARTS)):
                if self._is_open(root):
                    self._starts += 1
                    self._restarts.from_random(rng)
        if self._best == np.inf and (root.node.z is None or self._settings.prove):
            self._look_for_any_point()
        if self._best < np.inf and root.node.bound > self._best + PROVEN_GAP * abs(self._best):
            root = self._relax(lenient=True)  # the answer leans on the tolerance
        if self._settings.prove and self._best < np.inf and self._is_open(root):
            self._tree = Tree(root.relaxation, root.node, self._cutoff)
            self._grow(root, self._tree, _just_below)

    def conclude(self) -> tuple[Run, str]:
        run, root, tree = self._improved(), self._root, self._tree
        if self._infeasible is not None:
            root, tree = self._infeasible
            note = (
                f"no dispatch keeps every limit, by a checked certificate of the {self._method(root, tree)}"
            )
            return replace(run, proven_infeasible=True), note
        bound = tree.bound if tree else root.node.bound if root else -np.inf
        if reason := refusal(self._problem.objective):
            return run, reason
        if root is None or (bound == -np.inf and run.interrupted):
            return run, "the run was interrupted"
        if bound == -np.inf:
            return run, "the relaxation gave no finite value. Give every unit both limits of P and of Q"
        if bound > self._best + PROVEN_GAP * abs(self._best):
            return run, f"the answer is below the relaxation's value, so that cannot be trusted{root.caveats}"
        if bound == np.inf:
            return run, "the limits can be kept, if at all, only by their tolerance or beyond a search range"
        if self._problem.objective.name == "voltage_deviation":
            bound = max(bound, 0.0)
        return replace(run, lower_bound=min(bound, self._best)), self._method(root, tree)

    @property
    def _best(self) -> float:
        return min(self._given, self._restarts.objective) if self._starts else self._given

    @property
    def _cutoff(self) -> float:
        return _just_below(self._best)

    @cached_property
    def _restarts(self) -> "Restarts":
        from eedopf.solvers.nlp.restarts import Restarts  # needs CasADi

        return Restarts(self._problem, self.run)

    def _is_open(self, root: Root) -> bool:
        return root.node.bound < self._cutoff

    def _relax(self, lenient: bool) -> Root:
        self._root = root = relax(self._problem, self._settings.prove, lenient=lenient)
        if root.node.solution.interrupted:
            raise KeyboardInterrupt
        return root

    def _restart(self, root: Root, node: Relaxed) -> None:
        self._starts += 1
        self._restarts.from_point(*root.relaxation.point(node))

    def _look_for_any_point(self) -> None:
        root = relax(self._problem, self._settings.prove, lenient=True, priced=False)
        if root.node.solution.interrupted:
            raise KeyboardInterrupt
        tree = Tree(root.relaxation, root.node, np.inf)
        if self._settings.prove:
            self._grow(root, tree, lambda best: np.inf if best == np.inf else -np.inf)
        if tree.bound == np.inf and self._best == np.inf:
            self._infeasible = root, tree

    def _grow(self, root: Root, tree: Tree, cutoff_at: Callable[[float], float]) -> None:
        max_solves = self._settings.prove_nodes or root.default_solves

        def start_from(node: Relaxed) -> None:
            if self._may_restart:
                self._restart(root, node)
                tree.cutoff = min(tree.cutoff, cutoff_at(self._best))

        def report() -> None:
            if self._progress is not None:
                self._progress(tree.solves, max_solves, self._best, float(self._best == np.inf))

        tree.grow(max_solves, start_from, report)

    def _method(self, root: Root, tree: Tree | None) -> str:
        words = root.method
        if tree is not None and tree.solves:
            words += f", tightened in {tree.solves:,} further solve{'s' * (tree.solves != 1)}"
        if self.run.interrupted:
            words += ", interrupted"
        elif tree is not None and tree.is_unfinished:
            words += "; raise optimizer.prove_nodes to narrow the gap"
        return words + root.caveats

    def _improved(self) -> Run:
        run = self.run
        if not self._starts:
            return run
        found, others = self._restarts.run(), self._starts - 1
        step = "interior point from the relaxation's solution"
        step += f" and {others:,} other start{'s' * (others != 1)}" * bool(others)
        run = replace(run, polish_evaluations=run.polish_evaluations + found.evaluations)
        if not improves(self._restarts.objective, self._given):
            return replace(run, steps=(*run.steps, step))
        kept = {name: getattr(found, name) for name in ("x", "marginal_price", "multipliers", "flow_start")}
        return replace(run, steps=(*run.steps, f"{step}, which gave a better point"), **kept)


def _just_below(objective: float) -> float:
    return objective - CLOSED_GAP * abs(objective) if objective < np.inf else np.inf
