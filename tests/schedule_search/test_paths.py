from itertools import product

import numpy as np
import pytest

from eedopf.model.curves import Curves
from eedopf.model.terms import ConvexKink, ValvePoints
from eedopf.solvers.discrete.schedule.paths import Energies, Ramps, cheapest_path
from eedopf.solvers.discrete.schedule.period_curves import PeriodCurves

PERIODS, STATES = 5, 5
ROWS = np.arange(PERIODS)


def random_states(rng):
    cost = np.where(rng.random((PERIODS, STATES)) < 0.15, np.inf, rng.normal(size=(PERIODS, STATES)))
    shift_mw = rng.integers(-4, 5, (PERIODS, 2, STATES)).astype(float)
    cost[:, 0] = shift_mw[:, :, 0] = 0.0
    least_mw, most_mw = rng.choice([0.0, 2.0, 4.0, 6.0, np.inf], (2, PERIODS - 1, 2))
    return cost, Ramps(shift_mw, -least_mw, most_mw)


def keeps(ramps, path):
    step_mw = np.diff(ramps.shift_mw[ROWS, :, path], axis=0)
    return ((step_mw >= ramps.least_mw) & (step_mw <= ramps.most_mw)).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_path_is_the_cheapest_of_all_that_keep_the_ramps(seed):
    cost, ramps = random_states(np.random.default_rng(seed))
    paths = np.array(list(product(range(STATES), repeat=PERIODS)))
    in_order = paths[np.argsort(cost[ROWS, paths].sum(axis=1))]
    assert cheapest_path(cost, ramps).tolist() == next(p for p in in_order if keeps(ramps, p)).tolist()


def test_a_path_keeps_the_stored_energy_and_is_never_dearer():
    rng, gains = np.random.default_rng(0), []
    for _ in range(50):
        cost, ramps = random_states(rng)
        least_mwh, most_mwh = rng.choice([0.0, 2.0, 5.0], (2, PERIODS, 1))
        gain_mwh = ramps.shift_mw[:, :1]
        path = cheapest_path(
            cost, ramps, Energies(gain_mwh, -least_mwh, most_mwh, rng.random((PERIODS, 1)), 0.1)
        )
        stored_mwh = np.cumsum(gain_mwh[ROWS, :, path], axis=0)
        assert keeps(ramps, path) and ((stored_mwh >= -least_mwh) & (stored_mwh <= most_mwh)).all()
        gains.append(-cost[ROWS, path].sum())
    assert min(gains) >= 0 and np.count_nonzero(gains) > 10


def test_periods_may_have_different_terms():
    ones = np.ones(2)
    by_period = [
        Curves.of([[1, 2], [3, 4]], ValvePoints(np.array([5.0, 0.0]), ones, ones)),
        Curves.of([[0, 1, 2], [0, 3, 4]]),
        Curves.of([[7], [8]], ConvexKink(ones, ones), ConvexKink(ones, 2 * ones)),
    ]
    curves, p_mw = PeriodCurves(by_period), np.random.default_rng(0).uniform(0, 4, (6, 3, 2))
    expected = np.stack([each(p_mw[:, period]) for period, each in enumerate(by_period)], axis=1)
    assert curves(p_mw) == pytest.approx(expected)
    assert curves.of(1, p_mw[:, :, 1].T) == pytest.approx(expected[:, :, 1].T)
