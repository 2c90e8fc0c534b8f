"""Binds each unit of a study to an element of its network."""

from dataclasses import dataclass

import numpy as np
import pandapower
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Bools, Floats, Ints, Net, column
from eedopf.model.network_units import CONSUMERS, in_service, is_controllable
from eedopf.model.unit_elements import elements_by_bus
from eedopf.model.units import Units
from eedopf.problem.static_generators import available_mw, with_static_generators

Place = tuple[str, int]  # a table, and a row number in it


@dataclass(frozen=True, eq=False)
class Placement:
    """Unit `k` is row `rows[k]` of the table `elements[k]`."""

    units: Units
    elements: list[str]
    rows: Ints
    max_mva: Floats  # finite for a static generator whose Q range is assumed
    replaced: dict[int, int]  # by unit: the ext_grid that its slack gen stands in for
    left_out: list[str]  # units that are out of service or cut off

    def mask(self, net: Net, table: str) -> Bools:
        """Which rows of a table are units."""
        return np.isin(np.arange(len(net[table])), self.rows[np.array(self.elements) == table])


def place_units(net: Net, grid: Grid, units: Units, with_sgens: bool) -> Placement:
    """Adds to `net` the generators that the units need."""
    places = _find_places(net, units)
    nodes = [grid.node_of_bus[net.bus.index.get_loc(net[table]["bus"].iloc[row])] for table, row in places]
    live = {table: in_service(net, table) for table, _ in places}
    supplied = np.array([node >= 0 and live[t][row] for node, (t, row) in zip(nodes, places, strict=True)])
    if left_out := np.array(units.names)[~supplied].tolist():
        places = [place for place, keep in zip(places, supplied, strict=True) if keep]
    _check_slacks(net, units, places)
    _refuse_dispatched_zip_loads(net, grid, units, places)
    units = Units(units.to_frame()[supplied], units.source) if left_out else units
    max_mva = np.full(len(units), np.inf)
    if with_sgens:
        # One with a negative output stands for a load.
        able = np.flatnonzero((grid.sgen.node >= 0) & (available_mw(net)[: len(grid.sgen.node)] >= 0))
        if len(
            rows := np.setdiff1d(able, [row for table, row in places if table == "sgen"]).astype(np.int64)
        ):
            units, rating_mva = with_static_generators(net, units, rows)
            places, max_mva = (
                places + [("sgen", row) for row in rows.tolist()],
                np.append(max_mva, rating_mva),
            )
    replaced = _share_slack_buses(net, grid, places)
    _write_limits(net, units, places)
    elements, rows = [table for table, _ in places], np.array([row for _, row in places], dtype=np.int64)
    return Placement(units, elements, rows, max_mva, replaced, left_out)


def _refuse_dispatched_zip_loads(net: Net, grid: Grid, units: Units, places: list[Place]) -> None:
    follows_voltage = np.abs(np.hstack([grid.zip_p[:, 1:], grid.zip_q[:, 1:]])).sum(axis=1) > 0
    faults = [
        f"load {net.load.index[row]} is both controllable and voltage-dependent (ZIP), so it would not draw "
        "the power that it is priced at. Set its const_z and const_i percentages to 0, or controllable "
        "to False."
        for table, row in places
        if table == "load" and follows_voltage[grid.load.node[row]]
    ]
    raise_faults(units.source, faults)


def _find_places(net: Net, units: Units) -> list[Place]:
    named: dict[int, Place] = {}
    faults = []
    for unit, (table, index) in enumerate(zip(units.elements, units.element_index, strict=True)):
        if table and int(index) in net[table].index:
            named[unit] = table, net[table].index.get_loc(int(index))
        elif table:
            faults.append(f"unit '{units.names[unit]}': the network has no {table} {index:.0f}. Correct it.")
    if len(set(named.values())) < len(named):
        faults.append("column 'element_index': two units name one element. Give each its own.")
    by_bus = elements_by_bus(net)
    taken = set(named.values())
    for unit, bus in enumerate(units.bus):
        if units.elements[unit]:
            if unit in named and np.isfinite(bus) and net[named[unit][0]]["bus"].iloc[named[unit][1]] != bus:
                faults.append(
                    f"unit '{units.names[unit]}': its element is not at bus {bus:.0f}. "
                    "Correct the bus, or clear the element column."
                )
        elif np.isnan(bus):
            faults.append(f"unit '{units.names[unit]}', column 'bus': it is missing. Give its bus.")
        elif not (there := by_bus.get(int(bus))):
            faults.append(
                f"unit '{units.names[unit]}', column 'bus': bus {bus:.0f} "
                f"{'has no generator in service' if bus in net.bus.index else 'is not in the network'}. "
                + _bus_hint(units, set(by_bus))
            )
        else:
            named[unit] = next((place for place in there if place not in taken), None) or _add_beside(
                net, there[0]
            )
            taken.add(named[unit])
    raise_faults(units.source, faults)
    return [named[unit] for unit in range(len(units))]


