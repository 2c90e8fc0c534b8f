"""A voltage profile in the terminal."""

import pandas as pd
from rich.console import Console

from eedopf.analyses.voltages.api import VoltageProfile, outcome
from eedopf.analyses.voltages.runs import Case
from eedopf.model.notices import listed
from eedopf.pipeline.plain_flow import branch_name, overloaded
from eedopf.report import wording
from eedopf.report.summary import print_notices
from eedopf.report.terminal import heading, print_lines, print_sentence, print_table, text

_MAX_BUSES = 60
_EXTREMES = 10
_MAX_CASE_COLUMNS = 6
_CASE_COLUMNS = {
    "case": ("Case", ""),
    "demand_mw": ("Demand MW", ".6g"),
    "loss_mw": ("Loss MW", ".6g"),
    "lowest_vm_pu": ("Lowest pu", ".4f"),
    "lowest_bus": ("at bus", ".0f"),
    "highest_vm_pu": ("Highest pu", ".4f"),
    "highest_bus": ("at bus", ".0f"),
    "buses_outside": ("Outside", ".0f"),
}


def print_profile(console: Console, profile: VoltageProfile) -> None:
    cases = profile._cases
    console.print(text(profile.title, "bold"))
    for case in cases:
        lead = f"{case.label}: " * (len(cases) > 1)
        print_sentence(console, text(lead + outcome(case), "bold red" if case.failed else ""))
        if case.result is not None and case.result is cases[0].result:
            print_notices(console, case.result)
    if any(case.point.converged for case in cases):
        console.print()
        print_table(console, profile.cases, _CASE_COLUMNS)
        _print_buses(console, [case for case in cases if case.point.converged], len(cases) > 1)
    for case, violations in zip(cases, profile._violations, strict=True):
        if case.point.converged:
            _print_limits(console, case, violations, f": {case.label}" * (len(cases) > 1))


def _print_buses(console: Console, cases: list[Case], named: bool) -> None:
    table = cases[0].point.buses
    columns = {"bus": ("Bus", ".0f"), "kind": ("Kind", "")}
    if (table["name"].ne("") & table["name"].ne(table["bus"].astype(str))).any():
        columns = {"bus": ("Bus", ".0f"), "name": ("Name", "")} | columns
    if named:
        for order, case in enumerate(cases[:_MAX_CASE_COLUMNS]):
            table = table.assign(**{f"case_{order}": case.point.buses["vm_pu"]})
            columns[f"case_{order}"] = (case.label, ".4f")
    else:
        columns |= {"vm_pu": ("V pu", ".4f"), "va_degree": ("Angle deg", ".2f")}
    title = "Bus voltages, pu" if named else "Buses"
    if len(table) > _MAX_BUSES:
        title += f": the {_EXTREMES} lowest and highest of {len(table):,}"
        table = table.dropna(subset="vm_pu").sort_values("vm_pu")
        table = pd.concat([table[:_EXTREMES], table[_EXTREMES:][-_EXTREMES:]])
    heading(console, title)
    print_table(console, table, columns | {"min_vm_pu": ("Min", ".4g"), "max_vm_pu": ("Max", ".4g")})


def _print_limits(console: Console, case: Case, violations: pd.DataFrame, suffix: str) -> None:
    buses, branches = case.point.buses, case.point.branches
    heading(console, f"Limits{suffix}")
    lines = ["Every bus voltage is within its limits."]
    if buses[["min_vm_pu", "max_vm_pu"]].isna().all(axis=None):
        lines = ["No bus has voltage limits. Give some with --set 'limits.voltage=[0.95,1.05]'."]
    print_lines(console, wording.limit_sentences(violations) or lines, style="red" if len(violations) else "")
    if dead := buses["bus"][buses["kind"] == "unsupplied"].tolist():
        print_lines(console, [f"Not supplied: bus {listed(dead, _EXTREMES)}"], style="yellow")
    heavy = branches[overloaded(case.point.net, branches)].sort_values("loading_percent", ascending=False)
    lines = [
        f"{branch_name(row)}: loaded to {row['loading_percent']:.1f}%" for row in heavy.to_dict("records")
    ]
    print_lines(console, lines, style="yellow")
    if case.result is not None:
        others = case.result.violations.query("enforced and kind not in ('voltage', 'branch')")
        print_lines(console, wording.limit_sentences(others), style="red")
