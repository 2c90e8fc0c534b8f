"""A MATPOWER case as a pandapower net with the same power flow and the same OPF."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from eedopf.errors import InputError
from eedopf.io.blank_net import blank_net, fill_table
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.branches import add_branches
from eedopf.io.matpower.case import Case, checked_case
from eedopf.io.matpower.costs import add_costs
from eedopf.io.matpower.extensions import note_extensions
from eedopf.io.notices import Kind, add_notice
from eedopf.model.notices import listed
from eedopf.model.ramps import RAMP_30

_ASSUMED_KV = 100.0
_MIN_FORWARD_MW = 1e-12


def net_from_case(case: Mapping[str, Any], source: str) -> pandapowerNet:
    """Convert baseMVA, bus, gen and branch, with any gencost, dcline, dclinecost and bus_name.

    Buses are indexed by their numbers in the case. `source` names the case in messages.
    """
    checked = checked_case(case, source)
    net = blank_net()
    net.update(name=PurePath(source).stem, sn_mva=checked.base_mva, branch_limit="apparent")
    if any(
        np.isinf(table).any() for table in (checked.bus, checked.gen[:, [c.PMAX, c.PMIN]], checked.dcline)
    ):
        net["infinite_limits"] = True
    note_extensions(net, case, source)
    try:
        with np.errstate(all="raise", under="ignore"):
            _add_buses(net, checked)
            _add_loads(net, checked)
            charging_mvar = add_branches(net, checked)
            _add_shunts(net, checked, charging_mvar)
            set_points, tables, elements = _add_generators(net, checked)
            _add_dc_lines(net, checked, set_points)
            add_costs(net, checked, case, tables, elements)
    except FloatingPointError:
        raise InputError(
            f"{source}: a number is too large or too small to compute with. "
            "Check the exponents in baseMVA, BASE_KV, the branches and the costs."
        ) from None
    return net


def _limit(values: np.ndarray) -> np.ndarray:
    """pandapower writes "no limit" as NaN."""
    return np.where(np.isinf(values), np.nan, values)


def _note(net: pandapowerNet, case: Case, kind: Kind, label: str, numbers: np.ndarray, text: str) -> None:
    """A notice on the elements with these numbers, if there are any. `{}` in the text lists them."""
    if names := [f"{label}{number:.0f}" for number in numbers]:
        add_notice(net, case.source, kind, names, text.format(listed(names)))


def _voltage_levels_kv(net: pandapowerNet, case: Case) -> np.ndarray:
    base_kv = case.bus[:, c.BASE_KV]
    unknown = base_kv == 0
    if not unknown.any():
        return base_kv
    assumed_kv = _ASSUMED_KV if unknown.all() else pd.Series(base_kv[~unknown]).mode().iloc[-1]
    text = (
        f"baseKV is 0 at {unknown.sum()} of {len(unknown)} buses, so {assumed_kv:g} kV is assumed there. "
        "Only results in kV, kA or ohms depend on it: state the voltages if you need those."
    )
    _note(net, case, "assumed", "bus ", case.bus[unknown, c.BUS_I], text)
    return np.where(unknown, assumed_kv, base_kv)


def _add_buses(net: pandapowerNet, case: Case) -> None:
    bus = case.bus
    numbers = bus[:, c.BUS_I].astype(np.int64)
    columns = {
        "name": case.bus_names or [str(number) for number in numbers.tolist()],
        "vn_kv": _voltage_levels_kv(net, case),
        "type": "b",
        "zone": bus[:, c.ZONE].astype(np.int64),
        "in_service": bus[:, c.BUS_TYPE] != c.NONE,
        "min_vm_pu": _limit(bus[:, c.VMIN]),
        "max_vm_pu": _limit(bus[:, c.VMAX]),
        "area": bus[:, c.BUS_AREA].astype(np.int64),
        "start_vm_pu": np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0),
        "start_va_degree": bus[:, c.VA],
    }
    fill_table(net, "bus", len(bus), columns)
    net.bus.index = pd.Index(numbers)


def _add_loads(net: pandapowerNet, case: Case) -> None:
    bus = case.bus[case.bus[:, [c.PD, c.QD]].any(axis=1)]
    loads = {
        "bus": bus[:, c.BUS_I],
        "p_mw": bus[:, c.PD],
        "q_mvar": bus[:, c.QD],
        **{f"const_{kind}_percent": 0.0 for kind in ("z_p", "i_p", "z_q", "i_q")},
        "scaling": 1.0,
        "in_service": bus[:, c.BUS_TYPE] != c.NONE,
        "type": "wye",
        "controllable": False,
    }
    fill_table(net, "load", len(bus), loads)


def _add_shunts(net: pandapowerNet, case: Case, charging_mvar: np.ndarray) -> None:
    bus = case.bus[case.bus[:, [c.GS, c.BS]].any(axis=1)]
    numbers = np.r_[bus[:, c.BUS_I], charging_mvar[:, 0]]
    shunts = {
        "name": [None] * len(bus) + ["phase shifter charging"] * len(charging_mvar),
        "bus": numbers,
        "p_mw": np.r_[bus[:, c.GS], np.zeros(len(charging_mvar))],
        "q_mvar": -np.r_[bus[:, c.BS], charging_mvar[:, 1]],
        "vn_kv": net.bus.vn_kv.to_numpy()[case.bus_rows(numbers)],
        "step": 1.0,
        "max_step": 1,
        "in_service": case.is_live(numbers),
    }
    fill_table(net, "shunt", len(numbers), shunts)


def _add_generators(net: pandapowerNet, case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each bus's voltage set-point or NaN, and each generator's table and index in the net."""
    gen = case.gen
    at = case.bus_rows(gen[:, c.GEN_BUS])
    bus_type = case.bus[at, c.BUS_TYPE]
    running = (gen[:, c.GEN_STATUS] > 0) & (bus_type != c.NONE)
    set_points = _set_points(net, case, at, running & (bus_type != c.PQ))
    tables = np.where(bus_type == c.PQ, "sgen", "gen").astype(object)
    tables[_slack_rows(net, case, at, running)] = "ext_grid"
    vm_pu = np.where(np.isnan(set_points[at]), gen[:, c.VG], set_points[at])
    shared = {
        "name": np.array([f"G{row + 1}" for row in range(len(gen))], dtype=object),
        "bus": gen[:, c.GEN_BUS],
        "in_service": running,
        "controllable": np.ones(len(gen), dtype=bool),
        "min_p_mw": _limit(gen[:, c.PMIN]),
        "max_p_mw": _limit(gen[:, c.PMAX]),
        "min_q_mvar": _limit(gen[:, c.QMIN]),
        "max_q_mvar": _limit(gen[:, c.QMAX]),
        "unit_order": np.arange(len(gen)),
    }
    if (
        gen.shape[1] > c.RAMP_30
        and (is_stated := (gen[:, c.RAMP_30] > 0) & np.isfinite(gen[:, c.RAMP_30])).any()
    ):
        shared[RAMP_30] = np.where(is_stated, gen[:, c.RAMP_30], np.nan)  # 0 is how a case states none
    by_table: dict[str, dict[str, Any]] = {
        "ext_grid": {"vm_pu": vm_pu, "va_degree": case.bus[at, c.VA], "slack_weight": 1.0},
        "gen": {"p_mw": gen[:, c.PG], "vm_pu": vm_pu, "scaling": 1.0, "slack_weight": 0.0},
        "sgen": {"p_mw": gen[:, c.PG], "q_mvar": gen[:, c.QG], "scaling": 1.0, "current_source": True},
    }
    elements = np.zeros(len(gen), dtype=np.int64)
    for table, columns in by_table.items():
        rows = np.flatnonzero(tables == table)
        elements[rows] = np.arange(len(rows))
        chosen = {name: v[rows] if np.ndim(v) else v for name, v in (shared | columns).items()}
        fill_table(net, table, len(rows), chosen)
    _note_unread_limits(net, case, running)
    return set_points, tables, elements


