"""How near each search method gets to the known optima, with its defaults and without polish.

    python benchmarks/search_quality.py [--methods a,b] [--studies a,b] [--seeds 30] [--pymoo-seeds 3]

Prints Markdown tables of the gap to the optimum; the seeds are 0, 1, 2 and so on, so they repeat. A run
that ends infeasible counts as an infinite gap. Exits with 1 if mipso or hsabc misses a target.
"""

import argparse
import sys
import warnings
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from eedopf import EedopfWarning, Problem, load_study
from eedopf.optimizers.loop import search

# From SLSQP and Ipopt, with runpp on the networks.
OPTIMA = {
    "pitono-30bus": 26119.18,
    "chen-6unit": 61417.15,
    "chen-3unit": 39436.43,
    "afandi-19unit": 15530.07,
    "humena-30bus": 575.224,
    "humena-sulselbar": 307642.18,
    "dpso-3unit": 3619.756,
    "dpso-6unit": 629.186,
    "ieee30-opf": 800.4111,
}
ENTRANTS = {
    "mipso": ("mipso", {}),
    "hsabc": ("hsabc", {}),
    "mipso-constriction": ("mipso", {"variant": "constriction"}),
    "hsabc-45": ("hsabc", {"space_area": 0.45}),
    **{name: (name, {}) for name in ("lshade", "pso", "ipso", "dpso", "abc", "ga", "de", "cmaes")},
}
SLOW = ("ga", "de", "cmaes")
OPF, OPF_EVALUATIONS, OPF_MEDIAN = "ieee30-opf", 50_000, 801.2
EVALUATIONS, MEDIAN_GAP_PERCENT = 20_000, 0.05
HELD_TO_TARGETS = ("mipso", "hsabc")


@cache
def problem_of(study: str) -> Problem:
    return Problem(load_study(study))


def objectives(study: str, label: str, seeds: int) -> np.ndarray:
    problem, (name, parameters) = problem_of(study), ENTRANTS[label]
    evaluations = OPF_EVALUATIONS if study == OPF else EVALUATIONS
    points = [
        search(problem, name, evaluations=evaluations, seed=seed, parameters=parameters).x
        for seed in range(seeds)
    ]
    result = problem.evaluate(np.array(points), repair=False)
    return np.where(result.feasible, result.objective, np.inf)


def dispatch_table(studies: list[str], seeds: dict[str, int]) -> bool:
    """Returns whether a target was missed."""
    print(f"Median gap in percent at {EVALUATIONS:,} evaluations, with the worst in brackets.\n")
    print(f"| Method | Seeds | {' | '.join(studies)} |\n|---|--:|{'--:|' * len(studies)}")
    missed = False
    for label, count in seeds.items():
        gaps = [100 * (objectives(study, label, count) / OPTIMA[study] - 1) for study in studies]
        cells = [f"{np.median(own):z.3f} ({own.max():z.3f})" for own in gaps]
        print(f"| {label} | {count} | {' | '.join(cells)} |", flush=True)
        missed |= label in HELD_TO_TARGETS and max(abs(np.median(own)) for own in gaps) > MEDIAN_GAP_PERCENT
    print()
    return missed


def opf_table(seeds: dict[str, int]) -> bool:
    print(f"Cost on {OPF} at {OPF_EVALUATIONS:,} evaluations; the optimum is {OPTIMA[OPF]}.\n")
    print("| Method | Feasible | Best | Median | Worst |\n|---|--:|--:|--:|--:|")
    missed = False
    for label, count in seeds.items():
        costs = objectives(OPF, label, count)
        cells = " | ".join(f"{value:.3f}" for value in (costs.min(), np.median(costs), costs.max()))
        print(f"| {label} | {np.isfinite(costs).sum()} of {count} | {cells} |", flush=True)
        missed |= label in HELD_TO_TARGETS and (np.isinf(costs).any() or np.median(costs) >= OPF_MEDIAN)
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", default=",".join(ENTRANTS))
    parser.add_argument("--studies", default=",".join(OPTIMA))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--pymoo-seeds", type=int, default=3)
    options = parser.parse_args()
    studies, methods = options.studies.split(","), options.methods.split(",")
    if unknown := sorted({*studies} - {*OPTIMA} | {*methods} - {*ENTRANTS}):
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join([*ENTRANTS, *OPTIMA])}.")
    seeds = {label: options.pymoo_seeds if label in SLOW else options.seeds for label in methods}
    warnings.simplefilter("ignore", EedopfWarning)
    dispatches = [study for study in studies if study != OPF]
    missed = bool(dispatches) and dispatch_table(dispatches, seeds)
    return int((OPF in studies and opf_table(seeds)) or missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
