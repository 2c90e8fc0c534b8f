"""Shares a profile's demand among loads or areas.

A column for a group is that group's total. Its members that have no column of their own are scaled alike to
make it up. The groups are a load, a bus, an area and the system.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints, Net, column
from eedopf.model.network_units import is_controllable
from eedopf.model.notices import Notice, notice
from eedopf.model.profile_columns import SYSTEM, Meaning, Target, bus_areas
from eedopf.model.settings import Settings
from eedopf.model.unit_elements import Element, live_indices

_ORDER = ("load", "bus", "area", "system")
_ROUNDING = 1e-3  # the share by which a total may differ from its parts


class Series(NamedTuple):
    heading: str
    meaning: Meaning
    values: Floats


@dataclass
class Demand:
    """Each array has one row a period."""

    rows: Sequence[str]
    total_mw: Floats | None = None  # for the key demand_mw
    areas_mw: dict[str, Floats] = field(default_factory=dict)
    load_rows: Ints | None = None  # in net.load, for the columns of the next two
    p_mw: Floats | None = None
    q_mvar: Floats | None = None
    notices: list[Notice] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def shared(self, base: Floats, groups: Sequence[tuple[Series, Bools]]) -> tuple[Floats, Bools]:
        """The members' values in each period, and which of them a column reaches."""
        values, is_set = np.tile(base, (len(self.rows), 1)), np.zeros(len(base), dtype=bool)
        for series, members in sorted(groups, key=lambda group: _ORDER.index(group[0].meaning.target.kind)):
            rest, parts = members & ~is_set, values[:, members & is_set].sum(axis=1)
            is_set |= members
            if series.meaning.is_share:
                values[:, rest] *= series.values[:, None]
                continue
            left, rounding = series.values - parts, _ROUNDING * np.abs(series.values) + 1e-9
            if is_alone := members.sum() == rest.sum() == 1:
                values[:, rest] = left[:, None]
            elif base[rest].sum() > 0:
                values[:, rest] *= (left if rest.sum() == members.sum() else left.clip(0))[:, None]
                values[:, rest] /= base[rest].sum()
            wrong = np.abs(values[:, members].sum(axis=1) - series.values) > rounding
            why = (
                "it is below" if base[rest].sum() > 0 else "it has no other demand to scale, and differs from"
            )
            self.faults += [
                f"{self.rows[row]}, column '{series.heading}': at {series.values[row]:g}, {why} the "
                f"{parts[row]:.6g} that other columns give to its parts. Correct it, or remove the column."
                for row in np.flatnonzero(wrong & (not is_alone)).tolist()
            ]
        return values, is_set


def share_demand(
    given: Mapping[tuple[str, Target], Series],
    rows: Sequence[str],
    settings: Settings,
    net: Net | None,
    by_areas: bool,
    dispatched: set[Element],
    supplied: set[int],
) -> Demand:
    """`by_areas`: each of the study's [[areas]] keeps its own balance."""
    demand, total = Demand(rows), given.get(("demand", SYSTEM))
    columns = [series for series in given.values() if series.meaning.quantity in ("demand", "q")]
    if total and not total.meaning.is_share and settings.demand_mw is not None:
        text = f"The profile's demand replaces demand_mw = {settings.demand_mw:g}."
        demand.notices.append(Notice("left_out", ["demand_mw"], text))
    if not columns:
        text = "The profile has no demand, so the study's is held in every period."
        demand.notices.append(Notice("held", ["demand"], text))
    elif total and len(columns) == 1 and not total.meaning.is_share:
        demand.total_mw = total.values
    elif by_areas:
        _among_areas(demand, columns, settings)
    elif net is not None:
        _among_loads(demand, columns, settings, net, dispatched, supplied)
    elif total and settings.demand_mw:
        demand.total_mw = total.values * settings.demand_mw
    return demand


