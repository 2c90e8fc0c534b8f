"""The full repair, against runpp and against Ipopt's optimum."""

import copy
import threading

import numpy as np
import pandapower
import pandapower.networks
import pytest

import eedopf
from eedopf.errors import InputError
from eedopf.optimizers.loop import search
from eedopf.optimizers.penalty import AdaptivePenalty
from eedopf.powerflow.flow import PowerFlow


@pytest.fixture(scope="module")
def ieee118():
    return eedopf.load_study("ieee118")


def _candidates(problem, count, seed=0):
    start = problem.variables.start
    return start + 0.4 * (
        np.random.default_rng(seed).uniform(problem.lower, problem.upper, (count, len(start))) - start
    )


def _search(problem, method="lshade", evaluations=3000, **more):
    return search(problem, method, evaluations=evaluations, seed=0, **more)


def test_the_voltages_written_back_are_those_of_runpp_with_q_limits():
    net = pandapower.networks.case39()
    net.gen["max_q_mvar"] *= 0.7
    net.ext_grid["controllable"] = True
    problem = eedopf.Problem(eedopf.Study(net))
    x = _candidates(problem, 4)
    found, moved = problem.evaluate(x, repair="full"), 0
    for row in np.flatnonzero(found.converged):
        own = copy.deepcopy(net)
        own.gen["p_mw"], own.ext_grid["vm_pu"], own.gen["vm_pu"] = np.split(x[row], [9, 10])
        pandapower.runpp(own, enforce_q_lims=True, numba=False)
        reached = np.r_[own.ext_grid["vm_pu"], own.res_gen["vm_pu"]].clip(
            problem.lower[9:], problem.upper[9:]
        )
        assert found.x[row, 9:] == pytest.approx(reached, abs=1e-7)
        moved += np.count_nonzero(np.abs(reached - x[row, 9:]) > 1e-4)
    assert moved > 3


def test_a_repaired_row_gives_the_same_state_without_the_repair(ieee118):
    problem = eedopf.Problem(ieee118)
    x = _candidates(problem, 16)
    full, plain = problem.evaluate(x, repair="full"), problem.evaluate(x)
    assert np.array_equal(plain.x, problem.variables.snap(x))
    assert np.median(full.violation) < np.median(plain.violation) / 10
    inside = np.abs(problem.evaluate(full.x).flow.vm_pu - full.flow.vm_pu).max(axis=1) < 1e-8
    assert (inside | (full.violation > 0)).all() and inside.sum() > 4


@pytest.mark.parametrize("change", [{"controls.voltage": False}, {"limits.reactive": False}])
def test_voltages_stay_where_they_are_no_control_or_q_has_no_limit(ieee118, change):
    problem = eedopf.Problem(ieee118.replace(change))
    x = _candidates(problem, 8)
    assert problem.evaluate(x, repair="full").flow.vm_pu == pytest.approx(problem.evaluate(x).flow.vm_pu)


def test_a_set_point_that_leaves_its_range_is_a_violation_though_voltages_have_no_limits(ieee118):
    problem = eedopf.Problem(ieee118.replace({"limits.voltage": False, "controls.voltage": [1.0, 1.001]}))
    found = problem.evaluate(problem.variables.start, repair="full")
    assert not found.feasible[0] and not problem.evaluate(found.x).feasible[0]


def test_an_unknown_repair_is_refused(ieee118):
    with pytest.raises(InputError, match="'full'"):
        eedopf.Problem(ieee118).evaluate(np.zeros(3), repair="bounds")


@pytest.mark.parametrize("name", ["ieee30-rugged", "case30"])
def test_the_compiled_violation_is_the_sum_of_the_reported_ones(name):
    study = eedopf.load_study(name).replace({"limits.caps": {"loss": 3.0}})
    study.network.line["max_angle_degree"] = 2.0
    problem = eedopf.Problem(study)
    for x in np.random.default_rng(1).uniform(problem.lower, problem.upper, (5, 1, len(problem.lower))):
        report = problem.limits.report(problem.solve(x, repair=False)[0])
        expected = report["excess_pu"][report["enforced"]].clip(lower=0).sum()
        assert problem.evaluate(x, repair=False).violation[0] == pytest.approx(expected, abs=1e-6)
        assert expected > 0.01


