"""The L-index, weighted sums and reactive dispatch, and fuels and wind on a network."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.errors import DisagreementError
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.problem import l_index, objectives
from eedopf.report import wording
from eedopf.verify.verdict import judge_on_network
from tests.verify.nets import nine_buses, rerun

FUELS = pd.DataFrame(
    {"name": "G1", "fuel": ["coal", "oil"], "p_min_mw": [10, 100], "p_max_mw": [100, 250], "cost_c1": [9, 30]}
)
WIND = pd.DataFrame(
    {"name": ["W"], "bus": 2, "p_min_mw": 0, "p_max_mw": 40, "q_min_mvar": -9, "q_max_mvar": 9}
    | {"direct_cost": 5, "reserve_cost": 40, "penalty_cost": 3, "weibull_scale": 9, "weibull_shape": 2}
    | {"v_in": 3, "v_rated": 14, "v_out": 25}
)


def dense_l_index(net):
    """Kessel and Glavitsch's formula, on a solved net that has no fused buses."""
    nodes = net._pd2ppc_lookups["bus"]
    ybus, voltage = net._ppc["internal"]["Ybus"].toarray(), np.zeros(len(net.bus), dtype=complex)
    voltage[nodes[net.bus.index]] = net.res_bus["vm_pu"] * np.exp(1j * np.radians(net.res_bus["va_degree"]))
    held = np.isin(np.arange(len(voltage)), nodes[[*net.gen["bus"], *net.ext_grid["bus"]]])
    factors = -np.linalg.inv(ybus[~held][:, ~held]) @ ybus[~held][:, held]
    return np.abs(1 - factors @ voltage[held] / voltage[~held]).max()


def test_the_l_index_follows_each_candidates_taps_and_shunts(monkeypatch):
    study = eedopf.load_study("example-l-index")
    problem = eedopf.Problem(study)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (3, len(problem.lower)))
    expected = [dense_l_index(rerun(assemble(problem, study, Run(row, ())))) for row in x]
    assert problem.evaluate(x).objective == pytest.approx(expected, abs=1e-8)
    monkeypatch.setattr(l_index, "_MAX_DENSE_NODES", 0)
    assert problem.evaluate(x).objective == pytest.approx(expected, abs=1e-8)


def test_ipopt_lowers_the_l_index_and_keeps_a_cap_on_it():
    study = eedopf.load_study("example-l-index")
    least, cheap = (
        eedopf.solve(study.replace({"objective.minimize": name}), "ipopt") for name in ("l_index", "cost")
    )
    cap = (least.l_index + cheap.l_index) / 2
    capped = eedopf.solve(study.replace({"objective.minimize": "cost", "limits.caps.l_index": cap}), "ipopt")
    assert least.objective == pytest.approx(dense_l_index(rerun(least)), abs=1e-8)
    assert capped.feasible and dense_l_index(rerun(capped)) == pytest.approx(cap, abs=1e-6)
    assert cheap.fuel_cost < capped.fuel_cost < least.fuel_cost


def test_a_weighted_sum_is_its_parts_and_beats_each_alone():
    weights = {"cost": 1, "loss": 30, "voltage_deviation": 200, "l_index": 5000}
    study = eedopf.load_study("example-weighted", {"objective.weights": weights})

    def summed(result):
        net = rerun(result)
        loss_mw = -net.res_bus["p_mw"].sum()
        deviation_pu = (net.res_bus["vm_pu"].drop([1, 2, 3, 6, 8]) - 1).abs().sum()
        return result.fuel_cost + 30 * loss_mw + 200 * deviation_pu + 5000 * dense_l_index(net)

    result = eedopf.solve(study, "ipopt")
    assert result.feasible and result.objective == pytest.approx(summed(result))
    for name in ("cost", "loss"):
        assert result.objective < summed(eedopf.solve(study.replace({"objective.minimize": name}), "ipopt"))


