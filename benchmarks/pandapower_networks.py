"""Solve every net in `pandapower.networks` with eedopf and with runpp, and print how they compare.

    python benchmarks/pandapower_networks.py [NAME ...]

The exit status is 1 if any net is neither equal to runpp nor refused.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower.networks

from eedopf.errors import InputError
from eedopf.powerflow.flow import PowerFlow
from eedopf.quiet import silence
from eedopf.verify.runpp import reference_loss_mw, run_reference

TOLERANCE_PU = 1e-8
VARIANTS = {"create_cigre_network_mv": {"with_der": "all"}, "mv_oberrhein": {"scenario": "generation"}}


def builders() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each public function that needs no argument."""
    for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction):
        if name.startswith("_") or not function.__module__.startswith("pandapower.networks"):
            continue
        try:
            inspect.signature(function).bind()
        except TypeError:
            continue
        yield name, function
        for keyword, value in VARIANTS.get(name, {}).items():
            yield f"{name}({keyword}={value!r})", partial(function, **{keyword: value})


def compare(net: Any) -> tuple[bool, str, str]:
    """Whether the outcome is allowed, the outcome, and the largest difference."""
    try:
        result = PowerFlow(net).solve()
    except InputError as error:
        lines = str(error).splitlines()
        return True, f"refused: {lines[min(1, len(lines) - 1)].lstrip(' -').split('. ')[0]}", ""
    confirmed, converged = run_reference(net), bool(result.converged[0])
    if not (confirmed and converged):
        return confirmed == converged, "neither converges" if confirmed == converged else "ONE DIVERGES", ""
    theirs = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    ours = result.vm_pu[0] * np.exp(1j * np.radians(result.va_degree[0]))
    difference = np.nanmax(np.abs(ours - theirs))
    same = (
        difference < TOLERANCE_PU
        and np.array_equal(np.isnan(ours), np.isnan(theirs))
        and abs(result.loss_mw[0] - reference_loss_mw(net)) < 1e-5
        and np.allclose(result.gen_q_mvar[0], net.res_gen.q_mvar, rtol=0, atol=1e-5)
    )
    return bool(same), "equal" if same else "DIFFERS", f"{difference:.0e}"


def main() -> int:
    print("| Network | Buses | Outcome | Largest voltage difference, pu |\n|---|---:|---|---:|")
    faults = 0
    for name, build in builders():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        with silence():
            net = build()
        if isinstance(net, pandapower.pandapowerNet):
            allowed, outcome, difference = compare(net)
            faults += not allowed
            print(f"| `{name}` | {len(net.bus):,} | {outcome} | {difference} |", flush=True)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
