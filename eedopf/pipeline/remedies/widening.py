"""The cure that widens each limit which a point breaks, by just enough."""

import math
from collections import defaultdict
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, column
from eedopf.model.notices import listed
from eedopf.pipeline.notices import limit_names
from eedopf.pipeline.remedies.cure import Cure, rounded_up
from eedopf.pipeline.result import Result
from eedopf.problem.constraints import broken
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

_MARGIN = 1e-3
_SWITCHES = {
    **dict.fromkeys(("reactive_power", "capability", "apparent_power"), ("Q", "limits.reactive")),
    "angle": ("angle", "limits.angle"),
}


def widened_limits(problem: Problem, x: Floats) -> Cure | None:
    """None if the point breaks no limit, or one that no key of a study can change."""
    state = problem.model.solve(x[None])
    rows = broken(problem.limits.report(state))
    rows = rows[rows["enforced"] & (rows["kind"] != "unsupplied")]
    if not state.converged[0] or not len(rows):
        return None
    rows = rows.assign(name=limit_names(rows, problem.network.grid.ratings.table if problem.network else ()))
    cures = []
    for kind, group in rows.groupby("kind", sort=False):
        if kind == "voltage":
            cures.append(_voltage_band(problem, state))
        elif kind == "branch" and not group["element"].str.startswith("trafo3w").any():
            cures.append(_ratings(problem, state, group))
        elif kind in ("branch", "current"):
            cures.append(_switched_off("branch", group, {"limits.branch": "off"}))
        elif kind in _SWITCHES:
            cures.append(_switched_off(_SWITCHES[str(kind)][0], group, {_SWITCHES[str(kind)][1]: False}))
        elif kind in ("cap", "emission_cap"):
            cures += [_cap(problem, row) for row in group.to_dict("records")]
        else:
            return None
    return reduce(add, cures)


def widened_schedule(problem: Problem, x: Floats, result: Result) -> Cure | None:
    """Of the caps, the reserve, and the limits of the period that breaks them most."""
    rows = result.violations[result.violations["enforced"]]
    is_cap, is_reserve = rows["period"].isna(), rows["kind"] == "reserve"
    cures: list[Cure | None] = [_cap(problem, row) for row in rows[is_cap].to_dict("records")]
    if is_reserve.any():
        limits, periods = problem.study.settings.limits, result.periods
        most = {"mw": periods["reserve_mw"], "percent": 100 * periods["reserve_mw"] / periods["demand_mw"]}
        for unit, name in (("mw", " MW"), ("percent", "%")):
            if getattr(limits, f"reserve_{unit}") > (held := max(most[unit].min() * (1 - _MARGIN), 0.0)):
                held = 0.0 - rounded_up(-held)
                cures.append(Cure(f"lower the reserve to {held:g}{name}", {f"limits.reserve_{unit}": held}))
    for period in rows["period"][~is_cap & ~is_reserve][:1]:
        row = list(result.periods["period"]).index(period)
        cures.append(widened_limits(problem.in_period(row), x[problem.snapshots[row].columns]))
    return reduce(add, filter(None, cures)) if cures and all(cures) else None


def _switched_off(label: str, rows: pd.DataFrame, overrides: dict[str, Any]) -> Cure:
    amounts = [
        f"{row['name']} by {abs(row['value'] - row['limit']):.3g} {row['unit']}"
        for row in rows.to_dict("records")
    ]
    return Cure(f"switch off the {label} limits (it is enough to widen that of {listed(amounts)})", overrides)


