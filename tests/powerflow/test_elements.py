"""Every kind of element equals runpp, or is refused by name."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf.errors import InputError
from eedopf.grid.compile import compile_grid
from eedopf.powerflow.flow import PowerFlow
from eedopf.verify.runpp import run_reference
from tests.powerflow.nets import (
    RATIO_TAP,
    TAP,
    add_line,
    add_trafo,
    add_trafo3w,
    assert_equals_runpp,
    ring,
    with_row,
)


def dc_buses(net):
    return pp.create_bus_dc(net, 150), pp.create_bus_dc(net, 150)


def add_bipolar(net):
    net.vsc_bipolar.loc[0, "in_service"] = True


MODELLED = {
    "bus": lambda net: pp.create_bus(net, 110),
    "bus_dc": lambda net: pp.create_bus_dc(net, 150),
    "load": lambda net: pp.create_load(net, 40, 5, 2, scaling=0.7),
    "sgen": lambda net: pp.create_sgen(net, 10, 5, 2, scaling=0.7),
    "storage": lambda net: pp.create_storage(net, 7, 3, 10, q_mvar=-1, scaling=0.5),
    "motor": lambda net: pp.create_motor(net, 7, 2, 0.85, efficiency_percent=93, loading_percent=80),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 7, 1, 2, 0.5, 0.2, 0.1),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 7, 1, 2, 0.5, 0.2, 0.1),
    "gen": lambda net: pp.create_gen(net, 7, 8, 1.0, scaling=0.8),
    "ext_grid": lambda net: pp.create_ext_grid(net, 30, 1.0, va_degree=9),
    "switch": lambda net: pp.create_switch(net, 30, 5, "l", closed=False),
    "shunt": lambda net: pp.create_shunt(net, 7, -3, 0.1, vn_kv=22, step=2, max_step=4),
    "line": lambda net: add_line(net, 40, 30, g_us_per_km=2, parallel=2, df=0.8),
    "trafo": lambda net: add_trafo(net, 20, shift_degree=3, parallel=2, df=0.9),
    "trafo3w": add_trafo3w,
    "impedance": lambda net: pp.create_impedance(
        net, 40, 30, 0.02, 0.1, 80, 0.03, 0.12, bf_pu=0.02, gt_pu=0.01
    ),
    "dcline": lambda net: pp.create_dcline(net, 10, 30, 12, 2, 0.3, 1.01, 1.0, 50, -20, -20, 20, 20),
    "ward": lambda net: pp.create_ward(net, 30, 4, 1, 2, -1),
    "xward": lambda net: pp.create_xward(net, 30, 4, 1, 2, -1, 3, 20, 1.01),
    "measurement": lambda net: pp.create_measurement(net, "v", "bus", 1.0, 0.01, 30),
    "poly_cost": lambda net: pp.create_poly_cost(net, 8, "gen", 10),
    "pwl_cost": lambda net: pp.create_pwl_cost(net, 8, "gen", [[0, 50, 10]]),
    "controller": lambda net: pp.control.DiscreteTapControl(net, 6, 1.04, 1.06),
    "group": lambda net: pp.create_group(net, ["bus"], [[10, 30]]),
}
REFUSED = {
    "svc": lambda net: pp.create_svc(net, 30, 1, -10, 1.0, 140),
    "ssc": lambda net: pp.create_ssc(net, 30, 0, 5),
    "tcsc": lambda net: pp.create_tcsc(net, 40, 30, 1, -10, 5, 140),
    "vsc": lambda net: pp.create_vsc(net, 30, dc_buses(net)[0], 0.1, 5, 0.1),
    "vsc_stacked": lambda net: pp.create_vsc_stacked(net, 30, *dc_buses(net), 0.1, 5, 0.1),
    "vsc_bipolar": add_bipolar,
    "line_dc": lambda net: pp.create_line_dc_from_parameters(net, *dc_buses(net), 10, 0.1, 1),
    "source_dc": lambda net: pp.create_source_dc(net, dc_buses(net)[0]),
    "load_dc": lambda net: pp.create_load_dc(net, dc_buses(net)[0], 1),
}
TABLES = [
    name
    for name, table in pp.create_empty_network().items()
    if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_"))
]


def check(net, **options):
    flow = PowerFlow(net, **options)
    result = flow.solve()
    assert_equals_runpp(flow, result, net, **options)
    return result


@pytest.mark.parametrize("element", TABLES)
def test_every_table_equals_runpp_or_is_refused_by_name(element):
    net = ring()
    before = len(net[element])
    (MODELLED | REFUSED)[element](net)
    assert len(net[element]) > before
    if element in MODELLED:
        check(net)
    else:
        with pytest.raises(InputError, match=f"{element} 0 is in service"):
            PowerFlow(net)


@pytest.fixture(scope="module")
def crowded():
    net = ring()
    for element, add in MODELLED.items():
        if element not in ("switch", "controller", "ext_grid", "pwl_cost"):
            add(net)
    add_trafo3w(net, **RATIO_TAP)
    return net


def test_one_batch_varies_everything_and_leaves_the_net_alone(crowded):
    net, rng = copy.deepcopy(crowded), np.random.default_rng(1)
    before = {name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame)}
    flow = PowerFlow(net)
    arrays = {
        f"{element}_{column}": net[element][column].to_numpy()
        * rng.uniform(0.5, 1.5, (11, len(net[element])))
        for element in ("gen", "load", "sgen", "storage")
        for column in ("p_mw", "q_mvar")
        if column in net[element]
    }
    arrays["gen_vm_pu"] = np.column_stack([np.full(11, 1.01), rng.uniform(0.98, 1.03, 11)])
    arrays["ext_grid_vm_pu"] = rng.uniform(1.0, 1.03, (11, 1))
    arrays["shunt_step"] = rng.uniform(0, 4, (11, 1))
    arrays["tap_pos"] = np.column_stack([rng.uniform(-4, 4, 11), np.full(11, np.nan)])
    arrays["trafo3w_tap_pos"] = np.column_stack([np.full(11, np.nan), rng.uniform(-4, 4, 11)])
    result = flow.solve(**arrays)
    for name, table in before.items():
        pd.testing.assert_frame_equal(net[name], table)
    assert net._ppc is None
    for row in (0, 10):
        assert_equals_runpp(flow, result, with_row(net, arrays, row), row)


@pytest.mark.parametrize("element", ["gen", "load", "line", "trafo", "trafo3w", "dcline", "xward", "shunt"])
def test_first_row_out_of_service(crowded, element):
    net = copy.deepcopy(crowded)
    net[element].loc[net[element].index[0], "in_service"] = False
    check(net)


@pytest.mark.parametrize("bus", [10, 30, 7])
def test_bus_out_of_service(crowded, bus):
    net = copy.deepcopy(crowded)
    net.bus.loc[bus, "in_service"] = False
    assert np.isnan(check(net).vm_pu[0, net.bus.index.get_loc(bus)])


@settings(derandomize=True, max_examples=8, deadline=None)
@given(seed=st.integers(0, 10**6), enforce_q_lims=st.booleans())
def test_random_outages_and_open_switches(crowded, seed, enforce_q_lims):
    net, rng = copy.deepcopy(crowded), np.random.default_rng(seed)
    for element in ("gen", "load", "sgen", "line", "trafo", "trafo3w", "impedance", "dcline", "xward"):
        net[element]["in_service"] = rng.random(len(net[element])) > 0.15
    for kind, element, column in (
        ("l", "line", "to_bus"),
        ("t", "trafo", "lv_bus"),
        ("t3", "trafo3w", "mv_bus"),
    ):
        label = rng.choice(net[element].index)
        pp.create_switch(net, net[element].at[label, column], label, kind, closed=rng.random() > 0.5)
    flow = PowerFlow(net, enforce_q_lims=enforce_q_lims)
    result = flow.solve()
    if result.converged[0]:
        assert_equals_runpp(flow, result, net, enforce_q_lims=enforce_q_lims)
    else:
        assert not run_reference(net, enforce_q_lims=enforce_q_lims)


def test_unsupported_elements_out_of_service_are_ignored():
    net = ring()
    REFUSED["svc"](net)
    net.svc["in_service"] = False
    check(net)


def test_switches_of_every_kind():
    net = ring()
    fused, behind_impedance, cut_off = pp.create_buses(net, 3, 110)
    pp.create_switch(net, 10, fused, "b")
    pp.create_switch(net, 30, behind_impedance, "b", z_ohm=0.5)
    pp.create_switch(net, 20, cut_off, "b", closed=False)
    pp.create_loads(net, [fused, behind_impedance, cut_off], 3, 1)
    pp.create_gen(net, fused, 5, 1.01, min_q_mvar=0, max_q_mvar=10)
    pp.create_switch(net, 7, add_trafo(net, **RATIO_TAP), "t", closed=False)
    pp.create_switch(net, 7, add_trafo3w(net), "t3", closed=False)
    assert check(net).vm_pu.shape == (1, len(net.bus))


def test_islands_with_and_without_a_slack():
    net = ring()
    a, b, c, d = pp.create_buses(net, 4, 110)
    add_line(net, a, b)
    add_line(net, c, d, max_loading_percent=100)
    pp.create_gen(net, a, 1, 1.03, slack=True)
    pp.create_gen(net, c, 5, 1.0)
    pp.create_loads(net, [b, d], 9, 2)
    assert np.isnan(check(net).vm_pu[0, -2:]).all()
    grid = compile_grid(net)
    assert len(set(grid.island[grid.ref_nodes])) == 2
    assert grid.branch_table().max_loading_percent.isna().all()


@pytest.mark.parametrize("weight", [0.0, 3.0])
def test_regulators_that_share_the_slack_bus(weight):
    net = ring()
    net.ext_grid["slack_weight"] = weight
    pp.create_gen(net, 40, 7, 1.02, min_q_mvar=-5, max_q_mvar=9)
    pp.create_gen(net, 40, 4, 1.02, min_q_mvar=-15, max_q_mvar=20, slack=True, slack_weight=weight)
    check(net)
    net.ext_grid["slack_weight"] += 1
    with pytest.raises(InputError, match="ext_grid 3 and gen 10 are slacks on one bus"):
        PowerFlow(net)


def test_a_single_bus():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 2, 1)
    assert check(net).ext_grid_p_mw[0, 0] == pytest.approx(2)


def test_q_limits():
    net = ring()
    net.gen[["min_q_mvar", "max_q_mvar"]] = -4.0, 6.0
    pp.create_gen(net, 10, 3, 1.01, min_q_mvar=-1, max_q_mvar=3)
    pp.create_gen(net, 7, 3, 1.0, min_q_mvar=-8, max_q_mvar=8)
    pp.create_gen(net, 40, 3, 1.02, min_q_mvar=-2, max_q_mvar=2)
    pp.create_sgen(net, 20, 1, 9, min_q_mvar=-2, max_q_mvar=2)
    arrays = {
        "gen_vm_pu": np.array([[vm, vm, lv, 1.02] for vm, lv in [(0.98, 1.0), (1.05, 0.9), (1.016, 0.96)]])
    }
    flow = PowerFlow(net, enforce_q_lims=True)
    result = pickle.loads(pickle.dumps(flow)).solve(**arrays)
    assert result.gen_q_mvar[:2, 0].tolist() == pytest.approx([-4, 6])
    for row in range(3):
        assert_equals_runpp(flow, result, with_row(net, arrays, row), row, enforce_q_lims=True)


TAPS = {
    "ratio": {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 0},
    "cross": {"tap_changer_type": "Symmetrical", "tap_step_percent": 1.5, "tap_step_degree": 60},
    "degrees": {"tap_changer_type": "Ideal", "tap_step_degree": 0.7},
    "chord": {"tap_changer_type": "Ideal", "tap_step_percent": 1.2},
}


@pytest.mark.parametrize("kind", TAPS)
def test_taps_on_either_side(kind):
    net = ring()
    for side in ("hv", "lv"):
        add_trafo(net, 20, tap_side=side, **TAP, **TAPS[kind])
    flow, arrays = PowerFlow(net), {"tap_pos": np.array([[3, -2.5, 4.25]])}
    assert_equals_runpp(flow, flow.solve(**arrays), with_row(net, arrays, 0))


@pytest.mark.parametrize(
    ("kind", "star"), [("cross", False), ("cross", True), ("ratio", True), ("degrees", False)]
)
def test_taps_on_each_of_three_windings(kind, star):
    net = ring()
    for side in ("hv", "mv", "lv"):
        add_trafo3w(net, tap_side=side, tap_at_star_point=star, **TAP, **TAPS[kind])
    flow, arrays = PowerFlow(net), {"trafo3w_tap_pos": np.array([[-1.5, 4.25, -3]])}
    assert_equals_runpp(flow, flow.solve(**arrays), with_row(net, arrays, 0))


@pytest.mark.parametrize("column", ["tap_changer_type", "tap_side", "tap_neutral", "tap_step_percent"])
def test_a_tap_that_does_nothing_cannot_be_varied(column):
    net = ring()
    net.trafo[column] = None if net.trafo[column].dtype == object else np.nan
    flow = PowerFlow(net)
    assert_equals_runpp(flow, flow.solve(tap_pos=[3]), net)
    with pytest.raises(InputError, match=f"trafo 6.*{column}"):
        flow.solve(tap_pos=[[3], [4]])


def test_characteristic_tables_hold_but_cannot_be_varied():
    net = ring()
    pp.create_shunt(net, 7, -3, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    steps = {"id_characteristic": [0, 0], "step": [2, 3]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps | {"q_mvar": [-4.0, -5.0], "p_mw": 0.1})
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps | {"voltage_ratio": [1.01, 1.04], "angle_deg": 0.0, "vk_percent": 13.0, "vkr_percent": 0.4}
    )
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    check(net)
    with pytest.raises(InputError, match=r"(?s)trafo 6.*shunt 0"):
        PowerFlow(net).solve(tap_pos=[2], shunt_step=[3])


ZIP = {"const_z_p_percent": 30, "const_i_p_percent": 20, "const_z_q_percent": 60, "const_i_q_percent": 10}


def test_zip_loads():
    net = ring()
    pp.create_loads(net, [30, 30], [20, 6], [9, -1], **ZIP)
    net.load.loc[1, list(ZIP)] = 0.0, 100.0, 100.0, 0.0
    flow, arrays = PowerFlow(net), {"load_p_mw": np.array([[40, 25, 30, 2.0]]), "tap_pos": np.array([[-3.0]])}
    assert_equals_runpp(flow, flow.solve(**arrays), with_row(net, arrays, 0))


@pytest.mark.parametrize(
    ("bus", "company"), [(20, "a load with other"), (10, "gen 8"), (40, "ext_grid 3"), (30, "sgen 0")]
)
def test_zip_loads_that_runpp_gets_wrong_are_refused(bus, company):
    net = ring()
    pp.create_sgen(net, 30, 2)
    pp.create_load(net, bus, 20, 9, index=77, **ZIP)
    with pytest.raises(InputError, match=f"load 77 .* {company}"):
        PowerFlow(net)


def test_stored_model_options_are_honoured_and_solver_options_are_not():
    net = ring()
    plain = PowerFlow(net).solve()
    pp.set_user_pf_options(net, trafo_model="pi", calculate_voltage_angles=False, max_iteration=1)
    assert abs(check(net).loss_mw[0] - plain.loss_mw[0]) > 1e-6
    assert net.user_pf_options["max_iteration"] == 1
    pp.set_user_pf_options(net, distributed_slack=True)
    with pytest.raises(InputError, match="distributed_slack"):
        PowerFlow(net)


@pytest.mark.parametrize(
    ("element", "label", "changes", "message"),
    [
        ("load", 5, {"p_mw": np.nan}, "load 5 has p_mw = nan"),
        ("load", 5, {"bus": 99}, "load 5 has bus = 99"),
        ("bus", 7, {"vn_kv": 0}, "bus 7 has vn_kv = 0"),
        ("line", 2, {"r_ohm_per_km": 0, "x_ohm_per_km": 0}, "line 2 has no impedance"),
        ("trafo", 6, {"vkr_percent": 20}, "trafo 6 has a vk_percent"),
        ("ext_grid", 3, {"in_service": False}, "no slack"),
        ("gen", 8, {"bus": 40}, r"ext_grid 3 \(1.02 pu\) and gen 8"),
    ],
)
def test_bad_data_is_named(element, label, changes, message):
    net = ring()
    for column, value in changes.items():
        net[element].loc[label, column] = value
    with pytest.raises(InputError, match=message):
        PowerFlow(net)
