"""A schedule's periods by name, and its tables as arrays with a row for each period."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from eedopf.model.arrays import Bools, Floats, column
from eedopf.model.notices import listed
from eedopf.pipeline.result import Result

WHOLE_HORIZON = "all periods together"


def is_schedule(result: Result) -> bool:
    return bool(len(result.periods))


def by_period(result: Result, table: pd.DataFrame, name: str) -> Floats:
    """A column of a table that has the same elements in every period."""
    return column(table, name).reshape(len(result.periods), -1)


def first_period(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[: len(table) // len(result.periods)]


def unsolved(result: Result) -> Bools:
    """The periods whose power flow has no solution."""
    rows = result.violations[result.violations["kind"] == "power_flow"]
    return result.periods["period"].isin(rows["period"]).to_numpy()


def has_labels(result: Result) -> bool:
    """Whether they say more than the numbers."""
    return bool((result.periods["label"] != result.periods["period"].astype(str)).any())


def short_labels(result: Result) -> tuple[list[str], str]:
    """The labels, and the date that was taken off them because all share it."""
    labels = result.periods["label"].tolist()
    day = labels[0].partition(" ")[0]
    if day[:1].isdigit() and not day.isdigit() and all(label.startswith(f"{day} ") for label in labels):
        return [label.removeprefix(f"{day} ") for label in labels], day
    return labels, ""


def period_names(result: Result) -> dict[int, str]:
    """By number, such as "period 8 (07:00)"."""
    pairs = zip(result.periods["period"], short_labels(result)[0], strict=True)
    return {number: f"period {number}" + f" ({label})" * (label != str(number)) for number, label in pairs}


def period_ranges(numbers: Iterable[float], most: int = 6) -> str:
    """Such as "1-4, 7 and 9"."""
    ordered = np.unique(np.fromiter(numbers, float)).astype(int)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)]
    if len(texts) <= most:
        return listed(texts, most)
    return f"{', '.join(texts[:most])} and {sum(map(len, runs[most:])):,} more"


def periods_phrase(numbers: Iterable[float]) -> str:
    distinct = set(numbers)
    return f"period{'s' * (len(distinct) > 1)} {period_ranges(distinct)}"


def dated(result: Result, limits: pd.DataFrame) -> pd.DataFrame:
    """A table of limits with `when`, each row's period in words, and with every ramp as a step.

    The result gives the first period's ramp as a window around `p_prev_mw`.
    """
    if "period" not in limits or not is_schedule(result):
        return limits
    units = result.study.units
    before_mw = dict(zip(units.names, column(units.to_frame(), "p_prev_mw", 0.0), strict=True))
    is_window = (limits["kind"] == "ramp") & (limits["period"] == result.periods["period"].iloc[0])
    shift_mw = np.zeros(len(limits))
    shift_mw[is_window] = [before_mw.get(name, 0.0) for name in limits["index"][is_window]]
    names = period_names(result)
    return limits.assign(
        when=[names.get(number, WHOLE_HORIZON) for number in limits["period"].tolist()],
        value=column(limits, "value") - shift_mw,
        limit=column(limits, "limit") - shift_mw,
    )
