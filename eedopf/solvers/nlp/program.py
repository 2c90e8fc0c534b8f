"""A problem as one sparse nonlinear program, which is built once and solved for any bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.measures import Measure
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, spread, take, total
from eedopf.solvers.nlp.balances import BalanceEquations
from eedopf.solvers.nlp.controls import Box, Controls
from eedopf.solvers.nlp.ipopt import Answer, Ipopt
from eedopf.solvers.nlp.terms import Terms

if TYPE_CHECKING:
    from eedopf.solvers.nlp.network import NetworkEquations

_STEEPEST = 100.0  # the objective is scaled to this slope, so that tolerances mean the same in any unit
_EXCESS_WEIGHT = 100.0
_HARD_VM_PU = 0.3


@dataclass(frozen=True, eq=False)
class Point:
    """Where one solve ended. The objective is infinite unless that is a local optimum."""

    values: Floats  # of the controls
    objective: float
    box: Box
    answer: Answer
    excess_pu: float  # summed over the limits: 0 if solved, infinite if not known

    @property
    def rank(self) -> tuple[float, float]:
        return self.objective, self.excess_pu

    @property
    def solved(self) -> bool:
        return self.answer.solved


class Program:
    def __init__(self, problem: Problem, objective: Measure | Callable[[Algebra, Any], Symbols]) -> None:
        """An objective that is no measure gets the algebra and the equations, and may add to them."""
        self.controls = controls = Controls(problem)
        self._algebra = algebra = Algebra()
        self.base_mva = base_mva = _power_base_mva(problem)
        self._scale = _control_scales(controls, base_mva)
        own_base_mva = problem.network.grid.sn_mva if problem.network else base_mva
        lower, upper = controls.lower / self._scale, controls.upper / self._scale
        weight = controls.is_slack * base_mva / own_base_mva
        scaled, _ = algebra.variable(_middle(controls) / self._scale, lower, upper, weight)
        values = scaled * constant(self._scale)
        self._equations: BalanceEquations | NetworkEquations
        if isinstance(problem.model, BalanceModel):
            self._equations = BalanceEquations(algebra, problem.model, values, base_mva)
        else:
            from eedopf.solvers.nlp import network  # needs pandapower

            self._equations = network.NetworkEquations(algebra, problem, controls, values, base_mva)
        self._terms = terms = Terms(algebra, self._equations.readings, base_mva)
        self._cap_sizes = np.array([abs(cap.most) or 1.0 for cap in problem.measures.caps])
        self._cap_rows = [
            algebra.constraints.add((terms[cap.measure] - cap.most) / size, -np.inf, 0.0, 1.0, "cap").start
            for cap, size in zip(problem.measures.caps, self._cap_sizes, strict=True)
        ]
        if isinstance(objective, Measure):
            self._objective_gain = _STEEPEST / _steepest_slope(objective, problem, controls, base_mva)
            scaled_objective = terms[objective] * self._objective_gain
        else:
            self._objective_gain, scaled_objective = 1.0, objective(algebra, self._equations)
        self._z, self._g = algebra.variables.joined(), algebra.constraints.joined()
        self._ipopt = Ipopt(self._z, terms.parameters, scaled_objective, self._g)
        self._epigraphs = casadi.Function("epigraphs", [self._z], [least for _, least in terms.epigraphs])

    def start(self, values: Floats | None = None, state: State | None = None) -> Floats:
        """All variables: flat, or at given controls and their power flow."""
        z = self._algebra.start.copy()
        if values is not None:
            z[: len(values)] = values / self._scale
        if state is not None:
            self._equations.write_state(z, state)
        for (place, _), least in zip(self._terms.epigraphs, self._epigraphs.call([z]), strict=True):
            z[place] = least.full().ravel()
        return z

    def moved(self, point: Point, values: Floats) -> Floats:
        """All variables of a point, with other controls."""
        return np.concatenate([values / self._scale, point.answer.z[len(values) :]])

    def solve(self, box: Box, start: Floats, strategy: str, *, relaxed: bool = False) -> Point:
        """Unless `relaxed`, the box must hold each control to one piece."""
        return self._point(self._ipopt.solve(strategy, self._arguments(box, start, relaxed)), box)

    def solve_near(self, box: Box, near: Point, values: Floats | None = None) -> Point:
        """Starts from another solution and its multipliers, with the controls moved to `values`."""
        z = self.moved(near, np.clip(near.values if values is None else values, *box))
        multipliers = {"lam_x0": near.answer.bound_multipliers, "lam_g0": near.answer.multipliers}
        return self._point(self._ipopt.solve("warm", self._arguments(box, z, False) | multipliers), box)

    def least_excess(self, box: Box, start: Floats, strategy: str, *, relaxed: bool = False) -> Point:
        """Minimizes the limits' summed excess in per unit, and leaves the objective aside."""
        given, variables = self._arguments(box, start, relaxed), self._algebra.variables
        soft = variables.weight > 0
        extra = 2 * int(soft.sum() + (self._algebra.constraints.weight > 0).sum())
        floor = np.where(variables.lower >= _HARD_VM_PU, np.minimum(given["lbx"], _HARD_VM_PU), -np.inf)
        arguments = {
            "x0": np.append(start, np.zeros(extra)),
            "p": given["p"],
            "lbx": np.append(np.where(soft, floor, given["lbx"]), np.zeros(extra)),
            "ubx": np.append(np.where(soft, np.inf, given["ubx"]), np.full(extra, np.inf)),
            "lbg": np.append(given["lbg"], given["lbx"][soft]),
            "ubg": np.append(given["ubg"], given["ubx"][soft]),
        }
        found = self._elastic.solve(strategy, arguments)
        z, multipliers = found.z[: len(start)], found.multipliers[: len(given["lbg"])]
        answer = Answer(z, np.inf, np.zeros(len(z)), multipliers, False, found.history)
        excess_pu = found.objective / _EXCESS_WEIGHT if found.solved else np.inf
        return Point(z[: len(self._scale)] * self._scale, np.inf, box, answer, excess_pu)

    def voltages(self, point: Point) -> Any:
        """At each node of an AC network; None without one."""
        return (
            None
            if isinstance(self._equations, BalanceEquations)
            else self._equations.voltages(point.answer.z)
        )

    def history(self, point: Point) -> list[float]:
        return [value / self._objective_gain for value in point.answer.history]

    def prices(self, point: Point) -> Floats:
        """The objective's rise for one more MW of load: by row of net.bus, or by area."""
        return self._equations.reported_prices(self._balance_prices(point))

    def unit_prices(self, point: Point) -> Floats:
        return self._balance_prices(point)[self._equations.balance_of_unit]

    def cap_prices(self, point: Point) -> Floats:
        """The objective's fall for one more of each capped measure's own unit."""
        return point.answer.multipliers[self._cap_rows] / (self._cap_sizes * self._objective_gain)

    def slopes(self, point: Point) -> Floats:
        """The optimum's rise with each control that its bounds hold."""
        return -point.answer.bound_multipliers[: len(self._scale)] / (self._scale * self._objective_gain)

    def _balance_prices(self, point: Point) -> Floats:
        return point.answer.multipliers[self._equations.balances] / (self.base_mva * self._objective_gain)

    def _arguments(self, box: Box, start: Floats, relaxed: bool) -> dict[str, Floats]:
        variables, constraints, units = (
            self._algebra.variables,
            self._algebra.constraints,
            self.controls.unit_count,
        )
        lower, upper = variables.lower.copy(), variables.upper.copy()
        lower[: len(self._scale)], upper[: len(self._scale)] = box[0] / self._scale, box[1] / self._scale
        # Limits that contradict one another, as on fused buses, are met halfway and then reported as broken.
        crossed = lower > upper
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        return {
            "x0": start,
            "p": self._terms.parameter_values(box[0][:units], box[1][:units], relaxed),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.minimum(constraints.lower, constraints.upper),
            "ubg": constraints.upper,
        }

    def _point(self, answer: Answer, box: Box) -> Point:
        values = np.clip(answer.z[: len(self._scale)] * self._scale, *box)
        if not answer.solved:
            return Point(values, np.inf, box, answer, np.inf)
        return Point(values, answer.objective / self._objective_gain, box, answer, 0.0)

    @cached_property
    def _elastic(self) -> Ipopt:
        """The same program, in which every limit may be passed at a price and nothing else counts."""
        variables, constraints = self._algebra.variables, self._algebra.constraints
        bounded = np.flatnonzero(variables.weight > 0)
        rows = casadi.vertcat(self._g, take(self._z, bounded))
        weight = np.append(constraints.weight, variables.weight[bounded])
        soft = np.flatnonzero(weight > 0)
        above, below = casadi.MX.sym("above", len(soft)), casadi.MX.sym("below", len(soft))
        return Ipopt(
            casadi.vertcat(self._z, above, below),
            self._terms.parameters,
            total(above + below, _EXCESS_WEIGHT * weight[soft]),
            rows + spread(below - above, soft, len(weight)),
        )


