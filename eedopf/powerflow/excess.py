"""Sums how far a batch's results are beyond their limits, in one pass and with no temporary arrays."""

from typing import Any

import numpy as np

from eedopf.powerflow.machine_code import EntryPoint

# `less` is the column of the other end's angle, for a limit on a difference of angles, and else -1.
LIMIT = np.dtype(
    [
        ("column", np.uint32),
        ("less", np.int32),
        *((name, np.float64) for name in ("lower", "upper", "to_pu")),
    ],
    align=True,
)


@EntryPoint
def add_excess(tables: Any, limits: Any, tolerance_pu: Any, weight: Any, total: Any) -> None:
    """Adds to each row's total. A reading that is NaN makes the total NaN."""
    values = tables[0]
    for row in range(len(total)):
        own = 0.0
        for k in range(len(limits)):
            limit = limits[k]
            value = values[row, limit.column]
            if limit.less >= 0:
                value -= values[row, limit.less]
                if abs(value) > 180:
                    value -= 360 * np.rint(value / 360)
            above, below = value - limit.upper, limit.lower - value
            excess = (above if above > below else below) * limit.to_pu - tolerance_pu
            if not excess <= 0:
                own += excess
        total[row] += weight * own
