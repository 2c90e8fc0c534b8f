"""The quantities that a study may minimize or cap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from eedopf.model.arrays import Floats, Ints, row_sums
from eedopf.model.curves import Curves
from eedopf.model.study import Study
from eedopf.model.units import Units
from eedopf.problem.limits import Limit
from eedopf.problem.price_penalties import price_penalties
from eedopf.problem.state import State

if TYPE_CHECKING:
    from eedopf.problem.network_setup import NetworkSetup


@dataclass(frozen=True, eq=False)
class Measure:
    """A sum of terms, each kept apart so that an exact method can restate it."""

    name: str
    unit: str
    p_curves: Curves | None = None  # of each unit's P
    q_curves: Curves | None = None  # of each unit's Q
    dcline_curves: Curves | None = None  # of each DC line's flow
    loss: bool = False
    deviation_bus_rows: Ints | None = None  # |V - 1| at these rows of net.bus
    function: Callable[[State], Floats] | None = None  # the user's own

    def __call__(self, state: State) -> Floats:
        if self.p_curves is not None:
            value = self.p_curves.total(state.p_mw)
            if self.q_curves is not None and state.q_mvar is not None:
                value = value + self.q_curves.total(state.q_mvar)
            if self.dcline_curves is not None and state.dcline_mw is not None:
                value = value + self.dcline_curves.total(state.dcline_mw)
            return value
        if self.deviation_bus_rows is not None:
            return row_sums(np.abs(state.flow.vm_pu[:, self.deviation_bus_rows] - 1.0))
        return state.loss_mw if self.function is None else self.function(state)


@dataclass(frozen=True, eq=False)
class Cap:
    kind: str  # emission_cap or cap
    element: str  # system, or the area
    measure: Measure
    most: float

    def as_limit(self) -> Limit:
        return Limit(
            self.kind,
            self.element,
            [self.measure.name],
            lambda state: self.measure(state)[:, None],
            -np.inf,
            self.most,
            self.measure.unit,
            abs(self.most) or 1.0,  # a cap has no per-unit base, so its tolerance is relative
        )


class Measures:
    """The built-in measures of one problem, by the names that `objective.minimize` takes."""

    def __init__(
        self,
        study: Study,
        units: Units,
        demand_mw: float,
        network: "NetworkSetup | None",
        pollutants: tuple[str, ...] | None = None,
    ) -> None:
        self._study, self._units, self._demand_mw, self._network = study, units, demand_mw, network
        self._settings = settings = study.settings
        self.pollutants = pollutants or settings.objective.pollutants or tuple(units.emissions)
        load_bus_rows = network.load_bus_rows if network else np.zeros(0, dtype=np.int64)
        self.cost = Measure(
            "cost", settings.cost_unit, units.cost, units.q_cost, network.dc_lines.cost if network else None
        )
        self.loss = Measure("loss", "MW", loss=True)
        self.voltage_deviation = Measure("voltage_deviation", "pu", deviation_bus_rows=load_bus_rows)

    def __getitem__(self, name: str) -> Measure:
        return getattr(self, name)

    @cached_property
    def emission(self) -> Measure:
        curves = reduce(add, (self._units.emissions[name] for name in self.pollutants))
        return Measure("emission", self._settings.emission_unit, curves)

    @cached_property
    def price_penalties(self) -> dict[str, Floats]:
        settings = self._settings
        listed_mw = sum(np.nan if area.demand_mw is None else area.demand_mw for area in settings.areas)
        total_mw = settings.demand_mw if self._study.loss_model == "ac" else self._demand_mw
        scale = total_mw / listed_mw if total_mw is not None and listed_mw > 0 else 1.0
        return price_penalties(self._units, settings, self.pollutants, self._demand_mw, scale)

    @cached_property
    def combined(self) -> Measure:
        units, weight = self._units, self._settings.objective.weight
        on_fuel, on_emission = (1.0, 1.0) if weight is None else (weight, 1.0 - weight)
        priced = (units.emissions[name].scaled(on_emission * h) for name, h in self.price_penalties.items())
        q_curves, dcline_curves = (
            curves and curves.scaled(on_fuel) for curves in (units.q_cost, self.cost.dcline_curves)
        )
        return Measure(
            "combined",
            self.cost.unit,
            reduce(add, priced, units.cost.scaled(on_fuel)),
            q_curves,
            dcline_curves,
        )

    @cached_property
    def caps(self) -> list[Cap]:
        settings, units = self._settings, self._units
        capped = self
        if settings.limits.pollutants:
            capped = Measures(self._study, units, self._demand_mw, self._network, settings.limits.pollutants)
        caps = [Cap("cap", "system", capped[name], most) for name, most in settings.limits.caps.items()]
        scopes = [("system", settings.limits.emission_caps, np.ones(len(units)))]
        scopes += [
            (
                f"area {area.name}",
                area.emission_caps,
                np.array([own == area.name for own in units.areas], float),
            )
            for area in settings.areas
        ]
        for element, most_by_pollutant, counted in scopes:
            for pollutant, most in most_by_pollutant.items():
                measure = Measure(
                    pollutant, settings.emission_unit, units.emissions[pollutant].scaled(counted)
                )
                caps.append(Cap("emission_cap", element, measure, most))
        return caps
