"""The network as power balances: areas with Kron, fixed or no losses, joined by ties."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, Ints, row_sums
from eedopf.model.curves import Interval
from eedopf.model.set_points import SetPoints, UnitSetPoint
from eedopf.model.settings import LossData, Tie
from eedopf.model.study import Study
from eedopf.model.units import Units
from eedopf.problem.constraints import Constraint, bounded
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.repair import BALANCED_MW, AreaBalance, Window
from eedopf.problem.state import COMMON_QUANTITIES, State
from eedopf.problem.unit_limits import output_limits
from eedopf.problem.variables import Variable, Variables

if TYPE_CHECKING:
    from eedopf.problem.network_setup import NetworkSetup

BASE_MVA = 100.0
_EVEN_ROUNDS = 30  # the exact repair takes up whatever is left


class BalanceModel:
    """The variables are every unit's P, then every tie's flow."""

    QUANTITIES = COMMON_QUANTITIES | {"surplus_mw": lambda state: state.surplus_mw}

    def __init__(self, study: Study, network: "NetworkSetup | None", derived: KronFormula | None) -> None:
        settings, units = study.settings, network.units if network else study.units
        listed_mw = sum(area.demand_mw or 0.0 for area in settings.areas)
        self.demand_mw = demand_mw = network.demand_mw if network else settings.demand_mw or listed_mw
        self.network, self.cost_curves = network, {"p_mw": units.cost}
        self.units, self.ties, self._derived = units, settings.ties, derived
        _require_minima(units, study.source)
        # No unit can give more than the demand, with as much again for losses, less the others' minima.
        most_mw = 2 * (abs(demand_mw) + np.abs(units.lowest_mw).sum())
        allowed_mw = [
            tuple((a, b if b < np.inf else max(a, most_mw)) for a, b in s) for s in units.segments_mw
        ]

        def area(name: str, members: Ints, area_demand_mw: float, data: LossData) -> AreaBalance:
            kron = None
            if study.loss_model == "kron" and len(members):
                kron = derived or KronFormula.from_settings(data)
            fixed_loss_mw = (data.loss_mw or 0.0) if study.loss_model == "fixed" else 0.0
            segments = tuple(allowed_mw[unit] for unit in members)
            return AreaBalance(name, members, segments, area_demand_mw, fixed_loss_mw, kron)

        # The study's own demand scales the areas' as it scales a network's loads.
        scale = demand_mw / listed_mw if listed_mw else 1.0
        self.areas = [
            area(
                section.name,
                np.flatnonzero([a == section.name for a in units.areas]),
                scale * (section.demand_mw or 0),
                section,
            )
            for section in settings.areas
        ] or [area("", np.arange(len(units)), demand_mw, settings.losses)]
        # MW that each area gains for each MW sent into each tie.
        self.tie_gain = np.array(
            [
                [
                    (tie.to_area == balance.name) * (1 - tie.loss_ratio) - (tie.from_area == balance.name)
                    for tie in self.ties
                ]
                for balance in self.areas
            ]
        )
        self.tie_loss_ratio = np.array([tie.loss_ratio for tie in self.ties])
        self._tie_min_mw = np.array([tie.min_mw for tie in self.ties])
        self._tie_max_mw = np.array([tie.max_mw for tie in self.ties])
        self.variables = Variables(
            [
                Variable("p_mw", name, segments, (segments[0][0] + segments[-1][1]) / 2, owner=unit)
                for unit, (name, segments) in enumerate(zip(units.names, allowed_mw, strict=True))
            ]
            + [
                Variable("tie_mw", tie_name(tie), _tie_segments(tie), 0.0, owner=index)
                for index, tie in enumerate(self.ties)
            ]
        )

    def repair(self, x: Floats, window: Window | None = None) -> Floats:
        x = self.variables.snap(x)
        self._balance_areas(x, window)
        for _ in range(2 * len(self.areas) if self.ties else 0):
            surplus_mw = self.solve(x)["surplus_mw"]
            rows = np.flatnonzero((np.abs(surplus_mw) > 100 * BALANCED_MW).any(axis=1))
            if not len(rows):
                break
            relieved = self._relieve_by_ties(x[rows], surplus_mw[rows])
            x[rows] = self._balance_areas(relieved, window and (window[0][rows], window[1][rows]))
        return x

    def spread_evenly(self, x: Floats) -> Floats:
        """Gives each unit an equal part of its area's balance error and clamps, over and over."""
        for _ in range(_EVEN_ROUNDS):
            x = np.clip(x, self.variables.lower, self.variables.upper)
            surplus_mw = self.solve(x)["surplus_mw"]
            for area, area_mw in zip(self.areas, surplus_mw.T, strict=True):
                x[:, area.units] -= area_mw[:, None] / max(len(area.units), 1)
        return x

    def solve(self, x: Floats) -> State:
        p_mw, tie_mw = x[:, : len(self.units)], x[:, len(self.units) :]
        imports_mw = self.imports_mw(tie_mw)
        loss_mw, surplus_mw = row_sums(tie_mw * self.tie_loss_ratio), np.empty_like(imports_mw)
        for index, area in enumerate(self.areas):
            area_mw = p_mw[:, area.units]
            area_loss_mw = area.loss_mw(area_mw)
            loss_mw += area_loss_mw
            surplus_mw[:, index] = row_sums(area_mw) + imports_mw[:, index] - area.demand_mw - area_loss_mw
        return State(self, x, p_mw, loss_mw, np.isfinite(loss_mw), surplus_mw=surplus_mw)

    def set_points(self, x: Floats) -> SetPoints:
        units = [UnitSetPoint(name, p_mw) for name, p_mw in zip(self.units.names, x.tolist(), strict=False)]
        derived = (kron.b, kron.b0, kron.b00_mw) if (kron := self._derived) else None
        return SetPoints(units, tie_mw=x[len(units) :].tolist(), derived_kron=derived)

    def imports_mw(self, tie_mw: Floats) -> Floats:
        """Each area's imports, after the ties' losses, less its exports."""
        return row_sums(tie_mw[:, None, :] * self.tie_gain)

    def constraints(self) -> Iterator[Constraint]:
        areas = [("area" if area.name else "system", area.name) for area in self.areas]
        # With 1 MW as the base, the balance holds to 1e-6 MW.
        yield bounded("balance", "surplus_mw", areas, 0.0, 0.0, "MW", 1.0)
        yield from output_limits(self.units, np.zeros(len(self.units), dtype=bool), BASE_MVA)
        places, is_tie = (
            [("tie", variable.name) for variable in self.variables],
            self.variables.kinds == "tie_mw",
        )
        gap_mw = np.append(np.zeros(len(self.units)), self._tie_min_mw)
        in_range = bounded("tie", "x", places, 0.0, self.variables.upper, "MW", BASE_MVA, chosen=is_tie)
        in_gap = bounded("tie_minimum", "x", places, 0.0, gap_mw, "MW", BASE_MVA, chosen=gap_mw > 0)
        yield from (
            replace(in_range, by_construction=True),
            replace(in_gap, by_construction=True, forbidden=True),
        )

    def _balance_areas(self, x: Floats, window: Window | None) -> Floats:
        imports_mw = self.imports_mw(x[:, len(self.units) :])
        for index, area in enumerate(self.areas):
            if len(area.units):
                own = window and (window[0][:, area.units], window[1][:, area.units])
                x[:, area.units] = area.repair(x[:, area.units], imports_mw[:, index], own)
        return x

    def _relieve_by_ties(self, x: Floats, surplus_mw: Floats) -> Floats:
        """Where an area's own units fell short, its ties take up the rest: first down, then up."""
        tie_mw = x[:, len(self.units) :]
        for gain, needed_mw in zip(self.tie_gain, -surplus_mw.T, strict=True):
            for raising in (False, True):
                for tie in np.flatnonzero(gain):
                    change_mw = np.where(np.abs(needed_mw) > BALANCED_MW, needed_mw / gain[tie], 0.0)
                    change_mw = np.maximum(change_mw, 0.0) if raising else np.minimum(change_mw, 0.0)
                    flow_mw = np.clip(tie_mw[:, tie] + change_mw, 0.0, self._tie_max_mw[tie])
                    in_gap = (flow_mw > 0) & (flow_mw < self._tie_min_mw[tie])
                    flow_mw[in_gap] = self._tie_min_mw[tie] if raising else 0.0
                    left_mw = needed_mw - gain[tie] * (flow_mw - tie_mw[:, tie])
                    needed_mw = np.where(left_mw * needed_mw > 0, left_mw, 0.0)
                    tie_mw[:, tie] = flow_mw
        return x


def _require_minima(units: Units, source: str) -> None:
    """A network's unit may lack one, and is better known to its owner as an element."""
    faults = [
        f"unit '{units.names[unit]}' ({units.elements[unit]} {units.element_index[unit]:.0f}) has no minimum "
        "output, which a study without AC losses needs. Set its min_p_mw, or PMIN in a case file."
        for unit in np.flatnonzero(np.isinf(units.lowest_mw))
    ]
    raise_faults(source, faults)


def tie_name(tie: Tie) -> str:
    return f"{tie.from_area}->{tie.to_area}"


def _tie_segments(tie: Tie) -> tuple[Interval, ...]:
    return ((0.0, 0.0), (tie.min_mw, tie.max_mw)) if tie.min_mw > 0 else ((0.0, tie.max_mw),)
