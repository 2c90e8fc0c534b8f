"""The loop's own duties: history, progress, the balance by penalty, networks, and bad arguments."""

import time

import numpy as np
import pandapower
import pytest

from eedopf import InputError, Problem, Study, load_study
from eedopf.optimizers import balancing
from eedopf.optimizers.balancing import GrowingPenalty
from eedopf.optimizers.incumbent import MAX_RECORDS, Incumbent
from eedopf.optimizers.loop import search
from eedopf.optimizers.registry import find_optimizer
from tests.optimizers.problems import BEST_MW, C1, C2, DEMAND_MW, LAMBDA, MIN_COST, Recorded, four_units


@pytest.fixture(scope="module")
def opf():
    return Problem(load_study("ieee30-opf"))


@pytest.mark.parametrize("name", ["mipso", "hsabc"])
def test_nears_ipopts_optimum_of_the_standard_ac_case(opf, name):
    found = search(opf, name, evaluations=50_000, seed=0)
    assert opf.evaluate(found.x, repair=False).feasible[0]
    assert 800.41 < found.objective < 801.2


def test_hsabc_reaches_the_optimum_of_19_units_from_a_space_area_of_45_percent():
    problem = Problem(load_study("afandi-19unit"))
    found = search(problem, "hsabc", evaluations=30_050, seed=0, parameters={"space_area": 0.45})
    assert found.objective == pytest.approx(15530.07, rel=5e-4)
    assert found.iterations == 100


def test_a_problem_without_variables_is_evaluated_once():
    net = pandapower.create_empty_network()
    first, second = pandapower.create_buses(net, 2, 110.0)
    pandapower.create_ext_grid(net, first, min_p_mw=0.0, max_p_mw=50.0)
    pandapower.create_line_from_parameters(net, first, second, 1.0, 0.0, 0.4, 0.0, 1.0)
    pandapower.create_load(net, second, 10.0)
    pandapower.create_poly_cost(net, 0, "ext_grid", 3.0)
    found = search(Problem(Study(net, controls={"voltage": False})), "hsabc", evaluations=100, seed=0)
    assert (found.x.shape, found.evaluations, found.stop_reason) == ((0,), 1, "no_variables")
    assert found.objective == pytest.approx(30.0)


