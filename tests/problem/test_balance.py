import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eedopf

pytestmark = pytest.mark.filterwarnings("ignore:.*not symmetric")


def random_study(seed):
    """A fleet with zones, ramps and losses, and a demand that a known dispatch meets."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 12)
    low = rng.uniform(10, 60, count)
    span = rng.uniform(100, 300, count)
    zone = low[:, None] + span[:, None] * np.sort(
        rng.uniform(0.1, 0.9, (count, 1)) + np.array([0, 0.08]), axis=1
    )
    known = low + span * rng.random(count)
    known = np.where((known > zone[:, 0]) & (known < zone[:, 1]), zone[:, 0], known)
    table = pd.DataFrame({"p_min_mw": low, "p_max_mw": low + span, "cost_c1": rng.uniform(5, 9, count)})
    table = table.assign(zones=[f"{a}-{b}" for a, b in zone], p_prev_mw=known, ramp_up_mw=70, ramp_down_mw=90)
    root = rng.normal(size=(count, count))
    b, b0 = (root @ root.T / count + np.eye(count)) * 3e-5, rng.normal(size=count) * 1e-3
    losses = {"model": "kron", "b": b.tolist(), "b0": b0.tolist(), "b00_mw": 0.3}
    demand_mw = known.sum() - known @ b @ known - b0 @ known - 0.3
    return eedopf.Study(units=table, demand_mw=demand_mw, losses=losses), table, zone, b, b0


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 10**6))
def test_repair_balances_within_limits_ramps_and_zones(seed):
    study, table, zone, b, b0 = random_study(seed)
    problem = eedopf.Problem(study)
    x = np.random.default_rng(seed).uniform(-50, 450, (40, len(table)))
    found = problem.evaluate(x)
    p_mw = found.p_mw
    loss_mw = ((p_mw @ b) * p_mw).sum(axis=1) + p_mw @ b0 + 0.3
    assert np.abs(p_mw.sum(axis=1) - loss_mw - study.settings.demand_mw).max() < 1e-6
    assert (p_mw >= np.maximum(table["p_min_mw"], table["p_prev_mw"] - 90).to_numpy()).all()
    assert (p_mw <= np.minimum(table["p_max_mw"], table["p_prev_mw"] + 70).to_numpy()).all()
    assert not ((p_mw > zone[:, 0]) & (p_mw < zone[:, 1])).any()
    assert found.feasible.all()
    assert problem.evaluate(found.x).x == pytest.approx(found.x, abs=1e-9)
    assert np.array_equal(problem.evaluate(x[7]).objective, found.objective[7:8])


def test_areas_balance_with_lossy_ties():
    study = eedopf.load_study("chen-4area")
    problem = eedopf.Problem(study)
    found = problem.evaluate(np.random.default_rng(0).uniform(problem.lower, problem.upper, (200, 24)))
    flows = found.x[:, 12:]
    assert ((flows == 0) | (flows >= 5)).all()
    for number, area in enumerate(study.settings.areas):
        p_mw = found.p_mw[:, 3 * number : 3 * number + 3]
        supply_mw = p_mw.sum(axis=1) - ((p_mw @ np.array(area.b)) * p_mw).sum(axis=1)
        for tie, flow in zip(study.settings.ties, flows.T, strict=True):
            supply_mw += flow * (1 - tie.loss_ratio) * (tie.to_area == area.name) - flow * (
                tie.from_area == area.name
            )
        assert supply_mw == pytest.approx(area.demand_mw, abs=1e-6)


def test_without_repair_every_breach_counts():
    problem = eedopf.Problem(eedopf.load_study("dpso-3unit"))
    found = problem.evaluate([[100, 100, 50], [300, 5, 15]], repair=False)
    assert np.array_equal(found.p_mw, [[100, 100, 50], [300, 5, 15]])
    assert not found.feasible.any()
    assert found.violation[0] == pytest.approx(50 + found.loss_mw[0])


@pytest.mark.parametrize(
    ("name", "demand_mw", "message"),
    [
        ("chen-3unit", 900, "900 MW.*above.*850 MW"),
        ("chen-3unit", 100, "100 MW.*below.*290 MW"),
        ("ieee30-opf", 500, "500 MW.*above.*435 MW"),
        ("ieee30-opf", 100, "100 MW.*below.*117 MW"),
    ],
)
def test_an_impossible_demand_is_refused_with_both_figures(name, demand_mw, message):
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.Problem(eedopf.load_study(name, {"demand_mw": demand_mw}))


def test_a_per_unit_matrix_is_noticed():
    study = eedopf.load_study("chen-3unit")
    per_unit = study.replace({"losses.b": (100 * np.array(study.settings.losses.b)).tolist()})
    with pytest.raises(eedopf.InputError, match="base_mva"):
        eedopf.Problem(per_unit)
    x = [100, 200, 200]
    on_base = eedopf.Problem(per_unit.replace({"losses.base_mva": 100})).evaluate(x)
    assert on_base.loss_mw == pytest.approx(eedopf.Problem(study).evaluate(x).loss_mw)
    with pytest.warns(eedopf.EedopfWarning, match="remove base_mva"):
        eedopf.Problem(study.replace({"losses.base_mva": 100}))


def test_an_asymmetric_matrix_is_warned_of():
    with pytest.warns(eedopf.EedopfWarning, match="not symmetric .row 5, column 6"):
        eedopf.Problem(eedopf.load_study("chen-6unit"))
