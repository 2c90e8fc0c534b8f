"""Bounds on an AC network's quantities, each in the form that suits an interior-point method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
import numpy as np

from eedopf.model.arrays import Floats, Ints, column
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.network_limits import rated_couplers
from eedopf.solvers.nlp.algebra import Symbols, constant, take, total
from eedopf.solvers.nlp.multipliers import Stated
from eedopf.solvers.nlp.regulators import regulator_places

Equations = Any  # a NetworkEquations


def _voltage(ac: Equations, buses: Ints, low: Floats, high: Floats) -> list[Stated]:
    """A held voltage is a control, or a constant. Only the band after an outage may be narrower than that."""
    nodes = ac.grid.node_of_bus[buses]
    free = np.isin(nodes, ac.free_nodes)
    places = ac.vm_place.start + ac.free_nodes.searchsorted(nodes[free])
    ac.algebra.variables.narrow(places, low[free], high[free])
    stated, variables = [Stated(np.flatnonzero(free), places, 1.0, True)], ac.model.variables
    if ac.model.outages:
        span = np.array([ac.grid.vm_set_pu] * 2)
        span[:, variables.owners[ac.voltage_controls]] = np.array([variables.lower, variables.upper])[
            :, ac.voltage_controls
        ]
        held = np.flatnonzero((span[0, nodes] < low - TOLERANCE_PU) | (span[1, nodes] > high + TOLERANCE_PU))
        rows = ac.algebra.constraints.add(take(ac.vm, nodes[held]), low[held], high[held], 1.0, "voltage")
        stated.append(Stated(held, np.r_[rows], 1.0))
    return stated


def _redispatch(ac: Equations, columns: Ints, low: Floats, high: Floats) -> list[Stated]:
    moves, span = take(ac.redispatch_mw(), columns) / ac.base_mva, (low / ac.base_mva, high / ac.base_mva)
    return [Stated(np.arange(len(columns)), np.r_[ac.algebra.constraints.add(moves, *span)], ac.base_mva)]


def _regulator_q(ac: Equations, regulators: Ints, low: Floats, high: Floats) -> list[Stated]:
    """Each has a fixed share of its node's Q, so its limits bound that."""
    share, offset_mvar = ac.q_share[regulators], ac.q_offset_mvar[regulators]
    places = ac.q_place.start + ac.held_nodes.searchsorted(ac.grid.regulators.node[regulators])
    moves = share > 0
    limits = ((limit - offset_mvar)[moves] / share[moves] / ac.base_mva for limit in (low, high))
    ac.algebra.variables.narrow(places[moves], *limits)
    return [Stated(np.flatnonzero(moves), places[moves], share[moves] * ac.base_mva, True)]


def _unit_q(ac: Equations, units: Ints, low: Floats, high: Floats) -> list[Stated]:
    """The Q of a unit that holds no voltage is a control, or a constant."""
    holds = ac.network.fleet.holds_voltage[units]
    (stated,) = _regulator_q(ac, regulator_places(ac.network)[units[holds]], low[holds], high[holds])
    return [stated._replace(entries=np.flatnonzero(holds)[stated.entries])]


def _magnitude(
    ac: Equations, square: Symbols, most_mva: Floats, kind: str, entries: Ints, limit: Floats
) -> list[Stated]:
    """Divided so that, near the limit, the excess is that of the flow itself. `limit` is as stated."""
    most = most_mva / ac.base_mva
    rows = ac.algebra.constraints.add(square / constant(2 * most), -np.inf, most / 2, 1 / ac.to_base, kind)
    return [Stated(entries, np.r_[rows], limit / most)]


def _apparent_power(ac: Equations, units: Ints, _: Floats, high: Floats) -> list[Stated]:
    entries = np.flatnonzero(high > 0)
    square = (take(ac.p_mw, units[entries]) ** 2 + take(ac.q_mvar, units[entries]) ** 2) / ac.base_mva**2
    return _magnitude(ac, square, high[entries], "reactive_power", entries, high[entries])


def _flow(
    ac: Equations, end: int, rows: Ints, most_mva: Floats, by_current: bool, limit: Floats
) -> list[Stated]:
    """At one end of some rows of the branch table. A current is given as MVA at nominal voltage."""
    rated, grid = np.isfinite(most_mva), ac.grid
    branches, (p, q) = grid.ratings.branch[rows[rated]], ac.flows[end]
    square = take(p, branches) ** 2 + take(q, branches) ** 2
    if by_current:
        square /= take(ac.vm, (grid.branches.from_node, grid.branches.to_node)[end][branches]) ** 2
    return _magnitude(ac, square, most_mva[rated], "branch", np.flatnonzero(rated), limit[rated])


def _loading(ac: Equations, rows: Ints, _: Floats, high: Floats, by_current: bool) -> list[Stated]:
    ratings, stated = ac.grid.ratings, []
    for end, rating_mva in enumerate(
        (ratings.from_mva, ratings.to_mva) if by_current else ratings.apparent_mva
    ):
        stated += _flow(ac, end, rows, rating_mva[rows] * high / 100, by_current, high)
    return stated


