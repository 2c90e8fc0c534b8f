"""Newton-Raphson on the AC power flow equations, in polar form, for one group of lanes.

    F(V) = Sbus(|V|) - V conj(Ybus V) = 0

Re F = 0 holds at PV and PQ nodes, and Im F = 0 at PQ nodes. Sbus is the scheduled injection, with ZIP loads
at the present voltage. Each step solves J [dVa, dVm / Vm] = F, where J is the Jacobian of -F, and sets
V <- V (1 + dVm / Vm) exp(j dVa). The factors of J serve for further steps while F falls fast enough.

Every decision is made per lane, from that lane's own numbers. A lane that has converged, or that waits
for new factors, is frozen. So no candidate's result depends on the others in its group.
"""

from typing import Any

import numpy as np

from eedopf.powerflow.block_lu import factorize, take_step
from eedopf.powerflow.compensation import take_compensated_step
from eedopf.powerflow.lanes import (
    ALL_LANES,
    abs2,
    conj,
    fma,
    lanes,
    larger,
    load,
    pair,
    sqrt,
    store,
    times_j,
    where,
)
from eedopf.powerflow.machine_code import inline, kernel

# Mismatches are compared as sums of squares.
_WORTH_ANOTHER_STEP = 0.25  # a step must at least halve the mismatch for its factors to be used again
_PROGRESS = 0.8
_ACCELERATED_STEPS = 10  # these gain pace unevenly, so no forecast is asked of them


@inline
def _scale_parts(power: Any, factors: Any) -> Any:
    return pair(power.real * factors.real, power.imag * factors.imag)


@inline
def zip_injection(shares: Any, scheduled: Any, voltage: Any) -> Any:
    square = abs2(voltage)
    return _scale_parts(
        scheduled, shares.constant + shares.current * sqrt(square) + shares.impedance * square
    )


@inline
def _extra_power(state: Any, k: Any) -> Any:
    extra = state.extras[k]
    current = load(state.extra_admittance, k) * load(state.voltage, extra.column)
    return load(state.voltage, extra.row) * conj(current)


@kernel
def _mismatch(network: Any, state: Any, extra_count: Any, pivots: Any) -> Any:
    """Store each node's mismatch. Returns their largest square and their sum of squares, in tolerances."""
    voltage, sbus = state.voltage, state.sbus
    for k in range(extra_count):
        store(sbus, state.extras[k].row, load(state.scheduled, state.extras[k].row))
    for k in range(len(network.zip_nodes)):
        shares, node = network.zip_nodes[k], network.zip_nodes[k].node
        store(sbus, node, zip_injection(shares, load(state.scheduled, node), load(voltage, node)))
    for k in range(extra_count):
        store(sbus, state.extras[k].row, load(sbus, state.extras[k].row) - _extra_power(state, k))

    worst = total = lanes(0.0)
    for node in range(len(network.weight)):
        current = lanes(0j)
        for entry in range(network.start[node], network.start[node + 1]):
            current = fma(load(network.admittance, entry), load(voltage, network.column[entry]), current)
        residual = fma(-load(voltage, node), conj(current), load(sbus, node))
        store(state.residual, node, residual)
        if node < pivots:
            q_residual = where(state.is_pv_or_ref[node], 0.0, residual.imag)
            error = abs2(pair(residual.real, q_residual)) * network.weight[node]
            worst, total = larger(worst, error), total + error
    return worst, total


@inline
def _add_to_block(blocks: Any, block: Any, by_angle: Any, by_magnitude: Any) -> None:
    store(blocks, 2 * block, load(blocks, 2 * block) + by_angle)
    store(blocks, 2 * block + 1, load(blocks, 2 * block + 1) + by_magnitude)


