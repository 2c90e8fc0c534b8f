"""The kernel's way in and out: set-points to lanes, Newton, Q limits, and results to rows.

`order`, `graph` and `marks` are None in a batch without outages, and numba then leaves out the code for them.
"""

from typing import Any

import numpy as np

from eedopf.grid.taps import TapLaw
from eedopf.powerflow.compensation import prepare_compensation
from eedopf.powerflow.lanes import (
    ALL_LANES,
    LANES,
    abs2,
    conj,
    fabs,
    fma,
    gather,
    lanes,
    load,
    pair,
    rows_at,
    scatter,
    sqrt,
    store,
    where,
)
from eedopf.powerflow.machine_code import EntryPoint, inline, kernel
from eedopf.powerflow.newton import iterate, refactor, step_angles, zip_injection
from eedopf.powerflow.plan import (
    CONVERGED,
    CONVERGED_LOW,
    DIVERGED,
    FIRST_POWER,
    ISLANDED,
    ITERATIONS,
    LOSS_MW,
    LOST_LOAD_MW,
    LOW_VM_PU,
    NEEDS_PIVOTING,
    STATUS,
)
from eedopf.powerflow.setpoints import EXT_GRID_VM, GEN_P, GEN_VM, LOST, SHUNT_STEP
from eedopf.powerflow.switching import blank_cut_off, count_cut_off, mark_outages, regulator_out
from eedopf.powerflow.trigonometry import angle_of, unit_phasor

# What a batch asks Python to look into, as bits.
SOME_IN_DOUBT, VOLTAGES_CLASH, FIXED_STEP_VARIED = 1, 2, 4

_RATIO, _STAR_POINT, _ANGLE = int(TapLaw.RATIO), int(TapLaw.STAR_POINT), int(TapLaw.ANGLE)


@kernel
def _load_injections(tables: Any, rows: Any, elements: Any, scheduled: Any, graph: Any, marks: Any) -> None:
    for node in range(len(elements.fixed_injection)):
        store(scheduled, node, load(elements.fixed_injection, node))
    for place in range(len(elements.term_start) - 1):
        table = tables[place]
        for k in range(elements.term_start[place], elements.term_start[place + 1]):
            term = elements.terms[k]
            value = lanes(table[0, term.column]) if len(table) == 1 else gather(table, rows, term.column)
            if marks is not None and place == GEN_P:
                value = where(marks.element_out[graph.first_gen + term.column], 0.0, value)
            store(scheduled, term.node, fma(term.factor, value, load(scheduled, term.node)))
    if marks is not None:
        blank_cut_off(marks, scheduled)


@kernel
def _load_voltages(
    tables: Any, rows: Any, elements: Any, start: Any, work: Any, graph: Any, marks: Any
) -> Any:
    """Start at each lane's set-points.

    Returns the lanes that are valid, those that clash, and those in which a node has lost its regulators.
    """
    state = work.state
    for node in range(len(start)):
        store(state.voltage, node, load(start, node))
        store(state.sbus, node, load(state.scheduled, node))
    valid, clashing, freed = ALL_LANES, 0, 0
    for k in range(len(elements.regulators)):
        regulator = elements.regulators[k]
        gen, node = regulator.row - elements.ext_grid_count, regulator.node
        if gen < 0:
            vm = gather(tables[EXT_GRID_VM], rows, regulator.row)
        elif gen < elements.gen_count:
            vm = gather(tables[GEN_VM], rows, gen)
        else:
            vm = lanes(regulator.vm_pu)
        out = held = 0
        if marks is not None:  # a lost regulator is one that is limited to no Q at all
            out = regulator_out(regulator, elements, graph, marks)
            store(work.q, k, 0.0)
        valid &= (vm > 0.0) & (vm < np.inf) | out
        other = load(work.vm_set, node)
        if k > 0 and elements.regulators[k - 1].node == node:
            held = state.is_pv_or_ref[node]
            clashing |= (fabs(vm - other) > 1e-8 + 1e-5 * other) & held & ~out
        phasor = load(start, node)
        store(state.voltage, node, where(out, load(state.voltage, node), phasor * (vm / sqrt(abs2(phasor)))))
        store(work.vm_set, node, where(out, other, vm))
        state.is_pv_or_ref[node], work.limited[k] = held | ALL_LANES & ~out, out
        if marks is not None and k + 1 == regulator.end:
            freed |= out & ~held & marks.supplied[node]
    if marks is not None:
        blank_cut_off(marks, state.voltage)
    return valid, clashing & valid, freed


