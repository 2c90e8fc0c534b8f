"""The base case, and its dispatch with each loss model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eedopf.errors import EedopfWarning, InputError
from eedopf.model.arrays import Net
from eedopf.model.study import Study
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.network_setup import NetworkSetup

_MOVED_NOTE = (
    "No dispatch is feasible at the network's own voltages, taps and shunts. For these dispatches they are "
    "held at their AC optimum, and the formulas are derived again there."
)


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The study with P as its only control, so that every loss model has the same say."""

    study: Study  # with voltages, taps and shunts as the network has them
    threads: int
    optimum: Result | None = None  # with AC losses
    note: str = ""  # why there is no optimum, or why the controls were moved
    moved: Study | None = None  # with them at their AC optimum, if nothing is feasible otherwise


def solve_base_case(study: Study, optimize: bool, threads: int) -> BaseCase:
    full = study.replace({"losses": {"model": "ac"}, "ties": None})
    setup = NetworkSetup(full, threads)
    base_case = BaseCase(_outputs_only(full, setup, setup.net), threads)
    if not optimize:
        return replace(base_case, note="It was not asked for.")
    if study.settings.areas:
        return replace(base_case, note="One matrix cannot stand for a study with areas.")
    try:
        optimum = solve(base_case.study, threads=threads, remedies=False)
        if not optimum.feasible and (
            setup.voltages.variables or setup.tap_and_shunt_variables or setup.dc_lines.variables
        ):
            free = solve(full, threads=threads, remedies=False)
            if free.feasible:
                net = free.to_pandapower()
                for table in set(setup.fleet.elements) - {"ext_grid"}:
                    net[table]["p_mw"] = setup.net[table]["p_mw"]  # a formula must not know the answer
                return replace(
                    base_case, optimum=free, note=_MOVED_NOTE, moved=_outputs_only(full, setup, net)
                )
    except InputError as error:
        return replace(base_case, note=str(error))
    return replace(base_case, optimum=optimum)


def _outputs_only(study: Study, setup: NetworkSetup, net: Net) -> Study:
    """`net` is a prepared network, which already holds the study's demand, ratings and limits."""
    fleet, limits = setup.fleet, study.settings.limits
    units = setup.units.to_frame().assign(element=fleet.elements, element_index=fleet.indices)
    for unit in np.flatnonzero(~fleet.holds_voltage):
        q_mvar = fleet.sign[unit] * net[fleet.elements[unit]]["q_mvar"].iloc[fleet.rows[unit]]
        units.loc[unit, ["q_min_mvar", "q_max_mvar"]] = q_mvar
    overrides = {
        "demand_mw": None,
        "controls": {"voltage": False, "dclines": False},
        "limits.ratings": None,
        "limits.loading_percent": None,
        "limits.voltage": limits.voltage is not False,
    }
    return study.replace(overrides)._on_network(net, units)


def formula_settings(formula: KronFormula) -> dict[str, Any]:
    """The `[losses]` section that states the formula."""
    return {"model": "kron", "b": formula.b.tolist(), "b0": formula.b0.tolist(), "b00_mw": formula.b00_mw}


def solve_models(
    base_case: BaseCase, formulas: Mapping[str, KronFormula], progress: Callable[[], None]
) -> tuple[dict[str, Result], dict[str, str]]:
    """Each loss model's result, and the errors of those that have none."""
    if base_case.optimum is None:
        return {}, {}
    results, errors = {"ac": base_case.optimum}, {}
    sections = {name: formula_settings(formula) for name, formula in formulas.items()}
    sections["none"] = {"model": "none"}
    if base_case.moved:
        sections |= {name: {"model": "kron", "derive": name} for name in formulas if name != "user"}
    for name, losses in sections.items():
        try:
            with warnings.catch_warnings():
                # A derived matrix has the right scale, and the user's own has been checked.
                warnings.filterwarnings("ignore", ".*the B matrix", EedopfWarning)
                study = (base_case.moved or base_case.study).replace({"losses": losses})
                results[name] = solve(study, threads=base_case.threads, remedies=False)
        except InputError as error:
            errors[name] = str(error)
        progress()
    return results, errors
