"""A study as one study an island, each with P as its only control, so that all loss models have one say."""

import copy

import numpy as np

from eedopf.model.study import Study
from eedopf.problem.network_setup import NetworkSetup


def island_studies(study: Study, setup: NetworkSetup) -> list[Study]:
    """In the order of their first units. The prepared network holds the demand, ratings and limits."""
    fleet, grid = setup.fleet, setup.grid
    units = setup.units.to_frame().assign(element=fleet.elements, element_index=fleet.indices)
    for unit in np.flatnonzero(~fleet.holds_voltage):
        q_mvar = fleet.sign[unit] * setup.net[fleet.elements[unit]]["q_mvar"].iloc[fleet.rows[unit]]
        units.loc[unit, ["q_min_mvar", "q_max_mvar"]] = q_mvar
    held = study.replace(
        {
            "demand_mw": None,
            "controls": {"voltage": False, "dclines": False},
            "limits.ratings": None,
            "limits.loading_percent": None,
            "limits.voltage": study.settings.limits.voltage is not False,
        }
    )
    island_of_unit = grid.island[fleet.nodes]
    if len(islands := dict.fromkeys(island_of_unit.tolist())) == 1:
        return [held._on_network(setup.net, units)]
    studies = []
    for island in islands:
        net = copy.deepcopy(fleet.net)  # each end of a DC line is a generator there
        elsewhere = (grid.node_of_bus >= 0) & (grid.island[grid.node_of_bus] != island)
        net.bus.loc[elsewhere, "in_service"] = False
        for table in ("poly_cost", "pwl_cost"):
            net[table] = net[table][net[table]["et"] != "dcline"]
        studies.append(held._on_network(net, units[island_of_unit == island].reset_index(drop=True)))
    return studies
