"""A study's network made ready to solve: demand scaled, units placed, controls added, limits written."""

import copy
from collections.abc import Iterator

import numpy as np

from eedopf.errors import InputError, raise_faults
from eedopf.grid.arrays import Grid
from eedopf.grid.compile import compile_grid
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_units import element_limits, is_controllable
from eedopf.model.study import Study
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.net_costs import write_costs
from eedopf.problem.placement import place_units, set_cells
from eedopf.problem.ratings import write_ratings
from eedopf.problem.shunt_controls import shunt_variables
from eedopf.problem.tap_controls import tap_variables
from eedopf.problem.variables import Target, Variable


class NetworkSetup:
    """`net` is a private copy. Its tables hold every limit, whether or not the study enforces it."""

    def __init__(self, study: Study, threads: int) -> None:
        settings, source = study.settings, study.source
        self._study = study
        net: Net = copy.deepcopy(study.network)
        self.net = net
        given = compile_grid(net)
        self.units, elements, rows = place_units(net, given, study.units)
        if settings.demand_mw is not None:
            scale_loads(net, given, settings.demand_mw, source)
        write_ratings(net, settings.limits.ratings, source)
        self.tap_and_shunt_variables = [
            *tap_variables(net, given, settings.controls, source),
            *shunt_variables(net, given, settings.controls, source),
        ]
        self.fleet = fleet = Fleet(net, elements, rows, threads)
        self.grid = grid = fleet.flow.grid
        if study.has_costs:
            write_costs(net, self.units, fleet)
        own_kind = "apparent" if settings.limits.ratings else net.get("branch_limit", "current")
        # What a rating limits, even where the limit is switched off.
        self.branch_limit: str = (
            own_kind if settings.limits.branch in (None, "off") else settings.limits.branch
        )
        net["branch_limit"] = self.branch_limit
        held = np.isin(grid.node_of_bus, [-1, *grid.pv_nodes, *grid.ref_nodes])
        self.load_bus_rows = np.flatnonzero(~held)
        # What the units must supply besides the loss.
        self.demand_mw = float(fleet.base_p_mw.sum() - grid.injection_mva().real.sum() - grid.dc_loss_mw)
        self.q_min_mvar, self.q_max_mvar = np.empty((2, len(fleet)))
        for element in set(elements):
            own = fleet.elements == element
            low, high = element_limits(net, element, "q_mvar")
            self.q_min_mvar[own], self.q_max_mvar[own] = low[rows[own]], high[rows[own]]
        self.min_vm_pu, self.max_vm_pu = self._voltage_limits()
        self.voltage_variables = list(self._voltage_variables())
        for key, limits in (("min_vm_pu", self.min_vm_pu), ("max_vm_pu", self.max_vm_pu)):
            if np.isfinite(limits).any():
                net.bus[key] = np.where(np.isfinite(limits), limits, np.nan)

    def require_one_island(self) -> None:
        if (count := len(set(self.grid.island))) > 1:
            raise InputError(
                f"{self._study.source}: the network has {count} islands, which one power balance or loss "
                'formula cannot describe. Use losses.model = "ac", or study one island at a time.'
            )

    def _voltage_limits(self) -> tuple[Floats, Floats]:
        """By row of net.bus; infinite where there is none."""
        net, fleet, limits = self.net, self.fleet, self._study.settings.limits
        if not isinstance(limits.voltage, bool):
            return np.full(len(net.bus), limits.voltage[0]), np.full(len(net.bus), limits.voltage[1])
        low, high = bus_voltage_limits(net)
        gens = fleet.elements == "gen"
        gen_low, gen_high = _real_limits(fleet.read("min_vm_pu"), fleet.read("max_vm_pu"))
        np.maximum.at(low, fleet.bus_rows[gens], gen_low[gens])
        np.minimum.at(high, fleet.bus_rows[gens], gen_high[gens])
        faults = [
            f"bus {net.bus.index[row]}: min_vm_pu {low[row]:g} is above max_vm_pu {high[row]:g}. Correct one."
            for row in np.flatnonzero(low > high)
        ]
        raise_faults(self._study.source, faults)
        return low, high

    def _voltage_variables(self) -> Iterator[Variable]:
        """One set-point an electrical bus. A range given by the study becomes that bus's limits."""
        net, grid, wanted = self.net, self.grid, self._study.settings.controls.voltage
        if wanted is False:
            return
        regulators = grid.regulators
        pinned = set(regulators.node[np.isin(regulators.element, ("dcline", "xward"))])
        if wanted is True:
            for table in ("ext_grid", "gen"):
                pinned |= set(getattr(grid, table).node[~is_controllable(net, table)])
        holders = np.flatnonzero(self.fleet.holds_voltage)
        for node, unit in {int(self.fleet.nodes[unit]): unit for unit in holders}.items():
            buses = grid.node_of_bus == node
            if node in pinned:
                continue
            if wanted is not True:
                self.min_vm_pu[buses], self.max_vm_pu[buses] = wanted
            low, high = float(self.min_vm_pu[buses].max()), float(self.max_vm_pu[buses].min())
            if np.isfinite([low, high]).all() and low <= high:
                targets = tuple(
                    Target(table, "vm_pu", tuple(rows.tolist()))
                    for table in ("ext_grid", "gen")
                    if len(rows := np.flatnonzero(getattr(grid, table).node == node))
                )
                name = f"bus {net.bus.index[self.fleet.bus_rows[unit]]}"
                yield Variable(
                    "vm_pu", name, ((low, high),), grid.vm_set_pu[node], owner=node, targets=targets
                )


def bus_voltage_limits(net: Net) -> tuple[Floats, Floats]:
    return _real_limits(column(net.bus, "min_vm_pu"), column(net.bus, "max_vm_pu"))


def _real_limits(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """pandapower writes 0 and 2 pu for no limit."""
    return np.where(low > 0, low, -np.inf), np.where(high < 2, high, np.inf)


def scale_loads(net: Net, grid: Grid, demand_mw: float, source: str) -> None:
    """Scales every load's P and Q, so that the supplied ones total the demand."""
    total_mw = -float(grid.load.factor @ np.nan_to_num(grid.load.p_mw))
    if total_mw <= 0:
        raise InputError(f"{source}: demand_mw scales the network's loads, and it has none. Remove the key.")
    for key in ("p_mw", "q_mvar"):
        set_cells(net.load, key, range(len(net.load)), column(net.load, key) * (demand_mw / total_mw))
