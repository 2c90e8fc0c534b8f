"""A demand profile: one row an hour, or any other period."""

import os

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.io.tables.headings import MW, Column
from eedopf.io.tables.reading import scan_table

_COLUMNS = (
    Column(
        "label", "hour time period interval timestamp datetime name", kind="label", fallbacks="h t date day"
    ),
    Column("demand_mw", "demand load pd pload totaldemand totalload", units=MW, required=True, fallbacks="p"),
)


def read_profile(path: str | os.PathLike[str]) -> pd.DataFrame:
    """`demand_mw`, and `label` if the file names its rows."""
    table = scan_table(path, _COLUMNS, sheet="profile")
    if not table.row_labels:
        table.faults.append("it has a header and no data. Add its rows.")
    if "demand_mw" in table.frame:
        table.add_faults(np.asarray(table.frame["demand_mw"] <= 0), "demand_mw", "it must be above 0 MW.")
    raise_faults(table.source, table.faults)
    return table.frame
