import numpy as np
import pytest

from benchmarks.dispatch_fleets import random_study
from eedopf.errors import InputError
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds import tree
from eedopf.solvers.bounds.bound import lower_bound
from eedopf.solvers.discrete.dispatch import solve_dispatch
from eedopf.solvers.lagrange import solve_lagrange
from tests.dispatch.cases import bundled, objective_of, public, typed

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")


def solve(problem, evaluations=None, seed=0, progress=None):
    return solve_dispatch(problem, evaluations=evaluations, seed=seed, progress=progress)


@pytest.fixture(scope="module")
def rugged():
    return Problem(random_study(7, 8, {"valves", "zones", "kron"}))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("chen-3unit", 39436.43),
        ("chen-6unit", 61417.15),
        ("chen-4area", 257401.13),
        ("chen-4area-isolated", 273671.99),
        ("chen-4area-capped", 260444.35),
        ("afandi-19unit", 15530.07),
        ("dpso-3unit", 3619.756),
        ("dpso-6unit", 629.186),
    ],
)
def test_bundled_studies_are_solved_and_bounded(name, optimum):
    problem = bundled(name)
    outcome = solve(problem)
    assert objective_of(problem, outcome.x) == pytest.approx(optimum, rel=1e-6)
    assert lower_bound(problem, outcome.x).value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "overrides", "best"),
    [
        ("valve3", {}, 8234.0717),
        ("valve13", {}, 17963.8292),
        ("valve13", {"demand_mw": 2520}, 24169.9177),
        ("valve40", {}, 121412.5355),
        ("zones6", {}, 15449.8995),
        ("zones15", {}, 32704.4501),
        ("emission10", {}, 111497.63),
        ("emission10", {"objective.minimize": "emission"}, 3932.243),
    ],
)
def test_public_benchmarks_are_solved_and_proven(name, overrides, best):
    problem = public(name, overrides)
    x = solve(problem).x
    assert objective_of(problem, x) == pytest.approx(best, abs=0.01)
    assert best * (1 - 3e-3) <= lower_bound(problem, x).value <= best + 1e-3
    assert best * (1 - 1e-6) <= lower_bound(problem, x, prove=True).value <= best + 1e-3


def test_marginal_prices_are_the_cost_of_more_demand():
    problem = bundled("chen-4area-capped")
    outcome = solve(problem)
    more = bundled("chen-4area-capped", {"areas.2.demand_mw": 410.01})
    rise = objective_of(more, solve(more).x) - objective_of(problem, outcome.x)
    assert outcome.marginal_price[1] == pytest.approx(rise / 0.01, rel=1e-3)


def test_a_front_of_caps_is_met_from_its_very_end():
    cleanest = bundled("dpso-6unit", {"objective.minimize": "emission"})
    least = objective_of(cleanest, solve(cleanest).x)
    problems = [bundled("dpso-6unit", {"limits.caps": {"emission": least * k}}) for k in (1, 1.001, 1.05, 2)]
    costs = [objective_of(problem, solve(problem).x) for problem in problems]
    assert (np.diff(costs) < 0).all()
    assert costs[-1] == pytest.approx(629.186, rel=1e-6)


def test_an_impossible_cap_gives_the_least_violation():
    problem = bundled("dpso-6unit", {"limits.caps": {"emission": 0.15}})
    outcome = solve(problem)
    result = problem.evaluate(outcome.x, repair=False)
    assert not result.feasible[0]
    assert result.measure("emission")[0] == pytest.approx(0.194182, rel=1e-5)
    bound = lower_bound(problem, outcome.x)
    assert bound.value is None
    assert "no dispatch keeps every limit" in bound.reason


def test_the_one_way_through_wide_zones_is_found():
    sizes_mw = np.array([31.0, 47.0, 59.0, 83.0, 101.0, 127.0])
    columns = {"p_max_mw": sizes_mw, "cost_c1": np.arange(1.0, 7.0), "zones": [f"0-{s}" for s in sizes_mw]}
    outcome = solve(typed(columns, demand_mw=47 + 83 + 127))
    assert outcome.x == pytest.approx([0, 47, 0, 83, 0, 127], abs=1e-6)


