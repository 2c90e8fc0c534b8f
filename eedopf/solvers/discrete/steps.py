"""Stepped taps and shunts: from the optimum with steps relaxed to one on the steps, by any local method."""

import heapq
import itertools
from typing import Protocol

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.nlp.controls import Box, Controls, Point

SAME_SHARE = 1e-7  # objectives this near count as one optimum
_ON_STEP = 1e-4  # of a step
_GAP = 1e-6  # relative: a branch that cannot gain this much is dropped


class LocalSolver(Protocol):
    solves: int

    @property
    def controls(self) -> Controls: ...

    def solve_near(self, box: Box, near: Point) -> Point: ...

    def slopes(self, point: Point) -> Floats:
        """The optimum's rise with each control that its bounds hold."""


def improves(objective: float, on: float) -> bool:
    return objective < on and (on == np.inf or objective < on - SAME_SHARE * abs(on))


def search_steps(solver: LocalSolver, relaxed: Point, solves: int) -> bool:
    """Rounds, then searches the steps nearby with about `solves` solves. Says if any point on them solved."""
    search = _StepSearch(solver, relaxed, solver.solves + solves)
    if relaxed.solved:
        search.round(relaxed)
        search.dive()
        search.move_singly()
        search.branch()
    return search.best is not None


class _StepSearch:
    def __init__(self, solver: LocalSolver, relaxed: Point, last_solve: int) -> None:
        self._solver, self._relaxed, self._last_solve = solver, relaxed, last_solve
        self._controls = solver.controls
        self._stepped = self._controls.stepped
        self._step = self._controls.step[self._stepped]
        self._tried: set[bytes] = set()
        self.best: Point | None = None

    def _nearest(self, values: Floats) -> Floats:
        return self._controls.on_steps(np.maximum(values, self._controls.lower))[self._stepped]

    def round(self, point: Point) -> None:
        self._try(self._nearest(point.values), point)

    def dive(self) -> None:
        """Fixes the controls nearest to a step first, so that those still free can make up for them."""
        point, free = self._relaxed, np.arange(len(self._stepped))
        while len(free) and self._worthwhile(point.objective, even_if_spent=self.best is None):
            nearest, off = self._nearest(point.values), self._off_step(point)
            order = free[np.argsort(np.abs(off[free]), kind="stable")]
            count = int((np.abs(off[free]) < _ON_STEP).sum()) + 1 + len(free) // 4
            for chosen, values in (
                (order[:count], nearest),
                (order[:1], nearest),
                (order[:1], nearest + np.sign(off) * self._step),
            ):
                fixed = self._solver.solve_near(self._fixed(point.box, chosen, values[chosen]), point)
                if fixed.solved:
                    break
            else:
                return
            point, free = fixed, order[len(chosen) :]
        if not len(free):
            self._keep(point)

    def move_singly(self) -> None:
        """One step of one control at a time, the steepest first, for as long as that gains."""
        controls, stepped = self._controls, self._stepped
        while (point := self.best) is not None:
            slope = self._solver.slopes(point)[stepped] * self._step
            moved = point.values[stepped] - np.sign(slope) * self._step
            inside = np.abs(moved - np.clip(moved, controls.lower[stepped], controls.upper[stepped])) < 1e-9
            gain = np.where(inside, np.abs(slope), 0.0)
            for index in np.argsort(-gain, kind="stable"):
                best = self.best
                assert best is not None
                if gain[index] <= _GAP * abs(best.objective) or not self._worthwhile(self._relaxed.objective):
                    break
                values = best.values.copy()
                values[stepped[index]] = moved[index]
                self._try(self._nearest(values), best)
            if self.best is point:
                return

    def branch(self) -> None:
        """Best-first branch and bound. Its bounds are local optima, so it proves nothing."""
        order = itertools.count()
        heap = [(self._relaxed.objective, next(order), self._relaxed)]
        while heap and self._worthwhile(heap[0][0]):
            point: Point | None = heapq.heappop(heap)[2]
            # Each node taken is followed down to a leaf, which gives points to prune by.
            while point is not None and self._worthwhile(point.objective):
                children = sorted(self._children(point), key=lambda child: child.objective)
                point = children[0] if children else None
                for child in children[1:]:
                    heapq.heappush(heap, (child.objective, next(order), child))

    def _children(self, point: Point) -> list[Point]:
        off = self._off_step(point)
        if np.abs(off).max() < _ON_STEP:
            self.round(point)
            return []
        # A tap's step moves a voltage far more than a shunt's does.
        is_tap = np.char.startswith(self._controls.kinds[self._stepped], "tap")
        index = int((np.abs(off) * np.where(is_tap & (np.abs(off) > 0.02), 100, 1)).argmax())
        control, step = self._stepped[index], self._step[index]
        below = self._nearest(point.values)[index] - step * (off[index] < 0)
        (lower, upper), raised, lowered = point.box, point.box[0].copy(), point.box[1].copy()
        raised[control], lowered[control] = min(below + step, upper[control]), max(below, lower[control])
        children = (self._solver.solve_near(box, point) for box in ((lower, lowered), (raised, upper)))
        return [child for child in children if child.solved]

    def _worthwhile(self, bound: float, even_if_spent: bool = False) -> bool:
        if self._solver.solves >= self._last_solve and not even_if_spent:
            return False
        return self.best is None or bound < self.best.objective - _GAP * abs(self.best.objective)

    def _off_step(self, point: Point) -> Floats:
        return (point.values[self._stepped] - self._nearest(point.values)) / self._step

    def _fixed(self, box: Box, chosen: np.ndarray, values: Floats) -> Box:
        lower, upper, fixed = box[0].copy(), box[1].copy(), self._stepped[chosen]
        lower[fixed] = upper[fixed] = np.clip(
            values, self._controls.lower[fixed], self._controls.upper[fixed]
        )
        return lower, upper

    def _try(self, values: Floats, near: Point) -> None:
        if values.tobytes() not in self._tried:
            self._tried.add(values.tobytes())
            box = self._fixed(self._relaxed.box, np.arange(len(values)), values)
            self._keep(self._solver.solve_near(box, near))

    def _keep(self, point: Point) -> None:
        if improves(point.objective, self.best.objective if self.best else np.inf):
            self.best = point
