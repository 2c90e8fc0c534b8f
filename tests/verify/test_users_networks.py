"""Networks as users bring them: every limit holds, and whatever is assumed is said."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from tests.verify.nets import assert_holds, feeder, give_capability_curve, nine_buses, rerun, runopp_cost

NINE_BUS_OPTIMUM = 5296.686  # PYPOWER's


def solved(net, units=None, **sections):
    return eedopf.solve(eedopf.Study(net, units, **sections), evaluations=500, remedies=False)


def notices(result, kind):
    rows = result.notices[result.notices["kind"] == kind]
    return {name for names in rows["elements"] for name in names}, " ".join(rows["text"])


def two_islands(**dcline):
    """A cheap grid, a DC line, and a dear grid with the load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines(net, [0, 2], [1, 3], 10, "149-AL1/24-ST1A 110.0")
    for bus, price in ((0, 15), (3, 40)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200), "ext_grid", price)
    pp.create_load(net, 2, 70, 5)
    given = {"from_bus": 1, "to_bus": 2, "p_mw": 10, "loss_percent": 0, "loss_mw": 0, "max_p_mw": 50}
    limits = {f"{end}_q_{side}_mvar": q for end, q in (("min", -60), ("max", 60)) for side in ("from", "to")}
    pp.create_dcline(net, vm_from_pu=1, vm_to_pu=1, **given | limits | dcline)
    return net


@pytest.mark.parametrize("study", ["ieee30-opf", "ieee30-rugged", "chen-3unit", "case30"])
def test_a_clean_study_has_no_notices(study):
    result = eedopf.solve(eedopf.load_study(study), "ipopt")
    assert result.feasible and result.to_dict()["notices"] == result.to_dict()["remedies"] == []


@pytest.mark.parametrize("losses", [{"model": "ac"}, {"model": "none"}])
def test_load_that_is_cut_off_is_a_violation_unless_allowed(losses):
    net = nine_buses()
    net.line.loc[[1, 2], "in_service"] = False
    result = solved(net, losses=losses)
    assert not result.feasible
    assert result.violations[["kind", "index", "value"]].values.tolist() == [["unsupplied", 4, 90]]
    assert not eedopf.Problem(result.study).evaluate(result.controls["value"]).feasible[0]
    assert not eedopf.check(result.study, result, best=False).feasible
    allowed = solved(net, losses=losses, limits={"supplied": False})
    assert allowed.feasible and allowed.demand_mw == 225
    assert "bus 4" in notices(allowed, "left_out")[0] & notices(allowed, "switched_off")[0]


def test_load_on_a_bus_that_is_out_of_service_is_named():
    net = nine_buses()
    net.bus.loc[4, "in_service"] = False
    assert "90 MW of load at bus 4" in notices(solved(net), "left_out")[1]


@pytest.mark.parametrize("follows_table", [True, False])
def test_a_rating_changes_no_physics(follows_table):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 20, 12)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo["vn_lv_kv"] = 21.0
    if follows_table:
        net.trafo[["tap_dependency_table", "id_characteristic_table"]] = True, 0
        row = {
            "id_characteristic": 0,
            "step": 0,
            "voltage_ratio": 1,
            "angle_deg": 0,
            "vk_percent": 14,
            "vkr_percent": 0.3,
        }
        net["trafo_characteristic_table"] = pd.DataFrame([row])
    result = solved(
        net, objective="loss", limits={"ratings": [{"from_bus": 0, "to_bus": 1, "rating_mva": 35}]}
    )
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(result.buses["vm_pu"], net.res_bus.vm_pu, atol=1e-8)
    s_mva = np.hypot(net.res_trafo.p_hv_mw[0], net.res_trafo.q_hv_mvar[0])
    assert result.branches["loading_percent"][0] == pytest.approx(100 * s_mva / 35)


