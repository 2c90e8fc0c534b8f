"""What a dispatch problem is made of, in the words that a user reads."""

from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Bools
from eedopf.model.terms import ConcaveKink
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
    return "it is a schedule" if problem.horizon else unknown_quantity(problem)


def unknown_quantity(problem: Problem) -> str:
    for total in problem.base.sums:
        if total.function:
            return "the objective is a Python function, whose shape is not known"
        if unknown := sorted(total.curves.keys() - {"p_mw", "loss_mw"}):
            name = total.name.replace("_", " ")
            return f"the {name} objective depends on {unknown[0]}, not only on P and the loss"
    return ""


def caveat_sentences(assumptions: list[str], left_out: list[str]) -> str:
    """To follow the name of a bound's method."""
    parts = ("assumes", assumptions), ("leaves out", left_out)
    return "".join(f". The proof {verb} {'; and '.join(items)}" for verb, items in parts if items)


def affordable(problem: Problem, work: float, least: int, most: int) -> int:
    """How many steps some work buys. A step costs in proportion to the variables, and more with a large B."""
    assert isinstance(problem.model, BalanceModel)
    size = len(problem.lower)
    cost = size + sum(len(area.units) ** 3 for area in problem.model.areas if area.kron is not None) / 1e5
    return int(np.clip(work / cost, least * max(size / cost, 0.1), most))


def nonconvex_features(problem: Problem, program: Program, pieces: Cells) -> list[Feature]:
    """Of the curves and the allowed values. Whether the losses are convex enough depends on the prices."""
    is_unit = np.arange(program.size) < program.unit_count
    gapped = np.array([len(allowed) > 1 for allowed in program.segments])
    found: dict[str, Bools] = {}
    for term in (term for curves in program.curves for term in curves.terms if term.FEATURE):
        has = term.active & (program.high > program.low)
        for index in np.flatnonzero(has) if isinstance(term, ConcaveKink) else ():
            has[index] = program.low[index] < term.at[index] < program.high[index]  # type: ignore[attr-defined]
        found[term.FEATURE] = found.get(term.FEATURE, False) | has
    concave = np.logical_or.reduceat(~pieces.convex, pieces.starts) & ~np.any(
        [gapped & False, *found.values()], axis=0
    )
    found |= {"prohibited zones": gapped & is_unit, "tie minima": gapped & ~is_unit}
    found[ConcaveKink.FEATURE] = found.get(ConcaveKink.FEATURE, False) | concave
    places = [f"unit '{name}'" for name in problem.units.names]
    places += [f"tie {variable.name}" for variable in problem.variables if variable.kind == "tie_mw"]
    return [Feature(name, places[has.argmax()]) for name, has in found.items() if has.any()]
