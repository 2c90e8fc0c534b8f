"""Judges a stated schedule: each period as a dispatch, and the links between them, with one rounding."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from eedopf.analyses.check.judging import (
    WHOLE_MW_NOTE,
    Audited,
    DispatchJudge,
    Judge,
    at_stated_outputs,
    needs_no_flow,
    slack_units,
    surplus_mw,
)
from eedopf.analyses.check.rounding import (
    RoundingBox,
    allowed_part,
    central_slopes,
    check_rounding,
    rounding_margins,
)
from eedopf.analyses.check.statement import StatedPoint, StatedSchedule, place_statement
from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints
from eedopf.model.notices import listed
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.result import Result
from eedopf.pipeline.state_result import named
from eedopf.problem.constraints import Constraint, ConstraintSet
from eedopf.problem.horizon import HorizonState
from eedopf.problem.problem import Problem


def audit_schedule(problem: Problem, stated: StatedSchedule, rounding: str = "auto") -> Audited:
    check_rounding(rounding)
    assert problem.study.profile is not None
    profile, points = problem.study.profile, list[StatedPoint]()
    periods = [problem.in_period(row) for row in range(len(profile))]
    for label, period, statement in zip(profile.labels, periods, stated.periods, strict=True):
        try:
            points.append(place_statement(period, statement))
        except InputError as error:
            source = statement.source
            raise InputError(str(error).replace(source, f"{source}, period {label}", 1)) from None
    judge, exact = _ScheduleJudge(problem, periods, points), all(part.exact for part in stated.periods)
    margins = rounding_margins(judge.point, "off" if exact else rounding)
    solved, state = judge.confirmed(judge.point.values), judge.states(judge.point.values[None])
    notes = [*stated.notes, *_notes(points, profile.labels)]
    violations, excused, unrounded = judge.verdict(state, solved.violations, margins, notes)
    # A period with no power flow has no readings, but for the limits on what was stated.
    diverged = violations["period"][violations["kind"] == "power_flow"]
    is_read = violations["value"].notna() & (~violations["period"].isin(diverged) | needs_no_flow(violations))
    violations = violations[is_read | (violations["kind"] == "power_flow") | solved.converged]
    parts = [
        at_stated_outputs(period, _part(solved, number), at, point, margins[span])
        for number, period, at, point, span in zip(
            profile.periods, periods, state.states, points, judge.spans, strict=True
        )
    ]
    faults = violations[violations["enforced"]]
    result = replace(
        _joined(solved, parts),
        feasible=solved.converged and bool(np.isfinite(solved.objective)) and not len(faults),
        violations=_by_period(violations, solved),
        optimizer="none",
    )
    result.periods["feasible"] = ~result.periods["period"].isin(faults["period"])
    result.periods["balance_mw"] = list(map(surplus_mw, parts, state.states))
    taken_as_exact = rounding == "auto" and not exact and not result.schedule["rounding_mw"].any()
    notes += [WHOLE_MW_NOTE] * bool(taken_as_exact and (violations["kind"] == "balance").any())
    balance_mw = max(result.periods["balance_mw"], key=abs) if solved.converged else np.nan
    balanced = solved.objective if problem.study.loss_model == "ac" else None
    return Audited(result, _by_period(excused, solved), balance_mw, balanced, unrounded, notes)


class _ScheduleJudge(Judge):
    """Its point is each period's in turn. Its limits are each period's in turn, and then the links."""

    def __init__(self, problem: Problem, periods: Sequence[Problem], points: Sequence[StatedPoint]) -> None:
        self._problem, self._periods = problem, periods
        self._judges = list(map(DispatchJudge, periods, points))
        starts = np.cumsum([0, *(len(point.values) for point in points)]).tolist()
        self.spans = [slice(*ends) for ends in pairwise(starts)]
        self.point = StatedPoint(
            np.concatenate([point.values for point in points]),
            np.zeros(0, dtype=np.int64),
            {
                start + at: d
                for start, point in zip(starts, points, strict=False)
                for at, d in point.digits.items()
            },
            [kind for point in points for kind in point.kinds],
        )
        self._links = ConstraintSet(problem.formulation.links)
        in_periods = [
            _in_period(limit, row) for row, judge in enumerate(self._judges) for limit in judge.limits.limits
        ]
        self.limits = ConstraintSet([*in_periods, *self._links.limits])

    def states(self, values: Floats) -> Any:
        assert self._problem.horizon is not None
        states = [judge.states(values[:, span]) for judge, span in zip(self._judges, self.spans, strict=True)]
        return HorizonState(self._problem.horizon, values, states)

    def confirmed(self, values: Floats) -> Result:
        x = [
            values[span][: len(period.lower)] for span, period in zip(self.spans, self._periods, strict=True)
        ]
        return assemble(self._problem, self._problem.study, Run(np.concatenate(x), ("audit",)))

    def _report(self, state: Any) -> pd.DataFrame:
        assert self._problem.study.profile is not None
        report, numbers = self.limits.report(state), np.array(self._problem.study.profile.periods)
        by_limit = [[np.nan] if row.periods is None else numbers[row.periods] for row in self.limits.limits]
        report.insert(0, "period", np.concatenate(by_limit))
        # A link sees a slack at the output that the network needs.
        slacks = [self._problem.units.names[unit] for unit in slack_units(self._problem)]
        is_link = report.index >= len(report) - len(self._links.lower)
        report.loc[is_link & (report["kind"] == "ramp") & report["index"].isin(slacks), "element"] = "slack"
        return report

    def _box(self, margins: Floats) -> RoundingBox:
        values = self.point.values
        allowed = [
            allowed_part(values[span], margins[span], period.variables)
            for span, period in zip(self.spans, self._periods, strict=True)
        ]
        return RoundingBox(
            values,
            margins,
            list(np.hstack(allowed)),
            self.limits,
            lambda points: self.limits.read(self.states(points)),
            self._slopes,
        )

    def _slopes(self, values: Floats, free: Ints, steps: Floats) -> Any:
        """A value moves only its own period and the links, so only that period is solved again."""
        base, own, links = self.states(values[None]), [], []
        for row, (judge, span) in enumerate(zip(self._judges, self.spans, strict=True)):
            here, count = (span.start <= free) & (free < span.stop), len(judge.limits.lower)
            slopes = sparse.csr_array((count + len(self._links.lower), 0))
            if here.any():
                read = partial(self._read_period, base, row)
                slopes = central_slopes(read, values[span], free[here] - span.start, steps[here])
            own.append(slopes[:count])
            links.append(slopes[count:])
        return sparse.vstack([sparse.block_diag(own), sparse.hstack(links)], format="csr")

    def _read_period(self, base: HorizonState, row: int, values: Floats) -> Floats:
        state = self._judges[row].states(values)
        moved: Any = HorizonState(base.horizon, values, [*base.states[:row], state, *base.states[row + 1 :]])
        moved.p_mw = base.p_mw.repeat(len(values), axis=0)
        moved.p_mw[:, row] = state.p_mw
        return np.hstack([self._judges[row].limits.read(state), self._links.read(moved)])


def _in_period(limit: Constraint, row: int) -> Constraint:
    return replace(
        limit, quantity=lambda state: limit.read(state.states[row]), periods=np.full(len(limit.indices), row)
    )


def _notes(points: Sequence[StatedPoint], labels: Sequence[str]) -> list[str]:
    periods = defaultdict(list)
    for label, point in zip(labels, points, strict=True):
        for note in point.notes:
            periods[note].append(label)
    return [f"In period {listed(at)}: " * (len(at) < len(labels)) + note for note, at in periods.items()]


def _by_period(limits: pd.DataFrame, solved: Result) -> pd.DataFrame:
    """Those in force first, in the order of time."""
    rows = limits.sort_values(
        ["enforced", "period"], ascending=[False, True], kind="stable", ignore_index=True
    )
    rows = rows.astype({"period": int if rows["period"].notna().all() else float})
    return named(rows, _part(solved, solved.periods["period"].iloc[0]).branches)


def _part(solved: Result, period: int) -> Result:
    tables = {"units": solved.schedule} | {
        name: getattr(solved, name) for name in ("areas", "controls", "branches")
    }
    own: dict[str, Any] = {
        name: rows[rows["period"] == period].reset_index(drop=True) for name, rows in tables.items()
    }
    return replace(solved, **own)


def _joined(solved: Result, parts: Sequence[Result]) -> Result:
    """The totals again, with each slack's output as it was stated."""
    periods, units, hours = solved.periods.copy(), solved.units.copy(), solved.periods["hours"].to_numpy()
    amounts = ["fuel_cost", *(f"emission_{name}" for name in solved.emissions)]
    periods["objective"] = [part.objective for part in parts]
    periods[amounts] = [[part.fuel_cost, *part.emissions.values()] for part in parts]
    for total, name in (("energy_mwh", "p_mw"), *zip(amounts, amounts, strict=True)):
        units[total] = hours @ np.array([part.units[name] for part in parts])
    units["p_mw"] = units["energy_mwh"] / hours.sum()

    def stacked(name: str) -> pd.DataFrame:
        return pd.concat([getattr(part, name) for part in parts], ignore_index=True)

    def summed(name: str) -> float:
        return float(hours @ periods[name].to_numpy())

    return replace(
        solved,
        objective=summed("objective"),
        fuel_cost=summed("fuel_cost"),
        emissions={name: summed(f"emission_{name}") for name in solved.emissions},
        units=units,
        periods=periods,
        schedule=stacked("units"),
        areas=stacked("areas"),
        controls=stacked("controls"),
    )
