"""The gen and gencost matrices of a pandapower net."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from eedopf.errors import raise_faults, warn
from eedopf.grid.arrays import Grid
from eedopf.io.matpower import columns as c
from eedopf.model.arrays import column
from eedopf.model.network_units import cost_points, is_controllable

_SIGNS = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "storage": -1.0, "load": -1.0}
_COEFFICIENT = re.compile(r"c([pq])(\d\d?)_eur(_per_\w+)?")
_FREE = [c.POLYNOMIAL, 0.0, 0.0, 1, 0.0]


def unit_rows(net: pandapowerNet, grid: Grid, solved: bool) -> pd.DataFrame:
    """Everything that MATPOWER must see as a generator, with powers counted as generation."""
    tables = [_element_rows(net, grid, element, solved) for element in _SIGNS]
    units = pd.concat([table for table in (*tables, _voltage_holders(grid)) if len(table)], ignore_index=True)
    # MATPOWER gives the balance to the first generator of a reference bus.
    first_on_node = units.groupby("node").order.transform("min")
    units["order"] = units.order.where(~units.slack, first_on_node - 0.5)
    units = units.sort_values("order", kind="stable", ignore_index=True)
    is_load = (units.min_p_mw < 0) & (units.max_p_mw == 0) & units.element.isin(["load", "storage"])
    tied = units[is_load & ((units.min_q_mvar != 0) | (units.max_q_mvar != 0))]
    raise_faults("The MATPOWER case", [
        f"{unit.element} {unit.label} is controllable in P and Q apart, where MATPOWER would hold its "
        "power factor. Set controllable=False, or both Q limits to 0."
        for unit in tied.itertuples()
    ])  # fmt: skip
    return units


def _element_rows(net: pandapowerNet, grid: Grid, element: str, solved: bool) -> pd.DataFrame:
    table, injectors = net[element], getattr(grid, element)
    regulates = element in ("ext_grid", "gen")
    controllable = is_controllable(net, element)
    slack = column(table, "slack", float(element == "ext_grid")) != 0
    rows: dict[str, Any] = {"element": element, "label": table.index, "node": injectors.node, "slack": slack}
    for quantity in ("p_mw", "q_mvar"):
        value = injectors.factor * getattr(injectors, quantity)
        if solved and regulates:
            value = column(net[f"res_{element}"], quantity, 0.0)
        low, high = column(table, f"min_{quantity}", -np.inf), column(table, f"max_{quantity}", np.inf)
        low, high = (low, high) if _SIGNS[element] > 0 else (-high, -low)
        is_fixed = ~controllable & ~slack & (quantity == "p_mw")
        rows[quantity] = value
        rows[f"min_{quantity}"], rows[f"max_{quantity}"] = np.where(is_fixed, value, [low, high])
    rows |= {"fixed_voltage": regulates & ~controllable, "order": column(table, "unit_order", np.inf)}
    return pd.DataFrame(rows)[(injectors.node >= 0) & (controllable | regulates)]


def _voltage_holders(grid: Grid) -> pd.DataFrame:
    """DC line ends and extended wards. Their active power is part of the bus's demand."""
    holders = grid.regulators
    rows = {
        "element": holders.element,
        "label": holders.index,
        "node": holders.node,
        "slack": False,
        **dict.fromkeys(("p_mw", "min_p_mw", "max_p_mw", "q_mvar"), 0.0),
        "min_q_mvar": holders.min_q_mvar,
        "max_q_mvar": holders.max_q_mvar,
        "fixed_voltage": True,
        "order": np.inf,
    }
    return pd.DataFrame(rows)[np.isin(holders.element, ["dcline", "xward"]) & (holders.node >= 0)]


def cost_matrix(net: pandapowerNet, units: pd.DataFrame) -> np.ndarray:
    """One row a unit, then one more each if any has a reactive cost. Empty if the net has no costs."""
    keys = list(zip(units.element, units.label, strict=True))
    curves: dict[tuple[str, int, str], list[float]] = {}
    faults = []
    for name, read in (("poly_cost", _polynomials), ("pwl_cost", _segments)):
        for label, row in zip(net[name].index, net[name].to_dict("records"), strict=True):
            element, index = row["et"], row["element"]
            if element == "dcline":
                warn("The MATPOWER case holds each DC line at its set-point, and leaves out its cost.")
                continue
            if element not in _SIGNS or index not in net[element].index:
                faults.append(f"{name} row {label} prices {element} {index}, which is not a unit. Drop it.")
                continue
            for power_type, curve in read(row, _SIGNS[element]).items():
                if not np.isfinite(curve).all():
                    faults.append(f"{name} row {label} has a gap or a value that is not finite. Correct it.")
                if curves.setdefault((element, index, power_type), curve) is not curve:
                    faults.append(f"{name} row {label} is a second cost for {element} {index}. Keep one.")
    raise_faults("The MATPOWER case", faults)
    if not len(net.poly_cost) and not len(net.pwl_cost):
        return np.empty((0, c.COST))
    power_types = "pq" if any((*key, "q") in curves for key in keys) else "p"
    rows = [curves.get((*key, power_type), _FREE) for power_type in power_types for key in keys]
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def _polynomials(row: dict[str, Any], sign: float) -> dict[str, list[float]]:
    terms: dict[str, dict[int, float]] = {}
    for name, value in row.items():
        if (found := _COEFFICIENT.fullmatch(name)) and not pd.isna(value) and value != 0:
            terms.setdefault(found[1], {})[int(found[2])] = value * sign ** int(found[2])
    curves = {}
    for power_type, by_order in terms.items():
        orders = range(max(2, *by_order), -1, -1)
        curves[power_type] = [c.POLYNOMIAL, 0, 0, len(orders), *(by_order.get(k, 0.0) for k in orders)]
    return curves


def _segments(row: dict[str, Any], sign: float) -> dict[str, list[float]]:
    start, end, _ = np.array(row["points"], dtype=float).T
    points = np.array(cost_points(row, sign))
    if not np.allclose(start[1:], end[:-1]):
        points[:] = np.nan
    return {row["power_type"]: [c.PW_LINEAR, 0, 0, len(points), *points.ravel()]}
