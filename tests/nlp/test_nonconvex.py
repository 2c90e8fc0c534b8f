"""Steps, valve points and zones, against enumeration."""

import itertools

import numpy as np
import pytest

import eedopf
from eedopf.optimizers.loop import search
from eedopf.solvers.nlp.controls import Point
from eedopf.solvers.nlp.interior import polish_interior, solve_interior
from eedopf.solvers.nlp.sqp import Sqp
from tests.nlp.nets import auto_verdict, rugged_units, stepped_study


@pytest.fixture(scope="module")
def enumerated_cost():
    """Every tap position and shunt step in turn, each solved by SQP with those controls held."""
    problem, costs = eedopf.Problem(stepped_study()), []
    for steps in itertools.product(range(-2, 3), range(0, 25, 8)):
        solver = Sqp(problem)
        best, (lower, upper) = solver.best, solver.controls.whole_box
        lower[solver.controls.stepped] = upper[solver.controls.stepped] = steps
        solver.solve_near((lower, upper), Point(solver.controls.start, np.inf, (lower, upper), np.inf))
        assert tuple(best.x[-2:]) == steps
        costs += [best.objective] * best.feasible
    assert 1 < len(costs) < 20
    return min(costs)


@pytest.mark.parametrize("optimizer", ["auto", "ipopt", "pso"])
def test_steps_equal_enumeration(optimizer, enumerated_cost):
    result = eedopf.solve(stepped_study(), optimizer, evaluations=20)
    assert result.feasible
    assert result.objective == pytest.approx(enumerated_cost, rel=1e-7)


def test_steps_are_searched_for_a_function_too(enumerated_cost):
    study = stepped_study().replace({"objective.minimize": lambda batch: batch.fuel_cost})
    assert eedopf.solve(study, evaluations=20).objective == pytest.approx(enumerated_cost, rel=1e-7)


@pytest.mark.parametrize("demand_mw", [70, 110, 125])
def test_valve_points_zones_and_steps_equal_a_scan(demand_mw):
    study = stepped_study(rugged_units()).replace({"controls.voltage": False, "demand_mw": demand_mw})
    problem = eedopf.Problem(study)
    grid = np.array(list(itertools.product(np.linspace(10, 120, 1101), range(-2, 3), range(0, 25, 8))))
    scan = problem.evaluate(grid)
    near = scan.x[np.where(scan.feasible, scan.objective, np.inf).argmin()]
    fine = problem.evaluate(near + np.outer(np.linspace(-0.1, 0.1, 2001), [1, 0, 0]))
    found = auto_verdict(problem, evaluations=1)
    assert found.feasible[0]
    assert found.objective[0] == pytest.approx(fine.objective[fine.feasible].min(), rel=1e-6)


def test_a_polish_keeps_to_the_piece_that_the_search_chose():
    problem = eedopf.Problem(stepped_study(rugged_units()))
    valve_f = rugged_units()["valve_f"].to_numpy()
    for seed in range(3):
        before = problem.evaluate(search(problem, "pso", evaluations=100, seed=seed).x)
        after = problem.evaluate(polish_interior(problem, before.x[0]).x)
        arches = [(own.p_mw - 10) * valve_f / np.pi for own in (before, after)]
        assert (np.abs(arches[1] - np.floor(arches[0]) - 0.5) <= 0.5 + 1e-6).all()
        assert after.objective[0] < before.objective[0]


def test_the_bundled_rugged_study_needs_no_lucky_search():
    problem = eedopf.Problem(eedopf.load_study("ieee30-rugged"))
    blind = auto_verdict(problem, evaluations=1)
    searched = search(problem, "hsabc", evaluations=10_000, seed=0).x
    others = problem.evaluate([solve_interior(problem).x, polish_interior(problem, searched).x])
    assert blind.feasible[0]
    assert blind.objective[0] <= others.objective.min() * (1 + 1e-6)
