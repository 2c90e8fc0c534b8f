"""Which buses a slack supplies, and which of them closed switches make one."""

from collections import defaultdict
from collections.abc import Iterable

from eedopf.model.arrays import Net
from eedopf.verify.rows import flag, in_service, number, rows

# Each table's kind of switch, and its ends.
_BRANCHES = {
    "line": ("l", ("from_bus", "to_bus")),
    "impedance": ("", ("from_bus", "to_bus")),
    "trafo": ("t", ("hv_bus", "lv_bus")),
    "trafo3w": ("t3", ("hv_bus", "mv_bus", "lv_bus")),
}


class Connections:
    def __init__(self, net: Net) -> None:
        self._live = live = {index for index, _ in in_service(net, "bus")}
        switches = rows(net, "switch")
        opened = {(row["et"], row["element"], row["bus"]) for row in switches.values() if not row["closed"]}
        couplers = {index: row for index, row in switches.items() if row["et"] == "b" and row["closed"]}
        self._links = {("switch", index): [row["bus"], row["element"]] for index, row in couplers.items()}
        self._fused = _groups(live, (ends for (_, i), ends in self._links.items() if _is_ideal(couplers[i])))
        for table, (kind, ends) in _BRANCHES.items():
            for index, row in in_service(net, table):
                self._links[table, index] = [
                    row[end] for end in ends if (kind, index, row[end]) not in opened
                ]
        self._slacks = {("ext_grid", index): row["bus"] for index, row in in_service(net, "ext_grid")}
        self._slacks |= {
            ("gen", index): row["bus"] for index, row in in_service(net, "gen") if flag(row, "slack")
        }

    def electrical_buses(self, lost: tuple[object, ...] = ()) -> dict[int, int]:
        """`lost` is the table and index of an element to do without."""
        island = _groups(self._live, (ends for element, ends in self._links.items() if element != lost))
        supplied = {
            island[bus] for element, bus in self._slacks.items() if bus in self._live and element != lost
        }
        return {bus: self._fused[bus] for bus in self._live if island[bus] in supplied}


def electrical_buses(net: Net) -> dict[int, int]:
    """For each supplied bus, the bus that names its group."""
    return Connections(net).electrical_buses()


def _is_ideal(switch: dict[str, object]) -> bool:
    return number(switch, "z_ohm", 0.0) <= 0


def _groups(buses: set[int], links: Iterable[list[int]]) -> dict[int, int]:
    neighbours: dict[int, list[int]] = defaultdict(list)
    for ends in links:
        for bus in ends:
            neighbours[bus] += ends
    group: dict[int, int] = {}
    for first in sorted(buses):
        waiting = [first]
        while waiting:
            if (bus := waiting.pop()) in buses and bus not in group:
                group[bus] = first
                waiting += neighbours[bus]
    return group
