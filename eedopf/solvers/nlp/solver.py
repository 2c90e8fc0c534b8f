"""Solves of one program in a row: their count, their fallbacks, and the best point that they found."""

from collections.abc import Callable

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.measures import Measure
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.solvers.incumbent import Incumbent
from eedopf.solvers.nlp.controls import Box
from eedopf.solvers.nlp.program import Point, Program
from eedopf.solvers.outcome import Outcome

Report = Callable[[float, float], None]  # the best objective so far, and its violation

_SAME_VM_PU = 1e-5
_SAME = 1e-7  # relative: objectives this near count as one optimum


class Descent:
    """Every point is judged by the problem's own power flow, never by Ipopt's word."""

    def __init__(
        self,
        problem: Problem,
        x: Floats | None = None,
        report: Report | None = None,
        objective: Measure | None = None,
    ) -> None:
        self.problem, self.best = problem, Incumbent(problem, x)
        self._objective = objective or problem.objective
        self.steps: list[str] = []
        self.history: list[float] = []
        self.solves = self.iterations = 0
        self._report = report
        self._program: Program | None = None
        self._priced: tuple[float, Point] | None = None

    @property
    def program(self) -> Program:
        if self._program is None:
            self._program = Program(self.problem, self._objective)
        return self._program

    def start_at(self, x: Floats) -> tuple[Floats, Floats]:
        """The controls of a decision vector, and all variables at its power flow if it has one."""
        controls, state = self.program.controls, self.best.offer(x)
        values = controls.join(state.x[0], np.nan_to_num(state.p_mw[0]))
        values[controls.of_variable] = state.x[0]
        return values, self.program.start(values, state if state.converged[0] else None)

    def solve(self, box: Box, start: Floats, *, relaxed: bool = False, gently: bool = False) -> Point:
        """A local optimum; failing that, the point that breaks the limits least."""
        strategy = "gentle" if gently else "cold"
        point = self._count(self.program.solve(box, start, strategy, relaxed=relaxed))
        return point if point.solved else self.solve_doubtful(box, start, relaxed=relaxed)

    def solve_doubtful(self, box: Box, start: Floats, *, relaxed: bool = False) -> Point:
        """As `solve`, but asks first whether the box holds any feasible point."""
        program = self.program
        nearest = self._count(program.least_excess(box, start, "cold", relaxed=relaxed))
        if nearest.excess_pu == np.inf:
            nearest = self._count(program.least_excess(box, program.start(), "careful", relaxed=relaxed))
        if TOLERANCE_PU < nearest.excess_pu < np.inf:
            return nearest
        start = nearest.answer.z if nearest.excess_pu < np.inf else program.start()
        point = self._count(program.solve(box, start, "careful", relaxed=relaxed))
        return point if point.solved else nearest

    def solve_near(self, box: Box, near: Point, values: Floats | None = None) -> Point:
        return self._count(self.program.solve_near(box, near, values))

    def outcome(self, interrupted: bool) -> Outcome:
        prices, best = None, self.best
        if self._priced is not None and best.feasible:
            objective, point = self._priced
            if objective <= best.objective + 10 * _SAME * abs(best.objective) + 1e-9:
                prices = self.program.prices(point)
        evaluations = best.evaluations + self.iterations
        return Outcome(
            best.x, evaluations, self.history, self.steps, prices, interrupted, None, self.iterations
        )

    def _count(self, point: Point) -> Point:
        self.solves += 1
        self.iterations += len(point.answer.history)
        x = point.values[self.program.controls.of_variable]
        if np.isfinite(x).all():
            state = self.best.offer(x)
            if point.excess_pu < np.inf and self._restart_flow(point, x, state):
                self.best.offer(x)
            violation, objective = self.best.last
            as_solved = (
                point.solved and abs(objective - point.objective) <= 10 * _SAME * abs(objective) + 1e-7
            )
            if as_solved and not violation and (self._priced is None or objective < self._priced[0]):
                self._priced = objective, point
        if self._report is not None:
            self._report(self.best.objective, self.best.violation)
        return point

    def _restart_flow(self, point: Point, x: Floats, state: State) -> bool:
        """Far from the network's own set-points, the power flow may diverge or reach another solution."""
        network = self.problem.network
        if network is None or (voltage := self.program.voltages(point)) is None:
            return False
        if state.converged[0]:
            nodes = network.grid.node_of_bus
            apart_pu = np.abs(state.flow.vm_pu[0] - np.abs(voltage)[nodes])[nodes >= 0].max()
            if apart_pu < _SAME_VM_PU or not np.allclose(state.x[0], x):
                return False
        network.fleet.start_from(voltage)
        return True


def improves(objective: float, on: float) -> bool:
    return objective < on and (on == np.inf or objective < on - _SAME * abs(on))
