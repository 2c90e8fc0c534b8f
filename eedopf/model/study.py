"""A study: units, an optional network, and settings."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from eedopf.errors import InputError, raise_faults, warn
from eedopf.model.arrays import Net
from eedopf.model.network_units import has_costs, network_unit_table
from eedopf.model.notices import listed
from eedopf.model.profile import Profile
from eedopf.model.ramps import unit_ramps
from eedopf.model.setting_checks import parse_settings, with_overrides
from eedopf.model.settings import Settings
from eedopf.model.storage import stores
from eedopf.model.study_checks import study_faults
from eedopf.model.unit_checks import RawTable
from eedopf.model.unit_columns import STORAGE_COLUMNS
from eedopf.model.units import Units, joined_units

Table = Mapping[str, Any]
ObjectiveFunction = Callable[[Any], Any]


def raw_table(table: pd.DataFrame | Units | None, source: str) -> RawTable | None:
    if isinstance(table, Units):
        return RawTable(table.to_frame(), table.source)
    return None if table is None else RawTable(table, source)


def raw_profile(profile: object, source: str) -> RawTable | None:
    if isinstance(profile, Profile):
        return profile.raw()
    if not isinstance(profile, pd.DataFrame | None):
        raise InputError(
            f"{source}: profile must be a DataFrame. For a file, use "
            "eedopf.load_study(study, {'profile': 'day.csv'})."
        )
    return None if profile is None else RawTable(profile, "the profile")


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
        profile: pd.DataFrame | Profile | None = None,
        title: str = "",
        note: str = "",
        cost_unit: str | None = None,
        emission_unit: str | None = None,
        demand_mw: float | None = None,
        period_minutes: float | None = None,
        losses: Table | None = None,
        objective: Table | str | ObjectiveFunction | None = None,
        controls: Table | None = None,
        limits: Table | None = None,
        security: Table | None = None,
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
            "period_minutes": period_minutes,
            "losses": losses,
            "objective": objective,
            "controls": controls,
            "limits": limits,
            "security": security,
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
        self._assemble(
            copy.deepcopy(network), units, settings, "study", "Study", function, raw_profile(profile, "Study")
        )

    @classmethod
    def _from_parts(
        cls,
        network: Net | None,
        units: Units | None,
        settings: Settings,
        name: str,
        source: str,
        function: ObjectiveFunction | None = None,
        profile: RawTable | None = None,
    ) -> Self:
        """For readers within the package: takes over the network without copying it."""
        study = cls.__new__(cls)
        study._assemble(network, units, settings, name, source, function, profile)
        return study

    def _assemble(
        self,
        network: Net | None,
        units: pd.DataFrame | Units | None,
        settings: Settings,
        name: str,
        source: str,
        function: ObjectiveFunction | None,
        profile: RawTable | None,
    ) -> None:
        self._has_unit_table = units is not None
        self._priced = units is not None or (network is not None and has_costs(network))
        if units is None:
            if network is None:
                raise InputError(f"{source}: it has no units. Give a unit table, or a network with costs.")
            table = network_unit_table(network, source, quiet=bool(profile))  # which may price them
            labels = [f"{e} {i}" for e, i in zip(table["element"], table["element_index"], strict=True)]
            units = Units(table, source, labels)
        self._network = network
        self._units = units if isinstance(units, Units) else Units(units)
        self._settings, self._name, self._source, self._function = settings, name, source, function
        self._check(profile)
        self._warn_of_unused_energy()

    def _renamed(self, name: str) -> Self:
        other = copy.copy(self)
        other._name = name
        return other

    def _on_network(self, network: Net, units: pd.DataFrame) -> Self:
        other = copy.copy(self)
        other._network, other._units = network, Units(units, self._units.source)
        other._has_unit_table = self._priced
        return other

    def _check(self, profile: RawTable | None) -> None:
        net, units, settings = self._network, self._units, self._settings
        self._profile = profile and Profile(profile, net, units, settings, self.loss_model == "ac")
        raise_faults(
            self._source, study_faults(settings, units, self.loss_model, net is not None, self._profile)
        )
        if profile:  # for their errors
            stores(self)
            unit_ramps(net, units, settings.controls.sgens and self.loss_model == "ac")

    def _warn_of_unused_energy(self) -> None:
        table = self._units.to_frame().set_index("name")
        stated = table[table.columns.intersection(STORAGE_COLUMNS)].notna().any(axis="columns")
        if self._profile is None and stated.any():
            names = listed(table.index[stated].tolist())
            warn(f"{self._source}: with no profile, the stored energy of unit {names} limits nothing.")

    def _refuse_idle_demand(self, overrides: Mapping[str, Any]) -> None:
        """A file's demand_mw gives way to a profile. One that is set on purpose must not."""
        if overrides.get("demand_mw") is not None and self._profile and self._profile.demand_mw is not None:
            raise InputError(
                f"{self._source}: demand_mw cannot be set, since {self._profile.source} gives the demand. "
                "Change that column, or remove the profile."
            )

    @property
    def network(self) -> Net | None:
        """The network as it was given. Copy it before changing it."""
        return self._network

    @property
    def units(self) -> Units:
        return self._units

    @property
    def profile(self) -> Profile | None:
        return self._profile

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
        return self._priced or bool(self._profile and self._profile.prices)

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
        profile = raw_profile(overrides.pop("profile", self._profile), self._source)
        data = self._settings.model_dump(mode="json", exclude_defaults=True)
        other._settings = parse_settings(with_overrides(data, overrides), self._source)
        other._check(profile)
        other._refuse_idle_demand(overrides)
        if self._profile:
            other._warn_of_unused_energy()
        return other

    def __repr__(self) -> str:
        buses = "no network" if self._network is None else f"{len(self._network.bus)} buses"
        periods = f", {len(self._profile)} periods" if self._profile else ""
        return f"Study({self.title!r}: {len(self._units)} units, {buses}, {self.loss_model} losses{periods})"
