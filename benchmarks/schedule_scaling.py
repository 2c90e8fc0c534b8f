"""A schedule's time beside its periods solved apart, and how its time and memory grow with the periods.

python benchmarks/schedule_scaling.py [--network ieee118] [--periods 24 240] [--ramp-share 0.05]
"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import eedopf
from eedopf.errors import EedopfWarning


def demands_mw(peak_mw: float, periods: int) -> np.ndarray:
    """From 65% to 100% of the peak, with a period of one day and a slow drift."""
    hours = np.arange(periods)
    return peak_mw * (0.82 - 0.17 * np.cos(2 * np.pi * hours / 24) + 0.01 * np.sin(hours / 17))


def measure(network: str, periods: int, ramp_share: float, apart: bool) -> tuple[float, float, int, float]:
    """Seconds, the growth of the peak memory in MiB, the ramps that bind, and the cost."""
    warnings.simplefilter("ignore", EedopfWarning)
    net = eedopf.load_network(network)
    alone = eedopf.Study(net)
    peak_mw, units = eedopf.solve(alone).demand_mw, alone.units.to_frame()  # this also loads every library
    units["ramp_up_mw"] = units["ramp_down_mw"] = ramp_share * units["p_max_mw"]
    before_kib, started_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    if apart:
        results = [eedopf.solve(alone.replace({"demand_mw": mw})) for mw in demands_mw(peak_mw, periods)]
    else:
        profile = pd.DataFrame({"hour": 1 + np.arange(periods), "demand_mw": demands_mw(peak_mw, periods)})
        results = [eedopf.solve(eedopf.Study(net, units, profile=profile))]
    seconds = time.perf_counter() - started_s
    if not all(result.feasible for result in results):
        raise SystemExit("A result is not feasible. Raise --ramp-share.")
    grown_mib = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib) / 1024
    ramps = int((results[0].binding["kind"] == "ramp").sum())
    return seconds, grown_mib, ramps, sum(result.objective for result in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="ieee118")
    parser.add_argument("--periods", type=int, nargs="+", default=[24, 240])
    parser.add_argument("--ramp-share", type=float, default=0.05, help="of each unit's maximum, per hour")
    given = parser.parse_args()
    print("| Run | Seconds | Over the periods apart | Added memory, MiB | Binding ramps | Cost |")
    print("|---|--:|--:|--:|--:|--:|")
    each_s = 0.0
    for periods, apart in [(given.periods[0], True), *((count, False) for count in given.periods)]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # so that each has its own peak of memory
            job = pool.submit(measure, given.network, periods, given.ramp_share, apart)
            seconds, grown_mib, ramps, cost = job.result()
        each_s = each_s or seconds / periods
        name = f"{periods} periods {'apart' if apart else 'as one'}"
        ratio = seconds / (each_s * periods)
        print(
            f"| {name} | {seconds:.1f} | {ratio:.2f} | {grown_mib:.0f} | {ramps} | {cost:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
