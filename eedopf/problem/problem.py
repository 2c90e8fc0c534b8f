"""The numpy back end: a study as a function from a matrix of candidates to objectives and violations."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.formulation import Formulation, formulate, restarted
from eedopf.problem.state import State


class Problem:
    """`lower`, `upper`, `controls` and `evaluate` are all that an optimizer needs, and all that is public."""

    def __init__(self, study: Study, threads: int = 1) -> None:
        if not isinstance(study, Study):
            raise InputError("Problem needs a Study. Make one with eedopf.load_study or eedopf.Study.")
        self.study, self.threads = study, threads
        self._translate(formulate(study, threads))

    def _adopt(self, formulation: Formulation) -> None:
        self.__dict__.pop("_fully_repairing", None)
        self.formulation, self.variables, self.snapshots = (
            formulation,
            formulation.variables,
            formulation.snapshots,
        )
        self.lower, self.upper = self.variables.lower, self.variables.upper
        self.base = base = self.snapshots[0]  # the one that results describe
        self.model, self.objective = base.model, base.objective
        self.network, self.units, self.demand_mw = base.model.network, base.model.units, base.model.demand_mw

    def _translate(self, formulation: Formulation) -> None:
        self._adopt(formulation)
        self.limits = ConstraintSet(self.base.constraints)
        self.searched = [ConstraintSet(snapshot.searched) for snapshot in self.snapshots]
        in_force = [[row for row in snapshot.constraints if row.enforced] for snapshot in self.snapshots]
        self._in_force = [ConstraintSet(rows) for rows in in_force]
        self._watched = [ConstraintSet([row for row in rows if not row.by_construction]) for rows in in_force]

    def on(self, formulation: Formulation) -> Self:
        other = copy.copy(self)
        other._translate(formulation)
        return other

    def restarted(self, voltage: np.ndarray | None) -> Self:
        """A copy whose power flow starts from these node voltages."""
        if voltage is None:
            return self
        other = copy.copy(self)
        other._adopt(restarted(self.formulation, voltage))
        return other

    @cached_property
    def _fully_repairing(self) -> Self:
        return self.holding_q_limits(self.threads)

    def holding_q_limits(self, threads: int) -> Self:
        """A copy whose voltage set-points give way to the Q limits. It is for one AC snapshot."""
        if isinstance(self.model, BalanceModel) or len(self.snapshots) > 1:
            return self
        model, ranges = self.model.holding_q_limits(threads)
        snapshot = replace(self.base, model=model, constraints=(*self.base.constraints, ranges))
        return self.on(replace(self.formulation, snapshots=(snapshot,)))

    def weighing(self, quantity: str, weight: float) -> Self:
        """A copy in whose violation the limits on one quantity count this many times."""
        rows = (
            replace(row, weight=weight) if row.quantity == quantity else row for row in self.base.constraints
        )
        return self.on(replace(self.formulation, snapshots=(replace(self.base, constraints=tuple(rows)),)))

    @property
    def controls(self) -> pd.DataFrame:
        """One row for each column of X."""
        names = [variable.name for variable in self.variables]
        columns = {"lower": self.lower, "upper": self.upper, "step": self.variables.step}
        return pd.DataFrame({"kind": self.variables.kinds, "name": names, **columns})

    def evaluate(self, x: ArrayLike, *, repair: bool | Literal["full"] = True) -> Evaluation:
        """Evaluates each row of X.

        The repair first moves each row within its bounds, onto steps, out of zones and, without an
        AC network, onto the power balance. Without it, whatever a row breaks counts as violation.
        The full repair also moves each voltage set-point as far as the Q limits at its bus demand.
        """
        if isinstance(repair, str):
            if repair != "full":
                raise InputError(f"repair is {repair!r:.60}. Give True, False or 'full'.")
            return self._fully_repairing.evaluate(x)
        x = np.array(x, dtype=float, ndmin=2, copy=None)
        if x.ndim != 2 or x.shape[1] != len(self.lower):
            raise InputError(
                f"X has shape {x.shape}. Give one row a candidate, with {len(self.lower)} columns."
            )
        return self.judge(self.solve(x, repair), self._watched if repair else self._in_force)

    def solve(self, x: Floats, repair: bool = True) -> list[State]:
        """One state a snapshot."""
        if len(self.snapshots) == 1:
            return [self.model.solve(self.model.repair(x) if repair else x)]
        x = x.copy()
        for snapshot in self.snapshots if repair else ():
            x[:, snapshot.columns] = snapshot.model.repair(x[:, snapshot.columns])
        return [snapshot.model.solve(x[:, snapshot.columns]) for snapshot in self.snapshots]

    def judge(self, states: list[State], constraints: list[ConstraintSet]) -> Evaluation:
        objective = violation = np.zeros(len(states[0].x))
        for snapshot, state, rows in zip(self.snapshots, states, constraints, strict=True):
            objective = objective + snapshot.weight * snapshot.objective(state)
            violation = violation + rows.violation_pu(state)
            violation[~state.converged] = np.inf
        evaluation = Evaluation(states, self.base.objectives, constraints, objective, violation)
        if len(states) > 1:
            evaluation.x = np.empty((len(objective), len(self.lower)))
            for snapshot, state in zip(self.snapshots, states, strict=True):
                evaluation.x[:, snapshot.columns] = state.x
        return evaluation
