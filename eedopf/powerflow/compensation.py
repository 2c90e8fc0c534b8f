"""Steps on the base case's shared factors, for lanes that have lost one branch.

The loss changes the Jacobian J only in the rows and columns of the branch's two ends, which E picks out:

    (J + E C E') x = r    so    x = J^-1 (r - E C u),    where    (I + E' J^-1 E C) u = E' J^-1 r

This is the compensation method. With J = LU, the four columns L^-1 E and the four rows E' U^-1 are zero but
on the path from those ends to the root of the elimination tree, so it adds little to a substitution.

Fixed factors converge only linearly, so the steps are extrapolated from the last two (Anderson acceleration).
The error is largest near the lost branch, so the weights are fitted to u, the step at its ends, alone.

Here a 2x2 block is a tuple of two columns, as in `block_lu`, and a 4x4 matrix is (ff, ft, tf, tt) of those.
"""

from typing import Any

import numpy as np

from eedopf.powerflow.block_lu import less_product, solve_lower, solve_upper_row, times
from eedopf.powerflow.lanes import abs2, conj, fabs, fma, lanes, load, pair, sqrt, store, times_j, where
from eedopf.powerflow.machine_code import inline, kernel
from eedopf.powerflow.trigonometry import SLIGHT_ANGLE, rotation, slight_rotation

# Slots of `marks.small`: two matrices, then u and its change in the last step, then the last weights.
_CHANGE, _INVERSE, _LAST_U, _LAST_DIFFERENCE, _LAST_WEIGHTS, SMALL_SLOTS = 0, 8, 16, 18, 20, 21
_MAX_GAIN = 1e6  # of u over the uncompensated step; beyond this, the lane gets factors of its own
_RIDGE = 1.001  # keeps the fit regular when successive differences are parallel
_MAX_WEIGHT = 2.0


@inline
def _dot(a: Any, b: Any) -> Any:
    return fma(a.real, b.real, a.imag * b.imag)


@inline
def _apply(block: Any, x: Any) -> Any:
    return fma(block[0], x.real, block[1] * x.imag)


@inline
def _block(small: Any, matrix: Any, place: Any) -> Any:
    return load(small, matrix + 2 * place), load(small, matrix + 2 * place + 1)


@kernel
def _transform(small: Any, matrix: Any, at_from: Any, at_to: Any) -> Any:
    return (
        _apply(_block(small, matrix, 0), at_from) + _apply(_block(small, matrix, 1), at_to),
        _apply(_block(small, matrix, 2), at_from) + _apply(_block(small, matrix, 3), at_to),
    )


@inline
def _slot(end: Any, column: Any) -> Any:
    """Where a matrix keeps the part at this end of one of its four columns."""
    return 4 * end + column


@kernel
def _load_change(start: Any, graph: Any, marks: Any, single: Any) -> None:
    """C: less the branch's share of the Jacobian. A cut-off end keeps its own block, to stay regular."""
    small = marks.small
    for slot in range(SMALL_SLOTS):
        store(small, slot, 0j)
    for k in range(1, marks.lost_branches[0] + 1):
        branch, mask = (
            graph.branches[marks.lost_branches[k]],
            marks.branch_out[marks.lost_branches[k]] & single,
        )
        for end in range(2):
            near, far = (branch.to_node, branch.from_node) if end else (branch.from_node, branch.to_node)
            y_near, y_far = (branch.ytt, branch.ytf) if end else (branch.yff, branch.yft)
            v_near, v_far = _base_voltage(start, graph, near), _base_voltage(start, graph, far)
            own, across = abs2(v_near) * conj(lanes(y_near)), v_near * conj(y_far * v_far)
            fed, here, there = mask & marks.supplied[near], _slot(end, 2 * end), _slot(end, 2 - 2 * end)
            store(small, here, where(fed, -times_j(across), load(small, here)))
            store(small, here + 1, where(fed, -(across + 2.0 * own), load(small, here + 1)))
            store(small, there, where(mask, times_j(across), load(small, there)))
            store(small, there + 1, where(mask, -across, load(small, there + 1)))


@inline
def _base_voltage(start: Any, graph: Any, node: Any) -> Any:
    """At which the shared factors were made."""
    voltage, vm_pu = load(start.voltage, node), graph.nodes[node].vm_set_pu
    return voltage if np.isnan(vm_pu) else voltage * (vm_pu / sqrt(abs2(voltage)))


