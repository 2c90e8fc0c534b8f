"""Rank tests of repeated trials."""

from itertools import combinations

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats

SIGNIFICANCE = 0.05
_SAME_SHARE = 1e-9  # objectives closer than this differ by rounding, and tie
_TEST_COLUMNS = ["first", "second", "p_value", "p_holm", "chance_first_better", "better"]


def rank_tests(trials: pd.DataFrame) -> tuple[float | None, pd.DataFrame]:
    """The Kruskal-Wallis p-value, and two-sided Mann-Whitney tests of each pair with Holm's correction.

    A trial that is infeasible or failed ranks below every feasible one.
    """
    from scipy import stats

    objective = trials["objective"].where(trials["feasible"], np.inf).to_numpy(dtype=float)
    levels = pd.Series(_levels(objective))
    samples = {
        name: ranks.to_numpy() for name, ranks in levels.groupby(trials["optimizer"].to_numpy(), sort=False)
    }
    if len(samples) < 2:
        return None, pd.DataFrame(columns=_TEST_COLUMNS)
    rows = []
    for (first, one), (second, other) in combinations(samples.items(), 2):
        all_tied = np.ptp(np.concatenate([one, other])) == 0
        test = stats.mannwhitneyu(one, other)
        chance = 1 - test.statistic / (len(one) * len(other))
        p_value = 1.0 if all_tied else test.pvalue
        rows.append({"first": first, "second": second, "p_value": p_value, "chance_first_better": chance})
    tests = pd.DataFrame(rows)
    tests["p_holm"] = holm(tests["p_value"].to_numpy())
    winner = tests["first"].where(tests["chance_first_better"] > 0.5, tests["second"])
    tests["better"] = winner.where(tests["p_holm"] < SIGNIFICANCE, "")
    overall = float(stats.kruskal(*samples.values()).pvalue) if levels.nunique() > 1 else 1.0
    return overall, tests[_TEST_COLUMNS]


def holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1.0)


def _levels(values: Floats) -> Floats:
    """Dense ranks, equal for values that differ only by rounding."""
    distinct, place = np.unique(values, return_inverse=True)
    rises = np.diff(distinct) > _SAME_SHARE * np.abs(distinct[:-1])
    return np.concatenate([[0.0], np.cumsum(rises)])[place]
