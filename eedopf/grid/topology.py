"""The net's buses as a networkx graph."""

from typing import Any

import networkx as nx

_TWO_PORTS = {
    "line": ("l", "from_bus", "to_bus"),
    "trafo": ("t", "hv_bus", "lv_bus"),
    "impedance": ("", "from_bus", "to_bus"),
}


def bus_graph(net: Any, *, include_dclines: bool = False) -> nx.MultiGraph:
    """Buses in service, joined by whatever conducts. An edge's key is (element, index).

    An open switch removes its branch. A three-winding transformer joins each pair of its closed sides.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(net.bus.index[net.bus.in_service.to_numpy(bool)].tolist())
    closed = net.switch.closed.to_numpy(bool)
    opened = net.switch[~closed]
    open_ends = set(zip(opened.et, opened.element, opened.bus, strict=True))

    def join(element: str, table: Any, switch_kind: str, from_column: str, to_column: str) -> None:
        for label, *ends in zip(table.index, table[from_column], table[to_column], strict=True):
            if all(bus in graph and (switch_kind, label, bus) not in open_ends for bus in ends):
                graph.add_edge(*ends, key=(element, label))

    def in_service(element: str) -> Any:
        return net[element][net[element].in_service.to_numpy(bool)]

    for element, columns in _TWO_PORTS.items():
        join(element, in_service(element), *columns)
    for sides in (("hv_bus", "mv_bus"), ("hv_bus", "lv_bus"), ("mv_bus", "lv_bus")):
        join("trafo3w", in_service("trafo3w"), "t3", *sides)
    join("switch", net.switch[closed & (net.switch.et == "b").to_numpy()], "", "bus", "element")
    if include_dclines:
        join("dcline", in_service("dcline"), "", "from_bus", "to_bus")
    return graph
