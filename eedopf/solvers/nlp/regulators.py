"""How the power flow divides a node's power among the units that hold its voltage."""

from collections.abc import Iterator

import numpy as np

from eedopf.model.arrays import Complexes, Floats, Ints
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


def other_injection_mva(network: NetworkSetup) -> Complexes:
    """At each node, what neither a unit nor a DC line injects."""
    grid, fleet = network.grid, network.fleet
    others_mva = grid.injection_mva()
    plain = np.flatnonzero(~fleet.holds_voltage)
    np.subtract.at(others_mva, fleet.nodes, fleet.base_p_mw * (fleet.elements != "ext_grid"))
    np.subtract.at(others_mva, fleet.nodes[plain], 1j * fleet.base_q_mvar[plain])
    terminals = fleet.dc_terminals.ravel()
    np.subtract.at(others_mva, grid.gen.node[terminals], (grid.gen.factor * grid.gen.p_mw)[terminals])
    return others_mva
