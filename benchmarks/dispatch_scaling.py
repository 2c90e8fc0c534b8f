"""CPU time and memory of loading and solving a dispatch at 140 and 1,400 units.

python benchmarks/dispatch_scaling.py
"""

import time
import tracemalloc
import warnings

from dispatch_fleets import random_study

from eedopf.errors import EedopfWarning
from eedopf.model.study import Study
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.bound import lower_bound
from eedopf.solvers.discrete.dispatch import solve_dispatch

SIZES = (140, 1400)
KINDS = {
    "Convex, cubic": ("cubic", "ramps"),
    "Valve points, zones, ramps": ("valves", "zones", "ramps"),
    "Valve points, a cap": ("valves", "cap"),
    "Valve points, 4 tied areas": ("valves", "tie_minima"),
    "Convex, dense B": ("cubic", "kron"),
}


def measure(study: Study) -> tuple[list[float], float]:
    """Seconds to build, solve and bound, and peak megabytes; then the gap."""
    start = time.process_time()
    problem = Problem(study)
    built = time.process_time()
    outcome = solve_dispatch(problem, evaluations=None, seed=0)
    solved = time.process_time()
    lower_bound(problem, outcome.x)
    bounded = time.process_time()
    # Tracing slows the code, so memory has a run of its own.
    tracemalloc.start()
    solve_dispatch(Problem(study), evaluations=None, seed=0)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    result = problem.evaluate(outcome.x, repair=False)
    assert result.feasible[0] and outcome.lower_bound is not None
    costs = [built - start, solved - built, bounded - solved, peak_mb]
    return costs, float(1 - outcome.lower_bound / result.objective[0])


def main() -> None:
    warnings.simplefilter("ignore", EedopfWarning)
    measure(random_study(0, 40, ("valves", "kron")))  # imports and caches
    print("| Fleet | Units | Build (s) | Solve (s) | Quick bound (s) | Peak (MB) | Gap |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for label, features in KINDS.items():
        by_size = []
        for count in SIZES:
            costs, gap = measure(random_study(1, count, features, areas=4))
            by_size.append(costs)
            print(
                f"| {label} | {count:,} | {' | '.join(f'{own:.3f}' for own in costs)} | {gap:.0e} |",
                flush=True,
            )
        ratios = " | ".join(f"{large / small:.1f}x" for small, large in zip(*by_size, strict=True))
        print(f"| | {SIZES[1] // SIZES[0]}x | {ratios} | |")


if __name__ == "__main__":
    main()
