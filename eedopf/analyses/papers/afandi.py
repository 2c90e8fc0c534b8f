"""Afandi: the harvest season bee colony, with four sizes of space area."""

import numpy as np

from eedopf.analyses.papers.claims import Claim, converges_sooner, ends_lower, fact, lower, reaches_optimum
from eedopf.analyses.papers.runs import CONVERGED_GAP, Runs
from eedopf.analyses.papers.setups import Case, Method, Paper

CASE = "19 units"
SPACE_AREAS = {f"HSABC, {percent}%": percent / 100 for percent in (45, 50, 75, 100)}
SMALLEST, *_, WHOLE = SPACE_AREAS
CYCLES = 100
_BEES, _SOURCES, _FLOWERS = 100, 50, 3
_COLONY = {"population": _BEES, "food_sources": _SOURCES}
_EVALUATIONS = _SOURCES + CYCLES * _BEES * _FLOWERS
_METHODS = (
    *(
        Method(label, "hsabc", _EVALUATIONS, _COLONY | {"flowers": _FLOWERS, "space_area": share})
        for label, share in SPACE_AREAS.items()
    ),
    Method("ABC", "abc", _EVALUATIONS, _COLONY),
)

PAPER = Paper(
    "afandi",
    "Afandi: the harvest season bee colony and its space areas",
    (Case(CASE, "afandi-19unit", _METHODS),),
    trials=12,
    notes=(
        "The paper does not print its 62-bus network. Its printed loss stands in as a fixed one, and the "
        "optimum ignores that network's limits, which may be what keeps the printed dispatch so high.",
        "It gives no modification rate, abandonment limit or formula for the space area. Ours are the "
        "optimizer's defaults: new sources are placed in that middle share of each range.",
        f"ABC is ours. It gets the same evaluations as HSABC, which is {_FLOWERS} times the cycles.",
        "The printed cycles and times are to the paper's own result; ours are to the optimum.",
        "Of its Figs. 7 and 8 we have only the captions and the text. We draw the positions that the bees "
        "try, and the share of them that is over a limit.",
    ),
)


def claims(runs: Runs) -> list[Claim]:
    printed, optimum = runs.printed.rows[CASE, SMALLEST]["objective"], runs.optima[CASE].objective
    above = printed / optimum - 1
    smaller = [(CASE, label, WHOLE) for label in SPACE_AREAS if label != WHOLE]
    evidence = f"it is {above:.1%} above the optimum, {optimum:.2f}, of the problem without network limits"
    return [
        fact("The printed solution is optimal", CASE, above <= CONVERGED_GAP, evidence),
        *(
            claim
            for label in (SMALLEST, WHOLE)
            for claim in reaches_optimum(
                runs, f"{label} reaches the optimum in {CYCLES} cycles", [CASE], label
            )
        ),
        *converges_sooner(runs, "A smaller space area converges in fewer cycles", smaller),
        _printed_saving(runs),
        *converges_sooner(
            runs, "HSABC needs fewer evaluations than ABC", [(CASE, WHOLE, "ABC")], "evaluations"
        ),
        *ends_lower(runs, "HSABC ends lower than ABC on equal evaluations", [CASE], WHOLE, "ABC"),
    ]


def _printed_saving(runs: Runs) -> Claim:
    """The smallest area's cycles against the whole one's, scaled by the ratio that the paper prints."""
    printed_small, printed_whole = (
        runs.printed.rows[CASE, label]["iterations"] for label in (SMALLEST, WHOLE)
    )
    small, whole = (runs.to_converge(CASE, label) for label in (SMALLEST, WHOLE))
    verdict, p_value = lower(small, whole * printed_small / printed_whole)
    claim = f"The smallest space area saves {1 - printed_small / printed_whole:.0%} of the cycles"
    evidence = f"the medians are {np.median(small):g} with it and {np.median(whole):g} with the whole area"
    return Claim(claim, CASE, verdict, evidence, p_value)
