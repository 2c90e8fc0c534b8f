"""What a profile's headings mean. Most name a load, an area or a unit of the study."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from eedopf.model.arrays import Net
from eedopf.model.network_units import network_unit_table
from eedopf.model.notices import listed
from eedopf.model.settings import Settings
from eedopf.model.unit_elements import unit_elements
from eedopf.model.units import Units

_TIMES = {
    "period": "period periods interval step timestep t no index number periodno settlementperiod block",
    "hour": "hour hours h hr hourending hourbeginning he hourofday hourno timeh timehr timehour timehours",
    "minute": "minute minutes min timemin timeminutes",
    "time": "time timestamp datetime snapshot start starttime from begin periodstart intervalstart "
    "timeofday clock mtu utc timeutc timestamputc utctimestamp datetimeutc localtime timeinterval",
    "end": "end endtime to until periodend intervalend intervalending",
    "date": "date day",
    "month": "month",
    "year": "year",
    "label": "label name",
}
_TIME_ROLES = {word: role for role, words in _TIMES.items() for word in words.split()}
_QUANTITIES = {
    **dict.fromkeys(
        ("demand", "load", "loads", "pd", "pload", "consumption", "totaldemand", "totalload"), "demand"
    ),
    **dict.fromkeys(("q", "qd", "reactive", "mvar", "mvars", "kvar"), "q"),
    **dict.fromkeys(
        ("available", "availability", "avail", "max", "pmax", "generation", "output"), "available"
    ),
    **dict.fromkeys(("price", "prices", "tariff", "lmp"), "price"),
    **dict.fromkeys(("reserve", "reserves"), "reserve"),
    **dict.fromkeys(("duration", "length"), "duration"),
}
_POWERS = {"mw": 1.0, "kw": 1e-3, "gw": 1e3, "mvar": 1.0, "mvars": 1.0, "kvar": 1e-3}
_SHARES = {"pu": 1.0, "percent": 0.01, "factor": 1.0, "scaling": 1.0, "scale": 1.0, "multiplier": 1.0}
_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "hours": 1.0, "min": 1 / 60, "minute": 1 / 60, "minutes": 1 / 60}
_PRICES = {"mwh": 1.0, "kwh": 1e3, "ct": 0.01, "cent": 0.01, "cents": 0.01}
_FILLERS = {"p", "in", "of", "at", "total", "system", "power", "active", "forecast", "unit", "net"}
_PRICE_WORDS = "import ext grid energy electricity market spot day ahead per mw eur euro usd gbp rs"
_FURTHER_WORDS = {
    "price": {*_PRICES, *_PRICE_WORDS.split()},
    "reserve": {*_POWERS, "percent", "spinning", "required", "requirement"},
    "duration": {*_HOURS, "period"},
}
_WORDS = {*_QUANTITIES, *_POWERS, *_SHARES, *_FILLERS}.union(*_FURTHER_WORDS.values())
_TABLES = ("load", "sgen", "gen", "ext_grid", "storage")
_KINDS_BY_QUANTITY = {
    "demand": ("load", "bus", "area"),
    "q": ("load", "bus", "area"),
    "available": ("unit", "sgen", "gen"),
    "price": ("unit",),
    "": ("load", "bus", "area", "unit", "sgen", "gen"),
}
_UNITS = "Give power in MW, kW, GW, Mvar, kvar, pu or percent, and a price per MWh or kWh."
_INDEXED = re.compile(r"(load|bus|area|s?gen|extgrid|storage)(index)?\d+")


class Target(NamedTuple):
    """A unit by its position, an element or a bus by its index, or an area by its name."""

    kind: str
    key: int | str = ""


SYSTEM = Target("system")


class Meaning(NamedTuple):
    quantity: str  # demand, q, available, price, reserve or duration; or a key of _TIMES
    target: Target = SYSTEM
    factor: float = 1.0  # to MW, Mvar, hours, money per MWh or a share
    is_share: bool = False  # of the value that the study has
    doubt: str = ""  # for a notice

    @property
    def is_time(self) -> bool:
        return self.quantity in _TIMES


def cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell).strip()


def bus_areas(net: Net) -> list[str]:
    """Each bus's `area`, as a MATPOWER case has it, or else its `zone`."""
    name = "area" if "area" in net.bus else "zone"
    return [cell_text(cell) for cell in net.bus.get(name, [""] * len(net.bus))]


