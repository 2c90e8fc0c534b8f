"""How closely loss formulas follow a network's AC losses, and what their dispatches do on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.model.units import Units
from eedopf.pipeline.result import Result
from eedopf.problem.constraints import REPORT_COLUMNS
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange, Samples

Formulas = Mapping[str, KronFormula]

MODEL_LABELS = {
    "ac": "full AC",
    "kron": "Kron's reduction",
    "fit": "fitted",
    "user": "your matrix",
    "none": "no losses",
}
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


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(model=table["model"].map(MODEL_LABELS))


def loss_table(samples: Samples, formulas: Formulas) -> pd.DataFrame:
    by_formula = {f"{name}_loss_mw": formula.loss_mw(samples.p_mw) for name, formula in formulas.items()}
    return pd.DataFrame({"demand_mw": samples.demand_mw, "ac_loss_mw": samples.loss_mw, **by_formula})


def accuracy_table(tests: Mapping[str, pd.DataFrame], formulas: Formulas) -> pd.DataFrame:
    rows = []
    for test, table in tests.items():
        for name in formulas:
            error_mw = table[f"{name}_loss_mw"] - table["ac_loss_mw"]
            percent = 100 * error_mw.abs() / table["ac_loss_mw"].abs().where(table["ac_loss_mw"].abs() > 1e-9)
            rows.append(
                {
                    "test": test,
                    "model": name,
                    "points": len(table),
                    "bias_mw": error_mw.mean(),
                    "mean_error_mw": error_mw.abs().mean(),
                    "worst_error_mw": error_mw.abs().max(),
                    "mean_error_percent": percent.mean(),
                    "worst_error_percent": percent.max(),
                }
            )
    return pd.DataFrame(rows)


def incremental_table(
    operating: OperatingRange, units: Units, base_p_mw: Floats, formulas: Formulas
) -> pd.DataFrame:
    """At the base point. A formula's own gradient feeds the loads, so it is referred to the slack first."""
    fleet = operating.fleet
    table = {"name": units.names, "bus": fleet.net.bus.index[fleet.bus_rows], "p_mw": base_p_mw}
    table["ac"] = operating.incremental_losses(base_p_mw)
    for name, formula in formulas.items():
        delivered = 1 - formula.incremental_loss(base_p_mw)
        table[name] = 1 - delivered / delivered[np.argmax(fleet.is_slack)]
    return pd.DataFrame(table)


def replay_tables(
    results: Mapping[str, Result], errors: Mapping[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row a model, and the limits that each breaks on the AC network."""
    replays = {name: result.ac_replay or _as_replay(result) for name, result in results.items()}
    rows = [_row(name, results[name], replay, results["ac"]) for name, replay in replays.items()]
    rows += [
        {"model": name, "feasible": False, "verdict": f"no dispatch: {why}"} for name, why in errors.items()
    ]
    violations = [{"model": name} | row for name, replay in replays.items() for row in replay["violations"]]
    table = pd.DataFrame(rows, columns=CONSEQUENCE_COLUMNS)
    table = table.astype({"feasible": bool} | dict.fromkeys(CONSEQUENCE_COLUMNS[2:-1], float))
    return table, pd.DataFrame(violations, columns=["model", *REPORT_COLUMNS, "name"])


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
