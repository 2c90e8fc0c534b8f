"""The multipliers of a dispatch on power balances, from the coordination equations at its point.

    dF/dP_i + sum of (cap's price x dCap/dP_i) = lambda x (1 - dLoss/dP_i)    (Wood and Wollenberg)

This holds for each unit that is free to move both ways, and likewise for each tie. For any other, the
difference of the two sides is the shadow price of its limit. The method that found the point plays no part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Interval
from eedopf.optimizers.run import Multiplier
from eedopf.problem.objectives import Objective
from eedopf.problem.problem import Problem
from eedopf.problem.repair import AreaBalance
from eedopf.problem.state import State
from eedopf.problem.variables import Segments

UNIT_LIMITS = ("active_power", "ramp", "zone")
_NEAR_MW, _NEAR_SHARE = 1e-3, 1e-4  # this close to a limit or a breakpoint counts as on it
_NEAR_CAP = 1e-5
_STATIONARY = 1e-3  # of the usual slope
_FAR_PRICE = 1e6  # likewise


@dataclass(frozen=True, eq=False)
class DispatchPrices:
    area_prices: Floats  # for one more MW of demand; for the last MW where no more can be served
    incremental_cost: Floats  # of the objective, by unit: upward, unless the unit cannot rise
    penalty_factor: Floats
    multipliers: list[Multiplier]  # none unless the point is stationary
    is_stationary: bool


def dispatch_prices(problem: Problem, x: Floats, network_area: AreaBalance | None = None) -> DispatchPrices:
    """`network_area` stands for an AC network around x, whose only controls are then the units' P."""
    model, names = problem.model, problem.units.names
    state = model.solve(x[None])
    areas, values = ([network_area], state.p_mw[0]) if network_area else (model.areas, x)  # type: ignore[union-attr]
    segments = network_area.segments_mw if network_area else [row.segments for row in problem.variables]
    places = [[(kind, "unit", name) for kind in UNIT_LIMITS] for name in names]
    delivered, incremental_loss = np.zeros((len(areas), len(values))), np.zeros(len(values))
    for row, area in enumerate(areas):
        if area.kron is not None:
            incremental_loss[area.units] = area.kron.incremental_loss(values[area.units])
        delivered[row, area.units] = 1 - incremental_loss[area.units]
    if ties := [variable.name for variable in problem.variables if variable.kind == "tie_mw"]:
        delivered[:, len(names) :] = model.tie_gain  # type: ignore[union-attr]
        incremental_loss[len(names) :] = model.tie_loss_ratio  # type: ignore[union-attr]
        places += [[(kind, "tie", name) for kind in ("tie", "tie_minimum")] for name in ties]

    near_mw, can_rise, can_fall = _freedom(segments, values)
    caps = [cap for cap in problem.base.caps if cap.upper - cap.read(state)[0, 0] <= _NEAR_CAP * cap.one_pu]
    sums: list[Objective] = [problem.objective, *(cap.quantity for cap in caps)]  # type: ignore[list-item]
    up, down = (
        np.array([_slopes(total, state, way * near_mw, incremental_loss) for total in sums])
        for way in (1, -1)
    )
    can_rise &= np.isfinite(up).all(axis=0)
    can_fall &= np.isfinite(down).all(axis=0)
    # A move's gain is `rows @ prices - costs`, with the areas' prices and then the caps' as the unknowns.
    rows = np.vstack([np.vstack([delivered, -up[1:]]).T, -np.vstack([delivered, -down[1:]]).T])
    costs, allowed = np.append(up[0], -down[0]), np.append(can_rise, can_fall)
    is_free = can_rise & can_fall & np.isclose(up, down, 1e-6, 0.0).all(axis=0)
    prices = _Prices(rows, costs, allowed, np.flatnonzero(is_free), len(areas))

    multipliers: list[Multiplier] = []
    blocked = np.flatnonzero(~allowed & np.isfinite(costs) & np.isfinite(rows).all(axis=1))
    for move in blocked.tolist() if prices.is_stationary else ():
        gain = max(prices.least(rows[move]) - costs[move], 0.0) * (1 if move < len(values) else -1)
        multipliers += [Multiplier(*place, move, gain, 1.0) for place in places[move % len(values)]]
    unknowns = np.eye(rows.shape[1])
    for order, cap in enumerate(caps if prices.is_stationary else ()):
        gain = max(prices.least(unknowns[len(areas) + order]), 0.0)
        multipliers.append(
            Multiplier(cap.kind, str(cap.elements), cap.indices[0], len(rows) + order, gain, 1.0)
        )
    area_prices = np.array([prices.marginal(row) for row in unknowns[: len(areas)]])
    with np.errstate(divide="ignore"):
        penalty_factor = 1 / (1 - incremental_loss[: len(names)])
    incremental = np.where(can_rise | ~np.isfinite(down[0]), up[0], down[0])[: len(names)]
    return DispatchPrices(area_prices, incremental, penalty_factor, multipliers, prices.is_stationary)


