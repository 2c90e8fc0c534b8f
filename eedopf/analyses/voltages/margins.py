"""A case's load margin and PV curve, as rows and in a sentence."""

from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.voltages.base_case import BaseCase
from eedopf.analyses.voltages.continuation import trace_pv_curve
from eedopf.analyses.voltages.runs import Case
from eedopf.errors import InputError
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats, Net
from eedopf.model.network_units import element_limits, is_controllable
from eedopf.model.notices import listed
from eedopf.problem.capability import capability_curves
from eedopf.report.prices import price_text

MARGIN_COLUMNS = [
    *("case", "demand_mw", "max_demand_mw", "margin_mw", "margin_percent", "critical_bus", "critical_vm_pu"),
    *("end", "q_limits_enforced", "buses_at_q_limit", "slack_excess_mvar"),
]
CURVE_COLUMNS = ["case", "bus", "demand_mw", "vm_pu"]
ASSUMPTIONS = (
    "For the load margin, every load's P and Q and every generator's P grow by one factor, and the slack "
    "gives the rest. Static generators, controllable loads, taps and shunts stay. Limits on P, voltage and "
    "loading, and the slack's on Q, play no part."
)
_CURVE_BUSES = 5


def load_margin(case: Case, base: BaseCase, enforce: bool) -> tuple[dict[str, Any], pd.DataFrame] | None:
    """The curve is that of the buses whose voltage falls furthest."""
    net, grid = case.point.net, base.grid
    if enforce and (curves := capability_curves(net, grid, case.label)):
        names = [f"{element} {net[element].index[row]}" for element, row in curves]
        raise InputError(
            f"{case.label}: the load margin cannot follow the reactive capability curve of {listed(names)}. "
            "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar."
        )
    if (curve := trace_pv_curve(base, ~is_controllable(net, "load"), enforce)) is None:
        return None
    nodes, rows = np.unique(grid.node_of_bus, return_index=True)
    bus_of = {
        node: bus
        for node, bus in zip(nodes.tolist(), grid.bus_index[rows].tolist(), strict=True)
        if node >= 0
    }
    fall_pu = curve.vm_pu[0] - curve.vm_pu[-1]
    weakest = sorted(bus_of, key=lambda node: -fall_pu[node])[:_CURVE_BUSES]
    weakest = weakest[:1] + [node for node in weakest[1:] if fall_pu[node] > 1e-6]
    first_mw, last_mw = curve.demand_mw[[0, -1]]
    values = (
        *(case.label, first_mw, last_mw, last_mw - first_mw, 100 * (last_mw / first_mw - 1)),
        *(bus_of[weakest[0]], curve.vm_pu[-1, weakest[0]], curve.end, enforce),
        ", ".join(dict.fromkeys(str(bus_of[node]) for node in curve.q_limits if node in bus_of)),
        _slack_excess_mvar(net, grid, curve.slack_q_mvar),
    )
    points = [
        (case.label, bus_of[node], *point)
        for node in weakest
        for point in zip(curve.demand_mw, curve.vm_pu[:, node], strict=True)
    ]
    return dict(zip(MARGIN_COLUMNS, values, strict=True)), pd.DataFrame(points, columns=CURVE_COLUMNS)


def _slack_excess_mvar(net: Net, grid: Grid, slack_q_mvar: Floats) -> float:
    """Above the summed maxima of the generators on each slack bus."""
    most_mvar = np.zeros(grid.node_count + 1)  # the last is for those with no node
    for element in ("ext_grid", "gen"):
        np.add.at(most_mvar, getattr(grid, element).node, element_limits(net, element, "q_mvar")[1])
    return float(np.maximum(slack_q_mvar - most_mvar[grid.ref_nodes], 0.0).sum())


def margin_sentence(row: dict[Any, Any]) -> str:
    size = f"{price_text(row['margin_mw'], 4)} MW ({row['margin_percent']:.1f}%)"
    limits = f"with Q limits {'enforced' if row['q_limits_enforced'] else 'ignored'}"
    at = f"{price_text(row['max_demand_mw'], 4)} MW, with bus {row['critical_bus']}"
    at += f" at {row['critical_vm_pu']:.3f} pu"
    if row["end"] == "not_found":
        return f"The load margin is at least {size}, {limits}: the PV curve has no nose up to {at}."
    at += ", as a generator reaches its Q limit" * (row["end"] == "q_limit")
    if row["q_limits_enforced"] and (excess_mvar := row["slack_excess_mvar"]) > 0:
        at += f". The slack is then {price_text(excess_mvar, 3)} Mvar above its limit, so this is too high"
    return f"The load margin is {size}, {limits}: the voltage collapses at {at}."
