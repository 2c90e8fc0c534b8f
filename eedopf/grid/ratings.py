"""The table of branches that users see, with their ratings and limits."""

from typing import Any

import numpy as np
import pandas as pd

from eedopf.grid.arrays import Ratings
from eedopf.grid.internals import Converted
from eedopf.model.arrays import Floats, column

_NO_RATING = 99999  # pandapower's placeholder, in kA or MVA
_WINDINGS = {"line": ("",), "trafo": ("",), "trafo3w": ("hv", "mv", "lv"), "impedance": ("",)}


def read_ratings(net: Any, converted: Converted) -> Ratings:
    place = np.where(converted.live, np.cumsum(converted.live) - 1, -1)
    parts, rows, rated_nodes, count = [], {}, {}, 0
    for element, sides in _WINDINGS.items():
        table = net[element]
        first = converted.spans.get(element, (0, 0))[0]
        in_service = table.in_service.to_numpy(bool)
        rows[element] = np.full((len(sides), len(table)), -1)
        rated_nodes[element] = np.zeros((len(sides), 2, len(table)), np.int64)
        for winding, side in enumerate(sides):
            span = first + winding * len(table) + np.arange(len(table))
            columns = _columns(net, element, side, place[span])
            parts.append({name: values[in_service] for name, values in columns.items()})
            rows[element][winding] = np.where(place[span] >= 0, count + np.cumsum(in_service) - 1, -1)
            rated_ends = {"": [0, 1], "hv": [0]}.get(side, [1])
            rated_nodes[element][winding] = converted.ends[rated_ends][:, span]
            count += int(in_service.sum())
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    branch, from_mva, to_mva = joined.pop("branch"), joined.pop("from_mva"), joined.pop("to_mva")
    size_mva, ends_mva = joined.pop("size_mva"), np.array([from_mva, to_mva])
    apparent_mva = np.where(np.isnan(size_mva + ends_mva), ends_mva, size_mva)
    idle_percent = {name: np.where((nodes < 0).any(axis=1), np.nan, 0) for name, nodes in rated_nodes.items()}
    table = pd.DataFrame(joined)
    return Ratings(table, branch, from_mva, to_mva, apparent_mva, rows, idle_percent, rated_nodes)


def _columns(net: Any, element: str, side: str, branch: Any) -> dict[str, Any]:
    table = net[element]
    ends = {"trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", f"{side}_bus")}
    from_bus, to_bus = (table[end].to_numpy(np.int64) for end in ends.get(element, ("from_bus", "to_bus")))
    vn_kv = net.bus.vn_kv.to_numpy(float)
    from_kv, to_kv = (vn_kv[net.bus.index.get_indexer(buses)] for buses in (from_bus, to_bus))
    nameplate, from_mva, to_mva = _rated_mva(table, element, side, from_kv, to_kv)
    from_mva, to_mva = (np.where(mva > 0, mva, np.nan) for mva in (from_mva, to_mva))
    is_rated = (nameplate < _NO_RATING) & np.isfinite(np.fmax(from_mva, to_mva))
    max_loading = column(table, "max_loading_percent")
    in_force = is_rated & np.isfinite(max_loading) & (max_loading > 0) & (branch >= 0)
    return {
        "element": np.full(len(table), element, object),
        "index": table.index.to_numpy(np.int64),
        "side": np.full(len(table), side, object),
        "from_bus": from_bus,
        "to_bus": to_bus,
        "rating_from_mva": np.where(is_rated, from_mva, np.nan),
        "rating_to_mva": np.where(is_rated, to_mva, np.nan),
        "max_loading_percent": np.where(in_force, max_loading, np.nan),
        **{
            name: np.where((branch >= 0) & (side == ""), column(table, name), np.nan)
            for name in ("min_angle_degree", "max_angle_degree")
        },
        "branch": branch,
        "from_mva": from_mva,
        "to_mva": to_mva,
        "size_mva": nameplate * _derating(table)
        if element.startswith("trafo")
        else np.full(len(table), np.nan),
    }


def _rated_mva(
    table: pd.DataFrame, element: str, side: str, from_kv: Floats, to_kv: Floats
) -> tuple[Floats, Floats, Floats]:
    """The rating as the table states it, and each end's rated current as MVA at the bus's nominal voltage."""
    if element == "trafo3w":
        sn_mva = column(table, f"sn_{side}_mva")
        rated, star_point = sn_mva * to_kv / column(table, f"vn_{side}_kv"), np.full(len(table), np.nan)
        return (sn_mva, rated, star_point) if side == "hv" else (sn_mva, star_point, rated)
    if element == "impedance":
        sn_mva = column(table, "sn_mva")
        return sn_mva, sn_mva, sn_mva
    derating = _derating(table)
    if element == "line":
        max_i_ka = column(table, "max_i_ka")
        mva_per_kv = np.sqrt(3) * max_i_ka * derating
        return max_i_ka, mva_per_kv * from_kv, mva_per_kv * to_kv
    sn_mva = column(table, "sn_mva")
    from_ratio, to_ratio = from_kv / column(table, "vn_hv_kv"), to_kv / column(table, "vn_lv_kv")
    return sn_mva, sn_mva * derating * from_ratio, sn_mva * derating * to_ratio


def _derating(table: pd.DataFrame) -> Floats:
    return column(table, "df", 1.0) * column(table, "parallel", 1.0)
