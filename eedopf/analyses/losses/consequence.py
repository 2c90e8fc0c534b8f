"""What a dispatch made with each loss model really does on the AC network."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import EedopfWarning, InputError
from eedopf.model.arrays import Net
from eedopf.model.study import Study
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve
from eedopf.problem.constraints import REPORT_COLUMNS
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.network_setup import NetworkSetup

CONSEQUENCE_COLUMNS = [
    "model",
    "feasible",
    "planned_loss_mw",
    "ac_loss_mw",
    "slack_mismatch_mw",
    "planned_objective",
    "true_objective",
    "true_fuel_cost",
    "extra",
    "extra_percent",
    "broken_limits",
    "verdict",
]
_MOVED_NOTE = (
    "No dispatch is feasible at the network's own voltages, taps and shunts. For these dispatches they are "
    "held at their AC optimum, and the formulas are derived again there."
)


@dataclass(frozen=True, eq=False)
class Footing:
    """The study with P as its only control, so that every loss model has the same say."""

    study: Study  # with voltages, taps and shunts as the network has them
    optimum: Result | None  # with AC losses
    note: str = ""  # why there is no optimum, or why the controls were moved
    moved: Study | None = None  # with them at their AC optimum, if nothing is feasible otherwise


def common_footing(study: Study, optimize: bool, threads: int) -> Footing:
    full = study.replace({"losses": {"model": "ac"}, "ties": None})
    setup = NetworkSetup(full, threads)
    held = _outputs_only(full, setup, setup.net)
    if not optimize:
        return Footing(held, None, "It was not asked for.")
    if study.settings.areas:
        return Footing(held, None, "One matrix cannot stand for a study with areas.")
    try:
        optimum = solve(held, threads=threads, remedies=False)
        if not optimum.feasible and (
            setup.voltages.variables or setup.tap_and_shunt_variables or setup.dc_lines.variables
        ):
            free = solve(full, threads=threads, remedies=False)
            if free.feasible:
                net = free.to_pandapower()
                for table in set(setup.fleet.elements) - {"ext_grid"}:
                    net[table]["p_mw"] = setup.net[table]["p_mw"]  # a formula must not know the answer
                return Footing(held, free, _MOVED_NOTE, _outputs_only(full, setup, net))
    except InputError as error:
        return Footing(held, None, str(error))
    return Footing(held, optimum)


def _outputs_only(study: Study, setup: NetworkSetup, net: Net) -> Study:
    """`net` is a prepared network, which already holds the study's demand, ratings and limits."""
    fleet, limits = setup.fleet, study.settings.limits
    units = setup.units.to_frame().assign(
        element=fleet.elements,
        element_index=fleet.indices,
    )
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


def replay_models(
    footing: Footing, formulas: Mapping[str, KronFormula], threads: int, progress: Callable[[], None]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Result]]:
    """One row a model, the limits that each breaks on the AC network, and each one's result."""
    optimum, rows, violations = footing.optimum, [], []
    results = {} if optimum is None else {"ac": optimum}
    if optimum is not None:
        sections = {name: formula_settings(own) for name, own in formulas.items()}
        sections["none"] = {"model": "none"}
        if footing.moved:
            sections |= {name: {"model": "kron", "derive": name} for name in formulas if name != "user"}
        for name, losses in sections.items():
            try:
                with warnings.catch_warnings():
                    # A derived matrix has the right scale, and the user's own has been checked.
                    warnings.filterwarnings("ignore", ".*the B matrix", EedopfWarning)
                    study = (footing.moved or footing.study).replace({"losses": losses})
                    results[name] = solve(study, threads=threads, remedies=False)
            except InputError as error:
                rows.append({"model": name, "feasible": False, "verdict": f"no dispatch: {error}"})
            progress()
        replays = {name: result.ac_replay or _as_replay(result) for name, result in results.items()}
        rows[:0] = [_row(name, results[name], replay, optimum) for name, replay in replays.items()]
        violations = [
            {"model": name} | row for name, replay in replays.items() for row in replay["violations"]
        ]
    table = pd.DataFrame(rows, columns=CONSEQUENCE_COLUMNS)
    table = table.astype({"feasible": bool} | dict.fromkeys(CONSEQUENCE_COLUMNS[2:-1], float))
    return table, pd.DataFrame(violations, columns=["model", *REPORT_COLUMNS, "name"]), results


def _as_replay(result: Result) -> dict[str, Any]:
    facts = {
        name: getattr(result, name) for name in ("converged", "feasible", "loss_mw", "fuel_cost", "objective")
    }
    return facts | {"slack_mismatch_mw": 0.0, "violations": result.violations.to_dict("records")}


def _row(name: str, result: Result, replay: Mapping[str, Any], optimum: Result) -> dict[str, Any]:
    extra = replay["objective"] - optimum.objective if replay["converged"] and optimum.feasible else np.nan
    if not replay["converged"]:
        verdict = "NOT feasible: the power flow diverges"
    elif not replay["feasible"]:
        verdict = "NOT feasible" + ": cheaper only because it breaks limits" * bool(extra < 0)
    else:
        verdict = "the AC optimum" if name == "ac" else "feasible"
    return {
        "model": name,
        "feasible": replay["feasible"],
        "planned_loss_mw": result.loss_mw,
        "ac_loss_mw": replay["loss_mw"],
        "slack_mismatch_mw": replay["slack_mismatch_mw"],
        "planned_objective": result.objective,
        "true_objective": replay["objective"],
        "true_fuel_cost": replay["fuel_cost"],
        "extra": extra,
        "extra_percent": 100 * extra / (abs(optimum.objective) or np.nan),
        "broken_limits": sum(row["enforced"] for row in replay["violations"]),
        "verdict": verdict,
    }
