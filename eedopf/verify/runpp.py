"""The independent re-solve: pandapower's own Newton-Raphson."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower
from numpy.typing import ArrayLike
from pandapower.pypower.idx_brch import BR_R, BR_X
from scipy.sparse.linalg import spsolve

from eedopf.model.network_facts import model_options, stored_options
from eedopf.model.notices import Notice, notice
from eedopf.quiet import silence

_TOLERANCE_PU = 1e-10  # runpp compares its `tolerance_mva` with per-unit mismatches
_ROUND_OFF = 1e-14  # of the largest admittance: no mismatch can be relied on to fall below this
_MAX_ITERATIONS = 20
_PLAIN_ITERATIONS = 10  # runpp's default
_SAME_SOLUTION_PU = 1e-4
_SAME_RESULT_PU = 1e-6
_START_OPTIONS = ("init", "init_vm_pu", "init_va_degree")


def run_reference(
    net: Any,
    vm_pu: ArrayLike | None = None,
    va_degree: ArrayLike | None = None,
    *,
    enforce_q_lims: bool = False,
) -> bool:
    """Run `runpp` in place, quietly and to a tight tolerance, and say whether it converged.

    It tries runpp's default start, then the given voltages (one per row of net.bus), then a flat start.
    The default start is passed over if it leads to another solution than the given one.
    """
    stored = stored_options(net)
    net["user_pf_options"] = _honoured(net)
    try:
        with silence():
            tolerance_pu = _TOLERANCE_PU
            for start in _starts(net, vm_pu, va_degree):
                converged = _converges(net, start, tolerance_pu, enforce_q_lims)
                if not converged and (attainable_pu := _round_off_pu(net)) > tolerance_pu:
                    tolerance_pu = attainable_pu
                    converged = _converges(net, start, tolerance_pu, enforce_q_lims)
                if converged and not (start.get("init") == "auto" and _is_elsewhere(net, vm_pu, va_degree)):
                    return True
            net["converged"] = False
            return False
    finally:
        net["user_pf_options"] = stored


def settle_options(net: Any) -> list[Notice]:
    """After `run_reference`: leaves stored options under which a plain runpp gives the net's result."""
    start, iterations = net["_options"]["init_va_degree"], net["_ppc"].get("iterations") or 0
    by_default = (
        isinstance(start, str) and start in ("dc", "flat") and net["_options"]["init_vm_pu"] != "flat"
    )
    options = stored_options(net)
    if not by_default or iterations > _PLAIN_ITERATIONS:
        options = {key: value for key, value in options.items() if key not in _START_OPTIONS}
        options["init"] = "results"
    kept = _honoured(net) | ({"init": "results"} if options.get("init") == "results" else {})
    doubtful = [key for key in options if key not in kept]
    if doubtful and not _gives_same_result(net, options):
        doubtful = [
            key for key in doubtful if not _gives_same_result(net, kept | {key: options[key]})
        ] or doubtful
        net["user_pf_options"] = kept
        text = (
            "The stored power-flow option {} would make runpp give another result, so the solved network is "
            "without it. Generators hold their voltages, and their Q limits are checked instead."
        )
        return notice(
            "left_out", doubtful, text if "enforce_q_lims" in doubtful else text.partition(" Gen")[0]
        )
    net["user_pf_options"] = options
    return []


def start_from_results(net: Any) -> None:
    options = {key: value for key, value in stored_options(net).items() if key not in _START_OPTIONS}
    net["user_pf_options"] = options | {"init": "results"}


def _honoured(net: Any) -> dict[str, Any]:
    return model_options(net) | {
        key: value for key, value in stored_options(net).items() if key == "trafo_loading"
    }