def test_a_ratio_control_leaves_the_other_sides_tap_and_rated_current():
    net = feeder()
    net.trafo[["tap_side", "tap_changer_type"]] = "lv", "Ratio"
    net.trafo[["tap_neutral", "tap_pos", "tap_step_percent", "tap_min", "tap_max"]] = 0.0, 2.0, 2.5, -4.0, 4.0
    result = solved(net, objective="loss", controls={"taps": [{"trafo": 0, "ratio": [1 / 1.05, 1 / 1.05]}]})
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(
        rerun(result).res_trafo.loading_percent, net.res_trafo.loading_percent, rtol=1e-6
    )


def test_one_rating_leaves_the_other_branches_limited_by_current():
    net = nine_buses()
    net.line.loc[6, "max_loading_percent"] = 40
    net.bus.loc[1, "max_vm_pu"] = 0.92
    result = solved(net, limits={"ratings": [{"from_bus": 3, "to_bus": 4, "rating_mva": 250}]})
    assert assert_holds(net, result).res_line.loading_percent[6] == pytest.approx(40, abs=1e-3)


def test_q_limits_hold_on_dc_terminals_and_on_gens_without_a_row():
    net = nine_buses()
    limits = {f"{end}_q_{side}_mvar": q for end, q in (("min", -5), ("max", 5)) for side in ("from", "to")}
    pp.create_dcline(net, 3, 6, 20, 1, 0.5, 1.0, 1.05, max_p_mw=50, **limits)
    assert_holds(net, solved(net))
    held = solved(net, controls={"dclines": False, "voltage": False})
    assert not held.feasible and set(held.violations["element"]) == {"dcline to"}

    net = nine_buses()
    net.gen.loc[1, ["min_q_mvar", "max_q_mvar"]] = 2, 5
    result = solved(net, pd.DataFrame({"bus": [0, 1], "p_min_mw": 10, "p_max_mw": 250, "cost_c1": [20, 21]}))
    assert_holds(net, result)
    assert notices(result, "held")[0] == {"gen 1"}


@pytest.mark.parametrize(
    ("table", "cells"),
    [
        ("load", {"max_p_mw": 80}),
        ("load", {"min_q_mvar": 40}),
        ("gen", {"controllable": False, "max_p_mw": 100}),
        ("shunt", {"step": 3}),
    ],
)
def test_a_fixed_element_outside_its_limits_is_not_feasible(table, cells):
    net = nine_buses()
    pp.create_shunt(net, 4, -1, max_step=2)
    for key, value in cells.items():
        net[table].loc[0, key] = value
    result = solved(net)
    assert not result.feasible and len(result.violations) == 1
    assert not eedopf.Problem(result.study).evaluate(result.controls["value"]).feasible[0]


def test_a_controllable_zip_load_is_refused_by_name():
    net = nine_buses()
    index = pp.create_load(net, 5, 10, const_z_p_percent=100, controllable=True, min_p_mw=0, max_p_mw=40)
    pp.create_poly_cost(net, index, "load", -60)
    with pytest.raises(eedopf.InputError, match=r"load 3 is both controllable and voltage-dependent"):
        solved(net)


def test_a_stored_trafo_loading_says_what_is_limited():
    net = feeder()
    pp.set_user_pf_options(net, trafo_loading="power")
    result = solved(net, objective="loss")
    np.testing.assert_allclose(
        result.branches["loading_percent"][-2:], rerun(result).res_trafo.loading_percent
    )
    assert not np.allclose(
        result.branches["loading_percent"], solved(feeder(), objective="loss").branches["loading_percent"]
    )


def test_a_stored_option_is_kept_only_if_runpp_then_gives_the_result():
    net = nine_buses()
    net.gen.loc[1, "min_q_mvar"] = 10
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert assert_holds(net, solved(net)).user_pf_options == {"enforce_q_lims": True}
    result = solved(net, limits={"reactive": False})
    assert notices(result, "left_out")[0] == {"enforce_q_lims"}
    np.testing.assert_allclose(rerun(result).res_gen.q_mvar, result.units["q_mvar"][1:], atol=1e-5)


