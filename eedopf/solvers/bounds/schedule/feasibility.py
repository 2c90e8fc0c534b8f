"""Proves that no schedule keeps every limit: all periods' relaxations and their links, as one conic program.

It has no objective, and allows each limit its tolerance. Only a checked certificate counts as a proof.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.balance_model import BASE_MVA
from eedopf.problem.objectives import Objective
from eedopf.solvers.bounds.ac.affine import Affine, constant, stack
from eedopf.solvers.bounds.ac.clarabel_solver import minimize
from eedopf.solvers.bounds.ac.cones import ConicProgram, Quadratic
from eedopf.solvers.bounds.ac.curves import underestimate
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.schedule.expansion import Expansion
from eedopf.solvers.bounds.schedule.links import Links

Quantities = dict[str, Affine]


def add_balances(joint: ConicProgram, program: Program, z: Floats) -> Quantities:
    """One period without AC. Its losses are closest at z."""
    margin_mw = TOLERANCE_PU * BASE_MVA
    x = joint.variables(
        program.size, *(np.array([program.low - margin_mw, program.high + margin_mw]) / BASE_MVA)
    )
    x, expansion = x * BASE_MVA, Expansion(program, z)
    for area in range(len(program.areas)):
        for side, sign in enumerate((1.0, -1.0)):
            coefficients = np.column_stack([0 * z, expansion.slopes[1 + area], expansion.squares[side, area]])
            row = _below(joint, Objective({"step": Curves.of(sign * coefficients)}), {"step": x - z})
            most_mw = margin_mw - sign * (expansion.at_z[1 + area] + expansion.shared[side, area])
            joint.at_most(row.scaled(1 / BASE_MVA), most_mw / BASE_MVA)
    p_mw = x[: program.unit_count]
    return {"p_mw": p_mw, "loss_mw": p_mw.total() - sum(area.demand_mw for area in program.areas)}


def is_infeasible(joint: ConicProgram, links: Links, periods: Sequence[Quantities], base_mva: float) -> bool:
    """`joint` holds the periods. `base_mva` is that of the links' tolerance."""
    horizon, margin = links.horizon, TOLERANCE_PU * base_mva
    for earlier, later, fall_mw, rise_mw in zip(
        periods, periods[1:], horizon.fall_mw, horizon.rise_mw, strict=False
    ):
        step_mw = later["p_mw"] - earlier["p_mw"]
        joint.within(step_mw / BASE_MVA, -(fall_mw + margin) / BASE_MVA, (rise_mw + margin) / BASE_MVA)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            _limit_sums(joint, links, periods, margin)
            _limit_energy(joint, links, periods, margin)
    except OverflowError:  # a range is too wide for its curve; the limits stated so far still hold
        pass
    solution = minimize(joint, Quadratic.of(constant(0.0)))
    if solution.interrupted:
        raise KeyboardInterrupt
    return solution.bound == np.inf


def _limit_sums(joint: ConicProgram, links: Links, periods: Sequence[Quantities], margin_mw: float) -> None:
    shares: list[list[Affine]] = [[] for _ in links.caps]
    for row, (hours, quantities) in enumerate(zip(links.hours, periods, strict=True)):
        sums = links.sums(row)
        for cap, total, by_period in zip(links.caps, sums, shares, strict=False):
            part = _below(joint, total, quantities).scaled(hours / float(cap.one_pu))
            low, high = part.linear.span(*joint.box)
            high = high + (np.abs(part.roots.span(*joint.box)).max(axis=0) ** 2).sum()
            by_period.append(joint.variables(1, low - 1.0, high + 1.0))
            joint.at_most(part + Quadratic.of(-by_period[-1]), 0.0)
        for shortfall in sums[len(links.caps) : links.first_store]:
            joint.at_most(_below(joint, shortfall, quantities).scaled(1 / BASE_MVA), margin_mw / BASE_MVA)
    for cap, by_period in zip(links.caps, shares, strict=True):
        joint.nonnegative(cap.upper / cap.one_pu + TOLERANCE_PU - stack(by_period).total())


def _limit_energy(
    joint: ConicProgram, links: Links, periods: Sequence[Quantities], margin_mwh: float
) -> None:
    for store, one in enumerate(np.eye(len(links.stores))):
        span = links.min_mwh[:, store] - margin_mwh, links.max_mwh[store] + margin_mwh
        stored = joint.variables(len(periods), span[0] / BASE_MVA, span[1] / BASE_MVA)
        gained = stored - stack([constant(links.start_mwh[store] / BASE_MVA), stored[:-1]])
        for row, (hours, quantities) in enumerate(zip(links.hours, periods, strict=True)):
            for sign in (1.0, -1.0):
                drawn = _below(joint, links.drawn(sign * one), quantities).scaled(hours / BASE_MVA)
                joint.at_most(drawn + Quadratic.of(gained[[row]] * sign), 0.0)


def _below(joint: ConicProgram, total: Objective, quantities: Quantities) -> Quadratic:
    parts = []
    for name, curves in total.curves.items():
        segments = [[(low, high)] for low, high in np.transpose(quantities[name].span(*joint.box)).tolist()]
        parts.append(underestimate(joint, curves, quantities[name], segments, None).total)
    return reduce(add, parts)
