"""`eedopf.voltage_profile`: bus voltages of networks, studies and results, side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.voltages.runs import Case, make_cases, open_source
from eedopf.analyses.voltages.tables import bus_table, case_row, violation_table
from eedopf.errors import InputError
from eedopf.optimizers.run import Progress
from eedopf.pipeline.result import Result, plain
from eedopf.report import wording


def voltage_profile(
    *sources: Any,
    demands_mw: Sequence[float] | None = None,
    labels: Sequence[str] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> "VoltageProfile":
    """The voltage at every bus, against its limits.

    A network gets a power flow at its own set-points. A study is solved and, if it is the only case, shown
    before and after optimization. A result, or its folder, is shown as it is. Each source is run at each of
    `demands_mw`, and the first is the main case. `labels` name the sources, or else every case.
    """
    if not sources:
        raise InputError("voltage_profile needs a network, a study or a result.")
    opened = [open_source(source) for source in sources]
    title = f"Bus voltages: {', '.join(dict.fromkeys(source.name for source in opened))}"
    return VoltageProfile(title, make_cases(opened, demands_mw, labels, threads, progress))


class VoltageProfile(Findings):
    """`buses`, `branches`, `violations` and `loss_mw` are the main case's.

    `cases` has a row for each case, and `profiles` a row for each case and bus. `results` holds the cases
    that were optimized, by label. `failures` says which cases have no solution or no feasible point.
    """

    _KIND = "voltages"
    _TABLES = ("buses", "violations", "branches", "cases", "profiles")

    def __init__(self, title: str, cases: Sequence[Case]) -> None:
        self.title, self._cases, main = title, list(cases), cases[0].point
        self.buses, self.branches, self.loss_mw = main.buses, main.branches, main.loss_mw
        self._violations = [violation_table(case) for case in cases]
        self.violations = self._violations[0]
        self.cases = pd.DataFrame([case_row(case) for case in cases])
        self.profiles = pd.concat([bus_table(case) for case in cases], ignore_index=True)
        self.results: dict[str, Result] = {case.label: case.result for case in cases if case.result}
        self.failures = [f"{case.label}: {outcome(case)}" for case in cases if case.failed]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`. Each row of `cases` has its own buses and violations."""
        rows = self.cases.to_dict("records")
        cases = [
            row | {"buses": case.point.buses, "violations": violations}
            for row, case, violations in zip(rows, self._cases, self._violations, strict=True)
        ]
        head = {name: rows[0][name] for name in ("case", "converged", "feasible", "demand_mw", "loss_mw")}
        tables = {"buses": self.buses, "violations": self.violations, "branches": self.branches}
        rest = {"cases": cases, "failures": self.failures}
        return plain({"format": 1, "title": self.title} | head | tables | rest)

    def _draw(self) -> Figures:
        """The diagram is of the first case that has a solution."""
        from eedopf.report.page.diagram import diagram_figure  # these need matplotlib
        from eedopf.report.page.profile_figure import profile_figure

        solved = [case for case in self._cases if case.point.converged]
        if not solved:
            return {}
        tables = {case.label + " (not feasible)" * case.failed: case.point.buses for case in solved}
        # A lone survivor must not pass for the main case.
        named, point = len(self._cases) > 1 or solved[0].failed, solved[0].point
        profile = profile_figure(tables, named=named)
        diagram = diagram_figure(point.net, point.buses, point.branches, next(iter(tables)) if named else "")
        return {"voltage_profile": profile, "diagram": diagram}

    def _repr_html_(self) -> str:
        tables = self._notebook_html(
            self.failures, {"Cases": self.cases, "Voltages outside limits": self.violations}
        )
        if "voltage_profile" not in self.figures:
            return tables
        from eedopf.report.style import data_uri, render  # needs matplotlib

        picture = data_uri(render(self.figures["voltage_profile"], "png"), "png")
        return f'{tables}<img src="{picture}" alt="Voltage by bus" width="700">'


def outcome(case: Case) -> str:
    """What became of a case, in a sentence."""
    result = case.result
    if result is None:
        if case.point.converged:
            return "Power flow at the network's own set-points, confirmed by pandapower's runpp."
        return (
            f"The power flow diverges at the network's own set-points and {case.point.demand_mw:g} MW. "
            "Lower the demand, or check the set-points and impedances."
        )
    stopped = " The search was interrupted." * (result.stop_reason == "interrupted")
    if result.ac_replay is None:
        return wording.verdict(result) + stopped
    replay = wording.replay_sentence(result.ac_replay, result.study.settings.cost_unit)
    lead = "" if result.feasible else f"{wording.verdict(result)} "
    return f"{lead}Dispatched without AC losses. {replay}{stopped}"
