"""The points of a front, its best compromise and its hypervolume."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eedopf.analyses.jobs import outputs
from eedopf.analyses.pareto.runs import Run
from eedopf.model.arrays import Floats

REFERENCE_SHARE = 1.1  # of each objective's range between the front's ends


def point_table(objectives: Sequence[str], values: Floats, runs: Sequence[Run]) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=list(objectives))
    table.insert(0, "point", np.arange(len(table)))
    table["feasible"] = np.array([record["feasible"] for _, record in runs], dtype=bool)
    table["membership"], table["compromise"] = fuzzy_membership(values), False
    if len(table):
        table.loc[table["membership"].idxmax(), "compromise"] = True
    if len(objectives) == 2:
        # The slope between each point's neighbours: what one unit less of the other objective costs.
        paid, cut = values.T[::-1] if objectives[1] == "cost" else values.T
        with np.errstate(divide="ignore", invalid="ignore"):
            table["marginal_cost"] = -np.gradient(paid) / np.gradient(cut) if len(table) > 1 else np.nan
    return pd.concat([table, pd.DataFrame([outputs(record) for _, record in runs])], axis=1)


def fuzzy_membership(values: Floats) -> Floats:
    """Each objective scores 1 at its best on the front and 0 at its worst. A point's share of all scores."""
    if not len(values):
        return np.zeros(0)
    span = np.ptp(values, axis=0)
    scores = np.divide(values.max(axis=0) - values, span, out=np.ones_like(values), where=span > 0)
    return scores.sum(axis=1) / scores.sum()


def normalized_hypervolume(values: Floats, ideal: Floats, nadir: Floats) -> float:
    import moocore

    scaled = (values - ideal) / np.where(nadir > ideal, nadir - ideal, 1.0)
    return (
        float(moocore.hypervolume(scaled, ref=np.full(len(ideal), REFERENCE_SHARE))) if len(values) else 0.0
    )
