"""How much of a paper reproduces, counted from its tables."""

import pandas as pd

from eedopf.analyses.papers.claims import FAILS, HOLDS, NOT_SHOWN
from eedopf.analyses.papers.runs import CONVERGED_GAP
from eedopf.model.notices import listed
from eedopf.report.numbers import counted

REPRODUCED, PARTLY, NOT_REPRODUCED, UNDECIDED = (
    "reproduced",
    "partly reproduced",
    "not reproduced",
    "undecided",
)
IN_SOME_CASES = "holds in some cases"
_PLURALS = {
    HOLDS: "hold",
    IN_SOME_CASES: "hold in some cases",
    FAILS: "do not hold",
    NOT_SHOWN: "are not shown either way",
}


def claim_verdicts(claims: pd.DataFrame) -> pd.Series:
    """One for each claim, over all of its cases."""

    def joint(verdicts: pd.Series) -> str:
        if (verdicts == HOLDS).any():
            return HOLDS if (verdicts == HOLDS).all() else IN_SOME_CASES
        return FAILS if (verdicts == FAILS).any() else NOT_SHOWN

    return claims.groupby("claim", sort=False)["verdict"].agg(joint)


def overall_verdict(claims: pd.DataFrame, audits: pd.DataFrame) -> str:
    verdicts = list(claim_verdicts(claims))
    if set(verdicts) == {HOLDS} and audits["feasible"].all():
        return REPRODUCED
    if HOLDS in verdicts or IN_SOME_CASES in verdicts:
        return PARTLY
    return NOT_REPRODUCED if verdicts.count(FAILS) > verdicts.count(NOT_SHOWN) else UNDECIDED


def verdict_sentences(claims: pd.DataFrame, audits: pd.DataFrame, comparison: pd.DataFrame) -> list[str]:
    counts = claim_verdicts(claims).value_counts()
    singulars = {NOT_SHOWN: "is not shown either way"}
    outcomes = [
        f"{counts[verdict]} {singulars.get(verdict, verdict) if counts[verdict] == 1 else plural}"
        for verdict, plural in _PLURALS.items()
        if verdict in counts
    ]
    gaps = (comparison["printed"] / comparison["optimum"] - 1).dropna()
    sides = {
        f"within {CONVERGED_GAP:.2%} of the optimum": gaps.abs() <= CONVERGED_GAP,
        "above the optimum": gaps > CONVERGED_GAP,
        "below the optimum, where we found no feasible dispatch": gaps < -CONVERGED_GAP,
    }
    places = [f"{rows.sum()} {side}" for side, rows in sides.items() if rows.any()]
    verdict = overall_verdict(claims, audits).capitalize()
    return [
        f"{verdict}: of the paper's {counted(counts.sum(), 'claim')}, {listed(outcomes, len(outcomes))}.",
        f"Printed dispatches that are feasible when recomputed: {audits['feasible'].sum()} of {len(audits)}.",
        f"Printed objectives: {'; '.join(places)}.",
    ]
