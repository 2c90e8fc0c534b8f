"""Reads the network and the tables that a study's keys point to."""

import copy
import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from eedopf.catalog import bundled_networks
from eedopf.errors import InputError, raise_faults, suggest
from eedopf.io.network_names import is_network_name
from eedopf.io.profiles import scan_profile
from eedopf.io.tables.headings import MVA, MW, Column
from eedopf.io.tables.matrices import read_matrix, read_vector
from eedopf.io.tables.network_columns import FROM_BUS, RATING_SPELLINGS, TO_BUS
from eedopf.io.tables.reading import scan_table
from eedopf.io.tables.text import shown
from eedopf.io.tables.units import scan_units
from eedopf.model.arrays import Net, column
from eedopf.model.profile import Profile
from eedopf.model.profile_columns import Headings
from eedopf.model.setting_checks import unquoted
from eedopf.model.settings import Settings
from eedopf.model.study import raw_profile, raw_table, study_units
from eedopf.model.unit_checks import RawTable
from eedopf.model.units import Units

_Part = TypeVar("_Part")
_TIE_COLUMNS = (
    Column("from_area", "from area_from", "label", required=True),
    Column("to_area", "to area_to", "label", required=True),
    Column("min_mw", "minimum p_min t_min", units=MW),
    Column("max_mw", "maximum p_max t_max limit capacity", units=MW, required=True),
    Column("loss_ratio", "loss_share", units={"": 1.0, "pu": 1.0, "percent": 0.01}),
)
_RATING_COLUMNS = (FROM_BUS, TO_BUS, Column("rating_mva", RATING_SPELLINGS, units=MVA, required=True))
_NETWORK_KEYS = ("buses", "lines", "base_mva", "base_kv")


def is_net(value: object) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("bus"), pd.DataFrame)


@dataclass
class PartReader:
    """Reads one study's parts, and keeps their errors so that all are reported at once."""

    source: str
    folder: Path
    overridden: Collection[str]  # keys whose paths are relative to the working folder
    errors: list[str]

    def attempt(self, read: Callable[..., _Part], *arguments: Any) -> _Part | None:
        try:
            return read(*arguments)
        except InputError as error:
            self.errors.append(str(error))
            return None

    def path(self, key: str, value: object) -> Path:
        if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
            raise InputError(
                f"{self.source}: {key}: {shown(value)} is not a path. Give a file's name in quotes."
            )
        is_override = any(f"{key}.".startswith(f"{other}.") for other in self.overridden)
        folder = Path() if is_override else self.folder
        if os.path.lexists(folder / value):
            return folder / value
        return folder / os.path.expanduser(str(value).strip().replace("\\", "/"))

    def units(self, data: dict[str, Any], network: Net | None) -> Units | None:
        """Takes the three tables of units out of the data."""
        given = {key: data.pop(key, None) for key in ("units", "fuels", "renewables")}
        if isinstance(given["units"], Units) and given["fuels"] is None and given["renewables"] is None:
            return given["units"]
        tables = (
            raw_table(value, "the unit table" if key == "units" else key)
            if isinstance(value, pd.DataFrame | Units | None)
            else scan_units(self.path(key, value), key)
            for key, value in given.items()
        )
        return study_units(network, *tables)

    def profile(
        self, value: Any, network: Net | None, units: Units | None, settings: Settings
    ) -> RawTable | None:
        if isinstance(value, pd.DataFrame | Profile | None):
            return raw_profile(value, self.source)
        return scan_profile(self.path("profile", value), Headings(network, units, settings))

    def network(self, value: Any) -> Net | None:
        if value is None or is_net(value):
            return copy.deepcopy(value)
        if isinstance(value, Mapping):
            return self._network_tables(value)
        if not (isinstance(value, str) and is_network_name(value)):
            path = self.path("network", value)
            if not os.path.exists(path):
                if is_network_name(str(value).strip().lower()):
                    return self.network(str(value).strip().lower())
                hint = "Check the path." if path.suffix else suggest(value, bundled_networks())
                raise InputError(
                    f"{self.source}: network: '{path}' is not a file or a bundled network. {hint}"
                )
            value = path
        from eedopf.io.networks import load_network

        return load_network(value)

    def _network_tables(self, keys: Mapping[str, Any]) -> Net:
        faults = [
            f"network.{key}: unknown key. {suggest(key, _NETWORK_KEYS)}"
            for key in keys
            if key not in _NETWORK_KEYS
        ]
        faults += [
            f"network.{key}: it is missing. Give the table's file."
            for key in _NETWORK_KEYS[:2]
            if key not in keys
        ]
        raise_faults(self.source, faults)
        from eedopf.io.network_tables import read_network_tables

        buses, lines = (self.path(f"network.{key}", keys[key]) for key in _NETWORK_KEYS[:2])
        base_mva, base_kv = unquoted(keys.get("base_mva", 100.0)), unquoted(keys.get("base_kv"))
        return read_network_tables(buses, lines, base_mva, base_kv)

    def inline_tables(self, data: dict[str, Any], units: Units | None) -> None:
        """Replaces each table file's name in the settings by its content."""
        names = list(units.names) if units else []
        by_area: dict[str, list[str]] = {}
        for name, label in zip(names, units.areas if units else (), strict=True):
            by_area.setdefault(label, []).append(name)
        holders = [("losses", data.get("losses"), names)]
        for number, area in enumerate(data["areas"] if isinstance(data.get("areas"), list) else (), 1):
            if isinstance(area, dict):
                holders.append((f"areas.{number}", area, by_area.get(str(area.get("name")), [])))
        for key, holder, members in holders:
            self._inline(holder, f"{key}.b", lambda path, names: read_matrix(path, names).tolist(), members)
            self._inline(holder, f"{key}.b0", lambda path, names: read_vector(path, names).tolist(), members)
        self._inline(data, "ties", _records, _TIE_COLUMNS, "ties")
        self._inline(data.get("limits"), "limits.ratings", _records, _RATING_COLUMNS, "ratings")

    def _inline(self, holder: object, key: str, read: Callable[..., object], *arguments: Any) -> None:
        name = key.rpartition(".")[2]
        if isinstance(holder, dict) and isinstance(holder.get(name), str | os.PathLike):
            value = holder.pop(name)
            if (content := self.attempt(lambda: read(self.path(key, value), *arguments))) is not None:
                holder[name] = content


def reaches_into_table(key: str) -> bool:
    """Whether an override, such as ties.2.max_mw, changes one entry of what may still be a file."""
    return bool(re.match(r"(ties|limits\.ratings|losses\.b0?|areas\.\d+\.b0?)\.", key))


def _records(path: Path, columns: Sequence[Column], sheet: str) -> list[dict[str, Any]]:
    table = scan_table(path, columns, sheet=sheet)
    frame = table.frame
    for name in ("min_mw", "max_mw", "loss_ratio", "rating_mva"):
        values = column(frame, name, 0.0)
        table.add_faults((values < 0) | (values == math.inf), name, "it must be finite and not negative.")
    table.add_faults(
        column(frame, "min_mw") > column(frame, "max_mw"), "min_mw", "it is above max_mw. Are they swapped?"
    )
    table.add_faults(column(frame, "loss_ratio") >= 1, "loss_ratio", "it is 1 or more. Write 0.13 for 13%.")
    if not len(frame):
        table.faults.append("it has a header and no data. Add its rows, or remove it from the study.")
    raise_faults(table.source, table.faults)
    return [
        {name: value for name, value in row.items() if not pd.isna(value)} for row in frame.to_dict("records")
    ]
