"""How the power flow divides a node's power among the units that hold its voltage."""

from collections.abc import Iterator

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.powerflow.sharing import slack_shares
from eedopf.problem.network_setup import NetworkSetup


def slack_ties(network: NetworkSetup) -> Iterator[tuple[Ints, Floats, float]]:
    """Slacks on one node move together. Yields units, gains and an offset: gains @ P = offset in MW."""
    fleet, places = network.fleet, regulator_places(network)
    kept, share = (values[places] for values in slack_shares(network.grid))
    for node in network.grid.ref_nodes:
        slacks = np.flatnonzero(fleet.is_slack & (fleet.nodes == node))
        leader = slacks[share[slacks].argmax()]
        for unit in slacks[slacks != leader]:
            pair, gains = np.array([unit, leader]), np.array([1.0, -share[unit] / share[leader]])
            yield pair, gains, float(gains @ (kept * fleet.base_p_mw)[pair])


def regulator_places(network: NetworkSetup) -> Ints:
    """Each unit's place among the grid's regulators; 0 for one that is none."""
    fleet = network.fleet
    first = np.where(fleet.elements == "gen", len(network.grid.ext_grid.node), 0)
    return np.where(fleet.holds_voltage, first + fleet.rows, 0)
