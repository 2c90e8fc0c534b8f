"""A grid that has lost some of its elements."""

from dataclasses import replace

import numpy as np

from eedopf.grid.arrays import Grid, Injectors, Taps
from eedopf.grid.compile import islands
from eedopf.model.arrays import Bools, Ints


def element_branches(grid: Grid) -> Ints:
    """Shaped (element numbers, 3): its places in `grid.branches`, filled up with -1."""
    return np.append(grid.ratings.branch, -1)[element_rows(grid)]


def element_rows(grid: Grid) -> Ints:
    """Shaped (element numbers, 3): its live rows in the branch table, filled up with -1."""
    rows = np.full((len(grid.switchable.index), 3), -1)
    for element, windings in grid.ratings.rows.items():
        rows[grid.switchable.spans[element], : len(windings)] = windings.T
    return rows


def without_elements(grid: Grid, lost: Ints) -> Grid:
    """The grid after the loss of these element numbers, with the same node numbers and array shapes.

    Lost and cut-off branches have no admittance, and such injectors and regulators have no node. A cut-off
    node has `island == -1`, and nothing on it. `node_of_bus` and `ratings` stay as they are.
    """
    source, branches = grid.regulators, grid.branches
    is_lost = np.isin(np.arange(len(grid.switchable.index)), lost)
    gen_is_lost = is_lost[grid.switchable.spans["gen"]]
    is_running = source.node >= 0
    is_running[len(grid.ext_grid.node) :][: len(gen_is_lost)] &= ~gen_is_lost
    is_live = ~np.isin(np.arange(len(branches.yff)), element_branches(grid)[is_lost]) & (branches.yft != 0)

    part = islands(branches.from_node[is_live], branches.to_node[is_live], grid.node_count)
    fed_parts = np.unique(part[source.node[is_running & source.is_slack]])
    supplied = np.isin(part, fed_parts)
    is_live &= supplied[branches.from_node]
    is_running &= supplied[source.node]

    def kept_nodes(node: Ints) -> Ints:
        return np.where(supplied[node], node, -1)

    def injectors(table: Injectors, is_out: Bools | bool = False) -> Injectors:
        node = np.where(is_out, -1, kept_nodes(table.node))
        return replace(table, node=node, factor=np.where(node >= 0, table.factor, 0.0))

    def taps(table: Taps) -> Taps:
        changers = {row: changer for row, changer in table.changers.items() if is_live[changer.branch]}
        return replace(table, changers=changers)

    is_ref = np.isin(grid.ref_nodes, source.node[is_running & source.is_slack])
    vm_set_pu = np.full(grid.node_count, np.nan)
    vm_set_pu[source.node[is_running]] = source.vm_pu[is_running]
    dc_p_mw = np.where(is_running, source.dc_p_mw, 0.0)
    shunt_node = kept_nodes(grid.shunt.node)
    per_step_pu = np.where(shunt_node >= 0, grid.shunt.admittance_per_step_pu, 0)
    yff, yft, ytf, ytt = np.where(is_live, grid.branch_admittances(), 0)
    return replace(
        grid,
        island=np.where(supplied, np.searchsorted(fed_parts, part), -1),
        ref_nodes=grid.ref_nodes[is_ref],
        ref_va_degree=grid.ref_va_degree[is_ref],
        pv_nodes=np.setdiff1d(source.node[is_running], grid.ref_nodes[is_ref]),
        vm_set_pu=vm_set_pu,
        ext_grid=injectors(grid.ext_grid),
        gen=injectors(grid.gen, gen_is_lost),
        sgen=injectors(grid.sgen),
        load=injectors(grid.load),
        storage=injectors(grid.storage),
        regulators=replace(source, node=np.where(is_running, source.node, -1), dc_p_mw=dc_p_mw),
        shunt=replace(grid.shunt, node=shunt_node, admittance_per_step_pu=per_step_pu),
        fixed_injection_mva=np.where(supplied, grid.fixed_injection_mva, 0),
        fixed_admittance_pu=np.where(supplied, grid.fixed_admittance_pu, 0),
        dc_loss_mw=0.0 - float(dc_p_mw.sum()),
        branches=replace(branches, yff=yff, yft=yft, ytf=ytf, ytt=ytt),
        trafo_taps=taps(grid.trafo_taps),
        trafo3w_taps=taps(grid.trafo3w_taps),
        switchable=replace(grid.switchable, in_service=grid.switchable.in_service & ~is_lost),
    )


def with_slacks_demoted(grid: Grid, gens: Ints) -> Grid:
    """These rows of `net.gen` become ordinary generators. Their islands must each keep a slack."""
    is_slack = grid.regulators.is_slack.copy()
    is_slack[len(grid.ext_grid.node) + gens] = False
    is_ref = np.isin(grid.ref_nodes, grid.regulators.node[is_slack])
    return replace(
        grid,
        regulators=replace(grid.regulators, is_slack=is_slack),
        ref_nodes=grid.ref_nodes[is_ref],
        ref_va_degree=grid.ref_va_degree[is_ref],
        pv_nodes=np.union1d(grid.pv_nodes, grid.ref_nodes[~is_ref]),
    )
