"""A study's network made ready to solve: demand scaled, units placed, controls added, limits written."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eedopf.errors import InputError
from eedopf.grid.arrays import Grid
from eedopf.grid.compile import compile_grid
from eedopf.model.arrays import Bools, Net, column
from eedopf.model.network_units import element_limits, is_controllable
from eedopf.model.notices import listed
from eedopf.model.study import Study
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.capability import capability_curves
from eedopf.problem.dc_lines import DcLines, idle_dead_dc_lines
from eedopf.problem.net_costs import write_costs
from eedopf.problem.placement import place_units, set_cells
from eedopf.problem.ratings import limited_by_power, write_ratings
from eedopf.problem.shunt_controls import shunt_variables
from eedopf.problem.tap_controls import tap_variables
from eedopf.problem.voltage_controls import VoltageControls

_SCALED = ["p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


class NetworkSetup:
    """`net` is a private copy. Its tables hold every limit, whether or not the study enforces it."""

    def __init__(self, study: Study, threads: int) -> None:
        settings, source = study.settings, study.source
        self._study = study
        net: Net = copy.deepcopy(study.network)
        self.net = net
        given = compile_grid(net)
        self.dead_dc_lines = idle_dead_dc_lines(net, given)
        with_sgens = settings.controls.sgens and study.loss_model == "ac"
        self.placement = placed = place_units(net, given, study.units, with_sgens)
        self.units = placed.units
        if settings.demand_mw is not None:
            scale_loads(net, given, settings.demand_mw, source, placed.mask(net, "load"))
        write_ratings(net, settings.limits, source)
        self.tap_and_shunt_variables = [
            *tap_variables(net, given, settings.controls, source),
            *shunt_variables(net, given, settings.controls, source),
        ]
        self.fleet = fleet = Fleet(net, placed.elements, placed.rows, threads)
        self.grid = grid = fleet.flow.grid
        self.by_power = limited_by_power(net, grid.ratings.table)
        held = np.isin(grid.node_of_bus, [-1, *grid.pv_nodes, *grid.ref_nodes])
        self.load_bus_rows = np.flatnonzero(~held)
        # What the units must supply besides the loss.
        self.demand_mw = float(fleet.base_p_mw.sum() - grid.injection_mva().real.sum() - fleet.dc_loss_mw)
        self.q_min_mvar, self.q_max_mvar = np.empty((2, len(fleet)))
        for element in set(placed.elements):
            units = fleet.elements == element
            low, high = element_limits(net, element, "q_mvar")
            self.q_min_mvar[units], self.q_max_mvar[units] = low[fleet.rows[units]], high[fleet.rows[units]]
        self.capability = capability_curves(net, grid, source)
        # Those whose Q a dispatch moves: the unit if it is one, the row in its table, and the curve.
        unit_of = {
            place: unit for unit, place in enumerate(zip(placed.elements, placed.rows.tolist(), strict=True))
        }
        self.capable = [
            (unit_of.get(place), place[1], curve)
            for place, curve in self.capability.items()
            if place in unit_of or place[0] == "gen"
        ]
        # A search needs a finite range where a limit is missing. No dispatch has a use for more than this.
        stated_mw = np.abs([self.units.lowest_mw, self.units.highest_mw])
        tables = (grid.load, grid.sgen, grid.storage, grid.gen)
        moved_mw = sum(np.abs(table.factor * table.p_mw).sum() for table in tables)
        self.reach_mw = (
            float(2 * moved_mw + np.where(np.isfinite(stated_mw), stated_mw, 0).max(axis=0).sum()) or 1.0
        )
        self.dc_lines = DcLines(net, fleet, settings.controls.dclines, self.reach_mw, source)
        self.voltages = VoltageControls(study, net, fleet, self.dc_lines)
        if study.has_costs:
            write_costs(net, self.units, fleet)

    @property
    def load_mw(self) -> float:
        """Of the supplied loads that are not controllable."""
        fixed = ~(is_controllable(self.net, "load") | self.placement.mask(self.net, "load"))
        return -float(self.grid.load.factor[fixed] @ self.grid.load.p_mw[fixed])

    @property
    def cut_off(self) -> list[str]:
        """The buses in service that no slack reaches."""
        dead = self.net.bus["in_service"].to_numpy(bool) & (self.grid.node_of_bus < 0)
        return [f"bus {bus}" for bus in self.net.bus.index[dead]]

    @contextmanager
    def explaining_imbalance(self) -> Iterator[None]:
        """Adds to a refused demand what of the network went into it."""
        try:
            yield
        except InputError as error:
            sgen, fixed = self.grid.sgen, ~self.placement.mask(self.net, "sgen")
            fixed_mw, causes = float(sgen.factor[fixed] @ sgen.p_mw[fixed]), ""
            if fixed_mw > 0 and "the demand of" in str(error):
                causes += f" That demand is less the {fixed_mw:.6g} MW of static generators"
                causes += (
                    ": with AC losses, controls.sgens = true lets them curtail."
                    if "minima" in str(error)
                    else "."
                )
            causes += f" No slack reaches {listed(self.cut_off)}." if self.cut_off else ""
            raise InputError(f"{error}{causes}") from None

    def require_one_island(self) -> None:
        if (count := len(set(self.grid.island))) > 1:
            raise InputError(
                f"{self._study.source}: the network has {count} islands, which one power balance or loss "
                'formula cannot describe. Use losses.model = "ac", or study one island at a time.'
            )


def scale_loads(
    net: Net, grid: Grid, demand_mw: float, source: str, dispatched: Bools | bool = False
) -> None:
    """Scales P and Q of the loads that are not controllable, so that the supplied ones total the demand."""
    rows = np.flatnonzero(~(is_controllable(net, "load") | dispatched))
    total_mw = -float(grid.load.factor[rows] @ grid.load.p_mw[rows])
    if total_mw <= 0:
        raise InputError(
            f"{source}: demand_mw scales the network's fixed loads, and it has none. Remove the key."
        )
    for key in net.load.columns.intersection(_SCALED):
        set_cells(net.load, key, rows, column(net.load, key)[rows] * (demand_mw / total_mw))