def _tokens(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text[:200]).replace("%", " percent ")
    text = re.sub(r"(?i)(?:\xa2|(?<![a-z])[cp])(?= ?/ ?kwh)", " ct ", text)
    text = re.sub(r"(?<![A-Za-z])[A-Z]{3}(?= ?/ ?[MkK][Ww][Hh])", " ", text)  # a currency
    text = re.sub(r"(?i)/ ?unit", " perunit ", text)  # to some a kWh, so it is not read
    text = re.sub(r"(?i)\bp\. ?u\b|per[ _]unit", " pu ", text)
    text = re.sub(r"(?i:([mkg]wh?|[mk]var))(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower())


def states_unit(heading: str) -> bool:
    return not (_POWERS | _SHARES).keys().isdisjoint(_tokens(heading))


def _key(tokens: Sequence[str]) -> str:
    """Without spaces, except between two numbers."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(tokens))


class Headings:
    """The names by which a profile can refer to the parts of one study."""

    def __init__(self, net: Net | None, units: Units | None, settings: Settings) -> None:
        """Without units, as while a study is still being read, they are the network's."""
        if units is None and net is not None:
            units = Units(network_unit_table(net, quiet=True), "the network")
        self._has_network = net is not None
        self.unit_names = units.names if units else ()
        self.elements = unit_elements(net, units) if units else {}
        self._unit_of = {element: Target("unit", unit) for unit, element in self.elements.items()}
        self._named: dict[str, set[Target]] = defaultdict(set)
        self._indexed: dict[str, Target] = {}
        self._spelt = {"demand": "demand_mw", "load": "demand_mw", "price": "price", "reserve": "reserve_mw"}
        for unit, name in enumerate(self.unit_names):
            self._add(name, Target("unit", unit))
        for name in {*(area.name for area in settings.areas), *(() if net is None else bus_areas(net))} - {
            ""
        }:
            self._add(f"area {name}", Target("area", name))
            if not name.isdecimal():  # `load 1` is never area 1
                self._add(name, Target("area", name))
        if net is None:
            return
        unit_names = set(self._named)
        for table in (*_TABLES, "bus"):
            for index, cell in net[table]["name"].items():
                target = Target(table, index) if table == "load" else self._unit_of.get((table, index))
                target = target or Target(table, index)
                for word in ("", "index"):
                    self._indexed[_key(_tokens(f"{table} {word} {index}"))] = target
                if (name := cell_text(cell)) and not name.isdecimal():
                    self._add(f"{table} {name}", target)
                    if table != "bus" and (target.kind != "unit" or _key(_tokens(name)) not in unit_names):
                        self._add(name, target)

    def _add(self, name: str, target: Target) -> None:
        if key := _key(_tokens(name)):
            self._named[key].add(target)
            self._spelt[key] = name

    def name_of(self, target: Target) -> str:
        return (
            f"unit '{self.unit_names[int(target.key)]}'" if target.kind == "unit" else "{} {}".format(*target)
        )

    def meaning(self, heading: str) -> Meaning | None:
        """None if it means nothing here. A ValueError says why it cannot mean what it seems to."""
        tokens = _tokens(heading)
        bare = _key(_tokens(re.sub(r"[(\[].*", "", heading, flags=re.DOTALL)))
        whole = _key([token for token in tokens if token != "in"])
        if role := _TIME_ROLES.get(whole) or (whole not in self._named and _TIME_ROLES.get(bare)):
            return Meaning(role)
        if _WORDS.issuperset(tokens) and (found := self._of_system(tokens)):
            return found
        splits = list(_splits(tokens))
        for key, words in splits:
            if found := self._of_target(key, words):
                return found
        if _QUANTITIES.get(bare) in ("demand", "price", "reserve", "duration") and _quantity(tokens) != "q":
            raise ValueError(
                f"what follows '{bare}' is no unit that is read, and no name in the study. {_UNITS}"
            )
        if splits and not _WORDS.issuperset(tokens):
            self._refuse_slip(*splits[-1], any(_INDEXED.fullmatch(key) for key, _ in splits))
        return None

    def _of_system(self, words: list[str]) -> Meaning | None:
        quantity = _quantity(words) or ("demand" if {*_SHARES, "p"} & {*words} else "")
        if quantity not in ("demand", "q", "price", "reserve", "duration") or not _fits(quantity, words):
            return None
        if quantity == "q" and not self._has_network:
            return None
        if quantity == "price":
            return next(filter(None, (self._of_target(*split) for split in _splits(words))), None) or _scaled(
                quantity, self._import_unit(), words
            )
        if quantity == "duration" and not _HOURS.keys() & words:
            raise ValueError("its unit is not clear. Name it duration_h or duration_min.")
        return _scaled(quantity, SYSTEM, words)

    def _import_unit(self) -> Target:
        grids = [unit for unit, (table, _) in self.elements.items() if table == "ext_grid"]
        if len(grids) != 1:
            raise ValueError(
                f"the study has {len(grids) or 'no'} ext_grids for it to price. Name the unit in the "
                f"heading, as in '{(self.unit_names or ['G1'])[(grids or [-1])[0]]} price'."
            )
        return Target("unit", grids[0])

    def _of_target(self, key: str, words: list[str]) -> Meaning | None:
        quantity = _quantity(words)
        kinds = _KINDS_BY_QUANTITY.get(quantity, ())

        def fitting(targets: Iterable[Any]) -> list[Target]:
            if quantity == "price":  # a load that is dispatched has one too
                targets = {self._unit_of.get(target, target) for target in targets}
            return sorted(target for target in targets if target and target.kind in kinds)

        named, indexed = fitting(self._named.get(key, ())), fitting([self._indexed.get(key)])
        if len(named) > 1:
            raise ValueError(
                f"it could be {listed(list(map(self.name_of, named))).replace(' and ', ' or ')}. Name one by "
                "its table and index, as in 'load index 3', or say 'available' for a unit."
            )
        if not (named or indexed):
            return None
        target = (named or indexed)[0]
        quantity = quantity or ("demand" if target.kind in _KINDS_BY_QUANTITY["demand"] else "available")
        if not _fits(quantity, words):
            raise ValueError(f"its unit is not one that is read. {_UNITS}")
        doubt = f"{self.name_of(target)}, which has that name, and not {self.name_of((indexed or named)[0])}"
        return _scaled(quantity, target, words)._replace(doubt=doubt * (indexed not in ([], [target])))

    def _refuse_slip(self, key: str, words: list[str], is_indexed: bool) -> None:
        """A heading that is meant for a part of the study must not be left out with only a notice."""
        near = difflib.get_close_matches(key, self._spelt, n=1, cutoff=0.8) if len(key) > 2 else []
        if key in self._named or key in self._indexed:
            raise ValueError(
                "a profile cannot set that. It gives the demand of loads, buses and areas, what a unit or "
                "an sgen has available, and a unit's price."
            )
        if is_indexed:
            raise ValueError("the study has no such element. Give its name, or its index in its table.")
        if near:
            raise ValueError(
                f"nothing has that name. Did you mean '{self._spelt[near[0]]}'? If not, remove it."
            )
        if {"available", "availability"} & {*words}:
            raise ValueError(f"no unit or sgen has that name. The units are {listed(self.unit_names, 12)}.")


def _splits(tokens: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Each way to see a name with known words round it, the longest name first."""
    for size in range(len(tokens), 0, -1):
        for start in range(len(tokens) - size + 1):
            if _WORDS.issuperset(words := tokens[:start] + tokens[start + size :]):
                yield _key(tokens[start : start + size]), words


def _quantity(words: list[str]) -> str:
    found = {_QUANTITIES[word] for word in words if word in _QUANTITIES}
    return "q" if found == {"q", "demand"} else "+".join(sorted(found))


def _fits(quantity: str, words: list[str]) -> bool:
    allowed = _FURTHER_WORDS.get(quantity, {*_POWERS, *_SHARES})
    return all(word in allowed or word in _FILLERS or word in _QUANTITIES for word in words)


def _scaled(quantity: str, target: Target, words: list[str]) -> Meaning:
    factors = {"price": _PRICES, "duration": _HOURS}.get(quantity, _POWERS | _SHARES)
    factor = 1.0
    for word in factors.keys() & words:
        factor *= factors[word]
    return Meaning(quantity, target, factor, bool(_SHARES.keys() & words))
