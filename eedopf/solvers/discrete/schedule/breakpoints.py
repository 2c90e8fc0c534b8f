"""Valve points, zones and fuels over a schedule: the search chooses pieces, and Ipopt solves on them."""

from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.balance_model import BalanceModel
from eedopf.solvers.discrete.schedule.cap_prices import CapPrices
from eedopf.solvers.discrete.schedule.linearization import Diverged, Linearization
from eedopf.solvers.discrete.schedule.model import ScheduleModel
from eedopf.solvers.discrete.schedule.moves import Pricing
from eedopf.solvers.discrete.schedule.pieces import on_allowed_pieces
from eedopf.solvers.discrete.schedule.search import Search
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.controls import Box, Point
from eedopf.solvers.nlp.solver import NlpSolver

# At a budget of 1.
_ROUNDS_A_UNIT, _MIN_ROUNDS, _MAX_ROUNDS = 5, 12, 100
_PATIENCE = 0.4  # the share of the rounds that may pass without gain
_FINISHES = 8
_USUAL_NODES = 60  # on a larger network there are fewer finishes
_MILP_NODES, _MILP_TRIES = 500, 4

_LEAST_GAIN = 2e-7  # relative: a schedule that promises less is not finished
_BESIDE_MW = 1e-3
_WARM_SOLVES = 5  # in a row: each is short, and many concave pieces take many iterations
_CROSSINGS = 2
_HELD_SHARE = 0.02  # of a piece
_FIRST_STIFFNESS = 0.1  # of the ripple, for a move of one usual range


def search_breakpoints(solver: NlpSolver, relaxed: Point, nearest: Point, budget: float, seed: int) -> Point:
    """The best solve. `nearest` is that on the pieces nearest the `relaxed` optimum; it may have failed."""
    search = _BreakpointSearch(solver, nearest, budget, np.random.default_rng(seed))
    try:
        search.run(relaxed if relaxed.solved else nearest)
    except Diverged:
        solver.steps.append("stopped where a power flow beside the schedule has no solution")
    return search.best