@kernel
def tap_gain(changer: Any, position: Any) -> Any:
    """`TapChanger.gain`, in lanes."""
    offset = (where(position == position, position, changer.blank) - changer.neutral) * changer.step
    if changer.law == _RATIO:
        return conj(1.0 + offset) * (1.0 / abs2(1.0 + offset))
    if changer.law == _STAR_POINT:
        return 1.0 + offset
    if changer.law == _ANGLE:
        return unit_phasor(-offset.real)
    square = offset.real * offset.real
    return pair(1.0 - 0.5 * square, -offset.real * sqrt(1.0 - 0.25 * square))


@inline
def _set_extra(state: Any, k: Any, row: Any, column: Any, block: Any, admittance: Any) -> None:
    extra = state.extras[k]
    extra.row, extra.column, extra.block = row, column, block
    store(state.extra_admittance, k, admittance)


@kernel
def _load_admittances(tables: Any, rows: Any, elements: Any, state: Any, graph: Any, marks: Any) -> Any:
    """List what taps, steps and outages add to Ybus: exactly 0 in a lane that keeps the net's own."""
    count = np.int64(0)
    for k in range(len(elements.shunts)):
        shunt = elements.shunts[k]
        step = gather(tables[SHUNT_STEP], rows, shunt.column)
        if (step == shunt.step) != ALL_LANES:
            _set_extra(state, count, shunt.node, shunt.node, shunt.node, (step - shunt.step) * shunt.per_step)
            count += 1
    for k in range(len(elements.changers)):
        tap = elements.changers[k]
        table = tables[tap.table]
        if len(table) == 1 and table[0, tap.column] == tap.position:
            continue
        position = gather(table, rows, tap.column)
        if marks is not None:
            position = where(marks.branch_out[graph.changer_branch[k]], tap.position, position)
        if (position == tap.position) == ALL_LANES:
            continue
        gain, base = tap_gain(tap, position), tap_gain(tap, lanes(tap.position))
        _set_extra(state, count, tap.near, tap.near, tap.near_near, tap.y_near * (abs2(gain) - abs2(base)))
        _set_extra(state, count + 1, tap.near, tap.far, tap.near_far, tap.y_near_far * conj(gain - base))
        _set_extra(state, count + 2, tap.far, tap.near, tap.far_near, tap.y_far_near * (gain - base))
        count += 3
    if marks is not None:
        for k in range(1, marks.lost_branches[0] + 1):
            branch = graph.branches[marks.lost_branches[k]]
            share = where(marks.branch_out[marks.lost_branches[k]], -1.0, 0.0)
            start, end = branch.from_node, branch.to_node
            _set_extra(state, count, start, start, start, share * branch.yff)
            _set_extra(state, count + 1, start, end, branch.from_to, share * branch.yft)
            _set_extra(state, count + 2, end, start, branch.to_from, share * branch.ytf)
            _set_extra(state, count + 3, end, end, end, share * branch.ytt)
            count += 4
    return count


@kernel
def _check_fixed(tables: Any, rows: Any, fixed: Any) -> Any:
    """The lanes that are valid, and those that move a tap or step which cannot vary."""
    valid, moved = ALL_LANES, 0
    for k in range(len(fixed)):
        value, base = gather(tables[fixed[k].table], rows, fixed[k].column), fixed[k].base
        finite = fabs(value) < np.inf
        if np.isnan(base):
            moved |= finite & ~(value == 0.0)
        else:
            valid &= finite
            moved |= finite & ~(value == base)
    return valid, moved


@kernel
def _share_reactive_power(regulators: Any, work: Any) -> None:
    """As runpp does: the regulators that are not at a limit go equally far through their ranges."""
    first = np.int64(0)
    while first < len(regulators):
        node, last = regulators[first].node, np.int64(regulators[first].end)
        mismatch = -load(work.state.residual, node).imag
        if last == first + 1:
            store(work.q, first, where(work.limited[first], load(work.q, first), mismatch))
        else:
            count = lowest = span = lanes(0.0)
            for k in range(first, last):
                count += where(work.limited[k], 0.0, 1.0)
                lowest += where(work.limited[k], 0.0, regulators[k].min_q)
                span += where(work.limited[k], 0.0, regulators[k].max_q - regulators[k].min_q)
            for k in range(first, last):
                share = (regulators[k].max_q - regulators[k].min_q) / span
                q = where(
                    span == 0.0, mismatch / count, share * mismatch + (regulators[k].min_q - share * lowest)
                )
                store(work.q, k, where(work.limited[k], load(work.q, k), q))
        first = last


