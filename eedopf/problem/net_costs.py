"""Writes the units' costs into a network, so that pandapower or MATPOWER sees the study's own."""

import numpy as np
import pandas as pd

from eedopf.model.arrays import Net
from eedopf.model.unit_columns import parse_pairs
from eedopf.model.units import Units
from eedopf.powerflow.fleet import Fleet


def write_costs(net: Net, units: Units, fleet: Fleet) -> None:
    """Valve terms have no place in these tables, and are left out."""
    table, polynomials, pieces = units.to_frame(), [], []
    for unit, row in enumerate(table.to_dict("records")):
        element, sign = str(fleet.elements[unit]), fleet.sign[unit]
        place = {"element": net[element].index[fleet.rows[unit]], "et": element}
        cells = {}
        for curve, kind, base in (("cost", "p", "mw"), ("q_cost", "q", "mvar")):
            for power in range(20):
                if (value := np.nan_to_num(row.get(f"{curve}_c{power}", 0.0))) or power <= 2:
                    per = f"_per_{base}{power if power > 1 else ''}" if power else ""
                    cells[f"c{kind}{power}_eur{per}"] = value * sign**power
        if points := parse_pairs(row.get("cost_points", ""), ":"):
            p_mw, cost = np.array(sorted((sign * own_mw, own_cost) for own_mw, own_cost in points)).T
            slopes = np.diff(cost) / np.diff(p_mw)
            lines = np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
            pieces.append(
                place | {"power_type": "p", "points": lines, "offset_eur": cost[0] - p_mw[0] * slopes[0]}
            )
        if any(cells.values()) or not points:
            polynomials.append(place | cells)
    for name, rows in (("poly_cost", polynomials), ("pwl_cost", pieces)):
        net[name] = pd.DataFrame(rows).fillna(0.0) if rows else net[name].iloc[:0]
