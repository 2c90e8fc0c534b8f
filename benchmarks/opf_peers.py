"""Set pandapower's `runopp` and PYPOWER's `runopf` beside `auto` on the typical PGLib-OPF cases.

    python benchmarks/opf_peers.py [--case case1354_pegase] [--max-buses 2000] [--limit-s 60]

Each tool starts from data already in memory, on one thread. Our time is a solve with no bound, the
confirmation by `runpp` included. `runopp` gets the net that eedopf converted, and both of its starts are
tried; PYPOWER gets the matrices that eedopf parsed. `runopp` limits current and not apparent power, so its
optimum may differ from the published one: "solved" and "within 0.01%" are therefore counted apart.
"""

import argparse
import contextlib
import copy
import io
import logging
import multiprocessing
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
from opf_pglib import BASELINE, WITHIN, Case, read_cases
from pypower.api import opf, ppoption
from threadpoolctl import threadpool_limits

import eedopf
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.pipeline.solve import solve_problem

Solver = Callable[[], float | None]  # the objective, or None if the tool gave up
Timing = tuple[float | None, float]


def ours(path: Path) -> Solver:
    study = eedopf.load_study(path)

    def solve() -> float | None:
        result = solve_problem(eedopf.Problem(study), study, bound=False)
        return result.objective if result.feasible else None

    return solve


def runopp(path: Path) -> Solver:
    net = eedopf.load_network(path)

    def solve() -> float | None:
        for start in ("flat", "pf"):
            with contextlib.suppress(pandapower.OPFNotConverged):
                pandapower.runopp(own := copy.deepcopy(net), init=start, numba=False)
                return float(own.res_cost)
        return None

    return solve


def runopf(path: Path) -> Solver:
    parsed = case_from_m_text(path.read_text(encoding="utf-8"), str(path))
    case: dict[str, Any] = {key: np.array(parsed[key], float) for key in ("bus", "gen", "branch", "gencost")}
    # With fewer than 21 columns, PYPOWER takes the case for version 1 and drops its angle limits.
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    case |= {"version": "2", "baseMVA": float(np.ravel(parsed["baseMVA"])[0])}

    def solve() -> float | None:
        result = opf(case, ppoption(VERBOSE=0, OUT_ALL=0))  # runopf, less its printing
        return float(result["f"]) if result["success"] else None

    return solve


TOOLS = {"eedopf": ours, "runopp": runopp, "runopf": runopf}


def _work(tool: str, path: Path, warm_up: Path, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        TOOLS[tool](warm_up)()
        solve = TOOLS[tool](path)
        pipe.send("ready")
        started_s, objective = time.perf_counter(), None
        with contextlib.suppress(Exception):  # a crash counts as not solved
            objective = solve()
        pipe.send((objective, time.perf_counter() - started_s))


def timed(tool: str, case: Case, warm_up: Case, limit_s: float) -> Timing:
    """In a process of its own, which can be ended at the time limit."""
    context = multiprocessing.get_context(
        "fork" if "fork" in multiprocessing.get_all_start_methods() else None
    )
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=_work, args=(tool, case.path, warm_up.path, sender))
    worker.start()
    sender.close()
    receiver.recv()
    timing = receiver.recv() if receiver.poll(limit_s) else (None, limit_s)
    worker.kill()
    worker.join()
    return timing


def _cells(case: Case, timing: Timing, limit_s: float) -> list[str]:
    objective, seconds = timing
    failure = "time limit" if seconds >= limit_s else "failed"
    return [failure if objective is None else f"{objective / case.published - 1:+.3%}", f"{seconds:.2f}"]


def _summarize(cases: list[Case], timings: dict[str, list[Timing]]) -> None:
    print("\n| Tool | Solved | Within 0.01% | Seconds in all | Its time over ours, where both solved |")
    print("|---|---:|---:|---:|---:|")
    for tool, own in timings.items():
        rows = [row for row in zip(cases, own, timings["eedopf"], strict=True) if row[1][0] is not None]
        within = sum(abs(objective / case.published - 1) <= WITHIN for case, (objective, _), _ in rows)
        shared_s = np.array([(theirs[1], mine[1]) for _, theirs, mine in rows if mine[0] is not None])
        ratio = f"{shared_s[:, 0].sum() / shared_s[:, 1].sum():.1f}" if len(shared_s) else ""
        total_s = sum(seconds for _, seconds in own)
        print(f"| {tool} | {len(rows)} of {len(cases)} | {within} | {total_s:.1f} | {ratio} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", help="only this one, such as case1354_pegase")
    parser.add_argument("--max-buses", type=int, default=2000)
    parser.add_argument("--limit-s", type=float, default=60.0)
    parser.add_argument("--baseline", type=Path, default=BASELINE)
    arguments = parser.parse_args()
    typical = [case for case in read_cases(arguments.baseline, 10**9) if case.group == "typ"]
    warm_up = next(case for case in typical if case.name == "case14_ieee")
    if arguments.case:
        cases = [case for case in typical if arguments.case in case.name]
    else:
        cases = [case for case in typical if case.buses <= arguments.max_buses]
    if not cases:
        parser.error("no typical case matches")
    timings: dict[str, list[Timing]] = {tool: [] for tool in TOOLS}
    print("| Case | " + " | ".join(f"{tool}, off | s" for tool in TOOLS) + " |")
    print("|---|" + "---:|---:|" * len(TOOLS))
    for case in cases:
        cells = [f"`{case.name}`"]
        for tool, own in timings.items():
            own.append(timed(tool, case, warm_up, arguments.limit_s))
            cells += _cells(case, own[-1], arguments.limit_s)
        print(f"| {' | '.join(cells)} |", flush=True)
    _summarize(cases, timings)


if __name__ == "__main__":
    main()
