"""Compile a pandapower net to a `Grid`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Branches, Grid, Injectors, Regulators, Shunts, Taps
from eedopf.grid.checks import check_net
from eedopf.grid.internals import Converted, convert
from eedopf.grid.ratings import read_ratings
from eedopf.grid.switchable import read_switchable
from eedopf.grid.taps import TapChanger, TapSetting, read_tap_settings
from eedopf.model.arrays import Bools, Floats, Ints, column
from eedopf.model.network_facts import model_options

_TAP_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_NO_Q_LIMIT_MVAR = 1e9  # runpp's stand-in for a missing limit


def compile_grid(net: Any) -> Grid:
    """The net as `runpp` models it, or an InputError that names what cannot be modelled."""
    check_net(net)
    settings = {element: read_tap_settings(net[element], sides) for element, sides in _TAP_SIDES.items()}
    neutral_taps = {element: _neutral_positions(net[element], settings[element]) for element in settings}
    is_tabular = column(net.shunt, "step_dependency_table", 0) != 0
    converted = convert(net, neutral_taps, np.where(is_tabular, column(net.shunt, "step"), 0))

    taps = {element: _taps(net, element, settings[element], converted) for element in settings}
    ratings = read_ratings(net, converted)
    branches = _branches(converted, list(taps.values()), ratings.branch)
    regulators = _regulators(net, converted)
    live = regulators.node >= 0
    ref_nodes = np.unique(regulators.node[live & regulators.is_slack])
    vm_set_pu = np.full(len(converted.vn_kv), np.nan)
    vm_set_pu[regulators.node[live]] = regulators.vm_pu[live]

    is_dc = live & (np.array(regulators.element) == "dcline")
    dc_p_mw = regulators.dc_p_mw[is_dc]
    fixed_injection_mva = -converted.demand_mva
    np.add.at(fixed_injection_mva, regulators.node[is_dc], dc_p_mw)
    load = _injectors(net, "load", -1, converted)
    grid = Grid(
        sn_mva=float(net.sn_mva),
        bus_index=net.bus.index.to_numpy(np.int64, copy=True),
        node_of_bus=converted.node_of_bus,
        island=islands(branches.from_node, branches.to_node, len(vm_set_pu)),
        ref_nodes=ref_nodes,
        ref_va_degree=converted.va_degree[ref_nodes],
        pv_nodes=np.setdiff1d(regulators.node[live], ref_nodes),
        vm_set_pu=vm_set_pu,
        ext_grid=_injectors(net, "ext_grid", 1, converted),
        gen=_injectors(net, "gen", 1, converted),
        sgen=_injectors(net, "sgen", 1, converted),
        load=load,
        storage=_injectors(net, "storage", -1, converted),
        regulators=regulators,
        shunt=_shunts(net, is_tabular, converted),
        fixed_injection_mva=fixed_injection_mva,
        fixed_admittance_pu=converted.admittance_pu,
        dc_loss_mw=0.0 - float(dc_p_mw.sum()),
        zip_p=_node_shares(_load_shares(net, "p"), load.node, len(vm_set_pu)),
        zip_q=_node_shares(_load_shares(net, "q"), load.node, len(vm_set_pu)),
        branches=branches,
        trafo_taps=taps["trafo"],
        trafo3w_taps=taps["trafo3w"],
        ratings=ratings,
        switchable=read_switchable(net),
    )
    faults = [*voltage_clashes(regulators, regulators.vm_pu), *_weight_faults(grid), *_zip_faults(net, grid)]
    raise_faults("The network", faults)
    return grid


def voltage_clashes(regulators: Regulators, vm_pu: Floats) -> Iterator[str]:
    """A message for each regulator whose set-point differs from the first one on its node."""
    first_on_node: dict[int, int] = {}
    for this, node in enumerate(regulators.node.tolist()):
        first = first_on_node.setdefault(node, this)
        if node >= 0 and abs(vm_pu[this] - vm_pu[first]) > 1e-8 + 1e-5 * abs(vm_pu[first]):
            one, other = (
                f"{regulators.element[k]} {regulators.index[k]} ({vm_pu[k]:g} pu)" for k in (first, this)
            )
            yield f"{one} and {other} hold the same bus at different voltages. Give them one set-point."


def _weight_faults(grid: Grid) -> Iterator[str]:
    """With unequal weights, runpp's split of a bus's slack power depends on how runpp was started."""
    source = grid.regulators
    for node in grid.ref_nodes:
        slacks = np.flatnonzero((source.node == node) & source.is_slack)
        if source.slack_weight[slacks].sum() > 0 and np.ptp(source.slack_weight[slacks]) > 0:
            names = " and ".join(f"{source.element[k]} {source.index[k]}" for k in slacks)
            yield f"{names} are slacks on one bus. Give them the same slack_weight, or keep one slack."


def _nodes(net: Any, element: str, converted: Converted, column: str = "bus") -> Ints:
    table = net[element]
    nodes = converted.node_of_bus[net.bus.index.get_indexer(table[column])]
    return np.where(table.in_service.to_numpy(bool), nodes, -1)


def _injectors(net: Any, element: str, sign: int, converted: Converted) -> Injectors:
    table, node = net[element], _nodes(net, element, converted)
    zeros = np.zeros(len(table))
    return Injectors(
        index=table.index.to_numpy(np.int64, copy=True),
        node=node,
        factor=np.where(node >= 0, sign * (1.0 if element == "ext_grid" else column(table, "scaling")), 0),
        p_mw=zeros if element == "ext_grid" else column(table, "p_mw", 0),
        q_mvar=zeros if element in ("ext_grid", "gen") else column(table, "q_mvar", 0),
    )


def _regulators(net: Any, converted: Converted) -> Regulators:
    def columns(element: str, node: Ints, vm: str, min_q: str = "", max_q: str = "") -> list[Any]:
        table = net[element]
        no_limit = 0 if element == "ext_grid" else _NO_Q_LIMIT_MVAR
        is_slack = column(table, "slack", 0) != 0 if element == "gen" else element == "ext_grid"
        return [
            np.full(len(table), element, object),
            table.index.to_numpy(np.int64),
            node,
            column(table, vm),
            np.full(len(table), is_slack),
            column(table, "slack_weight"),
            column(table, min_q, -no_limit).clip(-_NO_Q_LIMIT_MVAR, _NO_Q_LIMIT_MVAR),
            column(table, max_q, no_limit).clip(-_NO_Q_LIMIT_MVAR, _NO_Q_LIMIT_MVAR),
        ]

    def dc_end(end: str) -> list[Any]:
        node = _nodes(net, "dcline", converted, f"{end}_bus")
        return columns("dcline", node, f"vm_{end}_pu", f"min_q_{end}_mvar", f"max_q_{end}_mvar")

    groups = [
        columns("ext_grid", _nodes(net, "ext_grid", converted), "vm_pu"),
        columns("gen", _nodes(net, "gen", converted), "vm_pu", "min_q_mvar", "max_q_mvar"),
        [np.column_stack(ends).ravel() for ends in zip(dc_end("to"), dc_end("from"), strict=True)],
        columns("xward", np.where(_nodes(net, "xward", converted) >= 0, converted.xward_node, -1), "vm_pu"),
    ]
    element, index, node, *rest = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    dc_p_mw = np.zeros(len(node))
    dc_p_mw[element == "dcline"] = converted.dcline_p_mw
    return Regulators(tuple(element), index, node, *[*rest, np.where(node >= 0, dc_p_mw, 0.0)])


def _shunts(net: Any, is_tabular: Bools, converted: Converted) -> Shunts:
    table, node = net.shunt, _nodes(net, "shunt", converted)
    bus_kv = net.bus.vn_kv.to_numpy(float)[net.bus.index.get_indexer(table.bus)]
    rated_kv = np.where(np.isnan(column(table, "vn_kv")), bus_kv, column(table, "vn_kv"))
    raise_faults(
        "The network",
        [f"shunt {label} has vn_kv = 0. Give its rated voltage." for label in table.index[rated_kv == 0]],
    )
    per_step_mva = (column(table, "p_mw") - 1j * column(table, "q_mvar")) * (
        converted.vn_kv[node] / rated_kv
    ) ** 2
    return Shunts(
        index=table.index.to_numpy(np.int64, copy=True),
        node=node,
        step=column(table, "step"),
        admittance_per_step_pu=np.where((node >= 0) & ~is_tabular, per_step_mva / net.sn_mva, 0),
        is_tabular=is_tabular,
    )


def _neutral_positions(table: Any, settings: list[TapSetting | str]) -> Floats:
    pairs = zip(settings, column(table, "tap_pos"), strict=True)
    return np.array([position if isinstance(tap, str) else tap.neutral for tap, position in pairs], float)


def _taps(net: Any, element: str, settings: list[TapSetting | str], converted: Converted) -> Taps:
    table = net[element]
    position = column(table, "tap_pos")
    place = np.cumsum(converted.live) - 1
    changers, faults = {}, {}
    for row, setting in enumerate(settings):
        if isinstance(setting, str):
            faults[row] = setting
            continue
        branch = converted.spans[element][0] + setting.winding * len(table) + row
        if converted.live[branch]:
            yff, yft, ytf, ytt = converted.admittances[:, place[branch]].tolist()
            changers[row] = TapChanger(
                **vars(setting),
                branch=int(place[branch]),
                position=setting.neutral if np.isnan(position[row]) else float(position[row]),
                neutral_admittances=(yff, yft, ytf, ytt),
            )
    return Taps(table.index.to_numpy(np.int64, copy=True), position, changers, faults)


def _branches(converted: Converted, all_taps: list[Taps], branch_of_row: Ints) -> Branches:
    admittances = converted.admittances.copy()
    for element, taps in zip(_TAP_SIDES, all_taps, strict=True):
        with np.errstate(all="ignore"):
            for changer in taps.changers.values():
                pairs = changer.admittances(np.float64(changer.position))
                admittances[:, changer.branch] = [complex(g, b) for g, b in pairs]
        is_finite = np.isfinite(admittances.sum(axis=0))
        faults = [
            f"{element} {taps.index[row]} has no finite ratio at tap_pos {changer.position:g}. Correct it."
            for row, changer in taps.changers.items()
            if not is_finite[changer.branch]
        ]
        raise_faults("The network", faults)
    table_row = np.full(admittances.shape[1], -1)
    table_row[branch_of_row[branch_of_row >= 0]] = np.flatnonzero(branch_of_row >= 0)
    from_node, to_node = converted.ends[:, converted.live]
    yff, yft, ytf, ytt = admittances
    shift_degree = converted.shift_degree + np.angle(yft / converted.admittances[1], deg=True)
    return Branches(from_node, to_node, yff, yft, ytf, ytt, table_row, shift_degree)


def islands(from_node: Ints, to_node: Ints, node_count: int) -> Ints:
    graph = sparse.coo_array((np.ones(len(from_node)), (from_node, to_node)), shape=(node_count, node_count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _load_shares(net: Any, power: str) -> Floats:
    """Each load's shares of constant power, current and impedance."""
    scale = 0.01 if model_options(net).get("voltage_depend_loads", True) else 0.0
    current, impedance = (scale * column(net.load, f"const_{kind}_{power}_percent") for kind in "iz")
    return np.column_stack([1 - current - impedance, current, impedance])


