"""How often `auto` reaches the best known dispatch, and how tight the bounds are. Nothing here is timed.

python benchmarks/dispatch_quality.py [--data FOLDER] [--seeds 30] [--fleets 5]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from dispatch_fleets import random_study

from eedopf.errors import EedopfWarning
from eedopf.io.study_files import load_study
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.bound import PROVEN_GAP, lower_bound
from eedopf.solvers.discrete.dispatch import solve_dispatch

DATA = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"
# The label, the folder, the study's changes, and the best value known from elsewhere.
CASES: list[tuple[str, str, dict[str, object], float | None]] = [
    ("valve3", "valve3", {}, 8234.0717),
    ("valve13, 1800 MW", "valve13", {}, 17963.8292),
    ("valve13, 2520 MW", "valve13", {"demand_mw": 2520}, 24169.9177),
    ("valve40", "valve40", {}, 121412.5355),
    ("zones6", "zones6", {}, 15449.8995),
    ("zones15", "zones15", {}, 32704.4501),
    ("emission10, cost", "emission10", {}, 111497.63),
    ("emission10, emission", "emission10", {"objective.minimize": "emission"}, 3932.243),
    ("korea140", "korea140", {}, None),
]
KINDS = {
    "Valve points": ("valves",),
    "Valve points, like units": ("valves", "twins"),
    "Zones, ramps, Kron": ("zones", "ramps", "kron"),
    "Concave and piecewise": ("concave", "points", "cubic"),
    "Valve points, indefinite B": ("valves", "indefinite"),
    "Valve points, a cap": ("valves", "cap"),
    "Valve points, zones, Kron, 3 tied areas, a cap": ("valves", "zones", "kron", "tie_minima", "cap"),
}


def objective(problem: Problem, x: np.ndarray) -> float:
    result = problem.evaluate(x, repair=False)
    return float(result.objective[0]) if result.feasible[0] else np.inf


def gap(value: float, bound: float | None) -> float:
    return np.inf if bound is None else (value - bound) / abs(value)


def public_table(data: Path, seeds: int) -> None:
    print(
        "| Case | Best known | Worst seed | Within 0.01 | Most evaluations | Quick gap | Proven gap | Nodes |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for label, folder, changes, known in CASES:
        problem = Problem(load_study(data / folder / "study.toml").replace(changes))
        outcomes = [solve_dispatch(problem, evaluations=None, seed=seed) for seed in range(seeds)]
        values = np.array([objective(problem, outcome.x) for outcome in outcomes])
        quick, proof = (lower_bound(problem, outcomes[0].x, prove=prove) for prove in (False, True))
        hits = int((values <= (known or proof.value) + 0.01).sum())
        print(
            f"| {label} | {known or 'none'} | {values.max():.4f} | {hits} of {seeds} "
            f"| {max(outcome.evaluations for outcome in outcomes):,} | {gap(values[0], quick.value):.1e} "
            f"| {gap(values[0], proof.value):.1e} | {proof.nodes:,} |",
            flush=True,
        )


def random_table(fleets: int) -> None:
    print("\n| Random fleets | Units | Within 1e-6 of a bound | Worst gap | Median evaluations |")
    print("|---|--:|--:|--:|--:|")
    for label, features in KINDS.items():
        for count in (12, 40):
            gaps, evaluations = [], []
            for seed in range(fleets):
                problem = Problem(random_study(5000 + seed, count, features, areas=3))
                outcome = solve_dispatch(problem, evaluations=None, seed=0)
                gaps.append(gap(objective(problem, outcome.x), outcome.lower_bound))
                evaluations.append(outcome.evaluations)
            print(
                f"| {label} | {count} | {sum(own <= PROVEN_GAP for own in gaps)} of {fleets} "
                f"| {max(gaps):.1e} | {np.median(evaluations):,.0f} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds valve3/study.toml and the others")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--fleets", type=int, default=5, help="random fleets of each kind and size")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EedopfWarning)
    if arguments.data.is_dir():
        public_table(arguments.data, arguments.seeds)
    else:
        print(f"The public cases are skipped: {arguments.data} is not a folder. Name theirs with --data.")
    if arguments.fleets:
        random_table(arguments.fleets)


if __name__ == "__main__":
    main()
