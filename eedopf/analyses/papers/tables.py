"""A paper's runs as tables, each with the printed result beside ours."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.check.dispatch_files import read_statement
from eedopf.analyses.check.summary import fault_sentence
from eedopf.analyses.papers.runs import Point, Runs

SIDES = ["printed", "audited", "ours", "optimum"]
_MEASURES = ("iterations", "evaluations", "seconds")


def pairs(runs: Runs) -> list[tuple[str, str]]:
    """Each case and method that was printed or run, in the paper's order."""
    every = dict.fromkeys([*runs.printed.rows, *runs.trials])
    return [pair for case in runs.optima for pair in every if pair[0] == case]


def comparison_table(runs: Runs) -> pd.DataFrame:
    rows = []
    for case, method in pairs(runs):
        printed, audit = runs.printed.rows.get((case, method), {}), runs.audits.get((case, method))
        trials, optimum = runs.trials.get((case, method), []), runs.optima[case]
        values = [point.objective if point.feasible else np.inf for point in trials] or [np.nan]
        rows.append(
            {
                "case": case,
                "method": method,
                "unit": optimum.unit,
                "printed": printed.get("objective", np.nan),
                "printed_in_table": printed.get("table"),
                "audited": audit.objective if audit else np.nan,
                "audit_feasible": audit and audit.feasible,
                "best": min(values),
                "median": np.median(values),
                "runs": len(trials),
                "feasible_runs": sum(point.feasible for point in trials),
                "optimum": optimum.objective,
                "lower_bound": optimum.facts["lower_bound"],
            }
        )
    return pd.DataFrame(rows).replace(np.inf, np.nan)


def _sides(runs: Runs) -> Iterator[tuple[str, str, dict[str, Any], list[Point | None]]]:
    """Each case and method, its printed row, and its audit, our best run and the optimum."""
    for case, method in pairs(runs):
        points = [runs.audits.get((case, method)), runs.best(case, method), runs.optima[case]]
        yield case, method, runs.printed.rows.get((case, method), {}), points


def _frame(rows: list[list[Any]], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["case", "method", *names, *SIDES]).astype(dict.fromkeys(SIDES, float))


def totals_table(runs: Runs) -> pd.DataFrame:
    rows = [
        [case, method, total, printed.get(total), *(point and point.totals[total] for point in points)]
        for case, method, printed, points in _sides(runs)
        for total in runs.optima[case].totals
    ]
    return _frame(rows, ["quantity"])


def variation_table(runs: Runs) -> pd.DataFrame:
    return totals_table(runs.variations or replace(runs, optima={})).drop(columns=["printed", "audited"])


def dispatch_table(runs: Runs) -> pd.DataFrame:
    """In MW. An audit changes no output, so its column holds what the network needs of an AC slack."""
    rows = []
    for case, method, _, (audit, *points) in _sides(runs):
        for unit, name in enumerate(runs.optima[case].units["name"]):
            printed = [audit and audit.units.iloc[unit].get(key) for key in ("p_mw", "needed_p_mw")]
            ours = [point and point.units["p_mw"].iloc[unit] for point in points]
            rows.append([case, method, name, *printed, *ours])
    return _frame(rows, ["unit"]).rename(columns={"audited": "needed"})


def area_table(runs: Runs) -> pd.DataFrame:
    rows = []
    for case, method, printed, points in _sides(runs):
        for area, name in enumerate(runs.optima[case].areas["name"]):
            for total, key in (("objective", "area_objective"), ("emission_nox", "area_emission")):
                ours = [point and point.areas[total].iloc[area] for point in points]
                rows.append(
                    [case, method, name, total, printed[key][area] if key in printed else None, *ours]
                )
    return _frame(rows, ["area", "quantity"])


def tie_table(runs: Runs) -> pd.DataFrame:
    """MW sent. The paper lists only the ties that it uses."""
    rows = []
    for case, method, printed, points in _sides(runs):
        entries = read_statement([], {"tie_mw": printed.get("ties")}).entries.get("tie_mw", [])
        sent_mw = {entry.name: entry.value for entry in entries}
        for tie, ends in enumerate(runs.optima[case].ties.itertuples()):
            name = f"{ends.from_area}-{ends.to_area}"
            ours = [point and point.ties["sent_mw"].iloc[tie] for point in points]
            rows.append([case, method, name, sent_mw.get(name, 0.0) if sent_mw else None, *ours])
    return _frame(rows, ["tie"]).drop(columns="audited")


def voltage_table(runs: Runs) -> pd.DataFrame:
    """At our best run of each case's first search method."""
    parts = []
    for case in runs.paper.cases:
        method = next((search.label for search in case.methods if search.evaluations), "")
        if (best := runs.best(case.name, method)) and len(best.buses):
            parts.append(best.buses.assign(case=case.name, method=method))
    columns = ["case", "method", "bus", "vm_pu", "va_degree"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def trial_table(runs: Runs) -> pd.DataFrame:
    parts = []
    for (case, method), points in runs.trials.items():
        table = {
            "case": case,
            "method": method,
            "seed": pd.array([point.facts.get("seed") for point in points], dtype="Int64"),
            "objective": [point.objective for point in points],
            "feasible": [point.feasible for point in points],
            "gap": runs.gaps(case, method),
        }
        for measure in _MEASURES:
            spent = runs.to_converge(case, method, measure)
            table[f"{measure}_to_converge"] = spent if len(spent) else np.nan
        parts.append(pd.DataFrame(table))
    return pd.concat(parts, ignore_index=True).replace(np.inf, np.nan)


def convergence_table(runs: Runs) -> pd.DataFrame:
    """Medians over all runs, so there is none where half or more never converge."""
    rows = []
    for case, method in runs.trials:
        if len(iterations := runs.to_converge(case, method)):
            printed = runs.printed.rows.get((case, method), {})
            rows.append(
                {"case": case, "method": method, "runs": len(iterations)}
                | {"converged_runs": int(np.isfinite(iterations).sum())}
                | {f"printed_{key}": printed.get(key, np.nan) for key in ("iterations", "seconds")}
                | {key: np.median(runs.to_converge(case, method, key)) for key in _MEASURES}
            )
    return pd.DataFrame(rows).replace(np.inf, np.nan)


def audit_table(runs: Runs) -> pd.DataFrame:
    rows = []
    for (case, method), audit in runs.audits.items():
        faults = audit.violations[audit.violations["enforced"].astype(bool)].to_dict("records")
        printed = runs.printed.rows[case, method]["objective"]
        rows.append(
            {
                "case": case,
                "method": method,
                "feasible": audit.feasible,
                "balance_mw": audit.facts["balance_mw"],
                "printed_less_audited": printed - audit.objective,
                "above_optimum": audit.objective / runs.optima[case].objective - 1,
                "faults": "; ".join(map(fault_sentence, faults)),
            }
        )
    return pd.DataFrame(rows)