def _switch_current(ac: Equations, columns: Ints, _: Floats, high: Floats) -> list[Stated]:
    switches, stated = ac.model.switches, []
    most_mva = np.sqrt(3) * column(ac.network.net.bus, "vn_kv")[switches.bus_rows[columns]] * high[:, None]
    for end in (0, 1):
        at_end_mva = np.where(switches.ends[columns] == end, most_mva, np.inf).min(axis=1)
        stated += _flow(ac, end, switches.branch[columns], at_end_mva, True, high)
    return stated


def _coupler_current(ac: Equations, columns: Ints, _: Floats, high: Floats) -> list[Stated]:
    couplers = rated_couplers(ac.network).iloc[columns]
    start, end = (ac.grid.node_of_bus[couplers[key]] for key in ("start", "end"))
    (vm_start, vm_end), angle = (take(ac.vm, start), take(ac.vm, end)), take(ac.va, start) - take(ac.va, end)
    drop_square = (vm_start - vm_end) ** 2 + 4 * vm_start * vm_end * casadi.sin(angle / 2) ** 2
    vn_kv = column(couplers, "vn_kv")
    admittance_pu = vn_kv**2 / column(couplers, "z_ohm") / ac.base_mva
    square = drop_square * constant(admittance_pu**2)
    return _magnitude(ac, square, np.sqrt(3) * vn_kv * high, "branch", np.arange(len(high)), high)


def _angle(ac: Equations, rows: Ints, low: Floats, high: Floats) -> list[Stated]:
    low, high = np.where(low > -180, low, -np.inf), np.where(high < 180, high, np.inf)
    limited = (np.isfinite(low) | np.isfinite(high)) & (
        ac.grid.branches.yft[ac.grid.ratings.branch[rows]] != 0
    )
    branches = ac.grid.ratings.branch[rows[limited]]
    start, end = ac.grid.branches.from_node[branches], ac.grid.branches.to_node[branches]
    turns = 2 * np.pi * np.rint((ac.flat_va[start] - ac.flat_va[end]) / (2 * np.pi))
    low, high = np.radians(low[limited]) + turns, np.radians(high[limited]) + turns
    added = ac.algebra.constraints.add(take(ac.va, start) - take(ac.va, end), low, high, 1.0, "angle")
    return [Stated(np.flatnonzero(limited), np.r_[added], np.degrees(1.0))]


def _capability(ac: Equations, columns: Ints, *_: Floats) -> list[Stated]:
    grid, units, stated = ac.grid, ac.network.units, []
    for entry, (unit, row, curve) in enumerate(ac.network.capable[index] for index in columns):
        if not (grid.gen.node[row] >= 0 if unit is None else ac.network.fleet.is_running[unit]):
            continue
        if unit is None:
            p, place = grid.gen.factor[row] * grid.gen.p_mw[row], len(grid.ext_grid.node) + row
            q = (
                ac.regulated[int(grid.gen.node[row])] * (ac.q_share[place] * ac.base_mva)
                + ac.q_offset_mvar[place]
            )
            span_mw = p, p
        else:
            p, q, span_mw = ac.p_mw[unit], ac.q_mvar[unit], (units.lowest_mw[unit], units.highest_mw[unit])
        for sign, edge in ((1.0, curve.q_max_mvar), (-1.0, curve.q_min_mvar)):
            beyond = (sign * q - _ceilings(p, span_mw, curve.p_mw, sign * edge)) / ac.base_mva
            rows = np.r_[ac.algebra.constraints.add(beyond, -np.inf, 0.0, 1 / ac.to_base, "reactive_power")]
            stated.append(Stated(np.full(len(rows), entry), rows, ac.base_mva))
    return stated


def _ceilings(x: Symbols, span: tuple[float, float], at: Floats, values: Floats) -> Symbols:
    """A piecewise-linear upper limit over a span: its straight lines if it is concave, else itself."""
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(at), [0.0]])
    first = at.searchsorted(span[0], "right")
    pieces = np.arange(first, max(at.searchsorted(span[1], "left"), first) + 1)
    if (np.diff(slopes[pieces]) <= 1e-12).all():
        start = np.maximum(pieces - 1, 0)
        return constant(values[start]) + constant(slopes[pieces]) * (x - constant(at[start]))
    return values[0] + total(casadi.fmax(x - constant(at), 0.0), np.diff(slopes))


# By quantity. Each takes the equations, the columns that are bounded, and their bounds.
# It returns where it stated them, for the shadow prices.
BOUNDS: dict[str, Callable[..., list[Stated]]] = {
    "vm_pu": _voltage,
    "q_mvar": _unit_q,
    "gen_q_mvar": lambda ac, rows, *span: _regulator_q(ac, len(ac.grid.ext_grid.node) + rows, *span),
    "s_mva": _apparent_power,
    "capability_mvar": _capability,
    "loading_percent": partial(_loading, by_current=True),
    "apparent_loading_percent": partial(_loading, by_current=False),
    "switch_ka": _switch_current,
    "coupler_ka": _coupler_current,
    "angle_difference_degree": _angle,
    "redispatch_mw": _redispatch,
    "lost_load_mw": lambda *_: [],  # the graph decides it, and no variable
}