class _BreakpointSearch:
    def __init__(self, solver: NlpSolver, best: Point, budget: float, rng: np.random.Generator) -> None:
        self._solver, self.best, self._budget = solver, best, budget
        self._linearization, self._search = Linearization(solver.problem), Search(rng)
        self._places = self._linearization.controls
        self._is_exact = isinstance(solver.problem.model, BalanceModel)

    def run(self, relaxed: Point) -> None:
        solver = self._solver
        solver.steps.append(
            "moves between breakpoints by dynamic programming over time, each with an interior-point finish"
        )
        pricing = self._pricing(relaxed)
        p_mw = self._search.descend(pricing, pricing.model.p_mw)
        self._finish(pricing.model, p_mw, relaxed)
        if not self.best.solved:
            self._find_pieces(pricing, relaxed)
        if self.best.solved:
            self._improve(pricing, p_mw)
        # A solve that did not end may still have left the best point, which then has no prices.
        if self._is_exact and solver.best.feasible and improves(solver.best.objective, self.best.objective):
            self._finish(
                pricing.model, solver.best.x[self._places], self.best if self.best.solved else relaxed
            )

    def _improve(self, pricing: Pricing, p_mw: Floats) -> None:
        model, network = pricing.model, self._solver.problem.network
        usual = np.clip(_ROUNDS_A_UNIT * model.is_free.sum(), _MIN_ROUNDS, _MAX_ROUNDS)
        size = 1.0 if self._is_exact or network is None else max(network.grid.node_count / _USUAL_NODES, 1.0)
        finishes = max(round(self._budget * max(_FINISHES / size, 2)), 1)
        rounds, idle = max(round(self._budget * usual / finishes), 1), 0
        caps = CapPrices(pricing)
        for _ in range(finishes):
            before = self.best
            if self._is_exact:
                best_mw = self._solver.best.x[self._places]
                p_mw = min(p_mw, best_mw, key=pricing.total)
            else:
                pricing = replace(pricing, model=self._around(before))
                p_mw = best_mw = pricing.model.p_mw
                self._search.forget()
            found = []
            for _ in range(rounds):
                last_mw, p_mw = p_mw, self._search.round(pricing, p_mw)
                found.append(p_mw)
                if not np.array_equal(p_mw, last_mw):
                    self._offer(p_mw)
                if model.caps:
                    found += [self._search.recombined(other, p_mw) for other in caps.beside(pricing)]
                    pricing = caps.adjusted(pricing, p_mw)
            merits = [caps.merit(pricing, p_mw) for p_mw in (best_mw, *found)]
            if is_promising := min(merits) < merits[0] - _LEAST_GAIN * abs(before.objective):
                self._finish(pricing.model, found[int(np.argmin(merits[1:]))], before)
            idle = 0 if improves(self.best.objective, before.objective) else idle + 1
            if idle > _PATIENCE * finishes:
                return
            if idle and is_promising and not self._is_exact:  # the model was trusted too far
                span_mw = np.median((model.high_mw[:, :, -1] - model.low_mw[:, :, 0])[:, model.is_free])
                first = _FIRST_STIFFNESS * model.ripple / (float(span_mw) or 1.0)
                pricing = replace(pricing, stiffness=4 * pricing.stiffness or first)

    def _offer(self, p_mw: Floats) -> None:
        """Without an AC network the search's schedules hold as they are, so Ctrl-C need not lose them."""
        if self._is_exact:
            x = np.zeros(self._places.size)
            x[self._places] = p_mw
            self._solver.best.offer(x[None])

    def _around(self, point: Point) -> ScheduleModel:
        return self._linearization.around(self._solver.best.problem, point.values)

    def _pricing(self, point: Point) -> Pricing:
        """The caps and the stored energy at the point's multipliers."""
        program, model = self._solver.program, self._around(point)
        worth = np.zeros((len(model.hours), len(model.storage.units)))
        for row in program.multipliers(point) if worth.size else ():
            if row.kind == "stored_energy":
                worth[: row.snapshot + 1, model.storage.names.index(row.label)] -= row.value / row.one_unit
        return Pricing(model, np.maximum(program.cap_prices(point), 0.0), worth)

    def _find_pieces(self, pricing: Pricing, relaxed: Point) -> None:
        """Zones and ramps may leave so few schedules that no local move finds one."""
        self._solver.steps.append("pieces outside the zones chosen by a mixed-integer linear program")
        near_mw, nodes = pricing.model.p_mw, round(_MILP_NODES * max(self._budget, 1.0))
        for tried in range(_MILP_TRIES):
            p_mw = on_allowed_pieces(pricing.model, near_mw, nodes, stay=tried > 0)
            if p_mw is None:
                return
            self._finish(pricing.model, p_mw, relaxed)
            if self.best.solved:
                return
            near_mw = p_mw

    def _finish(self, model: ScheduleModel, p_mw: Floats, near: Point) -> None:
        """Solves on the pieces that hold these outputs."""
        solver, values = self._solver, near.values.copy()
        self._offer(p_mw)
        values[self._places] = p_mw
        states = [row.model.solve(values[None, row.columns]) for row in solver.best.problem.snapshots]
        box, start = solver.controls.piece_box(values), solver.program.start(values, states)
        proposed = replace(near, values=values, answer=replace(near.answer, z=start))
        point = self._solve(box, proposed)
        if (
            improves(float(model.cost(p_mw).sum()), point.objective)
            and self._is_exact
            and (model.cap_excess(p_mw) <= 0).all()
        ):
            # The solve has left this optimum for a worse one, so each arch is cut short.
            reach = np.where(solver.controls.is_concave, _HELD_SHARE * (box[1] - box[0]), np.inf)
            held = self._solve(
                (np.maximum(box[0], values - reach), np.minimum(box[1], values + reach)), proposed
            )
            point = min(point, held, key=lambda point: point.rank)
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
        for _ in range(_WARM_SOLVES if self._is_exact else 2):
            near = self._solver.solve_near(box, near)
            if near.solved or not np.isfinite(near.answer.z).all():
                break
        return near

    def _downhill_box(self, model: ScheduleModel, point: Point) -> Box | None:
        """The box with each unit at a breakpoint moved to the next piece, if the Lagrangian falls there."""
        program, places = self._solver.program, self._places
        lower, upper = point.box[0].copy(), point.box[1].copy()
        p_mw, slopes = point.values[places], program.slopes(point)[places]
        priced = list(
            zip(
                [1.0, *program.cap_prices(point)],
                [model.cost, *(cap.curves for cap in model.caps)],
                strict=True,
            )
        )
        for way, edge in zip((-_BESIDE_MW, _BESIDE_MW), point.box, strict=True):
            beside = point.values.copy()
            beside[places] += way
            low, high = (side[places] for side in program.controls.piece_box(beside))
            change = sum(
                price * ((curves(p_mw + way) - curves(p_mw)) / way - curves.slope(p_mw, p_mw - way))
                for price, curves in priced
            )
            crosses = (
                (np.abs(p_mw - edge[places]) < _BESIDE_MW / 2) & (low < p_mw + way) & (p_mw + way < high)
            )
            crosses &= np.sign(way) * (slopes + change) < -1e-3 * model.steepness
            lower[places[crosses]], upper[places[crosses]] = low[crosses], high[crosses]
        return None if (lower == point.box[0]).all() else (lower, upper)
