"""Bus voltage limits, and voltage set-points as variables."""

import numpy as np

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_facts import is_converted, states_infinity
from eedopf.model.network_units import is_controllable
from eedopf.model.study import Study
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.dc_lines import DcLines
from eedopf.problem.variables import Target, Variable

USUAL_BAND_PU = (0.9, 1.1)  # searched where a limit is missing
_SOURCES = ("ext_grid", "gen")


class VoltageControls:
    """One set-point an electrical bus. A range given by the study becomes that bus's limits."""

    def __init__(self, study: Study, net: Net, fleet: Fleet, dc_lines: DcLines) -> None:
        self._net, self._grid = fleet.net, fleet.flow.grid
        # By row of net.bus; infinite where there is none.
        self.min_pu, self.max_pu = self._limits(study)
        self.variables: list[Variable] = []
        self.held: list[str] = []  # the buses of units whose voltage could vary, were it not for the net
        self.assumed: list[Variable] = []
        if (band := study.settings.controls.voltage) is not False:
            self._add_variables(band, fleet, dc_lines)
        for key, limits in (("min_vm_pu", self.min_pu), ("max_vm_pu", self.max_pu)):
            if np.isfinite(limits).any():
                net.bus[key] = np.where(np.isfinite(limits), limits, np.nan)
            for table in _SOURCES:
                net[table] = net[table].drop(columns=key, errors="ignore")

    def _limits(self, study: Study) -> tuple[Floats, Floats]:
        net, band = self._net, study.settings.limits.voltage
        if not isinstance(band, bool):
            return np.full(len(net.bus), band[0]), np.full(len(net.bus), band[1])
        low, high = _stated_limits(net.bus)
        for table in (net[name][net[name]["in_service"].to_numpy(bool)] for name in _SOURCES):
            rows, (table_low, table_high) = net.bus.index.get_indexer(table["bus"]), _stated_limits(table)
            np.maximum.at(low, rows, table_low)
            np.minimum.at(high, rows, table_high)
        faults = [
            f"bus {net.bus.index[row]}: min_vm_pu {low[row]:g} is above max_vm_pu {high[row]:g}. Correct one."
            for row in np.flatnonzero(low > high)
        ]
        raise_faults(study.source, faults)
        return low, high

    def _add_variables(self, band: bool | tuple[float, float], fleet: Fleet, dc_lines: DcLines) -> None:
        net, grid = self._net, self._grid
        pinned = set(grid.gen.node[fleet.dc_terminals[~dc_lines.is_free]].ravel())
        if band is True:
            for table in _SOURCES:
                pinned |= set(getattr(grid, table).node[~is_controllable(net, table)])
        holders = np.flatnonzero(fleet.holds_voltage)
        bus_of = {int(fleet.nodes[unit]): int(net.bus.index[fleet.bus_rows[unit]]) for unit in holders}
        for row in fleet.dc_terminals[dc_lines.is_free].ravel():
            bus_of.setdefault(int(grid.gen.node[row]), int(net.gen["bus"].iloc[row]))
        # Typed-in tables mark nothing as controllable, so there only a limit frees a voltage.
        is_open = (
            np.isfinite(column(net.bus, "min_vm_pu")) | np.isfinite(self.min_pu) | np.isfinite(self.max_pu)
        )
        for node, bus in bus_of.items():
            buses, start = grid.node_of_bus == node, grid.vm_set_pu[node]
            if not isinstance(band, bool) and node not in pinned:
                self.min_pu[buses], self.max_pu[buses] = band
            elif node in pinned or (
                is_converted(net) and not states_infinity(net) and not is_open[buses].any()
            ):
                self.held.append(f"bus {bus}")
                continue
            stated = float(self.min_pu[buses].max()), float(self.max_pu[buses].min())
            low = stated[0] if np.isfinite(stated[0]) else min(USUAL_BAND_PU[0], start, stated[1] - 0.1)
            high = stated[1] if np.isfinite(stated[1]) else max(USUAL_BAND_PU[1], start, stated[0] + 0.1)
            if low <= high:
                targets = tuple(
                    Target(table, "vm_pu", tuple(rows.tolist()))
                    for table in _SOURCES
                    if len(rows := np.flatnonzero(getattr(grid, table).node == node))
                )
                place = "bus", bus
                variable = Variable("vm_pu", f"bus {bus}", ((low, high),), start, 0.0, node, targets, place)
                self.variables.append(variable)
                self.assumed += [variable] * (stated != (low, high))


def _stated_limits(table: Net) -> tuple[Floats, Floats]:
    """pandapower writes 0 and 2 pu for no limit."""
    low, high = column(table, "min_vm_pu"), column(table, "max_vm_pu")
    return np.where(low > 0, low, -np.inf), np.where(high < 2, high, np.inf)
