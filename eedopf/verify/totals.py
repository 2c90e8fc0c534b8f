"""A point's cost, emissions and objectives."""

import math
from dataclasses import dataclass
from typing import Any

from eedopf.model.settings import PricePenalty
from eedopf.model.study import Study
from eedopf.verify.units import Unit


@dataclass(frozen=True)
class Totals:
    study: Study
    units: list[Unit]
    p_mw: list[float]
    q_mvar: list[float] | None  # None without AC losses, where Q has no cost
    loss_mw: float
    net_demand_mw: float  # what the units supply besides the loss
    voltage_deviation_pu: float = math.nan
    dcline_cost: float = 0.0
    l_index: float = math.nan

    def unit_costs(self) -> list[float]:
        q_mvar: list[Any] = self.q_mvar or [None] * len(self.units)
        return [unit.cost(p, q) for unit, p, q in zip(self.units, self.p_mw, q_mvar, strict=True)]

    def unit_emissions(self, pollutant: str) -> list[float]:
        return [unit.emission(pollutant, p_mw) for unit, p_mw in zip(self.units, self.p_mw, strict=True)]

    def value(self, objective: str, pollutants: tuple[str, ...] | None = None) -> float:
        """`pollutants` are those that count; by default, the objective's."""
        settings = self.study.settings.objective
        pollutants = pollutants or settings.pollutants or tuple(self.study.units.emissions)
        if objective == "cost":
            return math.fsum(self.unit_costs()) + self.dcline_cost
        if objective == "emission":
            return math.fsum(value for name in pollutants for value in self.unit_emissions(name))
        if objective == "combined":
            priced = math.fsum(
                factor * emission
                for name in pollutants
                for factor, emission in zip(
                    self.price_penalties(name), self.unit_emissions(name), strict=True
                )
            )
            weight, cost = settings.weight, self.value("cost")
            return cost + priced if weight is None else weight * cost + (1 - weight) * priced
        if objective == "weighted":
            return math.fsum(
                weight * self.value(name, pollutants) for name, weight in settings.weights.items() if weight
            )
        others = {
            "loss": self.loss_mw,
            "voltage_deviation": self.voltage_deviation_pu,
            "l_index": self.l_index,
        }
        return others[objective] if objective in others else math.fsum(self.unit_emissions(objective))

    def area_demands_mw(self) -> dict[str, float]:
        """The listed demands, scaled to the study's. With AC losses only `demand_mw` scales them."""
        settings = self.study.settings
        listed = {
            area.name: math.nan if area.demand_mw is None else area.demand_mw for area in settings.areas
        }
        total_mw = settings.demand_mw if self.study.loss_model == "ac" else self.net_demand_mw
        listed_mw = sum(listed.values())
        scale = total_mw / listed_mw if total_mw is not None and listed_mw > 0 else 1.0
        return {name: scale * demand_mw for name, demand_mw in listed.items()}

    def price_penalties(self, pollutant: str) -> list[float]:
        settings, demands_mw = self.study.settings, self.area_demands_mw()
        groups = [(self.units, settings.objective.price_penalty, self.net_demand_mw)] * (not settings.areas)
        for area in settings.areas:
            members = [unit for unit in self.units if unit.row.get("area") == area.name]
            rule = settings.objective.price_penalty if area.price_penalty is None else area.price_penalty
            groups.append((members, rule, demands_mw[area.name]))
        factors: dict[str, float] = {}
        for members, rule, demand_mw in groups:
            found = _factors(members, pollutant, rule, demand_mw)
            factors |= {unit.name: factor for unit, factor in zip(members, found, strict=True)}
        return [factors.get(unit.name, 0.0) for unit in self.units]


def _factors(units: list[Unit], pollutant: str, rule: PricePenalty, demand_mw: float) -> list[float]:
    if not isinstance(rule, str):
        return [rule[pollutant] if isinstance(rule, dict) else rule] * len(units)
    if rule == "average":
        return [
            (_ratio(unit, pollutant, "min-max") + _ratio(unit, pollutant, "max-max")) / 2 for unit in units
        ]
    if rule != "ranked":
        return [_ratio(unit, pollutant, rule) for unit in units]
    factor = capacity_mw = 0.0
    for unit in sorted(units, key=lambda unit: _ratio(unit, pollutant, "max-max")):
        factor, capacity_mw = _ratio(unit, pollutant, "max-max"), capacity_mw + unit.row["p_max_mw"]
        if capacity_mw >= demand_mw - 1e-9:
            break
    return [factor] * len(units)


def _ratio(unit: Unit, pollutant: str, rule: str) -> float:
    fuel_at_mw, emission_at_mw = (unit.row[f"p_{end}_mw"] for end in rule.split("-"))
    emission = unit.emission(pollutant, emission_at_mw)
    return unit.cost(fuel_at_mw) / emission if emission else 0.0
