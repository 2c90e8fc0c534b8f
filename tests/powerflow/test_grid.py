"""The compiled arrays, as the other network models use them."""

import casadi
import numpy as np
import pandapower as pp
import pytest

from eedopf.grid.compile import compile_grid
from eedopf.verify.runpp import run_reference
from tests.powerflow.nets import TAP, add_line, add_trafo, add_trafo3w, ring


def test_runpps_voltages_balance_the_grids_equations():
    net = ring()
    pp.create_ward(net, 30, 4, 1, 2, -1)
    pp.create_shunt(net, 7, -3, 0.1, step=1, max_step=3)
    grid = compile_grid(net)
    net.trafo["tap_pos"], net.shunt["step"] = -1.5, 2.5
    assert run_reference(net)
    voltage = np.zeros(grid.node_count, complex)
    voltage[grid.node_of_bus] = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    ybus = grid.ybus(tap_pos=np.array([-1.5]), shunt_step=np.array([2.5]))
    added = grid.sn_mva * voltage * np.conj(ybus @ voltage) - grid.injection_mva()
    added[grid.pv_nodes] -= 1j * net.res_gen.q_mvar.to_numpy()
    added[grid.ref_nodes] -= (net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar).to_numpy()
    assert np.abs(added).max() < 1e-7
    assert grid.ref_va_degree.tolist() == [10]


def test_tap_admittances_work_on_symbols():
    net = ring()
    add_trafo(net, tap_side="lv", tap_changer_type="Ideal", tap_step_degree=2, **TAP)
    add_trafo(net, tap_side="hv", tap_changer_type="Ideal", tap_step_percent=2, **TAP)
    add_trafo(net, tap_side="lv", tap_changer_type="Ratio", tap_step_percent=2, tap_step_degree=30, **TAP)
    changers = compile_grid(net).trafo_taps.changers
    net.trafo["tap_pos"] = -2.25
    moved, symbol = compile_grid(net).branch_admittances(), casadi.SX.sym("tap")
    assert len(changers) == 4
    for changer in changers.values():
        parts = casadi.vertcat(*(part for pair in changer.admittances(symbol) for part in pair))
        values = casadi.Function("y", [symbol], [parts])(-2.25).full().ravel()
        np.testing.assert_allclose(values[::2] + 1j * values[1::2], moved[:, changer.branch], rtol=1e-13)


def test_branch_table_ratings_and_limits():
    net = ring()
    add_trafo3w(net, max_loading_percent=90)
    net.line["max_loading_percent"] = [80, 0, 100, 100]
    net.line["max_i_ka"] = [0.5, 0.5, 99999, 0]
    net.line["max_angle_degree"] = [30, np.nan, np.nan, np.nan]
    add_line(net, 40, 30, in_service=False)
    table = compile_grid(net).branch_table()
    assert table.element.tolist() == ["line"] * 4 + ["trafo"] + ["trafo3w"] * 3
    assert table["index"].tolist() == [9, 2, 5, 4, 6, 0, 0, 0]
    assert table.side.tolist()[4:] == ["", "hv", "mv", "lv"]
    line_mva, nan = 3**0.5 * 110 * 0.5, np.nan
    np.testing.assert_allclose(
        table.rating_from_mva, [line_mva, line_mva, nan, nan, 40 * 110 / 112, 40, nan, nan]
    )
    np.testing.assert_allclose(table.rating_to_mva[4:], [40 * 20 / 20.5, nan, 25 * 20 / 21, 15 * 10 / 10.5])
    np.testing.assert_array_equal(table.max_loading_percent, [80, nan, nan, nan, nan, 90, 90, 90])
    np.testing.assert_array_equal(table.max_angle_degree, [30] + [nan] * 7)


def test_the_reference_reports_divergence_quietly(capfd, recwarn):
    net = ring()
    net.load.p_mw *= 100
    assert not run_reference(net, np.ones(5), np.zeros(5))
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def test_the_reference_copes_with_a_near_short_circuit():
    net = ring()
    add_line(net, 30, 20, length_km=1e-6)
    assert run_reference(net)
    assert net.res_bus.vm_pu[30] == pytest.approx(net.res_bus.vm_pu[20], abs=1e-8)
