"""Tests a paper's claims against our runs. Every verdict is computed here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eedopf.analyses.compare.statistics import SIGNIFICANCE
from eedopf.analyses.papers.runs import CONVERGED_GAP, Runs
from eedopf.model.arrays import Floats
from eedopf.report.numbers import percent_text

HOLDS, FAILS, NOT_SHOWN = "holds", "does not hold", "not shown"
SAME_GAP = 1e-6  # runs this near the optimum are tied


@dataclass(frozen=True)
class Claim:
    claim: str
    case: str
    verdict: str
    evidence: str
    p_value: float | None = None


def fact(claim: str, case: str, true: bool, evidence: str) -> Claim:
    """A claim about optima or printed results, in which chance plays no part."""
    return Claim(claim, case, HOLDS if true else FAILS, evidence)


def lower(ours: Floats, others: Floats, tests: int = 1) -> tuple[str, float | None]:
    """Whether the first sample lies below the second, by a two-sided rank-sum test. Inf ranks last."""
    from scipy.stats import mannwhitneyu

    if len(set(ours) | set(others)) == 1:
        return NOT_SHOWN, None
    found = mannwhitneyu(ours, others)
    if found.pvalue > SIGNIFICANCE / tests:  # the level is for a whole claim, shared among its cases
        return NOT_SHOWN, float(found.pvalue)
    return HOLDS if found.statistic < len(ours) * len(others) / 2 else FAILS, float(found.pvalue)


def ends_lower(runs: Runs, claim: str, cases: Sequence[str], method: str, rival: str) -> list[Claim]:
    found = []
    for case in cases:
        ours, others = (_tied_at_optimum(runs.gaps(case, label)) for label in (method, rival))
        evidence = f"{method} {_ends(ours)}; {rival} {_ends(others)}"
        if not others.any() and ours.min() >= 0:
            # Nothing can be below the optimum, so no test is needed.
            found.append(Claim(claim, case, FAILS, evidence))
        else:
            verdict, p_value = lower(ours, others, len(cases))
            found.append(Claim(claim, case, verdict, evidence, p_value))
    return found


def converges_sooner(
    runs: Runs, claim: str, pairs: Sequence[tuple[str, str, str]], measure: str = "iterations"
) -> list[Claim]:
    """Each of `pairs` is a case, the method said to be quicker, and its rival."""
    found = []
    for case, method, rival in pairs:
        ours, others = (runs.to_converge(case, label, measure) for label in (method, rival))
        verdict, p_value = lower(ours, others, len(pairs))
        evidence = f"{method} {_takes(ours, measure)}; {rival} {_takes(others, measure)}"
        found.append(Claim(claim, case, verdict, evidence, p_value))
    return found


def reaches_optimum(runs: Runs, claim: str, cases: Sequence[str], method: str) -> list[Claim]:
    """Read as: more runs than not end near the optimum, by a sign test. Each case stands alone."""
    from scipy.stats import binomtest

    found = []
    for case in cases:
        gaps = runs.gaps(case, method)
        near = int((gaps <= CONVERGED_GAP).sum())
        p_value = float(binomtest(near, len(gaps)).pvalue)
        verdict = NOT_SHOWN if p_value > SIGNIFICANCE else HOLDS if 2 * near > len(gaps) else FAILS
        evidence = (
            f"{near} of {len(gaps)} runs end within {CONVERGED_GAP:.2%}; it {_ends(_tied_at_optimum(gaps))}"
        )
        found.append(Claim(claim, case, verdict, evidence, p_value))
    return found


def _tied_at_optimum(gaps: Floats) -> Floats:
    return np.where(np.abs(gaps) <= SAME_GAP, 0.0, gaps)


def _ends(gaps: Floats) -> str:
    if not gaps.any():
        return "ends at the optimum" + " in every run" * (len(gaps) > 1)
    if np.isinf(median := np.median(gaps)):
        return f"is infeasible in {np.isinf(gaps).sum()} of {len(gaps)} runs"
    if median == 0:
        return f"ends at the optimum in {(gaps == 0).sum()} of {len(gaps)} runs"
    return f"ends a median {percent_text(100 * median)} above the optimum"


def _takes(spent: Floats, measure: str) -> str:
    if np.isinf(median := np.median(spent)):
        return f"converges in {np.isfinite(spent).sum()} of {len(spent)} runs"
    return f"takes a median {median:.{0 if measure == 'evaluations' else 1}f} {measure}"
