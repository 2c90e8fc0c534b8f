"""The interior-point model states the same problem as the power flow does."""

import numpy as np
import pandapower as pp
import pytest

import eedopf
from eedopf.solvers.nlp.interior import solve_interior
from eedopf.solvers.nlp.sqp import polish_sqp
from tests.nlp.nets import four_buses, price

LIMITS = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -5, "max_q_mvar": 8, "controllable": True}


def set_tap(**cells):
    def change(net):
        # A second transformer closes a loop, so that a phase shift moves power.
        pp.create_transformer_from_parameters(net, 1, 3, 40, 110, 20, 0.5, 12, 0, 0)
        for name, value in cells.items():
            net.trafo.loc[0, name] = value
        return {"controls": {"taps": True, "continuous": True}}

    return change


def three_windings(at_star_point):
    def change(net):
        mv, lv = pp.create_buses(net, 2, [20.0, 10.0], min_vm_pu=0.97, max_vm_pu=1.05)
        pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
        net.trafo3w[["tap_pos", "tap_step_degree", "tap_at_star_point"]] = 0, 0.0, at_star_point
        net.trafo3w["tap_changer_type"] = "Ratio"
        pp.create_loads(net, [mv, lv], [10, 15], [5, 6])
        price(net, "sgen", pp.create_sgen(net, mv, 0, **LIMITS | {"max_p_mw": 60}), 5)
        return {"controls": {"taps": True, "continuous": True}}

    return change


def zip_loads(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 20.0, 50.0


def shunts(net):
    pp.create_shunt(net, 3, -4, 0.05, max_step=6)
    pp.create_ward(net, 2, 3, 1, 2, 1)
    return {"controls": {"shunts": True, "continuous": True}}


def shared_bus(net):
    net.gen[["min_q_mvar", "max_q_mvar"]] = -3.0, 4.0
    price(net, "gen", pp.create_gen(net, 1, 5, 1.02, **LIMITS), 24, 0.1, cq2_eur_per_mvar2=0.02)


def two_slacks_on_a_bus(net):
    price(net, "gen", pp.create_gen(net, 0, 5, 1.02, slack=True, slack_weight=1.0, **LIMITS), 18)


def two_slacks_and_an_island(net):
    price(net, "ext_grid", pp.create_ext_grid(net, 2, 1.0, -3.0, **LIMITS | {"max_p_mw": 90}), 26)
    near, far = pp.create_buses(net, 2, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, near, far, 2, 0.2, 0.3, 0, 1)
    pp.create_load(net, far, 9, 2)
    price(net, "ext_grid", pp.create_ext_grid(net, near, **LIMITS), 30)
    price(net, "sgen", pp.create_sgen(net, far, 1, **LIMITS), 25, 0.5)


def flexible_elements(net):
    price(net, "sgen", pp.create_sgen(net, 3, 5, **LIMITS), 21, 0.3)
    price(net, "load", pp.create_load(net, 2, 5, 1, **LIMITS), -32, 0.2)
    price(net, "storage", pp.create_storage(net, 3, 0, 50, **LIMITS | {"min_p_mw": -10}), -27, 0.1)


def switches_and_dc_line(net):
    twin = pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.01)
    pp.create_switch(net, 2, twin, "b")
    pp.create_switch(net, 2, pp.create_line_from_parameters(net, 0, 2, 50, 0.1, 0.4, 9, 0.6), "l", False)
    pp.create_xward(net, 3, 1, 1, 1, 1, 1, 20, 1.0)
    pp.create_dcline(net, 0, twin, 10, 2, 0.1, 1.02, 1.0)


def rated(kind):
    def change(net):
        net.line.loc[2, "max_i_ka"] = 0.24
        return {"limits": {"branch": kind}}

    return change


def angle_limit(net):
    net.line["max_angle_degree"] = [np.nan, np.nan, 4.9]
    net.trafo["shift_degree"] = 150.0


def settings(**sections):
    return lambda net: sections


