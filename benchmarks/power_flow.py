"""Power flows per second through `PowerFlow.solve`, against lightsim2grid, p3s-cpp and runpp.

    python benchmarks/power_flow.py [--cases case30 case118] [--spread 0.1] [--cpu-time]

Every solver gets the same distinct candidates, starts each from the base-case solution, and stops at the
same mismatch. Each round draws new candidates, and the best round counts. The last two columns are the
largest differences between the peers' voltages and ours.
"""

import argparse
import copy
import logging
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_pandapower
from p3s import nr_klu

from eedopf.powerflow.flow import PowerFlow

ROWS = {
    "case30": 4096,
    "case118": 1024,
    "case300": 512,
    "case1354pegase": 192,
    "case2869pegase": 144,
    "case9241pegase": 32,
}
TOLERANCE_MVA = 1e-8
MAX_ITERATIONS = 20
ROUNDS = 3  # after one to warm up

Run = Callable[[], Any]


@dataclass
class Candidates:
    gen_p_mw: np.ndarray
    load_p_mw: np.ndarray
    load_q_mvar: np.ndarray


def draw_candidates(net: Any, rows: int, spread: float, rng: np.random.Generator) -> Candidates:
    """Each generator and load moves on its own. The generators then share the imbalance, as in a dispatch."""
    load_scale = rng.uniform(1 - spread, 1 + spread, (rows, len(net.load)))
    load_p_mw, load_q_mvar = (net.load[name].to_numpy() * load_scale for name in ("p_mw", "q_mvar"))
    base_mw = net.gen.p_mw.to_numpy()
    gen_p_mw = base_mw * rng.uniform(1 - spread, 1 + spread, (rows, len(base_mw)))
    surplus_mw = (gen_p_mw - base_mw).sum(axis=1) - (load_p_mw - net.load.p_mw.to_numpy()).sum(axis=1)
    gen_p_mw -= np.outer(surplus_mw, np.abs(base_mw) / np.abs(base_mw).sum())
    return Candidates(gen_p_mw, load_p_mw, load_q_mvar)


