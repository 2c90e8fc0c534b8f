"""A network's power flow at its own set-points. It needs no costs and no limits."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Bools, Floats, Net, column
from eedopf.problem.limits import REPORT_COLUMNS, TOLERANCE_PU

_LOADING_TOLERANCE_PERCENT = 1e-3
_BRANCH_NAMES = ["element", "index", "side", "from_bus", "to_bus"]
_FLOW_COLUMNS = ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "angle_difference_degree"]


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The tables are those of a result. Their figures are runpp's, and NaN if it found no solution."""

    net: Net
    converged: bool
    demand_mw: float
    loss_mw: float
    buses: pd.DataFrame
    branches: pd.DataFrame


def plain_flow(net: Net, demand_mw: float | None = None, source: str = "the network") -> OperatingPoint:
    """Generators hold their voltages whatever their Q. `demand_mw` scales the loads; the slack follows."""
    # These need pandapower, which the report of a study without a network must not load.
    from eedopf.grid.compile import compile_grid
    from eedopf.grid.reference import run_reference
    from eedopf.powerflow.flow import PowerFlow
    from eedopf.problem.network_setup import scale_loads
    from eedopf.solver.reference_flow import ReferenceFlow

    net = copy.deepcopy(net)
    if demand_mw is not None:
        scale_loads(net, compile_grid(net), demand_mw, source)
    power_flow = PowerFlow(net)
    grid, branches, ours = power_flow.grid, power_flow.branches, power_flow.solve()
    converged = run_reference(net, *((ours.vm_pu[0], ours.va_degree[0]) if ours.converged[0] else ()))
    flow = ReferenceFlow(net, branches) if converged else None

    def read(name: str) -> Any:
        return np.nan if flow is None else getattr(flow, name)[0]

    by_power = net.get("branch_limit") == "apparent"
    branch_table = branches[_BRANCH_NAMES].assign(
        **{name: read(name) for name in _FLOW_COLUMNS},
        loading_percent=read("apparent_loading_percent" if by_power else "loading_percent"),
        max_loading_percent=column(branches, "max_loading_percent"),
    )
    load_mw = -float(grid.load.factor @ np.nan_to_num(grid.load.p_mw))
    buses = _bus_table(net, grid, read("vm_pu"), read("va_degree"))
    return OperatingPoint(net, converged, load_mw, float(read("loss_mw")), buses, branch_table)


def _bus_table(net: Net, grid: Any, vm_pu: Floats, va_degree: Floats) -> pd.DataFrame:
    from eedopf.problem.network_setup import bus_voltage_limits

    nodes = grid.node_of_bus
    low, high = (np.where(np.isfinite(limit), limit, np.nan) for limit in bus_voltage_limits(net))
    table = {
        "bus": net.bus.index.to_numpy(dtype=np.int64),
        "name": ["" if pd.isna(name) else str(name) for name in net.bus["name"]],
        "kind": np.select(
            [nodes < 0, np.isin(nodes, grid.ref_nodes), np.isin(nodes, grid.pv_nodes)],
            ["unsupplied", "slack", "generator"],
            "load",
        ),
        "vm_pu": vm_pu,
        "va_degree": va_degree,
        "min_vm_pu": low,
        "max_vm_pu": high,
    }
    return pd.DataFrame(table, index=table["bus"])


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
    )
    return table[REPORT_COLUMNS].sort_values("excess_pu", ascending=False, kind="stable", ignore_index=True)


def overloaded(branches: pd.DataFrame) -> Bools:
    most_percent = column(branches, "max_loading_percent")
    return column(branches, "loading_percent") > most_percent + _LOADING_TOLERANCE_PERCENT


def rated_loading_percent(net: Net, branches: pd.DataFrame) -> Floats:
    """NaN without a rating. A case file's unrated transformer has the system base as a stand-in size."""
    loading = column(branches, "loading_percent")
    is_limited = np.isfinite(column(branches, "max_loading_percent"))
    return np.where(is_limited | (net.get("branch_limit") != "apparent"), loading, np.nan)


def flow_mw(branches: pd.DataFrame) -> Floats:
    """The active power at the end that has more."""
    return np.fmax(np.abs(column(branches, "p_from_mw")), np.abs(column(branches, "p_to_mw")))