@pytest.mark.parametrize("q_min_mvar", [[5, 8, 20], [5, 20, 21]], ids=["convex", "not convex"])
def test_a_capability_curve_binds(q_min_mvar):
    net = nine_buses()
    give_capability_curve(net, "gen", 1, [0, 50, 300], q_min_mvar, [90, 80, 60])
    result = solved(net)
    p_mw, q_mvar = assert_holds(net, result).res_gen.loc[1, ["p_mw", "q_mvar"]]
    assert q_mvar == pytest.approx(np.interp(p_mw, [0, 50, 300], q_min_mvar), abs=1e-3)
    net.q_capability_curve_table.loc[0, "q_min_mvar"] = np.nan
    with pytest.raises(eedopf.InputError, match="gen 1 has a reactive capability curve"):
        solved(net)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("bus", "min_vm_pu", 0.0),
        ("bus", "min_vm_pu", np.nan),
        ("gen", "max_p_mw", np.inf),
        ("gen", "min_p_mw", np.nan),
    ],
)
@pytest.mark.parametrize("optimizer", ["auto", "hsabc"])
def test_one_sided_limits_leave_a_control_free(table, column, value, optimizer):
    net = nine_buses()
    net[table][column] = value
    result = eedopf.solve(eedopf.Study(net), optimizer, evaluations=1000)
    assert result.objective == pytest.approx(NINE_BUS_OPTIMUM, abs=0.01)
    assert "lacks a limit" in notices(result, "assumed")[1]


def test_a_gen_on_a_bus_without_limits_moves_its_voltage_as_in_runopp():
    net = nine_buses()
    net.ext_grid["controllable"] = False
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    result = solved(net)
    assert result.objective == pytest.approx(runopp_cost(net), rel=1e-6)
    assert notices(result, "held")[0] == {"bus 0"} and notices(result, "assumed")[0] == {"bus 1", "bus 2"}


@pytest.mark.parametrize(
    "dcline",
    [
        {},
        {"loss_percent": 3, "loss_mw": 0.4},
        {"from_bus": 2, "to_bus": 1, "p_mw": -10, "loss_percent": 3, "loss_mw": 0.4},
    ],
    ids=["lossless", "lossy", "backward"],
)
def test_a_dc_line_is_dispatched(dcline):
    net = two_islands(**dcline)
    result = solved(net)
    flows = assert_holds(net, result).res_dcline
    assert max(flows.p_from_mw[0], flows.p_to_mw[0]) == pytest.approx(50, abs=1e-4)
    assert result.loss_mw == pytest.approx(rerun(result).res_line.pl_mw.sum() + flows.pl_mw[0])
    assert result.objective < 15 * 52 + 40 * 23
    assert eedopf.check(result.study, result, best=False).objective == pytest.approx(result.objective)


def test_a_dc_lines_cost_counts():
    net = two_islands()
    pp.create_poly_cost(net, 0, "dcline", 1, cp2_eur_per_mw2=0.4)
    result = solved(net)
    assert assert_holds(net, result).res_dcline.p_from_mw[0] == pytest.approx((40 - 15 - 1) / 0.8, rel=0.03)
    net = two_islands()
    pp.create_pwl_cost(net, 0, "dcline", [[0, 22, 2], [22, 50, 60]])
    assert rerun(solved(net)).res_dcline.p_from_mw[0] == pytest.approx(22, abs=1e-3)


def test_a_dc_line_brings_nothing_from_a_dead_island():
    net = two_islands()
    net.ext_grid.loc[0, "in_service"] = False
    result = solved(net)
    assert result.units["p_mw"].sum() > 70 and "dcline 0" in notices(result, "left_out")[0]


