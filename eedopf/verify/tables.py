"""A net's buses and branches, with runpp's results. They are NaN if it found no solution."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from eedopf.model.arrays import Net
from eedopf.model.network_facts import is_converted, stored_options
from eedopf.verify.rows import Row, flag, in_service, number, rows

BRANCH_ENDS = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
BUS_COLUMNS = ["bus", "name", "kind", "vm_pu", "va_degree", "min_vm_pu", "max_vm_pu"]
BRANCH_COLUMNS = [
    *("element", "index", "side", "from_bus", "to_bus", "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"),
    *("angle_difference_degree", "loading_percent", "max_loading_percent"),
]
_NO_RATING = 99999  # pandapower's placeholder, in kA or MVA


def results(net: Net, table: str) -> dict[int, dict[str, Any]]:
    """Empty unless runpp converged."""
    return rows(net, f"res_{table}") if net.get("converged") else {}


def voltage_limits(row: Row) -> tuple[float, float]:
    """pandapower writes 0 and 2 pu for no limit."""
    low, high = number(row, "min_vm_pu"), number(row, "max_vm_pu")
    return low if low > 0 else -math.inf, high if high < 2 else math.inf


def bus_table(net: Net, buses: dict[int, int]) -> pd.DataFrame:
    """Indexed as net.bus. `buses` are the electrical buses."""
    kinds = {
        buses.get(row[end]): "generator"
        for _, row in in_service(net, "dcline")
        for end in ("from_bus", "to_bus")
    }
    for table in ("gen", "ext_grid"):
        for _, row in in_service(net, table):
            if kinds.get(group := buses.get(row["bus"])) != "slack":
                kinds[group] = "slack" if flag(row, "slack", table == "ext_grid") else "generator"
    kinds[None], solved = "unsupplied", results(net, "bus")
    table_rows = [
        (
            bus,
            "" if pd.isna(row["name"]) else str(row["name"]),
            kinds.get(buses.get(bus), "load"),
            *(number(solved.get(bus, {}), key) for key in ("vm_pu", "va_degree")),
            *(limit if math.isfinite(limit) else math.nan for limit in voltage_limits(row)),
        )
        for bus, row in rows(net, "bus").items()
    ]
    return pd.DataFrame(table_rows, net.bus.index.to_numpy(dtype="int64"), BUS_COLUMNS)


def is_rated(net: Net, table: str, row: Row, side: str = "hv") -> bool:
    """An impedance's size is only its per-unit base, as is that of a case file's unrated transformer."""
    size = number(row, {"line": "max_i_ka", "trafo3w": f"sn_{side}_mva"}.get(table, "sn_mva"))
    is_base = table == "impedance" or (table == "trafo" and is_converted(net))
    return 0 < size < _NO_RATING and (not is_base or number(row, "max_loading_percent") > 0)


def branch_rows(net: Net, buses: dict[int, int]) -> Iterator[dict[str, Any]]:
    """`BRANCH_COLUMNS`, then `rating_mva` (NaN if unrated), the angle limits, and whether it is `live`."""
    vn_kv, at_bus = dict(zip(net.bus.index, net.bus["vn_kv"], strict=True)), results(net, "bus")
    for table, all_ends in BRANCH_ENDS.items():
        elements, solved = list(in_service(net, table)), results(net, table)
        by_power = table.startswith("trafo") and stored_options(net).get("trafo_loading") == "power"
        usual_kind = "apparent" if by_power else net.get("branch_limit", "current")
        for side in all_ends if table == "trafo3w" else ("",):
            # A winding's other end is the star point, which has no results and goes by the hv bus.
            ends = {"": all_ends, "hv": ("hv", "")}.get(side, ("", side))
            for index, row in elements:
                result, found = solved.get(index, {}), dict[str, Any](element=table, index=index, side=side)
                kind = row["branch_limit"] if isinstance(row.get("branch_limit"), str) else usual_kind
                loadings, ratings_mva, angles = [], [], []
                for name, end in zip(("from", "to"), ends, strict=True):
                    bus = found[f"{name}_bus"] = row[f"{end or 'hv'}_bus"]
                    p_mw = found[f"p_{name}_mw"] = number(result, f"p_{end}_mw")
                    q_mvar = found[f"q_{name}_mvar"] = number(result, f"q_{end}_mvar")
                    angles.append(number(result, f"va_{end}_degree"))
                    if table == "impedance":
                        angles[-1] = number(at_bus.get(bus, {}), "va_degree")
                    if end:
                        rating_mva, rated_kv = _rating(table, row, end, vn_kv[bus])
                        current_mva = math.sqrt(3) * rated_kv * number(result, f"i_{end}_ka")
                        flow_mva = math.hypot(p_mw, q_mvar) if kind == "apparent" else current_mva
                        loadings.append(100 * flow_mva / rating_mva)
                        ratings_mva.append(rating_mva)
                rated, most_percent = (
                    is_rated(net, table, row, side or "hv"),
                    number(row, "max_loading_percent"),
                )
                loading = max(loadings) if not math.isnan(sum(loadings)) else math.nan
                live = math.isfinite(loading) or all(row[f"{end}_bus"] in buses for end in all_ends)
                yield found | {
                    "angle_difference_degree": (angles[0] - angles[1] + 180) % 360 - 180,
                    "loading_percent": loading if rated or ratings_mva[0] < _NO_RATING else math.nan,
                    "max_loading_percent": most_percent
                    if rated and 0 < most_percent < math.inf
                    else math.nan,
                    "rating_mva": max(ratings_mva) if rated else math.nan,
                    "min_angle_degree": -math.inf if side else number(row, "min_angle_degree", -math.inf),
                    "max_angle_degree": math.inf if side else number(row, "max_angle_degree", math.inf),
                    "live": live,
                }


def _rating(table: str, row: Row, end: str, bus_kv: float) -> tuple[float, float]:
    """In MVA, and the voltage at which the rated current gives it."""
    derating = number(row, "df", 1.0) * number(row, "parallel", 1.0)
    if table == "line":
        rating_mva = math.sqrt(3) * bus_kv * number(row, "max_i_ka") * derating
    else:
        rating_mva = row[f"sn_{end}_mva" if table == "trafo3w" else "sn_mva"] * derating
    return rating_mva if rating_mva > 0 else math.nan, number(row, f"vn_{end}_kv", bus_kv)