def _gives_same_result(net: Any, options: dict[str, Any]) -> bool:
    other = copy.deepcopy(net)
    other["user_pf_options"] = {"numba": False, "lightsim2grid": False} | options | {"numba": False}
    try:
        with silence():
            pandapower.runpp(other)
    except Exception:  # whatever a stored option makes of runpp, the solved net is better without it
        return False
    compared = [("bus", "vm_pu", 1.0)]
    compared += [
        (table, key, net.sn_mva) for table in ("ext_grid", "gen", "sgen") for key in ("p_mw", "q_mvar")
    ]
    return all(
        np.allclose(
            other[f"res_{table}"][key], net[f"res_{table}"][key], 1e-6, 10 * _SAME_RESULT_PU * one_pu, True
        )
        for table, key, one_pu in compared
        if len(net[table])
    )


def reference_loss_mw(net: Any) -> float:
    """Generation minus consumption by loads on a solved net, as `PowerFlow` counts it.

    Shunts, DC lines and the impedance parts of wards count as loss.
    """

    def total(elements: str, column: str = "p_mw") -> float:
        return sum(
            float(np.nansum(net[f"res_{name}"][column])) for name in elements.split() if len(net[name])
        )

    loss_mw = total("ext_grid gen sgen asymmetric_sgen") - total("load storage motor asymmetric_load")
    for wards in (net.ward, net.xward):
        supplied = net.res_bus.vm_pu.loc[wards.bus].notna().to_numpy()
        loss_mw -= float(wards.ps_mw[supplied & wards.in_service.to_numpy(bool)].sum())
    return loss_mw


def reference_l_index(net: Any, load_buses: ArrayLike) -> float:
    """The largest over these buses, on a solved net, from runpp's own admittance matrix."""
    if not len(nodes := net["_pd2ppc_lookups"]["bus"][load_buses]):
        return 0.0
    solved = net["_ppc"]["internal"]
    voltage, loads, no_load = solved["V"], solved["pq"], solved["V"].copy()
    no_load[loads], rows = 0.0, solved["Ybus"].tocsr()[loads]
    with silence():
        no_load[loads] = spsolve(rows[:, loads].tocsc(), -(rows @ no_load))
    return float(np.abs(1 - no_load / voltage)[nodes].max())


def _starts(net: Any, vm_pu: ArrayLike | None, va_degree: ArrayLike | None) -> Iterator[dict[str, Any]]:
    yield {"init": "auto"}
    if vm_pu is not None and va_degree is not None:
        angles = np.nan_to_num(np.asarray(va_degree, float))
        # A slack gen keeps whatever angle it starts from.
        slack_gens = net.gen.slack.to_numpy(bool) & net.gen.in_service.to_numpy(bool)
        angles[net.bus.index.get_indexer(net.gen.bus[slack_gens])] = 0
        magnitudes = np.nan_to_num(np.asarray(vm_pu, float), nan=1.0)
        yield {"init_vm_pu": magnitudes.tolist(), "init_va_degree": angles.tolist()}
    yield {"init": "flat"}


def _is_elsewhere(net: Any, vm_pu: ArrayLike | None, va_degree: ArrayLike | None) -> bool:
    if vm_pu is None or va_degree is None:
        return False
    apart_pu = np.abs(net.res_bus.vm_pu.loc[net.bus.index].to_numpy() - np.asarray(vm_pu, float))
    return bool((apart_pu > _SAME_SOLUTION_PU).any())


def _converges(net: Any, start: dict[str, Any], tolerance_pu: float, enforce_q_lims: bool) -> bool:
    gen = net.gen.copy() if len(net.dcline) else net.gen
    try:
        pandapower.runpp(
            net,
            numba=False,
            lightsim2grid=False,
            tolerance_mva=tolerance_pu,
            max_iteration=_MAX_ITERATIONS,
            enforce_q_lims=enforce_q_lims,
            **start,
        )
    except (pandapower.LoadflowNotConverged, FloatingPointError):  # the DC start divides by reactances
        return False
    finally:
        net["gen"] = gen  # runpp adds gens for DC lines, and columns with them
    return True


def _round_off_pu(net: Any) -> float:
    if net.get("_ppc") is None:
        return 0.0
    impedance = np.hypot(*net._ppc["branch"][:, [BR_R, BR_X]].real.T)
    return _ROUND_OFF / float(impedance[impedance > 0].min(initial=np.inf))
