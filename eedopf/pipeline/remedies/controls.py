"""Cures that free what the study holds fixed, or add reactive power."""

from collections.abc import Iterator

import numpy as np

from eedopf.model.arrays import Floats, column
from eedopf.model.notices import listed
from eedopf.pipeline.remedies.cure import Cure, rounded_up
from eedopf.problem.problem import Problem

_USUAL_BAND_PU = (0.95, 1.05)
_NEGLIGIBLE_SHARE = 1e-4


def freed_controls(problem: Problem) -> Iterator[Cure]:
    assert problem.network is not None
    network, controls = problem.network, problem.study.settings.controls
    net, grid, fleet, voltages = network.net, network.grid, network.fleet, network.voltages
    if controls.voltage is False or voltages.held:
        # A range replaces the limits of these buses, so it must lie within all of them.
        buses = np.isin(
            grid.node_of_bus, [*fleet.nodes[fleet.holds_voltage], *grid.gen.node[fleet.dc_terminals.ravel()]]
        )
        low, high = float(voltages.min_pu[buses].max()), float(voltages.max_pu[buses].min())
        low = low if np.isfinite(low) else min(_USUAL_BAND_PU[0], round(high - 0.05, 3))
        high = high if np.isfinite(high) else max(_USUAL_BAND_PU[1], round(low + 0.05, 3))
        whose = "slack's voltage" if fleet.is_slack[fleet.holds_voltage].all() else "generators' voltages"
        if low < high:
            yield Cure(f"let the {whose} vary from {low:g} to {high:g} pu", {"controls.voltage": [low, high]})
    elif pinned := [bus.name for bus in voltages.variables if bus.segments[0][0] == bus.segments[0][1]]:
        band = _usual_band(voltages.min_pu, voltages.max_pu)
        text = f"let the voltage at {listed(pinned)} leave its limits, from {band[0]:g} to {band[1]:g} pu"
        yield Cure(text, {"controls.voltage": band})
    fixed = (grid.sgen.node >= 0) & ~network.placement.mask(net, "sgen") & (column(net.sgen, "p_mw") >= 0)
    if fixed.any():
        yield Cure("let the static generators curtail and give reactive power", {"controls.sgens": True})
    ranges = (
        (column(net[table], "tap_max") - column(net[table], "tap_min"))[list(taps.changers)]
        for table, taps in (("trafo", grid.trafo_taps), ("trafo3w", grid.trafo3w_taps))
    )
    if controls.taps is False and any(np.isfinite(steps).any() for steps in ranges):
        yield Cure("let the transformer taps move", {"controls.taps": True})
    if controls.shunts is False and ((grid.shunt.node >= 0) & ~grid.shunt.is_tabular).any():
        yield Cure("let the shunts switch", {"controls.shunts": True})
    if not controls.p:
        yield Cure("let the units' P move", {"controls.p": True})
    if not controls.dclines and network.dc_lines.indices:
        yield Cure("dispatch the DC lines", {"controls.dclines": True})


def _usual_band(low: Floats, high: Floats) -> list[float]:
    """The narrowest that the buses which have one allow."""
    ranged = np.isfinite(high - low) & (high > low)
    return [float(low[ranged].max()), float(high[ranged].min())] if ranged.any() else list(_USUAL_BAND_PU)


def added_shunts(problem: Problem, q_mvar: Floats, margin: float) -> Cure | None:
    """`q_mvar` is by row of net.bus."""
    assert problem.network is not None
    listed_shunts = problem.study.settings.controls.shunts
    rows = np.flatnonzero(np.abs(q_mvar) > _NEGLIGIBLE_SHARE * np.abs(q_mvar).max())
    if listed_shunts is True or np.abs(q_mvar).max() < 1e-6:
        return None
    entries, phrases = [entry.model_dump(mode="json") for entry in listed_shunts or ()], []
    for row in rows[np.argsort(-np.abs(q_mvar[rows]), kind="stable")]:
        bus, size_mvar = int(problem.network.grid.bus_index[row]), rounded_up(abs(q_mvar[row]) * (1 + margin))
        entries.append({"buses": [bus], "q_mvar": [0, size_mvar] if q_mvar[row] > 0 else [-size_mvar, 0]})
        phrases.append(f"a {size_mvar:g} Mvar {'capacitor' if q_mvar[row] > 0 else 'reactor'} at bus {bus}")
    return Cure(f"add {listed(phrases)}", {"controls.shunts": entries})
