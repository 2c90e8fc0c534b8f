"""What each of the power flow's caches saves, and what one call from a search costs.

python benchmarks/power_flow_caches.py [--cpu-time]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower
import pandapower.networks

from eedopf.grid.compile import compile_grid
from eedopf.io.networks import load_network
from eedopf.powerflow import symbolic
from eedopf.powerflow.flow import PowerFlow
from eedopf.powerflow.memo import Memo

Clock = Callable[[], float]

NEW_PROCESS = """
import json, sys, time
clock = getattr(time, sys.argv[1])
begin = clock()
import pandapower
imported = clock()
net = pandapower.create_empty_network()
pandapower.create_buses(net, 2, 110)
pandapower.create_ext_grid(net, 0)
pandapower.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0")
built = clock()
from eedopf.powerflow.flow import PowerFlow
PowerFlow(net).solve().loading_percent
print(json.dumps([imported - begin, clock() - built]))
"""


def seconds(clock: Clock, function: Callable[..., Any], *arguments: Any) -> float:
    begin = clock()
    function(*arguments)
    return clock() - begin


def header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|{'---:|' * len(names)}")


def machine_code(clock: Clock) -> None:
    header("Process", "To the first solve, s", "Over `import pandapower`")
    with tempfile.TemporaryDirectory() as cache:
        for name in ("First", "Second"):
            command = [sys.executable, "-c", NEW_PROCESS, clock.__name__]
            output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            importing, solving = json.loads(output)
            print(f"| {name} | {solving:.2f} | {solving / importing:.2f} |")


def building(nets: list[Any], clock: Clock) -> None:
    header("Buses", "Symbolic analysis, ms", "Per bus, µs", "Rest of `PowerFlow(net)`, ms")
    for net in nets:
        grid = compile_grid(net)
        links = grid.branches.from_node, grid.branches.to_node
        analysis = seconds(clock, symbolic.analyze, grid.node_count, grid.ref_nodes, *links)
        cells = 1e3 * analysis, 1e6 * analysis / len(net.bus), 1e3 * seconds(clock, PowerFlow, net)
        print(f"| {len(net.bus):,} | {' | '.join(f'{cell:.0f}' for cell in cells)} |")


def memo(nets: list[Any], clock: Clock) -> None:
    header("Buses", "Rows", "No memo, µs", "All misses, µs", "All hits, µs")
    rng = np.random.default_rng(0)
    for net in nets:
        flow = PowerFlow(net)

        def solve(gen_p_mw: np.ndarray, flow: PowerFlow = flow) -> None:
            flow.solve(gen_p_mw=gen_p_mw)

        for rows in (1, 48):
            times = []
            for _ in range(5):
                batch = net.gen.p_mw.to_numpy() * rng.uniform(0.98, 1.02, (rows, len(net.gen)))
                flow._memo = Memo(0, flow._own)
                without = seconds(clock, solve, batch)
                flow._memo = Memo(10**6, flow._own)
                times.append([without, seconds(clock, solve, batch), seconds(clock, solve, batch)])
            cells = " | ".join(f"{1e6 * best:,.0f}" for best in np.min(times, axis=0))
            print(f"| {len(net.bus):,} | {rows} | {cells} |")


def search_call(clock: Clock) -> None:
    """50 candidates drawn from the whole of the standard 30-bus problem's ranges."""
    net, rng, rows = load_network("ieee30"), np.random.default_rng(0), 50
    for bus in (12, 15, 17, 20, 21, 23, 29):
        pandapower.create_shunt(net, bus, -5, step=0)
    flow = PowerFlow(net)
    tap_pos = np.tile(net.trafo.tap_pos.to_numpy(), (rows, 1))
    for row, changer in list(flow.grid.trafo_taps.changers.items())[:4]:
        tap_pos[:, row] = changer.neutral + rng.uniform(-0.1, 0.1, rows) / abs(changer.step)
    arrays = {
        "gen_p_mw": rng.uniform(10, 50, (rows, len(net.gen))),
        "gen_vm_pu": rng.uniform(0.95, 1.1, (rows, len(net.gen))),
        "ext_grid_vm_pu": rng.uniform(0.95, 1.1, (rows, 1)),
        "shunt_step": rng.uniform(0, 1, (rows, len(net.shunt))),
        "tap_pos": tap_pos,
    }

    def hundred_calls() -> None:
        for _ in range(100):
            out = flow.solve(**arrays)
            _ = out.ext_grid_p_mw, out.ext_grid_q_mvar, out.gen_q_mvar, out.apparent_loading_percent

    header("Buses", "Rows", "One call from a search, µs")
    print(f"| 30 | {rows} | {1e4 * min(seconds(clock, hundred_calls) for _ in range(10)):.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    clock = time.process_time if parser.parse_args().cpu_time else time.perf_counter
    warnings.simplefilter("ignore")
    search_call(clock)
    cases = "case30", "case118", "case1354pegase", "case2869pegase", "case9241pegase"
    nets = [getattr(pandapower.networks, case)() for case in cases]
    building(nets[2:], clock)
    memo(nets[:3], clock)
    machine_code(clock)


if __name__ == "__main__":
    main()
