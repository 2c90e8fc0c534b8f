"""One solve of an experiment, and the small record that is kept of it."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.journal import Journal, digest
from eedopf.analyses.redispatch import secured_again
from eedopf.analyses.workers import Failure, ShippedStudy, cached_problem, run_tasks
from eedopf.errors import EedopfError, warn
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.optimizers.run import Multiplier, Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.notices import UNUSED_WEIGHTS, reader_notices
from eedopf.pipeline.prices import stored_multipliers
from eedopf.pipeline.result import Result, plain
from eedopf.pipeline.solve import solve_problem, with_optimizer
from eedopf.problem.problem import Problem
from eedopf.report.progress import JobProgress

Record = dict[str, Any]

OUTPUT, ENERGY = "p_mw_", "energy_mwh_"  # before a unit's name, in a table's column
_MEANS = {"loss": "loss_mw", "voltage_deviation": "voltage_deviation_pu"}
_STUDY_NOTICES = ("held", "assumed", "left_out", "unlimited")
_ABOVE_RATING = "Some answers load an element above its rating. For branches, see limits.loading_percent."
_KEPT = (
    "feasible",
    "objective",
    "fuel_cost",
    "emissions",
    "loss_mw",
    "voltage_deviation_pu",
    "l_index",
    "lower_bound",
    "bound_note",
    "seed",
    "evaluations",
    "polish_evaluations",
    "iterations",
    "diverged",
    "parameters",
    "steps",
    "stop_reason",
    "seconds",
    "objective_before_polish",
    "feasible_before_polish",
)


@dataclass(frozen=True, eq=False)
class Job:
    study: ShippedStudy
    overrides: Mapping[str, Any] = field(default_factory=dict)  # dotted keys that change the problem
    optimizer: str | type | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # keys of [optimizer]
    bound: bool = False
    x: Sequence[float] | None = None  # confirm this point, in place of a search
    variant: str = ""  # tells apart the studies of one experiment, where it ships several

    @cached_property
    def key(self) -> str:
        return digest(self.overrides, self.optimizer, self.options, self.bound, self.x, self.variant)

    def problem(self) -> Problem:
        key = self.study.digest, json.dumps(self.overrides, sort_keys=True)
        return cached_problem(key, lambda: self.study.unpack().replace(self.overrides))

    def settled_study(self) -> Study:
        return with_optimizer(self.problem().study, self.optimizer, self.options)


def solve_job(job: Job) -> Record:
    problem = job.problem()
    if job.x is not None:
        result = assemble(
            problem, job.settled_study(), Run(np.array(job.x), ("a point of an NSGA-II front",))
        )
    else:
        method = job.optimizer if isinstance(job.optimizer, type) else None
        result = solve_problem(problem, job.settled_study(), method=method, bound=job.bound)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt  # a trial cut short must not count as one
    record = {name: getattr(result, name) for name in _KEPT} | {
        "x": result.controls["value"].to_numpy(),
        "p_mw": dict(zip(result.units["name"], result.units["p_mw"], strict=True)),
        "history": result.history.to_dict("list"),
        "marginal_price": _prices(result),
        "multipliers": _multipliers(result),
        "flow_start": _flow_start(problem.study, result),
        "notices": _study_notices(job, result),
    }
    if len(result.periods):  # `p_mw`, the loss and the voltages' measures are then means
        schedule_mw = result.schedule["p_mw"].to_numpy().reshape(len(result.periods), -1)
        record |= {"hours": result.periods["hours"].sum(), "schedule_mw": schedule_mw}
    if problem.security is not None:
        record |= {name: getattr(result, name) for name in ("outages", "plain_objective", "price_note")}
    return plain(record)


def _study_notices(job: Job, result: Result) -> list[str]:
    """The other kinds speak of one answer, whose result has them."""
    known = [notice.text for notice in reader_notices(result.study.network)]
    if "objective.minimize" in job.overrides:  # the experiment's other jobs may use the weights
        known += [text for text in result.notices["text"] if UNUSED_WEIGHTS in text]
    rows = zip(result.notices["kind"], result.notices["text"], strict=True)
    texts = [text for kind, text in rows if kind in _STUDY_NOTICES and text not in known]
    return texts + [_ABOVE_RATING] * bool(result.notices["kind"].eq("above_rating").any())


def _prices(result: Result) -> Floats | None:
    """By bus or by area; for a schedule, with a row a period."""
    table = result.buses if result.study.loss_model == "ac" else result.areas
    prices = (table if len(table) or not len(result.periods) else result.periods)["marginal_price"]
    if prices.isna().all():
        return None
    return prices.to_numpy().reshape(len(result.periods), -1) if len(result.periods) else prices.to_numpy()


def _multipliers(result: Result) -> list[Multiplier] | None:
    stored = stored_multipliers(result)
    if stored is None or not (len(result.periods) or len(result.outages)):
        return stored
    key = "period" if len(result.periods) else "outage"
    snapshots = result.periods["period"] if len(result.periods) else ["", *result.outages["name"]]
    # Each stored one's `bound` is its row among the binding limits.
    rows = pd.Index(snapshots).get_indexer(pd.Index(result.binding[key]))
    return [multiplier._replace(snapshot=int(rows[multiplier.bound])) for multiplier in stored]


def _flow_start(study: Study, result: Result) -> Any:
    """The buses' magnitudes and angles, if the usual start of the power flow may miss them."""
    if study.loss_model != "ac" or result._net is None or not result.converged:
        return None
    is_own = (result._net.get("user_pf_options") or {}).get("init") == "results"
    return result.buses[["vm_pu", "va_degree"]].to_numpy().T.tolist() if is_own else None


