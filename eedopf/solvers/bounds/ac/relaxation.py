"""The conic back end: a formulation with full AC as a convex program, solved for any ranges.

    minimize    a convex underestimate of the objective
    subject to  the balances and limits in W,  W semidefinite on each clique,  the cuts of those ranges

Every dispatch that keeps the limits is a point of it, with W = V V*. So its optimum is a lower bound.
"""

from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from eedopf.model.arrays import Complexes, Floats
from eedopf.model.curves import Interval
from eedopf.model.notices import listed
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.ac_model import AcModel
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.ac.affine import constant, stack
from eedopf.solvers.bounds.ac.clarabel_solver import Solution, minimize
from eedopf.solvers.bounds.ac.cliques import work
from eedopf.solvers.bounds.ac.cones import ConicProgram, Quadratic
from eedopf.solvers.bounds.ac.control_ranges import control_ranges
from eedopf.solvers.bounds.ac.curves import Underestimate, underestimate
from eedopf.solvers.bounds.ac.cuts import add_cuts
from eedopf.solvers.bounds.ac.limits import BOUNDS, limit_voltages
from eedopf.solvers.bounds.ac.network import MAX_VM_PU, QUANTITIES, LiftedNetwork
from eedopf.solvers.nlp.controls import Controls, control_scales, power_base_mva

Ranges = Floats  # shaped (2, quantities): the low and high ends of what `Relaxation.ranged` holds
_STEEPEST = 10.0  # the objective is scaled to this slope
_SETUP_WORK = 5
_NEVER_NEGATIVE = {"l_index"}


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float  # in the objective's unit; infinite if no dispatch lies within the ranges
    ranges: Ranges
    solution: Solution
    # The objective's parts, then the caps', by quantity.
    estimates: list[dict[str, Underestimate]] = field(default_factory=list)
    gain: float = 1.0  # of the objective in the solver
    focus: Floats | None = None  # as given to `solve`
    tightened: frozenset[int] = frozenset()  # the ranges that were tightened since the last split

    @property
    def z(self) -> Floats | None:
        return self.solution.z


