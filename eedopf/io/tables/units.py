"""Reads a unit table."""

import os

import pandas as pd

from eedopf.io.tables.writing import unguard
from eedopf.model.unit_columns import TEXT_COLUMNS
from eedopf.model.units import Units


def load_units(path: str | os.PathLike[str]) -> pd.DataFrame:
    return read_units(path).to_frame()


def read_units(path: str | os.PathLike[str]) -> Units:
    texts = dict.fromkeys(TEXT_COLUMNS, unguard)
    return Units(pd.read_csv(path, converters=texts, float_precision="round_trip"), path)