def _freedom(segments: Sequence[Sequence[Interval]], values: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    """A small step for each variable, and whether it may take that step up and down."""
    allowed = Segments(segments)
    low, high = allowed.edges(allowed.nearest(values))
    span = allowed.high[:, -1] - allowed.low[:, 0]
    near_mw = np.where(span > 0, np.minimum(_NEAR_MW, _NEAR_SHARE * span), _NEAR_MW)
    return near_mw, values + near_mw < high, values - near_mw > low


def _slopes(total: Objective, state: State, step_mw: Floats, incremental_loss: Floats) -> Floats:
    """On the side of the step. NaN where the curve jumps there, since no small move crosses a jump."""
    if total.function is not None:
        once, twice = (total(state.model.solve(state.x + far * np.diag(step_mw))) for far in (1, 2))
        return (4 * once - twice - 3 * total(state)) / (2 * step_mw)
    slopes = np.zeros(len(step_mw))
    for quantity, curves in total.curves.items():
        at = state[quantity][0]
        if quantity == "loss_mw":
            slopes += curves.slope(np.atleast_1d(at)) * incremental_loss
        elif quantity == "p_mw":
            step = step_mw[: len(at)]
            slope = curves.slope(at, at + step)
            secant = (curves(at + step) - curves(at)) / step
            steepest = np.maximum(np.abs(slope), np.abs(curves.slope(at, at - step)))
            bent = np.abs(curves.curvature(at) * step)
            slopes[: len(at)] += np.where(np.abs(secant) > 2 * (steepest + bent) + 1e-6, np.nan, slope)
    return slopes


class _Prices:
    """The prices at which no allowed move gains. Too few free units leave a range of them."""

    def __init__(
        self, rows: Floats, costs: Floats, allowed: np.ndarray, free: np.ndarray, areas: int
    ) -> None:
        self._rows, self._costs, self._areas = rows[allowed], costs[allowed], areas
        self._usual = float(np.abs(self._costs).mean() if allowed.any() else 0.0) or 1.0
        self._only: Floats | None = None
        self._least: dict[tuple[float, ...], float] = {}
        if len(free) and np.linalg.matrix_rank(rows[free]) == rows.shape[1]:
            self._only = np.linalg.lstsq(rows[free], costs[free], rcond=None)[0]
            unsigned = np.append(self._only[:areas], np.maximum(self._only[areas:], 0.0))
            self._gain = float((self._rows @ unsigned - self._costs).max())
        else:
            self._gain = self._program(np.append(np.zeros(rows.shape[1]), 1.0), (0.0, None))
        self.is_stationary = self._gain <= _STATIONARY * self._usual

    def least(self, weights: Floats) -> float:
        """Of a weighted sum of the prices; minus infinity if nothing bounds it."""
        if self._only is not None:
            return float(weights @ self._only)
        size = float(np.abs(weights).max()) or 1.0
        if (direction := tuple(weights / size)) not in self._least:  # an area's units all share one
            allowance = self._gain + 1e-12 * self._usual
            value = self._program(np.append(direction, 0.0), (allowance, allowance))
            self._least[direction] = -np.inf if value < -1e-2 * _FAR_PRICE * self._usual else value
        return size * self._least[direction]

    def marginal(self, weights: Floats) -> float:
        """The greatest, which one more MW pays; failing that the least, which the last MW paid."""
        if np.isfinite(greatest := -self.least(-weights)):
            return greatest
        return least if np.isfinite(least := self.least(weights)) else np.nan

    def _program(self, weights: Floats, gain_range: tuple[float, float | None]) -> float:
        """Over the prices and, last, the most that any move may gain."""
        from scipy.optimize import linprog  # slow to load, and seldom needed

        far, count = _FAR_PRICE * self._usual, self._rows.shape[1]
        bounds = [*[(-far, far)] * self._areas, *[(0.0, None)] * (count - self._areas), gain_range]
        rows = np.column_stack([self._rows, -np.ones(len(self._rows))])
        found = linprog(weights, rows, self._costs, bounds=bounds)
        return float(found.fun) if found.success else -np.inf if found.status == 3 else np.nan
