"""Writes a study's branch ratings into its network."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.model.arrays import Bools, Net, column
from eedopf.model.network_facts import is_converted, stored_options
from eedopf.model.settings import Limits, Rating
from eedopf.problem.placement import set_cells

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_TABLES = (*_ENDS, "trafo3w")


def write_ratings(net: Net, limits: Limits, source: str) -> None:
    if limits.loading_percent:
        # An impedance's size is only its per-unit base, as is that of a case file's unrated transformer.
        for name in ("line", "trafo3w") if is_converted(net) else ("line", "trafo3w", "trafo"):
            stated = column(net[name], "max_loading_percent")
            rows = np.flatnonzero(~((stated > 0) & (stated < np.inf)))
            set_cells(net[name], "max_loading_percent", rows, limits.loading_percent)
    if limits.ratings:
        _write_listed(net, limits.ratings, source)
    if limits.branch in ("apparent", "current"):
        net["branch_limit"] = limits.branch
        net["user_pf_options"] = {
            key: value for key, value in stored_options(net).items() if key != "trafo_loading"
        }
        for name in _TABLES:
            net[name] = net[name].drop(columns="branch_limit", errors="ignore")


def limited_by_power(net: Net, branches: pd.DataFrame) -> Bools:
    """By row of the branch table: whether its rating limits apparent power, not current."""
    by_power = np.full(len(branches), net.get("branch_limit") == "apparent")
    for name in _TABLES:
        rows = (branches["element"] == name).to_numpy()
        if name.startswith("trafo") and stored_options(net).get("trafo_loading") == "power":
            by_power[rows] = True
        if "branch_limit" in net[name]:
            kinds = net[name]["branch_limit"].loc[branches["index"][rows]].astype(str).to_numpy()
            by_power[rows] = np.where(kinds == "current", False, by_power[rows] | (kinds == "apparent"))
    return by_power


def _write_listed(net: Net, ratings: Sequence[Rating], source: str) -> None:
    """Parallel branches take one rating each in order, or all take a single one."""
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
    table["branch_limit"] = table["branch_limit"].astype(object) if "branch_limit" in table else None
    table.loc[table.index[rows], "branch_limit"] = "apparent"
    # None of the columns set here enters an impedance.
    if name == "line":
        vn_kv = net.bus["vn_kv"].loc[table["from_bus"].iloc[rows]].to_numpy()
        mva_per_ka = np.sqrt(3) * vn_kv * (column(table, "df") * column(table, "parallel"))[rows]
        set_cells(table, "max_i_ka", rows, rating_mva / mva_per_ka)
    elif name == "trafo":
        set_cells(table, "df", rows, rating_mva / (column(table, "sn_mva") * column(table, "parallel"))[rows])
    else:
        set_cells(table, "max_loading_percent", rows, 100 * rating_mva / column(table, "sn_mva")[rows])
