"""A voltage profile's `report.html`."""

from collections.abc import Iterator, Sequence

import pandas as pd

from eedopf.analyses.voltages import layout
from eedopf.analyses.voltages.details import Details
from eedopf.analyses.voltages.generators import breaks_limit
from eedopf.analyses.voltages.runs import Case
from eedopf.analyses.voltages.tables import violation_table
from eedopf.pipeline.notices import reader_notices
from eedopf.pipeline.plain_flow import voltage_excess_pu
from eedopf.report import wording
from eedopf.report.page.content import Page, Section, Tone, table

_BUS_COLUMNS = {
    "bus": ("Bus", ".0f"),
    "name": ("Name", ""),
    "kind": ("Kind", ""),
    "vm_pu": ("V pu", ".4f"),
    "va_degree": ("Angle deg", ".2f"),
    "min_vm_pu": ("Min", ".4g"),
    "max_vm_pu": ("Max", ".4g"),
}
_MAX_BRANCHES = 100
_WEAKEST = 10


def voltage_page(title: str, cases: Sequence[Case], case_rows: pd.DataFrame, details: Details) -> Page:
    main = cases[0]
    outcomes = [f"{case.label}: " * (len(cases) > 1) + layout.outcome(case) for case in cases]
    as_read = [notice.text for notice in reader_notices(main.point.net)]  # a result's notices include these
    notices = [*details.notices["text"], *(main.result.notices["text"] if main.result else as_read)]
    failed = [line for line, case in zip(outcomes, cases, strict=True) if case.failed]
    lines = [
        *failed,
        *layout.conclusion(cases, details.margins),
        *(line for line in outcomes if line not in failed),
        *notices,
    ]
    row = case_rows.iloc[0]
    doubtful = (
        row["buses_outside"] or row["branches_overloaded"] or main.point.buses["kind"].eq("unsupplied").any()
    )
    doubtful = doubtful or any(breaks_limit(details.generators, power).any() for power in "pq")
    tone: Tone = "bad" if failed else "caution" if doubtful else "neutral"
    totals = [
        ("Demand", f"{wording.number(row['demand_mw'], 6)} MW"),
        ("Loss", f"{wording.number(row['loss_mw'], 6)} MW"),
    ]
    return Page(
        title, lines, totals if main.point.converged else [], list(_sections(cases, case_rows, details)), tone
    )


def _sections(cases: Sequence[Case], case_rows: pd.DataFrame, details: Details) -> Iterator[Section]:
    main, several = cases[0], len(cases) > 1
    point, of_main = main.point, f": {main.label}" * several
    if several:
        yield Section("cases", "Cases", tables=[table("Cases", case_rows, layout.CASE_COLUMNS)])
    generators = layout.generator_rows(details.generators)
    marked = breaks_limit(generators, "q") | breaks_limit(generators, "p")
    yield Section(
        "generators",
        f"Generators{of_main}",
        tables=[table("Generators", generators, layout.GENERATOR_COLUMNS, marked)],
    )
    buses = [table(f"Buses{of_main}", point.buses, _BUS_COLUMNS, voltage_excess_pu(point.buses) > 0)]
    faults = wording.limit_sentences(violation_table(main))
    yield Section("voltage_profile", "Voltages", faults=faults, tables=buses * point.converged)
    if len(details.feeders):
        feeders = table("Feeders", layout.feeder_rows(details.feeders), layout.FEEDER_COLUMNS)
        yield Section("feeders", f"Voltage along each feeder{of_main}", tables=[feeders])
    yield Section("diagram", "One-line diagram")
    if point.converged:
        rows = layout.loaded_branches(point).head(_MAX_BRANCHES)
        branches = table("The most loaded branches", rows, layout.BRANCH_COLUMNS, rows["overloaded"])
        yield Section("loadings", f"Branch loadings{of_main}", tables=[branches])
    if len(details.weak_buses):
        weakest = table(
            "The worst by each measure",
            layout.weakest_rows(details.weak_buses, _WEAKEST),
            layout.WEAK_COLUMNS,
        )
        yield Section("weak_buses", f"Weakest buses{of_main}", tables=[weakest], notes=[layout.WEAK_MEANING])
    reached = [
        f"{row['case']}: " * several
        + f"On the way, generators reach a Q limit at bus {row['buses_at_q_limit']}."
        for row in details.margins.to_dict("records")
        if row["buses_at_q_limit"]
    ]
    yield Section("pv_curve", "Load margin", reached)
