"""The one call into pandapower's private converter, which settles switches, islands and per-unit values."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_dcline_gens, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from eedopf.errors import InputError, raise_faults
from eedopf.grid.checks import BUS_COLUMNS, UNSUPPORTED_TABLES
from eedopf.model.arrays import Bools, Complexes, Floats, Ints
from eedopf.model.network_facts import model_options
from eedopf.quiet import silence


@dataclass(frozen=True, eq=False)
class Converted:
    """A net without its loads, sgens, storage and stepped shunts. Branch arrays include dead branches."""

    node_of_bus: Ints
    xward_node: Ints  # the helper node behind each xward
    vn_kv: Floats  # per node
    va_degree: Floats
    demand_mva: Complexes
    admittance_pu: Complexes
    dcline_p_mw: Floats  # injected at the to end, then the from end, of each DC line
    spans: dict[str, tuple[int, int]]  # each element's range of branches
    live: Bools
    ends: Ints  # (2, branches), -1 where unsupplied
    admittances: Complexes  # (4, live branches): yff, yft, ytf, ytt
    shift_degree: Floats  # per live branch


def convert(net: Any, tap_pos: dict[str, Floats], shunt_step: Floats) -> Converted:
    """Convert a copy of the net, at the given taps and shunt steps."""
    with silence():
        work = _working_copy(net, tap_pos, shunt_step)
        try:
            ppc, ppci = _run_converter(work)
        except (
            UserWarning,
            ValueError,
            KeyError,
            IndexError,
            TypeError,
            AttributeError,
            ArithmeticError,
        ) as error:
            raise InputError(
                f"pandapower cannot build a power flow for the network ({type(error).__name__}: {error}). "
                "pandapower.diagnostic can help to find the element."
            ) from error
    lookups, bus, live = work._pd2ppc_lookups, ppci["bus"], ppci["internal"]["branch_is"]
    spans = dict(lookups["branch"])
    raise_faults("The network", list(_bad_branches(work, ppc["branch"], live, spans)))

    def supplied(nodes: Any) -> Ints:
        return np.where(nodes < len(bus), nodes, -1).astype(np.int64)

    ytt, yff, yft, ytf = branch_vectors(ppci["branch"], len(ppci["branch"]))
    return Converted(
        node_of_bus=supplied(lookups["bus"][net.bus.index.to_numpy()]),
        xward_node=supplied(lookups["bus"][lookups["aux"].get("xward", np.zeros(0, int))]),
        vn_kv=bus[:, idx_bus.BASE_KV].copy(),
        va_degree=bus[:, idx_bus.VA].copy(),
        demand_mva=bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD],
        admittance_pu=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / net.sn_mva,
        dcline_p_mw=work.gen.p_mw.to_numpy(float)[len(net.gen) :],
        spans=spans,
        live=live,
        ends=supplied(ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T),
        admittances=np.array([yff, yft, ytf, ytt]),
        shift_degree=ppci["branch"][:, idx_brch.SHIFT].real,
    )


def _working_copy(net: Any, tap_pos: dict[str, Floats], shunt_step: Floats) -> Any:
    work = copy.copy(net)
    for element in ("bus", *BUS_COLUMNS):
        work[element] = net[element].copy()
    for element in ("bus_dc", *UNSUPPORTED_TABLES):
        if isinstance(net.get(element), pd.DataFrame):
            work[element] = net[element].iloc[:0].copy()
    for element in ("load", "sgen", "storage"):
        work[element] = net[element].iloc[:0].copy()
    for element, positions in tap_pos.items():
        work[element]["tap_pos"] = positions
    work.shunt["step"] = shunt_step
    # Clashing set-points are reported later, by name.
    work.gen["vm_pu"] = work.ext_grid["vm_pu"] = work.dcline["vm_from_pu"] = work.dcline["vm_to_pu"] = 1.0
    work["user_pf_options"] = model_options(net)
    work["_pd2ppc_lookups"] = {
        name: np.zeros(0, np.int64) for name in ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    }
    return work


def _run_converter(work: Any) -> tuple[Any, Any]:
    _init_runpp_options(
        work,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration="auto",
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=False,
        passed_parameters={},
        numba=False,
        lightsim2grid=False,
    )
    _add_dcline_gens(work)
    return _pd2ppc(work)


def _bad_branches(work: Any, branch: Floats, live: Bools, spans: dict[str, tuple[int, int]]) -> Iterator[str]:
    series = branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X]
    reverse = series + branch[:, idx_brch.BR_R_ASYM] + 1j * branch[:, idx_brch.BR_X_ASYM]
    others = [
        idx_brch.BR_G,
        idx_brch.BR_B,
        idx_brch.BR_G_ASYM,
        idx_brch.BR_B_ASYM,
        idx_brch.TAP,
        idx_brch.SHIFT,
    ]
    shorted = (series == 0) | (reverse == 0)
    undefined = ~np.isfinite(reverse + branch[:, others].sum(axis=1))
    for element, (first, last) in spans.items():
        labels = work[element].index
        if element == "switch":
            labels = labels[work._impedance_bb_switches]
        for row in np.flatnonzero((live & (shorted | undefined))[first:last]):
            name = f"{element} {labels[row % len(labels)]}"
            if shorted[first + row]:
                yield f"{name} has no impedance. Give it one, or replace it with a closed bus-bus switch."
            else:
                yield f"{name} has an impedance, ratio or phase shift that is not a number. Check its data."
