"""`eedopf.check`: the audit of a dispatch from anywhere."""

import math
from typing import Any

import pandas as pd

from eedopf.analyses.check.after_outages import NO_REDISPATCH
from eedopf.analyses.check.dispatch_files import read_statement
from eedopf.analyses.check.judging import Audited, audit_dispatch
from eedopf.analyses.check.schedule_files import read_schedule
from eedopf.analyses.check.schedules import audit_schedule
from eedopf.analyses.experiment import each_warning_once
from eedopf.analyses.findings import Figures, Findings
from eedopf.io.study_files import load_study
from eedopf.model.notices import listed
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.problem import Problem
from eedopf.report import wording
from eedopf.report.numbers import counted
from eedopf.report.periods import WHOLE_HORIZON, periods_phrase
from eedopf.report.wording import number

_SAME_SHARE = 1e-6


def check(
    study: Any,
    dispatch: Any,
    *,
    voltages: Any = None,
    taps: Any = None,
    shunts: Any = None,
    ties: Any = None,
    reactive: Any = None,
    rounding: str = "auto",
    best: Result | bool = True,
    threads: int = 1,
) -> "Audit":
    """Recomputes a dispatch's cost, emissions, loss and balance, and names the limits that it breaks.

    `dispatch` is the units' outputs in MW: a list in unit order, a mapping by name, text such as
    "50.0,21.35", a DataFrame, a CSV or xlsx file, or a result. An AC slack's may be None or left out. The
    controls are lists, mappings or text too. Text keeps its trailing zeros, which narrow the allowance for
    `rounding`: "auto", "literal" or "off". `best` is the result to compare with; True solves the study.

    A study with a profile takes a schedule: a table with a row a period and a column a unit, one with the
    columns period, name and p_mw, or a result. Controls that are given apart then hold in every period.
    """
    controls = {"vm_pu": voltages, "tap": taps, "shunt": shunts, "tie_mw": ties, "q_mvar": reactive}
    study = load_study(study)
    problem = Problem(study, threads)
    if study.profile is None:
        audited = audit_dispatch(problem, read_statement(dispatch, controls), rounding)
    else:
        with each_warning_once():
            schedule = read_schedule(dispatch, controls, study, problem.units.names)
            audited = audit_schedule(problem, schedule, rounding)
    if not isinstance(best, Result):
        return Audit(audited, solve_problem(problem, study) if best else None)
    return Audit(audited, best)


class Audit(Findings):
    """`result` is the dispatch in the form that `solve` returns, and `best` our own answer to the study."""

    _KIND = "audit"
    _TABLES = ("units", "violations", "within_rounding", "buses", "branches", "controls", "areas", "ties")

    def __init__(self, audited: Audited, best: Result | None) -> None:
        self._audited, self.best = audited, best
        self.result = result = audited.result
        self.title, self.feasible, self.objective = result.study.title, result.feasible, result.objective
        self.fuel_cost, self.emissions, self.loss_mw = result.fuel_cost, result.emissions, result.loss_mw
        self.balance_mw, self.notes = audited.balance_mw, audited.notes
        self.units, self.buses, self.branches = result.units, result.buses, result.branches
        self.controls, self.areas, self.ties = result.controls, result.areas, result.ties
        self.violations, self.within_rounding = result.violations, audited.within_rounding
        self.passed_by_rounding = audited.unrounded_objective is not None
        self.schedule, self.periods, self.storage = result.schedule, result.periods, result.storage
        self.outages = result.outages
        self._noun = "dispatch" if result.study.profile is None else "schedule"

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        further = {name: getattr(self, name) for name in ("schedule", "periods", "storage", "outages")}
        return super().tables | {name: table for name, table in further.items() if len(table)}

    @property
    def above_best(self) -> float | None:
        """The share of our best objective by which this one is higher. See `feasible` before trusting it."""
        if self.best is None or not self.best.feasible or not math.isfinite(self.objective):
            return None
        return (self.objective - self.best.objective) / (abs(self.best.objective) or 1.0)

    def _facts(self) -> dict[str, Any]:
        best = self.best and {
            "objective": self.best.objective,
            "feasible": self.best.feasible,
            "p_mw": self.best.units["p_mw"].to_numpy(),
            "schedule": self.best.schedule[["period", "name", "p_mw"]],
        }
        return self.result.to_dict() | {
            "lower_bound": self.best and self.best.lower_bound,
            "bound_note": self.best.bound_note if self.best else "the study was not solved",
            "verdict": verdict(self),
            "balance_mw": self.balance_mw,
            "balanced_objective": self._audited.balanced_objective,
            "passed_by_rounding": self.passed_by_rounding,
            "best": best,
            "above_best": self.above_best,
            "comparison": against_best(self),
            "notes": self.notes,
        }

    def _draw(self) -> Figures:
        from eedopf.analyses.check.figures import dispatch_figure, schedule_figure

        if len(self.schedule):
            return {"schedule": schedule_figure(self.result, self.best)}
        return {"dispatch": dispatch_figure(self.result, self.best)}

    def __repr__(self) -> str:
        return f"Audit({self.title!r}: {verdict(self)} Objective {number(self.objective)})"

    def _repr_html_(self) -> str:
        lines = [verdict(self), *self.result.notices["text"], *against_best(self), *self.notes]
        limits = {"Broken limits": self.violations, "Within rounding": self.within_rounding}
        return self._notebook_html(lines, {"Units": self.units, **limits})


