"""Limits on what no variable moves: load that is cut off, and fixed outputs, taps and steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Bools, Floats, Net, column
from eedopf.model.network_units import CONSUMERS, element_limits, in_service, is_controllable
from eedopf.model.study import Study
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import Constraint
from eedopf.problem.network_setup import NetworkSetup


def standing_limits(study: Study, network: NetworkSetup) -> Iterator[Constraint]:
    """Those that are broken, whatever the dispatch."""
    net, grid, reactive = network.net, network.grid, study.settings.limits.reactive
    in_mw, in_mvar = ("MW", grid.sn_mva), ("Mvar", grid.sn_mva)
    for table in ("gen", "sgen", *CONSUMERS):
        source, count, sign = getattr(grid, table), len(net[table]), -1.0 if table in CONSUMERS else 1.0
        fixed = (source.node[:count] >= 0) & ~network.placement.mask(net, table)
        fixed &= (source.factor[:count] != 0) | (table == "gen")  # a scaling of 0 switches it off
        p_mw, q_mvar = ((source.factor * power)[:count] * sign for power in (source.p_mw, source.q_mvar))
        spans = (
            np.sort(sign * np.array(element_limits(net, table, key)), axis=0) for key in ("p_mw", "q_mvar")
        )
        yield from _broken("active_power", table, net[table].index, fixed, p_mw, next(spans), in_mw)
        if table != "gen":
            yield from _broken(
                "reactive_power", table, net[table].index, fixed, q_mvar, next(spans), in_mvar, reactive
            )
        if table == "sgen":
            beyond = np.full(count, -np.inf)
            for row in (row for name, row in network.capability if name == table):
                beyond[row] = network.capability[table, row].beyond_mvar(p_mw[row], q_mvar[row])
            yield from _broken(
                "capability", table, net[table].index, fixed, beyond, (-np.inf, 0.0), in_mvar, reactive
            )
    yield from _held_gens(study.network, network)
    for table, taps in (("trafo", grid.trafo_taps), ("trafo3w", grid.trafo3w_taps)):
        span = np.sort(
            [column(net[table], "tap_min", -np.inf), column(net[table], "tap_max", np.inf)], axis=0
        )
        names = [f"{table} {index}" for index in taps.index]
        works = net[table].get("tap_changer_type", pd.Series(index=taps.index)).notna().to_numpy()
        yield from _broken(
            "control", "tap_pos", names, _fixed(network, table, "hv_bus") & works, taps.position, span
        )
    names, steps = [f"shunt {index}" for index in grid.shunt.index], column(net.shunt, "max_step", np.inf)
    fixed = _fixed(network, "shunt", "bus") & (steps != 1)  # 1 is what pandapower fills in
    yield from _broken("control", "shunt_step", names, fixed, grid.shunt.step, (-np.inf, steps))


def unsupplied_load(study: Study, network: NetworkSetup) -> Iterator[Constraint]:
    """A controllable load needs only its minimum."""
    net, grid, parts = network.net, network.grid, []
    cut_off = grid.bus_index[(grid.node_of_bus < 0) & net.bus["in_service"].to_numpy(bool)]
    for name in ("load", "storage", "motor", "asymmetric_load", "ward", "xward") if len(cut_off) else ():
        table = net[name]
        draw_mw = sum(column(table, key, 0.0) for key in ("p_mw", "ps_mw", "p_a_mw", "p_b_mw", "p_c_mw"))
        if name == "motor":
            draw_mw = (
                column(table, "pn_mech_mw")
                * column(table, "loading_percent")
                / column(table, "efficiency_percent")
            )
        least_mw = column(table, "min_p_mw", 0.0)
        draw_mw = np.where(is_controllable(net, name), least_mw, draw_mw * column(table, "scaling", 1.0))
        parts.append(pd.Series(draw_mw.clip(0), table["bus"].to_numpy(np.int64))[in_service(net, name)])
    if parts:
        lost_mw = pd.concat(parts).groupby(level=0).sum()
        chosen, scale, enforced = (
            lost_mw.index.isin(cut_off),
            ("MW", grid.sn_mva),
            study.settings.limits.supplied,
        )
        yield from _broken(
            "unsupplied", "bus", lost_mw.index, chosen, lost_mw.to_numpy(), (-np.inf, 0.0), scale, enforced
        )


def _held_gens(given: Net, network: NetworkSetup) -> Iterator[Constraint]:
    """A gen that is not controllable is a unit with one output. The limits in the net still apply."""
    fleet, units = network.fleet, network.units
    gens = np.flatnonzero((fleet.elements == "gen") & ~fleet.is_slack & (fleet.rows < len(given.gen)))
    rows, p_mw = fleet.rows[gens], fleet.base_p_mw[gens]
    held = (
        ~is_controllable(given, "gen")[rows] & (units.p_min_mw[gens] == p_mw) & (units.p_max_mw[gens] == p_mw)
    )
    span = [limit[rows] for limit in element_limits(given, "gen", "p_mw")]
    names = [units.names[unit] for unit in gens]
    yield from _broken("active_power", "unit", names, held, p_mw, span, ("MW", network.grid.sn_mva))


def _fixed(network: NetworkSetup, table: str, bus: str) -> Bools:
    frame, grid = network.net[table], network.grid
    fixed = (
        frame["in_service"].to_numpy(bool) & frame[bus].isin(grid.bus_index[grid.node_of_bus >= 0]).to_numpy()
    )
    targets = (target for variable in network.tap_and_shunt_variables for target in variable.targets)
    fixed[[target.rows[0] for target in targets if target.table == table]] = False
    return fixed


def _broken(
    kind: str,
    element: str,
    indices: Any,
    chosen: Bools,
    values: Floats,
    span: Any,
    scale: tuple[str, float] = ("", 1.0),
    enforced: bool = True,
) -> Iterator[Constraint]:
    low, high = (np.broadcast_to(limit, len(values)) for limit in span)
    rows = np.flatnonzero(
        chosen & ((values > high + TOLERANCE_PU * scale[1]) | (values < low - TOLERANCE_PU * scale[1]))
    )
    if len(rows):
        labels = pd.Index(indices)[rows].tolist()
        yield Constraint(
            kind,
            element,
            labels,
            lambda state: np.tile(values[rows], (len(state.x), 1)),
            None,
            low[rows],
            high[rows],
            *scale,
            enforced,
            standing=True,
        )
