"""What each formula's dispatch does on the AC network, and what part of its cost is due to what.

true objective - AC with all limits
    = (true objective - AC without network limits)     due to the formula's losses
    + (AC without network limits - AC with all limits) due to the limits that no formula can see
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.losses.runs import Dispatches
from eedopf.pipeline.result import Result
from eedopf.problem.constraints import REPORT_COLUMNS

REFERENCE_LABELS = {
    "unlimited": "P only, no network limits",
    "held": "P only, all limits",
    "optimum": "The AC optimum: all of the study's controls and limits",
}
_NUMBERS = [
    *("planned_loss_mw", "ac_loss_mw", "slack_mismatch_mw", "planned_objective", "true_objective"),
    *("true_fuel_cost", "extra", "extra_percent", "extra_from_losses", "extra_from_losses_percent"),
    *("extra_from_limits", "extra_from_limits_percent", "broken_limits"),
]
_NETWORK_LIMITS = {"reactive_power", "capability", "apparent_power", "voltage", "branch", "current", "angle"}
_ROUND_OFF = 1e-8  # of the objective: the solvers' own tolerance


def consequence_tables(dispatches: Dispatches) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """One row a model, one row a reference, and the limits that each model breaks on the AC network."""
    replays = {name: result.ac_replay or as_replay(result) for name, result in dispatches.results.items()}
    objectives = {
        name: result.objective if result.feasible else np.nan
        for name, result in dispatches.references.items()
    }
    if replays:
        # A formula's dispatch may be a better point of the same problem, if that is not convex.
        rivals = [
            row["objective"] for name, row in replays.items() if name != "ac" and _keeps_unit_limits(row)
        ]
        objectives["unlimited"] = float(np.fmin.reduce([objectives["unlimited"], *rivals]))
    rows = [_row(name, dispatches, replay, objectives["unlimited"]) for name, replay in replays.items()]
    rows += [
        {"model": name, "feasible": False, "verdict": f"no dispatch: {why}"}
        for name, why in dispatches.errors.items()
    ]
    consequence = pd.DataFrame(rows, columns=["model", "feasible", *_NUMBERS, "verdict"])
    references = [
        (name, REFERENCE_LABELS[name], bool(np.isfinite(objective)), objective)
        for name, objective in objectives.items()
    ]
    violations = [{"model": name} | row for name, replay in replays.items() for row in replay["violations"]]
    when = ["period"] * any(len(result.periods) for result in dispatches.results.values())
    return (
        consequence.astype({"feasible": bool} | dict.fromkeys(_NUMBERS, float)),
        pd.DataFrame(references, columns=["reference", "description", "feasible", "objective"]),
        pd.DataFrame(violations, columns=["model", *when, *REPORT_COLUMNS, "name"]),
    )


def _keeps_unit_limits(replay: Mapping[str, Any]) -> bool:
    """Whether the replay breaks none of the limits that a formula can see."""
    broken = {row["kind"] for row in replay["violations"] if row["enforced"]}
    return replay["converged"] and broken <= _NETWORK_LIMITS


def as_replay(result: Result) -> dict[str, Any]:
    facts = {
        name: getattr(result, name) for name in ("converged", "feasible", "loss_mw", "fuel_cost", "objective")
    }
    return facts | {"slack_mismatch_mw": 0.0, "violations": result.violations.to_dict("records")}


def _row(name: str, dispatches: Dispatches, replay: Mapping[str, Any], unlimited: float) -> dict[str, Any]:
    result, reference = dispatches.results[name], dispatches.results["ac"]
    true = replay["objective"] if replay["converged"] else np.nan
    limited = reference.objective if reference.feasible else np.nan
    scale = abs(limited if np.isfinite(limited) else unlimited) or np.nan
    parts = {"extra": true - limited}
    if name != "ac":
        parts |= {"extra_from_losses": true - unlimited, "extra_from_limits": unlimited - limited}
    parts = {key: 0.0 if abs(value) <= _ROUND_OFF * scale else value for key, value in parts.items()}
    if not replay["converged"]:
        verdict = "NOT feasible: the power flow diverges"
    elif not replay["feasible"]:
        verdict = "NOT feasible" + ": cheaper only because it breaks limits" * bool(parts["extra"] < 0)
    elif name == "ac":
        is_optimum = result is dispatches.references.get("optimum")
        verdict = "the AC optimum" if is_optimum else "the best with P as the only control"
    else:
        verdict = "feasible"
    return {
        "model": name,
        "feasible": replay["feasible"],
        "planned_loss_mw": result.loss_mw,
        "ac_loss_mw": replay["loss_mw"],
        "slack_mismatch_mw": replay["slack_mismatch_mw"],
        "planned_objective": result.objective,
        "true_objective": true,
        "true_fuel_cost": replay["fuel_cost"],
        **parts,
        **{f"{key}_percent": 100 * value / scale for key, value in parts.items()},
        "broken_limits": sum(row["enforced"] for row in replay["violations"]),
        "verdict": verdict,
    }