def _bus_hint(units: Units, generator_buses: set[int]) -> str:
    buses = {int(bus) for bus in units.bus if np.isfinite(bus)}
    for shift, cure in ((-1, "subtract 1 from"), (1, "add 1 to")):
        if {bus + shift for bus in buses} <= generator_buses:
            return f"The numbering looks off by one: {cure} every bus in the table."
    listed = sorted(generator_buses)
    return f"Generators are at buses {', '.join(map(str, listed[:30]))}{' ...' * (len(listed) > 30)}."


def _add_beside(net: Net, place: Place) -> Place:
    """One more unit on a bus than it has generators."""
    table, first = place[0], net[place[0]].iloc[place[1]]
    if table == "sgen":
        pandapower.create_sgen(net, first["bus"], 0.0, controllable=True)
        return "sgen", len(net.sgen) - 1
    pandapower.create_gen(net, first["bus"], 0.0, first["vm_pu"], controllable=True)
    return "gen", len(net.gen) - 1


def _check_slacks(net: Net, units: Units, places: list[Place]) -> None:
    slacks = [("ext_grid", row) for row in np.flatnonzero(in_service(net, "ext_grid"))]
    slacks += [
        ("gen", row) for row in np.flatnonzero(in_service(net, "gen") & (column(net.gen, "slack", 0) != 0))
    ]
    raise_faults(
        units.source,
        [
            f"the slack at bus {net[table]['bus'].iloc[row]} has no unit, so its power would be free. "
            "Add a row for it."
            for table, row in slacks
            if (table, row) not in places
        ],
    )


def _share_slack_buses(net: Net, grid: Grid, places: list[Place]) -> dict[int, int]:
    """runpp gives an ext_grid none of the Q of a bus that it shares. As a slack gen it takes its share."""
    dc_ends = net.dcline[["from_bus", "to_bus"]][net.dcline["in_service"].to_numpy(bool)].to_numpy().ravel()
    gen_buses = net.bus.index.get_indexer([*net.gen["bus"][in_service(net, "gen")], *dc_ends])
    shared = np.isin(grid.ext_grid.node, grid.node_of_bus[gen_buses]) & (grid.ext_grid.node >= 0)
    # A slack gen's angle is 0, which must not turn an island's slacks against one another.
    ref_islands = grid.island[grid.ref_nodes]
    replaced = {}
    for row in np.flatnonzero(shared).tolist():
        source, index = net.ext_grid.iloc[row], net.ext_grid.index[row]
        if source["va_degree"] and (ref_islands == grid.island[grid.ext_grid.node[row]]).sum() > 1:
            continue
        limits = {
            name: source[name]
            for name in ("min_q_mvar", "max_q_mvar", "min_vm_pu", "max_vm_pu")
            if name in source
        }
        controllable = bool(is_controllable(net, "ext_grid")[row])
        added = pandapower.create_gen(
            net,
            source["bus"],
            0.0,
            source["vm_pu"],
            name=source["name"],
            slack=True,
            slack_weight=source.get("slack_weight", 1.0),
            controllable=controllable,
            **limits,
        )
        if "unit_order" in source:
            net.gen.loc[added, "unit_order"] = source["unit_order"]
        net.ext_grid.loc[index, "in_service"] = False
        unit = places.index(("ext_grid", row))
        places[unit], replaced[unit] = ("gen", len(net.gen) - 1), int(index)
    return replaced


def _write_limits(net: Net, units: Units, places: list[Place]) -> None:
    """The units' own limits replace the elements'. A unit's P is its output, so it takes no scaling."""
    tables, all_rows = np.array([table for table, _ in places]), np.array([row for _, row in places])
    for name in np.unique(tables):
        members = tables == name
        table, rows = net[name], all_rows[members]
        for quantity, low, high in (
            ("p_mw", units.p_min_mw, units.p_max_mw),
            ("q_mvar", units.q_min_mvar, units.q_max_mvar),
        ):
            low, high = (-high, -low) if name in CONSUMERS else (low, high)
            for key, given in ((f"min_{quantity}", low[members]), (f"max_{quantity}", high[members])):
                values = column(table, key)
                values[rows] = np.where(np.isnan(given), values[rows], given)
                table[key] = np.where(np.isinf(values), np.nan, values)
            if quantity in table and "scaling" in table:
                set_cells(
                    table, quantity, rows, (column(table, quantity) * column(table, "scaling", 1.0))[rows]
                )
        if "scaling" in table:
            set_cells(table, "scaling", rows, 1.0)


def set_cells(table: pd.DataFrame, name: str, rows: ArrayLike, values: Floats | float) -> None:
    """Sets rows of a column, which becomes a float column if it was not one."""
    cells = column(table, name)
    cells[np.asarray(rows, dtype=np.int64)] = values
    table[name] = cells
