"""AC solutions over a network's range of demands and dispatches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.model.network_units import is_controllable
from eedopf.model.units import Units
from eedopf.powerflow.fleet import Fleet

DEMAND_SHARES = (0.7, 1.3)  # of the study's demand, as far as the units can follow
_BATCH = 512
_BALANCING_ROUNDS = 3
_NARROWINGS = 8
_ENOUGH_CONVERGED = 0.8


@dataclass(frozen=True, eq=False)
class Samples:
    """Converged power flows, one a row."""

    demand_mw: Floats
    p_mw: Floats
    loss_mw: Floats
    spread: float = 1.0  # the share of each unit's range that random dispatches used


class OperatingRange:
    """Voltage set-points, taps and shunts stay as the network has them. Demand scales every load."""

    def __init__(self, fleet: Fleet, units: Units) -> None:
        self.fleet, grid = fleet, fleet.flow.grid
        # Loads that are controllable, or are units, are not scaled.
        self.is_demand = ~is_controllable(fleet.net, "load")
        self.is_demand[fleet.rows[fleet.elements == "load"]] = False
        self.demand_mw = -float(
            grid.load.factor[self.is_demand] @ np.nan_to_num(grid.load.p_mw[self.is_demand])
        )
        # What the units supply besides that demand and the loss.
        self._others_mw = float(fleet.base_p_mw.sum() - grid.injection_mva().real.sum()) - self.demand_mw
        # Without limits, a unit moves between nothing and twice its output, and a slack as the demand needs.
        self._limits_mw = units.lowest_mw, units.highest_mw
        most_mw = 2 * abs(self.demand_mw) + abs(self._others_mw)
        floor_mw = np.where(fleet.is_slack, min(self._others_mw, 0.0), np.minimum(2 * fleet.base_p_mw, 0.0))
        ceiling_mw = np.where(fleet.is_slack, most_mw, np.maximum(2 * fleet.base_p_mw, 0.0))
        self.low_mw = np.where(
            np.isfinite(units.lowest_mw), units.lowest_mw, np.minimum(floor_mw, units.highest_mw)
        )
        self.high_mw = np.where(
            np.isfinite(units.highest_mw),
            units.highest_mw,
            np.maximum(ceiling_mw, self.low_mw + ceiling_mw * fleet.is_slack),
        )
        self.is_assumed = np.isinf(units.highest_mw - units.lowest_mw)

    def default_point(self) -> tuple[Floats, str]:
        """A dispatch to derive a formula at, and a description of it."""
        (given_mw,), out = self.fleet.solve(self.fleet.base_p_mw)
        low_mw, high_mw = self._limits_mw
        if out.converged[0] and ((given_mw >= low_mw - 1e-6) & (given_mw <= high_mw + 1e-6)).all():
            return given_mw, "the network's own dispatch"
        even = self._balanced(self.low_mw[None], np.array([self.demand_mw]), 0.0)
        if len(even.p_mw):
            return even.p_mw[0], "every unit at the same share of its range"
        if out.converged[0]:
            return given_mw, "the network's own dispatch, which is outside the units' limits"
        if (needed_mw := self.demand_mw + self._others_mw) > high_mw.sum():
            raise InputError(
                f"The demand of {needed_mw:.6g} MW is above the units' capacity of {high_mw.sum():.6g} "
                "MW, and the power flow diverges. Lower demand_mw, or raise p_max_mw or the ramps."
            )
        raise InputError(
            "The power flow diverges at the network's own dispatch and at an even one, so no loss formula "
            "can be derived. Lower demand_mw, or give a dispatch that solves (eedopf losses --at)."
        )

    def sweep(self, base_p_mw: Floats, count: int) -> Samples:
        """From the base dispatch, every unit takes the same share of its headroom."""
        demands_mw = np.unique(
            np.append(np.linspace(*self._demand_range_mw(base_p_mw), count), self.demand_mw).round(9)
        )
        return self._balanced(
            np.tile(base_p_mw, (len(demands_mw), 1)), demands_mw, self._loss_share(base_p_mw)
        )

    def random(self, base_p_mw: Floats, count: int, rng: np.random.Generator, vary_demand: bool) -> Samples:
        """Uniform over the units' ranges, then balanced. Narrowed about the base if too many diverge."""
        span_mw = self._demand_range_mw(base_p_mw) if vary_demand else (self.demand_mw, self.demand_mw)
        demand_offsets_mw = rng.uniform(*span_mw, count) - self.demand_mw
        offsets_mw = rng.uniform(self.low_mw, self.high_mw, (count, len(base_p_mw))) - base_p_mw

        def drawn(spread: float, rows: int) -> Samples:
            demands_mw = self.demand_mw + spread * demand_offsets_mw[:rows]
            return self._balanced(
                base_p_mw + spread * offsets_mw[:rows], demands_mw, self._loss_share(base_p_mw), spread
            )

        trial = min(count, 64)
        spreads = 0.5 ** np.arange(_NARROWINGS)
        spread = next(
            (tried for tried in spreads if len(drawn(tried, trial).p_mw) >= _ENOUGH_CONVERGED * trial),
            spreads[-1],
        )
        return drawn(float(spread), count)

    def incremental_losses(self, base_p_mw: Floats) -> Floats:
        """MW lost for one more MW from each unit, taken back at the slack."""
        step_mw = 1e-4 * max(abs(self.demand_mw), 1e-3) / len(base_p_mw) ** 0.5
        offsets_mw = step_mw * np.eye(len(base_p_mw))
        ahead, behind = (self.fleet.solve(base_p_mw + way * offsets_mw)[1].loss_mw for way in (1, -1))
        return (ahead - behind) / (2 * step_mw)

    def _loss_share(self, base_p_mw: Floats) -> float:
        return (base_p_mw.sum() - self.demand_mw - self._others_mw) / (self.demand_mw or 1.0)

    def _demand_range_mw(self, base_p_mw: Floats) -> tuple[float, float]:
        reach_mw = np.array([self.low_mw.sum(), self.high_mw.sum()]) - self._others_mw
        low_mw, high_mw = np.clip(
            np.multiply(DEMAND_SHARES, self.demand_mw), *reach_mw / (1 + self._loss_share(base_p_mw))
        )
        return min(low_mw, self.demand_mw), max(high_mw, self.demand_mw)

    def _balanced(self, p_mw: Floats, demand_mw: Floats, loss_share: float, spread: float = 1.0) -> Samples:
        """The loss is shared like the demand, so that the slack ends within its range too."""
        parts = []
        for first in range(0, len(p_mw), _BATCH):
            batch_mw, batch_demand_mw = p_mw[first : first + _BATCH], demand_mw[first : first + _BATCH]
            loss_mw = loss_share * batch_demand_mw
            for _ in range(_BALANCING_ROUNDS):
                short_mw = batch_demand_mw + self._others_mw + loss_mw - batch_mw.sum(axis=1)
                room_mw = (
                    np.where(
                        short_mw[:, None] > 0,
                        np.maximum(self.high_mw, batch_mw),
                        np.minimum(self.low_mw, batch_mw),
                    )
                    - batch_mw
                )
                share = np.divide(
                    short_mw, room_mw.sum(axis=1), out=np.zeros(len(batch_mw)), where=room_mw.any(axis=1)
                )
                solved_mw, out = self._solve(batch_mw + share.clip(0, 1)[:, None] * room_mw, batch_demand_mw)
                kept = out.converged
                batch_mw, batch_demand_mw, loss_mw = batch_mw[kept], batch_demand_mw[kept], out.loss_mw[kept]
            parts.append((batch_demand_mw, solved_mw[kept], loss_mw))
        demands_mw, outputs_mw, losses_mw = map(np.concatenate, zip(*parts, strict=True))
        return Samples(demands_mw, outputs_mw, losses_mw, spread)

    def _solve(self, p_mw: Floats, demand_mw: Floats) -> tuple[Floats, Any]:
        load = self.fleet.flow.grid.load
        scale = np.where(self.is_demand, demand_mw[:, None] / (self.demand_mw or 1.0), 1.0)
        load_p_mw = self.fleet.inputs(p_mw).get("load_p_mw", load.p_mw)
        return self.fleet.solve(p_mw, {"load_p_mw": load_p_mw * scale, "load_q_mvar": load.q_mvar * scale})
