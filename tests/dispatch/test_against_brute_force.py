"""Random small fleets of every kind: no bound exceeds the optimum, and the search reaches it."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.dispatch_fleets import CURVES, OBJECTIVES, SYSTEM, random_study
from eedopf.model.curves import Curves
from eedopf.model.terms import Exponential, ValvePoints
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.bound import lower_bound
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.lagrangian import Lagrangian
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.discrete.dispatch import solve_dispatch
from tests.dispatch.brute_force import brute_force
from tests.dispatch.cases import plain_data

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
seeds = st.integers(0, 10**6)
features = st.sets(st.sampled_from(CURVES + SYSTEM), min_size=2, max_size=6)
objectives = st.sampled_from(OBJECTIVES)


def seeded(examples):
    return settings(derandomize=True, deadline=None, database=None, max_examples=examples)


@seeded(25)
@given(seeds, features, objectives)
@example(1, {"valves", "zones", "kron", "cap"}, "cost")
@example(2, {"valves", "twins"}, "cost")
@example(3, {"linear", "indefinite"}, "cost")
@example(4, {"valves", "tie_minima"}, "cost")
@example(5, {"valves", "cap"}, "emission")
@example(6, {"points", "concave", "cubic"}, "cost")
def test_the_search_and_the_bounds_enclose_the_optimum(seed, features, objective):
    problem = Problem(random_study(seed, 3, features, objective))
    on_grid = brute_force(*plain_data(problem), 10_000)
    outcome = solve_dispatch(problem, evaluations=None, seed=0)
    result = problem.evaluate(outcome.x, repair=False)
    found = result.objective[0]
    assert result.feasible[0]
    assert found <= on_grid + 1e-7 * abs(on_grid)
    # From a poor point, so that the bound cannot lean on the answer.
    proof = lower_bound(problem, problem.variables.start, prove=True)
    assert found - 1e-6 * abs(found) <= proof.value <= min(found, on_grid) + 1e-9 * abs(found)


@seeded(60)
@given(seeds, features, objectives)
def test_the_lagrangian_bound_holds_at_any_prices_and_narrowing_loses_nothing(seed, features, objective):
    problem, rng = Problem(random_study(seed, 3, features, objective)), np.random.default_rng(seed)
    program = Program.of(problem)
    z = rng.uniform(program.low, program.high, (8, program.size))
    y = program.usual_y * rng.uniform(-1, 2, (8, len(program.usual_y)))
    y[:, 0], y[:, program.caps] = 1.0, np.abs(y[:, program.caps])
    low, high = np.tile(program.low, (8, 1)), np.tile(program.high, (8, 1))
    lagrangian = Lagrangian(program, Cells.pieces(program).subdivided(), low, high, z, y)
    x = problem.variables.snap(rng.uniform(1.2 * program.low - 20, 1.1 * program.high, (4000, program.size)))
    state = problem.model.solve(x)
    caps = [cap.quantity(state) - cap.upper for cap in problem.base.caps]
    priced = np.column_stack([problem.objective(state), -state.surplus_mw, *caps]) @ y.T
    assert (lagrangian.bound <= priced.min(axis=0)).all()
    cutoff = np.quantile(priced[:, 0], 0.02)
    low, high = lagrangian.narrowed(cutoff)
    cheap = x[priced[:, 0] < cutoff]
    assert ((cheap >= low[0]) & (cheap <= high[0])).all()


@seeded(30)
@given(seeds)
def test_curvature_limits_hold_inside_an_arch(seed):
    rng, count = np.random.default_rng(seed), 50
    f, origin = rng.uniform(0.01, 0.1, (count, 1)), rng.uniform(-100, 50, (count, 1))
    poly = rng.normal(size=(count, 6)) * 100.0 ** -np.arange(6) * rng.choice([0, 100], (count, 1))
    e, coef, rate = (
        rng.uniform(0, 300, (count, 1)),
        rng.normal(size=(count, 1)),
        rng.normal(0, 0.01, (count, 1)),
    )
    curves = Curves.of(
        poly, ValvePoints(np.abs(e[:, 0]), f[:, 0], origin[:, 0]), Exponential(coef[:, 0], rate[:, 0])
    )
    shares = np.sort(rng.uniform(-0.3, 1.3, (2, count)).clip(0, 1), axis=0)
    low, high = origin[:, 0] + (rng.integers(0, 2, count) + shares) * np.pi / f[:, 0]
    x = np.linspace(low, high, 200)
    chord = np.linspace(curves(low), curves(high), 200)
    under = chord - curves.underestimator(low, high) * (x - low) * (high - x)
    assert (under <= curves(x) + 1e-9 * (1 + np.abs(chord))).all()
    assert (curves.least_curvature(low, high) <= curves.curvature(x).min(axis=0) + 1e-9).all()
