import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.dispatch_fleets import random_study
from eedopf.errors import InputError
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.bound import lower_bound
from eedopf.solvers.lagrange import solve_lagrange
from tests.dispatch.brute_force import brute_force
from tests.dispatch.cases import bundled, objective_of, plain_data, typed

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("chen-3unit", 39436.43),
        ("chen-6unit", 61417.15),
        ("chen-4area-isolated", 273671.99),
        ("dpso-3unit", 3619.756),
        ("afandi-19unit", 15530.07),
        ("pitono-30bus", 26119.18),
        ("humena-30bus", 575.224),
        ("humena-sulselbar", 307642.18),
    ],
)
def test_the_papers_optima(name, optimum):
    problem = bundled(name)
    outcome = solve_lagrange(problem)
    assert objective_of(problem, outcome.x) == pytest.approx(optimum, rel=1e-6)
    assert outcome.history.objective[-1] == pytest.approx(optimum, rel=1e-6)
    assert outcome.steps[0].startswith("lambda iteration")


def test_equal_incremental_costs_in_closed_form():
    c1, c2 = np.array([8.0, 9.0, 10.0]), np.array([0.05, 0.04, 0.02])
    price = (150 + (c1 / (2 * c2)).sum()) / (1 / (2 * c2)).sum()
    outcome = solve_lagrange(typed({"cost_c1": c1, "cost_c2": c2}, demand_mw=150))
    assert outcome.marginal_price == pytest.approx([price])
    assert outcome.x == pytest.approx((price - c1) / (2 * c2))


def test_linear_costs_follow_the_merit_order():
    outcome = solve_lagrange(typed({"cost_c1": [30.0, 10.0, 20.0]}, demand_mw=130))
    assert outcome.x == pytest.approx([0, 100, 30])
    assert outcome.marginal_price == pytest.approx([20])


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(["ramps", "cubic", "linear", "points", "twins", "kron", "areas", "cap"])),
    st.sampled_from(["cost", "combined"]),
)
def test_convex_fleets_against_brute_force(seed, features, objective):
    problem = Problem(random_study(seed, 3, features, objective))
    assert objective_of(problem, solve_lagrange(problem).x) <= brute_force(*plain_data(problem), 5000) * (
        1 + 1e-8
    )


@pytest.mark.parametrize(
    ("feature", "words"),
    [("valves", "valve points"), ("zones", "zones"), ("concave", "concave"), ("tie_minima", "tie minima")],
)
def test_a_rugged_problem_is_declined_with_the_reason(feature, words):
    with pytest.raises(InputError, match=rf"{words}.*--optimizer auto"):
        solve_lagrange(Problem(random_study(1, 6, {feature})))


def test_an_indefinite_b_is_declined_only_where_it_matters():
    losses = {"model": "kron", "b": [[1e-4, 5e-4], [5e-4, 1e-4]]}
    with pytest.raises(InputError, match="indefinite"):
        solve_lagrange(typed({"cost_c1": [10.0, 10.0], "cost_c2": 1e-4}, demand_mw=100, losses=losses))
    problem = typed({"cost_c1": [10.0, 10.5], "cost_c2": 0.02}, demand_mw=100, losses=losses)
    assert objective_of(problem, solve_lagrange(problem).x) <= brute_force(*plain_data(problem), 5000)


def test_bus_prices_add_up_to_the_cost_of_more_demand():
    less, problem, more = (bundled("pitono-30bus", {"demand_mw": mw}) for mw in (249.5, 250, 250.5))
    outcome, net = solve_lagrange(problem), problem.network.net
    rise = objective_of(more, solve_lagrange(more).x) - objective_of(less, solve_lagrange(less).x)
    prices = outcome.marginal_price[net.bus.index.get_indexer(net.load.bus)]
    # The demand scales the loads' Q too, which has a small price of its own.
    assert np.average(prices, weights=net.load.p_mw) == pytest.approx(rise, rel=5e-3)
    assert "AC" in lower_bound(problem, outcome.x).reason


def test_the_slack_keeps_its_limit():
    problem = bundled("pitono-30bus", {"demand_mw": 150})
    result = problem.evaluate(solve_lagrange(problem).x)
    assert result.p_mw[0, 0] == pytest.approx(problem.units.p_min_mw[0], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("ieee30-opf", {}, "moves P alone"),
        ("humena-30bus", {"limits.branch": "apparent"}, "breaks the branch limit"),
        ("humena-30bus", {"objective.minimize": "voltage_deviation"}, "no incremental cost"),
    ],
)
def test_other_network_problems_are_declined(name, overrides, words):
    with pytest.raises(InputError, match=words):
        solve_lagrange(bundled(name, overrides))
