"""Small nets for the power-flow tests, and the comparison with runpp."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

from eedopf.grid.switchable import ELEMENTS
from eedopf.verify.runpp import reference_loss_mw, run_reference

COLUMNS = {
    "gen_p_mw": ("gen", "p_mw"),
    "gen_vm_pu": ("gen", "vm_pu"),
    "ext_grid_vm_pu": ("ext_grid", "vm_pu"),
    "load_p_mw": ("load", "p_mw"),
    "load_q_mvar": ("load", "q_mvar"),
    "sgen_p_mw": ("sgen", "p_mw"),
    "sgen_q_mvar": ("sgen", "q_mvar"),
    "storage_p_mw": ("storage", "p_mw"),
    "storage_q_mvar": ("storage", "q_mvar"),
    "tap_pos": ("trafo", "tap_pos"),
    "trafo3w_tap_pos": ("trafo3w", "tap_pos"),
    "shunt_step": ("shunt", "step"),
    **{f"{element}_in_service": (element, "in_service") for element in ELEMENTS},
}
TAP = {"tap_neutral": 1, "tap_min": -9, "tap_max": 9, "tap_pos": 3}
RATIO_TAP = TAP | {"tap_changer_type": "Ratio", "tap_side": "hv", "tap_step_percent": 1.5}


def add_line(net, from_bus, to_bus, length_km=10.0, **more):
    return pp.create_line_from_parameters(net, from_bus, to_bus, length_km, 0.12, 0.39, 9.5, 0.6, **more)


def add_trafo(net, hv_bus=30, lv_bus=7, **more):
    return pp.create_transformer_from_parameters(net, hv_bus, lv_bus, 40, 112, 20.5, 0.3, 12, 25, 0.2, **more)


def add_trafo3w(net, **more):
    lv_bus = pp.create_bus(net, 10)
    pp.create_load(net, lv_bus, 3, 1)
    data = 110, 21, 10.5, 40, 25, 15, 10.1, 10.4, 10.8, 0.28, 0.32, 0.35, 30, 0.5
    return pp.create_transformer3w_from_parameters(net, 20, 7, lv_bus, *data, shift_lv_degree=150, **more)


def ring():
    """A 110 kV ring of buses 40, 10, 30 and 20, in that unsorted order, that feeds bus 7 at 20 kV."""
    return copy.deepcopy(_ring())


@cache
def _ring():
    net = pp.create_empty_network(sn_mva=50)
    pp.create_buses(net, 5, [110, 110, 110, 110, 20], index=[40, 10, 30, 20, 7])
    for label, (a, b) in zip((9, 2, 5, 4), ((40, 10), (10, 30), (30, 20), (20, 40)), strict=True):
        add_line(net, a, b, 10 + label, index=label)
    add_trafo(net, index=6, **RATIO_TAP)
    pp.create_ext_grid(net, 40, 1.02, va_degree=10, index=3)
    pp.create_gen(net, 10, 30, 1.01, min_q_mvar=-60, max_q_mvar=80, index=8)
    pp.create_load(net, 20, 45, 15, index=5)
    pp.create_load(net, 7, 18, 5, index=1)
    return net


def tangle(seed):
    """The ring, with spurs and a random choice of everything that an outage can meet."""
    rng, net = np.random.default_rng(seed), ring()
    buses = [40, 10, 30, 20]
    for label in (91, 55, 73, 62):
        bus = pp.create_bus(net, 110, index=label)
        add_line(net, rng.choice(buses), bus, rng.uniform(3, 9), parallel=rng.integers(1, 3))
        pp.create_load(net, bus, rng.uniform(1, 6), 1, scaling=rng.choice([1, 0.7]))
        buses.append(bus)

    def two_buses():
        return rng.choice(buses, 2, replace=False)

    add_line(net, 40, 10, 19, index=50)
    add_line(net, *two_buses(), in_service=False)
    ends = two_buses()
    pp.create_switch(net, ends[0], add_line(net, *ends), "l", closed=False)
    pp.create_impedance(net, *two_buses(), 0.02, 0.08, 100, rtf_pu=0.03, xtf_pu=0.09)
    fused = pp.create_bus(net, 110)
    pp.create_switch(net, 30, fused, "b")
    add_line(net, fused, rng.choice(buses))
    shifter = {"tap_changer_type": "Ideal", "tap_side": "hv", "tap_step_degree": 0.5}
    pp.create_transformer_from_parameters(net, *two_buses(), 60, 110, 110, 0.3, 12, 9, 0.1, **TAP, **shifter)
    add_trafo3w(net, **RATIO_TAP)
    if rng.random() < 0.3:
        pp.create_switch(net, 7, 0, "t3", closed=False)
    dependent = pp.create_bus(net, 110)
    add_line(net, rng.choice(buses), dependent)
    pp.create_load(net, dependent, 4, 2, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=60)
    pp.create_xward(net, rng.choice(buses), 2, 1, 1, 1, 5, 80, 1.0)
    pp.create_shunt(net, rng.choice(buses), -2, 0.1, step=1, max_step=4)
    pp.create_sgen(net, rng.choice(buses), 3, 1)
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -9), ("max", 9)) for end in ("from", "to")}
    pp.create_dcline(net, *rng.choice(buses[1:], 2, replace=False), 4, 2, 0.1, 1.01, 1.01, **limits)
    for bus in (10, rng.choice(buses[2:])):
        pp.create_gen(net, bus, 6, 1.01, min_q_mvar=-rng.uniform(2, 20), max_q_mvar=rng.uniform(2, 20))
    pp.create_gen(net, 20, 5, 1.01, in_service=False)
    for bus in rng.choice(buses[4:], rng.integers(0, 3)):
        pp.create_gen(net, bus, 5, 1.01, slack=True, min_q_mvar=-50, max_q_mvar=50, slack_weight=1.0)
        net.ext_grid["va_degree"] = 0.5
    return net


def random_statuses(net, rows, seed):
    """A few outages a row, with loads, outputs and taps of its own."""
    rng = np.random.default_rng(seed)
    arrays = {
        f"{element}_in_service": net[element].in_service.to_numpy()
        & (rng.random((rows, len(net[element]))) > (0.1 if element == "line" else 0.2))
        for element in ELEMENTS
    }
    for name in ("load_p_mw", "gen_p_mw", "tap_pos", "trafo3w_tap_pos"):
        table, column = COLUMNS[name]
        arrays[name] = net[table][column].to_numpy() * rng.uniform(0.5, 1.1, (rows, len(net[table])))
    return arrays


def with_row(net, arrays, row):
    net = copy.deepcopy(net)
    for name, values in arrays.items():
        table, column = COLUMNS[name]
        net[table][column] = values[row]
    return net


def assert_equals_runpp(flow, result, net, row=0, enforce_q_lims=False):
    """Every output of one row, to 1e-8 pu. Solves `net` in place."""
    assert run_reference(net, enforce_q_lims=enforce_q_lims)
    assert result.converged[row]
    mva = 1e-8 * max(net.sn_mva, 100)
    expected = {
        "vm_pu": (net.res_bus.vm_pu, 1e-8),
        "va_degree": (net.res_bus.va_degree, np.degrees(1e-8)),
        "loss_mw": (reference_loss_mw(net), mva),
        **{
            f"{element}_{column}": (net[f"res_{element}"][column], mva)
            for element in ("gen", "ext_grid")
            for column in ("p_mw", "q_mvar")
        },
        **{
            f"{element}_loading_percent": (net[f"res_{element}"].loading_percent, 1e-5)
            for element in ("line", "trafo", "trafo3w")
        },
    }
    for name, (values, tolerance) in expected.items():
        np.testing.assert_allclose(getattr(result, name)[row], values, rtol=0, atol=tolerance, err_msg=name)
    for column, branch in enumerate(flow.branches.to_dict("records")):
        solved = net[f"res_{branch['element']}"].loc[branch["index"]]
        ends = {"from": "hv", "to": "lv"} if branch["element"] == "trafo" else {"from": "from", "to": "to"}
        if branch["side"]:
            ends = {"from" if branch["side"] == "hv" else "to": branch["side"]}
        for end, theirs in ends.items():
            for pattern in ("p_{}_mw", "q_{}_mvar"):
                ours = getattr(result, pattern.format(end))[row, column]
                assert abs(ours - solved[pattern.format(theirs)]) < mva, (branch, pattern)
