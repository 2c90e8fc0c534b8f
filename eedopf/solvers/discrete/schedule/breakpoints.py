"""Valve points, zones and fuels over a schedule: the search chooses pieces, and Ipopt solves on them."""

from dataclasses import replace
from math import ceil

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.discrete.dispatch import default_evaluations, solve_dispatch
from eedopf.solvers.discrete.schedule.cap_prices import CapPrices
from eedopf.solvers.discrete.schedule.finish import Finisher
from eedopf.solvers.discrete.schedule.linearization import Diverged, Linearization
from eedopf.solvers.discrete.schedule.model import ScheduleModel
from eedopf.solvers.discrete.schedule.moves import Pricing, merged
from eedopf.solvers.discrete.schedule.pieces import on_allowed_pieces
from eedopf.solvers.discrete.schedule.search import Search
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.controls import Point
from eedopf.solvers.nlp.solver import NlpSolver

# At a budget of 1.
_ROUNDS_A_UNIT, _MIN_ROUNDS, _MAX_ROUNDS = 5, 12, 100
_PATIENCE = 0.4  # the share of the rounds that may pass without gain
_FINISHES = 8
_USUAL_NODES = 60  # on a larger network there are fewer finishes
_MILP_NODES, _MILP_TRIES = 500, 4

_LEAST_GAIN = 2e-7  # relative: a schedule that promises less is not finished
_BINDING_MW = 1e-4
_FIRST_STIFFNESS = 0.1  # of the ripple, for a move of one usual range


def search_breakpoints(solver: NlpSolver, relaxed: Point, nearest: Point, budget: float, seed: int) -> Point:
    """The best solve. `nearest` is that on the pieces nearest the `relaxed` optimum; it may have failed."""
    search = _BreakpointSearch(solver, nearest, budget, seed)
    try:
        search.run(relaxed if relaxed.solved else nearest)
    except Diverged:
        solver.steps.append("stopped where a power flow beside the schedule has no solution")
    return search.finisher.best


class _BreakpointSearch:
    def __init__(self, solver: NlpSolver, best: Point, budget: float, seed: int) -> None:
        self._solver, self._budget, self._seed = solver, budget, seed
        self._linearization, self._search = Linearization(solver.problem), Search(np.random.default_rng(seed))
        self.finisher = Finisher(solver, self._linearization.controls, best)

    def run(self, relaxed: Point) -> None:
        finisher = self.finisher
        self._solver.steps.append(
            "moves between breakpoints by dynamic programming over time, each with an interior-point finish"
        )
        pricing = self._pricing(relaxed)
        model = pricing.model
        p_mw = self._search.descend(pricing, model.p_mw)
        finisher.finish(model, p_mw, relaxed)
        if not finisher.best.solved and (model.low_mw.shape[2] > 1 or not model.caps):
            self._find_pieces(pricing, relaxed)
        if finisher.best.solved or model.caps:  # a cap may yet be met at a higher price
            self._improve(pricing, p_mw, relaxed)
        if finisher.best.solved and finisher.is_exact and not (model.caps or model.storage.names):
            self._dispatch_free_periods(pricing)
        # A solve that did not end may still have left the best point, which then has no prices.
        if (best_mw := finisher.unsolved_best_mw()) is not None:
            finisher.finish(model, best_mw, finisher.best if finisher.best.solved else relaxed)

    def _improve(self, pricing: Pricing, p_mw: Floats, relaxed: Point) -> None:
        model, network, finisher = pricing.model, self._solver.problem.network, self.finisher
        usual = np.clip(_ROUNDS_A_UNIT * model.is_free.sum(), _MIN_ROUNDS, _MAX_ROUNDS)
        size = (
            1.0 if finisher.is_exact or network is None else max(network.grid.node_count / _USUAL_NODES, 1.0)
        )
        finishes = max(round(self._budget * max(_FINISHES / size, 2)), 1)
        rounds, idle = max(round(self._budget * usual / finishes), 1), 0
        caps = CapPrices(pricing)
        for _ in range(finishes):
            before = finisher.best if finisher.best.solved else replace(relaxed, objective=np.inf)
            if not before.solved:
                best_mw = p_mw
            elif finisher.is_exact:
                best_mw = self._best_mw()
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
                    finisher.offer(p_mw)
                if model.caps:
                    found += [self._search.recombined(other, p_mw) for other in caps.beside(pricing)]
                    pricing = caps.adjusted(pricing, p_mw)
            merits = [caps.merit(pricing, p_mw) for p_mw in (best_mw, *found)]
            if not before.solved:
                finisher.finish(pricing.model, min(found, key=caps.worst_excess), before)
                continue
            if is_promising := min(merits) < merits[0] - _LEAST_GAIN * abs(before.objective):
                finisher.finish(pricing.model, found[int(np.argmin(merits[1:]))], before)
            if model.caps and finisher.is_exact:
                # The merit is only a guess, so the best schedule on each side of the caps is tried too.
                ranked = [found[index] for index in np.argsort(merits[1:], kind="stable")]
                for side_mw in {caps.worst_excess(each) > 1e-6: each for each in ranked[::-1]}.values():
                    finisher.finish(model, side_mw, before)
            idle = 0 if improves(finisher.best.objective, before.objective) else idle + 1
            if idle > _PATIENCE * finishes and caps.are_bracketed:
                return
            if idle and is_promising and not finisher.is_exact:  # the model was trusted too far
                span_mw = np.median((model.high_mw[:, :, -1] - model.low_mw[:, :, 0])[:, model.is_free])
                first = _FIRST_STIFFNESS * model.ripple / (float(span_mw) or 1.0)
                pricing = replace(pricing, stiffness=4 * pricing.stiffness or first)

    def _dispatch_free_periods(self, pricing: Pricing) -> None:
        """Where no ramp binds, the search of a single period does better: it moves all units at once."""
        model, best_mw = pricing.model, self._best_mw()
        step_mw, alone_mw = np.diff(best_mw, axis=0), best_mw.copy()
        binds = np.minimum(model.rise_mw - step_mw, model.fall_mw + step_mw) < _BINDING_MW
        binds = np.pad(binds[:, model.is_free].any(axis=1), 1)
        for period in np.flatnonzero(~binds[:-1] & ~binds[1:]).tolist():
            problem = self._solver.problem.in_period(period)
            run = solve_dispatch(
                problem, evaluations=ceil(self._budget * default_evaluations(problem)), seed=self._seed
            )
            if run.interrupted:
                raise KeyboardInterrupt
            if run.violation == 0:
                alone_mw[period] = run.x
        p_mw = merged(pricing, best_mw, [alone_mw])
        if improves(pricing.total(p_mw), pricing.total(best_mw)):
            self._solver.steps.append("periods in which no ramp binds dispatched by themselves")
            self.finisher.finish(model, p_mw, self.finisher.best)

    def _best_mw(self) -> Floats:
        best_mw = self.finisher.unsolved_best_mw()
        return self.finisher.best.values[self._linearization.controls] if best_mw is None else best_mw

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
            self.finisher.finish(pricing.model, p_mw, relaxed)
            if self.finisher.best.solved:
                return
            near_mw = p_mw
