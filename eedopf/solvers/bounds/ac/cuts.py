"""Inequalities that hold for W of rank one within given ranges. They become exact as the ranges shrink."""

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.bounds.ac.affine import Affine
from eedopf.solvers.bounds.ac.cones import ConicProgram
from eedopf.solvers.bounds.ac.curves import lines_below
from eedopf.solvers.bounds.ac.network import LiftedNetwork

Span = tuple[Floats, Floats]


def add_cuts(program: ConicProgram, ac: LiftedNetwork, controls: Span, flows: Span) -> None:
    """`flows` are the ranges of P at each branch end, then of Q. The voltages' are in the program's box."""
    _taps(program, ac, *controls)
    squares = ac.square.span(*program.box)
    vm = np.sqrt(squares[0]), np.sqrt(squares[1])
    least, most = ac.shunt_sizes.span(*program.box)
    at_shunts = ac.square[ac.shunt_nodes]
    _between(program, ac.shunt_products, at_shunts * least, at_shunts * most, least == most)
    for nodes, magnitude in ac.magnitudes:
        low, high = vm[0][nodes], vm[1][nodes]
        program.nonnegative(magnitude * (low + high) - ac.square[nodes] - low * high)
        program.within(magnitude, low, high)
    for limits in ac.angle_limits:
        _angles(program, ac, vm, *limits)
    _currents(program, ac, squares, flows)
    _capabilities(program, ac)


def _between(program: ConicProgram, rows: Affine, low: Affine, high: Affine, is_equal: np.ndarray) -> None:
    program.zero((rows - low)[is_equal])
    program.nonnegative((rows - low)[~is_equal])
    program.nonnegative((high - rows)[~is_equal])


def _wedge(program: ConicProgram, product: Affine, low: Floats, high: Floats) -> Affine:
    """Holds each angle in a range of at most half a turn. Returns the part along the middle of that."""
    half, turned = (high - low) / 2, product * np.exp(-0.5j * (low + high))
    side = turned.real * np.sin(half)
    _between(program, turned.imag * np.cos(half), -side, side, half == 0)
    return turned.real


def _taps(program: ConicProgram, ac: LiftedNetwork, low: Floats, high: Floats) -> None:
    """With a ratio r in [a, b], (r - a)(b - r) W_ii >= 0."""
    if not ac.taps:
        return
    ranges = np.array([tap.gain_ranges(low[tap.control], high[tap.control]) for tap in ac.taps])
    (a, b, first, last), inner = ranges.T, np.arange(ac.grid.node_count, ac.count)
    outside, inside = ac.square[ac.tap_terminals], ac.square[inner]
    least, most = outside.span(*program.box)
    program.within(inside[a < b], (least * a**2)[a < b], (most * b**2)[a < b])
    _between(program, inside, outside * a**2, outside * b**2, a == b)
    along = _wedge(
        program,
        ac.product(inner, ac.tap_terminals)[convex := last - first <= np.pi],
        first[convex],
        last[convex],
    )
    chord = (inside + outside * (a * b)) * (np.cos((last - first) / 2) / (a + b))
    program.nonnegative(along - chord[convex])


def _angles(
    program: ConicProgram, ac: LiftedNetwork, vm: Span, start: Ints, end: Ints, low: Floats, high: Floats
) -> None:
    """The lifted nonlinear cuts (Chen, Atamturk and Oren, 2017; Coffrin, Hijazi and Van Hentenryck, 2017).

    |V_i||V_j| is above its two McCormick planes, and each |V| is above its chord in W_ii.
    """
    along = _wedge(program, ac.product(start, end), low, high)
    chord = (ac.square + vm[0] * vm[1]) / (vm[0] + vm[1])
    for edge in vm:
        plane = chord[start] * edge[end] + chord[end] * edge[start] - edge[start] * edge[end]
        program.nonnegative(along - plane * np.cos((high - low) / 2))


def _currents(program: ConicProgram, ac: LiftedNetwork, squares: Span, flows: Span) -> None:
    """|I|^2 = |S|^2 / W_ii, of which the cones keep only >=. These bound it from above.

    P^2, Q^2 and 1 / W_ii are each below their chord, and the product is below its McCormick planes.
    """
    low, high = (edge.reshape(2, -1) for edge in flows)
    w_low, w_high = (edge[ac.inner] for edge in squares)
    is_boxed, is_usable = np.isfinite((high - low).sum(axis=0)), w_low > 0
    most = np.minimum(ac.max_power_pu**2, np.maximum(low**2, high**2).sum(axis=0))
    ends = np.flatnonzero(is_usable & np.isfinite(most))
    inverse = ((w_low + w_high) - ac.square[ac.inner])[ends] / (w_low * w_high)[ends]
    current, most = ac.current_square[ends], most[ends]
    scale = 1 / np.abs(current.gains).max(axis=1, initial=0.0) ** 0.5
    program.nonnegative((inverse * most - current) * scale)
    boxed = is_boxed[ends]
    ends, inverse, current, most, scale = (
        ends[boxed],
        inverse[boxed],
        current[boxed],
        most[boxed],
        scale[boxed],
    )
    low, high, power = low[:, ends], high[:, ends], ac.power[ends]
    chord = power.real * (low + high)[0] + power.imag * (low + high)[1] - (low * high).sum(axis=0)
    least = (np.clip(0.0, low, high) ** 2).sum(axis=0)
    for size, square in ((most, w_high[ends]), (least, w_low[ends])):
        program.nonnegative((inverse * size + (chord - size) / square - current) * scale)


def _capabilities(program: ConicProgram, ac: LiftedNetwork) -> None:
    """Q lies within the convex hull of its curve, over the range of P."""
    for _, p, q, curve, margin_mvar in ac.capabilities:
        span_mw = np.ravel(p.span(*program.box))
        at_mw = np.append(curve.p_mw.clip(*span_mw), span_mw[np.isfinite(span_mw)])
        for sign, edge in ((1.0, curve.q_min_mvar), (-1.0, curve.q_max_mvar)):
            values = sign * np.interp(at_mw, curve.p_mw, edge)
            slopes, offsets = lines_below(at_mw, values)
            # The curve is level beyond its ends, so no line may rise toward an open end of the range.
            kept = ~((np.isinf(span_mw[0]) & (slopes < 0)) | (np.isinf(span_mw[1]) & (slopes > 0)))
            slopes, offsets = np.append(slopes[kept], 0.0), np.append(offsets[kept], values.min())
            each = np.zeros(len(slopes), np.int64)
            program.nonnegative((sign * q[each] + margin_mvar - p[each] * slopes - offsets) / ac.base_mva)
