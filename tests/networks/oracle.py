"""PYPOWER as the independent judge of a converted or exported case."""

import warnings

import numpy as np
from pypower.api import ppoption, runpf


def pypower_solution(case, tolerance_pu=1e-10):
    """PYPOWER's solved case, or None if it does not converge."""
    ppc = {name: np.array(case[name], dtype=float) for name in ("bus", "gen", "branch")}
    for name, width in (("gen", 21), ("branch", 13)):
        ppc[name] = np.pad(ppc[name], [(0, 0), (0, max(width - ppc[name].shape[1], 0))])[:, :width]
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance_pu, PF_MAX_IT=30)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, converged = runpf(ppc | {"version": "2", "baseMVA": float(case["baseMVA"])}, options)
    return solution if converged else None


def phasors(vm_pu, va_degree):
    return np.asarray(vm_pu) * np.exp(1j * np.radians(np.asarray(va_degree)))


def voltage_error_pu(solution, vm_pu, va_degree):
    """The largest complex difference over live buses. Both sides are in the order of the bus matrix."""
    bus = solution["bus"]
    return float(np.abs(phasors(bus[:, 7], bus[:, 8]) - phasors(vm_pu, va_degree))[bus[:, 1] != 4].max())
