"""Reactive capability curves: Q limits that depend on P."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats, Net, column


@dataclass(frozen=True, eq=False)
class Capability:
    """Straight lines through the points, level beyond the first and the last."""

    p_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats

    def beyond_mvar(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        """Negative within the curve."""
        low, high = (np.interp(p_mw, self.p_mw, edge) for edge in (self.q_min_mvar, self.q_max_mvar))
        return np.maximum(q_mvar - high, low - q_mvar)


def capability_curves(net: Net, grid: Grid, source: str) -> dict[tuple[str, int], Capability]:
    """By table and row, for the gens and sgens in service."""
    points, curves, faults = net.get("q_capability_curve_table", pd.DataFrame()), {}, []
    for table in ("gen", "sgen"):
        live = getattr(grid, table).node[: len(net[table])] >= 0
        for row in np.flatnonzero(live & (column(net[table], "reactive_capability_curve", 0.0) != 0)):
            chosen = (
                column(points, "id_q_capability_curve")
                == column(net[table], "id_q_capability_characteristic")[row]
            )
            values = np.array([column(points, key)[chosen] for key in ("p_mw", "q_min_mvar", "q_max_mvar")])
            if chosen.any() and np.isfinite(values).all() and len(set(values[0])) == chosen.sum():
                curves[table, int(row)] = Capability(*values[:, values[0].argsort()])
            else:
                faults.append(
                    f"{table} {net[table].index[row]} has a reactive capability curve, but its points in "
                    "q_capability_curve_table are missing, incomplete or repeat a P. Correct them, or set "
                    "reactive_capability_curve to False."
                )
    raise_faults(source, faults)
    return curves
