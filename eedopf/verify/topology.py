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


def electrical_buses(net: Net) -> dict[int, int]:
    """For each supplied bus, the bus that names its group."""
    live = {index for index, _ in in_service(net, "bus")}
    switches = rows(net, "switch").values()
    opened = {(row["et"], row["element"], row["bus"]) for row in switches if not row["closed"]}
    couplers = [row for row in switches if row["et"] == "b" and row["closed"]]
    links = [[row["bus"], row["element"]] for row in couplers]
    fused = _groups(live, (ends for ends, row in zip(links, couplers, strict=True) if _is_ideal(row)))
    for table, (kind, ends) in _BRANCHES.items():
        for index, row in in_service(net, table):
            links.append([row[end] for end in ends if (kind, index, row[end]) not in opened])
    island = _groups(live, links)
    slacks = [row["bus"] for _, row in in_service(net, "ext_grid")]
    slacks += [row["bus"] for _, row in in_service(net, "gen") if flag(row, "slack")]
    supplied = {island[bus] for bus in slacks if bus in live}
    return {bus: fused[bus] for bus in live if island[bus] in supplied}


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