def test_a_weighted_pollutant_is_a_priced_one():
    study = eedopf.load_study("example-fuels")
    weighted = eedopf.solve(
        study.replace({"objective": {"minimize": "weighted", "weights": {"cost": 2, "nox": 24}}})
    )
    priced = eedopf.solve(study.replace({"objective": {"minimize": "combined", "price_penalty": 12}}))
    assert weighted.objective == pytest.approx(2 * priced.objective) and weighted.gap < 1e-5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"objective.weights": {"cost": -1}}, "objective.weights.cost: -1 is not valid"),
        ({"objective.weights": {"cots": 1}}, "no objective or pollutant 'cots'. Did you mean 'cost'"),
        ({"objective.minimize": "weighted"}, "objective.weights: none is above 0"),
        ({"objective.minimize": "weighted", "objective.weights.l_index": 1}, "l_index needs a network"),
        ({"controls.p": False}, "controls.p: with P fixed"),
    ],
)
def test_a_setting_without_meaning_is_refused(overrides, message):
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.load_study("example-fuels", overrides)


def test_a_front_needs_the_weights_of_its_weighted_sum():
    with pytest.raises(eedopf.InputError, match="none is above 0"):
        eedopf.pareto("example-fuels", ["cost", "weighted"], workers=1)


@pytest.mark.parametrize("method", ["ipopt", "mipso"])
def test_reactive_dispatch_moves_only_the_slacks_p(method):
    net = nine_buses()
    net.gen["scaling"] = 0.9
    pp.create_storage(net, 4, 5, 10, controllable=True, min_p_mw=-9, max_p_mw=9, min_q_mvar=-5, max_q_mvar=5)
    pp.create_load(net, 6, 8, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=0, max_q_mvar=5)
    pp.create_dcline(net, 3, 7, 10, 1, 0, 1, 1, max_p_mw=50)
    net.poly_cost = net.poly_cost.iloc[:0]
    study = eedopf.Study(net, objective="loss", controls={"p": False}, demand_mw=330)
    result = eedopf.solve(study, method, evaluations=300)
    solved = rerun(result)
    assert result.feasible and list(solved.res_gen["p_mw"]) == pytest.approx([0.9 * 163, 0.9 * 85])
    assert [solved.res_storage["p_mw"][0], solved.res_load["p_mw"][3]] == pytest.approx([5, 8])
    assert solved.res_dcline["p_from_mw"][0] == pytest.approx(10)


def test_a_moved_p_is_not_feasible_in_reactive_dispatch():
    study = eedopf.Study(nine_buses(), objective="loss", controls={"p": False})
    assert eedopf.check(study, [None, 163, 85], best=False).feasible
    audit = eedopf.check(study, [None, 150, 85], best=False)
    assert not audit.feasible and 163 in list(audit.violations["limit"])


def test_the_verdict_catches_a_search_that_moves_p():
    study = eedopf.Study(nine_buses(), objective="loss", controls={"p": False})
    problem = eedopf.Problem(study.replace({"controls.p": True}))
    x = problem.variables.start.copy()
    assert judge_on_network(study, problem.model.set_points(x)).feasible
    x[0] -= 1
    assert not judge_on_network(study, problem.model.set_points(x)).feasible


@pytest.mark.parametrize("fault", ["taps", "weights"])
def test_the_verdict_catches_a_wrong_objective(fault, monkeypatch):
    changes = l_index.LIndex._changes
    if fault == "taps":
        monkeypatch.setattr(l_index.LIndex, "_changes", lambda self, _, count: changes(self, {}, count))
    else:
        monkeypatch.setitem(objectives.OBJECTIVES, "weighted", lambda known: known["cost"])
    study = eedopf.load_study("example-l-index" if fault == "taps" else "example-weighted")
    with pytest.raises(DisagreementError):
        eedopf.solve(study, "pso", evaluations=200, polish=False, remedies=False)


