"""Which elements of a network a list of outages names."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from eedopf.errors import raise_faults
from eedopf.model.arrays import Net
from eedopf.model.notices import listed
from eedopf.model.settings import OutageName

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_ENDS = BRANCH_ENDS | {"gen": ("bus",)}
_SHOWN = 8


class Outage(NamedTuple):
    element: str  # the table
    label: int  # the index in it
    buses: tuple[int, ...]

    def __str__(self) -> str:
        where = f"bus {self.buses[0]}" if len(self.buses) == 1 else "-".join(map(str, self.buses))
        return f"{self.element} {self.label} ({where})"

    @property
    def row(self) -> dict[str, object]:
        """Its cells in a table. A generator has no `to_bus`."""
        ends = {"from_bus": self.buses[0], "to_bus": self.buses[-1] if len(self.buses) > 1 else math.nan}
        return {"element": self.element, "index": self.label, **ends, "name": str(self)}

    @property
    def key(self) -> str:
        """As a study file names it."""
        return f"{{ {self.element} = {self.label} }}"


def outages_of(net: Net, *elements: str) -> list[Outage]:
    """One for each element of these tables that is in service."""
    return [
        Outage(element, int(label), tuple(map(int, buses)))
        for element in elements
        for label, in_service, *buses in net[element][["in_service", *_ENDS[element]]].itertuples()
        if in_service
    ]


def named_outages(net: Net, names: Sequence[OutageName], source: str) -> list[Outage]:
    """In the list's order, and each one once."""
    known, found, faults = outages_of(net, *_ENDS), [], []
    for number, name in enumerate(names, 1):
        given = {key: value for key, value in name if value is not None}
        matches, fault = _by_buses(known, **given) if "from_bus" in given else _by_index(net, known, given)
        found += matches
        faults += [f"security.outages, entry {number}: {fault}."] if len(matches) != 1 else []
    raise_faults(source, faults)
    return list(dict.fromkeys(found))


def _by_buses(known: list[Outage], from_bus: int, to_bus: int) -> tuple[list[Outage], str]:
    near = [outage for outage in known if outage.element != "gen" and {from_bus, to_bus} & set(outage.buses)]
    matches = [outage for outage in near if from_bus != to_bus and {from_bus, to_bus} <= set(outage.buses)]
    between = f"buses {from_bus} and {to_bus}"
    if matches:
        keys = " or ".join(outage.key for outage in matches)
        return matches, f"{len(matches)} branches join {between}. Name one by its index: {keys}"
    cure = (
        f"At those buses are {listed(near, _SHOWN)}" if near else "Neither has a branch: check net.bus.index"
    )
    return matches, f"no branch in service joins {between}. {cure}"


def _by_index(net: Net, known: list[Outage], given: dict[str, int]) -> tuple[list[Outage], str]:
    ((element, label),) = given.items()
    others = sorted((o for o in known if o.element == element), key=lambda o: abs(o.label - label))
    if label in net[element].index:
        return [
            o for o in others if o.label == label
        ], f"{element} {label} is out of service already. Remove it"
    cure = f"The nearest are {listed(sorted(others[:4]))}" if others else f"It has no {element} in service"
    return [], f"the network has no {element} {label}. {cure}"