def test_iterations_follow_the_first_population():
    found = search(Problem(four_units()), "ipso", evaluations=50 * 11, seed=0)
    assert found.iterations == 10
    assert np.array_equal(found.history.iteration, (found.history.evaluations - 1) // 50)


def test_history_stays_bounded_and_keeps_its_landmarks():
    best = Incumbent(Problem(four_units()))
    for count in range(1, 20_001):
        best.take(np.zeros(1), -float(count), max(777.0 - count, 0.0), count, count)
    history = best.history()
    assert len(history.evaluations) <= MAX_RECORDS
    assert {1, 777, 20_000} <= set(history.evaluations)
    assert (history.evaluations[101:] / history.evaluations[100:-1]).max() < 1.1
    assert np.array_equal(history.objective, -history.evaluations)


def test_progress_is_throttled_and_ends_at_the_result():
    calls, began_s = [], time.perf_counter()
    found = search(
        Problem(four_units()), "pso", evaluations=20_000, seed=0, progress=lambda *c: calls.append(c)
    )
    assert 2 <= len(calls) <= 2 + (time.perf_counter() - began_s) / 0.1
    assert calls[-1] == (20_000, 20_000, found.objective, 0.0)


def test_ctrl_c_before_any_result_is_raised():
    with pytest.raises(KeyboardInterrupt):
        search(Recorded(four_units(), interrupt_at=0), "pso", evaluations=100, seed=0)


def test_a_batch_too_large_for_one_call_gives_the_same_search(monkeypatch):
    whole, split = Recorded(four_units()), Recorded(four_units())
    expected = search(whole, "ipso", evaluations=300, seed=0)
    monkeypatch.setattr(balancing, "_MAX_READINGS", 1)
    found = search(split, "ipso", evaluations=300, seed=0)
    assert len(split.batches) > len(whole.batches)
    assert np.array_equal(found.x, expected.x) and np.array_equal(split.seen(), whole.seen())


def test_the_penalty_grows_by_one_while_the_fittest_is_out_of_balance():
    judge = GrowingPenalty(Problem(four_units()), 90.0)
    short = BEST_MW - [2.0, 0, 0, 0]
    x, first, violation = judge.evaluate(short[None], 0)
    assert np.array_equal(x[0], short) and violation[0] == 0
    assert first[0] == pytest.approx(judge.best.objective + 90 * 2)
    _, fitness, _ = judge.evaluate(np.array([short, BEST_MW]), 1)
    assert judge.penalty == 91 and fitness[0] == pytest.approx(first[0])
    assert fitness[0] - fitness[1] == pytest.approx(91 * 2 - 2 * LAMBDA, abs=0.1)
    judge.evaluate(short[None], 2)
    assert judge.penalty == 91


@pytest.mark.parametrize("name", ["ipso", "hsabc"])
def test_remembered_fitness_follows_the_growing_penalty(name):
    problem = Problem(four_units())
    judge = GrowingPenalty(problem, 5.0)
    judge.searcher = searcher = find_optimizer(name)(
        problem.lower, problem.upper, np.random.default_rng(0), 999
    )
    for iteration in range(8):
        searcher.tell(*judge.evaluate(searcher.ask(), iteration))
    x, fitness = searcher.memory()
    expected = x @ C1 + x**2 @ C2 + 12 * np.abs(x.sum(axis=1) - DEMAND_MW)
    assert fitness - fitness[0] == pytest.approx(expected - expected[0], abs=1e-6)


def test_a_search_by_penalty_ends_exactly_balanced_near_the_optimum():
    problem = Recorded(four_units())
    found = search(
        problem, "ipso", evaluations=10_000, seed=0, balance="penalty", parameters={"first_penalty": 15}
    )
    assert np.abs(problem.batches[0].x.sum(axis=1) - DEMAND_MW).min() > 1e-3
    assert found.x.sum() == pytest.approx(DEMAND_MW, abs=1e-6)
    assert found.objective == pytest.approx(MIN_COST, rel=2e-3) and found.objective >= MIN_COST - 1e-6
    assert found.parameters["first_penalty"] == 15


def test_an_interrupted_search_by_penalty_is_still_repaired():
    found = search(Recorded(four_units(), interrupt_at=2), "ipso", evaluations=999, seed=0, balance="penalty")
    assert (found.stop_reason, found.evaluations) == ("interrupted", 101)
    assert found.x.sum() == pytest.approx(DEMAND_MW, abs=1e-6)


def test_the_penalty_is_refused_with_ac_losses(opf):
    with pytest.raises(InputError, match="no meaning with AC losses"):
        search(opf, "ipso", evaluations=100, seed=0, balance="penalty")


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("mipsoo", {}, "Did you mean 'mipso'"),
        ("lagrang", {}, "Did you mean 'lagrange'"),
        ("auto", {}, "no ask/tell search"),
        ("pso", {"evaluations": 0}, "evaluations is 0"),
        ("pso", {"seed": -1}, "seed is -1"),
        ("pso", {"balance": "penalti"}, "Did you mean 'penalty'"),
        ("pso", {"start": np.zeros((2, 3))}, "rows of 4 finite numbers"),
        ("pso", {"parameters": {"first_penalty": 3}}, "without balance = 'penalty'"),
        ("pso", {"parameters": {"c1": np.nan}}, "c1 is nan"),
        ("pso", {"parameters": {"c1": True}}, "c1 is True"),
        ("pso", {"parameters": {"c1": "2", "c3": 1}}, "has 2 errors"),
        ("mipso", {"parameters": {"c1": 1.9}}, "needs more than 4"),
        ("mipso", {"parameters": {"variant": "both"}}, "'combined' or 'constriction'"),
        ("hsabc", {"parameters": {"space_area": 45}}, "for 45%, give 0.45"),
        ("hsabc", {"parameters": {"limit": 0}}, "limit is 0"),
        ("hsabc", {"parameters": {"food_sources": 100}}, "no onlookers"),
        ("ga", {"parameters": {"population": 50_000}}, "above the limit"),
    ],
)
def test_bad_arguments_are_named(name, arguments, message):
    with pytest.raises(InputError, match=message):
        search(Problem(four_units()), name, **{"evaluations": 10, "seed": 0} | arguments)


def test_numbers_from_a_numpy_grid_are_accepted():
    parameters = {"population": np.float64(10), "c1": np.int64(3)}
    found = search(
        Problem(four_units()), "pso", evaluations=np.int64(30), seed=np.int64(0), parameters=parameters
    )
    assert (found.iterations, found.parameters["c1"]) == (2, 3.0)
