"""Bus voltages of networks, studies and results, side by side."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eedopf.analyses.findings import Findings
from eedopf.analyses.voltages.cases import Case, Source, make_cases, open_source
from eedopf.errors import InputError
from eedopf.model.arrays import column
from eedopf.optimizers.run import Progress
from eedopf.pipeline.plain_flow import overloaded, voltage_excess_pu, voltage_violations
from eedopf.pipeline.result import Result, notebook_html, plain
from eedopf.report import wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    return profile_of([open_source(source) for source in sources], demands_mw, labels, threads, progress)


def profile_of(
    sources: Sequence[Source],
    demands_mw: Sequence[float] | None,
    labels: Sequence[str] | None,
    threads: int,
    progress: Progress | None,
) -> "VoltageProfile":
    title = f"Bus voltages: {', '.join(dict.fromkeys(source.name for source in sources))}"
    return VoltageProfile(title, make_cases(sources, demands_mw, labels, threads, progress))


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
        self._violations = [voltage_violations(case.point.buses, _is_enforced(case)) for case in cases]
        self.violations = self._violations[0]
        self.cases = pd.DataFrame([_summary(case) for case in cases])
        self.profiles = pd.concat([_long_form(case) for case in cases], ignore_index=True)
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

    def _draw(self) -> "dict[str, Figure]":
        """The diagram is of the first case that has a solution."""
        from eedopf.report.page.diagram import diagram_figure  # these need matplotlib
        from eedopf.report.page.profile_figure import profile_figure

        solved = [case for case in self._cases if case.point.converged]
        if not solved:
            return {}
        tables = {case.label + " (not feasible)" * case.failed: case.point.buses for case in solved}
        # A lone survivor must not pass for the main case.
        profile = profile_figure(tables, named=len(self._cases) > 1 or solved[0].failed)
        point = solved[0].point
        caption = next(iter(tables)) if len(self._cases) > 1 or solved[0].failed else ""
        diagram = diagram_figure(point.net, point.buses, point.branches, caption)
        return {"voltage_profile": profile, "diagram": diagram}

    def _repr_html_(self) -> str:
        lead = "<br>".join([f"<b>{html.escape(self.title)}</b>", *map(html.escape, self.failures)])
        tables = notebook_html(lead, {"Cases": self.cases, "Voltages outside limits": self.violations})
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


def _is_enforced(case: Case) -> bool:
    return case.result is None or case.result.study.settings.limits.voltage is not False


def _summary(case: Case) -> dict[str, Any]:
    point, result = case.point, case.result
    vm_pu = pd.Series(column(point.buses, "vm_pu"), point.buses["bus"]).dropna()
    on_network = result and result.feasible and (result.ac_replay is None or result.ac_replay["feasible"])
    return {
        "case": case.label,
        "converged": point.converged,
        "feasible": on_network,
        "demand_mw": point.demand_mw,
        "loss_mw": point.loss_mw,
        "lowest_vm_pu": vm_pu.min(),
        "lowest_bus": vm_pu.idxmin() if len(vm_pu) else None,
        "highest_vm_pu": vm_pu.max(),
        "highest_bus": vm_pu.idxmax() if len(vm_pu) else None,
        "buses_outside": np.count_nonzero(voltage_excess_pu(point.buses)) if point.converged else None,
        "branches_overloaded": int(overloaded(point.net, point.branches).sum()) if point.converged else None,
    }


def _long_form(case: Case) -> pd.DataFrame:
    buses = case.point.buses
    table = buses[["bus", "kind", "vm_pu", "va_degree", "min_vm_pu", "max_vm_pu"]]
    table = table.assign(excess_pu=np.where(buses["vm_pu"].notna(), voltage_excess_pu(buses), np.nan))
    table.insert(0, "case", case.label)
    return table
