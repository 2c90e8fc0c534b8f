"""Solves of one nonlinear program in a row: their count, their fallbacks, and the best point found."""

from functools import cached_property

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.incumbent import Incumbent
from eedopf.optimizers.run import Progress, Run
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.steps import SAME_SHARE
from eedopf.solvers.nlp.controls import Box, Controls, Point
from eedopf.solvers.nlp.program import Program

_SAME_VM_PU = 1e-5


class NlpSolver:
    """Every point is judged by the problem's own power flow, never by Ipopt's word."""

    def __init__(
        self, problem: Problem, progress: Progress | None = None, objective: Objective | None = None
    ) -> None:
        self.problem, self.best, self._objective = problem, Incumbent(problem, progress=progress), objective
        self.steps: list[str] = []
        self.history: list[float] = []
        self.solves = self.iterations = 0
        self._priced: tuple[float, Point] | None = None
        self._flow_start: np.ndarray | None = None
        self._best_flow_start: np.ndarray | None = None

    @cached_property
    def program(self) -> Program:
        return Program(self.problem, self._objective)

    @property
    def controls(self) -> Controls:
        return self.program.controls

    def start_at(self, x: Floats) -> tuple[Floats, Floats]:
        """The controls of a decision vector, and all variables at its power flow if it has one."""
        result = self._offer(x[None])
        values = self.controls.join(result.x[0], result.states)
        return values, self.program.start(values, result.states)

    def solve(self, box: Box, start: Floats, *, relaxed: bool = False, gently: bool = False) -> Point:
        """A local optimum; failing that, the point that breaks the limits least."""
        strategy = "gentle" if gently else "cold"
        point = self._count(self.program.solve(box, start, strategy, relaxed=relaxed))
        return point if point.solved else self.solve_doubtful(box, start, relaxed=relaxed)

    def solve_once(self, box: Box, start: Floats) -> Point:
        """With no second try."""
        return self._count(self.program.solve(box, start, "cold"))

    def solve_doubtful(self, box: Box, start: Floats, *, relaxed: bool = False) -> Point:
        """As `solve`, but asks first whether the box holds any feasible point."""
        program = self.program
        nearest = self._count(program.least_infeasibility(box, start, "cold", relaxed=relaxed))
        if nearest.infeasibility_pu == np.inf:
            nearest = self._count(
                program.least_infeasibility(box, program.start(), "careful", relaxed=relaxed)
            )
        if TOLERANCE_PU < nearest.infeasibility_pu < np.inf:
            return nearest
        start = nearest.answer.z if nearest.infeasibility_pu < np.inf else program.start()
        point = self._count(program.solve(box, start, "careful", relaxed=relaxed))
        return point if point.solved else nearest

    def solve_near(self, box: Box, near: Point, values: Floats | None = None) -> Point:
        return self._count(self.program.solve_near(box, near, values))

    def slopes(self, point: Point) -> Floats:
        return self.program.slopes(point)

    def run(self, stop_reason: str) -> Run:
        prices, multipliers, best = None, None, self.best
        if self._priced is not None and best.feasible:
            objective, point = self._priced
            if objective <= best.objective + 10 * SAME_SHARE * abs(best.objective) + 1e-9:
                prices, multipliers = self.program.prices(point), self.program.multipliers(point)
        best.spend(self.iterations)
        more = {
            "marginal_price": prices,
            "multipliers": multipliers,
            "solver_iterations": self.iterations,
            "flow_start": self._best_flow_start,
        }
        return best.run(self.steps, self.history, stop_reason=stop_reason, **more)

    def _offer(self, x: Floats) -> Evaluation:
        """The best point keeps the start from which the power flow reached it."""
        result, row = self.best.offer(x)
        if row is not None:
            self._best_flow_start = self._flow_start
        return result

    def _count(self, point: Point) -> Point:
        self.solves += 1
        self.iterations += len(point.answer.history)
        if np.isfinite(x := point.values[None, : self.controls.searched]).all():
            result = self._offer(x)
            if point.infeasibility_pu < np.inf and self._restart_flow(point, x, result):
                result = self._offer(x)
            objective = result.objective[0]
            margin = 10 * SAME_SHARE * abs(objective) + 1e-7
            as_solved = point.solved and np.isfinite(objective) and abs(objective - point.objective) <= margin
            if (
                not result.violation[0]
                and as_solved
                and (self._priced is None or objective < self._priced[0])
            ):
                self._priced = objective, point
        return point

    def _restart_flow(self, point: Point, x: Floats, result: Evaluation) -> bool:
        """Far from the network's own set-points, the power flow may diverge or reach another solution."""
        network = self.problem.network
        if network is None or (voltage := self.program.equations[0].voltages(point.answer.z)) is None:
            return False
        if result.converged[0]:
            nodes = network.grid.node_of_bus
            apart_pu = np.abs(result.flow.vm_pu[0] - np.abs(voltage)[nodes])[nodes >= 0].max()
            if apart_pu < _SAME_VM_PU or not np.allclose(result.x, x):
                return False
        self._flow_start, self.best.problem = voltage, self.problem.restarted(voltage)
        return True
