"""Branch and bound over boxes of outputs, best bound first, a batch of nodes at a time."""

import heapq
from collections import defaultdict
from dataclasses import fields
from functools import cached_property
from itertools import count

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.optimizers.incumbent import Incumbent
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.lagrangian import Lagrangian
from eedopf.solvers.bounds.local import finish
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.relaxation import relax

_BATCH_VALUES = 24_000  # nodes times cells: arrays of this size stay in the cache
_MAX_BATCH = 128
_EVALUATIONS_A_NODE = 30  # generous, so that a batch is seldom cut short
_NARROWEST_MW = 1e-9
_STEEP_PRICE = 100  # times the usual one


class Tree:
    """`bound` is valid at every moment, after an interrupt too. Better points go to the incumbent."""

    def __init__(self, program: Program, best: Incumbent, tolerance: float) -> None:
        self.program, self.best, self.tolerance = program, best, tolerance
        self.pieces = Cells.pieces(program)
        self.cells = self.pieces.subdivided()
        self.nodes, self.bound = 0, -np.inf
        self.y: Floats | None = None  # the multipliers of the best point that was finished
        self._anchor: tuple[Floats, Floats] | None = None
        self._order = count()
        self._root = np.array([program.low, program.high])
        self._open: list[tuple[float, int, Floats]] = []
        self._discarded = np.inf  # nothing that has left the tree is below this

    @property
    def cutoff(self) -> float:
        """What a node must be able to beat. Without a feasible point, far more than any dispatch costs."""
        best, magnitude = self.best, self.program.magnitude[0]
        if not best.feasible:
            return float(100 * magnitude)
        return float(best.objective - self.tolerance * max(abs(best.objective), 1e-3 * magnitude))

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    def enough(self, gap: float) -> float:
        """The bound that leaves this share of the best objective."""
        best = self.best
        return best.objective - gap * abs(best.objective) if best.feasible else np.inf

    def is_within(self, gap: float) -> bool:
        """Or else has no node left."""
        return (
            self.bound >= min(self.cutoff, self.enough(gap))
            or not self._open
            or self._open[0][0] >= self.cutoff
        )

    def relax_root(self) -> tuple[Floats, Floats]:
        """The relaxed optimum of the whole problem, and its multipliers."""
        low, high = self._root[:, None]
        z, y = relax(self.program, self.cells, low, high, self.best)
        self.bound = max(self.bound, float(Lagrangian(self.program, self.cells, low, high, z, y).bound[0]))
        self.nodes = 1
        self._open = [(self.bound, next(self._order), self._root)]
        return z[0], y[0]

    def polish(self, x: Floats, y: Floats) -> None:
        """Finishes some points. The best one's multipliers then bound the whole tree, and each later node."""
        program, best = self.program, self.best
        x, y = finish(program, self.pieces, x, y, best)
        _, row = best.offer(x)
        if row is None:
            row = int(np.abs(x - best.x).sum(axis=1).argmin())
            if self.y is not None and not np.allclose(x[row], best.x, rtol=0, atol=1e-3):
                return
        self.y, self._anchor = y[row], (x[row], y[row])
        low, high = self._root[:, None]
        whole = Lagrangian(program, self.cells, low, high, x[row, None], y[row, None])
        self.bound = max(self.bound, float(whole.bound[0]))

    def grow(self, most_nodes: float, enough: float = np.inf) -> None:
        """Until the gap closes, the bound reaches `enough`, or the nodes or the evaluations run out."""
        dense = sum(len(block.units) ** 2 for block in self.program.blocks) // 8
        batch = min(_BATCH_VALUES // (len(self.cells.owner) + dense) + 1, _MAX_BATCH)
        while self._open and self.bound < min(self.cutoff, enough) and self.nodes < most_nodes:
            size = min(batch, most_nodes - self.nodes, self.best.left // _EVALUATIONS_A_NODE + 1)
            taken: list[tuple[float, int, Floats]] = []
            while self._open and len(taken) < size and self._open[0][0] < self.cutoff:
                taken.append(heapq.heappop(self._open))
            if taken:
                self._expand(np.array([node[0] for node in taken]), np.array([node[2] for node in taken]))
            self.bound = max(self.bound, min(self._discarded, self._open[0][0] if self._open else np.inf))
            if not taken:
                break

    def _expand(self, bounds: Floats, boxes: Floats) -> None:
        program, low, high = self.program, boxes[:, 0], boxes[:, 1]
        cells = self.cells.touching(low, high)
        z, y = relax(program, cells, low, high, self.best, self.cutoff, self.tolerance / 20)
        self.nodes += len(boxes)
        relaxed = Lagrangian(program, cells, low, high, z, y)
        self._try_points(z, y, relaxed.bound)
        views = [relaxed]
        if self._anchor is not None and cells.convex.any():
            anchor = (np.tile(part, (len(z), 1)) for part in self._anchor)
            views.append(Lagrangian(program, cells, low, high, *anchor))
        bounds, cutoff = np.max([bounds, *(view.bound for view in views)], axis=0), self.cutoff
        alive = (bounds < cutoff) & ~self._at_end_of_cap(cells, z, y, relaxed)
        self._discarded = min(self._discarded, cutoff if alive.any() else np.inf, *bounds[~alive])
        for view in views:
            narrow_low, narrow_high = view.narrowed(cutoff)
            low, high = np.maximum(low, narrow_low), np.minimum(high, narrow_high)
        alive &= (low <= high).all(axis=1)
        points = alive & ((high - low).max(axis=1) <= _NARROWEST_MW)
        for row in np.flatnonzero(points):
            if np.ptp(boxes[row], axis=0).max() <= _NARROWEST_MW:
                self._discarded = min(self._discarded, bounds[row])
            else:  # its bound is still that of the wider box
                box = np.array([low[row], high[row]])
                heapq.heappush(self._open, (float(bounds[row]), next(self._order), box))
        alive &= ~points
        if alive.any():
            self._branch(cells, bounds[alive], low[alive], high[alive], z[alive], relaxed.gaps[alive])

    def _at_end_of_cap(self, cells: Cells, z: Floats, y: Floats, relaxed: Lagrangian) -> Bools:
        """A cap that can only just be met has no finite price, and branching cannot close its gap."""
        program, caps = self.program, self.program.caps
        steep = (y[:, caps] > _STEEP_PRICE * program.usual_y[caps]).any(axis=1)
        if not (steep.any() and self.best.feasible):
            return np.zeros(len(z), dtype=bool)
        meets = (program.rows(z) < 1e-6 * program.magnitude)[:, caps]
        below, above = cells.allowed_around(z)
        allowed = (np.minimum(z - below, above - z) < 1e-6).all(axis=1)
        return (
            steep
            & meets.all(axis=1)
            & allowed
            & (relaxed.gaps.sum(axis=1) < 0.1 * (self.cutoff - relaxed.bound))
        )

    def _try_points(self, z: Floats, y: Floats, bounds: Floats) -> None:
        best = self.best
        rows = np.flatnonzero(bounds < self.cutoff) if best.feasible else np.arange(len(z))
        before = best.objective, best.violation
        row = best.offer(z[rows])[1] if len(rows) else None
        # A gain within the tolerance is the same optimum again.
        if row is not None and (
            before[1] > 0 or self.cutoff < before[0] - 2 * self.tolerance * abs(before[0])
        ):
            self.polish(best.x[None], y[rows[row]])

    def _branch(
        self, cells: Cells, bounds: Floats, low: Floats, high: Floats, z: Floats, gaps: Floats
    ) -> None:
        """Splits each box at the relaxed value of the unit whose cost is furthest above its convex hull."""
        width, price = high - low, self.program.usual_y[1]
        z = np.clip(z, low, high)
        below, above = cells.allowed_around(z)
        in_zone_mw = np.minimum(z - below, above - z)
        score = np.abs(gaps) + price * (0.02 * in_zone_mw + 1e-13 * width)
        score[width <= _NARROWEST_MW] = -1.0
        # Of several like units the middle one halves the choices.
        tied = np.cumsum(score >= score.max(axis=1, keepdims=True) * (1 - 1e-6), axis=1)
        variables = (2 * tied >= tied[:, -1:]).argmax(axis=1)
        split = np.where(in_zone_mw > 1e-7, z, np.clip(z, low + 0.05 * width, high - 0.05 * width))
        below, above = cells.allowed_around(split)
        rows = np.arange(len(z))
        left, right = np.stack([low, high], axis=1), np.stack([low, high], axis=1)
        left[rows, 1, variables], right[rows, 0, variables] = below[rows, variables], above[rows, variables]
        for children in (left, right):
            for twins in self._twins:
                children[:, 0, twins] = np.maximum.accumulate(children[:, 0, twins], axis=1)
                children[:, 1, twins[::-1]] = np.minimum.accumulate(children[:, 1, twins[::-1]], axis=1)
            for row in np.flatnonzero((children[:, 0] <= children[:, 1]).all(axis=1)):
                heapq.heappush(self._open, (float(bounds[row]), next(self._order), children[row].copy()))

    @cached_property
    def _twins(self) -> list[Ints]:
        """Groups of variables that can swap values freely. Only their rising order is searched."""
        program = self.program
        traits = [program.linear.T]
        for curves in program.curves:
            arrays = (getattr(term, field.name) for term in curves.terms[1:] for field in fields(term))
            traits += [curves.terms[0].size[:, 1:], *(array.reshape(program.size, -1) for array in arrays)]
        lossy = {int(unit) for block in program.blocks for unit in block.units}
        groups = defaultdict(list)
        for variable, trait in enumerate(np.hstack(traits)):
            if variable not in lossy and not self.pieces.plain[variable]:
                groups[trait.tobytes(), tuple(program.segments[variable])].append(variable)
        return [np.array(group) for group in groups.values() if len(group) > 1]
