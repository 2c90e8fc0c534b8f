"""A voltage profile in the terminal."""

import pandas as pd
from rich.console import Console

from eedopf.analyses.voltages import layout
from eedopf.analyses.voltages.api import VoltageProfile
from eedopf.analyses.voltages.generators import breaks_limit
from eedopf.analyses.voltages.runs import Case
from eedopf.model.notices import listed
from eedopf.pipeline.plain_flow import branch_name, overloaded
from eedopf.report import wording
from eedopf.report.summary import print_notices
from eedopf.report.terminal import heading, print_lines, print_sentence, print_table, text

_MAX_BUSES = 60
_EXTREMES = 10
_MAX_CASE_COLUMNS = 6
_MAX_GENERATORS = 20
_WEAKEST = 5


def print_profile(console: Console, profile: VoltageProfile) -> None:
    cases = profile._cases
    console.print(text(profile.title, "bold"))
    for case in cases:
        lead = f"{case.label}: " * (len(cases) > 1)
        print_sentence(console, text(lead + layout.outcome(case), "bold red" if case.failed else ""))
        if case.result is not None and case.result is cases[0].result:
            print_notices(console, case.result)
    for sentence in profile.conclusion:
        print_sentence(console, text(sentence, "bold"))
    for notice in profile.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)
    of_main = f": {cases[0].label}" * (len(cases) > 1)
    if any(case.point.converged for case in cases):
        console.print()
        print_table(console, profile.cases, layout.CASE_COLUMNS)
        _print_generators(console, layout.generator_rows(profile.generators), of_main)
        _print_buses(console, [case for case in cases if case.point.converged], len(cases) > 1)
    if cases[0].point.converged:
        _print_branches_and_weak_buses(console, profile, of_main)
    for case, violations in zip(cases, profile._violations, strict=True):
        if case.point.converged:
            _print_limits(console, case, violations, f": {case.label}" * (len(cases) > 1))


def _print_generators(console: Console, rows: pd.DataFrame, of_main: str) -> None:
    if not len(rows):
        return
    title = "Generators"
    if len(rows) > _MAX_GENERATORS:
        title += ", those beyond a Q limit and the largest first"
        rows = rows.assign(broken=breaks_limit(rows, "q"), size=rows["p_mw"].abs())
        rows = rows.sort_values(["broken", "size"], ascending=False)
    heading(console, title + of_main)
    print_table(console, rows, layout.GENERATOR_COLUMNS, _MAX_GENERATORS)


def _print_branches_and_weak_buses(console: Console, profile: VoltageProfile, of_main: str) -> None:
    if len(branches := layout.loaded_branches(profile._cases[0].point)):
        rated = branches["loading_percent"].notna().any()
        heading(console, ("The most loaded branches" if rated else "The largest branch flows") + of_main)
        print_table(console, branches, layout.BRANCH_COLUMNS, _EXTREMES)
    if len(profile.feeders):
        heading(console, f"Feeders{of_main}")
        print_table(console, layout.feeder_rows(profile.feeders), layout.FEEDER_COLUMNS, _EXTREMES)
    if len(profile.weak_buses):
        heading(console, f"Weakest buses, by L-index and by dV/dQ{of_main}")
        print_table(console, layout.weakest_rows(profile.weak_buses, _WEAKEST), layout.WEAK_COLUMNS)
        hint = ["Add --margin for the load margin and the PV curve."] * (not profile._details.margin_asked)
        print_lines(console, [layout.WEAK_MEANING, *hint])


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
