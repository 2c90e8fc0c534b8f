"""Time to screen all branch outages, against lightsim2grid's ContingencyAnalysisCPP, on one thread each.

    python benchmarks/outage_screening.py [--cases case118] [--memory case9241pegase] [--cpu-time]

Both start from the base-case solution and stop at the same mismatch. The best of several rounds counts.
lightsim2grid skips the outages that split the network, and eedopf solves them. "Voltages" times one call of
`PowerFlow.solve` with status tables. "With loadings" times `screen` and reads every branch's loading, against
the peer's `compute` and `compute_flows`. The memory is the peak of a new process, imports included.
"""

import argparse
import copy
import logging
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandapower
import pandapower.networks

from eedopf.model.outages import outages_of
from eedopf.powerflow.flow import PowerFlow
from eedopf.powerflow.outages import screen, statuses

ROUNDS = {"case118": 30, "case300": 10, "case1354pegase": 3, "case2869pegase": 2}
TOLERANCE_MVA = 1e-8
MAX_ITERATIONS = 20
AGREEMENT_PU = 1e-8


def peer_analysis(net: Any) -> tuple[Any, np.ndarray]:
    """With all outages listed, lines first, and its base-case voltages."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    pandapower.runpp(net, numba=False)
    model = init_from_pandapower(net)
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    start = net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
    start = model.ac_pf(start, MAX_ITERATIONS, TOLERANCE_MVA)
    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.add_all_n1()
    return analysis, start


def measure_speed(case: str, clock: Callable[[], float]) -> list[str]:
    net = getattr(pandapower.networks, case)()
    # The two read a negative magnetizing current differently, and four transformers of case118 have one.
    net.trafo["i0_percent"] = net.trafo.i0_percent.clip(lower=0)
    outages = outages_of(net, "line", "trafo")
    flow, arguments = PowerFlow(net, tolerance_mva=TOLERANCE_MVA), statuses(net, outages)
    analysis, start = peer_analysis(net)
    runs = {
        "peer": lambda: analysis.compute(start, MAX_ITERATIONS, TOLERANCE_MVA),
        "peer's flows": analysis.compute_flows,
        "voltages": lambda: flow.solve(**arguments),
        "loadings": lambda: [result.loading_percent.shape for _, result in screen(flow, outages)],
    }
    next(screen(flow, outages))[1].loading_percent.max()  # loads the machine code
    seconds, answers = dict.fromkeys(runs, np.inf), {}
    for _ in range(ROUNDS[case]):  # the solvers take turns, so that a slow spell falls on both
        for name, run in runs.items():
            flow = copy.copy(flow)  # which has no memo of the last run
            begin = clock()
            answers[name] = run()
            seconds[name] = min(seconds[name], clock() - begin)
            assert flow.cache_info()["memo_hits"] == 0

    result, theirs = answers["voltages"], analysis.get_voltages()[:, : len(net.bus)]
    solved = np.abs(theirs).max(axis=1) > 0
    ours = result.vm_pu[solved] * np.exp(1j * np.radians(result.va_degree[solved]))
    apart_pu = np.abs(ours - theirs[solved]).max()
    assert apart_pu < AGREEMENT_PU, f"{case}: the voltages are {apart_pu:.1e} pu from the peer's"
    both_seconds = seconds["peer"] + seconds["peer's flows"]
    return [
        *(f"{count:,}" for count in (len(net.bus), len(outages), result.islanded.sum())),
        *(f"{count:,}" for count in (result.converged.sum(), solved.sum())),
        *(f"{1000 * seconds[name]:,.1f}" for name in ("voltages", "peer")),
        f"**{seconds['peer'] / seconds['voltages']:.1f}**",
        f"{both_seconds / seconds['loadings']:.1f}",
        f"{apart_pu:.0e}",
    ]


def measure_memory(case: str) -> str:
    net = getattr(pandapower.networks, case)()
    outages, flow = outages_of(net, "line", "trafo"), PowerFlow(net)
    converged, worst, begin = 0, np.zeros(len(flow.branches)), time.process_time()
    for _, result in screen(flow, outages):
        converged += result.converged.sum()
        worst = np.fmax(worst, np.fmax.reduce(result.loading_percent))
    seconds = time.process_time() - begin
    return (
        f"{len(net.bus):,} buses: {converged:,} of {len(outages):,} outages solved, with loadings, "
        f"in {seconds:.1f} s of CPU time. Peak memory: {peak_mib():,.0f} MiB."
    )


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases = ["case118", "case1354pegase", "case2869pegase"]
    parser.add_argument("--cases", nargs="*", default=cases, choices=list(ROUNDS))
    parser.add_argument(
        "--memory", nargs="*", default=["case9241pegase"], help="cases whose memory is measured"
    )
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for case in options.memory:  # first, since a new process inherits its parent's peak
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure_memory, case).result(), end="\n\n", flush=True)
    header = [
        "Buses",
        "Outages",
        "That split",
        "Solved",
        "Solved by the peer",
        "eedopf, ms",
        "lightsim2grid, ms",
    ]
    header += ["Times as fast", "With loadings", "From lightsim2grid, pu"]
    print(f"| {' | '.join(header)} |\n|{'---:|' * len(header)}")
    for case in options.cases:
        cells = measure_speed(case, time.process_time if options.cpu_time else time.perf_counter)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
