"""Limits that only a power flow can check: reactive power, voltage, branch loading and angle."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Floats, Ints, column
from eedopf.model.network_units import element_limits
from eedopf.model.settings import Limits
from eedopf.problem.limits import Limit
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.state import State

Reader = Callable[[State], Floats]


class SwitchEnds(NamedTuple):
    """Closed switches with a rated current, and the two branch ends whose larger current each carries."""

    indices: list[int]
    in_ka: Floats
    branch: Ints  # row of the branch table
    ends: Ints  # (switches, 2): 0 is the from end, 1 the to end
    bus_rows: Ints  # likewise


def network_limits(network: NetworkSetup, switches: Limits) -> Iterator[Limit]:
    yield from _reactive_limits(network, switches.reactive)
    low, high = network.voltages.min_pu, network.voltages.max_pu
    buses = _limited(low, high)
    buses = buses[network.grid.node_of_bus[buses] >= 0]
    labels, enforced = network.net.bus.index[buses].tolist(), switches.voltage is not False
    yield Limit(
        "voltage", "bus", labels, _reader("vm_pu", buses), low[buses], high[buses], "pu", 1.0, enforced
    )
    yield from _branch_limits(network, switches)


def other_gens(network: NetworkSetup) -> Ints:
    """Rows of the fleet's gen table that hold a voltage but are no unit: gens without a row, and DC ends."""
    fleet = network.fleet
    return np.setdiff1d(np.flatnonzero(network.grid.gen.node >= 0), fleet.rows[fleet.elements == "gen"])


def _reactive_limits(network: NetworkSetup, enforced: bool) -> Iterator[Limit]:
    fleet, names, base_mva = network.fleet, network.units.names, network.grid.sn_mva

    def limit(kind: str, places: list[tuple[str, object]], read: Reader, low: object, high: object) -> Limit:
        elements, indices = [place[0] for place in places], [place[1] for place in places]
        unit = "MVA" if kind == "apparent_power" else "Mvar"
        return Limit(
            kind, elements, indices, read, np.asarray(low), np.asarray(high), unit, base_mva, enforced
        )

    def q_mvar(state: State, units: Ints) -> Floats:
        assert state.q_mvar is not None
        return state.q_mvar.take(units, axis=1)

    low, high = network.q_min_mvar, network.q_max_mvar
    units = _limited(low, high)
    places: list[tuple[str, object]] = [("unit", names[unit]) for unit in units]
    yield limit("reactive_power", places, lambda state: q_mvar(state, units), low[units], high[units])

    low, high = element_limits(fleet.net, "gen", "q_mvar")
    gens = np.intersect1d(other_gens(network), _limited(low, high))
    place_of = {row: ("gen", index) for row, index in enumerate(fleet.net.gen.index.tolist())}
    for index, rows in zip(network.dc_lines.indices, fleet.dc_terminals.tolist(), strict=True):
        place_of |= {rows[0]: ("dcline from", index), rows[1]: ("dcline to", index)}
    yield limit(
        "reactive_power", [place_of[row] for row in gens], _reader("gen_q_mvar", gens), low[gens], high[gens]
    )

    rated = np.flatnonzero(np.isfinite(network.placement.max_mva))
    places = [("unit", names[unit]) for unit in rated]
    most_mva = network.placement.max_mva[rated]
    yield limit(
        "apparent_power", places, lambda s: np.hypot(s.p_mw[:, rated], q_mvar(s, rated)), -np.inf, most_mva
    )

    unit_of = {
        place: unit
        for unit, place in enumerate(zip(fleet.elements.tolist(), fleet.rows.tolist(), strict=True))
    }
    curves = [item for item in network.capability.items() if item[0] in unit_of or item[0][0] == "gen"]

    def beyond_mvar(state: State) -> Floats:
        assert state.q_mvar is not None
        outputs = {"gen": (state.flow.gen_p_mw, state.flow.gen_q_mvar), "sgen": (state.p_mw, state.q_mvar)}
        return np.column_stack(
            [
                curve.beyond_mvar(
                    *(power[:, row if table == "gen" else unit_of[table, row]] for power in outputs[table])
                )
                for (table, row), curve in curves
            ]
        )

    places = [("unit", names[unit_of[key]]) if key in unit_of else place_of[key[1]] for key, _ in curves]
    yield limit("capability", places, beyond_mvar, -np.inf, 0.0)


def _branch_limits(network: NetworkSetup, switches: Limits) -> Iterator[Limit]:
    base_mva, branches, enforced = network.grid.sn_mva, network.grid.ratings.table, switches.branch != "off"
    # A winding is named with its transformer, as in "trafo3w mv".
    kinds, labels = (branches["element"] + " " + branches["side"]).str.strip().to_numpy(), branches["index"]
    most_percent = column(branches, "max_loading_percent", np.inf)
    rating_mva = np.fmax(column(branches, "rating_from_mva"), column(branches, "rating_to_mva"))
    for by_power, loading in ((True, "apparent_loading_percent"), (False, "loading_percent")):
        rows = np.flatnonzero(np.isfinite(most_percent) & (network.by_power == by_power))
        one_pu = 100 * base_mva / rating_mva[rows]
        read, indices = _reader(loading, rows), labels.iloc[rows].tolist()
        yield Limit(
            "branch", list(kinds[rows]), indices, read, -np.inf, most_percent[rows], "%", one_pu, enforced
        )

    low, high = column(branches, "min_angle_degree", -np.inf), column(branches, "max_angle_degree", np.inf)
    rows = _limited(low, high)
    read, indices, one_pu = (
        _reader("angle_difference_degree", rows),
        labels.iloc[rows].tolist(),
        np.degrees(1.0),
    )
    yield Limit(
        "angle", list(kinds[rows]), indices, read, low[rows], high[rows], "degree", one_pu, switches.angle
    )

    rated = switch_ends(network)
    mva_per_ka = np.sqrt(3) * column(network.net.bus, "vn_kv")[rated.bus_rows]

    def current_ka(state: State) -> Floats:
        flow, rows = state.flow, rated.branch[:, None]
        at_from, at_to = np.hypot(flow.p_from_mw, flow.q_from_mvar), np.hypot(flow.p_to_mw, flow.q_to_mvar)
        s_mva = np.where(rated.ends, at_to[:, rows], at_from[:, rows])
        return np.fmax.reduce(s_mva / (mva_per_ka * flow.vm_pu[:, rated.bus_rows]), axis=2)

    one_pu = base_mva / mva_per_ka[:, 0]
    yield Limit("current", "switch", rated.indices, current_ka, -np.inf, rated.in_ka, "kA", one_pu, enforced)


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


def _limited(lower: Floats, upper: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))


def _reader(name: str, columns: Ints) -> Reader:
    return lambda state: getattr(state.flow, name).take(columns, axis=1)