def _among_areas(demand: Demand, columns: Sequence[Series], settings: Settings) -> None:
    names = np.array([area.name for area in settings.areas])
    base_mw = np.array([area.demand_mw or 0.0 for area in settings.areas])
    if settings.demand_mw and base_mw.sum():
        base_mw *= settings.demand_mw / base_mw.sum()
    groups = []
    for series in columns:
        kind, key = series.meaning.target
        if series.meaning.quantity == "demand" and (kind == "system" or (kind == "area" and key in names)):
            groups.append((series, (names == key) | (kind == "system")))
        else:
            demand.faults.append(
                f"column '{series.heading}': each of the study's [[areas]] keeps its own balance, and "
                'this is not the MW of one. Give the demand by area, or set losses.model = "ac".'
            )
    values, is_set = demand.shared(base_mw, groups)
    demand.areas_mw, demand.total_mw = dict(zip(names.tolist(), values.T, strict=True)), values.sum(axis=1)
    by_name = {series.meaning.target.key for series in columns if not series.meaning.is_share}
    demand.faults += [
        f"area '{area.name}' has no demand. Give it a column, or a demand_mw under [[areas]]."
        for area in settings.areas
        if area.demand_mw is None and area.name not in by_name
    ]
    demand.faults += [
        f"{demand.rows[row]}: no area has any demand. Give one above 0 MW."
        for row in np.flatnonzero(demand.total_mw <= 0).tolist()
    ]
    held = [f"area {name}" for name in names[~is_set]]
    demand.notices += notice("held", held, "The profile has no column for {}, so that demand is held.")


def _among_loads(
    demand: Demand,
    columns: Sequence[Series],
    settings: Settings,
    net: Net,
    dispatched: set[Element],
    supplied: set[int],
) -> None:
    is_free = is_controllable(net, "load") | np.array(
        [("load", i) in dispatched for i in net.load.index], bool
    )
    rows = np.flatnonzero(net.load.index.isin(live_indices(net, "load", supplied)) & ~is_free)
    loads = net.load.iloc[rows]
    p_mw, q_mvar = (column(loads, name, 0.0) * column(loads, "scaling", 1.0) for name in ("p_mw", "q_mvar"))
    if settings.demand_mw and p_mw.sum() > 0:
        p_mw, q_mvar = np.array([p_mw, q_mvar]) * settings.demand_mw / p_mw.sum()
    keys = {
        "load": loads.index.to_numpy(),
        "bus": loads["bus"].to_numpy(),
        "area": np.array(bus_areas(net), dtype=object)[net.bus.index.get_indexer(loads["bus"])],
        "system": np.full(len(rows), ""),
    }
    groups: dict[str, list[tuple[Series, Bools]]] = {"demand": [], "q": []}
    for series in columns:
        kind, key = series.meaning.target
        if (members := keys[kind] == key).any():
            groups[series.meaning.quantity].append((series, members))
        elif kind == "load" and is_free[net.load.index.get_loc(key)]:
            demand.faults.append(
                f"column '{series.heading}': load {key} is dispatched. Set its controllable to False, or "
                "remove the column."
            )
        elif kind == "load":
            text = f"The profile's column '{series.heading}' is not used: its load is not supplied."
            demand.notices.append(Notice("left_out", [f"load {key}"], text))
        else:
            demand.faults.append(
                f"column '{series.heading}': there is no fixed load in service for it to set. Add one to the "
                f"network{', name its area in net.bus.area' * (kind == 'area')}, or remove the column."
            )
    demand.p_mw, has_p = demand.shared(p_mw, groups["demand"])
    stated_mvar, has_q = demand.shared(q_mvar, groups["q"])
    scale = np.divide(demand.p_mw, p_mw, out=np.ones_like(demand.p_mw), where=p_mw != 0)
    demand.load_rows, demand.q_mvar = rows, np.where(has_q, stated_mvar, q_mvar * scale)
    for area in settings.areas:
        if (members := keys["area"] == area.name).any():
            demand.areas_mw[area.name] = demand.p_mw[:, members].sum(axis=1).clip(0)
    names = np.array([f"load {index}" for index in loads.index], dtype=object)
    text = "The profile has no column for {}, so that demand is held."
    demand.notices += notice("held", names[~has_p & (p_mw != 0)].tolist(), text)
    text = "The network gives {} no P, and so no power factor: its Q is held. Add a column in Mvar."
    demand.notices += notice("held", names[(p_mw == 0) & demand.p_mw.any(axis=0) & ~has_q].tolist(), text)
