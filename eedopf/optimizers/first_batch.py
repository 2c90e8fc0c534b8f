"""A sensible start on an AC network, where most random points diverge or break many limits."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem

_BLOCKS = 20  # into which the merit order cuts each unit's range
_LOWEST_LEVEL = 0.3  # of a voltage's range: low voltages collapse, and lose more
_VOLTAGE_SPREAD = 0.3


def drawn_in(problem: Problem, x: Floats, loss_mw: float, rng: np.random.Generator) -> Floats:
    """Each row moves a random part of its way to the merit order, and to one level for all its voltages."""
    variables, centre = problem.variables, problem.variables.start.copy()
    centre[variables.of_kind("p_mw")] = _merit_order(problem, loss_mw)
    kept, voltages = rng.random((len(x), 1)), variables.of_kind("vm_pu")
    low, high = variables.lower[voltages], variables.upper[voltages]
    level = low + (high - low) * rng.uniform(_LOWEST_LEVEL, 1.0, (len(x), 1))
    moved = centre + kept * (x - centre)
    moved[:, voltages] = level + _VOLTAGE_SPREAD * kept * (x[:, voltages] - (low + high) / 2)
    # A controlled shunt's own setting is mostly a bound, where a swarm would stay.
    shunts = variables.of_kind("shunt_mvar", "shunt_step")
    moved[:, shunts] = x[:, shunts]
    return moved


def _merit_order(problem: Problem, loss_mw: float) -> Floats:
    """The cheapest blocks that meet the demand. An objective without curves of P keeps the network's own."""
    columns, curves = problem.variables.of_kind("p_mw"), problem.objective.curves.get("p_mw")
    if curves is None or problem.network is None:
        return problem.variables.start[columns]
    owners, reach_mw = problem.variables.owners[columns], problem.network.reach_mw
    low, high = np.clip([problem.units.lowest_mw, problem.units.highest_mw], -reach_mw, reach_mw)
    low[owners], high[owners] = problem.lower[columns], problem.upper[columns]
    block_mw = (high - low) / _BLOCKS
    with np.errstate(all="ignore"):
        price = np.diff(curves(low + block_mw * np.arange(_BLOCKS + 1)[:, None]), axis=0) / block_mw
    order = np.argsort(price, axis=None, kind="stable")
    offered_mw = np.tile(block_mw, _BLOCKS)[order]
    wanted_mw = problem.demand_mw + loss_mw - low.sum() - (offered_mw.cumsum() - offered_mw)
    return (low + np.bincount(order % len(low), np.clip(wanted_mw, 0, offered_mw), len(low)))[owners]
