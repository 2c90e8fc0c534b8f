"""The quantities that only a power flow gives, and the limits on them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, Ints, column
from eedopf.model.network_units import element_limits
from eedopf.model.settings import Limits
from eedopf.problem.constraints import Constraint, bounded
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.state import State


class SwitchEnds(NamedTuple):
    """Closed switches with a rated current, and the two branch ends whose larger current each carries."""

    indices: list[int]
    in_ka: Floats
    branch: Ints  # row of the branch table
    ends: Ints  # (switches, 2): 0 is the from end, 1 the to end
    bus_rows: Ints  # likewise


def network_limits(network: NetworkSetup, switches: Limits, rated: SwitchEnds) -> Iterator[Constraint]:
    fleet, grid, base_mva = network.fleet, network.grid, network.grid.sn_mva
    units, in_mvar = [("unit", name) for name in network.units.names], ("Mvar", base_mva, switches.reactive)
    gens = [("gen", index) for index in network.net.gen.index.tolist()]
    gens += [(f"dcline {end}", index) for index in network.dc_lines.indices for end in ("from", "to")]
    yield bounded("reactive_power", "q_mvar", units, network.q_min_mvar, network.q_max_mvar, *in_mvar)
    low, high = element_limits(fleet.net, "gen", "q_mvar")
    is_other = (grid.gen.node >= 0) & ~network.placement.mask(fleet.net, "gen")
    yield bounded("reactive_power", "gen_q_mvar", gens, low, high, *in_mvar, is_other)
    yield bounded("apparent_power", "s_mva", units, -np.inf, network.placement.max_mva, "MVA", *in_mvar[1:])
    places = [gens[row] if unit is None else units[unit] for unit, row, _ in network.capable]
    yield bounded("capability", "capability_mvar", places, -np.inf, 0.0, *in_mvar)

    buses, span = (
        [("bus", bus) for bus in grid.bus_index.tolist()],
        (network.voltages.min_pu, network.voltages.max_pu),
    )
    yield bounded(
        "voltage", "vm_pu", buses, *span, "pu", 1.0, switches.voltage is not False, grid.node_of_bus >= 0
    )

    table, enforced = grid.ratings.table, switches.branch != "off"
    # A winding is named with its transformer, as in "trafo3w mv".
    branches = list(
        zip((table["element"] + " " + table["side"]).str.strip(), table["index"].tolist(), strict=True)
    )
    most_percent = column(table, "max_loading_percent", np.inf)
    one_pu = 100 * base_mva / np.fmax(column(table, "rating_from_mva"), column(table, "rating_to_mva"))
    for quantity, chosen in (
        ("apparent_loading_percent", network.by_power),
        ("loading_percent", ~network.by_power),
    ):
        yield bounded("branch", quantity, branches, -np.inf, most_percent, "%", one_pu, enforced, chosen)
    span = column(table, "min_angle_degree", -np.inf), column(table, "max_angle_degree", np.inf)
    yield bounded(
        "angle", "angle_difference_degree", branches, *span, "degree", np.degrees(1.0), switches.angle
    )
    one_pu = base_mva / (np.sqrt(3) * column(network.net.bus, "vn_kv")[rated.bus_rows[:, 0]])
    places = [("switch", index) for index in rated.indices]
    yield bounded("current", "switch_ka", places, -np.inf, rated.in_ka, "kA", one_pu, enforced)
    couplers = rated_couplers(network)
    places, one_pu = (
        [("switch", index) for index in couplers.index],
        base_mva / (np.sqrt(3) * column(couplers, "vn_kv")),
    )
    yield bounded("current", "coupler_ka", places, -np.inf, column(couplers, "in_ka"), "kA", one_pu, enforced)


def rated_couplers(network: NetworkSetup) -> pd.DataFrame:
    """Closed bus-bus switches with an impedance and a rating. `start` and `end` are rows of net.bus."""
    switch, bus = network.net.switch, network.net.bus
    chosen = (switch["et"] == "b") & switch["closed"].astype(bool) & (column(switch, "z_ohm") > 0)
    switch = switch[chosen & (column(switch, "in_ka") > 0)]
    start, end = bus.index.get_indexer(switch["bus"]), bus.index.get_indexer(switch["element"])
    live = (network.grid.node_of_bus[start] >= 0) & (network.grid.node_of_bus[end] >= 0)
    return switch.assign(start=start, end=end, vn_kv=column(bus, "vn_kv")[start])[live]


def _coupler_ka(state: State) -> Floats:
    couplers, voltage = (
        rated_couplers(state.model.network),
        state.flow.vm_pu * np.exp(1j * np.radians(state.flow.va_degree)),
    )
    drop_pu = np.abs(voltage[:, couplers["start"]] - voltage[:, couplers["end"]])
    return drop_pu * column(couplers, "vn_kv") / (np.sqrt(3) * column(couplers, "z_ohm"))


def _capability_mvar(state: State) -> Floats:
    """How far Q is outside each curve."""
    gens, units = (state.flow.gen_p_mw, state["gen_q_mvar"]), (state.p_mw, state["q_mvar"])
    return np.column_stack(
        [
            curve.beyond_mvar(
                *(power[:, row if unit is None else unit] for power in (gens if unit is None else units))
            )
            for unit, row, curve in state.model.network.capable
        ]
    )


def _switch_ka(state: State) -> Floats:
    flow, rated = state.flow, state.model.switches
    at_from, at_to = np.hypot(flow.p_from_mw, flow.q_from_mvar), np.hypot(flow.p_to_mw, flow.q_to_mvar)
    s_mva = np.where(rated.ends, at_to[:, rated.branch[:, None]], at_from[:, rated.branch[:, None]])
    kv = (column(state.model.network.net.bus, "vn_kv") * flow.vm_pu)[:, rated.bus_rows]
    return np.fmax.reduce(s_mva / (np.sqrt(3) * kv), axis=2)


def _of_flow(name: str) -> Callable[[State], Floats]:
    return lambda state: getattr(state.flow, name)


_FLOW_RESULTS = (
    "vm_pu",
    "gen_q_mvar",
    "loading_percent",
    "apparent_loading_percent",
    "angle_difference_degree",
)
NETWORK_QUANTITIES: dict[str, Callable[[State], Any]] = {
    **{name: _of_flow(name) for name in _FLOW_RESULTS},
    "q_mvar": lambda state: state.q_mvar,
    "s_mva": lambda state: np.hypot(state.p_mw, state["q_mvar"]),
    "load_vm_pu": lambda state: state.flow.vm_pu.take(state.model.network.load_bus_rows, axis=1),
    "dcline_mw": lambda state: -state.flow.gen_p_mw[:, state.model.fleet.dc_terminals[:, 0]],
    "off_step": lambda state: np.abs(state.x - state.model.variables.on_steps(state.x)),
    "capability_mvar": _capability_mvar,
    "switch_ka": _switch_ka,
    "coupler_ka": _coupler_ka,
}


def switch_ends(network: NetworkSetup) -> SwitchEnds:
    """As runpp reports it, a line's switch carries the line's largest current."""
    switch, ratings, found = network.net.switch, network.grid.ratings, []
    rated = switch[
        (column(switch, "in_ka") > 0) & switch["closed"].to_numpy(bool) & switch["et"].isin(["l", "t"])
    ]
    if len(rated):
        live = ratings.table[ratings.branch >= 0]
        row_of = dict(zip(zip(live["element"], live["index"], strict=True), live.index, strict=True))
        buses = ratings.table[["from_bus", "to_bus"]].to_numpy()
        for index, bus, kind, element, in_ka in rated[["bus", "et", "element", "in_ka"]].itertuples():
            if (row := row_of.get(("line" if kind == "l" else "trafo", element))) is not None:
                end = int(bus == buses[row, 1])
                ends = [end, 1 - end if kind == "l" else end]
                found.append((index, in_ka, row, ends, network.net.bus.index.get_indexer(buses[row, ends])))
    index, in_ka, rows, pairs, bus_rows = zip(*found, strict=True) if found else [()] * 5
    as_pairs = (np.array(values, dtype=np.int64).reshape(-1, 2) for values in (pairs, bus_rows))
    return SwitchEnds(list(index), np.array(in_ka, dtype=float), np.array(rows, dtype=np.int64), *as_pairs)
