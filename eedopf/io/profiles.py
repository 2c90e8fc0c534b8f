"""Reads a profile: one row an hour, or any other period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.io.tables.headings import MW, Column
from eedopf.io.tables.reading import scan_table
from eedopf.io.tables.text import PathLike
from eedopf.model.profile import TOO_MANY_PERIODS
from eedopf.model.profile_columns import Headings
from eedopf.model.unit_checks import RawTable
from eedopf.size_limits import MAX_PERIODS

_LABEL = Column(
    "label", "hour time period interval timestamp datetime name", "label", fallbacks="h t date day"
)
_DEMAND = Column("demand_mw", "demand load pd pload totaldemand totalload", units=MW, fallbacks="p")
_CELL_UNITS = {
    **{(quantity, False, 1.0): "mw" for quantity in ("demand", "available", "reserve")},
    **{(quantity, True, 0.01): "percent" for quantity in ("demand", "available", "reserve")},
    ("q", False, 1.0): "mvar",
}


def read_profile(path: PathLike) -> pd.DataFrame:
    """For a sweep, whose rows need not be in time: `demand_mw`, and `label` if the file names its rows."""
    table = scan_table(path, (_LABEL, replace(_DEMAND, required=True)), sheet="profile")
    if not table.row_labels:
        table.faults.append("it has a header and no data. Add its rows.")
    if "demand_mw" in table.frame:
        table.add_faults(np.asarray(table.frame["demand_mw"] <= 0), "demand_mw", "it must be above 0 MW.")
    raise_faults(table.source, table.faults)
    return table.frame


def scan_profile(path: PathLike, headings: Headings) -> RawTable:
    """For a study, which checks the times and binds the columns to its loads and units."""

    def column(heading: str) -> Column | None:
        try:
            meaning = headings.meaning(heading)
        except ValueError:  # which the study reports
            return Column(heading, kind="text")
        if meaning is None or meaning.is_time:
            return meaning and Column(heading, kind="label")
        # A cell may repeat its heading's unit.
        unit = _CELL_UNITS.get((meaning.quantity, meaning.is_share, meaning.factor), "")
        return Column(heading, units={unit: 1.0})

    table = scan_table(
        path, [_DEMAND], sheet="profile", whole=column, max_rows=MAX_PERIODS, too_many=TOO_MANY_PERIODS
    )
    return RawTable(table.frame, table.source, table.row_labels, table.faults)
