import shutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.io.tables.matrices import read_matrix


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


def test_one_balance_for_islands_and_studies_without_a_network_are_refused():
    with pytest.raises(eedopf.InputError, match="no network"):
        eedopf.compare_losses("chen-3unit")
    net = eedopf.load_network("ieee14")
    pp.create_ext_grid(net, pp.create_bus(net, 20), min_p_mw=0, max_p_mw=5)
    with pytest.raises(eedopf.InputError, match="2 islands"), pytest.warns(eedopf.EedopfWarning):
        eedopf.Problem(eedopf.Study(net, losses={"model": "none"}))


def five_buses():
    """The loss formula example of Saadat's Power System Analysis, on 100 MVA and 100 kV."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 5, 100.0, index=range(1, 6))
    pp.create_ext_grid(net, 1, 1.06)
    pp.create_gens(net, [2, 3], [40, 30], [1.045, 1.03])
    pp.create_loads(net, [2, 3, 4, 5], [20, 20, 50, 60], [10, 15, 30, 40])
    r_pu, half_b_pu = np.array([[2, 8, 6, 6, 4, 1, 8], [3, 2.5, 2, 2, 1.5, 1, 2.5]]) / 100
    ends, c_nf = ([1, 1, 2, 2, 2, 3, 4], [2, 3, 3, 4, 5, 4, 5]), 2e9 * half_b_pu / 100 / (100 * np.pi)
    pp.create_lines_from_parameters(net, *ends, 1, 100 * r_pu, 300 * r_pu, c_nf, 1)
    return net


def zbus_reduction(net):
    """The textbook's steps: loads as shares of one current, then the units' currents from their P."""
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    zbus = np.linalg.inv(net._ppc["internal"]["Ybus"].toarray())
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    load = np.zeros(5, complex)
    load[1:] = np.conj((net.load.p_mw + 1j * net.load.q_mvar) / voltage[1:])
    shares, given = load / load.sum(), pd.concat([net.res_ext_grid, net.res_gen])
    ratios = zbus[0, [0, 1, 2, 0]] / (zbus[0] @ shares)
    to_currents = np.eye(5, 4) * [1, 1, 1, 0] - np.outer(shares, ratios)
    psi = np.append((1 - 1j * given.q_mvar / given.p_mw) / voltage[:3].conj(), -voltage[0] / zbus[0, 0])
    return ((to_currents * psi).T @ zbus.real @ (to_currents * psi).conj()).real


def test_kron_gives_the_textbooks_matrix():
    found = reduced(five_buses())
    formula = found.formulas["kron"]
    printed = [[0.02180, 0.00928, 0.00280], [0.00928, 0.02283, 0.00166], [0.00280, 0.00166, 0.01792]]
    np.testing.assert_allclose(100 * formula.b, printed, atol=5e-6)
    np.testing.assert_allclose(formula.b0, [0.000334, 0.003069, 0.001507], atol=5e-7)
    assert formula.b00_mw / 100 == pytest.approx(0.00030523, abs=5e-9)
    assert found.formulas["held_q"].b[1, 1] * 100 == pytest.approx(0.0109, abs=5e-5)
    # With no P limits there is still a range to sample, and it is stated.
    assert np.ptp(found.samples["ac_loss_mw"]) > 1
    assert "unit G2 0 to 80 MW" in found.notices["text"][0]


@pytest.mark.parametrize("seed", range(3))
def test_kron_is_the_reduction_through_zbus_at_any_power_factor(seed):
    net, rng = five_buses(), np.random.default_rng(seed)
    net.gen["p_mw"], net.gen["vm_pu"] = rng.uniform(3, 50, 2), rng.uniform(1.0, 1.06, 2)
    formula, expected = reduced(net).formulas["kron"], zbus_reduction(net)
    np.testing.assert_allclose(100 * formula.b, expected[:3, :3], 1e-6)
    np.testing.assert_allclose(formula.b0, 2 * expected[:3, 3], 1e-5)


def test_only_a_unit_without_p_holds_its_q_and_a_notice_names_it():
    net = five_buses()
    net.gen.loc[1, "p_mw"] = 0.0
    units = pd.DataFrame({"bus": [1, 2, 3], "p_min_mw": 0, "p_max_mw": 150, "cost_c1": 7, "cost_c2": 0.01})
    result = eedopf.solve(eedopf.Study(net, units, losses={"model": "kron"}))
    for notices in (reduced(net, units).notices, result.notices):
        assert list(notices[notices["text"].str.contains("holds the Q")]["elements"]) == [["unit G3"]]


def test_the_cost_of_the_losses_is_apart_from_that_of_the_limits(case30):
    rows, references = case30.consequence.set_index("model"), case30.references.set_index("reference")
    free = {"controls.voltage": False, "limits": {"voltage": False, "reactive": False, "branch": "off"}}
    unlimited = eedopf.solve(eedopf.load_study("case30", free), "lagrange").objective
    assert references["objective"]["optimum"] == pytest.approx(576.89, abs=0.005)  # MATPOWER's
    formulas = rows.drop("ac")
    np.testing.assert_allclose(
        formulas["extra_from_losses"], formulas["true_objective"] - unlimited, atol=1e-4
    )
    np.testing.assert_allclose(
        formulas["extra_from_losses"] + formulas["extra_from_limits"], formulas["extra"], atol=1e-4
    )
    assert (formulas["extra_from_losses"] >= 0).all() and "NOT feasible" in case30.conclusion[1]


def test_a_restricted_optimum_is_not_called_the_ac_optimum():
    found = eedopf.compare_losses(eedopf.load_study("ieee14", {"limits.voltage": [0.9, 1.1]}), samples=10)
    (row,) = found.consequence.query("model == 'ac'").to_dict("records")
    objectives = found.references.set_index("reference")["objective"]
    assert "optimum" not in row["verdict"]
    assert objectives["optimum"] < objectives["held"] == row["true_objective"]


def test_the_stated_range_of_demand_is_where_the_error_is_within_the_bound():
    found = reduced(five_buses(), within_percent=1.0)
    (row,) = found.validity.query("model == 'kron'").to_dict("records")
    sweep = found.sweep.set_index("demand_mw")
    error = (sweep["kron_loss_mw"] / sweep["ac_loss_mw"] - 1).abs()
    assert (error.loc[row["from_mw"] : row["to_mw"]] <= 0.01).all()
    assert error[error.index > row["to_mw"]].iloc[0] > 0.01
    assert f"within 1% from {row['from_mw']:.0f} to {row['to_mw']:.0f} MW" in found.conclusion[0]
    with pytest.raises(eedopf.InputError, match="percentage above 0"):
        reduced(five_buses(), within_percent=0)


def test_the_loss_by_branch_is_runpps_and_adds_up():
    net = five_buses()
    pp.create_shunt(net, 4, 0, p_mw=0.5)
    rows, total_mw = reduced(net).branches, runpp_loss_mw(net)
    lines = rows.query("element == 'line'")
    np.testing.assert_allclose(lines["loss_mw"], net.res_line["pl_mw"][lines["index"]], atol=1e-7)
    assert rows["loss_mw"].sum() == pytest.approx(total_mw) and rows["loss_mw"].is_monotonic_decreasing


@pytest.mark.parametrize("linked", [False, True])
def test_each_island_gets_its_own_formula(linked, tmp_path):
    net = five_buses()
    source, far = pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, far, 1, 2.0, 8.0, 0, 1)
    pp.create_load(net, far, 80, 20)
    if linked:
        pp.create_dcline(net, 4, far, 10, 0, 0, 1.02, 0.98)
    units = pd.DataFrame(
        {"bus": [1, source, 2, 3], "p_min_mw": 0, "p_max_mw": 150, "cost_c1": 7, "cost_c2": 0.01}
    )
    found = eedopf.compare_losses(eedopf.Study(net, units, optimizer={"name": "ipopt"}), samples=20)
    assert [island.units for island in found.islands] == [["G1", "G3", "G4"], ["G2"]]
    assert found.formulas["kron"].loss_mw(np.array(found.base["p_mw"])) == pytest.approx(runpp_loss_mw(net))
    if not linked:
        np.testing.assert_allclose(
            found.islands[0].formulas["kron"].b, reduced(five_buses()).formulas["kron"].b
        )
    # One unit has one dispatch, so there is nothing random to test.
    assert set(found.accuracy.query("island == 2")["test"]) == {"demand sweep"}
    assert set(found.consequence["island"]) == {1, 2}
    assert (found.save(tmp_path / "out", figures=False) / "kron_island_2_losses.toml").is_file()


@pytest.mark.parametrize("names", [["North", "<b>", "=1+1"], ["7", "2", "nan"], ["A", "Unit 2", "Süd"]])
def test_labelled_files_read_back_whatever_the_names(names, tmp_path):
    units = pd.DataFrame({"name": names, "bus": [1, 2, 3], "p_min_mw": 0, "p_max_mw": 150, "cost_c1": 7})
    found = reduced(five_buses(), units)
    path = found.save(tmp_path / "out", figures=False) / "kron_b_per_mw.csv"
    assert all(name in path.read_text(encoding="utf-8-sig").splitlines()[0] for name in names)
    np.testing.assert_array_equal(read_matrix(path, names), found.formulas["kron"].b)


def test_a_feasible_dispatch_is_also_set_against_the_one_that_keeps_the_limits():
    found = eedopf.compare_losses("pandapower:case6ww", samples=20)
    true = found.consequence.set_index("model")["true_objective"]
    assert "ignores the network's limits; it is feasible" in found.conclusion[1]
    assert f"costs {true['kron'] - true['ac']:.2f} $/h" in found.conclusion[1]


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
def test_the_pages_say_what_the_reader_assumed(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,type,V,Pd,Qd\n1,slack,1,0,0\n2,pq,1,50,10\n")
    (tmp_path / "lines.csv").write_text("From,To,R,X,B\n1,2,0.01,0.05,0.02\n")
    net = eedopf.load_network(tmp_path)
    for found in (reduced(net), eedopf.voltage_profile(net)):
        assert "total charging" in repr(found._page())