@pytest.mark.parametrize("evaluations", [205, 1000])
def test_every_power_flow_counts_those_of_diverged_candidates_too(monkeypatch, evaluations):
    problem, solve, rows = (
        eedopf.Problem(eedopf.load_study(pandapower.networks.case300())),
        PowerFlow.solve,
        [],
    )

    def counted(flow, **inputs):
        rows.append(len(found := solve(flow, **inputs)))
        return found

    monkeypatch.setattr(PowerFlow, "solve", counted)
    run = _search(problem, evaluations=evaluations)
    assert run.diverged > 5 and run.violation > 0
    assert sum(rows) == run.evaluations == evaluations


@pytest.mark.parametrize(("method", "percent"), [("mipso", 1.0), ("hsabc", 1.5), ("lshade", 0.3)])
def test_a_short_search_on_118_buses_ends_near_the_optimum(ieee118, method, percent):
    result = eedopf.solve(ieee118, method, evaluations=20_000, polish=False)
    assert result.feasible and 0 < 100 * (result.objective / 129_660.69 - 1) < percent  # MATPOWER's optimum


def test_a_users_own_method_gains_too(ieee118):
    class Sampler(eedopf.Optimizer):
        def ask(self):
            return self.rng.uniform(self.lower, self.upper, (50, len(self.lower)))

        def tell(self, x, objective, violation):
            pass

    problem = eedopf.Problem(ieee118)
    plain = search(problem, Sampler, evaluations=500, seed=0, repair="bounds")
    assert _search(problem, Sampler, 500).violation < plain.violation / 10


@pytest.mark.parametrize("whole_tasks_from", [0, 1000])
def test_threads_change_no_result_and_never_call_a_users_function(ieee118, monkeypatch, whole_tasks_from):
    monkeypatch.setattr("eedopf.optimizers.full_repair._NODES_FOR_WHOLE_TASKS", whole_tasks_from)
    one, two = (_search(eedopf.Problem(ieee118, threads)) for threads in (1, 2))
    assert np.array_equal(one.x, two.x) and np.array_equal(one.history, two.history)
    callers = set()

    def loss(found):
        callers.add(threading.current_thread())
        return found.loss_mw

    _search(eedopf.Problem(ieee118.replace({"objective.minimize": loss}), 2), evaluations=600)
    assert callers == {threading.current_thread()}


def test_the_penalty_rises_only_while_the_fittest_point_is_infeasible():
    def values(violation):
        penalty, found = AdaptivePenalty(np.ones(2), 100), []
        for spent in range(5, 100, 5):
            penalty.update(np.zeros((1, 2)), np.array([100.0]), np.array([violation]), spent)
            found.append(penalty.value)
        return found

    assert len(set(values(0.0)[:-2])) == 1
    assert values(1.0)[-3] > 1000 * values(1.0)[0] and values(1.0)[-1] == np.inf


def test_lshade_solves_a_rotated_valley():
    from eedopf.optimizers.lshade import Lshade

    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.geomspace(1, 100, 8)
    method, spent = Lshade(-np.ones(8), np.ones(8), rng, 30_000, population=80), 0
    while spent < 30_000:
        x = method.ask().clip(-1, 1)
        method.tell(x, (((x - 0.3) @ turn) ** 2).sum(axis=1), np.zeros(len(x)))
        spent += len(x)
    assert len(method.x) == 16 and method.x[0] == pytest.approx(0.3, abs=1e-6)


def test_a_method_that_keeps_its_own_samples_has_its_outputs_left_alone(ieee118):
    class Own(eedopf.Optimizer):
        keeps_own_samples = True

        def ask(self):
            self.asked = _candidates(problem, 20)
            return self.asked

        def tell(self, x, objective, violation):
            told.append(np.array_equal(x[:, :53], self.asked[:, :53]))

    problem, told = eedopf.Problem(ieee118), []
    _search(problem, Own, 100)
    assert told and all(told)
