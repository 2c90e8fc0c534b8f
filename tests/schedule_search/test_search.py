import numpy as np
import pandas as pd
import pytest

import eedopf
from benchmarks.dispatch_fleets import random_study
from benchmarks.schedules import day_study
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.schedule import search
from eedopf.solvers.discrete.schedule.linearization import Linearization
from eedopf.solvers.discrete.schedule.pieces import on_allowed_pieces
from eedopf.solvers.nlp.interior import solve_interior
from eedopf.solvers.nlp.schedule import solve_schedule
from tests.conftest import SHARED
from tests.schedule_search.small_days import Day

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
BRIEF = 4000  # evaluations: a fifth of the usual effort


def solved(study, **optimizer):
    """The run, and its objective if it is feasible as it stands."""
    problem = Problem(study)
    run = solve_schedule(problem, study.settings.optimizer.model_copy(update=optimizer))
    result = problem.evaluate(run.x, repair=False)
    return run, result.objective[0] if result.feasible[0] else np.inf


def network_day(name, shares, ramp_share, **changes):
    study = eedopf.load_study(name)
    units, ramp_mw = study.units.to_frame(), ramp_share * study.units.p_max_mw
    return eedopf.Study(
        study.network,
        units.assign(ramp_up_mw=ramp_mw, ramp_down_mw=ramp_mw),
        profile=pd.DataFrame({"demand_mw": study.network.load["p_mw"].sum() * np.array(shares)}),
        **study.settings.model_dump(exclude_defaults=True, include={"controls", "limits"}),
    ).replace(changes)


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (0, "valves zones"),
        (1, "zones"),
        (2, "valves zones reserve"),
        (1, "valves zones storage"),
        (0, "valves zones cap"),
        (1, "zones areas"),
        (1, "zones storage cap"),
    ],
)
def test_no_schedule_in_whole_mw_is_cheaper(seed, features):
    day = Day(seed, features.split())
    result = eedopf.solve(day.study(evaluations=2 * BRIEF))
    assert result.feasible and result.objective <= day.optimum() * (1 + 1e-6)


def test_the_least_emission_under_a_cap_on_a_cost_with_valve_points():
    """Only the cap's curves have breakpoints. One period has a proven optimum, and loose ramps link none."""
    units = Day(0, ["valves"]).units.drop(columns=["ramp_up_mw", "ramp_down_mw"])
    alone = eedopf.Study(units=units, demand_mw=70.0)
    least = {"objective": {"minimize": "emission"}}
    cap = (eedopf.solve(alone).fuel_cost + eedopf.solve(alone.replace(least)).fuel_cost) / 2
    one = eedopf.solve(alone.replace(least | {"limits.caps": {"cost": cap}}))
    profile = pd.DataFrame({"demand_mw": [70.0, 70.0]})
    day = eedopf.Study(units=units, profile=profile, limits={"caps": {"cost": 2 * cap}}, **least)
    run, emission = solved(day, evaluations=BRIEF)
    assert any("breakpoints" in step for step in run.steps)
    assert emission <= 2 * one.objective * (1 + 1e-6)


def test_the_repair_keeps_a_ramp_that_ends_a_rounding_error_short_of_a_zones_edge():
    units = {"p_min_mw": 0.0, "p_max_mw": 100.0, "cost_c1": [1.0, 2.0], "zones": ["40-60", ""]}
    units = pd.DataFrame(units | {"ramp_up_mw": [30.0, 100.0], "ramp_down_mw": [30.0, 100.0]})
    problem = Problem(eedopf.Study(units=units, profile=pd.DataFrame({"demand_mw": [100.0] * 2})))
    x = np.array([[30 - 1e-9, 70 + 1e-9, 60, 40], [70 + 1e-9, 30 - 1e-9, 40, 60]])
    assert problem.evaluate(x, repair=False).feasible.all()
    assert problem.horizon_repair(x) == pytest.approx(x, abs=1e-6)


def test_with_kron_losses_and_fuels_no_schedule_on_a_fine_grid_is_cheaper():
    demand_mw, hours, ramp_mw, b = np.array([150.0, 185, 215, 170]), 0.5, 25.0, np.array([2e-4, 3e-4])
    fuels = pd.DataFrame(
        [("A", 40, 90, 30, 7, 0.02), ("A", 90, 150, 160, 6, 0.01), ("B", 30, 120, 0, 8, 0.01)],
        columns=["name", "p_min_mw", "p_max_mw", "cost_c0", "cost_c1", "cost_c2"],
    ).assign(valve_e=40, valve_f=0.11)
    units = pd.DataFrame({"name": ["A", "B"], "p_min_mw": [40, 30], "p_max_mw": [150, 120]})
    study = eedopf.Study(
        units=units.assign(ramp_up_mw=ramp_mw / hours, ramp_down_mw=ramp_mw / hours),
        fuels=fuels,
        profile=pd.DataFrame({"demand_mw": demand_mw}),
        period_minutes=60 * hours,
        losses={"model": "kron", "b": np.diag(b).tolist()},
    )

    def cost(row, p_mw):
        value = row.cost_c0 + row.cost_c1 * p_mw + row.cost_c2 * p_mw**2
        value += np.abs(row.valve_e * np.sin(row.valve_f * (row.p_min_mw - p_mw)))
        return np.where((p_mw >= row.p_min_mw) & (p_mw <= row.p_max_mw), hours * value, np.inf)

    a_mw, (low, high, other) = np.linspace(40, 150, 1101), fuels.itertuples()
    b_mw = (1 - np.sqrt(1 - 4 * b[1] * (demand_mw[:, None] - a_mw + b[0] * a_mw**2))) / (2 * b[1])
    costs = np.minimum(cost(low, a_mw), cost(high, a_mw)) + cost(other, b_mw)
    total = costs[0]
    for period in range(1, len(costs)):
        step_mw = np.maximum(np.abs(a_mw[:, None] - a_mw), np.abs(b_mw[period, :, None] - b_mw[period - 1]))
        total = costs[period] + np.where(step_mw <= ramp_mw, total, np.inf).min(axis=1)
    assert total.min() * (1 - 1e-3) < solved(study, evaluations=BRIEF)[1] <= total.min() * (1 + 1e-9)