def _voltage_band(problem: Problem, state: State) -> Cure:
    assert problem.network is not None
    voltages, vm_pu = problem.network.voltages, state.flow.vm_pu[0]
    free = np.isfinite(vm_pu)
    if not isinstance(problem.study.settings.controls.voltage, bool):
        fleet = problem.network.fleet  # these buses keep the range of their own
        free &= ~np.isin(problem.network.grid.node_of_bus, fleet.nodes[fleet.holds_voltage])
    edges = []
    for way, limits in ((-1, voltages.min_pu), (1, voltages.max_pu)):
        limited = np.sort(way * limits[free & np.isfinite(limits)])
        stated = limited[len(limited) // 2] if len(limited) else -np.inf  # one band replaces them all
        needed = np.max(way * vm_pu[free], initial=way * 1.0)
        edges.append(
            way * float(stated if needed <= stated + 1e-6 else math.ceil(1000 * needed + 0.1) / 1000)
        )
    differ = len({*zip(voltages.min_pu[free], voltages.max_pu[free], strict=True)}) > 1
    where = " at every bus, in place of each one's own limits" * differ
    return Cure(f"allow voltages from {edges[0]:g} to {edges[1]:g} pu{where}", {"limits.voltage": edges})


def _ratings(problem: Problem, state: State, rows: pd.DataFrame) -> Cure:
    assert problem.network is not None
    limits, flow, table = problem.study.settings.limits, state.flow, problem.network.grid.ratings.table
    given = problem.study.network
    places = list(zip(rows["element"], rows["index"], strict=True))
    listed_pairs = [frozenset((entry.from_bus, entry.to_bus)) for entry in limits.ratings]
    pairs = [frozenset(ends) for ends in zip(table["from_bus"], table["to_bus"], strict=True)]
    row_of = {place: row for row, place in enumerate(zip(table["element"], table["index"], strict=True))}
    stated = [column(given[element].loc[[index]], "max_loading_percent")[0] > 0 for element, index in places]  # type: ignore[index]
    if not any(stated) and not {pairs[row_of[place]] for place in places} & {*listed_pairs}:
        percent = rounded_up(rows["value"].max() * (1 + _MARGIN))
        return Cure(
            f"allow a loading of {percent:g}%, for {listed(list(rows['name']))}",
            {"limits.loading_percent": percent},
        )
    flow_mva = np.fmax(np.hypot(flow.p_from_mw, flow.q_from_mvar), np.hypot(flow.p_to_mw, flow.q_to_mvar))[0]
    if limits.branch == "current":
        flow_mva = flow.loading_percent[0] / 100 * problem.network.grid.ratings.apparent_mva[0]
    largest_mva: dict[frozenset[int], float] = defaultdict(float)
    for pair, value in zip(pairs, np.nan_to_num(flow_mva).tolist(), strict=True):
        largest_mva[pair] = max(largest_mva[pair], value)  # one entry rates all parallel branches
    entries, phrases = {}, []
    for place, name in zip(places, rows["name"], strict=True):
        row = row_of[place]
        ends = {key: int(table[key].iloc[row]) for key in ("from_bus", "to_bus")}
        entries[pairs[row]] = ends | {"rating_mva": rounded_up(largest_mva[pairs[row]] * (1 + _MARGIN))}
        phrases.append(f"{name} to {entries[pairs[row]]['rating_mva']:g} MVA")
    overrides: dict[str, Any] = {
        f"limits.ratings.{number}.rating_mva": entries[pair]["rating_mva"]
        for number, pair in enumerate(listed_pairs, 1)
        if pair in entries
    }
    if not entries.keys() <= {*listed_pairs}:
        kept = [
            entry.model_dump()
            for entry, pair in zip(limits.ratings, listed_pairs, strict=True)
            if pair not in entries
        ]
        overrides = {"limits.ratings": [*kept, *entries.values()]}
    return Cure(f"raise the rating of {listed(phrases)}", overrides)


def _cap(problem: Problem, row: dict[Any, Any]) -> Cure:
    most, name = rounded_up(row["value"] + 1e-5 * abs(row["value"]), 5), row["index"]
    areas = {f"area {area.name}": number for number, area in enumerate(problem.study.settings.areas, 1)}
    holder = f"areas.{areas[row['element']]}" if row["element"] in areas else "limits"
    where = f" in {row['element']}" * (holder != "limits")
    return Cure(
        f"raise the cap on {name}{where} to {most:g} {row['unit']}", {f"{holder}.{row['kind']}s.{name}": most}
    )
