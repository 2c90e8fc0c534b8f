import shutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf


def reduced(net, units=None, **options):
    return eedopf.compare_losses(eedopf.Study(net, units), samples=50, optimize=False, **options)


def runpp_loss_mw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    given = sum(net[f"res_{table}"]["p_mw"].sum() for table in ("ext_grid", "gen", "sgen"))
    return given - net.res_load["p_mw"].sum()


@pytest.fixture(scope="module")
def case30():
    return eedopf.compare_losses("case30")


@pytest.mark.parametrize(("name", "loss_mw"), [("ieee14", 13.3933), ("ieee30", 17.5569), ("ieee57", 27.8638)])
def test_krons_reduction_gives_the_base_loss(name, loss_mw):
    found = reduced(eedopf.load_network(name))
    formula, p_mw = found.formulas["kron"], np.array(found.base["p_mw"])
    assert found.base["ac_loss_mw"] == pytest.approx(loss_mw, abs=1e-4)
    assert p_mw @ formula.b @ p_mw + formula.b0 @ p_mw + formula.b00_mw == pytest.approx(
        found.base["ac_loss_mw"], abs=1e-6
    )


def test_one_line_without_a_path_to_ground_has_the_textbook_coefficient():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 2.0, 8.0, 0, 1)
    pp.create_load(net, 1, 80, 20)
    formula = reduced(net).formulas["kron"]
    runpp_loss_mw(net)
    p_mw, q_mvar = net.res_ext_grid.iloc[0]
    # B = R / (V^2 pf^2), in ohms and kV.
    assert formula.b[0, 0] == pytest.approx(2.0 / 100**2 * (1 + (q_mvar / p_mw) ** 2))
    assert [formula.b0[0], formula.b00_mw] == pytest.approx([0, 0], abs=1e-7)


def test_shared_buses_fixed_injections_and_star_points():
    net = eedopf.load_network("ieee14")
    pp.create_sgen(net, 9, 12, 3)
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    kv = net.bus["vn_kv"][4]
    pp.create_transformer3w_from_parameters(
        net, 4, mv, lv, kv, 20, 10, 60, 30, 30, 10, 10, 10, 0.3, 0.3, 0.3, 30, 0.1
    )
    pp.create_load(net, mv, 9, 2)
    units = pd.DataFrame({"bus": [1, 2, 2, 3], "p_min_mw": 0, "p_max_mw": [300, 60, 60, 80], "cost_c1": 20})
    found = reduced(net, units, at=[0, 30, 20, 40])
    net.gen.loc[net.gen["bus"] == 2, "p_mw"], net.gen.loc[net.gen["bus"] == 3, "p_mw"] = 50.0, 40.0
    assert found.base["kron_loss_mw"] == pytest.approx(runpp_loss_mw(net), abs=1e-6)
    assert found.incremental["ac"][1] == pytest.approx(found.incremental["ac"][2])
    assert found.accuracy.query("model == 'fit'")["worst_error_percent"].max() < 3


def test_the_sweep_and_the_incremental_losses_are_those_of_runpp(case30):
    net, base_mw = eedopf.load_network("case30"), runpp_loss_mw(eedopf.load_network("case30"))
    at_base = case30.sweep[np.isclose(case30.sweep["demand_mw"], 189.2)]
    assert list(at_base["ac_loss_mw"]) == pytest.approx([base_mw], abs=1e-4)
    assert case30.sweep["demand_mw"].max() == pytest.approx(1.3 * 189.2)
    net.gen.loc[net.gen["bus"] == 27, "p_mw"] += 0.01
    own = case30.incremental.set_index("bus").loc[27]
    assert own["ac"] == pytest.approx((runpp_loss_mw(net) - base_mw) / 0.01, abs=1e-4)
    assert own["fit"] == pytest.approx(own["ac"], abs=0.005)


def test_the_fit_beats_the_reduction_on_held_out_dispatches(case30):
    errors = case30.accuracy.query("test == 'random dispatches'").set_index("model")
    assert errors["points"]["fit"] == 2000
    assert errors["mean_error_mw"]["fit"] < errors["mean_error_mw"]["kron"] / 2
    # It is a model of the loss, and not the identity "generation minus demand".
    assert np.abs(case30.formulas["fit"].b0).max() < 0.1


def test_a_dispatch_that_is_cheap_because_it_is_infeasible_says_so(case30):
    rows = case30.consequence.set_index("model")
    assert rows["feasible"]["ac"]
    assert rows["extra"]["kron"] < 0
    assert "cheaper only because" in rows["verdict"]["kron"]
    assert "branch" in set(case30.violations.query("model == 'kron'")["kind"])


def test_without_binding_limits_no_formula_beats_ac():
    rows = eedopf.compare_losses("pitono-30bus", samples=10).consequence.set_index("model")
    assert rows["true_objective"]["ac"] == pytest.approx(26119.18, abs=0.01)
    assert (rows["extra"] >= -1e-4).all()
    assert rows["slack_mismatch_mw"]["none"] == pytest.approx(rows["ac_loss_mw"]["none"])


def test_a_kron_study_derives_its_matrix_and_carries_the_replay():
    result = eedopf.solve(eedopf.load_study("humena-30bus", {"losses.model": "kron"}))
    replay, net = result.ac_replay, result.to_pandapower()
    assert result.feasible
    assert replay["loss_mw"] == pytest.approx(runpp_loss_mw(net))
    assert replay["slack_mismatch_mw"] == pytest.approx(
        net.res_ext_grid["p_mw"].iloc[0] - result.units["p_mw"][0]
    )
    assert replay["slack_mismatch_mw"] == pytest.approx(replay["loss_mw"] - result.loss_mw, abs=1e-6)
    assert replay["objective"] >= 575.224


def test_exported_coefficients_run_as_a_study_and_join_as_the_users_own(cli, tmp_path):
    first = cli("losses", "ieee14", "--samples", 20, "--no-optimize", "--out", "out", "--json").json
    assert first["coefficients"].keys() == {"b", "b0", "b00_mw"}
    assert first["sweep"][0].keys() >= {"demand_mw", "ac_loss_mw", "kron_loss_mw"}
    assert (tmp_path / "out" / "figures" / "parity.png").is_file()
    shutil.copy(tmp_path / "out" / "fit_b_per_mw.csv", tmp_path)
    section = (tmp_path / "out" / "fit_losses.toml").read_text()
    (tmp_path / "mine.toml").write_text(f'format = 1\nnetwork = "ieee14"\n{section}')
    second = cli("losses", "mine.toml", "--samples", 20, "--no-optimize", "--no-report", "--json").json
    assert second["user_coefficients"] == first["fit_coefficients"]


def test_islands_and_studies_without_a_network_are_refused():
    with pytest.raises(eedopf.InputError, match="no network"):
        eedopf.compare_losses("chen-3unit")
    net = eedopf.load_network("ieee14")
    pp.create_ext_grid(net, pp.create_bus(net, 20), min_p_mw=0, max_p_mw=5)
    with pytest.raises(eedopf.InputError, match="2 islands"), pytest.warns(eedopf.EedopfWarning):
        eedopf.Problem(eedopf.Study(net, losses={"model": "none"}))
