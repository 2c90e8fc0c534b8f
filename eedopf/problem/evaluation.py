"""What `Problem.evaluate` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from eedopf.model.arrays import Bools, Floats
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.objectives import Objectives
from eedopf.problem.state import State


class Quantities:
    """A batch of candidates as an objective function sees it. Every array has one row a candidate."""

    def __init__(self, state: State, objectives: Objectives) -> None:
        self._state, self._objectives = state, objectives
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
        return self.measure("cost")

    @cached_property
    def emissions(self) -> dict[str, Floats]:
        return {name: curves.total(self.p_mw) for name, curves in self._objectives.units.emissions.items()}

    def measure(self, name: str) -> Floats:
        """Any built-in objective."""
        return self._objectives[name](self._state)


class Evaluation(Quantities):
    """`violation` sums the broken limits in per unit. It and `objective` are inf where a flow diverged.

    For a schedule, the outputs and the flow are the first period's, and the objectives are sums over time.
    """

    def __init__(
        self,
        x: Floats,
        snapshots: Sequence[Any],
        states: list[State],  # one a snapshot, and then that of the links
        constraints: list[ConstraintSet],
        objective: Floats,
        violation: Floats,
    ) -> None:
        super().__init__(states[0], snapshots[0].objectives)
        self.x, self.states, self._judged = (
            x,
            states[: len(snapshots)],
            list(zip(constraints, states, strict=True)),
        )
        self._weighted = [pair for pair in zip(snapshots, states, strict=False) if pair[0].weight]
        for _, state in self._weighted[1:]:
            self.converged = self.converged & state.converged
        failed = ~np.isfinite(objective + violation)
        objective[failed] = violation[failed] = np.inf
        self.objective: Floats = objective
        self.violation: Floats = violation

    @cached_property
    def worst_pu(self) -> Floats:
        return np.vstack([rows.worst_pu(state).reshape(-1, len(self)) for rows, state in self._judged]).max(
            axis=0
        )

    @cached_property
    def emissions(self) -> dict[str, Floats]:
        return {
            name: np.sum(
                [row.weight * row.model.units.emissions[name].total(at.p_mw) for row, at in self._weighted], 0
            )
            for name in self._objectives.units.emissions
        }

    def measure(self, name: str) -> Floats:
        return np.asarray(
            np.sum([row.weight * row.objectives[name](state) for row, state in self._weighted], axis=0)
        )

    @cached_property
    def feasible(self) -> Bools:
        """Whether every limit in force holds to 1e-6 per unit, by this evaluation alone."""
        return np.isfinite(self.violation) & (self.worst_pu <= TOLERANCE_PU)
