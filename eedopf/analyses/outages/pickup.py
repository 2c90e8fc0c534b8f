"""What an outage takes away, and which units make up for it."""

from typing import NamedTuple

import numpy as np

from eedopf.grid.bridges import element_edges, find_bridges
from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.model.outages import Outage
from eedopf.powerflow.outages import outage_numbers
from eedopf.problem.state import State


class Lost(NamedTuple):
    buses: int
    generation_mw: float
    shortfall_mw: Floats  # by island of the intact network: what it loses in supply, less the load cut off
    units: Bools


class Pickup:
    def __init__(self, intact: State) -> None:
        model = intact.model
        self._fleet, self._grid = fleet, grid = model.fleet, model.network.grid
        self._p_mw, self._gen_mw = intact.p_mw[0], np.nan_to_num(intact.flow.gen_p_mw[0])
        self._sgen_mw = grid.sgen.factor * grid.sgen.p_mw
        self._sgen_mw[fleet.rows[fleet.elements == "sgen"]] = self._p_mw[fleet.elements == "sgen"]
        self._bridges, self._edges = find_bridges(grid), element_edges(grid)
        self._is_terminal = np.isin(np.arange(len(self._gen_mw)), fleet.dc_terminals)
        # By node, what is injected by all but the gens and sgens.
        self._other_mw = grid.injection_mva().real
        for table in (grid.gen, grid.sgen):
            np.subtract.at(self._other_mw, table.node, table.factor * table.p_mw)
        consumers = fleet.sign < 0
        np.add.at(self._other_mw, fleet.nodes[consumers], (self._p_mw - fleet.base_p_mw)[consumers])
        lowest_mw, highest_mw = model.units.lowest_mw, model.units.highest_mw
        self._room_up_mw = np.maximum(highest_mw - self._p_mw, 0.0)
        self._room_down_mw = np.maximum(self._p_mw - np.where(np.isinf(lowest_mw), 0.0, lowest_mw), 0.0)
        size_mw = np.where(np.isinf(model.units.p_max_mw), np.abs(self._p_mw), model.units.p_max_mw)
        self._size_mw = np.maximum(size_mw, 0.0) * ~consumers

    def lost(self, outage: Outage, splits: bool) -> Lost:
        fleet, grid = self._fleet, self._grid
        is_dead = np.zeros(grid.node_count + 1, dtype=bool)  # the last stands for no node
        if splits:
            is_dead[self._bridges.behind(self._edges[outage_numbers(fleet.flow, [outage])])] = True
        gens, sgens = (
            is_dead[table.node] | ((table.index == outage.label) & (outage.element == name))
            for name, table in (("gen", grid.gen), ("sgen", grid.sgen))
        )
        gens[fleet.dc_terminals[gens[fleet.dc_terminals].any(axis=1)]] = True
        nodes = np.flatnonzero(is_dead)
        shortfall_mw = np.bincount(
            grid.island[np.r_[grid.gen.node[gens], grid.sgen.node[sgens], nodes]],
            np.r_[self._gen_mw[gens], self._sgen_mw[sgens], self._other_mw[nodes]],
        )
        units = is_dead[fleet.nodes] | ((fleet.indices == outage.label) & (fleet.elements == outage.element))
        generation_mw = self._gen_mw[gens & ~self._is_terminal].sum() + self._sgen_mw[sgens].sum()
        return Lost(
            int(is_dead[grid.node_of_bus].sum()), float(generation_mw), shortfall_mw.astype(float), units
        )

    def shared_mw(self, lost: Lost) -> Floats:
        """Each unit's change. The slack has its share too, and the power flow leaves it the rest."""
        moves_mw = np.zeros(len(self._p_mw))
        for island in np.flatnonzero(lost.shortfall_mw):
            is_there = self._grid.island[self._fleet.nodes] == island
            units: Ints = np.flatnonzero(is_there & ~lost.units & (self._size_mw > 0))
            needed_mw = lost.shortfall_mw[island]
            room_mw = (self._room_up_mw if needed_mw > 0 else self._room_down_mw)[units]
            moves_mw[units] = np.sign(needed_mw) * _shares(abs(needed_mw), self._size_mw[units], room_mw)
        return moves_mw


def _shares(total: float, weights: Floats, room: Floats) -> Floats:
    """In proportion to the weights. What one has no room for goes to the others."""
    is_full = np.zeros(len(weights), dtype=bool)
    while not is_full.all():
        shares = weights * ((total - room[is_full].sum()) / weights[~is_full].sum())
        if not (overflows := ~is_full & (shares > room)).any():
            return np.where(is_full, room, shares)
        is_full |= overflows
    return room