@kernel
def _hold_q_limits(regulators: Any, pivots: Any, work: Any, solved: Any) -> Any:
    """Fix each regulator that is past a Q limit at that limit, and free its voltage. Returns those lanes."""
    state = work.state
    changed = first = np.int64(0)
    while first < len(regulators):
        node, last = regulators[first].node, np.int64(regulators[first].end)
        freed = 0
        for k in range(first, last):
            q = load(work.q, k)
            above, below = q > regulators[k].max_q, q < regulators[k].min_q
            if not regulators[k].is_slack:
                freed |= solved & (above | below) & ~np.int64(work.limited[k])
        for k in range(first, last if freed else first):
            if not regulators[k].is_slack:
                q = load(work.q, k)
                above, below = q > regulators[k].max_q, q < regulators[k].min_q
                # Once a PV node is freed, its other regulators keep the Q that they have.
                fixed = freed & ~np.int64(work.limited[k]) & (ALL_LANES if node < pivots else above | below)
                q = where(fixed & above, regulators[k].max_q, where(fixed & below, regulators[k].min_q, q))
                store(work.q, k, q)
                store(state.scheduled, node, load(state.scheduled, node) + pair(0.0, where(fixed, q, 0.0)))
                store(state.sbus, node, load(state.scheduled, node))
                work.limited[k] |= fixed
        if node < pivots:
            state.is_pv_or_ref[node] &= ~freed
        changed |= freed
        first = last
    return changed


@kernel
def _loss_pu(network: Any, state: Any, pivots: Any) -> Any:
    """The sum of all injections, so that generation less demand equals it to round-off."""
    total = lanes(0j)
    for node in range(len(network.weight)):
        total += load(state.scheduled, node)
    for k in range(len(network.zip_nodes)):
        node = network.zip_nodes[k].node
        scheduled = load(state.scheduled, node)
        total += zip_injection(network.zip_nodes[k], scheduled, load(state.voltage, node)) - scheduled
    for node in range(pivots, len(network.weight)):
        total -= load(state.residual, node)
    return total.real + 0.0 * total.imag  # NaN if a reference node's Q is


@kernel
def _write_powers(
    tables: Any, rows: Any, elements: Any, work: Any, blank: Any, summary: Any, graph: Any, marks: Any
) -> None:
    units = elements.ext_grid_count + elements.gen_count
    for k in range(len(elements.idle_units)):
        scatter(summary, rows, FIRST_POWER + elements.idle_units[k], blank)
        scatter(summary, rows, FIRST_POWER + units + elements.idle_units[k], blank)
    for k in range(len(elements.regulators)):
        regulator = elements.regulators[k]
        if regulator.row >= units:
            continue
        p_mw = blank
        if regulator.p_kept != 0:
            p_mw += regulator.p_kept * gather(tables[GEN_P], rows, regulator.row - elements.ext_grid_count)
        if regulator.is_slack:
            p_mw -= (regulator.p_share * elements.sn_mva) * load(work.state.residual, regulator.node).real
        if marks is not None:
            p_mw = where(regulator_out(regulator, elements, graph, marks), blank, p_mw)
        scatter(summary, rows, FIRST_POWER + regulator.row, p_mw)
        scatter(
            summary, rows, FIRST_POWER + units + regulator.row, fma(load(work.q, k), elements.sn_mva, blank)
        )


@kernel
def _write_voltages(
    rows: Any, nodes: Any, work: Any, blank: Any, vm_pu: Any, va_degree: Any, marks: Any
) -> Any:
    """Returns the lanes with a suspiciously low voltage."""
    low = np.int64(0)
    for column in range(len(nodes)):
        node = nodes[column]
        vm = va = lanes(np.nan)
        if node >= 0:
            voltage = load(work.state.voltage, node)
            vm, va = sqrt(abs2(voltage)), angle_of(voltage)
            if work.state.is_pv_or_ref[node]:
                vm = where(work.state.is_pv_or_ref[node], load(work.vm_set, node), vm)
            if marks is not None:
                vm, va = where(marks.supplied[node], vm, np.nan), where(marks.supplied[node], va, np.nan)
        low |= vm < LOW_VM_PU
        scatter(vm_pu, rows, column, vm + blank)
        scatter(va_degree, rows, column, fma(va, 180 / np.pi, blank))
    return low


