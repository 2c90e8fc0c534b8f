"""The CasADi back end: a formulation as one sparse nonlinear program, built once and solved for any bounds.

    minimize f(z; piece)  subject to  g(z; piece) within bounds,  z within bounds

z holds the controls, then each snapshot's state. Ipopt solves it (Waechter and Biegler, 2006).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.run import Multiplier
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import Constraint
from eedopf.problem.formulation import Snapshot
from eedopf.problem.horizon import Horizon, HorizonSum
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.solvers.interrupts import deferred_interrupt
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, spread, take, total
from eedopf.solvers.nlp.balances import BalanceEquations
from eedopf.solvers.nlp.controls import Box, Controls, Point, control_scales, power_base_mva
from eedopf.solvers.nlp.ipopt import Answer, Ipopt
from eedopf.solvers.nlp.links import LinkEquations
from eedopf.solvers.nlp.multipliers import Stated, control_multipliers, limit_multipliers
from eedopf.solvers.nlp.objectives import Expressions

_STEEPEST = 100.0  # the objective is scaled to this slope, so that tolerances mean the same in any unit
_EXCESS_WEIGHT = 100.0
_HARD_VM_PU = 0.3


class Program:
    @deferred_interrupt(SimpleNamespace())  # CasADi's operators may swallow Ctrl-C
    def __init__(
        self,
        problem: Problem,
        objective: Objective | Callable[[Algebra, Any], Symbols] | None = None,
        amend: "Callable[[Program], Symbols] | None" = None,
    ) -> None:
        """`objective` replaces the problem's. A function gets the algebra and the equations to add to.

        `amend` may change the program once it is stated, and gives a further term of its objective.
        """
        self.controls = controls = Controls(problem)
        self.algebra = algebra = Algebra()
        self.base_mva = base_mva = power_base_mva(problem)
        self.scale, self._source = control_scales(controls, base_mva), problem.study.source
        is_slack = np.arange(len(controls)) >= controls.searched
        weight = is_slack * base_mva / (problem.network.grid.sn_mva if problem.network else base_mva)
        lower, upper = controls.lower / self.scale, controls.upper / self.scale
        # Symbols of its own for each snapshot, or every derivative would pass through all controls.
        self._starts = np.flatnonzero(np.diff(controls.snapshot, prepend=-1))
        middle = _middle(controls)
        start = middle / self.scale
        self._blocks = [
            algebra.variable(start[at], lower[at], upper[at], weight[at])[0] * constant(self.scale[at])
            for at in map(slice, self._starts, [*self._starts[1:], None])
        ]
        self.equations: list[Any] = []
        self._firsts: list[tuple[int, int]] = []  # each snapshot's first variable and constraint
        self._expressions: list[Expressions] = []
        self._caps: list[tuple[int, float]] = []  # each one's row, and its size
        self._problem, self._stated = problem, list[tuple[Constraint, Stated, int]]()
        for snapshot, outputs in zip(problem.snapshots, controls.outputs, strict=True):
            self._firsts.append((len(algebra.variables.lower), len(algebra.constraints.lower)))
            self._add_snapshot(snapshot, outputs)
        self._links = self._add_links(problem.horizon) if problem.horizon else None
        if objective is None or isinstance(objective, Objective):
            weighted = [
                (row, s, objective or s.objective) for row, s in enumerate(problem.snapshots) if s.weight
            ]
            self.objective_gain = _STEEPEST / (
                max(
                    s.weight * _steepest_slope(total, s, middle[controls.outputs[row]], base_mva)
                    for row, s, total in weighted
                )
                or 1.0
            )
            cost = self.objective_gain * sum(
                s.weight * self._expressions[row][total] for row, s, total in weighted
            )
        else:
            self.objective_gain, cost = 1.0, objective(algebra, self.equations[0])
        cost += amend(self) if amend else 0.0
        self._z, self._g, jacobian = algebra.variables.joined(), algebra.constraints.joined(), None
        if algebra.dense is not None:  # CasADi would sweep the whole program once for each of its columns
            rows = casadi.DM(algebra.dense[0])
            jacobian = casadi.vertcat(casadi.jacobian(self._g, self._z), rows)
            algebra.constraints.add(casadi.mtimes(rows, self._z), -np.inf, algebra.dense[1])
            self._g = algebra.constraints.joined()
        self._parameters = casadi.vertcat(
            casadi.MX(0, 1), *(p for known in self._expressions for p in known.parameters)
        )
        self._ipopt = Ipopt(self._z, self._parameters, cost, self._g, jacobian)
        self._derived = casadi.Function("derived", [self._z], [value for _, value in algebra.derived])

    def owners(self) -> tuple[Ints, Ints]:
        """The snapshot of each variable, and of each constraint."""
        variables, rows = (
            np.searchsorted(firsts, np.arange(len(stack.lower)), "right") - 1
            for firsts, stack in zip(
                np.transpose(self._firsts), (self.algebra.variables, self.algebra.constraints), strict=True
            )
        )
        variables[: len(self.controls)] = self.controls.snapshot
        return variables, rows

    def limited_variables(self) -> dict[tuple[str, str, Any], tuple[int, float]]:
        """By kind, element and index, each limit that bounds a variable: its place, and its unit's size."""
        found = {}
        for row, stated, _ in (entry for entry in self._stated if entry[1].on_variable):
            elements = np.broadcast_to(row.elements, len(row.indices))
            gains = np.broadcast_to(stated.one_unit, len(stated.places))
            for entry, place, gain in zip(stated.entries, stated.places, gains, strict=True):
                found[row.kind, str(elements[entry]), row.indices[entry]] = int(place), float(gain)
        return found

    def _control(self, indices: Ints) -> Symbols:
        blocks, block = np.unique(self._starts.searchsorted(indices, "right") - 1, return_inverse=True)
        symbols = [self._blocks[index] for index in blocks]
        offsets = np.cumsum([0, *(part.shape[0] for part in symbols)])[:-1] - self._starts[blocks]
        return take(casadi.vertcat(casadi.MX(0, 1), *symbols), indices + offsets[block])

    def _add_cap(self, value: Symbols, cap: Constraint) -> list[Stated]:
        row = self.algebra.constraints.add((value - cap.upper) / cap.one_pu, -np.inf, 0.0, 1.0, "cap").start
        self._caps.append((row, float(cap.one_pu)))
        return [Stated(np.array([0]), np.array([row]), float(cap.one_pu))]

    def _add_links(self, horizon: Horizon) -> LinkEquations:
        outputs = np.array(self.controls.outputs)
        links = LinkEquations(self.algebra, horizon, outputs, self._control, self._expressions, self.base_mva)
        for row in (row for row in self._problem.formulation.links if not row.standing):
            if isinstance(row.quantity, HorizonSum):
                stated = self._add_cap(links.total(row.quantity), row)
            else:
                stated = self._translated(links.bounds, row.quantity)(row)
            self._stated += [(row, part, -1) for part in stated]
        return links

    def _add_snapshot(self, snapshot: Snapshot, outputs: Ints) -> None:
        kind: Any = BalanceEquations
        if not isinstance(snapshot.model, BalanceModel):
            from eedopf.solvers.nlp.network import NetworkEquations as kind  # needs pandapower

        x, p_mw = self._control(snapshot.columns), self._control(outputs)
        equations = kind(self.algebra, snapshot.model, x, p_mw, self.base_mva)
        quantity = cache(lambda name: self._translated(equations.quantities, name)())
        self.equations.append(equations)
        self._expressions.append(expressions := Expressions(self.algebra, quantity, outputs, self.base_mva))
        for row in snapshot.searched:
            if isinstance(row.quantity, Objective):
                stated = self._add_cap(expressions[row.quantity], row)
            elif row.quantity != "p_mw":  # a slack's limits are those of its control
                stated = self._translated(equations.bounds, row.quantity)(row.columns, row.lower, row.upper)
            else:
                continue
            self._stated += [(row, part, len(self.equations) - 1) for part in stated or ()]

    def _translated(self, known: Mapping[Any, Any], quantity: object) -> Any:
        if quantity not in known:
            raise InputError(
                f"{self._source}: ipopt has no formula for '{quantity}'. Use a search with --no-polish."
            )
        return known[quantity]

    def start(self, values: Floats | None = None, states: Sequence[State] = ()) -> Floats:
        """All variables: flat, or at given controls and their power flows."""
        z = self.algebra.start.copy()
        if values is not None:
            z[: len(values)] = values / self.scale
        for equations, state in zip(self.equations, states, strict=False):
            if state.converged[0]:
                equations.write_state(z, state)
        for order, (place, _) in enumerate(self.algebra.derived):  # one may depend on those before it
            z[place] = self._derived.call([z])[order].full().ravel()
        return z

    def moved(self, point: Point, values: Floats) -> Floats:
        """All variables of a point, with other controls."""
        return np.concatenate([values / self.scale, point.answer.z[len(values) :]])

    def solve(self, box: Box, start: Floats, strategy: str, *, relaxed: bool = False) -> Point:
        """Unless `relaxed`, the box must hold each control to one piece."""
        point = self._point(self._ipopt.solve(strategy, self._arguments(box, start, relaxed)), box)
        return self._in_one_direction(point, relaxed)

    def solve_near(self, box: Box, near: Point, values: Floats | None = None) -> Point:
        """Starts from another solution and its multipliers, with the controls moved to `values`."""
        z = self.moved(near, np.clip(near.values if values is None else values, *box))
        multipliers = {"lam_x0": near.answer.bound_multipliers, "lam_g0": near.answer.multipliers}
        point = self._point(self._ipopt.solve("warm", self._arguments(box, z, False) | multipliers), box)
        return self._in_one_direction(point, False)

    def _in_one_direction(self, point: Point, relaxed: bool) -> Point:
        """The point, or else one at which no store charges while it discharges."""
        box = (
            point.solved
            and self._links
            and self._links.in_one_direction(point.box, point.values, point.answer.z)
        )
        return self.solve(box, point.answer.z, "cold", relaxed=relaxed) if box else point

    def least_infeasibility(self, box: Box, start: Floats, strategy: str, *, relaxed: bool = False) -> Point:
        """Minimizes the limits' summed excess in per unit, and leaves the objective aside."""
        given, variables = self._arguments(box, start, relaxed), self.algebra.variables
        soft = variables.weight > 0
        extra = 2 * int(soft.sum() + (self.algebra.constraints.weight > 0).sum())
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
        return Point(z[: len(self.scale)] * self.scale, np.inf, box, excess_pu, answer)

    def history(self, point: Point) -> list[float]:
        return [value / self.objective_gain for value in point.answer.history]

    def prices(self, point: Point) -> Floats:
        """The objective's rise for one more MW of load: by row of net.bus, or by area.

        A schedule has a row for each period, and its prices are per MWh.
        """
        by_snapshot = [
            equations.reported_prices(self._balance_prices(point, row))
            for row, equations in enumerate(self.equations)
        ]
        if horizon := self._problem.horizon:
            return np.array(by_snapshot) / horizon.hours[:, None]
        return np.asarray(np.sum(by_snapshot, axis=0))  # the load is there after each outage too

    def unit_prices(self, point: Point, snapshot: int = 0) -> Floats:
        return self._balance_prices(point, snapshot)[self.equations[snapshot].balance_of_unit]

    def cap_prices(self, point: Point) -> Floats:
        """The objective's fall for one more of each cap's own unit."""
        return (
            np.array([point.answer.multipliers[row] / size for row, size in self._caps]) / self.objective_gain
        )

    def slopes(self, point: Point) -> Floats:
        """The optimum's rise with each control that its bounds hold."""
        return -point.answer.bound_multipliers[: len(self.scale)] / (self.scale * self.objective_gain)

    def multipliers(self, point: Point) -> list[Multiplier]:
        return [
            *limit_multipliers(self._stated, point, self.objective_gain),
            *control_multipliers(self._problem, self.controls, point, self.slopes(point)),
        ]

    def _balance_prices(self, point: Point, snapshot: int) -> Floats:
        balances = self.equations[snapshot].balances
        return point.answer.multipliers[balances] / (self.base_mva * self.objective_gain)

    def _arguments(self, box: Box, start: Floats, relaxed: bool) -> dict[str, Floats]:
        variables, constraints = self.algebra.variables, self.algebra.constraints
        lower, upper = variables.lower.copy(), variables.upper.copy()
        lower[: len(self.scale)], upper[: len(self.scale)] = box[0] / self.scale, box[1] / self.scale
        if self._links is not None:
            self._links.hold_directions(box, upper)
        # Limits that contradict one another, as on fused buses, are met halfway and then reported as broken.
        crossed = lower > upper
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        return {
            "x0": start,
            "p": np.concatenate(
                [[], *(row for known in self._expressions for row in known.parameter_values(box, relaxed))]
            ),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.minimum(constraints.lower, constraints.upper),
            "ubg": constraints.upper,
        }

    def _point(self, answer: Answer, box: Box) -> Point:
        values = np.clip(answer.z[: len(self.scale)] * self.scale, *box)
        if not answer.solved:
            return Point(values, np.inf, box, np.inf, answer)
        return Point(values, answer.objective / self.objective_gain, box, 0.0, answer)

    @cached_property
    def _elastic(self) -> Ipopt:
        """The same program, in which every limit may be passed at a price and nothing else counts."""
        variables, constraints = self.algebra.variables, self.algebra.constraints
        bounded = np.flatnonzero(variables.weight > 0)
        rows = casadi.vertcat(self._g, take(self._z, bounded))
        weight = np.append(constraints.weight, variables.weight[bounded])
        soft = np.flatnonzero(weight > 0)
        above, below = casadi.MX.sym("above", len(soft)), casadi.MX.sym("below", len(soft))
        return Ipopt(
            casadi.vertcat(self._z, above, below),
            self._parameters,
            total(above + below, _EXCESS_WEIGHT * weight[soft]),
            rows + spread(below - above, soft, len(weight)),
        )


def _middle(controls: Controls) -> Floats:
    bounded = np.isfinite(controls.lower) & np.isfinite(controls.upper)
    values = np.clip(0.0, controls.lower, controls.upper)
    values[bounded] = (controls.lower[bounded] + controls.upper[bounded]) / 2
    is_voltage = controls.kinds == "vm_pu"
    values[is_voltage] = np.clip(1.0, controls.lower, controls.upper)[is_voltage]
    return values


def _steepest_slope(objective: Objective, snapshot: Snapshot, p_mw: Floats, base_mva: float) -> float:
    """Of the objective, per unit of power or voltage."""
    slopes = []
    for quantity, curves in objective.curves.items():
        at, one_pu = np.full(len(curves), 0.5), base_mva / 10 if quantity.endswith(("_mw", "_mvar")) else 1.0
        if quantity == "p_mw":
            at, one_pu = (
                np.clip(p_mw, -abs(snapshot.model.demand_mw), abs(snapshot.model.demand_mw)),
                base_mva,
            )
        slopes.append(np.abs(curves.slope(at)).max(initial=0.0) * one_pu)
    return float(max(slopes))
