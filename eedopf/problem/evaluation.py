"""What `Problem.evaluate` returns."""

from functools import cached_property
from typing import Any

import numpy as np

from eedopf.model.arrays import Bools, Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.model.units import Units
from eedopf.problem.limits import LimitSet
from eedopf.problem.measures import Measures
from eedopf.problem.state import State


class Quantities:
    """A batch of candidates as an objective function sees it. Every array has one row a candidate."""

    def __init__(self, state: State, units: Units, measures: Measures) -> None:
        self._state, self._units, self._measures = state, units, measures
        self.x: Floats = state.x  # as evaluated, after any repair
        self.p_mw: Floats = state.p_mw
        self.q_mvar: Floats | None = state.q_mvar
        self.loss_mw: Floats = state.loss_mw
        self.converged: Bools = state.converged
        self.flow: Any = state.flow

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def fuel_cost(self) -> Floats:
        return self._measures.cost(self._state)

    @cached_property
    def emissions(self) -> dict[str, Floats]:
        return {name: curves.total(self.p_mw) for name, curves in self._units.emissions.items()}

    def measure(self, name: str) -> Floats:
        """Any built-in objective: cost, emission, loss, voltage_deviation or combined."""
        return self._measures[name](self._state)


class Evaluation(Quantities):
    """`violation` sums the broken limits in per unit. It and `objective` are inf where a flow diverged."""

    def __init__(
        self,
        state: State,
        units: Units,
        measures: Measures,
        limits: LimitSet,
        objective: Floats,
        violation: Floats,
    ) -> None:
        super().__init__(state, units, measures)
        self._limits = limits
        failed = ~np.isfinite(objective + violation)
        if failed.any():
            objective, violation = np.where(failed, np.inf, objective), np.where(failed, np.inf, violation)
        self.objective: Floats = objective
        self.violation: Floats = violation

    @cached_property
    def feasible(self) -> Bools:
        """Whether every limit in force holds to 1e-6 per unit, by this evaluation alone."""
        return np.isfinite(self.violation) & (self._limits.worst_pu(self._state) <= TOLERANCE_PU)
