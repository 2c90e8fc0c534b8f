"""Further starts of the interior-point method, for an answer that may be only a local optimum."""

import numpy as np

from eedopf.model.arrays import Complexes, Floats
from eedopf.optimizers.run import Run
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.interior import settle_steps
from eedopf.solvers.nlp.solver import NlpSolver

_STEP_BUDGET = 0.5


class Restarts:
    """Each start gets one solve, and is given up if that fails."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._solver, self._x = NlpSolver(problem), run.x
        self._unstepped: float | None = None  # the best objective so far, with the steps left free

    @property
    def objective(self) -> float:
        best = self._solver.best
        return best.objective if best.feasible else np.inf

    def run(self) -> Run:
        return self._solver.run("finished")

    def from_point(self, values: Floats, voltage: Complexes) -> None:
        """From the controls and the node voltages."""
        program = self._solver.program
        start = program.start(values)
        program.equations[0].write_voltages(start, voltage)
        self._descend(values, start)

    def from_random(self, rng: np.random.Generator) -> None:
        """From random outputs and settings, with one random level for all voltages."""
        controls, equations = self._solver.controls, self._solver.program.equations[0]
        shares, is_voltage = rng.random(len(controls)), controls.kinds == "vm_pu"
        shares[is_voltage] = rng.random()
        low, high = np.nan_to_num([controls.lower, controls.upper], posinf=0.0, neginf=0.0)
        values = np.clip(low + shares * (high - low), controls.lower, controls.upper)
        level_pu = values[is_voltage].mean() if is_voltage.any() else 1.0
        self.from_point(values, level_pu * np.exp(1j * equations.flat_va))

    def _descend(self, values: Floats, start: Floats) -> None:
        solver = self._solver
        point = solver.solve_once(solver.controls.piece_box(values), start)
        if not (point.solved and len(solver.controls.stepped)):
            return
        # A search of the steps is dear. It pays only from a better optimum than the one already searched.
        if self._unstepped is None:
            values, start = solver.start_at(self._x)
            self._unstepped = solver.solve_once(solver.controls.piece_box(values), start).objective
        if improves(point.objective, self._unstepped):
            self._unstepped = point.objective
            settle_steps(solver, [point], _STEP_BUDGET)
