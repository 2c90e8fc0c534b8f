"""How near `auto` and the unpolished metaheuristics come to the best known schedules over 24 hours.

python benchmarks/schedules.py [--data FOLDER] [--seeds 10] [--search-seeds 3] [--cases ded5 ...]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import eedopf
from eedopf.errors import EedopfWarning

DATA = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"
# The folder, whether its B matrix counts, the objective, and the best value known from elsewhere.
CASES = [
    ("ded5", False, "cost", 42524.28),
    ("ded5", True, "cost", 43007.29),
    ("ded10", False, "cost", 1016263.50),
    ("ded10", True, "cost", 1037784.36),
    ("deed10", True, "cost", 2462868.98),
    ("deed10", True, "emission", 291816.09),
]
SEARCHES = ("mipso", "hsabc", "lshade")
NEAR = 1e-3


def day_study(folder: Path, with_losses: bool, objective: str = "cost") -> eedopf.Study:
    b = np.loadtxt(folder / "b_per_mw.csv", delimiter=",").tolist()
    return eedopf.Study(
        units=pd.read_csv(folder / "units.csv"),
        profile=pd.read_csv(folder / "demand.csv"),
        losses={"model": "kron", "b": b} if with_losses else {"model": "none"},
        objective=objective,
    )


def solved(study: eedopf.Study, seeds: int, **optimizer: object) -> tuple[np.ndarray, float | None, float]:
    """Each seed's objective, infinite unless feasible; the best bound; the median CPU seconds."""
    values, bounds, seconds = [], [], []
    for seed in range(seeds):
        started = time.process_time()
        settings = {f"optimizer.{key}": value for key, value in (optimizer | {"seed": seed}).items()}
        result = eedopf.solve(study.replace(settings))
        seconds.append(time.process_time() - started)
        values.append(result.objective if result.feasible else np.inf)
        bounds += [] if result.lower_bound is None else [result.lower_bound]
    return np.array(values), max(bounds, default=None), float(np.median(seconds))


def above(value: float, known: float) -> str:
    return f"{100 * (value / known - 1):+.3f}%" if np.isfinite(value) else "infeasible"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds ded5/units.csv and the others")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument(
        "--search-seeds", type=int, help="for the metaheuristics: by default as many; 0 skips them"
    )
    parser.add_argument("--cases", nargs="+", choices=sorted({case[0] for case in CASES}))
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder. Name that of the public cases with --data.")
    search_seeds = arguments.seeds if arguments.search_seeds is None else arguments.search_seeds
    searches = SEARCHES if search_seeds > 0 else ()
    warnings.simplefilter("ignore", EedopfWarning)

    print("The gap is the worst seed's. A metaheuristic's column is its median, over the best known value.\n")
    heads = ["Case", "Best known", "Best", "Worst", "Within 0.1%", "Lower bound", "Gap", "CPU, s", *searches]
    print("| " + " | ".join(heads) + " |\n|---|" + "--:|" * (len(heads) - 1))
    for folder, with_losses, objective, known in CASES:
        if arguments.cases and folder not in arguments.cases:
            continue
        study = day_study(arguments.data / folder, with_losses, objective)
        values, bound, seconds = solved(study, arguments.seeds)
        cells = [
            f"{folder}, {'B' if with_losses else 'no losses'}, {objective}",
            f"{known:.2f}",
            *(f"{value:.2f} ({above(value, known)})" for value in (values.min(), values.max())),
            f"{(values <= known * (1 + NEAR)).sum()} of {len(values)}",
            *(("none", "none") if bound is None else (f"{bound:.2f}", f"{1 - bound / values.max():.3%}")),
            f"{seconds:.1f}",
            *(
                above(np.median(solved(study, search_seeds, name=name, polish=False)[0]), known)
                for name in searches
            ),
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
