"""Studies on AC networks, against pandapower's power flow and OPF."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf


def small_net(indices=(0, 1, 2, 3)):
    net = pp.create_empty_network(sn_mva=100)
    a, b, c, d = indices
    for index in indices:
        pp.create_bus(net, 110, index=index, min_vm_pu=0.95, max_vm_pu=1.05)
    for start, end in ((a, b), (b, c), (c, d), (d, a)):
        pp.create_line_from_parameters(net, start, end, 30, 0.1, 0.4, 9, 0.6, max_loading_percent=100)
    limits = {"min_p_mw": 0, "max_p_mw": 120, "min_q_mvar": -60, "max_q_mvar": 60}
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, a, controllable=True, **limits), "ext_grid", 20, cp2_eur_per_mw2=0.05
    )
    pp.create_poly_cost(
        net, pp.create_gen(net, c, 40, index=5, controllable=True, **limits), "gen", 15, cp2_eur_per_mw2=0.1
    )
    pp.create_load(net, b, 70, 20)
    pp.create_load(net, d, 50, 10)
    return net


@pytest.fixture(scope="module")
def tidy():
    return small_net()


@pytest.fixture
def net(tidy):
    return copy.deepcopy(tidy)


def solved(net, units=None, **sections):
    return eedopf.solve(eedopf.Study(net, units, **sections), "mipso", evaluations=500)


def runopp_cost(net):
    own = copy.deepcopy(net)
    pp.runopp(own, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    return own.res_cost


def test_the_nets_own_opf_data_are_honoured(net):
    free = {"controllable": True, "min_p_mw": 5, "max_p_mw": 30, "min_q_mvar": -4, "max_q_mvar": 6}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 10, **free), "sgen", 18, cp2_eur_per_mw2=0.2)
    pp.create_poly_cost(net, pp.create_load(net, 3, 10, **free), "load", -30)
    pp.create_poly_cost(net, pp.create_storage(net, 1, 0, 50, **free | {"min_p_mw": -8}), "storage", -10)
    pp.create_gen(net, 3, 7, vm_pu=1.02, controllable=False)
    pp.create_sgen(net, 2, 20, scaling=0.5, controllable=False)
    net.line.loc[1, "max_loading_percent"] = 20
    before = pp.to_json(net)
    with pytest.warns(eedopf.EedopfWarning, match="no cost row for gen 6"):
        result = solved(net)
    assert pp.to_json(net) == before
    assert result.feasible
    assert result.objective == pytest.approx(runopp_cost(net), rel=1e-5)
    assert result.buses["vm_pu"][3] == pytest.approx(1.02)
    assert result.units["p_mw"].sum() - result.loss_mw == pytest.approx(110)
    assert (result.demand_mw, result.other_injection_mw) == pytest.approx((120, 10))


def test_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 120, 20]])
    pp.create_pwl_cost(net, 5, "gen", [[0, 45, 10], [45, 120, 30]])
    result = solved(net)
    assert result.units["p_mw"][1] == pytest.approx(45, abs=1e-3)
    assert result.objective == pytest.approx(450 + 20 * result.units["p_mw"][0], abs=1e-2)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_an_untidy_net_gives_the_tidy_result(tidy):
    net = small_net((70, 3, 41, 12))
    island = pp.create_bus(net, 110, index=1)
    limits = {"min_p_mw": 0, "max_p_mw": 500, "controllable": True}
    pp.create_poly_cost(net, pp.create_gen(net, island, 10, index=0, **limits), "gen", 1)
    pp.create_poly_cost(net, pp.create_gen(net, 3, 10, index=1, in_service=False, **limits), "gen", 2)
    pp.create_load(net, island, 33)
    net.gen = net.gen.sort_index()
    result = solved(net, demand_mw=100)
    assert result.objective == pytest.approx(solved(tidy, demand_mw=100).objective, rel=1e-7)
    assert list(result.units["bus"]) == [70, 41]
    assert list(result.buses["kind"][[70, 41, 3, 1]]) == ["slack", "generator", "load", "unsupplied"]


def test_fused_buses_take_the_tightest_limit(net):
    twin = pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.01)
    pp.create_switch(net, 2, twin, "b")
    result = solved(net)
    assert result.feasible
    assert list(result.buses["vm_pu"][[2, twin]]) == pytest.approx([1.01, 1.01])


def test_each_winding_is_checked(net):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_load(net, mv, 27)
    result = solved(net)
    assert not result.feasible
    assert list(result.violations["element"]) == ["trafo3w mv"]
    assert result.violations["value"][0] == pytest.approx(
        result.to_pandapower().res_trafo3w["loading_percent"][0]
    )


@pytest.mark.parametrize("limit", [{"max_p_mw": 0.0}, {"min_q_mvar": 300.0, "max_q_mvar": 310.0}])
def test_the_slack_has_limits_too(net, limit):
    net.gen["max_p_mw"] = 120.1
    net.ext_grid[list(limit)] = list(limit.values())
    result = solved(net, limits={"voltage": False, "branch": "off"})
    assert not result.feasible
    assert set(result.violations["kind"][result.violations["enforced"]]) <= {"active_power", "reactive_power"}


def test_units_on_one_bus_share_a_voltage_and_split_q_by_range(net):
    units = pd.DataFrame(
        {"bus": [0, 0, 2, 2], "p_min_mw": 0, "p_max_mw": 60, "cost_c1": 10, "cost_c2": [1, 2, 1, 3]}
    )
    result = solved(net, units.assign(q_min_mvar=[-10, -30, -5, -20], q_max_mvar=[10, 30, 5, 20]))
    p_mw, q_mvar = result.units["p_mw"], result.units["q_mvar"]
    assert result.feasible
    assert list(result.controls["kind"]).count("vm_pu") == 2
    assert [p_mw[0] / p_mw[1], p_mw[2] / p_mw[3]] == pytest.approx([2, 3], rel=1e-3)
    assert [q_mvar[1] / q_mvar[0], q_mvar[3] / q_mvar[2]] == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ([1, 3], "subtract 1"),
        ([0, 9], "bus 9 is not in the network.*buses 0, 2"),
        ([2, 2], "slack at bus 0 has no unit"),
    ],
)
def test_misplaced_units_are_named(net, buses, message):
    units = pd.DataFrame({"bus": buses, "p_min_mw": 0, "p_max_mw": 100, "cost_c1": 10})
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.Problem(eedopf.Study(net, units))


def test_a_cost_row_for_no_element_is_named(net):
    net.poly_cost.loc[1, "element"] = 8
    with pytest.raises(eedopf.InputError, match=r"poly_cost row 1.*gen 8"):
        eedopf.Study(net)


def test_a_tap_without_a_changer_is_refused_by_name(net):
    pp.create_transformer(net, 1, pp.create_bus(net, 20), "25 MVA 110/20 kV", index=4)
    net.trafo["tap_changer_type"] = None
    with pytest.raises(eedopf.InputError, match=r"trafo 4.*tap_changer_type"):
        eedopf.Problem(eedopf.Study(net, controls={"taps": True}))


@pytest.mark.parametrize("from_hv", [True, False])
def test_a_ratio_control_is_the_turns_ratio_on_its_side(net, from_hv):
    end = pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(
        net,
        1,
        end,
        25,
        115,
        20,
        0.3,
        10,
        0,
        0,
        tap_side="hv",
        tap_neutral=0,
        tap_pos=2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )
    buses = (1, end) if from_hv else (end, 1)
    taps = [{"from_bus": buses[0], "to_bus": buses[1], "ratio": [0.9, 1.11], "step": 0.02}]
    problem = eedopf.Problem(eedopf.Study(net, controls={"taps": taps}))
    found = problem.evaluate([[50, 1, 1, 0.953], [50, 1, 1, 2]])
    assert found.x[:, 3] == pytest.approx([0.96, 1.10])
    vm_pu = found.flow.vm_pu
    assert vm_pu[:, buses[0]] / vm_pu[:, buses[1]] == pytest.approx([0.96, 1.10])
    # Until a search moves it, the transformer is as it was.
    assert problem.network.fleet.flow.solve().vm_pu == pytest.approx(eedopf.PowerFlow(net).solve().vm_pu)


def test_ratings_leave_the_impedances_alone():
    study = eedopf.load_study("ieee30-opf", {"controls": {}, "limits.voltage": True})
    flow = eedopf.Problem(study).network.fleet.flow
    assert flow.solve().loss_mw[0] == pytest.approx(17.5569, abs=1e-4)
    rated = {
        frozenset(row[:2]): row[2]
        for row in flow.branches[["from_bus", "to_bus", "rating_from_mva"]].to_numpy()
    }
    assert rated == pytest.approx(
        {frozenset((r.from_bus, r.to_bus)): r.rating_mva for r in study.settings.limits.ratings}
    )


def test_the_study_says_what_a_rating_limits():
    net = eedopf.load_network("case30")
    assert eedopf.solve(eedopf.Study(net)).objective == pytest.approx(576.8923, abs=1e-3)
    net.ext_grid["controllable"] = False
    apparent, current = (
        eedopf.solve(eedopf.Study(net, limits={"branch": kind})) for kind in ("apparent", "current")
    )
    assert current.objective == pytest.approx(runopp_cost(net), rel=1e-5)
    assert current.to_pandapower().res_line["loading_percent"].max() == pytest.approx(100, abs=1e-3)
    assert apparent.to_pandapower().res_line["loading_percent"].max() > 101


def test_a_diverged_candidate_ranks_last_and_disturbs_none(net):
    net.gen["max_p_mw"] = 1e6
    problem = eedopf.Problem(eedopf.Study(net))
    found = problem.evaluate([[50, 1, 1], [9e5, 1, 1], [60, 1, 1]])
    assert list(found.converged) == [True, False, True]
    assert found.violation[1] == found.objective[1] == np.inf
    assert np.array_equal(found.objective[[2, 0]], problem.evaluate([[60, 1, 1], [50, 1, 1]]).objective)
