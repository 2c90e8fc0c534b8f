"""The default cost-emission front of ieee30-opf, beside pymoo's NSGA-II at 50,000 evaluations.

    python benchmarks/front_quality.py [--seeds 3] [--workers 1]

Exits with 1 if any NSGA-II run has the larger hypervolume.
"""

import argparse
import sys

import eedopf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print("| Front | Points | Least cost, $/h | Least emission, t/h | Hypervolume |\n|---|--:|--:|--:|--:|")
    hypervolumes = []
    for method, seed in [("epsilon", 0), *(("nsga2", seed) for seed in range(arguments.seeds))]:
        front = eedopf.pareto("ieee30-opf", method=method, seed=seed, workers=arguments.workers)
        cost, emission = front.points[["cost", "emission"]].min()
        cells = f"{len(front.points)} | {cost:.4f} | {emission:.6f} | {front.hypervolume:.5f}"
        print(f"| {method}, seed {seed} | {cells} |")
        hypervolumes.append(front.hypervolume)
    return int(hypervolumes[0] < max(hypervolumes))


if __name__ == "__main__":
    sys.exit(main())
