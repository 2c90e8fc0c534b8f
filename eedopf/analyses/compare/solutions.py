"""Each optimizer's best solution, control by control."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record, measure
from eedopf.model.study import Study
from eedopf.report.numbers import amount_format, formatted
from eedopf.report.page.content import Table, full_table
from eedopf.report.wording import objective_label

_COLUMNS = ["optimizer", "seed", "kind", "name", "lower", "upper", "value"]
_TOTAL = "total"
_ROW_LABELS = {
    "p_mw": "P, {} (MW)",
    "energy_mwh": "Energy, {} (MWh)",
    "q_mvar": "Q, {} (Mvar)",
    "vm_pu": "V, {} (pu)",
    "tap_ratio": "Tap ratio, {}",
    "tap_pos": "Tap position, {}",
    "shunt_mvar": "Shunt, {} (Mvar)",
    "shunt_step": "Shunt step, {}",
    "dcline_mw": "DC flow, {} (MW)",
    "tie_mw": "Tie, {} (MW)",
    _TOTAL: "{}",
}


def solution_table(study: Study, trials: pd.DataFrame, runs: Sequence[tuple[Job, Record]]) -> pd.DataFrame:
    """One row for each optimizer and control or total, from its best feasible trial."""
    best = trials[trials["feasible"]].groupby("optimizer", sort=False)["objective"].idxmin()
    rows = [
        [label, trials["seed"][row], *cells]
        for label, row in best.items()
        for cells in _rows(study, *runs[row])
    ]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "period"]).astype(dict.fromkeys(_COLUMNS[-3:], float))
    return table.astype({"period": "Int64"}) if study.profile else table.drop(columns="period")


def _rows(study: Study, job: Job, record: Record) -> Iterator[list[Any]]:
    problem = job.problem()
    periods = study.profile.periods if study.profile else [None]
    outputs_mw = record.get("schedule_mw", [record["p_mw"].values()])
    for period, snapshot, p_mw in zip(periods, problem.snapshots, outputs_mw, strict=False):
        # Papers print the slack's output too, though it is no control.
        units = snapshot.model.units
        for cells in zip(units.names, units.p_min_mw, units.p_max_mw, p_mw, strict=True):
            yield ["p_mw", *cells, period]
    controls = problem.controls.assign(value=record["x"]).reindex(columns=[*_COLUMNS[2:], "period"])
    yield from controls[controls["kind"] != "p_mw"].to_numpy().tolist()
    for name, p_mw in record["p_mw"].items() if study.profile else ():
        yield ["energy_mwh", name, None, None, record["hours"] * p_mw, None]
    minimized = study.settings.objective.minimize
    totals = {"cost": record["fuel_cost"]} if study.has_costs else {}
    totals |= record["emissions"] | {"loss": measure(record, "loss")}
    if study.loss_model == "ac":
        totals["voltage_deviation"] = measure(record, "voltage_deviation")
    totals = {name: value for name, value in totals.items() if name != minimized}
    for name, value in (totals | {minimized: record["objective"]}).items():
        yield [_TOTAL, objective_label(study, name), None, None, value, None]


def best_schedule(solutions: pd.DataFrame) -> Table:
    """Of the best trial of all: one row a period, and one column a unit."""
    columns = {"period": ("Period", "d")}
    if not len(solutions):
        return full_table("Best schedule", pd.DataFrame(), columns)
    best = solutions.groupby("optimizer", sort=False)["value"].last().idxmin()  # the objective comes last
    rows = solutions[(solutions["optimizer"] == best) & (solutions["kind"] == "p_mw")]
    names = rows["name"].unique()
    frame = pd.DataFrame(rows["value"].to_numpy().reshape(-1, len(names))).rename(columns=str)
    columns |= {str(place): (name, ".4f") for place, name in enumerate(names)}
    title = f"Best schedule: {best}, seed {rows['seed'].iloc[0]} (MW)"
    return full_table(title, frame.assign(period=rows["period"].unique()), columns)


def solutions_side_by_side(solutions: pd.DataFrame) -> Table:
    """As papers print them: one row a control, and one column an optimizer. Of a schedule, its sums."""
    solutions = solutions[solutions["period"].isna()] if "period" in solutions else solutions
    title = "Best solution of each optimizer"
    groups = [rows for _, rows in solutions.groupby("optimizer", sort=False)]
    if not groups:
        return full_table(title, pd.DataFrame(), {"label": ("Control or total", "")})
    first = groups[0].reset_index(drop=True).replace([np.inf, -np.inf], np.nan)
    places = list(zip(first["kind"], first["name"], first["value"], strict=True))
    first["label"] = [_ROW_LABELS.get(kind, f"{kind}, {{}}").format(name) for kind, name, _ in places]
    specs = [amount_format(value) if kind == _TOTAL else ".4f" for kind, _, value in places]
    columns = {"label": ("Control or total", ""), "lower": ("Min", ".6g"), "upper": ("Max", ".6g")}
    columns = {"label": ("Total", "")} if "period" in solutions else columns
    for place, rows in enumerate(groups):
        first[str(place)] = list(map(formatted, rows["value"], specs))
        columns[str(place)] = (rows["optimizer"].iloc[0], ">")
    return full_table(title, first, columns, missing="")
