"""The values that each control may take in a proof, and what that assumes beyond the study's limits."""

import numpy as np

from eedopf.model.curves import Interval
from eedopf.model.notices import listed
from eedopf.model.settings import Settings
from eedopf.problem.ac_model import AcModel
from eedopf.problem.variables import Variable

Segments = tuple[Interval, ...]
_ANY = ((-np.inf, np.inf),)
_QUANTITIES = {
    "vm_pu": "the voltage at",
    "p_mw": "the P of",
    "q_mvar": "the Q of",
    "dcline_mw": "the flow of",
}


def control_ranges(model: AcModel, settings: Settings, lenient: bool) -> tuple[list[Segments], list[str]]:
    """For the variables, then the slacks' P. If `lenient`, the limits in force replace a search range."""
    network, segments, searched = model.network, [], {kind: list[str]() for kind in _QUANTITIES}
    assumed = {id(variable) for variable in (*model.assumed, *network.voltages.assumed)}
    for variable in model.variables:
        wider = _in_force(variable, model, settings, id(variable) in assumed)
        segments.append(wider if wider and lenient else variable.segments)
        if (wider and not lenient) or variable in network.dc_lines.unlimited:
            searched[variable.kind].append(variable.name)
    segments += [model.units.segments_mw[unit] for unit in np.flatnonzero(model.fleet.is_slack)]
    ranges = [f"{_QUANTITIES[kind]} {listed(names, 3)}" for kind, names in searched.items() if names]
    one_way = [variable.name for variable in network.dc_lines.one_way if variable in model.variables]
    sized = np.array(model.units.names)[np.isfinite(network.placement.max_mva)].tolist()
    assumptions = [f"the search range for {', '.join(ranges)}"] * bool(ranges)
    assumptions += [f"the present direction of {listed(one_way, 3)}"] * bool(one_way)
    return segments, assumptions + [f"the Q range that the size of {listed(sized, 3)} suggests"] * bool(sized)


def _in_force(variable: Variable, model: AcModel, settings: Settings, is_assumed: bool) -> Segments | None:
    """What the limits in force allow, if that is more than is searched."""
    network, owner = model.network, variable.owner
    if variable.kind == "vm_pu" and settings.limits.voltage is False and settings.controls.voltage is True:
        return _ANY
    if variable.kind == "q_mvar" and not settings.limits.reactive:
        return _ANY
    if not is_assumed:
        return None
    if variable.kind == "vm_pu":
        buses = network.grid.node_of_bus == owner
        return ((network.voltages.min_pu[buses].max(), network.voltages.max_pu[buses].min()),)
    if variable.kind == "q_mvar":
        return ((network.q_min_mvar[owner], network.q_max_mvar[owner]),)
    return model.units.segments_mw[owner]
