"""Where a relaxed solution is furthest from a real dispatch, and how to split the ranges there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.ac.relaxation import Relaxation, Relaxed

_EXACT_PU, _ZONE_MW, _ON_STEP_SHARE = 1e-6, 1e-3, 0.02
_EDGE_SHARE = 0.2  # of a range, within which it is not split


class Split(NamedTuple):
    """One child has the quantity at most `below`, and the other at least `above`."""

    quantity: int  # among the ranged ones
    below: float
    above: float


def false_loss_pu(relaxation: Relaxation, z: Floats) -> Floats:
    """By branch: what it consumes beyond what its flow explains. It is 0 where W has rank one."""
    ac, ends = relaxation.ac, np.arange(relaxation.ac.branch_count)
    square = ac.square.at(z).clip(1e-12)[ac.inner[ends]]
    excess = ac.current_square[ends].at(z) - np.abs(ac.power[ends].at(z)) ** 2 / square
    return np.asarray(excess * ac.impedance_pu[ends])


def branch_quantities(relaxation: Relaxation, branch: int) -> list[int]:
    """Among the ranged quantities: P, Q and W_ii at its from end, then W_ii at its to end."""
    first, ac = relaxation.first_flow + branch, relaxation.ac
    squares = (relaxation.first_square + int(nodes[branch]) for nodes in (ac.inner, ac.opposite))
    return [first, first + 2 * ac.branch_count, *squares]


def _inside(relaxation: Relaxation, node: Relaxed, z: Floats, index: int) -> Split | None:
    (low, high), value = node.ranges[:, index], float(relaxation.ranged[[index]].at(z)[0])
    if high - low < _EXACT_PU:
        return None
    margin = _EDGE_SHARE * (high - low) if np.isfinite(high - low) else _EXACT_PU
    at = float(np.clip(value, low + margin, high - margin))
    return Split(index, at, at)


def _curve(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """A unit in a prohibited zone, or else the one whose curves are furthest above their underestimates."""
    p_mw, outputs = relaxation.ac.p_mw.at(z), relaxation.outputs.tolist()
    excess = np.zeros(len(p_mw))
    for part in (parts["p_mw"] for parts in node.estimates if "p_mw" in parts):
        excess += part.shortfall(z) / (np.abs(part.curves(p_mw)).sum() or 1.0)
    zones = {
        unit: Split(index, below, above)
        for unit, index in enumerate(outputs)
        for (_, below), (above, _) in zip(
            relaxation.segments[index], relaxation.segments[index][1:], strict=False
        )
        if below + _ZONE_MW < p_mw[unit] < above - _ZONE_MW
    }
    unit = int(excess.argmax())
    if excess[unit] <= _EXACT_PU:
        return next(iter(zones.values()), None)
    return zones.get(unit) or _inside(relaxation, node, z, outputs[unit])


def _capability(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """The unit that is furthest outside its capability curve, at the curve's nearest corner."""
    found: list[tuple[float, Split]] = []
    for unit, p, q, curve, margin_mvar in relaxation.ac.capabilities:
        beyond_pu = (curve.beyond_mvar(p.at(z), q.at(z))[0] - margin_mvar) / relaxation.ac.base_mva
        if unit is not None and beyond_pu > _EXACT_PU:
            low, high = node.ranges[:, index := int(relaxation.outputs[unit])]
            corners = curve.p_mw[(curve.p_mw > low) & (curve.p_mw < high)]
            nearest = corners[np.abs(corners - p.at(z)).argsort()[:1]]
            found += [(beyond_pu, Split(index, at, at)) for at in nearest]
    return max(found)[1] if found else None


def _setting(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """The tap or shunt that is furthest between two steps."""
    controls = relaxation.controls
    values, stepped = relaxation.point(node)[0], controls.stepped
    steps = (values - controls.lower)[stepped] / controls.step[stepped]
    apart = np.abs(steps - steps.round())
    if apart.max(initial=0.0) < _ON_STEP_SHARE:
        return None
    index = int(stepped[apart.argmax()])
    below = controls.lower[index] + controls.step[index] * np.floor(steps[apart.argmax()])
    return Split(index, below, below + controls.step[index])


def _tap(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """The tap whose two nodes are furthest from rank one."""
    ac, controls = relaxation.ac, relaxation.controls
    inner, squares = np.arange(ac.grid.node_count, ac.count), ac.square.at(z)
    excess = (
        squares[inner] * squares[ac.tap_terminals] - np.abs(ac.product(inner, ac.tap_terminals).at(z)) ** 2
    )
    if excess.max(initial=0.0) < _EXACT_PU:
        return None
    index = ac.taps[excess.argmax()].control
    (low, high), step = node.ranges[:, index], controls.step[index]
    below = low + step * np.floor((high - low) / step / 2) if step else (low + high) / 2
    return Split(index, below, below + step) if high - low > _EXACT_PU else None


def _magnitude(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """The bus whose voltage is furthest below the root of W_ii."""
    ac = relaxation.ac
    excess = np.zeros(ac.count)
    for nodes, vm in ac.magnitudes:
        np.maximum.at(excess, nodes, np.sqrt(ac.square[nodes].at(z).clip(0.0)) - vm.at(z))
    if excess.max() < _EXACT_PU:
        return None
    return _inside(relaxation, node, z, relaxation.first_square + int(excess.argmax()))


def _flow(relaxation: Relaxation, node: Relaxed, z: Floats) -> Split | None:
    """On the branch of most false loss, the range that leaves its current cut most room."""
    excess = false_loss_pu(relaxation, z)
    if excess.max(initial=0.0) < _EXACT_PU:
        return None
    indices = branch_quantities(relaxation, int(excess.argmax()))[:3]
    (low, high), values = node.ranges[:, indices], relaxation.ranged[indices].at(z)
    room = np.maximum(values - low, _EDGE_SHARE * (high - low)) * np.maximum(
        high - values, _EDGE_SHARE * (high - low)
    )
    room[2] *= np.hypot(*values[:2]) ** 2 / max(low[2] * high[2], _EXACT_PU)
    return _inside(relaxation, node, z, indices[int(room.argmax())])


RULES: tuple[Callable[[Relaxation, Relaxed, Floats], Split | None], ...] = (
    _curve,
    _capability,
    _flow,
    _magnitude,
    _setting,
    _tap,
)