def _node_shares(shares: Floats, node: Ints, node_count: int) -> Floats:
    by_node = np.tile([1.0, 0.0, 0.0], (node_count, 1))
    by_node[node[node >= 0]] = shares[node >= 0]
    return by_node


def _zip_faults(net: Any, grid: Grid) -> Iterator[str]:
    """runpp applies a bus's mean ZIP shares to all that is on it, and leaves them out of generator powers.

    Its power balance is wrong in those cases, so it could not confirm an answer.
    """
    shares = np.hstack([_load_shares(net, "p"), _load_shares(net, "q")])
    node, labels = grid.load.node, grid.load.index
    for label in labels[(shares[:, [0, 3]] < -1e-12).any(axis=1)]:
        yield f"load {label} has const_z and const_i shares that add up to over 100%. Lower them."
    dependent = np.flatnonzero(shares[:, [1, 2, 4, 5]].any(axis=1) & (node >= 0))
    if not len(dependent):
        return
    company = dict.fromkeys(
        np.flatnonzero(np.abs(grid.fixed_injection_mva) > 1e-9), "a ward, motor or asymmetric element"
    )
    differs = (shares != np.hstack([grid.zip_p, grid.zip_q])[node]).any(axis=1)
    company |= dict.fromkeys(node[differs], "a load with other ZIP shares")
    for element, table in (("storage", grid.storage), ("sgen", grid.sgen)):
        company |= {at: f"{element} {label}" for at, label in zip(table.node, table.index, strict=True)}
    regulators = zip(grid.regulators.node, grid.regulators.element, grid.regulators.index, strict=True)
    company |= {at: f"{element} {label}" for at, element, label in regulators}
    for row in dependent:
        if node[row] in company:
            yield (
                f"load {labels[row]} is voltage-dependent (ZIP) and shares its bus with "
                f"{company[node[row]]}, where pandapower's power balance is wrong. "
                "Set its const_z and const_i percentages to 0, "
                "or move it to a bus of its own behind a short line."
            )
