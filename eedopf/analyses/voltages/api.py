"""`eedopf.voltage_profile`: bus voltages of networks, studies and results, side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.voltages.details import Details
from eedopf.analyses.voltages.layout import conclusion, outcome
from eedopf.analyses.voltages.page import voltage_page
from eedopf.analyses.voltages.runs import Case, make_cases, open_source
from eedopf.analyses.voltages.tables import bus_table, case_row, violation_table
from eedopf.errors import InputError
from eedopf.optimizers.run import Progress
from eedopf.pipeline.result import Result, plain
from eedopf.report.page.content import Page


def voltage_profile(
    *sources: Any,
    demands_mw: Sequence[float] | None = None,
    labels: Sequence[str] | None = None,
    enforce_q_limits: bool = False,
    margin: bool = False,
    period: object = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> "VoltageProfile":
    """The voltage at every bus, against its limits.

    A network gets a power flow at its own set-points. A study is solved and, if it is the only case, shown
    before and after optimization. A result, or its folder, is shown as it is. Each source is run at each of
    `demands_mw`, and the first is the main case. `labels` name the sources, or else every case.

    `enforce_q_limits` keeps the generators within their Q limits, in plain power flows and for the margin.
    `margin` adds each case's load margin and PV curve. Of a schedule, one `period` is shown, by its number
    or label; by default the one with the lowest voltage.
    """
    if not sources:
        raise InputError("voltage_profile needs a network, a study or a result.")
    opened = [open_source(source) for source in sources]
    title = f"Bus voltages: {', '.join(dict.fromkeys(source.name for source in opened))}"
    cases = make_cases(opened, demands_mw, labels, enforce_q_limits, threads, progress, period)
    if len(periods := {case.period for case in cases} - {None}) == 1:
        title += f", period {periods.pop()}"
    return VoltageProfile(title, cases, Details(cases, margin, enforce_q_limits))


class VoltageProfile(Findings):
    """`generators`, `buses`, `branches`, `violations`, `feeders` and `weak_buses` are the main case's.

    `cases` has a row for each case, and `profiles` a row for each case and bus. `results` holds the cases
    that were optimized, by label. `failures` says which cases have no solution or no feasible point.
    """

    _KIND = "voltages"
    _DETAILS = ("generators", "feeders", "weak_buses", "margins", "pv_curves", "notices")
    _TABLES = ("buses", "violations", "branches", "cases", "profiles", *_DETAILS)

    def __init__(self, title: str, cases: Sequence[Case], details: Details) -> None:
        self.title, self._cases, main = title, list(cases), cases[0].point
        self.buses, self.branches, self.loss_mw = main.buses, main.branches, main.loss_mw
        self._violations = [violation_table(case) for case in cases]
        self.violations = self._violations[0]
        self.cases = pd.DataFrame([case_row(case) for case in cases])
        self.period = cases[0].period
        if any(case.period is not None for case in cases):
            self.cases["period"] = pd.array([case.period for case in cases], dtype="Int64")
        self.profiles = pd.concat([bus_table(case) for case in cases], ignore_index=True)
        self.results: dict[str, Result] = {case.label: case.result for case in cases if case.result}
        self.failures = [f"{case.label}: {outcome(case)}" for case in cases if case.failed]
        self.generators, self.feeders, self.notices = details.generators, details.feeders, details.notices
        self.weak_buses, self.margins, self.pv_curves = details.weak_buses, details.margins, details.pv_curves
        self._details, self.conclusion = details, conclusion(cases, self.margins)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`. Each row of `cases` has its own buses and violations."""
        rows = self.cases.to_dict("records")
        cases = [
            row | {"buses": case.point.buses, "violations": violations}
            for row, case, violations in zip(rows, self._cases, self._violations, strict=True)
        ]
        head = {name: rows[0][name] for name in ("case", "converged", "feasible", "demand_mw", "loss_mw")}
        tables = {"buses": self.buses, "violations": self.violations, "branches": self.branches}
        tables |= {name: self.tables[name] for name in self._DETAILS}
        rest = {
            "cases": cases,
            "failures": self.failures,
            "conclusion": self.conclusion,
            "period": self.period,
        }
        return plain({"format": 1, "title": self.title} | head | tables | rest)

    def _draw(self) -> Figures:
        """The diagram is of the first case that has a solution."""
        from eedopf.analyses.voltages.figures import feeder_figure, pv_figure  # these need matplotlib
        from eedopf.report.page.diagram import diagram_figure
        from eedopf.report.page.loading_figure import loading_figure
        from eedopf.report.page.profile_figure import profile_figure

        solved = [case for case in self._cases if case.point.converged]
        if not solved:
            return {}
        tables = {case.label + " (not feasible)" * case.failed: case.point.buses for case in solved}
        # A lone survivor must not pass for the main case.
        named, point = len(self._cases) > 1 or solved[0].failed, solved[0].point
        profile = profile_figure(tables, named=named)
        diagram = diagram_figure(point.net, point.buses, point.branches, next(iter(tables)) if named else "")
        drawn = {"voltage_profile": profile, "diagram": diagram}
        if solved[0] is self._cases[0] and point.branches["p_from_mw"].notna().any():
            drawn["loadings"] = loading_figure(point.net, point.branches)
        if len(self.feeders):
            before = next((case.point.buses for case in solved if case.is_before), None)
            drawn["feeders"] = feeder_figure(self.feeders, self.buses, before)
        if len(self.margins):
            drawn["pv_curve"] = pv_figure(self.pv_curves, self.margins)
        return drawn

    def _page(self) -> Page:
        return voltage_page(self.title, self._cases, self.cases, self._details)

    def _repr_html_(self) -> str:
        tables = self._notebook_html(
            [*self.failures, *self.conclusion, *self.notices["text"]],
            {"Cases": self.cases, "Voltages outside limits": self.violations},
        )
        if "voltage_profile" not in self.figures:
            return tables
        from eedopf.report.style import data_uri, render  # needs matplotlib

        picture = data_uri(render(self.figures["voltage_profile"], "png"), "png")
        return f'{tables}<img src="{picture}" alt="Voltage by bus" width="700">'