def test_forced_sharing_on_one_bus_gets_a_notice():
    net = nine_buses()
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, controllable=True, min_p_mw=0, max_p_mw=99), "ext_grid", 1
    )
    extra = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=50, min_q_mvar=-9, max_q_mvar=9)
    pp.create_poly_cost(net, extra, "gen", 20, cq2_eur_per_mvar2=1)
    text = notices(solved(net), "assumed")[1]
    assert "split its P equally" in text and "split its Q by range" in text


def test_a_branch_above_its_rating_is_named_with_the_key_that_limits_it():
    net = feeder()
    result = solved(net, objective="loss", demand_mw=60)
    names, text = notices(result, "above_rating")
    names.remove("storage 0")  # at three times its sn_mva in the CIGRE data
    assert "trafo 0 (0-1) at 132.3%" in text and "limits.loading_percent" in text
    profile = eedopf.voltage_profile(net, demands_mw=[60])
    assert profile.cases["branches_overloaded"][0] == len(names) == 4
    assert profile.cases["demand_mw"][0] == pytest.approx(result.demand_mw) == pytest.approx(60)
    limited = solved(net, objective="loss", demand_mw=60, limits={"loading_percent": 100})
    assert not limited.feasible and set(limited.violations["name"]) == names


def test_static_generators_curtail_and_give_q_within_their_rating():
    net = feeder()
    net.sgen["p_mw"] = net.sgen["sn_mva"] = 8 * net.sgen["p_mw"]
    sections = {"objective": "loss", "limits": {"loading_percent": 105, "voltage": [0.95, 1.05]}}
    assert not solved(net, **sections).feasible
    result = solved(net, controls={"sgens": True}, **sections)
    given = assert_holds(net, result).res_sgen
    assert (given.p_mw <= net.sgen.p_mw + 1e-6).all() and given.p_mw.sum() < 0.9 * net.sgen.p_mw.sum()
    assert (np.hypot(given.p_mw, given.q_mvar) <= net.sgen.sn_mva + 1e-5).all() and given.q_mvar.sum() > 0.5


def test_the_demand_is_that_of_the_fixed_loads():
    net = nine_buses()
    limits = {"min_p_mw": 0, "max_p_mw": 50, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_load(net, 5, 50, controllable=True, **limits), "load", -60)
    result = solved(net, demand_mw=200)
    assert result.demand_mw == pytest.approx(200) == pytest.approx(rerun(result).res_load.p_mw[:3].sum())
    assert eedopf.voltage_profile(net, demands_mw=[200]).cases["demand_mw"][0] == pytest.approx(200)


@pytest.mark.filterwarnings("ignore:.*not symmetric")
def test_the_ranked_penalty_follows_the_scaled_demands():
    study = eedopf.load_study("chen-4area")
    listed = [area.demand_mw for area in study.settings.areas]
    by_area = {f"areas.{n}.demand_mw": 1463 * own / sum(listed) for n, own in enumerate(listed, 1)}
    scaled, stated = (eedopf.solve(study.replace(keys)).objective for keys in ({"demand_mw": 1463}, by_area))
    assert scaled == pytest.approx(stated) == pytest.approx(132991, abs=0.5)


def test_a_cap_on_emission_keeps_its_meaning_along_a_front_of_one_pollutant():
    units = pd.DataFrame({"p_min_mw": 0, "p_max_mw": [200, 200], "cost_c1": [10, 20], "cost_c2": 0.01})
    units = units.assign(nox_c1=[2.0, 1.0], sox_c1=[1.0, 5.0])
    front = eedopf.pareto(
        eedopf.Study(units=units, demand_mw=200, limits={"caps": {"emission": 700}}),
        ["cost", "nox"],
        points=4,
    )
    totals = [sum(front.result(row).emissions.values()) for row in range(len(front.points))]
    assert max(totals) == pytest.approx(700, rel=1e-5)


