"""Writes a study's branch ratings into its network."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from eedopf.errors import raise_faults
from eedopf.model.arrays import Net, column
from eedopf.model.settings import Rating
from eedopf.problem.placement import set_cells

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
# Columns in per unit of the element's own sn_mva, by how they change with it.
_IMPEDANCES = ("vk_percent", "vkr_percent", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu")
_ADMITTANCES = ("i0_percent", "gf_pu", "bf_pu", "gt_pu", "bt_pu")


def write_ratings(net: Net, ratings: Sequence[Rating], source: str) -> None:
    """Parallel branches take one rating each in order, or all take a single one."""
    if not ratings:
        return
    branches = defaultdict(list)
    for table, ends in _ENDS.items():
        for row, buses in enumerate(net[table][list(ends)].to_numpy().tolist()):
            branches[frozenset(buses)].append((table, row))
    pairs = [frozenset((rating.from_bus, rating.to_bus)) for rating in ratings]
    listed, faults = Counter(pairs), []
    changes: dict[str, dict[int, float]] = defaultdict(dict)
    used: Counter[frozenset[int]] = Counter()
    for number, (rating, pair) in enumerate(zip(ratings, pairs, strict=True), 1):
        found = branches[pair]
        if not found or listed[pair] not in (1, len(found)):
            faults.append(
                f"limits.ratings.{number}: {len(found)} branches join buses {rating.from_bus} and "
                f"{rating.to_bus}, with {listed[pair]} ratings. Correct the buses, or give one a branch."
            )
            continue
        for table, row in found if listed[pair] == 1 else [found[used[pair]]]:
            changes[table][row] = rating.rating_mva
        used[pair] += 1
    raise_faults(source, faults)
    for table, by_row in changes.items():
        _rate(net, table, np.array(list(by_row)), np.array(list(by_row.values())))


def _rate(net: Net, name: str, rows: np.ndarray, rating_mva: np.ndarray) -> None:
    table = net[name]
    set_cells(table, "max_loading_percent", rows, np.where(rating_mva > 0, 100.0, np.nan))
    rows, rating_mva = rows[rating_mva > 0], rating_mva[rating_mva > 0]
    each_mva = rating_mva / (column(table, "df", 1.0) * column(table, "parallel", 1.0))[rows]
    if name == "line":
        vn_kv = net.bus["vn_kv"].loc[table["from_bus"].iloc[rows]].to_numpy()
        set_cells(table, "max_i_ka", rows, each_mva / (np.sqrt(3) * vn_kv))
        return
    growth = each_mva / column(table, "sn_mva")[rows]
    for keys, factor in (((*_IMPEDANCES, "sn_mva"), growth), (_ADMITTANCES, 1 / growth)):
        for key in filter(table.columns.__contains__, keys):
            set_cells(table, key, rows, column(table, key)[rows] * factor)
