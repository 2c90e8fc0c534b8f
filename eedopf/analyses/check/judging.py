"""Judges a stated dispatch as it stands: nothing is moved, balanced or repaired."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.check.after_outages import near_limits, stated_moves
from eedopf.analyses.check.rounding import (
    RoundingBox,
    allowed_part,
    central_slopes,
    check_rounding,
    rounding_margins,
)
from eedopf.analyses.check.statement import StatedPoint, Statement, place_statement
from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.run import Run, Secured
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.result import Result
from eedopf.pipeline.state_result import named
from eedopf.problem.constraints import Constraint, ConstraintSet, broken
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.problem.unit_limits import output_limits
from eedopf.verify.units import fuel_burnt

WHOLE_MW_NOTE = "Whole MW are taken as exact. If they were rounded, use --rounding literal."
_WHEN = ("period", "outage")  # the columns that say in which state a limit is read


@dataclass(frozen=True, eq=False)
class Audited:
    result: Result  # costs and emissions at the stated outputs; the rest as the network has it
    within_rounding: pd.DataFrame  # limits that the digits break by no more than rounding explains
    balance_mw: float  # generation less demand and loss
    balanced_objective: float | None  # AC: with the slack at the output that the network needs
    unrounded_objective: float | None  # at a feasible point that rounds to the digits, if one was needed
    notes: list[str]


def audit_dispatch(problem: Problem, statement: Statement, rounding: str = "auto") -> Audited:
    check_rounding(rounding)
    point = place_statement(problem, statement)
    margins = rounding_margins(point, "off" if statement.exact else rounding)
    x, notes, unrounded = point.values[: len(problem.lower)], list(point.notes), None
    moves = None if problem.security is None else stated_moves(problem, statement, x, notes)
    judge = DispatchJudge(problem, point, moves)
    solved, state = judge.confirmed(point.values), judge.states(point.values[None])
    if solved.converged:
        violations, excused, unrounded = judge.verdict(state, solved.violations, margins, notes)
    else:
        violations, excused = judge.verdict_without_flow(state, solved.violations, margins)
    result = replace(
        at_stated_outputs(problem, solved, state, point, margins),
        feasible=solved.converged
        and bool(np.isfinite(solved.objective))
        and not violations["enforced"].any(),
        violations=named(violations, solved.branches),
        optimizer="none",
    )
    if len(result.outages):  # some may have been broken by rounding alone
        is_kept = ~result.outages["name"].isin(violations["outage"][violations["enforced"]])
        result = replace(
            result, outages=result.outages.assign(status=result.outages["status"].mask(is_kept, "secure"))
        )
    taken_as_exact = rounding == "auto" and not statement.exact and not result.units["rounding_mw"].any()
    if taken_as_exact and (violations["kind"] == "balance").any():
        notes.append(WHOLE_MW_NOTE)
    balanced = solved.objective if state.surplus_mw is None else None
    balance_mw = surplus_mw(result, state) if solved.converged else np.nan
    return Audited(result, named(excused, solved.branches), balance_mw, balanced, unrounded, notes)


class Judge(ABC):
    """Sets the limits against what was stated, with an allowance for the rounding of its digits."""

    limits: ConstraintSet

    def verdict(
        self, state: Any, verified: pd.DataFrame, margins: Floats, notes: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame, float | None]:
        """The broken limits, those that rounding explains, and the objective at the point that does so."""
        report, unrounded = self._report(state).assign(allowance=0.0), None
        if margins.any() and len(broken(report)):
            box = self._box(margins)
            report["allowance"] = box.allowances()
        excused = report["excess_pu"] - report["allowance"] / self.limits.one_pu <= TOLERANCE_PU
        at_fault = report["enforced"] & ~(report["excess_pu"] <= TOLERANCE_PU)
        # The verdict has the last word: what it alone finds broken stays so.
        seen = set(_places(report[report["excess_pu"] > TOLERANCE_PU / 2]))
        missed = verified[np.array([place not in seen for place in _places(verified)], dtype=bool)]
        missed = missed.drop(columns="name").assign(allowance=0.0)
        if at_fault.any() and excused[at_fault].all() and not missed["enforced"].any():
            unrounded = self._objective_if_feasible(box.feasible_point())
            if unrounded is None:
                excused &= ~at_fault
                notes.append(
                    "Rounding could explain each broken limit alone, but no dispatch was found that rounds "
                    "to these digits and meets all limits at once."
                )
        unread = report[report["value"].isna() & report["enforced"]]
        violations = _without_echoes(broken(report[~excused]))
        if extra := [rows for rows in (unread, missed) if len(rows)]:
            violations = pd.concat([*extra, violations] if len(violations) else extra, ignore_index=True)
        return violations, _without_echoes(broken(report[excused])), unrounded

    @abstractmethod
    def states(self, values: Floats) -> Any:
        """With one row a point."""

    @abstractmethod
    def confirmed(self, values: Floats) -> Result: ...

    @abstractmethod
    def _report(self, state: Any) -> pd.DataFrame: ...

    @abstractmethod
    def _box(self, margins: Floats) -> RoundingBox: ...

    def _objective_if_feasible(self, values: Floats | None) -> float | None:
        if values is None or not self.limits.worst_pu(self.states(values[None]))[0] <= TOLERANCE_PU:
            return None
        confirmed = self.confirmed(values)
        return confirmed.objective if confirmed.feasible else None


class DispatchJudge(Judge):
    """The problem's limits and those on a stated slack, read from states whose `x` is a whole point."""

    def __init__(
        self, problem: Problem, point: StatedPoint, moves: dict[Outage, Floats] | None = None
    ) -> None:
        """`moves` is the redispatch after the outages, if the study has any."""
        self._problem, self._point, self._count = problem, point, len(problem.lower)
        slacks = {problem.units.names[unit] for unit in slack_units(problem)}
        limits = [
            replace(limit, elements="slack") if _is_on_outputs(limit, slacks) else limit
            for limit in problem.limits.limits
        ]
        self._secured, self._outages = None if moves is None else Secured(moves), list[str]()
        if moves is not None:
            after, self._outages = near_limits(problem, point.values[: self._count], moves)
            limits.append(after)
        self.limits = ConstraintSet([*self._stated_slack_limits(), *limits])

    def states(self, values: Floats) -> State:
        return replace(self._problem.model.solve(np.ascontiguousarray(values[:, : self._count])), x=values)

    def confirmed(self, values: Floats) -> Result:
        run = Run(values[: self._count], ("audit",), secured=self._secured)
        return assemble(self._problem, self._problem.study, run)

    def verdict_without_flow(
        self, state: State, diverged: pd.DataFrame, margins: Floats
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The limits on what was stated need no power flow, and often say why there is none."""
        report = broken(self._report(state).assign(allowance=0.0))
        beyond = (report["value"] - report["limit"]).abs() > margins.max(initial=0.0)
        rows = [
            *diverged.drop(columns="name").assign(allowance=0.0).to_dict("records"),
            *report[needs_no_flow(report) & beyond].to_dict("records"),
        ]
        return pd.DataFrame(rows), report.iloc[:0]

    def _report(self, state: State) -> pd.DataFrame:
        report = self.limits.report(state)
        if self._secured is not None:
            report["outage"] = [""] * (len(report) - len(self._outages)) + self._outages
        return report

    def _box(self, margins: Floats) -> RoundingBox:
        def read(values: Floats) -> Floats:
            return self.limits.read(self.states(values))

        values = self._point.values
        span = allowed_part(values, margins, self._problem.variables)
        return RoundingBox(values, margins, span, self.limits, read, partial(central_slopes, read))

    def _stated_slack_limits(self) -> list[Constraint]:
        problem, slacks, count = self._problem, self._point.slack_units, self._count
        if problem.network is None or not len(slacks):
            return []
        base_mva, names = problem.network.grid.sn_mva, [problem.units.names[unit] for unit in slacks]

        def excess_mw(state: State) -> Floats:
            return state.x[:, count:] - state.p_mw[:, slacks]

        def as_stated(limit: Constraint) -> Constraint:
            return replace(
                limit, quantity=lambda state: limit.read(_with_slack(state, slacks, state.x[:, count:]))
            )

        is_stated = np.isin(np.arange(len(problem.units)), slacks)
        on_slacks = [
            limit for limit in output_limits(problem.units, is_stated, base_mva) if not limit.by_construction
        ]
        element, indices = ("system", [""]) if len(slack_units(problem)) == 1 else ("slack", names)
        return [
            Constraint("balance", element, indices, excess_mw, None, 0.0, 0.0, "MW", base_mva),
            *map(as_stated, on_slacks),
        ]


def needs_no_flow(rows: pd.DataFrame) -> pd.Series:
    return rows["kind"].isin(["active_power", "ramp", "zone", "control"]) & (rows["element"] != "slack")


def surplus_mw(stated: Result, state: State) -> float:
    by_slack_mw = stated.units["p_mw"].to_numpy() - state.p_mw[0]
    return float(np.sum(by_slack_mw if state.surplus_mw is None else state.surplus_mw))


def _states(rows: pd.DataFrame) -> list[Any]:
    """Each row's period or outage; None for the whole horizon, or the intact network."""
    cells = next((rows[name] for name in _WHEN if name in rows), [None] * len(rows))
    return [None if pd.isna(cell) or cell == "" else cell for cell in cells]


def _places(rows: pd.DataFrame) -> list[tuple[Any, str, str, str]]:
    elements = rows["element"].replace("slack", "unit")
    return list(zip(_states(rows), rows["kind"], elements, rows["index"].astype(str), strict=True))


def slack_units(problem: Problem) -> list[int]:
    if problem.network is None or problem.study.loss_model != "ac":
        return []
    return np.flatnonzero(problem.network.fleet.is_slack).tolist()


def _is_on_outputs(limit: Constraint, units: set[str]) -> bool:
    return limit.kind in ("active_power", "ramp", "zone") and set(limit.indices) <= units


def _with_slack(state: State, slacks: np.ndarray, slack_mw: Floats) -> State:
    p_mw = state.p_mw.copy()
    p_mw[:, slacks] = slack_mw
    return replace(state, p_mw=p_mw)


def _without_echoes(rows: pd.DataFrame) -> pd.DataFrame:
    """A slack is held to its limits as stated and as needed. In balance, the two are one fault."""
    unbalanced, seen, kept = set(_states(rows[rows["kind"] == "balance"])), set(), []
    for place, limit in zip(_places(rows), rows["limit"], strict=True):
        kept.append(place[0] in unbalanced or place[2] != "unit" or (place, limit) not in seen)
        seen.add((place, limit))
    return rows[np.array(kept, dtype=bool)].reset_index(drop=True)


def at_stated_outputs(
    problem: Problem, solved: Result, state: State, point: StatedPoint, margins: Floats
) -> Result:
    count, variables = len(problem.lower), problem.variables
    stated = _with_slack(replace(state, x=state.x[:, :count]), point.slack_units, point.values[count:])
    units, areas = solved.units.copy(), solved.areas.copy()
    # The verdict has priced a slack at the output that the network needs. Here it counts as stated.
    slacks, needed_mw = point.slack_units, solved.units["p_mw"].to_numpy()
    units.loc[slacks, "p_mw"] = point.values[count:]
    rows = problem.units.to_frame().to_dict("records")
    for unit in slacks if "fuel" in units else ():
        units.loc[unit, "fuel"] = fuel_burnt(rows[unit], stated.p_mw[0, unit])
    q_cost = problem.units.q_cost
    curves = {"fuel_cost": problem.units.cost} | {
        f"emission_{n}": c for n, c in problem.units.emissions.items()
    }
    for name, curve in curves.items():
        units.loc[slacks, name] = curve(stated.p_mw[0])[slacks]
    if q_cost is not None and stated.q_mvar is not None:
        units.loc[slacks, "fuel_cost"] += q_cost(stated.q_mvar[0])[slacks]
    for name in ("p_mw", *curves) if len(areas) else ():
        areas[name] = [units[name][units["area"] == area].sum(skipna=False) for area in areas["name"]]
    outputs, rounding_mw = variables.of_kind("p_mw"), np.zeros(len(units))
    rounding_mw[variables.owners[outputs]], rounding_mw[point.slack_units] = margins[outputs], margins[count:]
    units["rounding_mw"] = rounding_mw
    if all_slacks := slack_units(problem):
        units["needed_p_mw"] = np.where(np.isin(units.index, all_slacks), needed_mw, np.nan)
    return replace(
        solved,
        objective=float(problem.objective(stated)[0]),
        fuel_cost=float(problem.base.objectives["cost"](stated)[0]),
        emissions={
            name: float(curve_of.total(stated.p_mw)[0]) for name, curve_of in problem.units.emissions.items()
        },
        units=units,
        areas=areas,
        controls=solved.controls.assign(
            given=[index in point.digits for index in range(count)], rounding=margins[:count]
        ),
    )
