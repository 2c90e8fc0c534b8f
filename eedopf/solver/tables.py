"""A confirmed point as tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, column
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

if TYPE_CHECKING:
    from eedopf.problem.network_setup import NetworkSetup

_BUS_COLUMNS = ["bus", "name", "kind", "vm_pu", "va_degree", "min_vm_pu", "max_vm_pu", "marginal_price"]
_FLOW_COLUMNS = ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "angle_difference_degree"]
_BRANCH_NAMES = ["element", "index", "side", "from_bus", "to_bus"]
_AREA_COLUMNS = ["name", "demand_mw", "p_mw", "loss_mw", "import_mw", "export_mw", "fuel_cost"]
_TIE_COLUMNS = ["from_area", "to_area", "sent_mw", "received_mw", "min_mw", "max_mw"]


def unit_table(problem: Problem, state: State, ac_state: State | None) -> pd.DataFrame:
    """Q and voltage come from `ac_state`: the same state, the dispatch's AC replay, or none."""
    units, network, p_mw = problem.units, problem.network, state.p_mw[0]
    table: dict[str, Any] = {
        "name": units.names,
        "bus": units.bus,
        "p_mw": p_mw,
        "q_mvar": np.nan,
        "vm_pu": np.nan,
    }
    table |= {"p_min_mw": units.p_min_mw, "p_max_mw": units.p_max_mw}
    if network is not None and ac_state is not None and ac_state.q_mvar is not None:
        fleet = network.fleet
        table |= {
            "bus": network.net.bus.index[fleet.bus_rows],
            "q_mvar": ac_state.q_mvar[0],
            "vm_pu": ac_state.flow.vm_pu[0, fleet.bus_rows],
            "q_min_mvar": network.q_min_mvar,
            "q_max_mvar": network.q_max_mvar,
            "slack": fleet.is_slack,
            "element": fleet.elements,
            "element_index": fleet.indices,
        }
    elif np.isfinite(units.bus).all():
        table["bus"] = units.bus.astype(np.int64)
    if any(units.areas):
        table["area"] = units.areas
    table["fuel_cost"] = units.cost(p_mw)
    if units.q_cost is not None and state.q_mvar is not None:
        table["fuel_cost"] += units.q_cost(state.q_mvar[0])
    table |= {f"emission_{name}": curves(p_mw) for name, curves in units.emissions.items()}
    if problem.objective.name == "combined":
        table |= {f"price_penalty_{name}": h for name, h in problem.measures.price_penalties.items()}
    return _without_infinities(pd.DataFrame(table))


def bus_table(network: "NetworkSetup | None", ac_state: State | None, price: Floats | None) -> pd.DataFrame:
    """Indexed as net.bus."""
    if network is None or ac_state is None:
        return pd.DataFrame(columns=_BUS_COLUMNS)
    bus, grid = network.net.bus, network.grid
    nodes = grid.node_of_bus
    table = {
        "bus": bus.index.to_numpy(dtype=np.int64),
        "name": ["" if pd.isna(name) else str(name) for name in bus["name"]],
        "kind": np.select(
            [nodes < 0, np.isin(nodes, grid.ref_nodes), np.isin(nodes, grid.pv_nodes)],
            ["unsupplied", "slack", "generator"],
            "load",
        ),
        "vm_pu": ac_state.flow.vm_pu[0],
        "va_degree": ac_state.flow.va_degree[0],
        "min_vm_pu": network.min_vm_pu,
        "max_vm_pu": network.max_vm_pu,
        "marginal_price": np.nan if price is None else price,
    }
    return _without_infinities(pd.DataFrame(table, index=table["bus"]))


def branch_table(network: "NetworkSetup | None", ac_state: State | None) -> pd.DataFrame:
    """`loading_percent` is by current or by apparent power, as the study limits it."""
    if network is None or ac_state is None:
        return pd.DataFrame(
            columns=[*_BRANCH_NAMES, *_FLOW_COLUMNS, "loading_percent", "max_loading_percent"]
        )
    flow, branches = ac_state.flow, network.fleet.flow.branches
    loading = flow.apparent_loading_percent if network.branch_limit == "apparent" else flow.loading_percent
    return branches[_BRANCH_NAMES].assign(
        **{name: getattr(flow, name)[0] for name in _FLOW_COLUMNS},
        loading_percent=loading[0],
        max_loading_percent=column(branches, "max_loading_percent"),
    )


def area_table(problem: Problem, state: State, units: pd.DataFrame, price: Floats | None) -> pd.DataFrame:
    """Imports are counted after the ties' losses. With AC losses, an area has no loss or ties of its own."""
    summed = ["p_mw", "fuel_cost", *(f"emission_{name}" for name in problem.units.emissions)]
    model, ties, rows = problem.model, tie_table(problem, state), []
    for index, area in enumerate(problem.study.settings.areas):
        own = units[[name == area.name for name in problem.units.areas]]
        row = {"name": area.name, "demand_mw": area.demand_mw, **own[summed].sum(skipna=False)}
        if isinstance(model, BalanceModel):
            row |= {
                "demand_mw": model.areas[index].demand_mw,
                "loss_mw": float(model.areas[index].loss_mw(own["p_mw"].to_numpy())),
                "import_mw": float(ties["received_mw"][ties["to_area"] == area.name].sum()),
                "export_mw": float(ties["sent_mw"][ties["from_area"] == area.name].sum()),
                "marginal_price": np.nan if price is None else price[index],
            }
        rows.append(row)
    table = pd.DataFrame(rows, columns=[*_AREA_COLUMNS, *summed[2:], "marginal_price"])
    return table.astype(dict.fromkeys(table.columns[1:], float))


def tie_table(problem: Problem, state: State) -> pd.DataFrame:
    flows_mw = () if state.tie_mw is None else state.tie_mw[0]
    rows = [
        (tie.from_area, tie.to_area, sent_mw, sent_mw * (1 - tie.loss_ratio), tie.min_mw, tie.max_mw)
        for tie, sent_mw in zip(problem.study.settings.ties, flows_mw, strict=True)
    ]
    return pd.DataFrame(rows, columns=_TIE_COLUMNS)


def _without_infinities(table: pd.DataFrame) -> pd.DataFrame:
    """No limit reads NaN, as in pandapower."""
    for name in table.select_dtypes(float):
        table[name] = table[name].where(np.isfinite(table[name]))
    return table
