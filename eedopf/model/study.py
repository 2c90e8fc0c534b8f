"""A study: units, an optional network, and settings."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from eedopf.errors import InputError, raise_faults
from eedopf.model.arrays import Net
from eedopf.model.network_units import has_costs, network_unit_table
from eedopf.model.setting_checks import parse_settings, with_overrides
from eedopf.model.settings import Settings
from eedopf.model.study_checks import study_faults
from eedopf.model.unit_checks import RawTable
from eedopf.model.units import Units, joined_units

Table = Mapping[str, Any]
ObjectiveFunction = Callable[[Any], Any]


def raw_table(table: pd.DataFrame | Units | None, source: str) -> RawTable | None:
    if isinstance(table, Units):
        return RawTable(table.to_frame(), table.source)
    return None if table is None else RawTable(table, source)


def study_units(
    network: Net | None, units: RawTable | None, fuels: RawTable | None, renewables: RawTable | None
) -> Units | None:
    """Without a unit table, fuels and renewables join the network's own units."""
    if units is None and network is not None and (fuels or renewables):
        table = network_unit_table(network)
        table = table if has_costs(network) else table.drop(columns="cost_c0")  # or they would run for free
        units = RawTable(table, "the network's units", [f"unit '{name}'" for name in table["name"]])
    return joined_units(units, fuels, renewables)


class Study:
    """What to solve. The keywords are the study file's keys, with each section as a dict.

    `objective` may also be an objective's name, or a function from an evaluation to one value a
    candidate. A study never changes: `replace` makes another. It keeps its own copy of the network.
    """

    def __init__(
        self,
        network: Net | None = None,
        units: pd.DataFrame | Units | None = None,
        *,
        fuels: pd.DataFrame | None = None,
        renewables: pd.DataFrame | None = None,
        title: str = "",
        note: str = "",
        cost_unit: str | None = None,
        emission_unit: str | None = None,
        demand_mw: float | None = None,
        losses: Table | None = None,
        objective: Table | str | ObjectiveFunction | None = None,
        controls: Table | None = None,
        limits: Table | None = None,
        optimizer: Table | None = None,
        areas: Sequence[Table] | None = None,
        ties: Sequence[Table] | None = None,
    ) -> None:
        function = objective if callable(objective) else None
        if function or isinstance(objective, str):
            objective = {"minimize": "custom" if function else objective}
        data = {
            "title": title,
            "note": note,
            "cost_unit": cost_unit,
            "emission_unit": emission_unit,
            "demand_mw": demand_mw,
            "losses": losses,
            "objective": objective,
            "controls": controls,
            "limits": limits,
            "optimizer": optimizer,
            "areas": areas,
            "ties": ties,
        }
        if network is not None and not (isinstance(network, Mapping) and "bus" in network):
            raise InputError("Study: network must be a pandapower net. Load one with eedopf.load_network.")
        if not isinstance(units, pd.DataFrame | Units | None):
            raise InputError("Study: units must be a DataFrame. Read a file with eedopf.load_units.")
        settings = parse_settings({key: value for key, value in data.items() if value is not None}, "Study")
        if not all(isinstance(table, pd.DataFrame | None) for table in (fuels, renewables)):
            raise InputError(
                "Study: fuels and renewables must be DataFrames, with the columns of their files."
            )
        named = {"the unit table": units, "fuels": fuels, "renewables": renewables}
        units = (
            study_units(network, *(raw_table(table, source) for source, table in named.items()))
            if fuels is not None or renewables is not None
            else units
        )
        self._assemble(copy.deepcopy(network), units, settings, "study", "Study", function)

    @classmethod
    def _from_parts(
        cls,
        network: Net | None,
        units: Units | None,
        settings: Settings,
        name: str,
        source: str,
        function: ObjectiveFunction | None = None,
    ) -> Self:
        """For readers within the package: takes over the network without copying it."""
        study = cls.__new__(cls)
        study._assemble(network, units, settings, name, source, function)
        return study

    def _assemble(
        self,
        network: Net | None,
        units: pd.DataFrame | Units | None,
        settings: Settings,
        name: str,
        source: str,
        function: ObjectiveFunction | None,
    ) -> None:
        self._has_unit_table = units is not None
        self._priced = units is not None or (network is not None and has_costs(network))
        if units is None:
            if network is None:
                raise InputError(f"{source}: it has no units. Give a unit table, or a network with costs.")
            table = network_unit_table(network, source)
            labels = [f"{e} {i}" for e, i in zip(table["element"], table["element_index"], strict=True)]
            units = Units(table, source, labels)
        self._network = network
        self._units = units if isinstance(units, Units) else Units(units)
        self._settings, self._name, self._source, self._function = settings, name, source, function
        self._check()

    def _renamed(self, name: str) -> Self:
        other = copy.copy(self)
        other._name = name
        return other

    def _on_network(self, network: Net, units: pd.DataFrame) -> Self:
        other = copy.copy(self)
        other._network, other._units = network, Units(units, self._units.source)
        other._has_unit_table = self._priced
        return other

    def _check(self) -> None:
        faults = study_faults(self._settings, self._units, self.loss_model, self._network is not None)
        raise_faults(self._source, faults)

    @property
    def network(self) -> Net | None:
        """The network as it was given. Copy it before changing it."""
        return self._network

    @property
    def units(self) -> Units:
        return self._units

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def name(self) -> str:
        """The bundled name, or the stem of the file that the study came from."""
        return self._name

    @property
    def source(self) -> str:
        """Where the study came from, for messages."""
        return self._source

    @property
    def title(self) -> str:
        return self._settings.title or self._name

    @property
    def has_unit_table(self) -> bool:
        """If not, the units are those of the network."""
        return self._has_unit_table

    @property
    def has_costs(self) -> bool:
        return self._priced

    @property
    def objective_function(self) -> ObjectiveFunction | None:
        return self._function if self._settings.objective.minimize == "custom" else None

    @property
    def loss_model(self) -> str:
        return self._settings.losses.model or ("none" if self._network is None else "ac")

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Another study with some dotted keys changed: `study.replace({"objective.minimize": "loss"})`."""
        other = copy.copy(self)
        overrides = dict(overrides)
        if callable(overrides.get("objective.minimize")):
            other._function, overrides["objective.minimize"] = overrides["objective.minimize"], "custom"
        data = self._settings.model_dump(mode="json", exclude_defaults=True)
        other._settings = parse_settings(with_overrides(data, overrides), self._source)
        other._check()
        return other

    def __repr__(self) -> str:
        buses = "no network" if self._network is None else f"{len(self._network.bus)} buses"
        return f"Study({self.title!r}: {len(self._units)} units, {buses}, {self.loss_model} losses)"