def test_fuels_and_wind_on_a_network_are_saved_and_not_exported_as_free(tmp_path):
    study = eedopf.Study(nine_buses(), fuels=FUELS, renewables=WIND)
    result = eedopf.solve(study, "ipopt")
    assert result.feasible and result.units["p_mw"][0] == pytest.approx(100, abs=1e-3)
    with pytest.warns(eedopf.EedopfWarning, match="cost of unit G1 and W"):
        eedopf.save_result(result, tmp_path / "out", report=False)
    again = eedopf.load_result(tmp_path / "out")
    assert list(again.units["fuel"]) == ["coal", "", "", ""]
    assert eedopf.solve(again.study).objective == result.objective
    with pytest.warns(eedopf.EedopfWarning, match="cost of unit G1 and W"):
        net = again.to_pandapower()
    assert len(net.poly_cost) == 2
    with pytest.warns(eedopf.EedopfWarning, match="cost of unit G1 and W"):
        eedopf.write_matpower(net, tmp_path / "case.m")


def test_check_names_the_fuel_of_the_slack_as_stated():
    audit = eedopf.check(eedopf.Study(nine_buses(), fuels=FUELS), [120, 163, 85], best=False)
    assert audit.units["needed_p_mw"][0] < 100 and audit.units["fuel"][0] == "oil"


def test_fuels_leave_no_unit_of_a_network_free_in_silence():
    net = nine_buses()
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(eedopf.InputError, match="unit 'G2', column 'cost_c0': it is empty"):
        eedopf.Study(net, fuels=FUELS)
    with pytest.raises(eedopf.InputError, match="it has no cost"):
        eedopf.Study(net, renewables=WIND)


def test_a_held_output_on_its_limit_does_not_bind():
    result = eedopf.solve(eedopf.load_study("example-reactive", {"controls.continuous": True}), "ipopt")
    assert (result.units["p_mw"] == result.units["p_min_mw"]).any()
    assert len(result.binding) and "active_power" not in set(result.binding["kind"])


def test_an_export_names_the_valve_terms_that_it_leaves_out():
    units = eedopf.Study(nine_buses()).units.to_frame().assign(valve_e=[0, 50, 0], valve_f=0.1)
    result = eedopf.solve(eedopf.Study(nine_buses(), units), "ipopt")
    with pytest.warns(eedopf.EedopfWarning, match="leaves out the valve term of unit G2:"):
        result.to_pandapower()


def test_unused_weights_get_a_notice_but_not_on_a_front(recwarn):
    study = eedopf.load_study("example-wind-solar", {"objective.weights": {"cost": 1, "co2": 0.001}})
    assert list(eedopf.solve(study).notices["elements"]) == [["objective.weights"]]
    assert eedopf.solve(study.replace({"objective.minimize": "weighted"})).notices.empty
    eedopf.pareto(study, ["weighted", "emission"], points=3, figures=False)
    assert not [entry for entry in recwarn if "weights" in str(entry.message)]


def test_wind_hides_no_notice_on_the_networks_own_costs():
    net = nine_buses()
    net.poly_cost = net.poly_cost.iloc[:2]
    pp.create_poly_cost(net, pp.create_sgen(net, 4, 5.0), "sgen", 3.0)
    with pytest.warns(eedopf.EedopfWarning, match="no cost row"):
        study = eedopf.Study(net, renewables=WIND)
    text = " ".join(eedopf.solve(study, "ipopt").notices["text"])
    assert "no cost for unit G3 (" in text and "the cost of sgen 0, which is not controllable" in text


def test_a_weighted_emission_counts_every_pollutant_on_a_front_with_one():
    units = pd.DataFrame({"p_min_mw": 0, "p_max_mw": 100, "cost_c1": 1, "nox_c2": [1, 3], "so2_c2": [9, 1]})
    study = eedopf.Study(units=units, demand_mw=100, objective={"weights": {"emission": 1}})
    values = eedopf.pareto(study, ["nox", "weighted"], points=5, figures=False).points["weighted"]
    assert list(values) == pytest.approx(np.linspace(58750, 200_000 / 7, 5), rel=1e-5)


def test_the_totals_show_what_is_weighted_or_capped():
    result = eedopf.solve(eedopf.load_study("example-weighted", {"limits.caps.l_index": 0.5}), "ipopt")
    assert {"Voltage deviation", "L-index"} <= dict(wording.totals(result)).keys()
