"""Humena, Manjang and Gunadin (2016): MIPSO on 30 buses and on the SULSELBAR system."""

import numpy as np

from eedopf.analyses.papers.claims import Claim, converges_sooner, ends_lower, fact, reaches_optimum
from eedopf.analyses.papers.runs import Runs
from eedopf.analyses.papers.setups import LAGRANGE, Case, Paper, population_method

BUSES_30, SULSELBAR = "30 buses", "SULSELBAR"
_SWARM = {"population": 50, "c1": 2.05, "c2": 2.05, "w_start": 0.9, "w_end": 0.2}
_IPSO = population_method("IPSO", "ipso", 1000, _SWARM)
_MIPSO = population_method("MIPSO", "mipso", 1000, _SWARM)
_CONSTRICTED = population_method("MIPSO, eq. 10", "mipso", 1000, _SWARM | {"variant": "constriction"})
_SAME_SAVING = 0.01

PAPER = Paper(
    "humena",
    "Humena, Manjang and Gunadin: MIPSO on 30 buses and on SULSELBAR",
    (
        Case(BUSES_30, "humena-30bus", (LAGRANGE, _IPSO, _MIPSO, _CONSTRICTED)),
        Case(SULSELBAR, "humena-sulselbar", (_MIPSO,)),
    ),
    trials=6,
    notes=(
        "MIPSO joins constriction and falling inertia, as the text says. Its eq. 10 has constriction alone.",
        "13 of SULSELBAR's 34 lines, and the limits of three units, are inferred from a damaged scan, so its "
        "losses and slack output may differ from the real system's.",
        "Both printed SULSELBAR costs hold the same constant, which the thermal curves do not explain. The "
        "audit and our runs leave it out.",
        "Network limits are reported but not enforced, as in the paper.",
    ),
)


def claims(runs: Runs) -> list[Claim]:
    return [
        *ends_lower(runs, "MIPSO gives a lower cost than Lagrange", [BUSES_30], "MIPSO", "Lagrange"),
        *ends_lower(runs, "MIPSO gives a lower cost than IPSO", [BUSES_30], "MIPSO", "IPSO"),
        *converges_sooner(runs, "MIPSO converges sooner than IPSO", [(BUSES_30, "MIPSO", "IPSO")]),
        *reaches_optimum(runs, "MIPSO finds the optimum", [BUSES_30, SULSELBAR], "MIPSO"),
        _saving(runs),
    ]


def _saving(runs: Runs) -> Claim:
    before, after = (runs.printed.rows[SULSELBAR, label]["objective"] for label in ("Utility", "MIPSO"))
    utility = runs.audits[SULSELBAR, "Utility"]
    ours = np.median([run.objective if run.feasible else np.inf for run in runs.trials[SULSELBAR, "MIPSO"]])
    # The utility's printed outputs exceed load and loss, and a saving must not count that surplus.
    printed, saving = 1 - after / before, 1 - ours / utility.facts["balanced_objective"]
    return fact(
        f"MIPSO saves about {printed:.1%} on the utility's own dispatch",
        SULSELBAR,
        saving >= printed - _SAME_SAVING,
        f"the median run saves {saving:.1%} with the utility's slack at what the network needs, and "
        f"{1 - ours / utility.objective:.1%} with it as printed",
    )