@EntryPoint
def solve_rows(
    tables: Any,
    plan: Any,
    work: Any,
    outputs: Any,
    first_row: Any,
    end_row: Any,
    order: Any,
    graph: Any,
    marks: Any,
) -> Any:
    """Solve rows `first_row` to `end_row` into (vm_pu, va_degree, summary). Returns the bits above.

    With an `order` of the rows, those two are places in it.
    A plan that allows no iteration only leaves the factors at the start in `work`.
    """
    network, pattern, elements, start, settings = plan
    vm_pu, va_degree, summary = outputs
    state, pivots, buses = work.state, len(pattern.start) - 1, vm_pu.shape[1]
    helpers = len(elements.reported_nodes) - buses
    notes = 0
    for first in range(first_row, end_row, LANES):
        rows = rows_at(order, first)
        changed = single = compensated = islanded = 0
        lost_load_mw = lost_dc_mw = lanes(0.0)
        if marks is not None:
            changed, single = mark_outages(tables[LOST], rows, graph, marks)
            islanded, lost_load_mw, lost_dc_mw = count_cut_off(tables, rows, elements, graph, marks)
        _load_injections(tables, rows, elements, state.scheduled, graph, marks)
        valid, clashing, freed = _load_voltages(tables, rows, elements, start.voltage, work, graph, marks)
        finite, moved = _check_fixed(tables, rows, elements.fixed)
        extra_count = _load_admittances(tables, rows, elements, state, graph, marks)
        if settings.max_iterations == 0:
            return SOME_IN_DOUBT * (refactor(network, pattern, state, extra_count, marks) != 0)

        converged = active = valid & finite & (fabs(lost_load_mw) < np.inf)
        broken, iterations, sharing = 0, lanes(0.0), ALL_LANES if len(start.factors) else 0
        if marks is not None:
            single &= sharing & ~freed
            if single and not settings.starts_from_angles:
                compensated = prepare_compensation(plan, graph, marks, single)
            sharing &= compensated | ~(changed | freed)
            if settings.starts_from_angles and changed | freed:
                step_angles(network, pattern, state, extra_count, changed | freed, marks)
        while active:
            solved, failed, jacobians = iterate(plan, state, extra_count, active, sharing, compensated, marks)
            converged &= solved | ~active
            broken |= failed
            iterations += jacobians
            _share_reactive_power(elements.regulators, work)
            active = (
                _hold_q_limits(elements.regulators, pivots, work, solved) if settings.enforce_q_lims else 0
            )
            sharing = 0

        loss_mw = _loss_pu(network, state, pivots) * elements.sn_mva + elements.dc_loss_mw
        if marks is not None:
            loss_mw += lost_dc_mw
        converged &= fabs(loss_mw) < np.inf
        blank = where(converged, 0.0, np.nan)
        scatter(summary, rows, ITERATIONS, iterations)
        scatter(summary, rows, LOSS_MW, loss_mw + blank)
        scatter(summary, rows, ISLANDED, where(islanded, 1.0, 0.0))
        scatter(summary, rows, LOST_LOAD_MW, lost_load_mw)
        _write_powers(tables, rows, elements, work, blank, summary, graph, marks)
        low = _write_voltages(rows, elements.reported_nodes[:buses], work, blank, vm_pu, va_degree, marks)
        status = where(
            converged, where(low, CONVERGED_LOW, CONVERGED), where(broken, NEEDS_PIVOTING, DIVERGED)
        )
        scatter(summary, rows, STATUS, status)
        if helpers:
            tail = summary.shape[1] - helpers
            helper_vm, helper_va = summary[:, tail - helpers : tail], summary[:, tail:]
            _write_voltages(rows, elements.reported_nodes[buses:], work, blank, helper_vm, helper_va, marks)
        notes |= SOME_IN_DOUBT * (converged & ~low != ALL_LANES) | VOLTAGES_CLASH * (clashing != 0)
        notes |= FIXED_STEP_VARIED * (moved != 0)
    return notes


solve_outage_rows = solve_rows.variant("outages")
