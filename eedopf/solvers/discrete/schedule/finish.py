"""The exact finish of a proposed schedule: Ipopt, on the smooth pieces that hold it."""

from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.problem.balance_model import BalanceModel
from eedopf.solvers.discrete.schedule.model import ScheduleModel
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.controls import Box, Point
from eedopf.solvers.nlp.solver import NlpSolver

_BESIDE_MW = 1e-3
# In a row: each is short, and many concave pieces take many iterations.
_WARM_SOLVES, _WARM_SOLVES_WITH_AC = 5, 2
_CROSSINGS = 2
_HELD_SHARE = 0.02  # of a piece


class Finisher:
    def __init__(self, solver: NlpSolver, places: Ints, best: Point) -> None:
        """`places` are the controls that are the model's columns, by period."""
        self._solver, self._places, self.best = solver, places, best
        self._tried: set[bytes] = set()
        self.is_exact = isinstance(solver.problem.model, BalanceModel)  # whether the search's model is

    def offer(self, p_mw: Floats) -> None:
        """Without an AC network the search's schedules hold as they are, so Ctrl-C need not lose them."""
        if self.is_exact:
            x = np.zeros(self._places.size)
            x[self._places] = p_mw
            self._solver.best.offer(x[None])

    def unsolved_best_mw(self) -> Floats | None:
        """The best schedule, if it is one that was offered or that a solve left unfinished."""
        known = self._solver.best
        is_better = self.is_exact and known.feasible and improves(known.objective, self.best.objective)
        return known.x[self._places] if is_better else None

    def finish(self, model: ScheduleModel, p_mw: Floats, near: Point) -> None:
        """The other controls and the multipliers start from `near`."""
        solver, values = self._solver, near.values.copy()
        if (mark := p_mw.tobytes()) in self._tried:
            return
        self._tried.add(mark)
        self.offer(p_mw)
        values[self._places] = p_mw
        states = [row.model.solve(values[None, row.columns]) for row in solver.best.problem.snapshots]
        box, start = solver.controls.piece_box(values), solver.program.start(values, states)
        proposed = replace(near, values=values, answer=replace(near.answer, z=start))
        point = self._solve(box, proposed)
        holds = self.is_exact and (model.cap_excess(p_mw) <= 0).all()
        if holds and improves(float(model.cost(p_mw).sum()), point.objective):
            # The solve has left this optimum for a worse one, so each concave piece is cut short.
            reach = np.where(solver.controls.is_concave, _HELD_SHARE * (box[1] - box[0]), np.inf)
            short = np.maximum(box[0], values - reach), np.minimum(box[1], values + reach)
            point = min(point, self._solve(short, proposed), key=lambda point: point.rank)
        if not point.solved and not self.best.solved:
            point = solver.solve_doubtful(box, start)
        for _ in range(_CROSSINGS):
            if not point.solved or (beyond := self._downhill_box(model, point)) is None:
                break
            crossed = self._solve(beyond, point)
            if not improves(crossed.objective, point.objective):
                break
            point = crossed
        self.best = min(self.best, point, key=lambda point: point.rank)

    def _solve(self, box: Box, near: Point) -> Point:
        """Always from a warm start: a large barrier would push units off their valve points."""
        for _ in range(_WARM_SOLVES if self.is_exact else _WARM_SOLVES_WITH_AC):
            near = self._solver.solve_near(box, near)
            if near.solved or not np.isfinite(near.answer.z).all():
                break
        return near

    def _downhill_box(self, model: ScheduleModel, point: Point) -> Box | None:
        """The box with each unit at a breakpoint moved to the next piece, if the Lagrangian falls there."""
        program, places = self._solver.program, self._places
        lower, upper = point.box[0].copy(), point.box[1].copy()
        p_mw, slopes = point.values[places], program.slopes(point)[places]
        prices, sums = [1.0, *program.cap_prices(point)], [model.cost, *(cap.curves for cap in model.caps)]
        for way, edge in zip((-_BESIDE_MW, _BESIDE_MW), point.box, strict=True):
            beside, beside_mw = point.values.copy(), p_mw + way
            beside[places] = beside_mw
            low, high = (side[places] for side in program.controls.piece_box(beside))
            change = sum(
                price * ((curves(beside_mw) - curves(p_mw)) / way - curves.slope(p_mw, p_mw - way))
                for price, curves in zip(prices, sums, strict=True)
            )
            crosses = (np.abs(p_mw - edge[places]) < _BESIDE_MW / 2) & (low < beside_mw) & (beside_mw < high)
            crosses &= np.sign(way) * (slopes + change) < -1e-3 * model.steepness
            lower[places[crosses]], upper[places[crosses]] = low[crosses], high[crosses]
        return None if (lower == point.box[0]).all() else (lower, upper)
