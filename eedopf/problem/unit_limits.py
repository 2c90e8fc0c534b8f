"""Limits on the units' outputs and on the controls, which every network model shares."""

import numpy as np

from eedopf.model.arrays import Bools, Ints
from eedopf.model.units import Units
from eedopf.problem.limits import Limit
from eedopf.problem.variables import Variables


def output_limits(units: Units, is_slack: Bools, base_mva: float) -> list[Limit]:
    """P limits, ramps and zones. A slack's output is no variable, so a search has to watch it."""
    names = np.array(units.names, dtype=object)

    def limit(kind: str, chosen: Ints, lower: object, upper: object, by_construction: bool) -> Limit:
        return Limit(
            kind,
            "unit",
            list(names[chosen]),
            lambda state: state.p_mw[:, chosen],
            np.asarray(lower, dtype=float),
            np.asarray(upper, dtype=float),
            "MW",
            base_mva,
            by_construction=by_construction,
            forbidden=kind == "zone",
        )

    limits = []
    has_ramp = np.isfinite(units.ramp_min_mw) | np.isfinite(units.ramp_max_mw)
    for group, by_construction in ((is_slack, False), (~is_slack, True)):
        own, ramped = np.flatnonzero(group), np.flatnonzero(group & has_ramp)
        zones = np.array([(unit, *zone) for unit in own for zone in units.zones[unit]]).reshape(-1, 3)
        limits += [
            limit("active_power", own, units.p_min_mw[own], units.p_max_mw[own], by_construction),
            limit("ramp", ramped, units.ramp_min_mw[ramped], units.ramp_max_mw[ramped], by_construction),
            limit("zone", zones[:, 0].astype(np.int64), zones[:, 1], zones[:, 2], by_construction),
        ]
    return limits


def control_limits(variables: Variables, base_mva: float) -> list[Limit]:
    """Ranges and steps of taps and shunts, and the ranges of DC lines."""
    lines = variables.of_kind("dcline_mw")
    chosen, stepped = variables.of_kind("tap_ratio", "tap_pos", "shunt_mvar", "shunt_step"), variables.stepped
    return [
        Limit(
            "active_power",
            "dcline",
            [variables[index].place[1] for index in lines],
            lambda state: state.x[:, lines],
            variables.lower[lines],
            variables.upper[lines],
            "MW",
            base_mva,
            by_construction=True,
        ),
        Limit(
            "control",
            list(variables.kinds[chosen]),
            [variables[index].name for index in chosen],
            lambda state: state.x[:, chosen],
            variables.lower[chosen],
            variables.upper[chosen],
            "",
            1.0,
            by_construction=True,
        ),
        Limit(
            "step",
            list(variables.kinds[stepped]),
            [variables[index].name for index in stepped],
            lambda state: np.abs(state.x[:, stepped] - variables.nearest_steps(state.x)),
            -np.inf,
            0.0,
            "from a step",
            1.0,
            by_construction=True,
        ),
    ]
