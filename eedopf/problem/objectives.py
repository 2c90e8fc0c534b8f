"""What a study may minimize or cap: a sum of curves over quantities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.model.study import Study
from eedopf.model.terms import ConvexKink
from eedopf.problem.price_penalties import price_penalties
from eedopf.problem.state import State

IDENTITY = Curves.of([[0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Objective:
    curves: Mapping[str, Curves] = field(default_factory=dict)  # by quantity
    name: str = ""
    function: Callable[[State], Floats] | None = None  # the user's, in place of curves

    def __call__(self, state: State) -> Floats:
        if self.function is not None:
            return self.function(state)
        return reduce(add, (curves.total(state[quantity]) for quantity, curves in self.curves.items()))

    def scaled(self, factor: float) -> Self:
        return replace(
            self, curves={quantity: curves.scaled(factor) for quantity, curves in self.curves.items()}
        )

    def __add__(self, other: Self) -> Self:
        both = {name: self.curves[name] + other.curves[name] for name in self.curves if name in other.curves}
        return replace(self, curves={**self.curves, **other.curves, **both})


class Objectives:
    """The built-in objectives on one network model, by the names that `objective.minimize` takes."""

    def __init__(self, study: Study, model: Any, pollutants: tuple[str, ...] | None = None) -> None:
        self.settings, self.model, self.units = study.settings, model, model.units
        self.pollutants = pollutants or study.settings.objective.pollutants or tuple(self.units.emissions)
        self._is_ac = study.loss_model == "ac"
        self._study, self._known = study, dict[str, Objective]()

    def counting(self, pollutants: tuple[str, ...] | None) -> "Objectives":
        return Objectives(self._study, self.model, pollutants) if pollutants else self

    def __getitem__(self, name: str) -> Objective:
        if name not in self._known:
            self._known[name] = replace(OBJECTIVES[name](self), name=name)
        return self._known[name]

    @cached_property
    def price_penalties(self) -> dict[str, Floats]:
        settings, demand_mw = self.settings, self.model.demand_mw
        listed_mw = sum(np.nan if area.demand_mw is None else area.demand_mw for area in settings.areas)
        total_mw = settings.demand_mw if self._is_ac else demand_mw
        scale = total_mw / listed_mw if total_mw is not None and listed_mw > 0 else 1.0
        return price_penalties(self.units, settings, self.pollutants, demand_mw, scale)

    def emitted(self, factors: Mapping[str, float | Floats]) -> Objective:
        """The sum of some pollutants, each times a factor or one a unit."""
        parts = (self.units.emissions[name].scaled(factor) for name, factor in factors.items())
        return Objective({"p_mw": reduce(add, parts)})


def _combined(known: Objectives) -> Objective:
    weight, priced = known.settings.objective.weight, known.emitted(known.price_penalties)
    return (
        known["cost"] + priced if weight is None else known["cost"].scaled(weight) + priced.scaled(1 - weight)
    )


def _weighted(known: Objectives) -> Objective:
    weights = [(name, weight) for name, weight in known.settings.objective.weights.items() if weight]
    return reduce(
        add,
        (known[name].scaled(w) if name in OBJECTIVES else known.emitted({name: w}) for name, w in weights),
    )


def _voltage_deviation(known: Objectives) -> Objective:
    """|V - 1| = 1 - V + 2 max(V - 1, 0)"""
    ones = np.ones(len(known.model.network.load_bus_rows))
    return Objective({"load_vm_pu": Curves.of(np.column_stack([ones, -ones]), ConvexKink(2 * ones, ones))})


OBJECTIVES: dict[str, Callable[[Objectives], Objective]] = {
    "cost": lambda known: Objective(known.model.cost_curves),
    "emission": lambda known: known.emitted(dict.fromkeys(known.pollutants, 1.0)),
    "loss": lambda known: Objective({"loss_mw": IDENTITY}),
    "voltage_deviation": _voltage_deviation,
    "l_index": lambda known: Objective({"l_index": IDENTITY}),
    "combined": _combined,
    "weighted": _weighted,
}
