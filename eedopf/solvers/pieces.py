"""The smooth piece of a problem on which a point lies."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.problem.problem import Problem
from eedopf.problem.variables import Segments


def curves_in_use(problem: Problem) -> list[Curves]:
    """The curves of P in the objective and the caps. A user's function may use the cost."""
    measures = [problem.objective, *(cap.measure for cap in problem.measures.caps)]
    curves = [measure.p_curves for measure in measures if measure.p_curves is not None]
    return [*curves, problem.units.cost] if problem.objective.function else curves


def unit_pieces(problem: Problem, p_mw: Floats) -> tuple[Floats, Floats]:
    """Around each unit's output, the widest range with no zone, valve point or kink inside it."""
    segments = Segments(problem.units.segments_mw)
    low_mw, high_mw = segments.edges(segments.nearest(p_mw))
    for curves in curves_in_use(problem):
        for unit in np.flatnonzero(curves.has_valve_points | curves.has_kinks):
            corners = curves.corners_mw(int(unit), low_mw[unit], high_mw[unit])
            edges = np.concatenate([[low_mw[unit]], corners, [high_mw[unit]]])
            piece = np.searchsorted(corners, p_mw[unit])
            low_mw[unit], high_mw[unit] = edges[piece], edges[piece + 1]
    return low_mw, high_mw


def variable_pieces(
    problem: Problem, x: Floats, unit_pieces_mw: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Bounds that hold each variable to its piece. Steps are left free."""
    variables = problem.variables
    segments = Segments([variable.segments for variable in variables])
    lower, upper = segments.edges(segments.nearest(x))
    outputs = variables.of_kind("p_mw")
    lower[outputs], upper[outputs] = (edge[variables.owners[outputs]] for edge in unit_pieces_mw)
    return np.maximum(lower, variables.lower), np.minimum(upper, variables.upper)
