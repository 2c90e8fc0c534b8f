"""What the kernel needs besides its `Plan` when rows have outages. Nodes are in elimination order."""

from typing import NamedTuple

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.grid.outages import element_branches
from eedopf.model.arrays import Ints
from eedopf.powerflow.lanes import LANES
from eedopf.powerflow.plan import Plan, records
from eedopf.powerflow.symbolic import block_of

_U, _F, _C = np.uint32, np.float64, np.complex128
_BRANCH = np.dtype(
    [
        *((name, _U) for name in ("from_node", "to_node", "from_to", "to_from")),  # the last two are blocks
        *((name, _C) for name in ("yff", "yft", "ytf", "ytt")),
    ],
    align=True,
)
_LINK = np.dtype([("node", _U), ("branch", _U)], align=True)
_SLACK = np.dtype([("node", _U), ("element", np.int32)], align=True)  # -1 for an ext_grid
_NODE = np.dtype([("is_bus", np.bool_), ("fixed_demand_mw", _F), ("dc_p_mw", _F)], align=True)


class Graph(NamedTuple):
    element_branches: np.ndarray  # three for each element number, filled up with -1
    first_gen: int  # the element number of net.gen's first row
    branches: np.ndarray
    changer_branch: np.ndarray  # per tap changer of the plan
    link_start: np.ndarray  # per node
    links: np.ndarray
    slacks: np.ndarray
    nodes: np.ndarray


class Marks(NamedTuple):
    """One thread's scratch memory. The first three hold one bit a lane."""

    element_out: np.ndarray
    branch_out: np.ndarray
    supplied: np.ndarray  # per node
    queue: np.ndarray
    cut_off: np.ndarray  # the count of nodes that some lane does not supply, then those nodes
    saved: np.ndarray  # per node


def build_graph(grid: Grid, plan: Plan, order: Ints) -> Graph:
    position, source, regulators = np.argsort(order), grid.branches, grid.regulators
    start, end = position[source.from_node], position[source.to_node]
    branches = vars(source) | {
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
    )


def allocate_marks(graph: Graph) -> Marks:
    nodes = len(graph.nodes)
    return Marks(
        element_out=np.zeros(len(graph.element_branches), np.uint8),
        branch_out=np.zeros(len(graph.branches), np.uint8),
        supplied=np.zeros(nodes, np.uint8),
        queue=np.zeros(LANES * nodes + 1, _U),  # a node enters it each time that it gains a lane
        cut_off=np.zeros(nodes + 1, _U),
        saved=np.zeros(nodes, np.uint8),
    )