def open_result(job: Job, record: Record) -> Result:
    """The job's full result, confirmed again from its decision vector."""
    if record.get("error"):
        raise EedopfError(f"That run failed, so it has no result: {record['error']}")
    prices, multipliers = record["marginal_price"], record.get("multipliers")
    run = Run(
        np.array(record["x"], dtype=float),
        tuple(record["steps"]),
        history=pd.DataFrame(record["history"], dtype=float).to_records(index=False),
        marginal_price=None if prices is None else np.array(prices, dtype=float),
        multipliers=None if multipliers is None else [Multiplier(*row) for row in multipliers],
    )
    if (start := record.get("flow_start")) is not None and (network := job.problem().network):
        from eedopf.powerflow.start import node_voltages  # needs pandapower

        run = replace(run, flow_start=node_voltages(network.grid, *np.array(start, dtype=float)))
    if "outages" in record:
        secured = secured_again(job.problem(), record["outages"])
        run = replace(run, secured=secured, plain_objective=record["plain_objective"])
    result = assemble(job.problem(), job.settled_study(), run)
    result = replace(result, price_note=record.get("price_note", result.price_note))
    confirmed_anew = ("feasible", "objective", "fuel_cost", "emissions", "loss_mw", "voltage_deviation_pu")
    return replace(result, **{name: record[name] for name in _KEPT if name not in confirmed_anew})


@dataclass(eq=False)
class Runner:
    """Where an experiment's jobs run, and where they are saved. It may run several rounds."""

    workers: int = 1
    scheduler: str | None = None
    folder: str | os.PathLike[str] | None = None
    overwrite: bool = False
    progress: JobProgress | None = None
    resumed: int = field(default=0, init=False)
    notices: dict[str, None] = field(default_factory=dict, init=False)  # of all runs, each once
    _journal: Journal | None = field(default=None, init=False)
    _done: int = field(default=0, init=False)
    _expected: int = field(default=0, init=False)

    def begin(self, kind: str, study: Study, plan: Sequence[str], expected: int) -> None:
        self._expected = expected
        if self.folder is not None:
            self._journal = Journal(Path(self.folder), kind, study, plan, self.overwrite)

    def run(self, jobs: Sequence[Any], function: Callable[[Any], Record] = solve_job) -> list[Record]:
        """Records in the jobs' order. That of a job that failed holds only `error` and `error_place`."""
        recalled = (self._journal.recall(job.key) if self._journal else None for job in jobs)
        records = {index: record for index, record in enumerate(recalled) if record is not None}
        left = [index for index in range(len(jobs)) if index not in records]
        self.resumed += len(records)
        self._expected = max(self._expected, self._done + len(jobs))
        self._advance(len(records))
        self._warn(records.values())
        tasks = [jobs[index] for index in left]
        for place, value in run_tasks(function, tasks, self.workers, self.scheduler, keep_going=True):
            failed = isinstance(value, Failure)
            record = {"error": value.message, "error_place": value.place} if failed else value
            records[left[place]] = record
            if self._journal:
                self._journal.keep(tasks[place].key, record)
            self._warn([record])
            self._advance(1)
        ordered = [records[index] for index in range(len(jobs))]
        self.notices |= {text: None for record in ordered for text in record.get("notices", ())}
        return ordered

    def _warn(self, records: Iterable[Record]) -> None:
        for text in dict.fromkeys(text for record in records for text in record.get("notices", ())):
            warn(text)

    def _advance(self, count: int) -> None:
        self._done += count
        if self.progress:
            self.progress(self._done, self._expected)


def totals(record: Record) -> dict[str, Any]:
    """A record's cells in a tidy table."""
    cells = {name: record.get(name) for name in ("objective", "fuel_cost", "loss_mw", "voltage_deviation_pu")}
    cells |= {f"emission_{name}": value for name, value in record.get("emissions", {}).items()}
    numbers = {name: np.nan if value is None else value for name, value in cells.items()}
    return {"feasible": record.get("feasible", False), **numbers}


def outputs(record: Record) -> dict[str, float]:
    """Each unit's output; for a schedule, its energy."""
    lead, hours = (ENERGY, record["hours"]) if "hours" in record else (OUTPUT, 1.0)
    return {
        lead + name: np.nan if p_mw is None else hours * p_mw for name, p_mw in record.get("p_mw", {}).items()
    }


def unit_amounts(points: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The columns that `outputs` made, under the units' names; and their unit of measure."""
    lead, unit = (ENERGY, "MWh") if points.filter(regex=f"^{ENERGY}").shape[1] else (OUTPUT, "MW")
    return points.filter(regex=f"^{lead}").rename(columns=lambda name: name.removeprefix(lead)), unit


def measure(record: Record, name: str) -> float:
    """The cost, the loss or a measure of the voltages; for a schedule, summed over time."""
    if name == "cost":
        return float(record["fuel_cost"])
    return float(record[_MEANS.get(name, name)] * record.get("hours", 1.0))
