"""What the kernel needs besides its `Plan` when rows have outages. Nodes are in elimination order."""

from typing import NamedTuple

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.grid.bridges import find_bridges
from eedopf.grid.outages import element_branches
from eedopf.model.arrays import Complexes, Ints
from eedopf.powerflow.compensation import SMALL_SLOTS
from eedopf.powerflow.lanes import ALL_LANES, LANES, empty_lanes
from eedopf.powerflow.plan import Plan, records
from eedopf.powerflow.symbolic import block_of

_U, _F, _C = np.uint32, np.float64, np.complex128
_BRANCH = np.dtype(
    [
        *((name, _U) for name in ("from_node", "to_node", "from_to", "to_from")),  # the last two are blocks
        *((name, _U) for name in ("first_behind", "end_behind")),  # what it alone supplies, in `depth_first`
        *((name, _C) for name in ("yff", "yft", "ytf", "ytt")),
    ],
    align=True,
)
_LINK = np.dtype([("node", _U), ("branch", _U)], align=True)
_SLACK = np.dtype([("node", _U), ("element", np.int32)], align=True)  # -1 for an ext_grid
_NODE = np.dtype(
    [("is_bus", np.bool_), ("fixed_demand_mw", _F), ("dc_p_mw", _F), ("vm_set_pu", _F)], align=True
)


class Graph(NamedTuple):
    element_branches: np.ndarray  # three for each element number, filled up with -1
    first_gen: int  # the element number of net.gen's first row
    branches: np.ndarray
    changer_branch: np.ndarray  # per tap changer of the plan
    link_start: np.ndarray  # per node
    links: np.ndarray
    slacks: np.ndarray
    nodes: np.ndarray
    depth_first: np.ndarray


class Marks(NamedTuple):
    """One thread's scratch memory. The first three hold a bit a lane. A list starts with its length."""

    element_out: np.ndarray
    branch_out: np.ndarray
    supplied: np.ndarray  # per node
    queue: np.ndarray
    lost_branches: np.ndarray  # a list of those that some lane has lost
    cut_off: np.ndarray  # a list of the nodes that some lane does not supply
    saved: np.ndarray  # per node
    # For `compensation`:
    path: np.ndarray  # a list of pivots
    place: np.ndarray  # per node, in that list; 0 for none
    columns: np.ndarray  # four per place
    rows: np.ndarray
    small: np.ndarray
    history: np.ndarray  # two per node


def build_graph(grid: Grid, plan: Plan, order: Ints) -> Graph:
    position, source, regulators = np.argsort(order), grid.branches, grid.regulators
    start, end = position[source.from_node], position[source.to_node]
    bridges = find_bridges(grid)
    branches = vars(source) | {
        "first_behind": bridges.first[: len(start)],
        "end_behind": bridges.end[: len(start)],
        "from_node": start,
        "to_node": end,
        "from_to": block_of(plan.pattern, start, end),
        "to_from": block_of(plan.pattern, end, start),
    }
    near, far = np.r_[start, end], np.r_[end, start]
    by_node = np.argsort(near, kind="stable")
    links = {"node": far[by_node], "branch": np.tile(np.arange(len(start)), 2)[by_node]}

    first_gen, running = grid.switchable.spans["gen"].start, regulators.node >= 0
    slack = np.flatnonzero(running & regulators.is_slack)
    gen = slack - len(grid.ext_grid.node)
    slacks = {"node": position[regulators.node[slack]], "element": np.where(gen < 0, -1, first_gen + gen)}
    dc_p_mw = np.bincount(regulators.node[running], regulators.dc_p_mw[running], grid.node_count)
    nodes = {
        "is_bus": np.isin(order, grid.node_of_bus),
        "fixed_demand_mw": np.maximum(dc_p_mw - grid.fixed_injection_mva.real, 0)[order],
        "dc_p_mw": dc_p_mw[order],
        "vm_set_pu": grid.vm_set_pu[order],
    }
    changers = [*grid.trafo_taps.changers.values(), *grid.trafo3w_taps.changers.values()]
    return Graph(
        element_branches=element_branches(grid).astype(np.int32),
        first_gen=first_gen,
        branches=records(_BRANCH, branches, len(start)),
        changer_branch=np.array([changer.branch for changer in changers], _U),
        link_start=np.searchsorted(near[by_node], np.arange(grid.node_count + 1)).astype(_U),
        links=records(_LINK, links, len(near)),
        slacks=records(_SLACK, slacks, len(slack)),
        nodes=records(_NODE, nodes, grid.node_count),
        depth_first=position[bridges.nodes].astype(_U),
    )


def rank_by_effort(grid: Grid, voltage: Complexes) -> Ints:
    """Per element number, and last for none: 0 for the outage that is likely to take the most steps.

    A group of lanes takes as long as its slowest, so rows are solved in this order. No result depends on it.
    """
    branches, spans = grid.branches, grid.switchable.spans
    current = np.abs(branches.yff * voltage[branches.from_node] + branches.yft * voltage[branches.to_node])
    effort = np.append(current, 0.0)[element_branches(grid)[:, 0]]
    effort[spans["gen"]] = effort[spans["trafo3w"]] = np.inf  # these need factors of their own
    return np.append(np.argsort(np.argsort(-effort)), len(effort))


def allocate_marks(graph: Graph) -> Marks:
    nodes = len(graph.nodes)
    return Marks(
        element_out=np.zeros(len(graph.element_branches), np.uint8),
        branch_out=np.zeros(len(graph.branches), np.uint8),
        supplied=np.full(nodes, ALL_LANES, np.uint8),
        queue=np.zeros(LANES * nodes + 1, _U),  # a node enters it each time that it gains a lane
        lost_branches=np.zeros(len(graph.branches) + 1, _U),
        cut_off=np.zeros(nodes + 1, _U),
        saved=np.zeros(nodes, np.uint8),
        path=np.zeros(nodes + 1, _U),
        place=np.zeros(nodes, _U),
        columns=empty_lanes(4 * (nodes + 1), is_complex=True),
        rows=empty_lanes(4 * (nodes + 1), is_complex=True),
        small=empty_lanes(SMALL_SLOTS, is_complex=True),
        history=empty_lanes(2 * nodes, is_complex=True),
    )
