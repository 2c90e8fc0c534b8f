"""The unit table that a network's own OPF data describe."""

import re
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import NoticeWarning, raise_faults, warn
from eedopf.model.arrays import Bools, Net, column
from eedopf.model.notices import listed
from eedopf.model.unit_columns import ELEMENTS, format_pairs

# A unit's P and Q count as generation; pandapower counts these two as consumption.
CONSUMERS = ("load", "storage")
UNSTATED_COSTS = "unstated_costs"  # in a solved net: phrases for the costs that its tables cannot hold
_COEFFICIENT = re.compile(r"c(?P<kind>[pq])(?P<power>\d+)_eur(_per_(mw|mvar)\d*)?")
_NO_LIMIT = 1e9  # pandapower's stand-in for infinity


def has_costs(net: Net) -> bool:
    return any(len(net.get(table, ())) for table in ("poly_cost", "pwl_cost"))


def warn_of_unstated_costs(net: Net) -> None:
    if isinstance(parts := net.get(UNSTATED_COSTS), list) and parts:
        warn(
            f"The exported network leaves out {', and '.join(map(str, parts))}: pandapower and MATPOWER "
            "have no such curves. Its power flow is exact, but their OPF would solve another problem."
        )


def is_controllable(net: Net, element: str) -> Bools:
    """As pandapower's OPF reads the column: only a gen is controllable unless it says otherwise."""
    return column(net[element], "controllable", float(element == "gen")) != 0


def in_service(net: Net, element: str) -> Bools:
    table = net[element]
    live_buses = net.bus.index[net.bus["in_service"].to_numpy(dtype=bool)]
    return np.asarray(table["in_service"].to_numpy(dtype=bool) & table["bus"].isin(live_buses).to_numpy())


def network_unit_table(net: Net, source: object = "the network", quiet: bool = False) -> pd.DataFrame:
    """One row for each slack, generator and controllable element in service."""
    costs = element_costs(net, source)
    tables = [table for element in ELEMENTS if len(table := _element_rows(net, element))]
    if not tables:
        raise_faults(source, ["it has no ext_grid or gen in service. Add a slack."])
    units = pd.concat(tables, ignore_index=True).sort_values("order", kind="stable", ignore_index=True)
    keys = list(zip(units["element"], units["element_index"], strict=True))
    free = [f"{element} {index}" for element, index in keys if (element, index) not in costs]
    if costs and free and not quiet:
        warn(f"{source}: no cost row for {listed(free)}, so it costs nothing.", NoticeWarning)
    if units["name"].duplicated().any() or (units["name"] == "").any():
        units["name"] = [f"G{row + 1}" for row in range(len(units))]
    return pd.concat(
        [units.drop(columns="order"), cost_columns([costs.get(key, {}) for key in keys])], axis=1
    )


def cost_columns(cells: list[dict[str, Any]]) -> pd.DataFrame:
    """The unit table's cost columns, from entries of `element_costs`."""
    curves = pd.DataFrame([{"cost_c0": 0.0} | row for row in cells])
    return curves.fillna({name: "" if name == "cost_points" else 0.0 for name in curves})[sorted(curves)]


def element_limits(net: Net, element: str, quantity: str) -> tuple[Any, Any]:
    """Lower and upper limits on `p_mw` or `q_mvar` as generation; infinite where there are none."""
    table = net[element]
    low, high = column(table, f"min_{quantity}", -np.inf), column(table, f"max_{quantity}", np.inf)
    low, high = np.where(low <= -_NO_LIMIT, -np.inf, low), np.where(high >= _NO_LIMIT, np.inf, high)
    return (-high, -low) if element in CONSUMERS else (low, high)


