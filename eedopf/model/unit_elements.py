"""Which element of a network each unit is, and which buses a slack reaches."""

import numpy as np

from eedopf.model.arrays import Net, column
from eedopf.model.network_units import in_service, is_controllable
from eedopf.model.units import Units

Element = tuple[str, int]  # a table, and an index in it


def elements_by_bus(net: Net) -> dict[int, list[tuple[str, int]]]:
    """Each bus's generators by table and row, the slack first. A fixed sgen counts only on its own."""
    by_bus: dict[int, list[tuple[str, int]]] = {}
    is_slack, is_free = column(net.gen, "slack", 0.0) != 0, is_controllable(net, "sgen")
    for table, chosen in (("ext_grid", True), ("gen", is_slack), ("gen", ~is_slack), ("sgen", is_free)):
        for row in np.flatnonzero(in_service(net, table) & chosen):
            by_bus.setdefault(int(net[table]["bus"].iloc[row]), []).append((table, int(row)))
    served = set(by_bus)
    for row in np.flatnonzero(in_service(net, "sgen")):
        if (bus := int(net.sgen["bus"].iloc[row])) not in served:
            by_bus.setdefault(bus, []).append(("sgen", int(row)))
    return by_bus


def unit_elements(net: Net | None, units: Units) -> dict[int, Element]:
    """By position in the unit table. A unit that needs a new generator, or is misplaced, has no entry."""
    if net is None:
        return {}
    found = {
        unit: (table, int(index))
        for unit, (table, index) in enumerate(zip(units.elements, units.element_index, strict=True))
        if table and int(index) in net[table].index
    }
    by_bus = {} if all(units.elements) else elements_by_bus(net)
    taken = set(found.values())
    for unit, bus in enumerate(units.bus):
        if not units.elements[unit] and np.isfinite(bus):
            there = ((table, int(net[table].index[row])) for table, row in by_bus.get(int(bus), ()))
            if free := next((element for element in there if element not in taken), None):
                found[unit] = free
                taken.add(free)
    return found


def supplied_buses(net: Net) -> set[int]:
    from pandapower.topology import create_nxgraph, unsupplied_buses

    graph = create_nxgraph(net, include_dclines=False)
    return set(graph.nodes) - unsupplied_buses(net, graph)


def live_indices(net: Net, table: str, supplied: set[int]) -> list[int]:
    """Of the elements in service that a slack reaches."""
    return list(net[table].index[in_service(net, table) & net[table]["bus"].isin(supplied)].tolist())
