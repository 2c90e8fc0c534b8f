"""A network's power flow at its own set-points. It needs no costs and no limits."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Bools, Floats, Net, column
from eedopf.model.network_facts import is_converted, stored_options
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.verify.ledger import COLUMNS
from eedopf.verify.tables import BRANCH_COLUMNS, branch_rows, bus_table
from eedopf.verify.topology import electrical_buses

_LOADING_TOLERANCE_PERCENT = 1e-3


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The tables are those of a result. Their figures are runpp's, and NaN if it found no solution."""

    net: Net
    converged: bool
    demand_mw: float
    loss_mw: float
    buses: pd.DataFrame
    branches: pd.DataFrame
    q_limits_enforced: bool = False


def plain_flow(
    net: Net, demand_mw: float | None = None, source: str = "the network", enforce_q_limits: bool = False
) -> OperatingPoint:
    """Q limits hold on request, or if the net stores `enforce_q_lims`. `demand_mw` scales the loads."""
    # These need pandapower, which the report of a study without a network must not load.
    from eedopf.grid.compile import compile_grid
    from eedopf.powerflow.flow import PowerFlow
    from eedopf.problem.network_setup import scale_loads
    from eedopf.verify import study_network
    from eedopf.verify.runpp import reference_loss_mw, run_reference

    net = copy.deepcopy(net)
    if demand_mw is not None:
        scale_loads(net, compile_grid(net), demand_mw, source)
    ours = PowerFlow(net).solve()
    enforce = enforce_q_limits or bool(stored_options(net).get("enforce_q_lims"))
    start = (ours.vm_pu[0], ours.va_degree[0]) if ours.converged[0] else ()
    converged = run_reference(net, *start, enforce_q_lims=enforce)
    buses = electrical_buses(net)
    return OperatingPoint(
        net,
        converged,
        study_network.demand_mw(net, [], buses),
        reference_loss_mw(net) if converged else np.nan,
        bus_table(net, buses),
        pd.DataFrame(branch_rows(net, buses), columns=BRANCH_COLUMNS),
        enforce,
    )


def branch_name(row: Mapping[Any, Any]) -> str:
    """Of a row of `branches`, as in "line 3 (2-6)" or "trafo3w 0 mv"."""
    place = row["side"] or f"({row['from_bus']:.0f}-{row['to_bus']:.0f})"
    return f"{row['element']} {row['index']} {place}"


def voltage_excess_pu(buses: pd.DataFrame) -> Floats:
    """How far each bus is outside its limits; 0 within them, or within the tolerance of a verdict."""
    vm_pu = column(buses, "vm_pu")
    excess = np.fmax(vm_pu - column(buses, "max_vm_pu"), column(buses, "min_vm_pu") - vm_pu)
    return np.where(excess > TOLERANCE_PU, excess, 0.0)


def voltage_violations(buses: pd.DataFrame, enforced: bool = True) -> pd.DataFrame:
    """In the form of a result's `violations`, the worst first."""
    rows = buses.assign(excess_pu=voltage_excess_pu(buses)).query("excess_pu > 0")
    above = rows["vm_pu"] > rows["max_vm_pu"]
    table = rows.assign(
        kind="voltage",
        element="bus",
        index=rows["bus"],
        value=rows["vm_pu"],
        limit=np.where(above, rows["max_vm_pu"], rows["min_vm_pu"]),
        unit="pu",
        side=np.where(above, "max", "min"),
        enforced=enforced,
        name="bus " + rows["bus"].astype(str),
    )
    return table[[*COLUMNS, "name"]].sort_values(
        "excess_pu", ascending=False, kind="stable", ignore_index=True
    )


def overloaded(net: Net, branches: pd.DataFrame) -> Bools:
    """Above its limit or, if it has none, above its rating."""
    most_percent = column(branches, "max_loading_percent", 100.0)
    return rated_loading_percent(net, branches) > most_percent + _LOADING_TOLERANCE_PERCENT


def rated_loading_percent(net: Net, branches: pd.DataFrame) -> Floats:
    """NaN where a size is only a per-unit base: an impedance's, or a case file's unrated transformer's."""
    is_limited = np.isfinite(column(branches, "max_loading_percent"))
    return np.where(
        is_limited | ~_has_base_for_size(net, branches), column(branches, "loading_percent"), np.nan
    )


def rating_percent(net: Net, branches: pd.DataFrame) -> Floats:
    """The loading at a branch's rating. Where its size is only a base, its limit is its rating."""
    return np.where(_has_base_for_size(net, branches), column(branches, "max_loading_percent"), 100.0)


def above_rating(net: Net, branches: pd.DataFrame) -> Bools:
    """Whatever its limit allows."""
    return rated_loading_percent(net, branches) > rating_percent(net, branches) + _LOADING_TOLERANCE_PERCENT


def _has_base_for_size(net: Net, branches: pd.DataFrame) -> Bools:
    return branches["element"].isin(["impedance", "trafo" if is_converted(net) else ""]).to_numpy()


def flow_mw(branches: pd.DataFrame) -> Floats:
    """The active power at the end that has more."""
    return np.fmax(np.abs(column(branches, "p_from_mw")), np.abs(column(branches, "p_to_mw")))
