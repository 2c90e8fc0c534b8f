"""Chen and Wang (2010): PSO with a growing penalty, on one area and on four."""

from dataclasses import replace

from eedopf.analyses.papers.claims import Claim, ends_lower, fact, reaches_optimum
from eedopf.analyses.papers.runs import Runs
from eedopf.analyses.papers.setups import LAGRANGE, Case, Method, Paper, population_method

DEMANDS_MW = (400, 500, 700)
SIX_UNITS = "6 units"
THREE_UNITS = tuple(f"3 units, {demand_mw} MW" for demand_mw in DEMANDS_MW)
ISOLATED, TIED, CAPPED = FOUR_AREAS = ("4 areas, isolated", "4 areas, tied", "4 areas, capped")
PRINTED_FACTOR = 44.788
PRICE_PENALTIES = {
    f"6 units, h = {factor:g}": factor for factor in (0.0, 10.0, 25.0, PRINTED_FACTOR, 70.0, 100.0)
}
REPAIRED = "PSO, exact repair"
_SWARM = {"c1": 1.0, "c2": 0.7, "w_start": 0.9, "w_end": 0.4}
# pymoo mutates one gene in three of each offspring that it picks, so this is 0.1 a gene.
_GA = population_method("GA", "ga", 100, {"population": 20, "crossover_rate": 0.65, "mutation_rate": 0.3})


def _swarms(population: int, iterations: int, first_penalty: float) -> tuple[Method, Method]:
    swarm = _SWARM | {"population": population}
    return (
        population_method("PSO", "ipso", iterations, swarm | {"first_penalty": first_penalty}, "penalty"),
        replace(population_method(REPAIRED, "ipso", iterations, swarm), trials=3),
    )


PAPER = Paper(
    "chen",
    "Chen and Wang: PSO for environmental and economic dispatch of one area and of four",
    (
        Case(SIX_UNITS, "chen-6unit", _swarms(100, 100, 90)),
        *(
            Case(
                name,
                "chen-3unit",
                (LAGRANGE, replace(_GA, trials=3), *_swarms(40, 50, 70)),
                {"demand_mw": demand_mw},
            )
            for name, demand_mw in zip(THREE_UNITS, DEMANDS_MW, strict=True)
        ),
        Case(ISOLATED, "chen-4area-isolated", _swarms(500, 100, 120)),
        Case(TIED, "chen-4area", _swarms(500, 100, 120)),
        Case(CAPPED, "chen-4area-capped", _swarms(500, 100, 120)),
    ),
    trials=6,
    notes=(
        "PSO keeps the balance by the paper's growing penalty. Ours stops at the stated iterations, and its "
        "last point is then balanced; the paper's goes on until it balances.",
        f"'{REPAIRED}' is ours: the same swarm and budget, with every candidate balanced.",
        "GA is pymoo's real-coded one, with exact repair and the paper's rates: 0.65, and 0.1 a gene.",
        "The B matrices of 6 units and of areas 2 to 4 are asymmetric, and are used as printed.",
        "Losses are those within the areas, as printed. No unit outputs are printed for the capped case.",
        "Of its Fig. 2 we have only the caption and the text, so the other price penalty factors are ours.",
    ),
    variations=tuple(
        Case(
            name,
            "chen-6unit",
            (replace(_swarms(100, 100, 90)[0], trials=3),),
            {"objective.price_penalty": factor},
        )
        for name, factor in PRICE_PENALTIES.items()
    ),
)


def claims(runs: Runs) -> list[Claim]:
    isolated, tied, capped = (runs.optima[case].totals for case in FOUR_AREAS)

    def falls(claim: str, total: str, before: dict[str, float], after: dict[str, float]) -> Claim:
        evidence = f"at the optima it goes from {before[total]:.1f} to {after[total]:.1f}"
        return fact(claim, "4 areas", after[total] < before[total], evidence)

    return [
        *reaches_optimum(runs, "PSO finds the optimum in the stated iterations", list(runs.optima), "PSO"),
        *ends_lower(runs, "PSO gives a lower cost than Lagrange", THREE_UNITS, "PSO", "Lagrange"),
        *ends_lower(runs, "PSO gives a lower cost than GA", THREE_UNITS, "PSO", "GA"),
        *ends_lower(runs, "PSO is lower than GA if both have exact repair", THREE_UNITS, REPAIRED, "GA"),
        falls("Tie lines lower the total cost", "objective", isolated, tied),
        falls("Tie lines lower the fuel cost", "fuel_cost", isolated, tied),
        falls("Tie lines lower the emission", "emission_nox", isolated, tied),
        falls("Lifting the emission caps lowers the total cost", "objective", capped, tied),
    ]