CHANGES = {
    "tap on the hv side": set_tap(),
    "tap on the lv side": set_tap(tap_side="lv"),
    "tap at an angle": set_tap(tap_step_degree=60.0),
    "shifter in percent": set_tap(tap_changer_type="Ideal"),
    "shifter in degrees": set_tap(tap_changer_type="Ideal", tap_step_percent=0.0, tap_step_degree=2.0),
    "three windings": three_windings(False),
    "star-point tap": three_windings(True),
    "current rating": rated("current"),
    "apparent rating": rated("apparent"),
    "rating off": rated("off"),
    "held voltages": settings(controls={"voltage": False}, limits={"voltage": False, "reactive": False}),
    "least loss": settings(objective="loss"),
    "capped loss": settings(limits={"caps": {"loss": 2.45}}),
    "capped cost": settings(objective="loss", limits={"caps": {"cost": 2720}}),
    **{
        change.__name__: change
        for change in (
            zip_loads,
            shunts,
            shared_bus,
            two_slacks_on_a_bus,
            two_slacks_and_an_island,
            flexible_elements,
            switches_and_dc_line,
            angle_limit,
        )
    },
}


@pytest.mark.parametrize("name", CHANGES)
def test_agrees_with_sqp_through_the_power_flow(name):
    net = four_buses()
    sections = CHANGES[name](net) or {}
    problem = eedopf.Problem(eedopf.Study(net, **sections))
    outcome = solve_interior(problem)
    ours, theirs = (problem.evaluate(x) for x in (outcome.x, polish_sqp(problem, problem.variables.start).x))
    assert ours.feasible[0]
    assert theirs.feasible[0]
    assert ours.objective[0] == pytest.approx(theirs.objective[0], rel=2e-6)
    assert outcome.history.objective[-1] == pytest.approx(ours.objective[0], rel=1e-7)


@pytest.mark.parametrize("sn_mva", [1.0, 1000.0])
def test_the_power_base_changes_nothing(sn_mva):
    usual, other = (eedopf.solve(eedopf.Study(four_buses(base)), "ipopt") for base in (100.0, sn_mva))
    assert other.feasible
    assert other.objective == pytest.approx(usual.objective, rel=1e-8)
    np.testing.assert_allclose(other.buses["marginal_price"], usual.buses["marginal_price"], rtol=1e-6)


@pytest.mark.parametrize("slopes", [(18, 26, 40), (30, 21, 35)], ids=["convex", "not convex"])
def test_piecewise_costs_match_a_scan(slopes):
    net = four_buses()
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[10, 35, slopes[0]], [35, 80, slopes[1]], [80, 120, slopes[2]]])
    study = eedopf.Study(net, controls={"voltage": False}, limits={"voltage": False})
    scan = eedopf.Problem(study).evaluate(np.linspace(10, 120, 11001)[:, None])
    result = eedopf.solve(study, evaluations=1)
    assert result.feasible
    assert result.objective == pytest.approx(scan.objective[scan.feasible].min(), rel=1e-7)


def test_voltage_deviation_matches_a_scan():
    net = four_buses()
    net.gen[["min_p_mw", "max_p_mw"]] = 50.0
    problem = eedopf.Problem(eedopf.Study(net, objective="voltage_deviation"))
    voltages = np.stack(np.meshgrid(*[np.linspace(0.95, 1.05, 201)] * 2), axis=-1).reshape(-1, 2)
    scan = problem.evaluate(np.column_stack([np.full(len(voltages), 50.0), voltages]))
    least_pu = scan.objective[scan.feasible].min()
    assert least_pu - 1e-3 < problem.evaluate(solve_interior(problem).x).objective[0] <= least_pu + 1e-8


@pytest.mark.parametrize("objective", ["cost", "loss"])
def test_prices_match_finite_differences(objective):
    def optimum(bus, extra_mw):
        net = four_buses()
        pp.create_load(net, bus, extra_mw)
        problem = eedopf.Problem(eedopf.Study(net, objective=objective, **rated("current")(net)))
        outcome = solve_interior(problem)
        return problem.evaluate(outcome.x).objective[0], outcome.marginal_price[bus]

    for bus in (0, 3):
        (below, first), (above, second) = optimum(bus, -0.02), optimum(bus, 0.02)
        assert (first + second) / 2 == pytest.approx((above - below) / 0.04, rel=1e-4, abs=1e-6)


def test_case30_matches_pypower():
    pypower = pytest.importorskip("pypower.api")
    options = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST")}
    theirs = pypower.opf(pypower.case30(), pypower.ppoption(VERBOSE=0, OUT_ALL=0, **options))
    result = eedopf.solve(eedopf.load_study("case30"), "ipopt")
    assert result.objective == pytest.approx(theirs["f"], rel=1e-6)
    np.testing.assert_allclose(result.buses["marginal_price"], theirs["bus"][:, 13], rtol=1e-3)
