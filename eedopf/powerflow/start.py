"""The voltages from which every candidate starts."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr, splu

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Complexes, Floats
from eedopf.powerflow.pivoting import newton

_MAX_ITERATIONS = 20


def find_start(
    grid: Grid, ybus: sparse.csr_array, tolerance_pu: Floats, stored: Complexes | None = None
) -> tuple[Complexes, str]:
    """The voltages, and their origin: "base case", "balanced case", "light load" or "flat"."""
    is_pv_or_ref = np.isfinite(grid.vm_set_pu)
    vm = _flat_magnitudes(grid)
    if stored is not None:
        guess = np.where(is_pv_or_ref, vm, np.abs(stored)) * np.exp(1j * np.angle(stored))
        guess[grid.ref_nodes] = vm[grid.ref_nodes] * np.exp(1j * np.radians(grid.ref_va_degree))
        sbus = grid.injection_mva() / grid.sn_mva
        if solved := newton(grid, ybus, sbus, guess, is_pv_or_ref, tolerance_pu, _MAX_ITERATIONS):
            return solved[0], "base case"
    for origin, scheduled in _schedules(grid):
        guess = vm * np.exp(1j * dc_angles(grid, scheduled.real - grid.node_admittance_pu().real))
        if solved := newton(grid, ybus, scheduled, guess, is_pv_or_ref, tolerance_pu, _MAX_ITERATIONS):
            return solved[0], origin
    return flat_start(grid), "flat"


def flat_start(grid: Grid) -> Complexes:
    """The mean voltage set-point, at the angles of no load."""
    return _flat_magnitudes(grid) * np.exp(1j * dc_angles(grid, np.zeros(grid.node_count)))


def _flat_magnitudes(grid: Grid) -> Floats:
    return np.where(np.isfinite(grid.vm_set_pu), grid.vm_set_pu, np.nanmean(grid.vm_set_pu))


def node_voltages(grid: Grid, vm_pu: Floats, va_degree: Floats) -> Complexes:
    """From voltages by row of net.bus. A node without one gets that at which it draws no current."""
    known = (grid.node_of_bus >= 0) & np.isfinite(vm_pu + va_degree)
    voltage = np.zeros(grid.node_count, complex)
    voltage[grid.node_of_bus[known]] = (vm_pu * np.exp(1j * np.radians(va_degree)))[known]
    if len(others := np.flatnonzero(voltage == 0)):
        rows = grid.ybus()[others]
        voltage[others] = lsqr(rows[:, others], -(rows @ voltage), atol=1e-10, btol=1e-10)[0]
    return voltage


def _schedules(grid: Grid) -> Iterator[tuple[str, Complexes]]:
    """The net's own injections, then easier ones. OPF cases often leave most of the demand to the slack."""
    sbus = grid.injection_mva() / grid.sn_mva
    yield "base case", sbus
    live = grid.gen.node >= 0
    generation = np.bincount(grid.gen.node[live], (grid.gen.factor * grid.gen.p_mw)[live], grid.node_count)
    others = sbus - generation / grid.sn_mva
    weight = np.maximum(generation, 0) + 1e-6 * np.isfinite(grid.vm_set_pu)
    weight /= np.bincount(grid.island, weight)[grid.island]
    balanced = others - weight * np.bincount(grid.island, others.real)[grid.island]
    yield "balanced case", balanced
    yield "light load", 0.5 * balanced


def dc_angles(grid: Grid, p_pu: Floats) -> Floats:
    """A DC power flow, which carries the transformers' phase shifts through the net."""
    branches, live = grid.branches, grid.branches.yft != 0
    shift, count = np.radians(branches.shift_degree[live]), int(live.sum())
    impedance = -np.exp(1j * shift) / branches.yft[live]
    is_reactive = np.abs(impedance.imag) > 1e-3 * np.abs(impedance)
    susceptance = 1 / np.where(is_reactive, impedance.imag, np.abs(impedance))
    places = np.tile(np.arange(count), 2), np.r_[branches.from_node[live], branches.to_node[live]]
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, grid.node_count))
    matrix = (incidence.T @ sparse.diags_array(susceptance) @ incidence).tocsr()
    angles = np.zeros(grid.node_count)
    angles[grid.ref_nodes] = np.radians(grid.ref_va_degree)
    free = np.setdiff1d(np.flatnonzero(grid.island >= 0), grid.ref_nodes)
    unbalanced = p_pu + incidence.T @ (susceptance * shift) - matrix @ angles
    try:
        angles[free] = splu(matrix[free][:, free].tocsc()).solve(unbalanced[free])
    except RuntimeError:  # singular, as when a capacitor cancels a line
        angles[free] = angles[grid.ref_nodes[0]]
    return angles