def _set_points(net: pandapowerNet, case: Case, at: np.ndarray, regulating: np.ndarray) -> np.ndarray:
    """Where the generators of a bus disagree, the last one holds, as in MATPOWER."""
    vg_by_bus = pd.Series(case.gen[regulating, c.VG]).groupby(at[regulating])
    set_points = vg_by_bus.last().reindex(range(len(case.bus))).to_numpy()
    disputed = regulating & (np.abs(case.gen[:, c.VG] - set_points[at]) > 1e-9)
    text = (
        "The generators at {} have different voltage set-points, and the last one's is used, as in MATPOWER. "
        "Give them the same VG."
    )
    _note(net, case, "assumed", "bus ", np.unique(case.gen[disputed, c.GEN_BUS]), text)
    return set_points


def _slack_rows(net: pandapowerNet, case: Case, at: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The first running generator of each reference bus, or else, as in MATPOWER, of the first PV bus."""
    rows = np.flatnonzero(running)
    firsts = rows[np.unique(at[rows], return_index=True)[1]]
    bus_type = case.bus[at[firsts], c.BUS_TYPE]
    if (bus_type == c.REF).any():
        return firsts[bus_type == c.REF]
    stand_in = firsts[bus_type == c.PV][:1]
    if not len(stand_in):
        raise InputError(f"{case.source} has no slack. Give type 3 to a bus that has a generator in service.")
    text = (
        "No reference bus has a generator in service, so {} is the slack, as in MATPOWER. "
        "To choose another, give it type 3."
    )
    _note(net, case, "assumed", "bus ", case.gen[stand_in, c.GEN_BUS], text)
    return stand_in


def _note_unread_limits(net: pandapowerNet, case: Case, running: np.ndarray) -> None:
    gen = case.gen
    is_load = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & gen[:, [c.QMIN, c.QMAX]].any(axis=1)
    text = (
        "The P and Q of a dispatchable load ({}) are free within their limits; MATPOWER's OPF would hold "
        "its power factor. To hold its Q, give it equal QMIN and QMAX."
    )
    _note(net, case, "left_out", "G", np.flatnonzero(running & is_load) + 1, text)
    if gen.shape[1] > c.PC2:
        text = (
            "The capability curve (PC1 to QC2MAX) of {} is left out. Narrow QMIN and QMAX to stay within it."
        )
        _note(
            net, case, "left_out", "G", np.flatnonzero(running & (gen[:, c.PC1] != gen[:, c.PC2])) + 1, text
        )


def _add_dc_lines(net: pandapowerNet, case: Case, set_points: np.ndarray) -> None:
    link = case.dcline
    if not len(link):
        return
    running = case.connects(link, c.DC_STATUS)
    text = (
        "mpc.dcline is modelled, which MATPOWER does only after toggle_dcline. "
        "Set its status to 0 to leave it out."
    )
    _note(net, case, "assumed", "dcline ", np.flatnonzero(running), text)
    ends = case.bus_rows(link[:, :2].ravel()).reshape(-1, 2)
    stated_vm_pu = link[:, [c.DC_VF, c.DC_VT]]
    # A bus has one set-point: its generators', or else that of its last DC terminal.
    terminal_vm_pu = pd.Series(stated_vm_pu[running].ravel()).groupby(ends[running].ravel()).last()
    bus_vm_pu = pd.Series(set_points).fillna(terminal_vm_pu).to_numpy()[ends]
    vm_pu = np.where(np.isnan(bus_vm_pu), stated_vm_pu, bus_vm_pu)
    sent_mw, fixed_mw, share = link[:, [c.DC_PF, c.DC_LOSS0, c.DC_LOSS1]].T
    # Unless p_mw is positive, pandapower measures it at the to bus, and LOSS1 has no counterpart.
    starts_idle = (sent_mw == 0) & (share != 0) & (link[:, c.DC_PMAX] > 0)
    sent_mw = np.where(starts_idle, _MIN_FORWARD_MW, sent_mw)
    loss_mw = fixed_mw + share * sent_mw
    forward = sent_mw > 0
    differs = running & (share != 0) & (~forward | (link[:, c.DC_PMIN] < 0))
    text = (
        "MATPOWER's LOSS1 gives a negative loss when a DC line runs backwards, so the loss of {} differs "
        "from MATPOWER's away from PF. State each direction as a DC line with PMIN of 0 or more."
    )
    _note(net, case, "assumed", "dcline ", np.flatnonzero(differs), text)
    columns = {
        "from_bus": link[:, c.F_BUS],
        "to_bus": link[:, c.T_BUS],
        "p_mw": np.where(forward, sent_mw, sent_mw - loss_mw),
        "loss_percent": np.where(forward, 100 * share, 0.0),
        "loss_mw": np.where(forward, fixed_mw, loss_mw),
        "vm_from_pu": vm_pu[:, 0],
        "vm_to_pu": vm_pu[:, 1],
        "min_p_mw": _limit(link[:, c.DC_PMIN]),  # both of the power that enters at the from bus
        "max_p_mw": _limit(link[:, c.DC_PMAX]),
        "min_q_from_mvar": _limit(link[:, c.DC_QMINF]),
        "max_q_from_mvar": _limit(link[:, c.DC_QMAXF]),
        "min_q_to_mvar": _limit(link[:, c.DC_QMINT]),
        "max_q_to_mvar": _limit(link[:, c.DC_QMAXT]),
        "in_service": running,
    }
    fill_table(net, "dcline", len(link), columns)
