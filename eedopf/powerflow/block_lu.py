"""LU factorization of the Jacobian in 2x2 blocks, on the diagonal, and the Newton step from it.

A block is two columns, by angle and by relative magnitude, and each column is P + jQ as one complex
number. A step is angle + j relative magnitude. Where a magnitude is held, the pivot's inverse keeps
only dP/dangle, which takes that node's Q equation and magnitude out of the system.
"""

from typing import Any

from eedopf.powerflow.lanes import ALL_LANES, abs2, fma, lanes, load, pair, store, where
from eedopf.powerflow.machine_code import inline, kernel
from eedopf.powerflow.trigonometry import rotation

_WORST_PIVOT = 1e10  # a node's admittances over its pivot; beyond this, too few digits are left


@inline
def times(blocks: Any, block: Any, x: Any) -> Any:
    return fma(load(blocks, 2 * block), x.real, load(blocks, 2 * block + 1) * x.imag)


@inline
def less_product(total: Any, first: Any, second: Any, x: Any) -> Any:
    return fma(-first, x.real, fma(-second, x.imag, total))


@kernel
def factorize(pattern: Any, blocks: Any, is_pv_or_ref: Any, scale: Any) -> Any:
    """In place: the pivots' inverses, L, and U times those inverses. Returns the lanes that broke down."""
    pivots = len(pattern.start) - 1
    lower, upper = pivots, pivots + len(pattern.neighbour)
    growth = lanes(0.0)
    update = 0
    for pivot in range(pivots):
        by_angle, by_magnitude = load(blocks, 2 * pivot), load(blocks, 2 * pivot + 1)
        fixed_vm = is_pv_or_ref[pivot]
        a, c = by_angle.real, where(fixed_vm, 0.0, by_angle.imag)
        b, d = where(fixed_vm, 0.0, by_magnitude.real), where(fixed_vm, 1.0, by_magnitude.imag)
        reciprocal = 1.0 / fma(a, d, -b * c)
        by_p, by_q = pair(d, -c) * reciprocal, pair(-b, where(fixed_vm, 0.0, a)) * reciprocal
        store(blocks, 2 * pivot, by_p)
        store(blocks, 2 * pivot + 1, by_q)
        growth = fma(abs2(by_p) + abs2(by_q), scale[pivot] * scale[pivot], growth)

        first, last = pattern.start[pivot], pattern.start[pivot + 1]
        for slot in range(2 * (upper + first), 2 * (upper + last)):
            column = load(blocks, slot)
            store(blocks, slot, fma(by_p, column.real, by_q * column.imag))
        for row in range(lower + first, lower + last):
            left, right = load(blocks, 2 * row), load(blocks, 2 * row + 1)
            for block in range(upper + first, upper + last):
                target = 2 * pattern.target[update]
                update += 1
                for k in range(2):
                    reduced = less_product(load(blocks, target + k), left, right, load(blocks, 2 * block + k))
                    store(blocks, target + k, reduced)
    return ALL_LANES & ~(growth < _WORST_PIVOT * _WORST_PIVOT)


@inline
def solve_lower(pattern: Any, blocks: Any, x: Any) -> None:
    start, neighbour = pattern.start, pattern.neighbour
    pivots = len(start) - 1
    for pivot in range(pivots):
        solved = times(blocks, pivot, load(x, pivot))
        store(x, pivot, solved)
        for entry in range(start[pivot], start[pivot + 1]):
            row, slot = neighbour[entry], 2 * (pivots + entry)
            store(x, row, less_product(load(x, row), load(blocks, slot), load(blocks, slot + 1), solved))


@inline
def solve_upper_row(pattern: Any, blocks: Any, x: Any, pivot: Any) -> Any:
    """The step at one pivot, once the later ones have theirs."""
    start, neighbour = pattern.start, pattern.neighbour
    upper, step = len(start) - 1 + len(neighbour), load(x, pivot)
    for entry in range(start[pivot], start[pivot + 1]):
        slot = 2 * (upper + entry)
        step = less_product(step, load(blocks, slot), load(blocks, slot + 1), load(x, neighbour[entry]))
    store(x, pivot, step)
    return step


@kernel
def take_step(pattern: Any, blocks: Any, x: Any, voltage: Any, moving: Any) -> None:
    """Solve for the step that cancels the mismatch `x`, and apply it in the lanes that are moving.

    `blocks` holds each lane's own factors, or one plain set that all lanes share.
    """
    solve_lower(pattern, blocks, x)
    for pivot in range(len(pattern.start) - 2, -1, -1):
        step, old = solve_upper_row(pattern, blocks, x, pivot), load(voltage, pivot)
        store(voltage, pivot, where(moving, old * rotation(step.real, 1.0 + step.imag), old))