@kernel
def refactor(network: Any, pattern: Any, state: Any, extra_count: Any, marks: Any) -> Any:
    """Build and factorize the Jacobian. Returns the lanes that would need pivoting.

    The term T = V_i conj(Y_ij V_j) of node i's power has the derivatives (-jT, T) by node j's angle and
    relative magnitude, and (jT, T) by node i's.
    """
    voltage, blocks = state.voltage, state.factors
    pivots = len(pattern.start) - 1
    for k in range(len(network.fill)):
        store(blocks, 2 * network.fill[k], 0j)
        store(blocks, 2 * network.fill[k] + 1, 0j)
    for node in range(pivots):
        v_node, power = load(voltage, node), lanes(0j)
        for entry in range(network.start[node], network.start[node + 1]):
            term = v_node * conj(load(network.admittance, entry) * load(voltage, network.column[entry]))
            store(blocks, 2 * network.block[entry], -times_j(term))
            store(blocks, 2 * network.block[entry] + 1, term)
            power += term
        _add_to_block(blocks, node, times_j(power), power)
    for k in range(extra_count):
        if state.extras[k].row < pivots:
            term = _extra_power(state, k)
            _add_to_block(blocks, state.extras[k].block, -times_j(term), term)
            _add_to_block(blocks, state.extras[k].row, times_j(term), term)
    for k in range(len(network.zip_nodes)):
        shares = network.zip_nodes[k]
        square = abs2(load(voltage, shares.node))
        slope = shares.current * sqrt(square) + shares.impedance * (2.0 * square)
        slot = 2 * shares.node + 1
        store(blocks, slot, load(blocks, slot) - _scale_parts(load(state.scheduled, shares.node), slope))
    if marks is not None:
        for k in range(1, marks.cut_off[0] + 1):  # any regular block will do for a cut-off node
            cut = marks.cut_off[k]
            if cut < pivots:
                one = where(marks.supplied[cut], 0.0, network.scale[cut] + 1.0)
                _add_to_block(blocks, cut, pair(one, 0.0), pair(0.0, one))
    return factorize(pattern, blocks, state.is_pv_or_ref, network.scale)


@kernel
def step_angles(network: Any, pattern: Any, state: Any, extra_count: Any, moving: Any, marks: Any) -> None:
    """One step with all magnitudes held, on each lane's own factors."""
    for node in range(len(marks.saved)):
        marks.saved[node], state.is_pv_or_ref[node] = state.is_pv_or_ref[node], ALL_LANES
    _mismatch(network, state, extra_count, len(pattern.start) - 1)
    moving &= ~refactor(network, pattern, state, extra_count, marks)
    take_step(pattern, state.factors, state.residual, state.voltage, moving)
    for node in range(len(marks.saved)):
        state.is_pv_or_ref[node] = marks.saved[node]


@kernel
def iterate(
    plan: Any, state: Any, extra_count: Any, active: Any, sharing: Any, compensated: Any, marks: Any
) -> Any:
    """Solve the active lanes. Those that are `sharing` start with the plan's factors, `compensated` or not.

    Returns the lanes that converged, those whose factors broke down, and each lane's count of Jacobians.
    """
    network, pattern, settings, shared_factors = plan.network, plan.pattern, plan.settings, plan.start.factors
    pivots = len(pattern.start) - 1
    worst, total = _mismatch(network, state, extra_count, pivots)
    active &= total < np.inf
    converged = active & (worst < 1.0)
    active &= ~converged
    broken = 0
    jacobians = setbacks = lanes(0.0)
    best = lanes(np.inf)
    while active:
        is_shared = active & sharing != 0
        stepping, sharing = active & sharing if is_shared else active, 0
        if not is_shared:
            broken |= active & refactor(network, pattern, state, extra_count, marks)
        jacobians += where(stepping, 1.0, 0.0)
        moving, first_step = stepping, stepping if settings.patience else 0
        compensated &= stepping if is_shared else 0
        steps = np.int64(0)
        while moving:
            if marks is not None and compensated & moving:
                take_compensated_step(pattern, shared_factors, state, moving, compensated, marks, steps)
            elif is_shared:
                take_step(pattern, shared_factors, state.residual, state.voltage, moving)
            else:
                take_step(pattern, state.factors, state.residual, state.voltage, moving)
            before = total
            worst, total = _mismatch(network, state, extra_count, pivots)
            converged |= moving & (worst < 1.0) & (total < np.inf)
            contraction, forecast = total / before, worst
            for _ in range(settings.patience):
                forecast *= contraction
            promising = first_step | (forecast < 1.0)
            if marks is not None and steps < _ACCELERATED_STEPS:
                promising |= compensated
            moving &= ~converged & (contraction < _WORTH_ANOTHER_STEP) & promising
            first_step, steps = 0, steps + 1
        progress = stepping & (total < _PROGRESS * best)
        best, setbacks = where(progress, total, best), where(stepping & ~progress, setbacks + 1.0, setbacks)
        active &= ~converged & (total < np.inf) & (setbacks < settings.max_setbacks)
        active &= jacobians < settings.max_iterations
    return converged, broken, jacobians
