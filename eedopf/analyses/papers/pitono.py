"""Pitono, Soepriyanto and Purnomo: PSO with cubic curves and three price penalty factors."""

from eedopf.analyses.papers.claims import Claim, ends_lower, fact
from eedopf.analyses.papers.runs import Runs
from eedopf.analyses.papers.setups import LAGRANGE, Case, Paper, population_method

FACTORS = ("min-max", "max-max", "average")
DEMANDS_MW = (150, 175, 200, 225, 250, 300)
LAGRANGE_DEMANDS_MW = DEMANDS_MW[:4]
_MIN_VM_PU = 0.95
_PSO = population_method("PSO", "pso", 100, {"population": 50, "c1": 2.0, "c2": 2.0})


def case_name(factor: str, demand_mw: int, lossless: bool = False) -> str:
    return f"{factor}, {demand_mw} MW" + ", no losses" * lossless


def _case(factor: str, demand_mw: int, lossless: bool = False) -> Case:
    overrides = {"demand_mw": demand_mw, "objective.price_penalty": factor}
    name = case_name(factor, demand_mw, lossless)
    if lossless:
        bare = dict.fromkeys(("network", "controls", "limits"))
        return Case(name, "pitono-30bus", (LAGRANGE,), overrides | bare)
    compared = factor == "max-max" and demand_mw in LAGRANGE_DEMANDS_MW
    return Case(name, "pitono-30bus", (_PSO, LAGRANGE) if compared else (_PSO,), overrides)


PAPER = Paper(
    "pitono",
    "Pitono: PSO with cubic curves and three price penalty factors",
    (
        *(_case(factor, demand_mw) for factor in FACTORS for demand_mw in DEMANDS_MW),
        *(_case("max-max", demand_mw, lossless=True) for demand_mw in LAGRANGE_DEMANDS_MW),
    ),
    trials=3,
    notes=(
        "The paper gives no swarm size, iteration count or coefficients. Ours are 50, 100 and c1 = c2 = 2.",
        "It prints no network data. Ours is the IEEE 30-bus case with every load scaled to the demand.",
        "Its formula for the average factor is illegible. Ours is the mean of min-max and max-max.",
        "Its Lagrange figures are quoted from another paper and ignore losses. We run Lagrange both ways.",
    ),
)


def claims(runs: Runs) -> list[Claim]:
    cases = [case_name("max-max", demand_mw) for demand_mw in LAGRANGE_DEMANDS_MW]
    found = ends_lower(runs, "PSO gives a lower total cost than Lagrange", cases, "PSO", "Lagrange")
    for factor, total, label in (
        ("min-max", "objective", "total cost"),
        ("average", "fuel_cost", "fuel cost"),
        ("max-max", "emission_so2", "SO2"),
        ("max-max", "emission_nox", "NOx"),
        ("max-max", "emission_co2", "CO2"),
    ):
        for demand_mw in DEMANDS_MW[-2:]:
            values = {rule: runs.optima[case_name(rule, demand_mw)].totals[total] for rule in FACTORS}
            evidence = "at the optima: " + ", ".join(f"{rule} {value:.1f}" for rule, value in values.items())
            claim = f"The {factor} factor gives the lowest {label}"
            found.append(fact(claim, f"{demand_mw} MW", values[factor] == min(values.values()), evidence))
    return found + _voltage_claims(runs)


def _voltage_claims(runs: Runs) -> list[Claim]:
    vm_pu = [runs.optima[case_name("min-max", demand_mw)].buses["vm_pu"] for demand_mw in DEMANDS_MW]
    least_pu, falls = min(profile.min() for profile in vm_pu), (vm_pu[0] - vm_pu[-1]).nlargest(2)
    span = f"min-max, {DEMANDS_MW[0]} to {DEMANDS_MW[-1]} MW"
    return [
        fact(
            f"No voltage falls below {_MIN_VM_PU} pu",
            span,
            least_pu >= _MIN_VM_PU,
            f"the lowest is {least_pu:.4f} pu",
        ),
        fact(
            "The voltages of buses 26 and 30 fall most as demand rises",
            span,
            set(falls.index) == {26, 30},
            "the largest falls are " + " and ".join(f"{pu:.4f} pu at bus {bus}" for bus, pu in falls.items()),
        ),
    ]