def test_a_demand_inside_a_zone_ends_at_its_nearer_edge():
    problem = typed({"cost_c1": [1.0], "zones": ["40-60"]}, demand_mw=55)
    assert solve(problem).x == pytest.approx([60])


@pytest.mark.parametrize(
    ("columns", "demand_mw", "optimum"),
    [
        ({"cost_c1": [2.0]}, 30, 60),
        ({"cost_c1": [0.0, 0.0]}, 30, 0),
        ({"cost_c1": [1.0, 2.0]}, 200, 300),
        ({"cost_c1": [1.0, 2.0], "p_min_mw": 100.0}, 200, 300),
        ({"cost_c1": [-3.0, 2.0], "p_min_mw": [0.0, -50.0]}, 20, -310),
        ({"cost_c1": [1e9, 2e9], "cost_c2": 1e7}, 150, 3.25e11),
        ({"cost_c1": [1e-9, 2e-9], "cost_c2": 1e-11}, 150, 3.25e-7),
    ],
)
def test_extreme_fleets(columns, demand_mw, optimum):
    problem = typed(columns, demand_mw=demand_mw)
    x = solve(problem).x
    expected = pytest.approx(optimum, rel=1e-7, abs=0 if optimum else 1e-7)
    assert objective_of(problem, x) == expected
    assert lower_bound(problem, x).value == expected


@pytest.mark.parametrize("budget", [1, 2, 15, 60, 300])
def test_the_budget_is_kept(rugged, budget):
    seen = []
    outcome = solve(rugged, budget, progress=lambda *report: seen.append(report))
    assert 0 < outcome.evaluations <= budget
    assert seen[-1][0] <= seen[-1][1] == budget
    assert objective_of(rugged, outcome.x) == seen[-1][2]


def test_the_same_seed_gives_the_same_point(rugged):
    assert np.array_equal(solve(rugged, 400, seed=3).x, solve(rugged, 400, seed=3).x)


def test_an_interrupt_keeps_the_best_point_and_a_valid_bound(rugged, monkeypatch):
    optimum = objective_of(rugged, solve(rugged).x)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tree.Tree, "_branch", interrupt)
    outcome = solve(rugged)
    assert outcome.interrupted
    assert objective_of(rugged, outcome.x) == outcome.history.objective[-1]
    bound = lower_bound(rugged, outcome.x, prove=True)
    assert bound.interrupted
    assert 0.98 * optimum < bound.value < optimum


def test_a_proof_keeps_to_its_nodes_and_hands_back_a_better_point(rugged):
    poor = rugged.evaluate(rugged.variables.start)
    short, full = (lower_bound(rugged, poor.x[0], prove=True, nodes=nodes) for nodes in (3, None))
    assert short.nodes == 3
    assert "prove_nodes" in short.reason
    assert short.value < full.value <= objective_of(rugged, full.x) < poor.objective[0]
    assert lower_bound(rugged, full.x, prove=True).x is None


def test_a_function_of_the_users_has_no_bound():
    problem = typed({"cost_c1": [1.0, 2.0]}, demand_mw=50, objective=lambda e: e.p_mw.max(axis=1))
    bound = lower_bound(problem, np.array([25.0, 25.0]))
    assert bound.value is None
    assert "Python function" in bound.reason
    with pytest.raises(InputError, match="metaheuristic"):
        solve(problem)


def test_a_large_b_matrix_gives_the_optimum_of_lambda_iteration():
    problem = Problem(random_study(3, 210, {"kron"}))
    classical = solve_lagrange(problem)
    assert classical.steps[0].startswith("lambda iteration")
    assert objective_of(problem, solve(problem).x) == pytest.approx(
        objective_of(problem, classical.x), rel=1e-9
    )