def test_with_no_ramps_the_total_is_the_sum_of_the_proven_optima():
    units = random_study(7, 14, ["valves"]).units
    demand_mw = units.p_min_mw.sum() + np.array([0.3, 0.5, 0.7]) * (units.p_max_mw - units.p_min_mw).sum()
    table = units.to_frame().drop(columns=["p_prev_mw", "ramp_up_mw", "ramp_down_mw"])
    bounds = [eedopf.solve(eedopf.Study(units=table, demand_mw=each)).lower_bound for each in demand_mw]
    study = eedopf.Study(units=table, profile=pd.DataFrame({"demand_mw": demand_mw}))
    assert solved(study, evaluations=BRIEF)[1] == pytest.approx(sum(bounds), rel=1e-6)


def crossing_study(demand_mw):
    """The cheap unit cannot cross its zone in one period, so it must stay below it all day."""
    units = pd.DataFrame(
        {
            "p_min_mw": 0,
            "p_max_mw": [100, 70],
            "cost_c1": [1, 2],
            "zones": ["30-60", ""],
            "ramp_up_mw": [25, 70],
        }
    )
    profile = pd.DataFrame({"demand_mw": demand_mw})
    return eedopf.Study(units=units.assign(ramp_down_mw=units["ramp_up_mw"]), profile=profile)


@pytest.mark.parametrize("with_moves", [True, False])
def test_a_feasible_schedule_is_found_where_the_nearest_pieces_have_none(with_moves, monkeypatch):
    study = crossing_study([20.0, 70, 95, 90])
    assert solve_interior(Problem(study)).marginal_price is None  # no solve ends on the nearest pieces
    if not with_moves:
        monkeypatch.setattr(search, "moved", lambda _, p_mw, *__: p_mw)
    run, objective = solved(study, evaluations=BRIEF)
    assert objective == pytest.approx(20 + 110 + 160 + 150)
    assert run.marginal_price[1:].ravel() == pytest.approx(2.0)
    assert any("mixed-integer" in step for step in run.steps) != with_moves


def test_a_day_that_only_the_zones_forbid_is_not_called_feasible():
    run, objective = solved(crossing_study([20.0, 70, 110, 90]), evaluations=BRIEF)
    assert objective == np.inf and run.violation > 0


@pytest.mark.parametrize("features", ["zones reserve", "zones storage cap", "zones areas"])
def test_the_milp_keeps_every_limit(features):
    for seed in range(3):
        problem = Problem(Day(seed, features.split()).study())
        linearization, x = Linearization(problem), problem.variables.start.copy()
        model = linearization.around(problem, x)
        x[linearization.controls] = on_allowed_pieces(model, model.p_mw, 500)
        assert problem.evaluate(x, repair=False).violation[0] < 1e-5


def test_a_seed_gives_one_result_and_evaluations_scale_the_effort(monkeypatch):
    study, moved, moves = Day(0, ["valves"]).study(), search.moved, []
    monkeypatch.setattr(search, "moved", lambda *given: moves.append(1) or moved(*given))
    first = solved(study, evaluations=1000, seed=3)[0]
    few = len(moves)
    assert np.array_equal(solved(study, evaluations=1000, seed=3)[0].x, first.x) and len(moves) == 2 * few
    assert solved(study, evaluations=10_000, seed=3)[1] <= first.objective and len(moves) > 4 * few


def test_ctrl_c_keeps_the_best_schedule(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    study = Day(1, ["valves"]).study()
    monkeypatch.setattr(search, "merged", interrupt)
    run, objective = solved(study)
    assert run.interrupted and objective < solve_interior(Problem(study)).objective - 0.1


def test_the_model_of_a_network_follows_its_power_flow():
    problem = Problem(network_day("ieee30-opf", [0.8, 1.0], 1.0, **{"objective.minimize": "loss"}))
    linearization, x = Linearization(problem), solve_interior(problem).x
    slack_mw = [state.p_mw[0, 0] for state in problem.solve(x[None], False)]
    model = linearization.around(problem, np.append(x, slack_mw))
    x[linearization.controls[:, 1:]] += [-15, -10, 5, -8, -6]
    result = problem.evaluate(x, repair=False)
    p_mw = np.array([state.p_mw[0] for state in result.states])
    assert np.abs(p_mw - model.p_mw)[:, 0].min() > 30
    assert model.balances.moved(p_mw - model.p_mw).surplus_mw == pytest.approx(0, abs=0.02)
    assert model.cost(p_mw).sum() == pytest.approx(result.objective[0], abs=1e-6)


def test_on_a_network_with_loose_ramps_each_period_is_as_good_as_by_itself():
    study = network_day("ieee30-rugged", [0.7, 1.0], 1.0)
    result, alone = (
        eedopf.solve(study.replace({"optimizer.evaluations": BRIEF})),
        Problem(study).horizon.studies,
    )
    assert result.feasible
    assert result.objective == pytest.approx(
        sum(eedopf.solve(period).objective for period in alone), rel=1e-4
    )


def test_the_best_known_day_of_five_units_is_reached():
    if not (folder := SHARED / "benchmarks" / "ded5").is_dir():
        pytest.skip("the public benchmarks are not there")
    assert solved(day_study(folder, True), evaluations=BRIEF)[1] <= 43007.29 * 1.001
