"""The outages in order of severity, what they break, and the worst that each bus and branch sees."""

import numpy as np
import pandas as pd

from eedopf.analyses.outages.dispatch import Dispatch
from eedopf.analyses.outages.runs import Extreme, Screened, readings
from eedopf.model.arrays import column
from eedopf.pipeline.plain_flow import branch_name
from eedopf.pipeline.state_result import named
from eedopf.report.numbers import formatted
from eedopf.report.wording import limit_sentences, number

OUTAGE_COLUMNS = [
    *("rank", "element", "index", "from_bus", "to_bus", "name", "status", "severity", "min_vm_pu"),
    *("max_vm_pu", "max_loading_percent", "violations", "new_violations", "worse_violations", "solved"),
    *("splits", "lost_buses", "lost_load_mw", "lost_generation_mw", "listed", "redispatched", "worst"),
]


def with_names(found: Screened, limits: pd.DataFrame) -> pd.DataFrame:
    """A network's units may have only made-up names, so each gets its bus."""
    network = found.intact.model.network
    buses = zip(network.units.names, network.grid.bus_index[network.fleet.bus_rows], strict=True)
    placed = {f"unit {name}": f"unit {name} (bus {bus})" for name, bus in buses}
    rows = named(limits, network.grid.ratings.table)
    return rows.assign(name=[placed.get(name, name) for name in rows["name"]])


def violation_table(found: Screened) -> pd.DataFrame:
    """By the outages' positions, each one's worst first."""
    rows = with_names(found, found.limits.rows(found.broken))
    rows.insert(0, "outage", [str(found.outages[row]) for row in found.broken.rows])
    return rows


def outage_table(dispatch: Dispatch, found: Screened, violations: pd.DataFrame) -> pd.DataFrame:
    if not found.outages:
        return pd.DataFrame(columns=OUTAGE_COLUMNS)
    rows = pd.DataFrame([outage.row for outage in found.outages]).join(found.rows)
    is_blackout = rows["lost_buses"] == (dispatch.model.network.grid.node_of_bus >= 0).sum()
    rows = rows.assign(
        to_bus=rows["to_bus"].astype("Int64"),
        severity=rows["severity"].where(rows["solved"] | is_blackout),
        listed=[outage in found.listed for outage in found.outages],
        redispatched=rows["name"].isin(dispatch.redispatch_mw),
    )
    firsts = violations.drop_duplicates("outage")
    sentences = {
        row["outage"]: sentence + f" ({number(row['intact_value'], 6)} before)" * (not row["new"])
        for row, sentence in zip(
            firsts.to_dict("records"), limit_sentences(firsts.drop(columns="outage")), strict=True
        )
    }
    rows["worst"] = [
        _worst(row, sentences.get(row["name"], ""), blackout)
        for row, blackout in zip(rows.to_dict("records"), is_blackout, strict=True)
    ]
    # Among equals, those that come nearest to a limit are first.
    order = ["solved", "severity", "splits", "max_loading_percent", "min_vm_pu"]
    rows = rows.sort_values(order, ascending=[True, False, False, False, True], ignore_index=True)
    return rows.assign(rank=rows.index + 1)[OUTAGE_COLUMNS]


def _worst(row: dict, sentence: str, is_blackout: bool) -> str:
    if is_blackout:
        return "no slack is left, so all load is lost"
    lost = [
        f"{formatted(row[f'lost_{name}_mw'], '.4g')} MW of {name}"
        for name in ("load", "generation")
        if abs(row[f"lost_{name}_mw"]) > 1e-6
    ]
    parts = [f"cuts off {' and '.join(lost) or 'no load'}"] * row["splits"]
    if not row["solved"]:
        parts.append(f"the {'rest' if row['splits'] else 'power flow'} has no solution")
    elif sentence:
        more = row["new_violations"] + row["worse_violations"] - 1
        parts.append(sentence + f", and {more:,} more" * (more > 0))
    elif row["violations"]:
        parts.append("only what was broken before")
    return "; ".join(parts)


def bus_table(dispatch: Dispatch, found: Screened) -> pd.DataFrame:
    """The limits are those after an outage."""
    network, settings = dispatch.model.network, dispatch.study.settings
    low, high = settings.security.voltage or (network.voltages.min_pu, network.voltages.max_pu)
    if settings.limits.voltage is False and not settings.security.voltage:
        low, high = np.nan, np.nan
    lowest, highest = found.extremes["minus_vm_pu"], found.extremes["vm_pu"]
    columns = {
        "bus": network.grid.bus_index,
        "name": ["" if pd.isna(name) else str(name) for name in network.net.bus["name"]],
        "vm_pu": found.intact.flow.vm_pu[0],
        "lowest_vm_pu": -lowest.value,
        "lowest_outage": _causes(found, lowest),
        "highest_vm_pu": highest.value,
        "highest_outage": _causes(found, highest),
        "min_vm_pu": np.where(np.isfinite(low), low, np.nan) * np.ones(len(lowest.value)),
        "max_vm_pu": np.where(np.isfinite(high), high, np.nan) * np.ones(len(lowest.value)),
    }
    return pd.DataFrame(columns)


def branch_table(dispatch: Dispatch, found: Screened) -> pd.DataFrame:
    """The limit is that after an outage. A branch with no rating has only its flows."""
    network, settings = dispatch.model.network, dispatch.study.settings
    table, before = network.grid.ratings.table, readings(found.intact)
    loading, flow = found.extremes["loading_percent"], found.extremes["flow_mw"]
    share = np.nan if settings.limits.branch == "off" else settings.security.rating_percent / 100
    return table[["element", "index", "side", "from_bus", "to_bus"]].assign(
        name=[branch_name(row) for row in table.to_dict("records")],
        loading_percent=before["loading_percent"][0],
        worst_loading_percent=loading.value,
        worst_outage=np.where(loading.outage >= 0, _causes(found, loading), _causes(found, flow)),
        max_loading_percent=column(table, "max_loading_percent") * share,
        flow_mw=before["flow_mw"][0],
        worst_flow_mw=flow.value,
    )


def most_loaded(branches: pd.DataFrame) -> pd.DataFrame:
    """By the share of its limit, or else of its rating; those with neither follow by their flows."""
    share = branches["worst_loading_percent"] / branches["max_loading_percent"].fillna(100.0)
    rows = branches.assign(share=share).dropna(subset="worst_flow_mw")
    return rows.sort_values(["share", "worst_flow_mw"], ascending=False, ignore_index=True)


def bus_excess_pu(buses: pd.DataFrame) -> pd.Series:
    """How far the worst voltage is outside the limits; negative within them, and NaN without any."""
    below, above = buses["min_vm_pu"] - buses["lowest_vm_pu"], buses["highest_vm_pu"] - buses["max_vm_pu"]
    return pd.Series(np.fmax(below, above))


def _causes(found: Screened, extreme: Extreme) -> list[str]:
    return [str(found.outages[row]) if row >= 0 else "" for row in extreme.outage.tolist()]