@kernel
def _find_path(pattern: Any, graph: Any, marks: Any, single: Any) -> None:
    """List the pivots on any lane's path in their order, and put E into both `columns` and `rows`."""
    pivots, place = len(pattern.start) - 1, marks.place
    for k in range(1, marks.path[0] + 1):
        place[marks.path[k]] = 0
    count = np.int64(0)
    for k in range(1, marks.lost_branches[0] + 1):
        branch = graph.branches[marks.lost_branches[k]]
        for end in range(2 if marks.branch_out[marks.lost_branches[k]] & single else 0):
            node = np.int64(branch.to_node if end else branch.from_node)
            while node < pivots and place[node] == 0:
                place[node] = 1
                is_root = pattern.start[node] == pattern.start[node + 1]
                node = np.int64(pivots if is_root else pattern.neighbour[pattern.start[node]])
    for pivot in range(pivots):
        marks.path[count + 1] = pivot
        count += place[pivot]
    marks.path[0] = count
    for k in range(1, count + 1):
        place[marks.path[k]] = k
        for slot in range(4 * k, 4 * k + 4):
            store(marks.columns, slot, 0j)
            store(marks.rows, slot, 0j)
    for k in range(1, marks.lost_branches[0] + 1):
        branch, mask = (
            graph.branches[marks.lost_branches[k]],
            marks.branch_out[marks.lost_branches[k]] & single,
        )
        for column in range(4 if mask else 0):
            node = np.int64(branch.to_node if column >= 2 else branch.from_node)
            if node < pivots:
                slot = 4 * place[node] + column
                unit = where(mask, 1j if column % 2 else 1 + 0j, load(marks.columns, slot))
                store(marks.columns, slot, unit)
                store(marks.rows, slot, unit)


@kernel
def _solve_on_path(pattern: Any, blocks: Any, marks: Any) -> None:
    """Turn `columns` into L^-1 E, and `rows` into E' U^-1."""
    columns, rows = marks.columns, marks.rows
    lower = len(pattern.start) - 1
    upper = lower + len(pattern.neighbour)
    for k in range(1, marks.path[0] + 1):
        pivot = marks.path[k]
        for j in range(4):
            store(columns, 4 * k + j, times(blocks, pivot, load(columns, 4 * k + j)))
        for entry in range(pattern.start[pivot], pattern.start[pivot + 1]):
            later = 4 * marks.place[pattern.neighbour[entry]]
            left, right = load(blocks, 2 * (lower + entry)), load(blocks, 2 * (lower + entry) + 1)
            a, b = load(blocks, 2 * (upper + entry)), load(blocks, 2 * (upper + entry) + 1)
            top, bottom = pair(a.real, b.real), pair(a.imag, b.imag)
            for j in range(4):
                store(
                    columns,
                    later + j,
                    less_product(load(columns, later + j), left, right, load(columns, 4 * k + j)),
                )
                store(
                    rows, later + j, less_product(load(rows, later + j), top, bottom, load(rows, 4 * k + j))
                )


@inline
def _add_at_ends(at_from: Any, at_to: Any, rows: Any, k: Any, x: Any) -> Any:
    """Add the share of E' U^-1 x that comes from the path's pivot k."""
    return (
        at_from + pair(_dot(load(rows, 4 * k), x), _dot(load(rows, 4 * k + 1), x)),
        at_to + pair(_dot(load(rows, 4 * k + 2), x), _dot(load(rows, 4 * k + 3), x)),
    )


@inline
def _inverse(first: Any, second: Any) -> Any:
    reciprocal = 1.0 / fma(first.real, second.imag, -second.real * first.imag)
    return pair(second.imag, -first.imag) * reciprocal, pair(-second.real, first.real) * reciprocal


@kernel
def prepare_compensation(plan: Any, graph: Any, marks: Any, single: Any) -> Any:
    """Set up the lanes that have lost a single branch. Returns those of them that can be compensated."""
    small = marks.small
    _load_change(plan.start, graph, marks, single)
    _find_path(plan.pattern, graph, marks, single)
    _solve_on_path(plan.pattern, plan.start.factors, marks)
    for column in range(4):  # E' J^-1 E, for now in the inverse's place
        at_from = at_to = lanes(0j)
        for k in range(1, marks.path[0] + 1):
            at_from, at_to = _add_at_ends(at_from, at_to, marks.rows, k, load(marks.columns, 4 * k + column))
        store(small, _INVERSE + _slot(0, column), at_from)
        store(small, _INVERSE + _slot(1, column), at_to)
    ff0, tf0 = _transform(small, _INVERSE, load(small, _slot(0, 0)), load(small, _slot(1, 0)))
    ff1, tf1 = _transform(small, _INVERSE, load(small, _slot(0, 1)), load(small, _slot(1, 1)))
    ft0, tt0 = _transform(small, _INVERSE, load(small, _slot(0, 2)), load(small, _slot(1, 2)))
    ft1, tt1 = _transform(small, _INVERSE, load(small, _slot(0, 3)), load(small, _slot(1, 3)))

    by_from = _inverse(ff0 + 1.0, ff1 + 1j)
    across = _apply(by_from, ft0), _apply(by_from, ft1)
    by_to = _inverse(tt0 + 1.0 - _apply((tf0, tf1), across[0]), tt1 + 1j - _apply((tf0, tf1), across[1]))
    size = lanes(0.0)
    for column in range(4):
        unit = lanes(1j if column % 2 else 1 + 0j)
        at_from = _apply(by_from, unit) if column < 2 else lanes(0j)
        at_to = _apply(by_to, -_apply((tf0, tf1), at_from) if column < 2 else unit)
        at_from -= _apply(across, at_to)
        store(small, _INVERSE + _slot(0, column), at_from)
        store(small, _INVERSE + _slot(1, column), at_to)
        size += abs2(at_from) + abs2(at_to)
    return single & (size < _MAX_GAIN * _MAX_GAIN)


