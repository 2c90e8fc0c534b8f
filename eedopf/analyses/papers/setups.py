"""What a paper ran, and what it printed."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from eedopf.catalog import STUDIES_DIR, bundled_studies
from eedopf.io.study_files import load_study
from eedopf.model.study import Study


@dataclass(frozen=True)
class Method:
    label: str
    optimizer: str
    evaluations: int = 0  # none for an exact method, which runs once
    parameters: Mapping[str, Any] = field(default_factory=dict)
    balance: str = "repair"
    trials: int | None = None  # by default, where a slow baseline runs less often than the paper's others


LAGRANGE = Method("Lagrange", "lagrange")


def population_method(
    label: str, optimizer: str, iterations: int, parameters: Mapping[str, Any], balance: str = "repair"
) -> Method:
    """A paper counts iterations; the budget is those and the first population."""
    return Method(label, optimizer, parameters["population"] * (iterations + 1), parameters, balance)


@dataclass(frozen=True)
class Case:
    name: str
    study: str
    methods: tuple[Method, ...]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    valve_terms: bool = True

    def load(self) -> Study:
        study = load_study(bundled_studies()[self.study], self.overrides)
        if self.valve_terms:
            return study
        return load_study(study, {"units": study.units.to_frame().drop(columns=["valve_e", "valve_f"])})


@dataclass(frozen=True)
class Paper:
    name: str
    title: str
    cases: tuple[Case, ...]
    trials: int  # by default
    notes: tuple[str, ...]  # where our set-up had to depart from the paper's, or fill a gap in it
    variations: tuple[Case, ...] = ()  # further cases for a plot, with no printed result and no claim


@dataclass(frozen=True)
class Printed:
    citation: str
    rows: dict[tuple[str, str], dict[str, Any]]  # by case and method


def load_printed(paper: str) -> Printed:
    data = tomllib.loads((STUDIES_DIR / "printed" / f"{paper}.toml").read_text(encoding="utf-8"))
    rows = {
        (case, row["method"]): row
        for row in data["printed"]
        for case in ([row["case"]] if isinstance(row["case"], str) else row["case"])
    }
    return Printed(data["citation"], rows)
