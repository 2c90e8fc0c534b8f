"""From a user's net to a result, a folder and a MATPOWER case, and what an impossible study says."""

import numpy as np
import pandapower as pp
import pytest

import eedopf
from tests.problem.test_networks import small_net


def untidy_net():
    net = small_net((7, 3, 12, 5))
    band = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
    coupled, cut_off = (pp.create_bus(net, 110, index=index, **band) for index in (40, 1))
    mv, lv = (pp.create_bus(net, vn_kv, **band) for vn_kv in (20, 10))
    pp.create_switch(net, 12, coupled, "b")
    spur = pp.create_line_from_parameters(net, 5, cut_off, 10, 0.1, 0.4, 9, 0.6)
    pp.create_switch(net, cut_off, spur, "l", closed=False)
    pp.create_transformer3w(net, 3, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, cut_off, 9)
    pp.create_motor(net, lv, 3, 0.9)
    pp.create_xward(net, 5, 2, 1, 1, 1, 5, 80, 1.0)
    limits = {"min_p_mw": 0, "max_p_mw": 15, "min_q_mvar": -5, "max_q_mvar": 5, "controllable": True}
    for bus in (coupled, 7):
        pp.create_poly_cost(net, pp.create_gen(net, bus, 5, scaling=0.5, **limits), "gen", 18)
    pp.create_pwl_cost(net, pp.create_sgen(net, mv, 5, **limits), "sgen", [[0, 6, 10], [6, 15, 40]])
    return net


def test_an_untidy_net_keeps_its_answer_through_a_folder_and_a_case_file(tmp_path):
    net = untidy_net()
    found = eedopf.solve(eedopf.Study(net, limits={"branch": "apparent", "supplied": False}), "ipopt")
    loaded = eedopf.load_result(eedopf.save_result(found, tmp_path / "out", report=False))
    assert loaded.feasible
    assert list(loaded.buses["bus"]) == list(net.bus.index)
    assert list(loaded.buses["bus"][loaded.buses["vm_pu"].isna()]) == [1]

    solved = loaded.to_pandapower()
    pp.runpp(solved, numba=False)
    np.testing.assert_allclose(solved.res_bus["vm_pu"], loaded.buses["vm_pu"], atol=1e-7)

    eedopf.write_matpower(solved, tmp_path / "case.m")
    again = eedopf.solve(eedopf.load_study(tmp_path / "case.m"), "ipopt")
    assert again.objective == pytest.approx(found.objective, rel=1e-6)


def test_a_net_without_a_free_variable_gives_its_power_flow():
    net = small_net()
    net.gen["controllable"] = net.ext_grid["controllable"] = False
    found = eedopf.solve(eedopf.Study(net))
    pp.runpp(net, numba=False)
    assert found.controls["lower"].equals(found.controls["upper"])
    assert list(found.units["p_mw"]) == pytest.approx([net.res_ext_grid["p_mw"].iloc[0], 40])


def test_flows_that_all_diverge_are_status_3_and_said_to(cli, tmp_path):
    net = small_net()
    net.line["length_km"] *= 100
    pp.to_json(net, tmp_path / "long.json")
    flags = ["--optimizer", "pso", "--evaluations", 40, "--no-polish", "--no-report", "--out", "out"]
    done = cli("run", "long.json", *flags)
    assert done.status == 3
    assert "diverged for 40 of 40" in done.out
    assert list(eedopf.load_result(tmp_path / "out").violations["kind"]) == ["power_flow"]


def test_an_impossible_demand_is_named_before_a_loss_formula_is_derived():
    study = eedopf.Study(small_net(), demand_mw=5000, losses={"model": "kron"})
    for analysis in (eedopf.solve, eedopf.compare_losses):
        with pytest.raises(eedopf.InputError, match=r"5000 MW.*above.*240 MW"):
            analysis(study)


def test_a_slack_without_limits_is_named_as_the_net_names_it():
    net = small_net()
    net.ext_grid["min_p_mw"] = np.nan
    with pytest.raises(eedopf.InputError, match=r"ext_grid 0. has no minimum.*min_p_mw"):
        eedopf.Problem(eedopf.Study(net, losses={"model": "none"}))
