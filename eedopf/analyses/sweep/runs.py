"""One study solved at many values of its keys."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import Job, Record, Runner, outputs, totals
from eedopf.analyses.journal import digest
from eedopf.analyses.workers import ShippedStudy
from eedopf.errors import InputError
from eedopf.io.study_files import load_study, parse_overrides
from eedopf.model.study import Study
from eedopf.pipeline.result import plain
from eedopf.size_limits import MAX_RUNS, refuse_above

Values: TypeAlias = Mapping[str, Iterable[Any]] | pd.DataFrame
LABEL = "label"  # a table's column that names its rows and sets nothing
_FILE_KEYS = ("network", "units", "profile", "ties", "limits.ratings", ".b", ".b0")


def run_sweep(
    study: Study, values: Values, trials: int, runner: Runner
) -> tuple[list[dict[str, Any]], list[tuple[Job, Record]]]:
    """Each run, and the values of the keys at it."""
    if not isinstance(trials, int) or trials < 1:
        raise InputError(f"trials is {trials!r}. Give a whole number, 1 or more.")
    points, shipped = _points(values, trials), ShippedStudy.pack(study)
    rows, jobs = [], []
    for point in points:
        for job in _jobs(
            study, shipped, {key: value for key, value in point.items() if key != LABEL}, trials
        ):
            rows.append(point)
            jobs.append(job)
    distinct = {job.key: job for job in jobs}  # a profile often repeats a demand
    runner.begin("sweep", study, list(distinct), len(distinct))
    by_key = dict(zip(distinct, runner.run(list(distinct.values())), strict=True))
    records = [by_key[job.key] for job in jobs]
    if all(record.get("error") for record in records):
        raise InputError(f"Every point of the sweep failed. The first: {records[0]['error']}")
    return rows, list(zip(jobs, records, strict=True))


def point_row(point: dict[str, Any], job: Job, record: Record) -> dict[str, Any]:
    bound = record.get("lower_bound")
    effort = {
        "lower_bound": np.nan if bound is None else bound,
        "evaluations": record.get("evaluations", 0),
        "seconds": record.get("seconds", np.nan),
    }
    return point | {"seed": job.options["seed"]} | totals(record) | effort | outputs(record)


def parse_values(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Reads each `key=a,b,c` or `key=start:stop:step`, the stop included."""
    values: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, listed = (part.strip() for part in assignment.partition("="))
        if not listed or key in values:
            raise InputError(
                f"Cannot sweep '{assignment}'. Give each key once, as demand_mw=150,200 or 150:300:25."
            )
        whole = parse_overrides([f"value=[{listed}]"])["value"]
        items = (
            whole
            if isinstance(whole, list)
            else [parse_overrides([f"value={part}"])["value"] for part in listed.split(",")]
        )
        values[key] = [value for item in items for value in _expanded(item)]
    return values


def _expanded(item: Any) -> list[Any]:
    try:
        start, stop, step = map(float, item.split(":"))
    except (AttributeError, ValueError):
        return [item]
    if not step or not 0 <= (stop - start) / step < MAX_RUNS:
        raise InputError(f"Cannot sweep '{item}'. Write start:stop:step, with at most {MAX_RUNS:,} steps.")
    numbers = [float(f"{start + step * k:.12g}") for k in range(math.floor((stop - start) / step + 1e-9) + 1)]
    return [int(number) for number in numbers] if all(number.is_integer() for number in numbers) else numbers


def _points(values: Values, trials: int) -> list[dict[str, Any]]:
    if isinstance(values, pd.DataFrame):
        if values.drop(columns=LABEL, errors="ignore").isna().any(axis=None):
            raise InputError("The table to sweep has an empty cell. Fill it, or remove its row.")
        count, points = len(values), iter(plain(values))
    else:
        if not isinstance(values, Mapping) or any(np.isscalar(series) for series in values.values()):
            raise InputError("Give each key to sweep a list of values, as in {'demand_mw': [200, 250]}.")
        lists = {key: plain(list(series)) for key, series in values.items()}
        count = math.prod(map(len, lists.values())) if lists else 0
        points = (dict(zip(lists, point, strict=True)) for point in product(*lists.values()))
    if not count:
        raise InputError("There is nothing to sweep. Give a key and its values, as in demand_mw=200,250,300.")
    refuse_above("sweep", count * trials, MAX_RUNS, "runs", "Take fewer values.")
    return list(points)


def _jobs(study: Study, shipped: ShippedStudy, point: dict[str, Any], trials: int) -> list[Job]:
    options = {
        key.removeprefix("optimizer."): value for key, value in point.items() if key.startswith("optimizer.")
    }
    overrides = {key: value for key, value in point.items() if not key.startswith("optimizer.")}
    variant = ""
    if any(key.endswith(_FILE_KEYS) and isinstance(value, str) for key, value in overrides.items()):
        # Files are read here, since a worker may not see them.
        study = load_study(study, overrides)
        shipped, overrides, variant = ShippedStudy.pack(study), {}, digest(study)
    seed = study.replace(
        overrides | {f"optimizer.{key}": value for key, value in options.items()}
    ).settings.optimizer.seed
    name = options.pop("name", None)
    return [
        Job(shipped, overrides, name, options | {"seed": seed + trial}, bound=True, variant=variant)
        for trial in range(trials)
    ]