def verdict(audit: Audit) -> str:
    by = "pandapower's runpp" if audit.result.study.loss_model == "ac" else "the loss formula"
    after = f" before and after {counted(len(audit.outages), 'outage')}" * bool(len(audit.outages))
    if audit.passed_by_rounding:
        return (
            "Feasible only within rounding: the digits as given miss a limit, but a "
            f"{audit._noun} that rounds to them meets every limit in force{after}, confirmed by {by}."
        )
    if audit.feasible:
        return f"Feasible: every limit in force holds{after}, confirmed by {by}."
    faults = audit.violations[audit.violations["enforced"]]
    if not audit.result.converged:
        where = _in_periods(faults[faults["kind"] == "power_flow"]) or "at this dispatch"
        return f"Not feasible: the power flow has no solution {where}."
    where = _in_periods(faults) or _after_outages(faults)
    where += " with no redispatch" * (NO_REDISPATCH in audit.notes and bool(where))
    count = counted(len(faults), "limit")
    return f"Not feasible: the {audit._noun} breaks {count} in force{', ' * bool(where)}{where}."


def _after_outages(faults: pd.DataFrame) -> str:
    if "outage" not in faults or not (outages := [name for name in faults["outage"].unique() if name]):
        return ""
    return (
        "before any outage and " * bool(faults["outage"].eq("").any())
        + f"after the loss of {listed(outages)}"
    )


def _in_periods(faults: pd.DataFrame) -> str:
    if "period" not in faults:
        return ""
    periods = faults["period"].dropna()
    parts = [f"in {periods_phrase(periods)}"] if len(periods) else []
    return " and ".join(parts + [f"over {WHOLE_HORIZON}"] * (len(periods) < len(faults)))


def against_best(audit: Audit) -> list[str]:
    best, share, unit = audit.best, audit.above_best, audit.result.objective_unit
    if best is None:
        return []
    if best.proven_infeasible:
        caveats = wording.bound_caveats(best.bound_note)
        return [f"The study is proven infeasible: no dispatch keeps every limit.{caveats}"]
    if not best.feasible:
        return ["Our own run found no feasible point, so there is nothing to compare with."]
    lines = [f"Our best is {number(best.objective)} {unit}".rstrip() + f". {wording.bound_sentence(best)}"]
    if share is None:
        return lines
    amount = f"{number(abs(audit.objective - best.objective), 4)} {unit}".rstrip()
    distance = f"{amount} ({number(100 * abs(share), 3)}%) {'above' if share > 0 else 'below'} it"
    unrounded, this = audit._audited.unrounded_objective, f"This {audit._noun}"
    if not audit.feasible:
        lines.append(
            f"{this} is {distance}, and is not feasible either."
            if share > 0
            else f"{this} is {distance}, but it is not feasible: that is no saving."
        )
    elif abs(share) <= _SAME_SHARE:
        lines.append(f"{this} equals it to one part in a million.")
    elif share > 0:
        lines.append(f"{this} is {distance}.")
    elif unrounded is not None and unrounded >= best.objective - _SAME_SHARE * abs(best.objective):
        lines.append(f"{this} is {distance} only by rounding: made feasible, it gives {number(unrounded)}.")
    else:
        lines.append(f"{this} is {distance}, and feasible: it is better than our run.")
    balanced = audit._audited.balanced_objective
    if balanced is not None and math.isfinite(balanced) and (audit.violations["kind"] == "balance").any():
        lines.append(f"With the slack at the output that the network needs, it gives {number(balanced)}.")
    return lines
