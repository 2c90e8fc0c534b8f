"""Branch powers and loadings from solved voltages."""

from typing import Any, NamedTuple

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.grid.outages import element_rows
from eedopf.model.arrays import Ints
from eedopf.powerflow.batch import tap_gain
from eedopf.powerflow.lanes import (
    ALL_LANES,
    LANES,
    abs2,
    conj,
    fabs,
    fma,
    gather,
    lanes,
    larger,
    load,
    scatter,
    sqrt,
    store,
    where,
)
from eedopf.powerflow.machine_code import EntryPoint, kernel
from eedopf.powerflow.plan import helper_nodes, records
from eedopf.powerflow.setpoints import TAP_POS
from eedopf.powerflow.switching import lost_element
from eedopf.powerflow.trigonometry import unit_phasor

POWERS, CURRENT_LOADING, APPARENT_LOADING = range(3)

_WEIGHTS = ("from_weight", "to_weight", "from_apparent_weight", "to_apparent_weight")
_BRANCH = np.dtype(
    [
        *((name, np.int32) for name in ("from_column", "to_column", "changer")),
        ("tap_at_from_end", np.bool_),
        *((name, np.complex128) for name in ("yff", "yft", "ytf", "ytt")),  # at the neutral tap
        *((name, np.float64) for name in _WEIGHTS),  # (100 / rating in per unit)**2
    ],
    align=True,
)


class BranchPlan(NamedTuple):
    branches: np.ndarray  # per row of the branch table. Columns count buses, then helper nodes; -1 is none.
    changers: np.ndarray
    sn_mva: float
    element_rows: np.ndarray  # three for each element number, filled up with -1


def node_columns(grid: Grid) -> Ints:
    """Each node's place among the buses, then the helper nodes."""
    nodes = np.r_[grid.node_of_bus, helper_nodes(grid)]
    column = np.zeros(grid.node_count, np.int64)
    column[nodes[nodes >= 0]] = np.flatnonzero(nodes >= 0)
    return column


def plan_branches(grid: Grid, changers: np.ndarray) -> BranchPlan:
    source, ratings, column = grid.branches, grid.ratings, node_columns(grid)
    # One spare entry at the end stands for every unsupplied branch.
    admittances = np.pad([source.yff, source.yft, source.ytf, source.ytt], ((0, 0), (0, 1)))
    changer, at_from_end = np.full(admittances.shape[1], -1), np.zeros(admittances.shape[1], bool)
    for place, tap in enumerate([*grid.trafo_taps.changers.values(), *grid.trafo3w_taps.changers.values()]):
        admittances[:, tap.branch] = tap.neutral_admittances
        changer[tap.branch], at_from_end[tap.branch] = place, tap.at_from_end
    weights = (100 * grid.sn_mva / np.array([ratings.from_mva, ratings.to_mva, *ratings.apparent_mva])) ** 2
    weights = np.where(np.isnan(weights).all(axis=0) | (ratings.branch < 0), np.nan, np.nan_to_num(weights))
    columns: dict[str, object] = {
        "from_column": np.r_[column[source.from_node], -1][ratings.branch],
        "to_column": np.r_[column[source.to_node], -1][ratings.branch],
        "changer": changer[ratings.branch],
        "tap_at_from_end": at_from_end[ratings.branch],
        **dict(zip(("yff", "yft", "ytf", "ytt"), admittances[:, ratings.branch], strict=True)),
        **dict(zip(_WEIGHTS, weights, strict=True)),
    }
    return BranchPlan(
        records(_BRANCH, columns, len(ratings.branch)), changers, grid.sn_mva, element_rows(grid)
    )


@kernel
def _mark_lost(lost: Any, first: Any, element_rows: Any, is_out: Any) -> None:
    for row in range(len(is_out)):
        is_out[row] = 0
    for lane in range(LANES):
        for place in range(lost.shape[1]):
            element = lost_element(lost, first + lane, place)
            for winding in range(3 if element >= 0 else 0):
                if element_rows[element, winding] >= 0:
                    is_out[element_rows[element, winding]] |= 1 << lane


@EntryPoint
def compute_branches(tables: Any, plan: Any, voltage: Any, quantity: Any, out: Any, is_out: Any) -> None:
    """Fill `out`, shaped (quantities, rows, branches): p_from, q_from, p_to, q_to, or one loading.

    `is_out` is scratch memory for each branch's lanes, and None in a batch without outages. As in runpp, a
    lost or cut-off branch carries 0, and its loading is NaN if a rated end has no voltage.
    """
    vm_pu, va_degree, loss_mw = tables[0], tables[1], tables[2]
    for first in range(0, out.shape[1], LANES):
        for column in range(vm_pu.shape[1]):
            angle = gather(va_degree, first, column) * (np.pi / 180)
            store(voltage, column, unit_phasor(angle) * gather(vm_pu, first, column))
        dead = lanes(0j) * gather(loss_mw, first, 0)  # NaN where the row did not converge
        if is_out is not None:
            _mark_lost(tables[5], first, plan.element_rows, is_out)
        for row in range(len(plan.branches)):
            branch = plan.branches[row]
            v_from = v_to = dead
            if branch.from_column >= 0:
                v_from, v_to = load(voltage, branch.from_column), load(voltage, branch.to_column)
            inner_from, inner_to = v_from, v_to
            if branch.changer >= 0:
                tap = plan.changers[branch.changer]
                gain = tap_gain(tap, gather(tables[3 + tap.table - TAP_POS], first, tap.column))
                inner_from, inner_to = (
                    (v_from * gain, v_to) if branch.tap_at_from_end else (v_from, v_to * gain)
                )
            s_from = inner_from * conj(fma(branch.yff, inner_from, branch.yft * inner_to))
            s_to = inner_to * conj(fma(branch.ytf, inner_from, branch.ytt * inner_to))
            idle = 0
            if is_out is not None:
                idle = is_out[row] | ALL_LANES & ~(fabs(v_from.real + v_to.real) < np.inf)
                s_from, s_to = where(idle, dead, s_from), where(idle, dead, s_to)
            if quantity == POWERS:
                scatter(out[0], first, row, s_from.real * plan.sn_mva)
                scatter(out[1], first, row, s_from.imag * plan.sn_mva)
                scatter(out[2], first, row, s_to.real * plan.sn_mva)
                scatter(out[3], first, row, s_to.imag * plan.sn_mva)
                continue
            if quantity == CURRENT_LOADING:
                at_from = abs2(s_from) * branch.from_weight / abs2(v_from)
                at_to = abs2(s_to) * branch.to_weight / abs2(v_to)
            else:
                at_from = abs2(s_from) * branch.from_apparent_weight
                at_to = abs2(s_to) * branch.to_apparent_weight
            loading = sqrt(larger(at_from, at_to))
            if is_out is not None and idle:
                at_from = v_from.real * branch.from_weight if branch.from_weight != 0 else dead.real
                at_to = v_to.real * branch.to_weight if branch.to_weight != 0 else dead.real
                loading = where(idle, fabs(0.0 * (at_from + at_to)), loading)
            scatter(out[0], first, row, loading)


compute_outage_branches = compute_branches.variant("outages")
