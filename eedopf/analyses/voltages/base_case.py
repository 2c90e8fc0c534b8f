"""A solved network as power flow equations, from which sensitivities and the continuation start."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eedopf.grid.arrays import Grid
from eedopf.grid.compile import compile_grid
from eedopf.model.arrays import Bools, Complexes, column
from eedopf.pipeline.plain_flow import OperatingPoint
from eedopf.powerflow.pivoting import newton
from eedopf.powerflow.start import node_voltages

_HELD_PU, _SAME_PU = 1e-7, 1e-5
_TOLERANCE_PU, _ROUND_OFF = 1e-8, 1e-13  # the latter of the largest admittance
_MAX_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class BaseCase:
    """By node, in per unit."""

    grid: Grid
    ybus: sparse.csr_array
    sbus: Complexes  # scheduled, with the Q of generators that are at a limit
    voltage: Complexes
    is_pv_or_ref: Bools  # false for a generator at its Q limit

    @property
    def unknown(self) -> Bools:
        """Among all angles, then all magnitudes."""
        return np.r_[~np.isin(np.arange(len(self.sbus)), self.grid.ref_nodes), ~self.is_pv_or_ref]


def base_case(point: OperatingPoint) -> BaseCase | None:
    """None unless the equations hold at runpp's voltages."""
    net = copy.copy(point.net)
    if point.q_limits_enforced:  # runpp then clips these too
        limits = column(net.sgen, "min_q_mvar", -np.inf), column(net.sgen, "max_q_mvar", np.inf)
        net["sgen"] = net.sgen.assign(q_mvar=column(net.sgen, "q_mvar").clip(*limits))
    grid = compile_grid(net)
    ybus, sbus, live = grid.ybus(), grid.injection_mva() / grid.sn_mva, grid.node_of_bus >= 0
    vm_pu = column(point.buses, "vm_pu")
    voltage = node_voltages(grid, vm_pu, column(point.buses, "va_degree"))
    is_bus = np.isin(np.arange(grid.node_count), grid.node_of_bus)
    limited = is_bus & (np.abs(np.abs(voltage) - grid.vm_set_pu) > _HELD_PU)
    is_pv_or_ref = np.isfinite(grid.vm_set_pu) & ~limited
    voltage = np.where(is_pv_or_ref, grid.vm_set_pu * np.exp(1j * np.angle(voltage)), voltage)
    sbus[limited] = sbus.real[limited] + 1j * (voltage * np.conj(ybus @ voltage)).imag[limited]
    tolerance_pu = np.full(grid.node_count, max(_TOLERANCE_PU, _ROUND_OFF * abs(ybus).max()))
    solved = newton(grid, ybus, sbus, voltage, is_pv_or_ref, tolerance_pu, _MAX_ITERATIONS)
    if solved is None or (np.abs(np.abs(solved[0])[grid.node_of_bus] - vm_pu)[live] > _SAME_PU).any():
        return None
    return BaseCase(grid, ybus, sbus, solved[0], is_pv_or_ref)
