"""Checks that a study's settings, units and network fit one another."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

import numpy as np

from eedopf.errors import suggest
from eedopf.model.arrays import column
from eedopf.model.profile import Profile
from eedopf.model.settings import LossData, ObjectiveName, Security, Settings
from eedopf.model.units import Units


def study_faults(
    settings: Settings, units: Units, loss_model: str, has_network: bool, profile: Profile | None
) -> list[str]:
    return [
        *(_one_period_faults(settings, units) if profile is None else _profile_faults(settings)),
        *_security_faults(settings, loss_model),
        *_objective_faults(settings, units, loss_model),
        *_demand_faults(settings, has_network, profile),
        *_loss_faults(settings, units, loss_model, has_network),
        *_area_faults(settings, units, loss_model, profile),
    ]


def _objective_faults(settings: Settings, units: Units, loss_model: str) -> Iterator[str]:
    objective, limits = settings.objective, settings.limits
    used = {part for name in (objective.minimize, *limits.caps) for part in objective.parts(name)}
    if "weighted" in (objective.minimize, *limits.caps) and not any(objective.weights.values()):
        yield "objective.weights: none is above 0. Give some, as in weights = { cost = 1, loss = 40 }."
    known = [*(name for name in get_args(ObjectiveName) if name != "weighted"), *units.emissions]
    for name in (name for name in objective.weights if name not in known):
        yield f"objective.weights: there is no objective or pollutant '{name}'. {suggest(name, known)}"
    if not settings.controls.p and loss_model != "ac":
        yield 'controls.p: with P fixed, only a network with losses.model = "ac" has anything to move.'
    if used & {"emission", "combined"} and not units.emissions:
        yield "objective: the units have no emission curve. Add columns such as nox_c0, nox_c1, nox_c2."
    for name in sorted(used & {"voltage_deviation", "l_index"}) if loss_model != "ac" else ():
        yield f'objective: {name} needs a network and losses.model = "ac".'
    if (
        objective.parts(objective.minimize) == {"loss"}
        and loss_model in ("none", "fixed")
        and not settings.ties
    ):
        yield 'objective.minimize: this loss does not depend on the dispatch. Use "ac" or "kron" losses.'
    if objective.pollutants == ():
        yield "objective.pollutants: it is empty. Name a pollutant, or remove the key."
    named = {
        "objective.pollutants": objective.pollutants,
        "objective.price_penalty": objective.price_penalty,
        "limits.pollutants": limits.pollutants,
        "limits.emission_caps": limits.emission_caps,
    }
    for number, area in enumerate(settings.areas, 1):
        named[f"areas.{number}.price_penalty"] = area.price_penalty
        named[f"areas.{number}.emission_caps"] = area.emission_caps
    capped = limits.pollutants or () if "combined" in limits.caps else ()
    for key, names in named.items():
        if not isinstance(names, tuple | dict):
            continue
        for name in names:
            if name not in units.emissions:
                yield f"{key}: the units have no pollutant '{name}'. {suggest(name, units.emissions)}"
        if key.endswith("price_penalty"):
            for name in dict.fromkeys([*(objective.pollutants or units.emissions), *capped]):
                if name not in names:
                    yield f"{key}: it has no price for '{name}'. Add one, or set objective.pollutants."


def _one_period_faults(settings: Settings, units: Units) -> Iterator[str]:
    given = {
        "period_minutes": settings.period_minutes,
        "limits.reserve_mw": settings.limits.reserve_mw,
        "limits.reserve_percent": settings.limits.reserve_percent,
    }
    for key in (key for key, value in given.items() if value):
        yield f'{key}: it applies only to a profile. Add profile = "day.csv", or remove the key.'
    yield from units.ramp_faults
    table = units.to_frame()
    has_ramp = np.isfinite(column(table, "ramp_up_mw")) | np.isfinite(column(table, "ramp_down_mw"))
    for name in np.array(units.names)[has_ramp & np.isnan(column(table, "p_prev_mw"))]:
        yield (
            f"unit '{name}', column 'p_prev_mw': a ramp limit needs the previous output. Give it, clear the "
            "ramps, or give the study a profile."
        )


def _profile_faults(settings: Settings) -> Iterator[str]:
    if settings.security.outages:
        yield "security: outages cannot be studied with a profile. Remove one of the two."
    if not settings.controls.p:
        yield (
            "controls.p: with P fixed there is nothing to schedule. Remove the key, or remove the profile "
            "and solve its periods apart with `eedopf sweep --profile`."
        )


def _security_faults(settings: Settings, loss_model: str) -> Iterator[str]:
    security, default = settings.security, Security()
    if security.outages and loss_model != "ac":
        yield 'security.outages: they need a network and losses.model = "ac". Give both, or remove them.'
    for key, value in () if security.outages else security:
        if value != getattr(default, key):
            yield f'security.{key}: it applies only after an outage. Add outages = "all", or remove the key.'


def _demand_faults(settings: Settings, has_network: bool, profile: Profile | None) -> Iterator[str]:
    if not has_network and not settings.areas and settings.demand_mw is None:
        if profile is None:
            yield "demand_mw: it is missing. Give the demand in MW, or a network."
        elif profile.demand_mw is None:
            yield "demand_mw: it is missing. Give it as a key or as a column of the profile, in MW."
    if not has_network and (settings.controls.taps or settings.controls.shunts or settings.controls.sgens):
        yield "controls: taps, shunts and sgens need a network. Give one, or remove them."


def _loss_faults(settings: Settings, units: Units, loss_model: str, has_network: bool) -> Iterator[str]:
    losses = settings.losses
    if loss_model == "ac" and not has_network:
        yield 'losses.model: "ac" needs a network. Give one, or choose "kron", "fixed" or "none".'
    holders: list[tuple[str, LossData, int]] = [("losses", losses, len(units))]
    members = Counter(units.areas)
    holders += [
        (f"areas.{number}", area, members[area.name]) for number, area in enumerate(settings.areas, 1)
    ]
    for key, data, count in holders:
        if losses.model is None and not has_network and (data.b is not None or data.loss_mw is not None):
            wanted = "kron" if data.b is not None else "fixed"
            yield f'{key}: its losses would be ignored. Set losses.model = "{wanted}".'
        if data.b is not None and {len(data.b), *map(len, data.b)} != {count}:
            shape = f"{len(data.b)} x {'/'.join(map(str, sorted(set(map(len, data.b))))) or 0}"
            yield f"{key}.b: it is {shape}, for {count} units. Give one row and one column a unit."
        if data.b0 is not None and len(data.b0) != count:
            yield f"{key}.b0: it has {len(data.b0)} values, for {count} units. Give one a unit."
        if data.b is None and (data.b0 is not None or data.b00_mw is not None):
            yield f"{key}.b: it is missing, and b0 and b00_mw go with it. Give the matrix."
    by_area = bool(settings.areas) and loss_model in ("kron", "fixed")
    if by_area and (losses.b is not None or losses.loss_mw is not None):
        yield "losses: with areas, each area has its own b or loss_mw. Move them under [[areas]]."
    for key, data, count in holders[1:] if by_area else holders[:1]:
        if loss_model == "kron" and data.b is None and count and (by_area or not has_network):
            yield f"{key}.b: it is missing. Give the B matrix{'' if by_area else ', or a network'}."
        if loss_model == "fixed" and data.loss_mw is None:
            yield f"{key}.loss_mw: it is missing. Give the fixed loss in MW."


def _area_faults(settings: Settings, units: Units, loss_model: str, profile: Profile | None) -> Iterator[str]:
    names: dict[str, int] = {}
    for number, area in enumerate(settings.areas, 1):
        if names.setdefault(area.name, number) != number:
            yield f"areas.{number}.name: '{area.name}' is used twice. Give each area its own name."
        if area.demand_mw is None and loss_model != "ac" and not (profile and profile.demand.areas_mw):
            yield f"areas.{number}.demand_mw: it is missing. Give the area's demand in MW."
    if names and not any(units.areas):
        yield "areas: the units are in none. Add an 'area' column to the unit table."
    elif names:
        cure = f"Choose from: {', '.join(list(names)[:12])}{', ...' * (len(names) > 12)}."
        for unit, name in zip(units.names, units.areas, strict=True):
            if name not in names:
                yield f"unit '{unit}', column 'area': there is no area '{name}'. {cure}"
    for number, tie in enumerate(settings.ties, 1):
        for end in (tie.from_area, tie.to_area):
            if end not in names:
                yield f"ties.{number}: there is no area '{end}'. Add it under [[areas]]."
    if settings.ties and loss_model == "ac":
        yield "ties: on an AC network its own branches join the areas. Remove the ties and rate the branches."
