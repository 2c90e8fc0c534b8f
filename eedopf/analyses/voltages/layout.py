"""The tables and sentences that the terminal and the page both show."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eedopf.analyses.voltages.feeders import STATION
from eedopf.analyses.voltages.margins import margin_sentence
from eedopf.analyses.voltages.runs import Case
from eedopf.pipeline.plain_flow import (
    OperatingPoint,
    branch_name,
    flow_mw,
    overloaded,
    rated_loading_percent,
    voltage_excess_pu,
)
from eedopf.report import wording
from eedopf.report.terminal import Columns

CASE_COLUMNS: Columns = {
    "case": ("Case", ""),
    "demand_mw": ("Demand MW", ".6g"),
    "loss_mw": ("Loss MW", ".6g"),
    "lowest_vm_pu": ("Lowest pu", ".4f"),
    "lowest_bus": ("at bus", ".0f"),
    "highest_vm_pu": ("Highest pu", ".4f"),
    "highest_bus": ("at bus", ".0f"),
    "buses_outside": ("Outside", ".0f"),
}
GENERATOR_COLUMNS: Columns = {
    "label": ("Generator", ""),
    "bus": ("Bus", ".0f"),
    "p_mw": ("P MW", ".3f"),
    "q_mvar": ("Q Mvar", ".3f"),
    "q_min_mvar": ("Q min", ".6g"),
    "q_max_mvar": ("Q max", ".6g"),
    "vm_pu": ("V pu", ".4f"),
    "state": ("Q limit", ""),
}
BRANCH_COLUMNS: Columns = {
    "name": ("Branch", ""),
    "p_from_mw": ("P from MW", ".3f"),
    "q_from_mvar": ("Q from Mvar", ".3f"),
    "p_to_mw": ("P to MW", ".3f"),
    "q_to_mvar": ("Q to Mvar", ".3f"),
    "loading_percent": ("Loading %", ".1f"),
    "max_loading_percent": ("Limit %", ".4g"),
}
FEEDER_COLUMNS: Columns = {
    "feeder": ("Feeder", ""),
    "buses": ("Buses", "d"),
    "vm_pu": ("Lowest pu", ".4f"),
    "bus": ("at bus", "d"),
    "distance_km": ("at km", ".3f"),
    "highest_vm_pu": ("Highest pu", ".4f"),
}
WEAK_COLUMNS: Columns = {
    "bus": ("Bus", "d"),
    "vm_pu": ("V pu", ".4f"),
    "l_index": ("L-index", ".4f"),
    "dv_dq_pu_per_mvar": ("dV/dQ, pu per Mvar", ".6f"),
}
WEAK_MEANING = "The L-index is 0 at no load and near 1 at collapse. dV/dQ is the rise for 1 Mvar at that bus."


def outcome(case: Case) -> str:
    """What became of a case, in a sentence."""
    result, point = case.result, case.point
    if result is None:
        limits = " with Q limits enforced" * point.q_limits_enforced
        if point.converged:
            return f"Power flow at the network's own set-points{limits}, confirmed by pandapower's runpp."
        return (
            f"The power flow diverges at the network's own set-points and {point.demand_mw:g} MW{limits}. "
            "Lower the demand, or check the set-points and impedances."
        )
    stopped = " The search was interrupted." * (result.stop_reason == "interrupted")
    if case.schedule is not None and result.feasible and not case.schedule.feasible:
        verdict = wording.verdict(case.schedule)
        return f"This period keeps its own limits, but the schedule does not. {verdict}{stopped}"
    if result.ac_replay is None:
        return wording.verdict(result) + stopped
    replay = wording.replay_sentence(result.ac_replay, result.study.settings.cost_unit)
    lead = "" if result.feasible else f"{wording.verdict(result)} "
    return f"{lead}Dispatched without AC losses. {replay}{stopped}"


def conclusion(cases: Sequence[Case], margins: pd.DataFrame) -> list[str]:
    """The main case's voltages and loadings, then each case's load margin."""
    main, several = cases[0], len(cases) > 1
    found = [f"{_voltages(main.point)}{_loadings(main.point)}."] if main.point.converged else []
    found = [f"{main.label}: " * several + sentence for sentence in found]
    return found + [f"{row['case']}: " * several + margin_sentence(row) for row in margins.to_dict("records")]


def _voltages(point: OperatingPoint) -> str:
    buses = point.buses
    vm_pu, count = buses["vm_pu"], np.count_nonzero(voltage_excess_pu(buses))
    span = (
        f"from {vm_pu.min():.4f} pu at bus {vm_pu.idxmin()} to {vm_pu.max():.4f} pu at bus {vm_pu.idxmax()}"
    )
    unlimited = buses.loc[vm_pu.notna(), ["min_vm_pu", "max_vm_pu"]].isna().all(axis=1)
    if count:
        verb = "is outside its" if count == 1 else "are outside their"
        state = f"{count:,} of {len(buses):,} buses {verb} limits"
    elif unlimited.all():
        state = "no bus has voltage limits"
    else:
        state = "all are within their limits" + f", but {unlimited.sum():,} have none" * bool(unlimited.any())
    dead = int(buses["kind"].eq("unsupplied").sum())
    return f"Voltages run {span}; {state}" + f"; {dead:,} not supplied" * bool(dead)


def _loadings(point: OperatingPoint) -> str:
    rows = loaded_branches(point)
    if not (count := int(rows["overloaded"].sum())):
        return ""
    worst = rows[rows["overloaded"]].iloc[0]
    lead = "1 branch is overloaded:" if count == 1 else f"{count:,} branches are overloaded, most of all"
    return f"; {lead} {worst['name']} at {worst['loading_percent']:.1f}%"


def loaded_branches(point: OperatingPoint) -> pd.DataFrame:
    """The overloaded first, then by loading; without ratings, by flow."""
    branches = point.branches
    return branches.assign(
        name=[branch_name(row) for row in branches.to_dict("records")],
        overloaded=overloaded(point.net, branches),
        loading_percent=rated_loading_percent(point.net, branches),
        flow_mw=flow_mw(branches),
    ).sort_values(["overloaded", "loading_percent", "flow_mw"], ascending=False)


def generator_rows(generators: pd.DataFrame) -> pd.DataFrame:
    labels = [
        f"{row['element']} {row['index']}" + f" ({row['name']})" * bool(row["name"])
        for row in generators.to_dict("records")
    ]
    return generators.assign(
        label=labels, state=generators["q_limit"] if generators["q_limit"].any() else None
    )


def feeder_rows(feeders: pd.DataFrame) -> pd.DataFrame:
    """One a feeder, the lowest voltage first."""
    groups = feeders[feeders["feeder"] != STATION].groupby("feeder")["vm_pu"]
    rows = feeders.loc[groups.idxmin()].assign(
        buses=groups.size().to_numpy(), highest_vm_pu=groups.max().to_numpy()
    )
    return rows.sort_values("vm_pu", kind="stable")


def weakest_rows(weak_buses: pd.DataFrame, count: int) -> pd.DataFrame:
    """The worst few by each measure."""
    by_dv_dq = weak_buses["dv_dq_pu_per_mvar"].abs().nlargest(count).index
    return weak_buses.loc[weak_buses.index[:count].union(by_dv_dq)]
