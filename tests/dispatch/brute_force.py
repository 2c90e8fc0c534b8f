"""An oracle that shares nothing with the search: a dense grid, balanced in closed form."""

from itertools import product

import numpy as np

from eedopf.problem.problem import Problem


def brute_force(problem: Problem, points: int = 40_000) -> float:
    """The least objective on the grid: at or above the optimum. Each unit takes its turn as slack."""
    best = np.inf
    for slacks in product(*(area.units for area in problem.model.areas)):
        free = [index for index in range(len(problem.lower)) if index not in slacks]
        each = int(points ** (1 / max(len(free), 1)))
        grid = np.meshgrid(*(_values(problem, index, each) for index in free), indexing="ij")
        x = np.zeros((grid[0].size, len(problem.lower)))
        x[:, free] = np.column_stack([axis.ravel() for axis in grid])
        for area, slack in enumerate(slacks):
            x[:, slack] = _balancing_mw(problem, x, area, slack)
        x = x[((x >= problem.lower) & (x <= problem.upper)).all(axis=1)]
        if len(x):
            result = problem.evaluate(x, repair=False)
            best = min(best, result.objective[result.violation == 0].min(initial=np.inf))
    return float(best)


def _values(problem: Problem, index: int, count: int) -> np.ndarray:
    low, high = problem.lower[index], problem.upper[index]
    values = [np.linspace(low, high, count), np.ravel(problem.variables[index].segments)]
    if index < len(problem.units):
        values.append(problem.units.cost.corners_mw(index, low, high))
    return np.unique(np.concatenate(values))


def _balancing_mw(problem: Problem, x: np.ndarray, area: int, slack: int) -> np.ndarray:
    """The surplus is a quadratic in the slack's output, so three readings fix it."""
    readings = []
    for p_mw in (-100.0, 0.0, 100.0):
        x[:, slack] = p_mw
        readings.append(problem.model.solve(x).surplus_mw[:, area])
    below, c, above = readings
    a, b = (above + below - 2 * c) / 2e4, (above - below) / 200
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(-2 * c / (b + np.sqrt(b * b - 4 * a * c)), nan=-1.0)
