import numpy as np
import pandas as pd
import pytest

import eedopf
from eedopf.model.curves import smooth_pieces
from eedopf.model.units import Units


def two_units(**columns):
    base = {"p_min_mw": [10, 20], "p_max_mw": [100, 50], "cost_c0": [5, 0], "cost_c1": [2, 4]}
    return pd.DataFrame(base | columns)


def test_every_term_matches_its_closed_form():
    units = Units(
        two_units(
            cost_c2=[0.1, 0],
            cost_c3=[0.001, 0],
            valve_e=[30, 0],
            valve_f=[0.1, 0],
            cost_points=["", "20:100 30:150 50:350"],
            nox_c1=[1, 2],
            nox_exp_coef=[0.5, 0],
            nox_exp_rate=[0.02, 0],
        )
    )
    p_mw = np.array([60.0, 40.0])
    assert units.cost(p_mw) == pytest.approx([5 + 120 + 360 + 216 + abs(30 * np.sin(-5)), 160 + 250])
    assert units.emissions["nox"](p_mw) == pytest.approx([60 + 0.5 * np.exp(1.2), 80])

    curves = units.cost + units.emissions["nox"].scaled(np.array([2.0, 3.0]))
    step = 1e-3
    below, at, above = curves(p_mw - step), curves(p_mw), curves(p_mw + step)
    assert at == pytest.approx(units.cost(p_mw) + [2, 3] * units.emissions["nox"](p_mw))
    assert curves.slope(p_mw) == pytest.approx((above - below) / (2 * step))
    assert curves.curvature(p_mw) == pytest.approx((above - 2 * at + below) / step**2, abs=1e-5)
    assert [end for _, end in smooth_pieces([(10, 100)], [curves], 0)[:-1]] == pytest.approx(
        10 + np.pi / 0.1 * np.array([1, 2])
    )
    assert smooth_pieces([(20, 50)], [curves], 1) == ((20, 30), (30, 50))


def test_ramps_and_zones_cut_the_range():
    table = two_units(
        zones=["20-30 25-40 90-120", ""], p_prev_mw=[50, 30], ramp_up_mw=[45, 5], ramp_down_mw=[25, 50]
    )
    assert Units(table).segments_mw == (((40, 90),), ((20, 35),))


# F is 25 and 205 for the first unit, 80 and 200 for the second. E is 10 and 100, and 40 and 100.
@pytest.mark.parametrize(
    ("rule", "demand_mw", "expected"),
    [
        ("min-max", 90, [0.25, 0.8]),
        ("max-max", 90, [2.05, 2.0]),
        ("average", 90, [1.15, 1.4]),
        ("min-min", 90, [2.5, 2.0]),
        ("max-min", 90, [20.5, 5.0]),
        ("ranked", 50, [2.0, 2.0]),
        ("ranked", 51, [2.05, 2.05]),
        (7, 90, [7, 7]),
        ({"nox": 3}, 90, [3, 3]),
    ],
)
def test_price_penalty_rules(rule, demand_mw, expected):
    objective = {"minimize": "combined", "price_penalty": rule, "weight": 0.25}
    study = eedopf.Study(units=two_units(nox_c1=[1, 2]), demand_mw=demand_mw, objective=objective)
    found = eedopf.Problem(study).evaluate([demand_mw - 25, 25])
    emission = found.p_mw[0] * [1, 2]
    assert found.objective[0] == pytest.approx(0.25 * found.fuel_cost[0] + 0.75 * emission @ expected)


def test_a_negative_factor_is_warned_of():
    study = eedopf.load_study("afandi-19unit", {"objective.price_penalty": "ranked"})
    with pytest.warns(eedopf.EedopfWarning, match="G12.*negative"):
        problem = eedopf.Problem(study)
    assert problem.base.objectives.price_penalties["emission"] == pytest.approx(0.5386, abs=1e-4)
