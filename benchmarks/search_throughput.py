"""The speed of a whole search with the full repair, beside the bare power flow and beside a peer.

    python benchmarks/search_throughput.py [--methods NAME ...] [--peer-seeds 3]

The bare power flow holds Q limits, and solves the very batches that the search gave to its own.
The peer is mealpy's L-SHADE around lightsim2grid, with a static penalty: pip install mealpy --no-deps.
Both sides are timed until a feasible point is within 0.1% of the optimum; only ours includes its set-up.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import numpy as np
import pandapower
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_pandapower
from search_networks import study_of

import eedopf
from eedopf.optimizers.loop import search
from eedopf.powerflow.fleet import Fleet

CASES = {"ieee118": 100_000, "case1354_pegase": 4_000}
WITHIN, PEER_BUDGET = 1e-3, 200_000


class _Reached(Exception):
    pass


def _seconds(run: Callable[[], Any]) -> float:
    began_s = time.perf_counter()
    with suppress(_Reached):
        run()
    return time.perf_counter() - began_s


def rates(study: eedopf.Study, method: str, evaluations: int) -> list[float]:
    """Evaluations a second: bare, one thread and two. The best of three rounds."""
    one, two, batches, run = eedopf.Problem(study), eedopf.Problem(study, 2), [], Fleet.run

    def searching(problem: eedopf.Problem) -> Callable[[], Any]:
        return lambda: search(problem, method, evaluations=evaluations, seed=0)

    with patch.object(Fleet, "run", lambda fleet, inputs: batches.append(inputs) or run(fleet, inputs)):
        searching(one)()
    flow = eedopf.PowerFlow(one.model.fleet.net, enforce_q_lims=True)

    def bare() -> None:
        for inputs in batches:
            flow.solve(**inputs)

    rounds = [[_seconds(run) for run in (bare, searching(one), searching(two))] for _ in range(3)]
    return list(evaluations / np.min(rounds, axis=0))


def our_seconds(study: eedopf.Study, target: float, seed: int) -> float:
    def watch(done: int, budget: int, objective: float, violation: float) -> None:
        if violation == 0 and objective <= target:
            raise _Reached

    with patch("eedopf.optimizers.loop._PROGRESS_SECONDS", 0.0):
        began_s = time.perf_counter()
        with suppress(_Reached):
            eedopf.solve(study, "lshade", seed=seed, progress=watch)
            sys.exit("Our search ended without reaching the target.")
        return time.perf_counter() - began_s


def peer_seconds(study: eedopf.Study, target: float, seed: int) -> tuple[float, float]:
    """Also its best feasible cost. It gets our population, and our vectorized cost curves."""
    from mealpy import SHADE, FloatVar

    problem = eedopf.Problem(study)
    network, units, best = problem.network, problem.units, [np.inf]
    net, fleet = network.net, network.fleet
    pandapower.runpp(net, numba=False)
    model = init_from_pandapower(net)
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    start = model.ac_pf(np.ones(len(net.bus), complex), 20, 1e-8)
    gen_of = np.where(fleet.elements == "gen", fleet.rows, len(net.gen))  # the slack comes last
    p_gens = gen_of[~fleet.is_slack].tolist()
    v_gens = [int(gen_of[fleet.nodes == node][0]) for node in problem.variables.owners[len(p_gens) :]]

    def beyond(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
        return float(np.maximum(np.maximum(values - high, low - values), 0).sum())

    def fitness(x: np.ndarray) -> float:
        values = x.tolist()
        for gen, p_mw in zip(p_gens, values, strict=False):
            model.change_p_gen(gen, p_mw)
        for gen, vm_pu in zip(v_gens, values[len(p_gens) :], strict=True):
            model.change_v_gen(gen, vm_pu)
        if not len(voltage := model.ac_pf(start.copy(), 20, 1e-8)):
            return 1e12
        p_mw, q_mvar = (part[gen_of] for part in model.get_gen_res()[:2])
        violation = beyond(p_mw, units.lowest_mw, units.highest_mw) / 100
        violation += beyond(q_mvar, network.q_min_mvar, network.q_max_mvar) / 100
        violation += beyond(np.abs(voltage), network.voltages.min_pu, network.voltages.max_pu)
        cost = float(units.cost.total(p_mw))
        if violation <= 1e-6:
            best[0] = min(best[0], cost)
            if cost <= target:
                raise _Reached
        return cost + 1e4 * violation

    with suppress(_Reached):
        fitness(search(problem, "lshade", evaluations=20_000, seed=0).x)
        sys.exit("The peer does not accept our answer, so it solves another problem.")
    best[0] = np.inf
    task = {"obj_func": fitness, "bounds": FloatVar(problem.lower, problem.upper), "log_to": None}
    searcher = SHADE.L_SHADE(epoch=PEER_BUDGET // 200, pop_size=200)
    return _seconds(lambda: searcher.solve(task, seed=seed)), best[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="*", default=["mipso", "hsabc", "lshade"])
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    parser.add_argument("--peer-seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Case | Method | Evaluations a second | Against the bare flow | Two threads against one |")
    print("|---|---|--:|--:|--:|")
    for case in arguments.cases:
        for method in arguments.methods:
            bare, one, two = rates(study_of(case), method, CASES[case])
            print(f"| `{case}` | `{method}` | {one:,.0f} | {one / bare:.2f} | {two / one:.2f} |", flush=True)
    study = study_of("ieee118")
    optimum = eedopf.solve(study, "ipopt").objective
    print("\n| Seed | Ours, s | The peer, s | The peer's gap, % | Ratio |\n|--:|--:|--:|--:|--:|")
    for seed in range(arguments.peer_seeds):
        ours = our_seconds(study, optimum * (1 + WITHIN), seed)
        theirs, cost = peer_seconds(study, optimum * (1 + WITHIN), seed)
        gap, ratio = (
            100 * (cost / optimum - 1),
            "over " * (cost > optimum * (1 + WITHIN)) + f"{theirs / ours:.0f}",
        )
        print(f"| {seed} | {ours:.2f} | {theirs:.1f} | {gap:.3f} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