@kernel
def _fit_weights(small: Any, u_from: Any, u_to: Any, steps: Any) -> Any:
    """Of the last two differences of u, the combination that is nearest to u. As one complex number."""
    new_from, new_to = u_from - load(small, _LAST_U), u_to - load(small, _LAST_U + 1)
    old_from, old_to = load(small, _LAST_DIFFERENCE), load(small, _LAST_DIFFERENCE + 1)
    store(small, _LAST_U, u_from)
    store(small, _LAST_U + 1, u_to)
    store(small, _LAST_DIFFERENCE, new_from)
    store(small, _LAST_DIFFERENCE + 1, new_to)
    new, on_new = _RIDGE * (abs2(new_from) + abs2(new_to)), _dot(new_from, u_from) + _dot(new_to, u_to)
    if steps < 2:
        weights = pair(on_new / new, 0.0) if steps else lanes(0j)
    else:
        old, on_old = _RIDGE * (abs2(old_from) + abs2(old_to)), _dot(old_from, u_from) + _dot(old_to, u_to)
        both = _dot(new_from, old_from) + _dot(new_to, old_to)
        weights = _apply(_inverse(pair(new, both), pair(both, old)), pair(on_new, on_old))
    return where(fabs(weights.real) + fabs(weights.imag) < _MAX_WEIGHT, weights, 0j)


@kernel
def take_compensated_step(
    pattern: Any, blocks: Any, state: Any, moving: Any, compensated: Any, marks: Any, steps: Any
) -> None:
    """As `take_step`, which is exactly what it does in a lane that has lost no branch.

    `steps` counts those taken since `prepare_compensation`.
    """
    x, voltage, small, columns = state.residual, state.voltage, marks.small, marks.columns
    solve_lower(pattern, blocks, x)
    at_from = at_to = lanes(0j)
    for k in range(1, marks.path[0] + 1):
        at_from, at_to = _add_at_ends(at_from, at_to, marks.rows, k, load(x, marks.path[k]))
    u_from, u_to = _transform(small, _INVERSE, at_from, at_to)
    at_from, at_to = _transform(small, _CHANGE, u_from, u_to)
    for k in range(1, marks.path[0] + 1):
        value = less_product(load(x, marks.path[k]), load(columns, 4 * k), load(columns, 4 * k + 1), at_from)
        store(
            x, marks.path[k], less_product(value, load(columns, 4 * k + 2), load(columns, 4 * k + 3), at_to)
        )

    last_weights, weights = load(small, _LAST_WEIGHTS), _fit_weights(small, u_from, u_to, steps)
    store(small, _LAST_WEIGHTS, weights)
    history, newer, older = marks.history, steps % 2, 1 - steps % 2
    for pivot in range(len(pattern.start) - 2, -1, -1):
        step = solve_upper_row(pattern, blocks, x, pivot)
        if steps:  # a difference is that between the ends of two successive plain steps
            last = load(history, 2 * pivot + newer) if steps > 1 else lanes(0j)
            before = load(history, 2 * pivot + older) if steps > 2 else lanes(0j)
            difference = less_product(step, last, before, last_weights)
            store(history, 2 * pivot + older, difference)
            step = less_product(step, difference, last, weights)
        turn, old = slight_rotation(step.real, 1.0 + step.imag), load(voltage, pivot)
        others = moving & ~(compensated & (fabs(step.real) < SLIGHT_ANGLE))
        if others:
            turn = where(others, rotation(step.real, 1.0 + step.imag), turn)
        store(voltage, pivot, where(moving, old * turn, old))
