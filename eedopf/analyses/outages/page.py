"""A screening's conclusion, its `report.html` and its summary in the terminal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import pandas as pd
from rich.console import Console

from eedopf.analyses.outages.severity import RULE
from eedopf.analyses.outages.tables import bus_excess_pu, most_loaded
from eedopf.model.notices import listed
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.report.numbers import counted
from eedopf.report.page.content import Page, Section, Table, Tone, table
from eedopf.report.page.plain import print_conclusion, print_page_table
from eedopf.report.terminal import Columns, print_pairs, print_section
from eedopf.report.wording import limit_sentences, number

STATUSES = ("secure", "violates", "islands", "diverges")
_OUTAGES = {
    "rank": ("Rank", "d"),
    "name": ("Outage", ""),
    "status": ("Status", ""),
    "severity": ("Severity", ".1f"),
    "min_vm_pu": ("Min V pu", ".4f"),
    "max_loading_percent": ("Max loading %", ".1f"),
    "worst": ("What it breaks", ""),
}
_SPLITS = {
    "name": ("Outage", ""),
    "rank": ("Rank", "d"),
    "lost_buses": ("Buses cut off", "d"),
    "lost_load_mw": ("Load lost MW", ".5g"),
    "lost_generation_mw": ("Generation lost MW", ".5g"),
    "rest": ("The rest", ""),
}
_BUSES = {
    "bus": ("Bus", "d"),
    "vm_pu": ("Intact pu", ".4f"),
    "lowest_vm_pu": ("Lowest pu", ".4f"),
    "lowest_outage": ("Without", ""),
    "highest_vm_pu": ("Highest pu", ".4f"),
    "highest_outage": ("Without", ""),
    "min_vm_pu": ("Min", ".4g"),
    "max_vm_pu": ("Max", ".4g"),
}
_BRANCHES = {
    "name": ("Branch", ""),
    "loading_percent": ("Intact %", ".1f"),
    "worst_loading_percent": ("Worst %", ".1f"),
    "max_loading_percent": ("Limit %", ".4g"),
    "worst_outage": ("Without", ""),
    "flow_mw": ("Intact MW", ".5g"),
    "worst_flow_mw": ("Worst MW", ".5g"),
}
_MAX_ROWS, _OPEN_ROWS, _PRINTED_ROWS = 300, 15, 10
_METHOD = (
    "Each outage is one AC power flow by eedopf's own solver. No solution means that Newton's method found "
    "none, which often points to voltage collapse but does not prove it."
)


class Screening(Protocol):
    title: str
    converged: bool
    secure: bool
    counts: dict[str, int]
    conclusion: list[str]
    failures: list[str]
    not_screened: list[str]
    outages: pd.DataFrame
    intact_violations: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    notices: pd.DataFrame


def conclusion(found: Screening) -> list[str]:
    if not found.converged:
        return found.failures
    rows, counts, already = found.outages, found.counts, found.intact_violations
    total = counted(len(rows), "outage")
    is_unchecked = found.notices["kind"].isin(["unlimited", "switched_off"]).any()
    lines = [_headline(rows, counts, found.secure)]
    if len(already):
        lines.append(
            f"Before any outage, the network breaks {counted(len(already), 'limit')}, at "
            f"{listed(list(dict.fromkeys(already['name'])), 3)}. The ranking counts only what an outage adds."
        )
    if not found.secure and ((worst := rows.iloc[0])["severity"] != 0):
        lines.append(f"The worst is the loss of {worst['name']}: {worst['worst']}.")
    if 0 < len(own := rows[rows["listed"]]) < len(rows):
        secure = int((own["status"] == "secure").sum())
        lines.append(f"The study lists {len(own):,} of the {total}. Secure among those: {secure:,}.")
    if found.secure and found.not_screened:
        lines.append(f"That leaves out the loss of {listed(found.not_screened)}.")
    if is_unchecked:
        whole = ["no bus has a voltage limit"] * bool(
            found.buses[["min_vm_pu", "max_vm_pu"]].isna().all(axis=None)
        )
        whole += ["no branch has a loading limit"] * bool(found.branches["max_loading_percent"].isna().all())
        lines.append(f"Not everything could be checked: {listed(whole) or 'some limits are missing or off'}.")
    if found.secure:
        lines += list(found.notices["text"][found.notices["kind"] == "above_rating"])
    return [*lines, *found.failures]


def _headline(rows: pd.DataFrame, counts: dict[str, int], secure: bool) -> str:
    if counts["secure"] == len(rows):
        which = "the one outage" if len(rows) == 1 else f"each of the {len(rows):,} outages"
        holds = f"every limit in force holds after {which}"
        return f"Secure: {holds}." if secure else f"Not secure: {holds}, but not in the intact network."
    violates = rows[rows["status"] == "violates"]
    adding = int((violates["severity"] > 0).sum())
    parts = [
        (adding, "breaks", "break", "a limit" + " or worsen one" * bool(violates["worse_violations"].any())),
        (counts["islands"], "splits", "split", "the network"),
        (counts["diverges"], "has", "have", "no power flow solution"),
        (len(violates) - adding, "leaves", "leave", "broken only what was broken before"),
        (counts["secure"], "is", "are", "secure"),
    ]
    phrases = [
        f"1 {one} {rest.replace('worsen', 'worsens')}" if count == 1 else f"{count:,} {many} {rest}"
        for count, one, many, rest in parts
        if count
    ]
    return f"Not secure: of {counted(len(rows), 'outage')}, {listed(phrases)}."


def outage_page(found: Screening) -> Page:
    is_doubtful = found.notices["kind"].isin(["unlimited", "switched_off", "above_rating"]).any()
    tone: Tone = "bad" if found.failures or not found.secure else "caution" if is_doubtful else "good"
    return Page(found.title, found.conclusion, list(_totals(found)), list(_sections(found)), tone)


def _totals(found: Screening) -> Iterator[tuple[str, str]]:
    buses, branches, rows = found.buses, found.branches, found.outages
    if rows["solved"].any():
        bus = buses.loc[buses["lowest_vm_pu"].idxmin()]
        place = f"at bus {bus['bus']}, without {bus['lowest_outage']}"
        yield "Lowest voltage", f"{bus['lowest_vm_pu']:.4f} pu {place}"
    if branches["worst_loading_percent"].notna().any():
        branch = branches.loc[branches["worst_loading_percent"].idxmax()]
        place = f"on {branch['name']}, without {branch['worst_outage']}"
        yield "Highest loading", f"{branch['worst_loading_percent']:.1f}% {place}"
    if rows["solved"].any() and (unsolved := int(rows["severity"].isna().sum())):
        yield "These leave out", f"{counted(unsolved, 'outage')} with no solution"
    if (rows["lost_load_mw"] > 0).any():
        row = rows.loc[rows["lost_load_mw"].idxmax()]
        yield "Most load lost", f"{number(row['lost_load_mw'], 5)} MW, without {row['name']}"  # type: ignore[arg-type]


def _sections(found: Screening) -> Iterator[Section]:
    rows = found.outages
    if found.converged:
        columns = _OUTAGES | {"name": ("Outage", "s")}  # a cell with a format stays on one line
        others = replace(_long("The other outages", rows.iloc[_OPEN_ROWS:], columns), folded=True)
        ranked = [table("The worst outages", rows.head(_OPEN_ROWS), columns), others]
        yield Section("ranking", "Outages by severity", tables=ranked, notes=[RULE, _METHOD])
    yield Section("notices", "What was assumed, and what was not checked", list(found.notices["text"]))
    if not found.converged:
        return
    yield Section("intact", "Broken before any outage", faults=limit_sentences(found.intact_violations))
    splits = rows[rows["splits"]].sort_values("lost_load_mw", ascending=False, kind="stable")
    rest = [_the_rest(row) for row in splits.to_dict("records")]
    splitting = _long("By the load lost", splits.assign(rest=rest), _SPLITS)
    yield Section("splits", "Outages that split the network", tables=[splitting] * bool(rest))
    buses = found.buses.assign(excess_pu=bus_excess_pu(found.buses)).dropna(subset="vm_pu")
    buses = buses.sort_values(["excess_pu", "lowest_vm_pu"], ascending=[False, True])
    by_bus = _long("Buses, the worst first", buses, _BUSES, buses["excess_pu"] > TOLERANCE_PU)
    yield Section("voltage_band", "Each bus's worst voltage", tables=[by_bus])
    branches = most_loaded(found.branches)
    is_over = branches["worst_loading_percent"] > branches["max_loading_percent"] + 1e-3
    by_branch = _long("Branches, the worst first", branches, _BRANCHES, is_over)
    yield Section("loadings", "Each branch's worst loading", tables=[by_branch])


def _the_rest(row: dict) -> str:
    """Of a network that is split."""
    if not row["solved"]:
        return "no solution"
    if added := row["new_violations"] + row["worse_violations"]:
        return f"{counted(added, 'limit')} broken" + " or worse" * bool(row["worse_violations"])
    return "only what was broken before" if row["violations"] else "within limits"


def _long(title: str, rows: pd.DataFrame, columns: Columns, marked: pd.Series | None = None) -> Table:
    """The files have every row."""
    shown = table(title, rows.head(_MAX_ROWS), columns, False if marked is None else marked.head(_MAX_ROWS))
    return replace(shown, count=len(rows))


def print_screening(console: Console, found: Screening) -> None:
    page = outage_page(found)
    print_conclusion(console, page)
    if found.converged:
        console.print()
        print_pairs(console, page.totals)
        worst = found.outages.head(_PRINTED_ROWS)
        figures = {name: column for name, column in _OUTAGES.items() if name != "worst"}
        print_page_table(console, table("The worst outages", worst, figures))
        breaking = worst[worst["severity"] != 0].to_dict("records")
        print_section(console, "What they break", [f"{row['rank']}. {row['worst']}" for row in breaking])
        print_section(console, "Broken before any outage", limit_sentences(found.intact_violations), 5, "red")
    print_section(console, "Notices", [*found.notices["text"], *[RULE] * found.converged], 30)