def _element_rows(net: Net, element: str) -> pd.DataFrame:
    table = net[element]
    controllable = is_controllable(net, element)
    p_min_mw, p_max_mw = element_limits(net, element, "p_mw")
    q_min_mvar, q_max_mvar = element_limits(net, element, "q_mvar")
    if element == "gen":
        is_fixed = ~controllable & (column(table, "slack", 0.0) == 0)
        set_point_mw = column(table, "p_mw") * column(table, "scaling", 1.0)
        p_min_mw, p_max_mw = np.where(is_fixed, set_point_mw, [p_min_mw, p_max_mw])
    rows = pd.DataFrame(
        {
            "name": [name.strip() if isinstance(name, str) else "" for name in table["name"]],
            "bus": table["bus"].to_numpy(dtype=np.int64),
            "element": element,
            "element_index": table.index.to_numpy(dtype=np.int64),
            "p_min_mw": p_min_mw,
            "p_max_mw": p_max_mw,
            "q_min_mvar": q_min_mvar,
            "q_max_mvar": q_max_mvar,
            "order": column(table, "unit_order", np.inf),
        }
    )
    return rows[in_service(net, element) & (controllable | (element in ("ext_grid", "gen")))]


def element_costs(net: Net, source: object, only: str = "") -> dict[tuple[str, int], dict[str, Any]]:
    """Unit-table cells by element, from `poly_cost` and `pwl_cost`; of one table's elements, if named."""
    costs: dict[tuple[str, int], dict[str, Any]] = {}
    faults = []
    for name, read in (("poly_cost", _polynomial_cells), ("pwl_cost", _piecewise_cells)):
        for label, row in zip(net[name].index, net[name].to_dict("records"), strict=True):
            element, index = row["et"], row["element"]
            if only and element != only:
                continue
            try:
                if element not in (*ELEMENTS, "dcline"):
                    raise ValueError(f"a cost on a {element} is not supported. Remove the row")
                if index not in net[element].index:
                    raise ValueError(f"it prices {element} {index}, which does not exist. Correct or drop it")
                cells = read(row, -1.0 if element in CONSUMERS else 1.0)
                if element == "dcline" and any(value for key, value in cells.items() if key[0] == "q"):
                    raise ValueError("a cost on a DC line's reactive power is not supported. Set it to 0")
                known = costs.setdefault((element, int(index)), {})
                if any(known.get(key) and value for key, value in cells.items()):
                    raise ValueError(f"{element} {index} has a cost already. Keep one row")
                known.update({key: value for key, value in cells.items() if value})
            except (ValueError, TypeError) as error:
                faults.append(f"{name} row {label}: {error}.")
    raise_faults(source, faults)
    return costs


def _polynomial_cells(row: dict[str, Any], sign: float) -> dict[str, Any]:
    cells = {}
    for name, value in row.items():
        if match := _COEFFICIENT.fullmatch(name):
            power = int(match["power"])
            if pd.isna(value) and power <= 2 and match["kind"] == "p":
                raise ValueError(f"{name} is NaN. Write the coefficient, or 0")
            curve = "cost" if match["kind"] == "p" else "q_cost"
            cells[f"{curve}_c{power}"] = 0.0 if pd.isna(value) else float(value) * sign**power
    return cells


def _piecewise_cells(row: dict[str, Any], sign: float) -> dict[str, Any]:
    if row.get("power_type", "p") != "p":
        raise ValueError("a piecewise cost of reactive power is not supported. Use a poly_cost row")
    pieces = np.array(row["points"], dtype=float)
    if pieces.ndim != 2 or pieces.shape[1] != 3 or not np.allclose(pieces[1:, 0], pieces[:-1, 1]):
        raise ValueError("points must be [[from MW, to MW, slope], ...], each piece joining the last")
    return {"cost_points": format_pairs(cost_points(row, sign), ":")}


def cost_points(row: dict[str, Any], sign: float) -> list[tuple[float, float]]:
    """The breakpoints of a `pwl_cost` row as (power, cost), with power counted as generation."""
    start, end, slope = np.array(row["points"], dtype=float).T
    offset = row.get("offset_eur")
    first = start[0] * slope[0] + (0.0 if pd.isna(offset) else offset)
    cost = first + np.r_[0.0, np.cumsum((end - start) * slope)]
    return sorted(zip(sign * np.r_[start[0], end], cost, strict=True))
