"""Price penalty factors, which turn a unit's emission into money."""

from collections.abc import Sequence

import numpy as np

from eedopf.errors import InputError, warn
from eedopf.model.arrays import Floats, Ints
from eedopf.model.settings import PricePenalty, Settings
from eedopf.model.terms import Term
from eedopf.model.units import Units


def price_penalties(
    units: Units, settings: Settings, pollutants: Sequence[str], demand_mw: float, area_scale: float
) -> dict[str, Floats]:
    """Each unit's factor, by pollutant. An area may have its own rule, and is ranked on its own."""
    groups = [
        (
            np.flatnonzero([name_of_area == area.name for name_of_area in units.areas]),
            settings.objective.price_penalty if area.price_penalty is None else area.price_penalty,
            None if area.demand_mw is None else area_scale * area.demand_mw,
        )
        for area in settings.areas
    ] or [(np.arange(len(units)), settings.objective.price_penalty, demand_mw)]
    factors = {name: np.zeros(len(units)) for name in pollutants}
    for pollutant, factor in factors.items():
        for members, rule, group_demand_mw in groups:
            if len(members):
                factor[members] = _factors(units, pollutant, members, rule, group_demand_mw)
    return factors


def _factors(
    units: Units, pollutant: str, members: Ints, rule: PricePenalty, demand_mw: float | None
) -> Floats | float:
    if isinstance(rule, dict):
        return rule[pollutant]
    if not isinstance(rule, str):
        return rule
    if rule == "average":
        return np.mean([_ratios(units, pollutant, members, ends) for ends in ("min-max", "max-max")], axis=0)
    if rule != "ranked":
        return _ratios(units, pollutant, members, rule)
    if demand_mw is None:
        raise InputError("areas: the ranked price penalty needs each area's demand_mw. Add it.")
    ratios = _ratios(units, pollutant, members, "max-max")
    order = np.argsort(ratios, kind="stable")
    last = np.searchsorted(np.cumsum(units.p_max_mw[members][order]), demand_mw - 1e-9)
    return float(ratios[order[min(int(last), len(order) - 1)]])


def _ratios(units: Units, pollutant: str, members: Ints, rule: str) -> Floats:
    """F(P) / E(P), each at the end of the unit's range that the rule names."""
    fuel_at, emission_at = (getattr(units, f"p_{end}_mw")[members] for end in rule.split("-"))
    curves = units.emissions[pollutant].take(members)
    with np.errstate(all="ignore"):
        ratios = units.cost.take(members)(fuel_at) / curves(emission_at)
    # A unit that never emits has nothing to price.
    ratios[~curves.has(Term)] = 0.0
    for unit, ratio in zip(members, ratios, strict=True):
        place = f"Unit '{units.names[unit]}' has a {rule} price penalty for {pollutant}"
        if not np.isfinite(ratio):
            raise InputError(f"{place} that divides by zero. Set objective.price_penalty to another rule.")
        if ratio < 0:
            warn(f"{place} of {ratio:.4g}: a curve is negative at its limit. Check it, or give a number.")
    return ratios
