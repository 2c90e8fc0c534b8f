"""Each paper's update rule, against the equation written out in scalars or a property that it implies."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf import Optimizer
from eedopf.optimizers.bees import Abc, Hsabc
from eedopf.optimizers.pso import Dpso, Ipso, Mipso, Pso

LOWER, UPPER = np.array([-10.0, 0.0, 100.0]), np.array([10.0, 5.0, 300.0])
K = 0.7298437881  # Clerc's constriction for c1 = c2 = 2.05


def build(method, evaluations=10_000, **parameters):
    return method(LOWER, UPPER, np.random.default_rng(5), evaluations, **parameters)


def bowl(x):
    return (((x - LOWER) / (UPPER - LOWER) - 0.3) ** 2).sum(axis=1)


def step(optimizer, objective=bowl):
    x = optimizer.ask().copy()
    optimizer.tell(x.copy(), objective(x), np.zeros(len(x)))
    return x


# `t` is the share of the iterations done; `own` is pbest - x, and `social` is gbest - x.
@pytest.mark.parametrize(
    ("method", "parameters", "equation"),
    [
        (Pso, {"c1": 1.5}, lambda t, v, r1, r2, own, social: v + 1.5 * r1 * own + 2 * r2 * social),
        (
            Ipso,
            {"c1": 1.0, "c2": 0.7, "w_end": 0.4},
            lambda t, v, r1, r2, own, social: (0.9 - 0.5 * t) * v + r1 * own + 0.7 * r2 * social,
        ),
        (
            Mipso,
            {},
            lambda t, v, r1, r2, own, social: K * ((0.9 - 0.7 * t) * v + 2.05 * (r1 * own + r2 * social)),
        ),
        (
            Mipso,
            {"variant": "constriction"},
            lambda t, v, r1, r2, own, social: K * (v + 2.05 * (r1 * own + r2 * social)),
        ),
        (Dpso, {}, lambda t, v, r1, r2, own, social: (1.2 - 0.7 * t) * v + own + social),
    ],
)
def test_a_swarm_follows_its_velocity_equation(method, parameters, equation):
    swarm = build(method, 6 * 11, population=6, max_speed=0.5, **parameters)
    v, flown = swarm.v.copy(), [step(swarm)]
    for iteration in range(1, 11):
        r1, r2 = copy.deepcopy(swarm.rng).random((2, 6, 3))
        x, expected = flown[-1], np.empty((6, 3))
        pbest = np.array([min((past[i] for past in flown), key=lambda p: bowl(p[None])) for i in range(6)])
        gbest = pbest[bowl(pbest).argmin()]
        for i, j in np.ndindex(6, 3):
            cap = 0.5 * (UPPER[j] - LOWER[j])
            free = equation(
                iteration / 10, v[i, j], r1[i, j], r2[i, j], pbest[i, j] - x[i, j], gbest[j] - x[i, j]
            )
            v[i, j] = min(max(free, -cap), cap)
            expected[i, j] = min(max(x[i, j] + v[i, j], LOWER[j]), UPPER[j])
        flown.append(step(swarm))
        np.testing.assert_allclose(flown[-1], expected, atol=1e-7)


def test_dpso_draws_nothing_after_its_start():
    swarm = build(Dpso)
    state = swarm.rng.bit_generator.state
    for _ in range(5):
        step(swarm)
    assert swarm.rng.bit_generator.state == state


def test_a_swarm_goes_on_from_the_repaired_points():
    swarm = build(Dpso, w_start=0.0, w_end=0.0)
    repaired = np.tile([1.0, 2.0, 150.0], (len(swarm.ask()), 1))
    swarm.tell(repaired, bowl(repaired), np.zeros(len(repaired)))
    assert np.array_equal(swarm.ask(), repaired)


# Two sources, 1 apart in every variable, so that a move's size is its factor.
TWO = np.array([[0.0, 0.0, 0.0], [1.0, 1.0, 1.0]])
AT_FIRST, AT_SECOND = np.zeros(4000, dtype=int), np.ones(4000, dtype=int)


@pytest.mark.parametrize("method", [Abc, Hsabc])
def test_the_first_food_source_moves_one_variable_by_phi(method):
    moves = build(method, population=4).forage(TWO, AT_FIRST, AT_SECOND)[0]
    assert ((moves != 0).sum(axis=1) == 1).all()
    assert (moves != 0).mean(axis=0) == pytest.approx(1 / 3, abs=0.03)
    assert np.quantile(moves.sum(axis=1), [0, 0.25, 0.5, 1]) == pytest.approx([-1, -0.5, 0, 1], abs=0.05)


def test_harvest_sources_spread_round_the_neighbour_by_ho_less_one():
    tries = build(Hsabc, population=4, flowers=4, modification_rate=0.3).forage(TWO, AT_FIRST, AT_SECOND)
    assert tries.shape == (4, 4000, 3)
    for ho in (2, 3, 4):
        moves = tries[ho - 1] - TWO[1]
        assert (moves != 0).mean() == pytest.approx(0.3, abs=0.02)
        phi = moves[moves != 0] / (ho - 1)
        assert np.quantile(phi, [0, 0.25, 0.5, 1]) == pytest.approx([-1, -0.5, 0, 1], abs=0.05)


def test_a_neighbour_is_any_other_source():
    assert set(build(Abc, population=10).neighbours(np.full(200, 2))) == {0, 1, 3, 4}


def test_the_best_of_a_bees_tries_competes_with_its_source():
    colony = build(Hsabc, population=4)
    sources = step(colony, lambda x: np.array([5.0, 5.0]))
    tries = step(colony, lambda x: np.array([4.0, 6.0, 2.0, 5.0, 3.0, 7.0]))  # three flowers of two bees
    assert np.array_equal(colony.x, [tries[2], sources[1]])
    assert (colony.objective.tolist(), colony.failures.tolist()) == ([2.0, 5.0], [0, 1])


def test_a_cycle_is_a_batch_a_phase_and_a_scout_takes_the_most_failed_source():
    colony, phases = build(Hsabc, population=10, food_sources=4, limit=6), []
    while colony.phase != "scout":
        phases.append((colony.phase, len(step(colony, lambda x: np.ones(len(x)))), colony.iteration))
    assert phases[:4] == [("start", 4, 0), ("employed", 12, 1), ("onlooker", 18, 1), ("employed", 12, 2)]
    tired = colony.failures.argmax()
    assert colony.failures[tired] > 6
    (found,) = step(colony, lambda x: np.array([9.0]))
    assert np.array_equal(colony.x[tired], found) and colony.failures[tired] == 0


def test_onlookers_prefer_feasible_then_better_sources():
    colony = build(Abc, population=20_005, food_sources=5)
    x = colony.ask().copy()
    colony.tell(x, np.array([0.0, 9.0, -5.0, -5.0, np.inf]), np.array([0.0, 0.0, 1.0, 3.0, np.inf]))
    colony.tell(colony.ask(), np.full(5, np.inf), np.full(5, np.inf))
    colony.tell(colony.ask(), np.full(20_000, np.inf), np.full(20_000, np.inf))
    odds = np.array([1 + 1 / 1.1, 1 + 0.1 / 1.1, 0.75, 0.25, 0.0])
    assert (colony.failures - 1) / 20_000 == pytest.approx(odds / odds.sum(), abs=0.01)


def test_the_space_area_confines_placing_but_not_foraging():
    colony = build(Hsabc, space_area=0.45)
    shares = (colony.place(2000) - LOWER) / (UPPER - LOWER)
    assert (shares.min(), shares.max()) == pytest.approx((0.275, 0.725), abs=0.002)
    for _ in range(60):
        step(colony, lambda x: (((x - LOWER) / (UPPER - LOWER) - 0.97) ** 2).sum(axis=1))
    assert colony.objective.min() < 1e-6


RESULT = st.one_of(
    st.tuples(st.sampled_from([0.0, 0.5, 2.0]), st.sampled_from([-1.0, 0.0, 3.0])), st.just((np.inf, np.inf))
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(RESULT, min_size=1, max_size=8))
def test_ranking_is_the_order_of_violation_then_objective(results):
    violation, objective = np.array(results).T
    assert Optimizer.best(objective, violation) == results.index(min(results))
    better = Optimizer.better(objective, violation, objective[::-1], violation[::-1])
    assert better.tolist() == [a < b for a, b in zip(results, results[::-1], strict=True)]