def _power_base_mva(problem: Problem) -> float:
    """A power of ten near a usual unit's size. pandapower's default base of 1 MVA would scale badly."""
    sizes_mw = np.maximum(np.abs(problem.units.lowest_mw), np.abs(problem.units.highest_mw))
    sizes_mw = sizes_mw[(sizes_mw > 0) & (sizes_mw < 10 * abs(problem.demand_mw))]
    usual_mw = np.median(sizes_mw) if len(sizes_mw) else abs(problem.demand_mw) or 1.0
    return min(float(10 ** np.ceil(np.log10(usual_mw))), 100.0)


def _control_scales(controls: Controls, base_mva: float) -> Floats:
    scale = np.where(np.isin(controls.kinds, ("vm_pu", "tap_ratio")), 1.0, base_mva)
    counted = np.isin(controls.kinds, ("tap_pos", "shunt_step"))
    scale[counted] = 5 * np.maximum((controls.upper - controls.lower)[counted], 1.0)
    return scale


def _middle(controls: Controls) -> Floats:
    bounded = np.isfinite(controls.lower) & np.isfinite(controls.upper)
    values = np.clip(0.0, controls.lower, controls.upper)
    values[bounded] = (controls.lower[bounded] + controls.upper[bounded]) / 2
    is_voltage = controls.kinds == "vm_pu"
    values[is_voltage] = np.clip(1.0, controls.lower, controls.upper)[is_voltage]
    return values


def _steepest_slope(objective: Measure, problem: Problem, controls: Controls, base_mva: float) -> float:
    """Of the objective, per unit of power or voltage."""
    if objective.p_curves is None:
        return base_mva / 10 if objective.loss else 1.0
    reach_mw = abs(problem.demand_mw)
    p_mw = np.clip(_middle(controls)[: controls.unit_count], -reach_mw, reach_mw)
    return float(np.abs(objective.p_curves.slope(p_mw)).max() * base_mva) or 1.0
