"""Each back end translates the one formulation, or refuses by name what it lacks."""

from dataclasses import replace

import numpy as np
import pytest

import eedopf
from eedopf.problem.formulation import Formulation
from eedopf.problem.objectives import IDENTITY, Objective
from eedopf.problem.variables import Variables
from eedopf.solvers.bounds.bound import lower_bound
from eedopf.solvers.lagrange import solve_lagrange
from eedopf.solvers.nlp.interior import solve_interior


def two_snapshots(shared_kind):
    """A light and a heavy load on one network, for 3 hours and 1. They share the variables of one kind."""
    light, heavy = (eedopf.Problem(eedopf.load_study("case30", {"demand_mw": mw})) for mw in (120, 185))
    apart = np.flatnonzero(heavy.variables.kinds != shared_kind)
    columns = np.arange(len(heavy.variables))
    columns[apart] = len(light.variables) + np.arange(len(apart))
    variables = Variables([*light.variables, *(heavy.variables[index] for index in apart)])
    snapshots = replace(light.base, weight=3.0), replace(heavy.base, columns=columns)
    return light.on(Formulation(variables, snapshots)), light, heavy


def test_snapshots_that_share_nothing_have_the_weighted_sum_of_their_optima():
    both, light, heavy = two_snapshots(None)
    found = both.evaluate(solve_interior(both).x)
    assert found.feasible[0]
    assert found.objective[0] == pytest.approx(
        3 * solve_interior(light).objective + solve_interior(heavy).objective
    )


def test_a_shared_variable_serves_both_snapshots():
    both, light, heavy = two_snapshots("vm_pu")
    found = both.evaluate(solve_interior(both).x)
    parts = [
        part.evaluate(found.x[:, s.columns]) for part, s in zip((light, heavy), both.snapshots, strict=True)
    ]
    assert found.feasible[0] and parts[0].feasible[0] and parts[1].feasible[0]
    assert found.objective[0] == pytest.approx(3 * parts[0].objective[0] + parts[1].objective[0])
    assert found.objective[0] > 3 * solve_interior(light).objective + solve_interior(heavy).objective + 1e-3


def test_a_quantity_that_a_back_end_lacks_is_refused_by_name():
    problem = eedopf.Problem(eedopf.load_study("chen-3unit"))
    odd = replace(problem.base, objective=Objective({"surplus_mw": IDENTITY}, "surplus"))
    problem = problem.on(Formulation(problem.variables, (odd,)))
    assert problem.evaluate(problem.lower).objective[0] == pytest.approx(0, abs=1e-8)
    for solve in (solve_interior, solve_lagrange):
        with pytest.raises(eedopf.InputError, match="surplus_mw"):
            solve(problem)
    bound = lower_bound(problem, problem.lower)
    assert bound.value is None and "surplus_mw" in bound.reason
