"""Evaluations per second of whole searches on ieee30-opf, beside a plain PSO around pandapower's runpp.

    python benchmarks/search_speed.py [--rounds 5]

Both sides run on one thread, warmed, in alternate rounds; the table has the medians of CPU time. runpp
uses numba. Exits with 1 if MIPSO is less than 1,000 times as fast.
"""

import argparse
import copy
import sys
from time import process_time

import numpy as np
import pandapower
from threadpoolctl import threadpool_limits

from eedopf import Problem, load_study
from eedopf.optimizers.loop import search
from eedopf.optimizers.registry import find_optimizer

TARGET_RATIO = 1000
EVALUATIONS = 50_000
PARTICLES, ITERATIONS = 20, 5


class RunppFitness:
    """Fuel cost plus penalties, as a script around pandapower computes it: one column write a control."""

    def __init__(self, problem: Problem) -> None:
        self.net = copy.deepcopy(problem.network.net)
        self.cells = {}
        for index, variable in enumerate(problem.variables):
            for target in variable.targets:
                cells = self.cells.setdefault((target.table, target.column), [])
                cells += [(row, index, target.gain, target.offset) for row in target.rows]
        fleet = problem.network.fleet
        self.units, self.cost = list(zip(fleet.elements, fleet.rows, strict=True)), problem.units.cost

    def __call__(self, x: np.ndarray) -> float:
        net = self.net
        for (table, column), cells in self.cells.items():
            values = net[table][column].to_numpy(dtype=float, copy=True)
            for row, index, gain, offset in cells:
                values[row] = offset + gain * x[index]
            net[table][column] = values
        try:
            pandapower.runpp(net, numba=True, lightsim2grid=False)
        except pandapower.LoadflowNotConverged:
            return np.inf
        p_mw = np.array([[net[f"res_{table}"].p_mw.to_numpy()[row] for table, row in self.units]])
        vm_pu, q_mvar = net.res_bus.vm_pu.to_numpy(), net.res_gen.q_mvar.to_numpy()
        excesses = [
            vm_pu - net.bus.max_vm_pu.to_numpy(),
            net.bus.min_vm_pu.to_numpy() - vm_pu,
            (q_mvar - net.gen.max_q_mvar.to_numpy()) / 100,
            (net.gen.min_q_mvar.to_numpy() - q_mvar) / 100,
            net.res_line.loading_percent.to_numpy() / 100 - 1,
        ]
        return float(self.cost.total(p_mw)[0] + 1e4 * np.fmax(np.concatenate(excesses), 0).sum())


def runpp_pso(problem: Problem, fitness: RunppFitness, seed: int) -> float:
    """Seconds an evaluation."""
    rng, began = np.random.default_rng(seed), process_time()
    x = rng.uniform(problem.lower, problem.upper, (PARTICLES, len(problem.lower)))
    v, pbest, best = np.zeros_like(x), x.copy(), np.full(PARTICLES, np.inf)
    for _ in range(ITERATIONS):
        values = np.array([fitness(row) for row in x])
        pbest[values < best], best = x[values < best], np.minimum(values, best)
        r1, r2 = rng.random((2, *x.shape))
        v = 0.729 * (v + 2.05 * r1 * (pbest - x) + 2.05 * r2 * (pbest[best.argmin()] - x))
        x = np.clip(x + v, problem.lower, problem.upper)
    return (process_time() - began) / (PARTICLES * ITERATIONS)


def our_search(problem: Problem, name: str, parameters: dict, seed: int) -> float:
    began = process_time()
    found = search(problem, name, evaluations=EVALUATIONS, seed=seed, parameters=parameters)
    return (process_time() - began) / found.evaluations


def own_overhead(problem: Problem, name: str, parameters: dict) -> float:
    """Seconds an evaluation in ask and tell alone, on a bowl."""
    method = find_optimizer(name)(
        problem.lower, problem.upper, np.random.default_rng(0), EVALUATIONS, **parameters
    )
    done, began = 0, process_time()
    while done < EVALUATIONS:
        x = method.ask()
        method.tell(x, np.einsum("ij,ij->i", x, x), np.zeros(len(x)))
        done += len(x)
    return (process_time() - began) / done


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    problem = Problem(load_study("ieee30-opf"), threads=1)
    fitness = RunppFitness(problem)
    entrants = {
        "mipso": ("mipso", {}),
        "mipso, 50 particles": ("mipso", {"population": 50}),
        "hsabc": ("hsabc", {}),
    }
    optimum = search(problem, "mipso", evaluations=5000, seed=0)
    if abs(fitness(optimum.x) - optimum.objective) > 0.01 * optimum.objective:
        sys.exit("The two sides disagree on the cost of one point.")
    peer, ours = [], {label: [] for label in entrants}
    for seed in range(rounds):
        peer.append(runpp_pso(problem, fitness, seed))
        for label, entrant in entrants.items():
            ours[label].append(our_search(problem, *entrant, seed))
    print("| Search | Evaluations/s | µs an evaluation | Of that, ask and tell | Ratio |")
    print("|---|--:|--:|--:|--:|")
    print(f"| PSO around runpp | {1 / np.median(peer):,.0f} | {1e6 * np.median(peer):,.0f} | | 1 |")
    for label, entrant in entrants.items():
        seconds, own = np.median(ours[label]), own_overhead(problem, *entrant)
        ratio = np.median(peer) / seconds
        print(f"| {label} | {1 / seconds:,.0f} | {1e6 * seconds:.1f} | {1e6 * own:.1f} | {ratio:,.0f} |")
    return int(np.median(peer) / np.median(ours["mipso"]) < TARGET_RATIO)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
