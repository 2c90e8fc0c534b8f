"""Bounds on an AC network's quantities, in terms of W."""

from collections.abc import Callable
from functools import partial

import numpy as np

from eedopf.model.arrays import Floats, Ints, column
from eedopf.problem.network_limits import rated_couplers
from eedopf.solvers.bounds.ac.affine import constant
from eedopf.solvers.bounds.ac.network import LiftedNetwork


def limit_voltages(ac: LiftedNetwork, nodes: Ints, low: Floats, high: Floats) -> None:
    ac.program.within(ac.square[nodes], np.maximum(low, 0.0) ** 2, high**2)


def _gen_q(ac: LiftedNetwork, rows: Ints, low: Floats, high: Floats) -> None:
    ac.program.within(ac.regulator_q_mvar(len(ac.grid.ext_grid.node) + rows), low, high)


def _apparent_power(ac: LiftedNetwork, units: Ints, _: Floats, high: Floats) -> None:
    units, high = units[high > 0], high[high > 0]
    ac.program.second_order(constant(np.ones(len(units))), ac.p_mw[units] / high, ac.q_mvar[units] / high)


def _flow(ac: LiftedNetwork, end: int, rows: Ints, most_mva: Floats, by_current: bool) -> None:
    """At one end of some rows of the branch table. A current is given as MVA at nominal voltage."""
    rated = np.isfinite(most_mva)
    ends, most = ac.grid.ratings.branch[rows[rated]] + end * ac.branch_count, most_mva[rated] / ac.base_mva
    power = ac.power[ends] / most
    if not by_current:
        ac.program.second_order(constant(np.ones(len(ends))), power.real, power.imag)
        np.minimum.at(ac.max_power_pu, ends, most)
        return
    tapped = ac.inner[ends] != ac.terminal[ends]
    ac.program.nonnegative((1 - ac.current_square[ends] / most**2)[~tapped])
    square, power = ac.square[ac.terminal[ends[tapped]]], power[tapped]
    ac.program.second_order(square + 1, square - 1, 2 * power.real, 2 * power.imag)


def _loading(ac: LiftedNetwork, rows: Ints, _: Floats, high: Floats, by_current: bool) -> None:
    ratings = ac.grid.ratings
    for end, rating_mva in enumerate(
        (ratings.from_mva, ratings.to_mva) if by_current else ratings.apparent_mva
    ):
        _flow(ac, end, rows, rating_mva[rows] * high / 100, by_current)


def _switch_current(ac: LiftedNetwork, columns: Ints, _: Floats, high: Floats) -> None:
    switches = ac.model.switches
    most_mva = np.sqrt(3) * column(ac.network.net.bus, "vn_kv")[switches.bus_rows[columns]] * high[:, None]
    for end in (0, 1):
        at_end_mva = np.where(switches.ends[columns] == end, most_mva, np.inf).min(axis=1)
        _flow(ac, end, switches.branch[columns], at_end_mva, True)


def _coupler_current(ac: LiftedNetwork, columns: Ints, _: Floats, high: Floats) -> None:
    couplers = rated_couplers(ac.network).iloc[columns]
    start, end = (ac.grid.node_of_bus[couplers[key]] for key in ("start", "end"))
    most_drop_pu = high * np.sqrt(3) * column(couplers, "z_ohm") / column(couplers, "vn_kv")
    drop_square = ac.square[start] + ac.square[end] - 2 * ac.product(start, end).real
    ac.program.nonnegative(1 - drop_square / most_drop_pu**2)


def _angle(ac: LiftedNetwork, rows: Ints, low: Floats, high: Floats) -> str | None:
    """The cuts state them. A range of more than half a turn is not convex in W."""
    convex = high - low <= 180
    branches = ac.grid.ratings.branch[rows[convex]]
    start, end = ac.terminal[branches], ac.terminal[branches + ac.branch_count]
    ac.angle_limits.append((start, end, np.radians(low[convex]), np.radians(high[convex])))
    is_limit = (low > -180) | (high < 180)
    return "angle limits that span more than 180 degrees" if (is_limit & ~convex).any() else None


def _capability(ac: LiftedNetwork, columns: Ints, _: Floats, high: Floats) -> None:
    """The cuts state them, since their hull narrows with the range of P."""
    grid = ac.grid
    for index, margin_mvar in zip(columns, high, strict=True):
        unit, row, curve = ac.network.capable[index]
        if unit is None:
            p = constant(grid.gen.factor[row] * grid.gen.p_mw[row])
            q = ac.regulator_q_mvar(np.array([len(grid.ext_grid.node) + row]))
        else:
            p, q = ac.p_mw[[unit]], ac.q_mvar[[unit]]
        ac.capabilities.append((unit, p, q, curve, margin_mvar))


# By quantity. Each takes the network, the columns that are bounded, and their bounds. It may return words
# for a part that it leaves out.
BOUNDS: dict[str, Callable[..., str | None]] = {
    "vm_pu": lambda ac, buses, *span: limit_voltages(ac, ac.grid.node_of_bus[buses], *span),
    "q_mvar": lambda ac, units, *span: ac.program.within(ac.q_mvar[units], *span),
    "gen_q_mvar": _gen_q,
    "s_mva": _apparent_power,
    "capability_mvar": _capability,
    "loading_percent": partial(_loading, by_current=True),
    "apparent_loading_percent": partial(_loading, by_current=False),
    "switch_ka": _switch_current,
    "coupler_ka": _coupler_current,
    "angle_difference_degree": _angle,
}
