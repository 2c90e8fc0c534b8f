"""The numpy back end: a study as a function from a matrix of candidates to objectives and violations."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, row_sums
from eedopf.model.outages import Outage
from eedopf.model.study import Study
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.formulation import Formulation, formulate, restarted, securing
from eedopf.problem.horizon import HorizonState
from eedopf.problem.horizon_repair import HorizonRepair
from eedopf.problem.state import State

if TYPE_CHECKING:
    from eedopf.problem.period_flows import PeriodFlows


class Problem:
    """`lower`, `upper`, `controls` and `evaluate` are all that an optimizer needs, and all that is public."""

    def __init__(self, study: Study, threads: int = 1) -> None:
        if not isinstance(study, Study):
            raise InputError("Problem needs a Study. Make one with eedopf.load_study or eedopf.Study.")
        if study.settings.security.outages:
            from eedopf.problem.regulated import with_regulators  # needs pandapower

            study = with_regulators(study)
        self.study, self.threads = study, threads
        self._translate(formulate(study, threads))

    def _adopt(self, formulation: Formulation) -> None:
        for name in ("_fully_repairing", "_period_flows", "horizon_repair"):
            self.__dict__.pop(name, None)
        self.horizon, self.security = formulation.horizon, formulation.security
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
        if formulation.links:  # they stand after the snapshots' own
            self.searched.append(ConstraintSet([row for row in formulation.links if not row.standing]))
            for constraints in (self._in_force, self._watched):
                constraints.append(ConstraintSet(formulation.links))

    def securing(self, outages: Sequence[Outage]) -> Self:
        """In the form that Ipopt takes, with only these outages. With none, it is the plain problem."""
        return self.on(securing(self.formulation, outages))

    def in_period(self, row: int) -> Self:
        """One period of a schedule by itself, with no link to the others."""
        assert self.horizon is not None
        snapshot = self.snapshots[row]
        alone = replace(snapshot, columns=np.arange(len(snapshot.columns)), weight=1.0)
        other = self.on(Formulation(snapshot.model.variables, (alone,)))
        other.study = self.horizon.studies[row]
        return other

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
        """A copy whose voltage set-points give way to the Q limits. After an outage they stay."""
        snapshots = list(self.snapshots)
        for row, snapshot in enumerate(snapshots if self.horizon else snapshots[:1]):
            if isinstance(snapshot.model, BalanceModel):
                return self
            model, ranges = snapshot.model.holding_q_limits(threads)
            snapshots[row] = replace(snapshot, model=model, constraints=(*snapshot.constraints, ranges))
        return self.on(replace(self.formulation, snapshots=tuple(snapshots)))

    def weighing(self, quantity: str, weight: float) -> Self:
        """A copy in whose violation the limits on one quantity count this many times."""
        snapshots = []
        for snapshot in self.snapshots:
            rows = (
                replace(row, weight=weight) if row.quantity == quantity else row
                for row in snapshot.constraints
            )
            snapshots.append(replace(snapshot, constraints=tuple(rows)))
        return self.on(replace(self.formulation, snapshots=tuple(snapshots)))

    @property
    def controls(self) -> pd.DataFrame:
        """One row for each column of X."""
        names = [variable.name for variable in self.variables]
        columns = {"lower": self.lower, "upper": self.upper, "step": self.variables.step}
        table = pd.DataFrame({"kind": self.variables.kinds, "name": names, **columns})
        if self.study.profile is not None:
            sizes = [len(snapshot.columns) for snapshot in self.snapshots]
            table.insert(0, "period", np.repeat(self.study.profile.periods, sizes))
        return table

    def evaluate(self, x: ArrayLike, *, repair: bool | Literal["full"] = True) -> Evaluation:
        """Evaluates each row of X.

        The repair first moves each row within its bounds, onto steps, out of zones and, without an
        AC network, onto the power balance; a schedule also keeps its ramps and stored energy. Without
        it, whatever a row breaks counts as violation.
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
        if len(self.snapshots) == 1 and self.horizon is None:
            return [self.model.solve(self.model.repair(x) if repair else x)]
        if self.horizon is not None:
            x = self.horizon_repair(x) if repair else x
            parts = [x[:, snapshot.columns] for snapshot in self.snapshots]
            if not isinstance(self.model, BalanceModel):
                return self._period_flows.solve(parts)
            return [snapshot.model.solve(part) for snapshot, part in zip(self.snapshots, parts, strict=True)]
        x, states = x.copy(), []
        for snapshot in self.snapshots:
            part = x[:, snapshot.columns]
            states.append(snapshot.model.solve(snapshot.model.repair(part) if repair else part))
            x[:, snapshot.columns] = states[-1].x[: len(x)]
        return states

    @cached_property
    def horizon_repair(self) -> HorizonRepair:
        assert self.horizon is not None
        return HorizonRepair(self.horizon, self.snapshots)

    @cached_property
    def _period_flows(self) -> "PeriodFlows":
        from eedopf.problem.period_flows import PeriodFlows  # needs pandapower

        return PeriodFlows([snapshot.model for snapshot in self.snapshots])  # type: ignore[misc]

    def judge(self, states: list[State], constraints: list[ConstraintSet]) -> Evaluation:
        """A snapshot of several outages has rows for all candidates after the first, then the next."""
        x = states[0].x
        objective = violation = np.zeros(count := len(x))
        for snapshot, state, rows in zip(self.snapshots, states, constraints, strict=False):
            if snapshot.weight:
                objective = objective + snapshot.weight * snapshot.objective(state)
            broken = np.where(state.converged, rows.violation_pu(state), np.inf)
            violation = violation + (
                broken if len(broken) == count else row_sums(broken.reshape(-1, count).T)
            )
        judged: list[Any] = list(states)
        if len(states) > 1:
            x = np.empty((count, len(self.lower)))
            for snapshot, state in zip(self.snapshots, states, strict=True):
                x[:, snapshot.columns] = state.x[:count]
        if self.horizon is not None and self.formulation.links:
            judged.append(HorizonState(self.horizon, x, states))
            violation = violation + constraints[-1].violation_pu(judged[-1])
        return Evaluation(x, self.snapshots, judged, constraints, objective, violation)
