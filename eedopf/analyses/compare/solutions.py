"""Each optimizer's best solution, control by control."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record
from eedopf.model.study import Study
from eedopf.report.numbers import amount_format, formatted
from eedopf.report.page.content import Table, full_table
from eedopf.report.wording import objective_label

_COLUMNS = ["optimizer", "seed", "kind", "name", "lower", "upper", "value"]
_TOTAL = "total"
_ROW_LABELS = {
    "p_mw": "P, {} (MW)",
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
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[-3:], float))


def _rows(study: Study, job: Job, record: Record) -> Iterator[list[Any]]:
    # Papers print the slack's output too, though it is no control.
    units = job.problem().units
    for (name, p_mw), lower, upper in zip(
        record["p_mw"].items(), units.p_min_mw, units.p_max_mw, strict=True
    ):
        yield ["p_mw", name, lower, upper, p_mw]
    controls = job.problem().controls.assign(value=record["x"])
    yield from controls.loc[controls["kind"] != "p_mw", _COLUMNS[2:]].to_numpy().tolist()
    minimized = study.settings.objective.minimize
    totals = {"cost": record["fuel_cost"]} if study.has_costs else {}
    totals |= record["emissions"] | {"loss": record["loss_mw"]}
    if study.loss_model == "ac":
        totals["voltage_deviation"] = record["voltage_deviation_pu"]
    totals = {name: value for name, value in totals.items() if name != minimized}
    for name, value in (totals | {minimized: record["objective"]}).items():
        yield [_TOTAL, objective_label(study, name), None, None, value]


def solutions_side_by_side(solutions: pd.DataFrame) -> Table:
    """As papers print them: one row a control, and one column an optimizer."""
    title = "Best solution of each optimizer"
    groups = [rows for _, rows in solutions.groupby("optimizer", sort=False)]
    if not groups:
        return full_table(title, pd.DataFrame(), {"label": ("Control or total", "")})
    first = groups[0].reset_index(drop=True).replace([np.inf, -np.inf], np.nan)
    places = list(zip(first["kind"], first["name"], first["value"], strict=True))
    first["label"] = [_ROW_LABELS.get(kind, f"{kind}, {{}}").format(name) for kind, name, _ in places]
    specs = [amount_format(value) if kind == _TOTAL else ".4f" for kind, _, value in places]
    columns = {"label": ("Control or total", ""), "lower": ("Min", ".6g"), "upper": ("Max", ".6g")}
    for place, rows in enumerate(groups):
        first[str(place)] = list(map(formatted, rows["value"], specs))
        columns[str(place)] = (rows["optimizer"].iloc[0], ">")
    return full_table(title, first, columns, missing="")
