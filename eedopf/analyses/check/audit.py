"""The audit of a dispatch from anywhere: `check`, and how it reads."""

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rich.console import Console

from eedopf.analyses.check.dispatch_files import read_statement
from eedopf.analyses.check.judging import Audited, audit_dispatch
from eedopf.analyses.findings import Findings
from eedopf.io.study_files import load_study
from eedopf.pipeline.result import Result, notebook_html
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.problem import Problem
from eedopf.report import wording
from eedopf.report.summary import print_dispatch, print_notices
from eedopf.report.terminal import heading, print_lines, print_pairs, print_sentence, text
from eedopf.report.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME_SHARE = 1e-6
_MAX_LIMITS_SHOWN = 200
_MAX_UNITS_LABELLED = 40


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
    """
    controls = {"vm_pu": voltages, "tap": taps, "shunt": shunts, "tie_mw": ties, "q_mvar": reactive}
    statement, study = read_statement(dispatch, controls), load_study(study)
    problem = Problem(study, threads)
    audited = audit_dispatch(problem, statement, rounding)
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
        }
        return self.result.to_dict() | {
            "lower_bound": self.best and self.best.lower_bound,
            "bound_note": self.best.bound_note if self.best else "the study was not solved",
            "verdict": _verdict(self),
            "balance_mw": self.balance_mw,
            "balanced_objective": self._audited.balanced_objective,
            "passed_by_rounding": self.passed_by_rounding,
            "best": best,
            "above_best": self.above_best,
            "comparison": _comparison(self),
            "notes": self.notes,
        }

    def _draw(self) -> "dict[str, Figure]":
        from eedopf.report import style

        units, places = self.units, range(len(self.units))
        with style.styled():
            figure = style.new_figure()
            axes = figure.subplots()
            axes.use_sticky_edges = False  # leaves room below the lowest limit
            span_mw = units["p_max_mw"] - units["p_min_mw"]
            axes.bar(places, span_mw, 0.6, units["p_min_mw"], color="#DDDDDD", label="Limits")
            axes.plot(places, units["p_mw"], "o", color=style.RED, label="As stated")
            if self.best is not None and len(self.best.units) == len(units):
                axes.plot(places, self.best.units["p_mw"], "_", ms=14, mew=2, label="Our best")
            if len(units) <= _MAX_UNITS_LABELLED:
                axes.set_xticks(places, map(style.literal, units["name"]), rotation=90 * (len(units) > 12))
            axes.set(xlabel="Unit", ylabel="Output (MW)", title=style.literal(self.title))
            figure.legend(loc="outside lower center", ncols=3)
        return {"dispatch": figure}

    def __repr__(self) -> str:
        return f"Audit({self.title!r}: {_verdict(self)} Objective {number(self.objective)})"

    def _repr_html_(self) -> str:
        lines = [_verdict(self), *self.result.notices["text"], *_comparison(self), *self.notes]
        lead = "<br>".join([f"<b>{html.escape(self.title)}</b>", *map(html.escape, lines)])
        limits = {"Broken limits": self.violations, "Within rounding": self.within_rounding}
        return notebook_html(lead, {"Units": self.units, **limits})


def print_audit(console: Console, audit: Audit) -> None:
    console.print(text(audit.title, "bold"))
    print_sentence(console, text(_verdict(audit), "bold green" if audit.feasible else "bold red"))
    print_notices(console, audit.result)
    console.print()
    print_pairs(console, [*wording.totals(audit.result), *_balance(audit)])
    print_dispatch(console, audit.result)
    enforced = audit.violations["enforced"].astype(bool)
    for title, rows, style in (
        ("Broken limits", audit.violations[enforced], "red"),
        ("Broken, but switched off", audit.violations[~enforced], "yellow"),
        ("Within the rounding of the digits", audit.within_rounding, ""),
    ):
        if len(rows):
            heading(console, title)
            print_lines(
                console, [_with_allowance(row) for row in rows.to_dict("records")], _MAX_LIMITS_SHOWN, style
            )
    for title, lines in (("Against our best", _comparison(audit)), ("Notes", audit.notes)):
        if lines:
            heading(console, title)
            print_lines(console, lines)


def fault_sentence(row: Mapping[Any, Any]) -> str:
    """One row of an audit's `violations`."""
    needed = row["element"] == "slack" and row["kind"] != "balance"
    return wording.limit_sentence(row) + ", at the output that the network needs" * needed


def _with_allowance(row: Mapping[Any, Any]) -> str:
    allowance = f"{number(row['allowance'], 2)} {row['unit']}".rstrip()
    return fault_sentence(row) + f"; rounding explains up to {allowance}" * bool(row["allowance"])


def _verdict(audit: Audit) -> str:
    by = "pandapower's runpp" if audit.result.study.loss_model == "ac" else "the loss formula"
    if audit.passed_by_rounding:
        return (
            "Feasible only within rounding: the digits as given miss a limit, but a dispatch that rounds to "
            f"them meets every limit in force, confirmed by {by}."
        )
    if audit.feasible:
        return f"Feasible: every limit in force holds, confirmed by {by}."
    if not audit.result.converged:
        return "Not feasible: the power flow has no solution at this dispatch."
    count = int(audit.violations["enforced"].sum())
    return f"Not feasible: the dispatch breaks {count} limit{'s' * (count != 1)} in force."


def _balance(audit: Audit) -> list[tuple[str, str]]:
    rows = []
    if math.isfinite(audit.balance_mw):
        rows.append(("Balance", f"{round(audit.balance_mw, 6) + 0.0:+.6g} MW (generation - demand - loss)"))
    for unit in audit.units.to_dict("records"):
        if math.isfinite(needed_mw := unit.get("needed_p_mw", math.nan)):
            stated = f"{number(unit['p_mw'])} MW stated, " * (unit["p_mw"] != needed_mw)
            rows.append((f"Slack {unit['name']}", f"{stated}{number(needed_mw)} MW needed by the network"))
    return rows


def _comparison(audit: Audit) -> list[str]:
    best, share, unit = audit.best, audit.above_best, audit.result.objective_unit
    if best is None:
        return []
    if not best.feasible:
        return ["Our own run found no feasible point, so there is nothing to compare with."]
    lines = [f"Our best is {number(best.objective)} {unit}".rstrip() + f". {wording.bound_sentence(best)}"]
    if share is None:
        return lines
    amount = f"{number(abs(audit.objective - best.objective), 4)} {unit}".rstrip()
    distance = f"{amount} ({number(100 * abs(share), 3)}%) {'above' if share > 0 else 'below'} it"
    unrounded = audit._audited.unrounded_objective
    if not audit.feasible:
        lines.append(
            f"This dispatch is {distance}, and is not feasible either."
            if share > 0
            else f"This dispatch is {distance}, but it is not feasible: that is no saving."
        )
    elif abs(share) <= _SAME_SHARE:
        lines.append("This dispatch equals it to one part in a million.")
    elif share > 0:
        lines.append(f"This dispatch is {distance}.")
    elif unrounded is not None and unrounded >= best.objective - _SAME_SHARE * abs(best.objective):
        lines.append(
            f"This dispatch is {distance} only by rounding: made feasible, it gives {number(unrounded)}."
        )
    else:
        lines.append(f"This dispatch is {distance}, and feasible: it is better than our run.")
    balanced = audit._audited.balanced_objective
    if balanced is not None and math.isfinite(balanced) and (audit.violations["kind"] == "balance").any():
        lines.append(f"With the slack at the output that the network needs, it gives {number(balanced)}.")
    return lines
