"""Outages in the kernel: which lanes have lost each element, and which nodes a slack still reaches.

The sparsity pattern never changes. A lost branch is cancelled by extra entries of Ybus. A cut-off node has
no voltage and no injection, so its mismatch is exactly 0, and no step moves it.
"""

from typing import Any

import numpy as np

from eedopf.powerflow.lanes import ALL_LANES, LANES, gather, lanes, larger, load, store, where
from eedopf.powerflow.machine_code import inline, kernel
from eedopf.powerflow.setpoints import LOAD_P, STORAGE_P


@inline
def lost_element(lost: Any, row: Any, place: Any) -> Any:
    """Rows past the table's end repeat its last one, as in `gather`."""
    return np.int64(lost[min(row, len(lost) - 1), place])


@kernel
def mark_outages(lost: Any, rows: Any, graph: Any, marks: Any) -> Any:
    """Fill `marks` for a group's rows. Returns the lanes that lose a branch, and just one."""
    for element in range(len(marks.element_out)):
        marks.element_out[element] = 0
    for k in range(1, marks.lost_branches[0] + 1):
        marks.branch_out[marks.lost_branches[k]] = 0
    for k in range(1, marks.cut_off[0] + 1):
        marks.supplied[marks.cut_off[k]] = ALL_LANES
    marks.lost_branches[0] = marks.cut_off[0] = 0
    changed = several = slack_lost = np.int64(0)
    for lane in range(LANES):
        for place in range(lost.shape[1]):
            element, bit = lost_element(lost, rows[lane], place), 1 << lane
            if element < 0 or marks.element_out[element] & bit:
                continue
            marks.element_out[element] |= bit
            for winding in range(3):
                branch = graph.element_branches[element, winding]
                if branch >= 0:
                    if not marks.branch_out[branch]:
                        _insert(marks.lost_branches, branch)
                    marks.branch_out[branch] |= bit
                    several |= changed & bit
                    changed |= bit
    for k in range(len(graph.slacks)):
        slack_lost |= marks.element_out[graph.slacks[k].element] if graph.slacks[k].element >= 0 else 0
    if several | slack_lost:
        _search_supplied(graph, marks)
    else:
        _cut_behind_bridges(graph, marks)
    return changed, changed & ~several


@inline
def _insert(listed: Any, value: Any) -> None:
    """The list is kept sorted, so that a lane's sums have one order whatever the other lanes add."""
    listed[0] += 1
    place = np.int64(listed[0])
    while place > 1 and listed[place - 1] > value:
        listed[place] = listed[place - 1]
        place -= 1
    listed[place] = value


@inline
def _cut_behind_bridges(graph: Any, marks: Any) -> None:
    is_split = False
    for k in range(1, marks.lost_branches[0] + 1):
        branch = graph.branches[marks.lost_branches[k]]
        for place in range(branch.first_behind, branch.end_behind):
            marks.supplied[graph.depth_first[place]] &= ~marks.branch_out[marks.lost_branches[k]]
            is_split = True
    if is_split:
        _list_cut_off(marks)


@inline
def _search_supplied(graph: Any, marks: Any) -> None:
    """A breadth-first search from the slacks, for all lanes at once."""
    supplied, queue = marks.supplied, marks.queue
    for node in range(len(supplied)):
        supplied[node] = 0
    head = tail = np.int64(0)
    for k in range(len(graph.slacks)):
        node, element = graph.slacks[k].node, graph.slacks[k].element
        gained = ALL_LANES & ~np.int64(supplied[node] | (marks.element_out[element] if element >= 0 else 0))
        supplied[node] |= gained
        queue[tail] = node
        tail += gained != 0
    while head < tail:
        node = queue[head]
        head += 1
        for k in range(graph.link_start[node], graph.link_start[node + 1]):
            other = graph.links[k].node
            gained = supplied[node] & ~(supplied[other] | marks.branch_out[graph.links[k].branch])
            supplied[other] |= gained
            queue[tail] = other
            tail += gained != 0
    _list_cut_off(marks)


@kernel
def _list_cut_off(marks: Any) -> None:
    count = np.int64(0)
    for node in range(len(marks.supplied)):
        if marks.supplied[node] != ALL_LANES:
            count += 1
            marks.cut_off[count] = node
    marks.cut_off[0] = count


@inline
def regulator_out(regulator: Any, elements: Any, graph: Any, marks: Any) -> Any:
    """The lanes in which it is lost or cut off."""
    out = ALL_LANES & ~np.int64(marks.supplied[regulator.node])
    gen = regulator.row - elements.ext_grid_count
    return out | marks.element_out[graph.first_gen + gen] if 0 <= gen < elements.gen_count else out


@kernel
def blank_cut_off(marks: Any, values: Any) -> None:
    for k in range(1, marks.cut_off[0] + 1):
        node = marks.cut_off[k]
        store(values, node, where(marks.supplied[node], load(values, node), 0j))


@kernel
def count_cut_off(tables: Any, rows: Any, elements: Any, graph: Any, marks: Any) -> Any:
    """The lanes that have lost a bus, the load lost, and what DC line ends no longer inject, in MW."""
    islanded = np.int64(0)
    load_mw = dc_p_mw = lanes(0.0)
    for k in range(1, marks.cut_off[0] + 1):
        node, supplied = graph.nodes[marks.cut_off[k]], np.int64(marks.supplied[marks.cut_off[k]])
        islanded |= (ALL_LANES & ~supplied) * node.is_bus
        load_mw += where(supplied, 0.0, node.fixed_demand_mw)
        dc_p_mw += where(supplied, 0.0, node.dc_p_mw)
    for table in (LOAD_P, STORAGE_P):
        for entry in range(elements.term_start[table], elements.term_start[table + 1] if islanded else 0):
            term = elements.terms[entry]
            if marks.supplied[term.node] != ALL_LANES:
                p_mw = gather(tables[table], rows, term.column) * (-term.factor.real * elements.sn_mva)
                load_mw += where(marks.supplied[term.node], 0.0, larger(lanes(0.0), p_mw))
    return islanded, load_mw, dc_p_mw
