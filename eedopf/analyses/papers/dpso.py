"""The deterministic PSO paper: GA, PSO and DPSO on 3 and 6 units."""

from dataclasses import replace

from eedopf.analyses.papers.claims import Claim, converges_sooner, ends_lower, fact
from eedopf.analyses.papers.runs import Runs
from eedopf.analyses.papers.setups import Case, Paper, population_method

SYSTEMS = ("3 units", "6 units")
SMOOTH, CLEANEST = "6 units, no valve terms", "6 units, least emission"
_SWARM = {"population": 30, "w_start": 1.2, "w_end": 0.5}
_GA = replace(population_method("GA", "ga", 100, {"population": 30}), trials=5)
_PSO = population_method("PSO", "ipso", 100, _SWARM | {"c1": 2.0, "c2": 2.0})
_DPSO = population_method("DPSO", "dpso", 100, _SWARM)

PAPER = Paper(
    "dpso",
    "The DPSO paper: a particle swarm without random factors",
    (
        Case(SYSTEMS[0], "dpso-3unit", (_GA, _PSO, _DPSO)),
        Case(SYSTEMS[1], "dpso-6unit", (_GA, _PSO, _DPSO)),
        Case(SMOOTH, "dpso-6unit", (_PSO, _DPSO), valve_terms=False),
        Case(CLEANEST, "dpso-6unit", (_DPSO,), {"objective.minimize": "emission"}),
    ),
    trials=10,
    notes=(
        "The paper gives no swarm size or speed cap. Ours are 30 and each optimizer's default cap.",
        "Its PSO has falling inertia and c1 + c2 = 4, which is our ipso. It quotes its GA figures from other "
        "papers; ours is pymoo's, on the same budget.",
        "Every candidate is balanced exactly. The paper balances the first swarm and then uses a penalty.",
        "It states valve terms for 6 units and prints costs without them, so both are run. Its B matrix is "
        "slightly asymmetric, and is used as printed.",
    ),
)


def claims(runs: Runs) -> list[Claim]:
    cases = [*SYSTEMS, SMOOTH]
    found = [
        *ends_lower(runs, "DPSO gives a lower cost than PSO", cases, "DPSO", "PSO"),
        *ends_lower(runs, "DPSO gives a lower cost than GA", SYSTEMS, "DPSO", "GA"),
        *converges_sooner(runs, "DPSO converges sooner than PSO", [(case, "DPSO", "PSO") for case in cases]),
        *converges_sooner(runs, "DPSO converges sooner than GA", [(case, "DPSO", "GA") for case in SYSTEMS]),
    ]
    for label, case, printed_case, total in (
        ("cost", SYSTEMS[0], SYSTEMS[0], "objective"),
        ("cost", SMOOTH, SMOOTH, "objective"),
        ("emission", CLEANEST, SMOOTH, "emission_emission"),
    ):
        claim, printed = (
            f"DPSO's printed {label} can be reached",
            runs.printed.rows[printed_case, "DPSO"][total],
        )
        least = runs.optima[case].objective
        found.append(fact(claim, case, printed >= least, f"it is {printed}, and the optimum is {least:.7g}"))
    return found
