"""A whole comparison on ieee30-opf with one worker and with two, beside mealpy around runpp.

    pip install --no-deps mealpy    # it pins an old numpy, but runs on a new one
    python benchmarks/experiment_speed.py [--trials 30]

Our times are wall-clock, with the workers' start and every confirmation. mealpy's is an estimate: the
seconds an evaluation of a short run of its PSO, times the comparison's evaluations.
"""

import argparse
from time import perf_counter

from search_speed import RunppFitness

import eedopf

EVALUATIONS = 20_000


def mealpy_seconds_an_evaluation(problem: eedopf.Problem) -> float:
    from mealpy import PSO, FloatVar

    fitness, calls = RunppFitness(problem), []

    def counted(x):
        calls.append(None)
        return fitness(x)

    fitness(problem.lower)  # compiles runpp's numba code
    task = {
        "bounds": FloatVar(problem.lower, problem.upper),
        "obj_func": counted,
        "minmax": "min",
        "log_to": None,
    }
    began = perf_counter()
    PSO.OriginalPSO(epoch=7, pop_size=50).solve(task, seed=0)
    return (perf_counter() - began) / len(calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=30)
    trials = parser.parse_args().trials
    study = eedopf.load_study("ieee30-opf")
    each_s = mealpy_seconds_an_evaluation(eedopf.Problem(study))
    seconds, found = {}, {}
    for workers in (1, 2):
        began = perf_counter()
        found[workers] = eedopf.compare(study, trials=trials, evaluations=EVALUATIONS, workers=workers)
        seconds[workers] = perf_counter() - began
    if not found[1].trials["objective"].equals(found[2].trials["objective"]):
        raise SystemExit("One worker and two disagree.")
    peer_s = each_s * found[1].trials["evaluations"].sum()
    print(f"| {len(found[1].trials)} trials | Seconds | Over mealpy | Over 1 worker |\n|---|--:|--:|--:|")
    print(f"| mealpy, estimated from {1e3 * each_s:.1f} ms an evaluation | {peer_s:,.0f} | 1 | |")
    for workers, own_s in seconds.items():
        print(f"| --workers {workers} | {own_s:.1f} | {peer_s / own_s:,.0f} | {seconds[1] / own_s:.2f} |")
    print(f"\n{found[1].to_markdown()}")


if __name__ == "__main__":
    main()
