import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.pipeline.result import TABLES


@pytest.fixture(scope="module")
def study():
    return eedopf.load_study("ieee30-opf")


@pytest.fixture(scope="module")
def result(study):
    return eedopf.solve(study, "hsabc", seed=1, evaluations=3000)


def test_polish_reaches_the_known_optimum(result):
    assert result.feasible
    assert result.objective == pytest.approx(800.4111, abs=1e-3)
    assert result.objective_before_polish > result.objective
    assert (result.evaluations, result.seed) == (3000, 1)
    assert 0 < result.gap < 2e-5


def test_runpp_on_the_solved_net_gives_the_result(result):
    net = result.to_pandapower()
    pp.reset_results(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert np.abs(net.res_bus["vm_pu"] - result.buses["vm_pu"]).max() < 1e-8
    assert [*net.res_ext_grid["p_mw"], *net.res_gen["p_mw"]] == pytest.approx(list(result.units["p_mw"]))
    assert result.loss_mw == pytest.approx(result.units["p_mw"].sum() - 283.4)


def test_the_solved_net_carries_the_units_costs(result):
    again = eedopf.Study(result.to_pandapower())
    assert again.units.cost.total(result.units["p_mw"].to_numpy()) == pytest.approx(result.fuel_cost)


@pytest.mark.parametrize(("minimize", "optimum"), [("loss", 3.08388), ("emission", 0.204817)])
def test_other_objectives(study, minimize, optimum):
    found = eedopf.solve(study.replace({"objective.minimize": minimize}))
    assert found.feasible
    assert found.objective == pytest.approx(optimum, rel=1e-5)


def test_a_users_own_objective(study):
    found = eedopf.solve(
        study.replace({"objective.minimize": lambda point: 2 * point.loss_mw}), evaluations=2000
    )
    assert found.feasible
    assert found.objective == pytest.approx(2 * 3.08388, rel=1e-4)
    with pytest.raises(eedopf.InputError, match="one value a candidate"):
        eedopf.solve(study.replace({"objective.minimize": lambda point: point.p_mw}))


def test_threads_do_not_change_the_result(study):
    one, two = (
        eedopf.solve(study, "pso", evaluations=4000, polish=False, threads=n, parameters={"population": 2000})
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.controls, two.controls, check_exact=True)


def test_an_interrupt_keeps_the_best_point(study):
    def interrupt(done, budget, objective, violation):
        raise KeyboardInterrupt

    found = eedopf.solve(study, "mipso", evaluations=10**9, progress=interrupt)
    assert found.stop_reason == "interrupted"
    assert 0 < found.evaluations < 1000
    assert found.objective == pytest.approx(found.history["objective"].iloc[-1])


def test_limits_that_are_switched_off_are_still_reported():
    found = eedopf.solve(eedopf.load_study("humena-30bus"))
    overload = found.violations[found.violations["kind"] == "branch"]
    assert found.feasible
    assert not found.violations["enforced"].any()
    by_current = found.to_pandapower().res_line["loading_percent"]
    assert by_current.max() == pytest.approx(115, abs=1)
    assert list(overload["index"]) == list(by_current.index[by_current > 100])


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
@pytest.mark.parametrize("name", ["ieee30-opf", "chen-4area"])
def test_a_saved_result_loads_whole_and_reruns(name, tmp_path):
    found = eedopf.solve(eedopf.load_study(name), "abc", seed=4, evaluations=1000, polish=False)
    loaded = eedopf.load_result(eedopf.save_result(found, tmp_path / "out", report=False))
    assert loaded.to_dict() == found.to_dict()
    for table in TABLES:
        if len(getattr(found, table)):
            pd.testing.assert_frame_equal(getattr(loaded, table), getattr(found, table))
    assert eedopf.solve(eedopf.load_study(tmp_path / "out")).objective == found.objective
    if name == "ieee30-opf":
        pd.testing.assert_frame_equal(loaded.to_pandapower().res_bus, found.to_pandapower().res_bus)
