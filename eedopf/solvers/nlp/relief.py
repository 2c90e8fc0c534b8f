"""The least change that makes an infeasible problem feasible.

    minimize  w.s  over the problem's variables and s >= 0,  subject to its constraints, each eased by s

where s is the shunt Mvar added at each bus, the widening of each limit, or the load that is shed.
Steps, zones and valve points are relaxed, and the optimum is local: it is an estimate, to be confirmed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, take, total
from eedopf.solvers.nlp.program import Program

_WEIGHT = 100.0
# Per unit of each kind of limit. The voltage band serves every bus at once.
# Q limits can only be switched off whole, so they are the last resort.
_WIDENING_COST = {"branch": 1.0, "cap": 1.0, "angle": 10.0, "voltage": 100.0, "reactive_power": 300.0}
_MIN_VM_PU = 0.5

# Eases the constraints, and gives what that costs and where its amounts are among the variables.
Ease = Callable[[Algebra, Any], tuple[Symbols, slice]]


@dataclass(frozen=True, eq=False)
class Relief:
    x: Floats
    amounts: Floats | None  # None if Ipopt found no solution
    iterations: int


def least_shunts(problem: Problem) -> Relief:
    """The amounts are Mvar at 1 pu by row of net.bus, capacitive if positive; one bus stands for its node."""
    assert problem.network is not None
    grid = problem.network.grid
    nodes, rows = np.unique(grid.node_of_bus, return_index=True)
    nodes, rows = nodes[nodes >= 0], rows[nodes >= 0]

    def ease(algebra: Algebra, equations: Any) -> tuple[Symbols, slice]:
        added, place = algebra.variable(np.zeros(2 * len(nodes)), 0.0, np.inf)
        injected = take(equations.vm, nodes) ** 2 * (added[: len(nodes)] - added[len(nodes) :])
        algebra.constraints.shift(equations.reactive_balances.start + nodes, -injected)
        return total(added), place

    found, base_mva = _solve(problem, ease)
    if found.amounts is None:
        return found
    by_bus = np.zeros(len(grid.node_of_bus))
    by_bus[rows] = base_mva * np.subtract(*found.amounts.reshape(2, -1))
    return Relief(found.x, by_bus, found.iterations)


def least_shedding(problem: Problem) -> Relief:
    """The one amount is in MW, taken from every fixed load in proportion."""

    def ease(algebra: Algebra, equations: Any) -> tuple[Symbols, slice]:
        shed, place = algebra.variable(np.zeros(1), 0.0, np.inf)
        for balances, per_shed in equations.demand_shares():
            algebra.constraints.shift(np.arange(balances.start, balances.stop), -shed * per_shed)
        return shed, place

    found, base_mva = _solve(problem, ease)
    return found if found.amounts is None else Relief(found.x, found.amounts * base_mva, found.iterations)


def least_widening(problem: Problem) -> Relief:
    """Of the limits that a study can set. The voltage band widens as one, downward and upward."""

    def ease(algebra: Algebra, _: Any) -> tuple[Symbols, slice]:
        variables, constraints = algebra.variables, algebra.constraints
        cost = constant([0.0])
        for kind, price in _WIDENING_COST.items():
            bounded = np.flatnonzero(variables.kind == kind)
            values, low, high = (
                take(variables.joined(), bounded),
                variables.lower[bounded],
                variables.upper[bounded],
            )
            variables.lower[bounded], variables.upper[bounded] = (
                _MIN_VM_PU if kind == "voltage" else -np.inf,
                np.inf,
            )
            if kind == "voltage" and len(bounded):
                band, _ = algebra.variable(np.zeros(2), 0.0, np.inf)
                constraints.add(values + band[0], low, np.inf)
                constraints.add(values - band[1], -np.inf, high)
                cost += total(band, price)
                continue
            constraints.add(values, low, high, kind=kind)
            rows = np.flatnonzero(constraints.kind == kind)
            for way, limits in ((1.0, constraints.lower), (-1.0, constraints.upper)):
                if len(limited := rows[np.isfinite(limits[rows])]):
                    beyond, _ = algebra.variable(np.zeros(len(limited)), 0.0, np.inf)
                    constraints.shift(limited, way * beyond)
                    cost += total(beyond, price)
        return cost, slice(0)

    return _solve(problem, ease)[0]


def _solve(problem: Problem, ease: Ease) -> tuple[Relief, float]:
    places = []

    def objective(algebra: Algebra, equations: Any) -> Symbols:
        cost, place = ease(algebra, equations)
        places.append(place)
        return _WEIGHT * cost

    program = Program(problem, objective)
    point = program.solve(program.controls.whole_box, program.start(), "cold", relaxed=True)
    amounts = point.answer.z[places[0]] if point.solved else None
    return Relief(
        point.values[: program.controls.searched], amounts, len(point.answer.history)
    ), program.base_mva
