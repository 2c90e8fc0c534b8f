"""Plain Newton-Raphson for one candidate, on SuperLU with partial pivoting.

It finds the start that all candidates share, and retries a row whose factorization broke down in the kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Bools, Complexes, Floats
from eedopf.powerflow.setpoints import GEN_P, INJECTIONS, LOST, TAP_POS, regulator_vm_pu
from eedopf.powerflow.sharing import reactive_shares, scheduled_factor, slack_shares

_MAX_SETBACKS = 3  # iterations that do not improve on the smallest mismatch so far


@dataclass(frozen=True)
class Solution:
    voltage: Complexes  # per node
    iterations: int
    loss_mw: float
    p_mw: Floats  # per regulator
    q_mvar: Floats


def scheduled_pu(grid: Grid, values: list[Floats]) -> Complexes:
    """Each node's injection at 1 pu voltage, without what the slacks add."""
    total = grid.fixed_injection_mva.copy()
    for (element, unit), column in zip(INJECTIONS, values, strict=False):
        node, factor = getattr(grid, element).node, scheduled_factor(grid, element)
        live = factor != 0
        np.add.at(total, node[live], unit * factor[live] * column[live])
    return total / grid.sn_mva


def newton(
    grid: Grid,
    ybus: sparse.csr_array,
    scheduled: Complexes,
    voltage: Complexes,
    is_pv_or_ref: Bools,
    tolerance_pu: Floats,
    max_iterations: int,
) -> tuple[Complexes, int] | None:
    """The voltages and the iterations taken, or None. PV and reference nodes keep their magnitude."""
    free = grid.island >= 0
    free[grid.ref_nodes] = False
    unknown = np.r_[free, ~is_pv_or_ref & (grid.island >= 0)]
    polar, tolerance = np.r_[np.angle(voltage), np.abs(voltage)], np.tile(tolerance_pu, 2)[unknown]
    best, setbacks = np.inf, 0
    with np.errstate(all="ignore"):
        for iteration in range(max_iterations + 1):
            va, vm = np.split(polar, 2)
            voltage = vm * np.exp(1j * va)
            residual = injection_pu(grid, scheduled, vm) - voltage * np.conj(ybus @ voltage)
            mismatch = np.r_[residual.real, residual.imag][unknown]
            if (np.abs(mismatch) < tolerance).all():
                return voltage, iteration
            size = float(np.linalg.norm(mismatch))
            setbacks += not size < best
            best = min(best, size) if iteration else np.inf
            if not np.isfinite(size) or setbacks > _MAX_SETBACKS or iteration == max_iterations:
                break
            try:
                polar[unknown] += splu(jacobian(grid, ybus, scheduled, voltage, vm, unknown)).solve(mismatch)
            except RuntimeError:  # exactly singular
                break
    return None


def solve_candidate(
    grid: Grid,
    values: list[Floats],
    start: Complexes,
    tolerance_pu: Floats,
    max_iterations: int,
    enforce_q_lims: bool,
) -> Solution | None:
    """All that the kernel does for one row of set-points."""
    source, ybus, scheduled = grid.regulators, grid.ybus(*values[TAP_POS:LOST]), scheduled_pu(grid, values)
    live, is_pv_or_ref = source.node >= 0, np.isfinite(grid.vm_set_pu)
    vm = np.abs(start)
    vm[source.node[live]] = regulator_vm_pu(grid, values)[live]
    voltage, iterations = vm * np.exp(1j * np.angle(start)), 0
    q_mvar, sharing = np.zeros(len(live)), live.copy()
    at_pv_node = np.isin(source.node, grid.pv_nodes)
    while solved := newton(grid, ybus, scheduled, voltage, is_pv_or_ref, tolerance_pu, max_iterations):
        voltage, iterations = solved[0], iterations + solved[1]
        injection = injection_pu(grid, scheduled, np.abs(voltage))
        mismatch_mva = (voltage * np.conj(ybus @ voltage) - injection) * grid.sn_mva
        q_share, offset_mvar = reactive_shares(source, sharing)
        q_mvar[sharing] = (q_share * mismatch_mva.imag[source.node] + offset_mvar)[sharing]
        within = q_mvar.clip(source.min_q_mvar, source.max_q_mvar)
        past = sharing & ~source.is_slack & (within != q_mvar)
        if not (enforce_q_lims and past.any()):
            kept, share = slack_shares(grid)
            p_mw = share * mismatch_mva.real[source.node]
            gens = len(grid.ext_grid.node) + np.arange(len(grid.gen.node))
            p_mw[gens] += kept[gens] * np.where(kept[gens] != 0, values[GEN_P], 0)
            loss_mw = injection.real.sum() * grid.sn_mva + mismatch_mva.real[grid.ref_nodes].sum()
            return Solution(voltage, iterations, loss_mw + grid.dc_loss_mw, p_mw, q_mvar)
        fixed = past | (sharing & at_pv_node & np.isin(source.node, source.node[past]))
        q_mvar[fixed] = within[fixed]
        np.add.at(scheduled, source.node[fixed], 1j * q_mvar[fixed] / grid.sn_mva)
        is_pv_or_ref[source.node[fixed & at_pv_node]] = False
        sharing &= ~fixed
    return None


def injection_pu(grid: Grid, scheduled: Complexes, vm: Floats) -> Complexes:
    return _weighted(grid, scheduled, np.column_stack([np.ones_like(vm), vm, vm**2]))


def _weighted(grid: Grid, scheduled: Complexes, terms: Floats) -> Complexes:
    return scheduled.real * (grid.zip_p * terms).sum(axis=1) + 1j * scheduled.imag * (grid.zip_q * terms).sum(
        axis=1
    )


def jacobian(
    grid: Grid, ybus: sparse.csr_array, scheduled: Complexes, voltage: Complexes, vm: Floats, unknown: Bools
) -> sparse.csc_array:
    count, nodes = len(vm), np.arange(len(vm))
    row, column = np.repeat(nodes, np.diff(ybus.indptr)), ybus.indices
    terms, power = voltage[row] * np.conj(ybus.data * voltage[column]), voltage * np.conj(ybus @ voltage)
    slope = _weighted(grid, scheduled, np.column_stack([np.zeros(count), np.ones(count), 2 * vm]))
    by_angle, by_magnitude = 1j * np.r_[-terms, power], np.r_[terms / vm[column], power / vm - slope]
    row, column = np.r_[row, nodes], np.r_[column, nodes]
    rows, columns = np.r_[row, row, row + count, row + count], np.tile(np.r_[column, column + count], 2)
    entries = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
    kept, place = unknown[rows] & unknown[columns], np.cumsum(unknown) - 1
    size = int(unknown.sum())
    return sparse.csc_array((entries[kept], (place[rows[kept]], place[columns[kept]])), shape=(size, size))