def test_an_experiment_warns_of_what_its_study_assumes():
    net = nine_buses()
    net.ext_grid["controllable"] = False
    with pytest.warns(eedopf.EedopfWarning, match="Held as the network has it"):
        eedopf.compare(eedopf.Study(net), ["pso"], trials=2, evaluations=100)


def test_init_offers_the_keys_that_apply(cli, tmp_path):
    pp.to_json(feeder(), tmp_path / "feeder.json")
    for network, offered in (("feeder.json", True), ("case30", False)):
        cli("init", f"from-{network}", "--network", network)
        text = (tmp_path / f"from-{network}" / "study.toml").read_text()
        assert ("sgens = " in text, "loading_percent = 100" in text) == (offered, offered)


def test_a_coupler_with_an_impedance_is_held_to_its_rated_current():
    net = nine_buses()
    net.gen.loc[0, "bus"] = behind = pp.create_bus(net, 345, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 1, behind, "b", z_ohm=5, in_ka=0.15)
    pp.create_switch(net, 4, pp.create_bus(net, 345), "b", in_ka=0.1)
    result = solved(net)
    assert assert_holds(net, result).res_switch.i_ka[0] == pytest.approx(0.15, abs=1e-5)
    assert notices(result, "left_out")[0] == {"switch 1"}


def test_columns_that_restrict_nothing_break_nothing():
    net = feeder()
    net.load["min_p_mw"] = net.load["max_p_mw"] = net.load["p_mw"]
    net.trafo[["tap_pos", "tap_min", "tap_max"]] = 0.0, 1.0, 19.0
    pp.create_shunt(net, 3, -0.1, step=3)
    pp.create_sgen(net, 3, 4, scaling=0, min_p_mw=2)
    assert solved(net, objective="loss", demand_mw=40).feasible


def test_a_blank_minimum_does_not_turn_a_generator_into_a_load():
    net = nine_buses()
    net.poly_cost.loc[1, "cp1_eur_per_mw"], net.gen.loc[0, "min_p_mw"] = 500, np.nan
    assert solved(net).units["p_mw"][1] == pytest.approx(0, abs=1e-4)
    net.gen.loc[0, "min_p_mw"] = -np.inf
    assert solved(net).units["p_mw"][1] < -10


def test_a_missing_maximum_needs_no_ac_losses():
    net = nine_buses()
    expected = solved(net, losses={"model": "none"}).objective
    net.gen["max_p_mw"] = net.ext_grid["max_p_mw"] = np.inf
    assert solved(net, losses={"model": "none"}).objective == pytest.approx(expected)
    assert solved(net, losses={"model": "kron"}).feasible


def test_an_imbalance_names_its_cause():
    net = nine_buses()
    net.line.loc[[1, 2], "in_service"], net.gen["min_p_mw"] = False, 130.0
    assert "unsupplied" in set(solved(net).violations["kind"])
    with pytest.raises(eedopf.InputError, match=r"below the sum.*No slack reaches bus 4"):
        solved(net, losses={"model": "none"})
    net = nine_buses()
    pp.create_sgen(net, 4, 400)
    with pytest.raises(eedopf.InputError, match=r"400 MW of static generators.*controls.sgens"):
        solved(net)


def test_voltages_honours_a_stored_enforce_q_lims():
    net = nine_buses()
    net.gen.loc[1, "min_q_mvar"] = 30
    pp.set_user_pf_options(net, enforce_q_lims=True)
    found = eedopf.voltage_profile(net).buses["vm_pu"]
    pp.runpp(net, numba=False)
    assert found.to_numpy() == pytest.approx(net.res_bus.vm_pu) and found[2] > 1.02


def test_static_generators_are_drawn_in_the_report():
    result = solved(feeder(), objective="loss", controls={"sgens": True})
    assert len(eedopf.result_figures(result)["dispatch"].axes[0].get_xticks()) == len(result.units) == 14
