"""Small studies with a profile."""

import pandas as pd

import eedopf

DEMAND_MW = [100.0, 130.0, 160.0, 120.0]
UNITS = {
    "name": ["A", "B", "C"],
    "p_min_mw": 10.0,
    "p_max_mw": 100.0,
    "cost_c1": [1.0, 2.0, 3.0],
    "cost_c2": 0.01,
    "emission_c1": [3.0, 1.5, 1.0],
    "emission_c2": 0.01,
    "ramp_up_mw": 20.0,
    "ramp_down_mw": 20.0,
}


def fleet_day(profile=(), units=(), **settings):
    profile = pd.DataFrame(dict(profile) or {"hour": [1, 2, 3, 4], "demand_mw": DEMAND_MW})
    return eedopf.Study(units=pd.DataFrame(UNITS | dict(units)), profile=profile, **settings)


def network_day(**settings):
    """Three half hours, in which the slack's ramp binds."""
    base = eedopf.load_study("ieee30-opf")
    units = base.units.to_frame().assign(ramp_up_mw=[30.0, *[60.0] * 5], ramp_down_mw=60.0)
    profile = pd.DataFrame({"time": ["06:00", "06:30", "07:00"], "demand_mw": [220.0, 265.0, 250.0]})
    stated = base.settings.model_dump(include={"controls", "limits"}, exclude_defaults=True)
    return eedopf.Study(base.network, units, profile=profile, **stated | settings)