class Relaxation:
    """If `lenient`, it allows all that the verdict would: each limit's tolerance, and no search range.

    Unless `priced`, it has no objective, and asks only whether any dispatch keeps the limits.
    """

    def __init__(
        self, problem: Problem, max_work: float, *, lenient: bool = False, priced: bool = True
    ) -> None:
        model, snapshot = problem.model, problem.base
        assert isinstance(model, AcModel)
        self._snapshot, self.controls, self._model = snapshot, Controls(problem), model
        self._margin_pu, self._program = TOLERANCE_PU * lenient, ConicProgram()
        self.left_out: list[str] = []
        self.max_work = max_work
        base_mva, count = power_base_mva(problem), len(self.controls)
        is_power = np.isin(self.controls.kinds, ("p_mw", "q_mvar", "dcline_mw", "shunt_mvar"))
        self._margins = self._margin_pu * np.where(is_power, model.network.grid.sn_mva, 1.0)
        self.segments, self.assumptions = control_ranges(model, problem.study.settings, lenient)
        low, high = np.array([(cut[0][0], cut[-1][1]) for cut in self.segments]).reshape(count, 2).T
        values = self._program.variables(count) * control_scales(self.controls, base_mva)
        self._program.within(values, low - self._margins, high + self._margins)
        self.outputs = self.controls.outputs[0]
        self.ac = ac = LiftedNetwork(self._program, model, values, values[self.outputs], base_mva, max_work)
        self.work = _SETUP_WORK + work(ac.cliques)  # of one solve
        self._hold_voltages(low - self._margins, high + self._margins)
        self._add_limits()
        objective = snapshot.objective if priced else Objective()
        self.left_out += [f"the objective's {name}" for name in objective.curves if name not in QUANTITIES]
        self._caps = [row for row in snapshot.caps if row.enforced and self._keeps_cap(row.quantity)]
        self._sums = [objective, *(row.quantity for row in self._caps)]
        names = {name for total in self._sums for name in total.curves}  # type: ignore[union-attr]
        self._quantities = {name: state(ac) for name, state in QUANTITIES.items() if name in names}
        if len(ac.close_box(low - self._margins, high + self._margins)):
            self.assumptions.append(f"voltages below {MAX_VM_PU:g} pu where no maximum is in force")
        self.ranged = stack([values, ac.square, ac.power.real, ac.power.imag])
        self.first_square, self.first_flow = count, count + ac.count
        self.whole = np.tile([[-np.inf], [np.inf]], len(self.ranged))
        self.whole[:, :count] = low, high
        self.whole[:, count : self.first_flow] = ac.square.span(*self._program.box)

    def solve(self, ranges: Ranges, focus: Floats | None = None) -> Relaxed:
        """The curves' underestimates are closest at `focus`, the z of an earlier solve."""
        if (stated := self.state(ranges, focus)) is None:
            return Relaxed(np.inf, ranges, Solution(np.inf))
        program, objective, estimates, gain = stated
        solution = minimize(program, objective)
        return Relaxed(solution.bound / gain, ranges, solution, estimates, gain, focus)

    def state(
        self, ranges: Ranges, focus: Floats | None
    ) -> tuple[ConicProgram, Quadratic, list[dict[str, Underestimate]], float] | None:
        """The program, its objective, the underestimates, and the objective's gain. None if it is empty."""
        program, count = self._program.copy(), self.first_square
        low, high = ranges.copy()
        low[:count] -= self._margins
        high[:count] += self._margins
        if (low > high + 1e-9).any():
            return None
        narrowed = np.where(ranges == self.whole, [[-np.inf], [np.inf]], [low, high])
        program.within(self.ranged, *narrowed)
        flows = np.s_[self.first_flow :]
        add_cuts(program, self.ac, (low[:count], high[:count]), (low[flows], high[flows]))
        segments = {name: self._segments(name, program) for name in self._quantities}
        if not all(allowed for by_column in segments.values() for allowed in by_column):
            return None
        estimates = [self._estimate(program, total, segments, focus) for total in self._sums]  # type: ignore[arg-type]
        nothing = Quadratic.of(constant(0.0))
        objective, *capped = (
            reduce(add, (part.total for part in parts.values()), nothing) for parts in estimates
        )
        for row, total in zip(self._caps, capped, strict=True):
            program.at_most(
                total.scaled(1 / float(row.one_pu)), float(row.upper / row.one_pu) + self._margin_pu
            )
        gain = _STEEPEST / self._slope(estimates[0], program)
        return program, objective.scaled(gain), estimates, gain

    def point(self, relaxed: Relaxed) -> tuple[Floats, Complexes]:
        """The controls and node voltages nearest to a solution, as a start for a local method."""
        assert relaxed.z is not None
        z, ac, count = relaxed.z, self.ac, self.first_square
        values, (low, high) = self.ranged[:count].at(z), relaxed.ranges[:, :count]
        squares, held = ac.square.at(z).clip(1e-12), self.controls.of_kind("vm_pu")
        values[held] = np.sqrt(squares[self.controls.owners[held]])
        gains = ac.product(np.arange(ac.grid.node_count, ac.count), ac.tap_terminals).at(z)
        gains = np.exp(1j * np.angle(gains)) * np.sqrt(
            squares[ac.grid.node_count :] / squares[ac.tap_terminals]
        )
        for tap, gain in zip(ac.taps, gains, strict=True):
            values[tap.control] = tap.setting(gain, low[tap.control], high[tap.control])
        per_unit = ac.shunt_sizes.gains[:, 0] / ac.x[ac.shunt_controls].gains[:, 0]
        missing = ac.shunt_products.at(z) / squares[ac.shunt_nodes] - ac.shunt_sizes.at(z)
        values[ac.shunt_controls] += np.divide(missing, per_unit, 0 * missing, where=per_unit != 0)
        return np.clip(values, low, high), ac.voltages(z)

    def _hold_voltages(self, low: Floats, high: Floats) -> None:
        grid, controlled = self.ac.grid, self.controls.of_kind("vm_pu")
        nodes = self.controls.owners[controlled]
        fixed = np.setdiff1d(np.flatnonzero(np.isfinite(grid.vm_set_pu)), nodes)
        limit_voltages(self.ac, nodes, low[controlled], high[controlled])
        limit_voltages(self.ac, fixed, grid.vm_set_pu[fixed], grid.vm_set_pu[fixed])
        leading = self.ac.leading_slack
        if len(others := np.flatnonzero(leading != np.arange(len(leading)))):
            apart = np.radians(grid.ref_va_degree[others] - grid.ref_va_degree[leading[others]])
            self.ac.angle_limits.append(
                (grid.ref_nodes[others], grid.ref_nodes[leading[others]], apart, apart)
            )

    def _add_limits(self) -> None:
        for row in self._snapshot.searched:
            if isinstance(row.quantity, Objective) or row.quantity == "p_mw":  # a slack's are in its segments
                continue
            words: str | None = f"the limits on {row.kind.replace('_', ' ')}"
            if row.quantity in BOUNDS:
                margin = self._margin_pu * np.nan_to_num(row.one_pu)
                words = BOUNDS[row.quantity](self.ac, row.columns, row.lower - margin, row.upper + margin)  # type: ignore[index]
            self.left_out += [words] if words else []

    def _keeps_cap(self, total: object) -> bool:
        assert isinstance(total, Objective)
        if total.function is None and total.curves.keys() <= QUANTITIES.keys():
            return True
        self.left_out.append(f"the cap on {total.name}")
        return False

    def _segments(self, name: str, program: ConicProgram) -> list[list[Interval]]:
        """Where each column of a quantity may lie."""
        spans = np.transpose(self._quantities[name].span(*program.box)).tolist()
        if name != "p_mw":
            return [[(min(low, high), high)] for low, high in spans]
        return [
            [
                (min(max(start - margin, low), high), max(min(end + margin, high), low))
                for start, end in self.segments[control]
                if start - margin <= high + 1e-9 and end + margin >= low - 1e-9
            ]
            for control, margin, (low, high) in zip(
                self.outputs, self._margins[self.outputs], spans, strict=True
            )
        ]

    def _estimate(
        self,
        program: ConicProgram,
        total: Objective,
        segments: dict[str, list[list[Interval]]],
        focus: Floats | None,
    ) -> dict[str, Underestimate]:
        found = {}
        for name, quantity in self._quantities.items():
            if name in total.curves:
                near = None if focus is None else quantity.at(focus)
                found[name] = underestimate(program, total.curves[name], quantity, segments[name], near)
        return found

    def _slope(self, parts: dict[str, Underestimate], program: ConicProgram) -> float:
        """A usual slope of the objective, for one per unit of power or voltage."""
        slopes = []
        for name, part in parts.items():
            low, high = part.quantity.span(*program.box)
            is_power = name.endswith(("_mw", "_mvar"))
            one_pu, reach = (self.ac.base_mva, abs(self._model.demand_mw)) if is_power else (1.0, 0.9)
            at = np.clip((low + high) / 2, -reach, reach)
            slopes.append(np.abs(part.curves.slope(at)).max(initial=0.0) * one_pu)
        return float(max(slopes, default=0.0)) or 1.0


def refusal(objective: Objective) -> str:
    """Why the objective has no bound, if so. A part that is never negative can be left out."""
    if objective.function is not None:
        return "the objective is a Python function"
    lacking = [name for name in objective.curves if name not in QUANTITIES]
    if len(lacking) == len(objective.curves) or not _NEVER_NEGATIVE.issuperset(lacking):
        return f"the relaxation has no formula for {listed(lacking)}"
    return ""
