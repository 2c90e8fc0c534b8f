"""`eedopf.screen_outages`: what the loss of each branch or generator does to a dispatch."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.outages import tables
from eedopf.analyses.outages.dispatch import Dispatch, Source, dispatch_of, open_source
from eedopf.analyses.outages.notices import find_notices
from eedopf.analyses.outages.page import STATUSES, conclusion, outage_page
from eedopf.analyses.outages.runs import CHOICES, Screened, screen
from eedopf.analyses.outages.severity import RULE
from eedopf.errors import InputError
from eedopf.model.notices import Notice
from eedopf.model.study import Study
from eedopf.optimizers.run import Progress
from eedopf.pipeline.result import Result
from eedopf.report.page.content import Page


def screen_outages(
    source: Any,
    overrides: Mapping[str, Any] | None = None,
    *,
    only: str | None = None,
    pickup: str = "slack",
    enforce_q_limits: bool = False,
    period: object = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> "OutageScreening":
    """An AC power flow without each branch and each generator in turn, ranked by severity.

    A network is screened at its own set-points. A study is solved first. A result, or its folder, is
    screened as it was solved. `overrides` are dotted study keys, such as `{"security.voltage": [0.9, 1.1]}`;
    a network or a result takes those that set limits.

    `only` is "branches", "generators" or "listed" (in `security.outages`). Lost power is picked up by the
    "slack", or "shared" among the units. `enforce_q_limits` lets a generator's voltage go at its Q limits,
    which are otherwise checked. Of a schedule, one `period` is screened; by default that of highest demand.
    """
    if only not in (None, *CHOICES):
        raise InputError(f"only is {only!r}. Choose from {', '.join(CHOICES)}, or leave it out for all.")
    if pickup not in ("slack", "shared"):
        raise InputError(f"pickup is {pickup!r}. Choose slack or shared.")
    opened = open_source(source, overrides)
    only = _scope(opened, only)
    dispatch = dispatch_of(opened, period, enforce_q_limits, threads, progress)
    found = screen(dispatch, only, pickup == "shared", progress)
    return OutageScreening(opened.name, dispatch, found, only, pickup)


def _scope(source: Source, only: str | None) -> str | None:
    """A list that is set for the screening alone can have no other purpose."""
    if source.changes.get("security.outages"):
        return only or "listed"
    study = source.subject.study if isinstance(source.subject, Result) else source.subject
    if only == "listed" and not (isinstance(study, Study) and study.settings.security.outages):
        raise InputError(f"{source.name} lists no outages. Set security.outages, or leave out --only listed.")
    return only


class OutageScreening(Findings):
    """`outages` has a row for each, the worst first, and `violations` the limits that each breaks or worsens.

    `intact_violations` are broken before any outage. `buses` and `branches` have the worst that each sees.
    `result` is the dispatch that was screened, or None for a network. `failures` says if the intact network
    has no solution, or that dispatch is not feasible.
    """

    _KIND = "outages"
    _TABLES = ("outages", "violations", "intact_violations", "buses", "branches", "notices")
    _FACTS = (
        *("conclusion", "secure", "counts", "converged", "failures", "pickup", "q_limits_enforced"),
        *("period", "not_screened", "severity_rule"),
    )

    def __init__(self, name: str, dispatch: Dispatch, found: Screened, only: str | None, pickup: str) -> None:
        self.result, self.period, self.pickup = dispatch.result, dispatch.period, pickup
        self.title = f"Outages: {name}" + f", period {self.period}" * (self.period is not None)
        self.converged, self.q_limits_enforced = bool(found.intact.converged[0]), dispatch.enforces_q_limits
        violations = tables.violation_table(found)
        self.outages = tables.outage_table(dispatch, found, violations)
        ranks = violations["outage"].map(dict(zip(self.outages["name"], self.outages["rank"], strict=True)))
        self.violations = violations.iloc[ranks.argsort(kind="stable")].reset_index(drop=True)
        self.intact_violations = tables.with_names(found, found.limits.already)
        self.buses, self.branches = tables.bus_table(dispatch, found), tables.branch_table(dispatch, found)
        self.notices = pd.DataFrame(columns=Notice._fields)
        notices = list(find_notices(dispatch, found, self.tables, only, pickup == "shared"))
        self.notices = pd.DataFrame([*notices, *dispatch.notices], columns=Notice._fields)
        self.not_screened = [name for row in notices if row.kind == "left_out" for name in row.elements]
        self.counts = {status: int((self.outages["status"] == status).sum()) for status in STATUSES}
        all_hold = self.counts["secure"] == len(self.outages)
        self.secure = self.converged and all_hold and self.intact_violations.empty
        self.failures: list[str] = []
        if not self.converged:
            self.failures.append("The intact network has no power flow solution, so no outage is screened.")
        if self.result is not None and not self.result.feasible:
            self.failures.append("The dispatch is not feasible for its own study. `eedopf run` says why.")
        self.conclusion, self.severity_rule = conclusion(self), RULE

    def _draw(self) -> Figures:
        from eedopf.analyses.outages import figures  # needs matplotlib

        drawn, unsolved = {}, int(self.outages["severity"].isna().sum())
        if (self.outages["severity"] > 0).any():
            drawn["ranking"] = figures.ranking_figure(self.outages, unsolved)
        if self.outages["solved"].any():
            drawn["voltage_band"] = figures.band_figure(self.buses, unsolved)
            if self.branches["worst_flow_mw"].notna().any():
                drawn["loadings"] = figures.loading_figure(self.branches, unsolved)
        return drawn

    def _page(self) -> Page:
        return outage_page(self)
