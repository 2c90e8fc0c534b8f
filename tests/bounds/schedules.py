"""Seeded random schedules. Demands, ramps, reserve and caps are read off a random one, so one is feasible."""

import numpy as np
import pandapower as pp
import pandas as pd

import eedopf
from benchmarks.dispatch_fleets import random_study
from eedopf.pipeline.schedule_bound import bounded_schedule
from tests.nlp.nets import four_buses, rugged_units

LINKS = ("store", "reserve", "horizon_cap", "uneven")


def random_schedule(seed, features, objective="cost", count=3, periods=4):
    """The study, and that schedule."""
    rng, alone = np.random.default_rng(seed), random_study(seed, count, set(features) - {"cap"}, objective)
    single, table = eedopf.Problem(alone), alone.units.to_frame()
    model, span = single.model, single.upper - single.lower
    middle = single.lower + span * (
        rng.uniform(0.25, 0.75, (periods, 1)) + rng.uniform(-0.2, 0.2, (periods, len(span)))
    )
    x = single.variables.snap(middle * (np.arange(len(span)) < count))
    hours = rng.choice([0.25, 1.0, 2.0], periods) if "uneven" in features else np.ones(periods)
    rates = np.diff(x[:, :count], axis=0) / ((hours[1:] + hours[:-1]) / 2)[:, None]
    table = table.drop(columns="p_prev_mw", errors="ignore")
    for name, sign in (("ramp_up_mw", 1), ("ramp_down_mw", -1)):
        table[name] = (sign * rates).max(axis=0).clip(0) + rng.choice([1, 1, 10, np.nan], count)
    surplus_mw = model.solve(x).surplus_mw
    profile = pd.DataFrame({"duration_h": hours})
    for area, area_mw in zip(model.areas, surplus_mw.T, strict=True):
        profile[f"area {area.name} demand_mw" if area.name else "demand_mw"] = area.demand_mw + area_mw
    if "reserve" in features:
        room_mw = table["p_max_mw"].to_numpy() - x[:, :count]
        profile["reserve_mw"] = 0.99 * np.fmin(room_mw, table["ramp_up_mw"].to_numpy()).sum(axis=1)
    settings = alone.settings.model_dump(mode="json", exclude_defaults=True)
    settings.pop("demand_mw", None)
    if "horizon_cap" in features:
        capped = "loss" if objective == "cost" and "kron" in features and seed % 2 else "cost"
        capped = "emission" if capped == "cost" and objective in ("cost", "combined") else capped
        readings = single.evaluate(x, repair=False).measure(capped)
        settings["limits"] = {"caps": {capped: float(hours @ readings) * (1 + 1e-9)}}
    if "store" in features:
        table = pd.concat([table, _store(rng, table)], ignore_index=True)
        for losses in (settings.get("losses", {}), *settings.get("areas", [])[:1]):
            if "b" in losses:
                losses["b"], losses["b0"] = np.pad(losses["b"], (0, 1)).tolist(), [*losses["b0"], 0.0]
        x = np.insert(x, count, 0.0, axis=1)
    return eedopf.Study(units=table, profile=profile, **settings), x.ravel()


def _store(rng, table):
    cells = {name: "" if isinstance(value, str) else 0.0 for name, value in table.iloc[0].items()}
    cells |= {
        "name": "Cell",
        "p_min_mw": -30.0,
        "p_max_mw": 40.0,
        "ramp_up_mw": np.nan,
        "ramp_down_mw": np.nan,
    }
    cells |= {"max_e_mwh": rng.uniform(10, 80), "soc_percent": 50.0, "end_soc_percent": rng.uniform(0, 50)}
    cells |= {f"{way}_efficiency_percent": rng.uniform(80, 100) for way in ("charge", "discharge")}
    return pd.DataFrame([cells | ({"area": "0"} if "area" in cells else {})])


def network_schedule(
    demands_mw=(70, 100, 135, 110), *, rugged=False, store=False, ramps=(12, 30), **settings
):
    net, units = four_buses(), rugged_units().assign(ramp_up_mw=ramps, ramp_down_mw=ramps)
    units = units.assign(emission_c2=[0.02, 0.002], emission_exp_coef=0.5, emission_exp_rate=0.03)
    units = units if rugged else units.drop(columns=["valve_e", "valve_f", "zones"])
    if store:
        limits = {"min_p_mw": -8, "max_p_mw": 8, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_storage(net, 3, 0, 10, soc_percent=50, controllable=True, **limits)
        cell = {"name": "Cell", "bus": 3, "element": "storage", "element_index": 0, "efficiency_percent": 92}
        cell |= {"p_min_mw": -8.0, "p_max_mw": 8.0} | {
            name: 0.0 for name in units if "_c" in name or "rate" in name
        }
        units = pd.concat([units, pd.DataFrame([cell])], ignore_index=True)
    return eedopf.Study(net, units, profile=pd.DataFrame({"demand_mw": demands_mw}), **settings)


def bounded(problem, run, progress=None, **options):
    return bounded_schedule(
        problem, run, problem.study.settings.optimizer.model_copy(update=options), progress
    )
