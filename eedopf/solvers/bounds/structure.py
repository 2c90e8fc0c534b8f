"""What a dispatch problem is made of, in the words that a user reads."""

from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Bools
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program


class Feature(NamedTuple):
    name: str
    place: str  # the first unit or tie that has it


def unsupported(problem: Problem) -> str:
    """Why the problem cannot be restated as a `Program`, or nothing if it can."""
    if not isinstance(problem.model, BalanceModel):
        return "the AC power flow equations are not convex"
    for measure in (problem.objective, *(cap.measure for cap in problem.measures.caps)):
        if measure.p_curves is None and not measure.loss:
            what = "a Python function" if measure.function else f"the {measure.name.replace('_', ' ')}"
            return f"the objective is {what}, whose shape is not known"
    return ""


def affordable(problem: Problem, work: float, least: int, most: int) -> int:
    """How many steps some work buys. A step costs in proportion to the variables, and more with a large B."""
    assert isinstance(problem.model, BalanceModel)
    size = len(problem.lower)
    cost = size + sum(len(area.units) ** 3 for area in problem.model.areas if area.kron is not None) / 1e5
    return int(np.clip(work / cost, least * max(size / cost, 0.1), most))


def nonconvex_features(problem: Problem, program: Program, pieces: Cells) -> list[Feature]:
    """Of the curves and the allowed values. Whether the losses are convex enough depends on the prices."""
    is_unit = np.arange(program.size) < program.unit_count
    gapped = np.array([len(own) > 1 for own in program.segments])
    ranging = program.high > program.low
    valves = np.any([own.has_valve_points for own in program.curves], axis=0) & ranging
    concave = np.logical_or.reduceat(~pieces.convex, pieces.starts)
    for own in program.curves:
        inside = (own.kink_mw > program.low[:, None]) & (own.kink_mw < program.high[:, None])
        # Collinear points give kinks of the size of rounding.
        concave |= (inside & (own.kink_slope < -1e-9 * program.usual_y[1])).any(axis=1)
    found: dict[str, Bools] = {
        "valve points": valves,
        "prohibited zones": gapped & is_unit,
        "concave curves": concave & ~valves,
        "tie minima": gapped & ~is_unit,
    }
    places = [f"unit '{name}'" for name in problem.units.names]
    places += [f"tie {variable.name}" for variable in problem.variables if variable.kind == "tie_mw"]
    return [Feature(name, places[has.argmax()]) for name, has in found.items() if has.any()]
