"""What the interior-point method moves: every unit's P, the slacks' too, then the other variables."""

from itertools import pairwise

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.units import Interval
from eedopf.problem.problem import Problem
from eedopf.problem.variables import Segments
from eedopf.solvers.pieces import curves_in_use

Box = tuple[Floats, Floats]  # lower and upper bounds on the controls

_FAR_MW = 1e5  # no corner is looked for beyond this, for a slack without limits


class Controls:
    """A control's pieces are its allowed intervals, cut at valve points and at kinks that are not convex."""

    def __init__(self, problem: Problem) -> None:
        variables, units = problem.variables, problem.units
        self.unit_count = count = len(units)
        outputs = variables.of_kind("p_mw")
        self.others = others = np.setdiff1d(np.arange(len(variables)), outputs)
        self.of_variable = np.empty(len(variables), dtype=np.int64)
        self.of_variable[outputs] = variables.owners[outputs]
        self.of_variable[others] = count + np.arange(len(others))
        self.is_slack = ~np.isin(np.arange(count + len(others)), self.of_variable)
        self.kinds = np.concatenate([np.full(count, "p_mw"), variables.kinds[others]])
        self.lower = np.concatenate([units.lowest_mw, variables.lower[others]])
        self.upper = np.concatenate([units.highest_mw, variables.upper[others]])
        self.lower[self.of_variable], self.upper[self.of_variable] = variables.lower, variables.upper
        self.step = np.concatenate([np.zeros(count), variables.step[others]])
        self.stepped = np.flatnonzero((self.step > 0) & (self.upper > self.lower))
        pieces = [*units.segments_mw, *(variables[index].segments for index in others)]
        for index in outputs:
            pieces[variables.owners[index]] = variables[index].segments
        for unit, corners_mw in self._corners_mw(problem).items():
            pieces[unit] = tuple(piece for own in pieces[unit] for piece in _cut(own, corners_mw))
        self.pieces = Segments(pieces)
        self.is_concave = np.any(
            [np.zeros(count), *(c.has_valve_points for c in curves_in_use(problem))], axis=0
        )
        self.is_rugged = bool((self.pieces.count > 1).any() or self.is_concave.any())

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def whole_box(self) -> Box:
        return self.lower.copy(), self.upper.copy()

    def join(self, x: Floats, p_mw: Floats) -> Floats:
        return np.concatenate([p_mw, x[self.others]])

    def piece_box(self, values: Floats) -> Box:
        """The pieces nearest to the values. Steps are left free."""
        lower, upper = self.pieces.edges(self.pieces.nearest(values))
        return lower, np.minimum(upper, self.upper)

    def nearest_steps(self, values: Floats) -> Floats:
        """For the stepped controls alone."""
        lower, upper, step = (own[self.stepped] for own in (self.lower, self.upper, self.step))
        return np.clip(lower + step * np.rint((values[self.stepped] - lower) / step), lower, upper)

    def _corners_mw(self, problem: Problem) -> dict[int, Floats]:
        found: dict[int, Floats] = {}
        for curves in curves_in_use(problem):
            for unit in np.flatnonzero(curves.has_valve_points | (curves.kink_slope < 0).any(axis=1)):
                low_mw, high_mw = np.clip([self.lower[unit], self.upper[unit]], -_FAR_MW, _FAR_MW)
                corners_mw = curves.corners_mw(int(unit), low_mw, high_mw)
                corners_mw = np.setdiff1d(corners_mw, curves.kink_mw[unit][curves.kink_slope[unit] > 0])
                found[int(unit)] = np.union1d(found.get(int(unit), []), corners_mw)
        return found


def _cut(segment: Interval, corners: Floats) -> list[Interval]:
    low, high = segment
    edges = [low, *corners[(corners > low + 1e-9) & (corners < high - 1e-9)].tolist(), high]
    return list(pairwise(edges))
