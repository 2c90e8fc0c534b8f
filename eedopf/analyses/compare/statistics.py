"""Rank tests of repeated trials on one study, and of optimizers over several.

Over N studies, k optimizers have mean ranks R. Friedman's test asks whether any differ. Each pair then has
z = (R_i - R_j) / sqrt(k (k + 1) / (6 N)), and Holm's correction covers the number of pairs.
"""

import math
from itertools import combinations, count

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


def optimizer_ranks(trials: pd.DataFrame) -> pd.Series:
    """By the median of all trials, an infeasible one being worst. Ties share their ranks.

    Where half or more are infeasible there is no median, and the share of feasible trials decides.
    """
    groups = trials.assign(objective=trials["objective"].where(trials["feasible"], np.inf)).groupby(
        "optimizer", sort=False
    )
    medians = groups["objective"].agg(lambda values: np.median(values.to_numpy(dtype=float)))
    infeasible = (1 - groups["feasible"].mean()).where(np.isinf(medians), 0.0)
    return (infeasible + _levels(medians.to_numpy())).rank()


def friedman_tests(ranks: pd.DataFrame) -> tuple[float | None, float | None, pd.DataFrame]:
    """Friedman's statistic and p-value, and the test of each pair. One row a study, one column an optimizer.

    Two optimizers get the sign test, which is the exact form of Friedman's.
    """
    from scipy import stats

    (studies, optimizers), means = ranks.shape, ranks.mean()
    tests = pd.DataFrame(combinations(ranks.columns, 2), columns=["first", "second"])
    tests["rank_difference"] = means[tests["first"]].to_numpy() - means[tests["second"]].to_numpy()
    tests["p_value"] = _pair_p_value(tests["rank_difference"].to_numpy(), studies, optimizers)
    if optimizers < 2:
        statistic, p_value = None, None
    elif not np.ptp(ranks.to_numpy()):
        statistic, p_value = 0.0, 1.0
    elif optimizers == 2:
        wins, losses = (int((ranks[name] == 1).sum()) for name in ranks)
        statistic, p_value = (
            (wins - losses) ** 2 / (wins + losses),
            stats.binomtest(wins, wins + losses).pvalue,
        )
        tests["p_value"] = p_value
    else:
        statistic, p_value = map(float, stats.friedmanchisquare(*ranks.to_numpy().T))
    tests["p_holm"] = holm(tests["p_value"].to_numpy())
    winner = tests["first"].where(tests["rank_difference"] < 0, tests["second"])
    differ = p_value is not None and p_value < SIGNIFICANCE
    tests["better"] = winner.where((tests["p_holm"] < SIGNIFICANCE) & differ, "")
    return statistic, p_value, tests


def _pair_p_value(rank_difference: Floats | float, studies: int, optimizers: int) -> Floats:
    from scipy import stats

    return 2 * stats.norm.sf(
        np.abs(rank_difference) / math.sqrt(optimizers * (optimizers + 1) / (6 * studies))
    )


def fewest_studies(optimizers: int) -> int:
    """With fewer, no pair can differ significantly, even if one is always first and the other last."""

    def smallest_p(studies: int) -> Floats | float:
        return 2 / 2**studies if optimizers == 2 else _pair_p_value(optimizers - 1, studies, optimizers)

    return next(n for n in count(1) if math.comb(optimizers, 2) * smallest_p(n) < SIGNIFICANCE)


def fewest_trials(optimizers: int) -> int:
    """With fewer, no pair can differ significantly, even if every trial of one beats all of the other's."""
    return next(n for n in count(1) if math.comb(optimizers, 2) * 2 / math.comb(2 * n, n) < SIGNIFICANCE)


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
