"""Limits on the units' outputs and on the controls, which every network model shares."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Bools
from eedopf.model.units import Units
from eedopf.problem.constraints import Constraint, bounded
from eedopf.problem.variables import Variables


def output_limits(units: Units, is_slack: Bools, base_mva: float) -> Iterator[Constraint]:
    """P limits, ramps and zones. A slack's output is no variable, so a search has to watch it."""
    places, in_mw = [("unit", name) for name in units.names], ("MW", base_mva)
    for chosen, is_variable in ((is_slack, False), (~is_slack, True)):
        zones = np.array(
            [(unit, *zone) for unit in np.flatnonzero(chosen) for zone in units.zones[unit]]
        ).reshape(-1, 3)
        zoned = zones[:, 0].astype(np.int64)
        names = [units.names[unit] for unit in zoned]
        for row in (
            bounded("active_power", "p_mw", places, units.p_min_mw, units.p_max_mw, *in_mw, chosen=chosen),
            bounded("ramp", "p_mw", places, units.ramp_min_mw, units.ramp_max_mw, *in_mw, chosen=chosen),
            Constraint(
                "zone", "unit", names, "p_mw", zoned, zones[:, 1], zones[:, 2], *in_mw, forbidden=True
            ),
        ):
            yield replace(row, by_construction=is_variable)


def control_limits(variables: Variables, base_mva: float) -> Iterator[Constraint]:
    """Ranges and steps of taps and shunts, and the ranges of DC lines."""
    places, span = (
        [(variable.kind, variable.name) for variable in variables],
        (variables.lower, variables.upper),
    )
    lines = [variable.place for variable in variables]
    is_setting = np.isin(variables.kinds, ("tap_ratio", "tap_pos", "shunt_mvar", "shunt_step"))
    for row in (
        bounded("active_power", "x", lines, *span, "MW", base_mva, chosen=variables.kinds == "dcline_mw"),
        bounded("control", "x", places, *span, "", 1.0, chosen=is_setting),
        bounded("step", "off_step", places, -np.inf, 0.0, "from a step", 1.0, chosen=variables.step > 0),
    ):
        yield replace(row, by_construction=True)