def draw_controls(flow: PowerFlow, net: Any, rows: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Every working tap moves by up to 1% of its ratio, and every generator voltage by up to 0.005 pu."""
    tap_pos = np.tile(net.trafo.tap_pos.to_numpy(), (rows, 1))
    for row, changer in flow.grid.trafo_taps.changers.items():
        tap_pos[:, row] = changer.position + rng.uniform(-0.01, 0.01, rows) / abs(changer.step)
    gen_vm_pu = net.gen.vm_pu.to_numpy() + rng.uniform(-0.005, 0.005, (rows, len(net.gen)))
    return {"tap_pos": tap_pos, "gen_vm_pu": gen_vm_pu}


class Solvers:
    """One net in each solver. Each method prepares a batch, and returns the call that is timed."""

    def __init__(self, net: Any) -> None:
        self.net = net
        self.flow, self.threaded = (PowerFlow(net, count, tolerance_mva=TOLERANCE_MVA) for count in (1, 2))
        base = self.flow.solve()
        self.start = base.vm_pu[0] * np.exp(1j * np.radians(base.va_degree[0]))

        pandapower.runpp(net, numba=False)
        self.model = init_from_pandapower(net)
        self.model.change_algorithm(AlgorithmType.NRSing_KLU)
        # lightsim2grid converts the net itself, so it starts from its own base case.
        self.own_start = self.model.ac_pf(self.start, MAX_ITERATIONS, TOLERANCE_MVA)
        self.sweep = InjectionSweepCPP(self.model)
        self.sweep.change_algorithm(AlgorithmType.NRSing_KLU)

        grid = self.flow.grid
        ybus = grid.ybus().sorted_indices()
        indices = ybus.indptr, ybus.indices, grid.pv_nodes, np.flatnonzero(np.isnan(grid.vm_set_pu))
        row_start, column, pv, pq = (array.astype(np.int32) for array in indices)
        self.klu = nr_klu.Solver(row_start, column, ybus.data, pv, pq)

    def eedopf(self, arrays: dict[str, np.ndarray], threaded: bool = False) -> Run:
        def run() -> Any:
            result = (self.threaded if threaded else self.flow).solve(**arrays)
            return result.vm_pu, result.va_degree

        return run

    def lightsim2grid(self, batch: Candidates) -> Run:
        rows = len(batch.gen_p_mw)
        slacks = np.zeros((rows, len(self.model.get_generators()) - len(self.net.gen)))
        gen_p_mw, sgen_p_mw = np.hstack([batch.gen_p_mw, slacks]), np.tile(self.net.sgen.p_mw, (rows, 1))
        powers = gen_p_mw, sgen_p_mw, batch.load_p_mw, batch.load_q_mvar

        def run() -> Any:
            # It divides its tolerance by the base power itself.
            self.sweep.compute_Vs(*powers, self.own_start, MAX_ITERATIONS, TOLERANCE_MVA)
            return self.sweep.get_voltages()

        return run

    def p3s(self, batch: Candidates) -> Run:
        """It takes node injections. Building them is not timed."""
        grid = self.flow.grid
        injection = np.tile(grid.injection_mva()[:, None], len(batch.gen_p_mw))
        load_change = batch.load_p_mw - grid.load.p_mw + 1j * (batch.load_q_mvar - grid.load.q_mvar)
        np.add.at(injection, grid.load.node, (grid.load.factor * load_change).T)
        np.add.at(injection, grid.gen.node, (grid.gen.factor * (batch.gen_p_mw - grid.gen.p_mw)).T)
        injection /= grid.sn_mva
        settings = {"max_iter": MAX_ITERATIONS, "tol": TOLERANCE_MVA / grid.sn_mva, "n_threads": 1}
        return lambda: self.klu.solve_batch(injection, self.start, **settings)["V"].T

    def runpp(self, batch: Candidates) -> Run:
        """The first candidate only, with numba."""
        net = copy.deepcopy(self.net)
        net.gen["p_mw"] = batch.gen_p_mw[0]
        net.load["p_mw"], net.load["q_mvar"] = batch.load_p_mw[0], batch.load_q_mvar[0]
        tolerance_pu = TOLERANCE_MVA / net.sn_mva
        return lambda: pandapower.runpp(net, init="results", tolerance_mva=tolerance_pu, lightsim2grid=False)


def thread_gain(solvers: Solvers, batches: list[Candidates], clock: Callable[[], float]) -> float:
    """Over calls that follow one another, as in a search. One call alone would time a thread's waking."""
    seconds = {False: np.inf, True: np.inf}
    for threaded in (False, True) * ROUNDS:
        begin = clock()
        for batch in batches:
            solvers.eedopf(vars(batch), threaded)()
        seconds[threaded] = min(seconds[threaded], clock() - begin)
    assert solvers.flow.cache_info()["memo_hits"] == solvers.threaded.cache_info()["memo_hits"] == 0
    return seconds[False] / seconds[True]


def measure(case: str, spread: float, clock: Callable[[], float]) -> list[str]:
    net, rows, rng = getattr(pandapower.networks, case)(), ROWS[case], np.random.default_rng(0)
    solvers = Solvers(net)
    rate: dict[str, float] = {}
    answer = {}
    for _ in range(1 + ROUNDS):  # the solvers take turns, so that a slow spell falls on all of them
        batch = draw_candidates(net, rows, spread, rng)
        runs = {
            "eedopf": solvers.eedopf(vars(batch)),
            "lightsim2grid": solvers.lightsim2grid(batch),
            "p3s-cpp": solvers.p3s(batch),
            "runpp": solvers.runpp(batch),
            "taps": solvers.eedopf(vars(batch) | draw_controls(solvers.flow, net, rows, rng)),
        }
        for name, run in runs.items():
            begin = clock()
            answer[name] = run()
            rate[name] = max(rate.get(name, 0), (1 if name == "runpp" else rows) / (clock() - begin))
    assert solvers.flow.cache_info()["memo_hits"] == 0
    voltage = answer["eedopf"][0] * np.exp(1j * np.radians(answer["eedopf"][1]))
    solved = np.isfinite(voltage).all(axis=1)
    return [
        f"{len(net.bus):,}",
        f"{solved.sum()}/{rows}",
        *(f"{rate[name]:,.0f}" for name in ("eedopf", "lightsim2grid", "p3s-cpp")),
        f"{rate['runpp']:.1f}",
        f"**{rate['eedopf'] / max(rate['lightsim2grid'], rate['p3s-cpp']):.1f}**",
        f"{rate['taps']:,.0f}",
        f"{thread_gain(solvers, [draw_candidates(net, rows, spread, rng) for _ in range(12)], clock):.2f}",
        *(f"{np.abs(answer[peer] - voltage)[solved].max():.0e}" for peer in ("lightsim2grid", "p3s-cpp")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=list(ROWS), choices=list(ROWS))
    parser.add_argument("--spread", type=float, default=0.1, help="how far each injection moves (0.1)")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine; voids the thread ratio")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    header = ["Buses", "Converged", "eedopf /s", "lightsim2grid /s", "p3s-cpp /s", "runpp /s"]
    header += ["Times the faster peer", "With taps and voltages /s", "Two threads / one"]
    header += ["From lightsim2grid, pu", "From p3s-cpp, pu"]
    print(f"| {' | '.join(header)} |\n|{'---:|' * len(header)}")
    for case in options.cases:
        cells = measure(case, options.spread, time.process_time if options.cpu_time else time.perf_counter)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
