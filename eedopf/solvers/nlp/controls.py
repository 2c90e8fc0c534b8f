"""What a local method moves: the problem's variables, then each slack's P; and where one solve ended."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import smooth_pieces
from eedopf.problem.problem import Problem
from eedopf.problem.state import State
from eedopf.problem.variables import Segments, Variable, Variables

Box = tuple[Floats, Floats]  # lower and upper bounds on the controls
_INSET_MW = 1e-4  # from a jump in a curve: the power flow's slack must land on the same side of it


@dataclass(frozen=True, eq=False)
class Point:
    """The objective is infinite unless this is a local optimum."""

    values: Floats  # of the controls
    objective: float
    box: Box
    infeasibility_pu: float  # summed over the limits: 0 if solved, infinite if not known
    answer: Any = None  # Ipopt's, from which a later solve may start

    @property
    def rank(self) -> tuple[float, float]:
        return self.objective, self.infeasibility_pu

    @property
    def solved(self) -> bool:
        return self.objective < np.inf


class Controls(Variables):
    """A control's pieces are its allowed intervals, cut at the breakpoints of its curves."""

    def __init__(self, problem: Problem, *, convex_kinks: bool = False) -> None:
        controls, self.searched = list(problem.variables), len(problem.variables)  # how many a search has
        self.outputs: list[Ints] = []  # by snapshot: the control that is each unit's P
        concave = []
        for snapshot in problem.snapshots:
            model, curves = snapshot.model, snapshot.unit_curves
            outputs, columns = np.full(len(model.units), -1), model.variables.of_kind("p_mw")
            outputs[model.variables.owners[columns]] = snapshot.columns[columns]
            for unit in np.flatnonzero(outputs < 0).tolist():
                outputs[unit] = len(controls)
                controls.append(Variable("p_mw", model.units.names[unit], model.units.segments_mw[unit], 0.0))
            for unit, index in enumerate(outputs.tolist() if any(len(c.terms) > 1 for c in curves) else ()):
                pieces = smooth_pieces(
                    controls[index].segments, curves, unit, convex_kinks=convex_kinks, inset=_INSET_MW
                )
                controls[index] = replace(controls[index], segments=pieces)
            self.outputs.append(outputs)
            concave += [index for curve in curves for term in curve.terms for index in outputs[term.rippled]]
        super().__init__(controls)
        self.snapshot = np.zeros(len(self), dtype=np.int64)  # the first that has each control
        for row in reversed(range(len(problem.snapshots))):
            self.snapshot[problem.snapshots[row].columns] = self.snapshot[self.outputs[row]] = row
        self.pieces = Segments([control.segments for control in controls])
        self.stepped = self.stepped[(self.upper > self.lower)[self.stepped]]
        self.is_concave = np.isin(np.arange(len(self)), concave)
        self.is_nonconvex = bool((self.pieces.count > 1).any() or self.is_concave.any())

    @property
    def whole_box(self) -> Box:
        return self.lower.copy(), self.upper.copy()

    def join(self, x: Floats, states: list[State]) -> Floats:
        """From a decision vector and its states."""
        values = np.zeros(len(self))
        for outputs, state in zip(self.outputs, states, strict=True):
            values[outputs] = np.nan_to_num(state.p_mw[0])
        values[: self.searched] = x
        return values

    def piece_box(self, values: Floats) -> Box:
        """The pieces nearest to the values. Steps are left free."""
        lower, upper = self.pieces.edges(self.pieces.nearest(values))
        return lower, np.minimum(upper, self.upper)


def power_base_mva(problem: Problem) -> float:
    """A power of ten near a usual unit's size. pandapower's default base of 1 MVA would scale badly."""
    sizes_mw = np.maximum(np.abs(problem.units.lowest_mw), np.abs(problem.units.highest_mw))
    sizes_mw = sizes_mw[(sizes_mw > 0) & (sizes_mw < 10 * abs(problem.demand_mw))]
    usual_mw = np.median(sizes_mw) if len(sizes_mw) else abs(problem.demand_mw) or 1.0
    return min(float(10 ** np.ceil(np.log10(usual_mw))), 100.0)


def control_scales(controls: Controls, base_mva: float) -> Floats:
    scale = np.where(np.isin(controls.kinds, ("vm_pu", "tap_ratio")), 1.0, base_mva)
    counted = np.isin(controls.kinds, ("tap_pos", "shunt_step"))
    scale[counted] = 5 * np.maximum((controls.upper - controls.lower)[counted], 1.0)
    return scale
