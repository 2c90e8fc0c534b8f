"""Tables as plain rows."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from eedopf.model.arrays import Net

Row = Mapping[Any, Any]
_NO_LIMIT = 1e9  # pandapower's stand-in for infinity


def rows(net: Net, table: str) -> dict[int, dict[str, Any]]:
    """By index."""
    frame = net.get(table)
    if frame is None or not len(frame):
        return {}
    names = list(frame.columns)
    cells = frame.to_numpy(dtype=object).tolist()
    return {index: dict(zip(names, row, strict=True)) for index, row in zip(frame.index, cells, strict=True)}


def in_service(net: Net, table: str) -> Iterator[tuple[int, dict[str, Any]]]:
    return ((index, row) for index, row in rows(net, table).items() if row["in_service"])


def number(row: Row, key: str, default: float = math.nan) -> float:
    value = row.get(key)
    return default if value is None or value is pd.NA or value != value else float(value)


def flag(row: Row, key: str, default: bool = False) -> bool:
    return bool(number(row, key, default))


def limits(row: Row, quantity: str) -> tuple[float, float]:
    """`min_<quantity>` and `max_<quantity>`; infinite where there is none."""
    low, high = number(row, f"min_{quantity}", -math.inf), number(row, f"max_{quantity}", math.inf)
    return low if low > -_NO_LIMIT else -math.inf, high if high < _NO_LIMIT else math.inf


def write(net: Net, table: str, changes: Mapping[int, Row]) -> None:
    """Sets cells, by index and column. An infinite limit is written as NaN, as pandapower has it."""
    frame = net[table]
    for key in dict.fromkeys(key for cells in changes.values() for key in cells):
        values = dict(zip(frame.index, frame.get(key, [None] * len(frame)), strict=True))
        values |= {index: cells[key] for index, cells in changes.items() if key in cells}
        if any(isinstance(value, str) for value in values.values()):
            frame[key] = pd.Series(values, frame.index, dtype=object)
        else:
            numbers = (number(values, index) for index in values)
            frame[key] = [value if math.isfinite(value) else math.nan for value in numbers]
