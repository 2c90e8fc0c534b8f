"""Writes the units' costs into a network, so that pandapower or MATPOWER sees the study's own."""

import numpy as np
import pandas as pd

from eedopf.model.arrays import Net, column
from eedopf.model.fuels import Fuels
from eedopf.model.network_units import UNSTATED_COSTS
from eedopf.model.notices import listed
from eedopf.model.terms import ValvePoints
from eedopf.model.unit_columns import parse_pairs
from eedopf.model.units import Units
from eedopf.powerflow.fleet import Fleet


def write_costs(net: Net, units: Units, fleet: Fleet) -> None:
    """Valve terms have no place in these tables, and are left out."""
    table, pieces = units.to_frame(), []
    places = pd.DataFrame({"element": fleet.indices, "et": fleet.elements.astype(object)})
    coefficients = {}
    for curve, kind, base in (("cost", "p", "mw"), ("q_cost", "q", "mvar")):
        for power in range(20):
            if (values := column(table, f"{curve}_c{power}", 0.0)).any() or power <= 2:
                per = f"_per_{base}{power if power > 1 else ''}" if power else ""
                coefficients[f"c{kind}{power}_eur{per}"] = values * fleet.sign**power
    # No row at all, since one of zeros would state that the unit is free.
    has_row = ~units.cost.has(Fuels) & np.isnan(column(table, "direct_cost"))
    lost = {"cost": ~has_row, "valve term": units.cost.has(ValvePoints)}
    net[UNSTATED_COSTS] = [
        f"the {part} of unit {listed(np.array(units.names)[chosen].tolist())}"
        for part, chosen in lost.items()
        if chosen.any()
    ]
    for unit, text in enumerate(table.get("cost_points", ())):
        if points := parse_pairs(text, ":"):
            p_mw, cost = np.array(sorted((fleet.sign[unit] * at_mw, value) for at_mw, value in points)).T
            slopes = np.diff(cost) / np.diff(p_mw)
            lines = np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
            offset = cost[0] - p_mw[0] * slopes[0]
            pieces.append({**places.iloc[unit], "power_type": "p", "points": lines, "offset_eur": offset})
            has_row[unit] = any(values[unit] for values in coefficients.values())
    for name, rows in (
        ("poly_cost", places.assign(**coefficients)[has_row]),
        ("pwl_cost", pd.DataFrame(pieces)),
    ):
        kept = net[name][net[name]["et"] == "dcline"]
        rows = pd.concat([part for part in (rows, kept) if len(part)] or [kept], ignore_index=True)
        net[name] = rows.fillna({key: 0.0 for key in rows if "_eur" in key})
