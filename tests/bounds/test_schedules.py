"""A schedule's bound is never above a feasible schedule, and is close to the best one."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from benchmarks.dispatch_fleets import CURVES, OBJECTIVES, SYSTEM
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.optimizers.run import Run
from eedopf.pipeline.auto import run_auto
from eedopf.pipeline.schedule_bound import _link_multipliers
from eedopf.solvers.bounds import relaxation
from eedopf.solvers.bounds.ac import bound as ac_bound
from eedopf.solvers.bounds.ac import clarabel_solver
from eedopf.solvers.bounds.schedule.balances import _linked_program
from eedopf.solvers.bounds.schedule.knapsack import sweeps
from eedopf.solvers.bounds.schedule.links import Links, Prices
from eedopf.solvers.bounds.schedule.trajectories import Trajectories
from eedopf.solvers.nlp.interior import polish_interior, solve_interior
from tests.bounds.schedules import LINKS, bounded, network_schedule, random_schedule
from tests.dispatch.test_fuels import random_tables
from tests.model.test_renewables import random_unit
from tests.nlp.nets import four_buses

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def objective_of(problem, x):
    result = problem.evaluate(x, repair=False)
    return np.where(result.feasible, result.objective, np.inf).min()


def random_problem(seed):
    rng = np.random.default_rng(seed)
    features = {name for name in CURVES + SYSTEM if rng.random() < 0.3 and name != "ramps"}
    features |= {name for name in LINKS if rng.random() < 0.5}
    study, x = random_schedule(seed, features, rng.choice(OBJECTIVES), periods=3)
    return eedopf.Problem(study), x, rng


def best_of_starts(problem, *starts):
    found = [solve_interior(problem).x, *(polish_interior(problem, x).x for x in starts)]
    best = objective_of(problem, np.array([*found, *starts]))
    assert best < np.inf
    return best


def random_prices(links, rng, size):
    shapes = links.horizon.rise_mw.shape, (len(links.hours), links.count)
    return links.valid(Prices(*(rng.normal(0, size, shape) for shape in shapes)))


def fleet(demands_mw, columns, **settings):
    units = pd.DataFrame({"p_min_mw": 0.0, "p_max_mw": 100.0, "cost_c1": [1.0, 2.0]} | columns)
    return eedopf.Study(units=units, profile=pd.DataFrame({"demand_mw": demands_mw}), **settings)


@pytest.mark.parametrize("seed", range(5))
def test_random_fleets_against_several_starts(seed, monkeypatch):
    problem, x, _ = random_problem(seed)
    best = best_of_starts(problem, x)
    # From an infeasible point, so that the bound cannot lean on the answer or stop at it.
    run, _ = bounded(problem, Run(problem.lower))
    assert run.lower_bound <= best + 1e-8 * abs(best) and not run.proven_infeasible
    monkeypatch.setattr(relaxation, "_MAX_STEPS", 1 + seed % 3)
    assert bounded(problem, Run(x))[0].lower_bound <= best + 1e-8 * abs(best)


@pytest.mark.parametrize("seed", range(20))
def test_any_prices_undervalue_a_feasible_schedule(seed):
    problem, x, rng = random_problem(seed)
    links, parts = Links(problem, ("p_mw", "loss_mw")), x.reshape(3, -1)
    most = objective_of(problem, x) * (1 + 1e-9)
    prices = random_prices(links, rng, 5.0)
    priced = [links.priced_period(row, prices).evaluate(parts[row], repair=False) for row in range(3)]
    assert links.constant(prices) + links.hours @ [period.objective[0] for period in priced] <= most < np.inf
    # With every range narrowed round the schedule, little is left to hide an error.
    programs = [_linked_program(links, row) for row in range(3)]
    z = rng.uniform([program.low for program in programs], [program.high for program in programs])
    for program, at in zip(programs, parts, strict=True):
        program.segments = [
            [(max(low, mw - 0.01), min(high, mw + 0.01)) for low, high in allowed if low <= mw <= high]
            for allowed, mw in zip(program.segments, at, strict=True)
        ]
    y = np.hstack([np.ones((3, 1)), rng.normal(0, 20, (3, len(programs[0].areas))), prices.sums * (seed % 2)])
    trajectories = Trajectories(links, programs, z, 30)
    assert all(bound <= most for bound, _ in trajectories.ascend(y, 5))
    assert all(bound <= most for bound in islice(sweeps(trajectories, y, 20), 2))


@pytest.mark.parametrize("seed", range(4))
def test_two_valve_point_units_against_a_grid(seed):
    """The balance gives the second output, so every path over a grid of the first can be tried."""
    rng, demands_mw = np.random.default_rng(seed), np.array([120.0, 150, 185, 160, 130])
    c1, e, f, ramp_mw = rng.uniform([[2], [40], [0.04], [22]], [[3], [120], [0.09], [35]], (4, 2))
    b = np.array([[1.0, 3.0], [3.0, 2.0]]) * 1e-4 * (seed % 2)  # indefinite
    first = np.linspace(0, 150, 1201)
    totals, before = None, None
    for demand_mw in demands_mw:
        p_mw = np.column_stack([first, demand_mw - first])
        for _ in range(40):
            p_mw[:, 1] = demand_mw + ((p_mw @ b) * p_mw).sum(axis=1) - first
        cost = (c1 * p_mw + np.abs(e * np.sin(f * p_mw))).sum(axis=1)
        cost[(p_mw[:, 1] < 0) | (p_mw[:, 1] > 150)] = np.inf
        if before is not None:
            within = (np.abs(p_mw[:, None] - before) <= ramp_mw).all(axis=2)
            cost += np.where(within, totals, np.inf).min(axis=1)
        totals, before = cost, p_mw
    columns = {"p_max_mw": 150.0, "cost_c1": c1, "valve_e": e, "valve_f": f}
    columns |= {"ramp_up_mw": ramp_mw, "ramp_down_mw": ramp_mw}
    losses = {"model": "kron", "b": b.tolist()} if seed % 2 else None
    problem = eedopf.Problem(fleet(demands_mw, columns, losses=losses))
    assert 0.99 * totals.min() < bounded(problem, solve_interior(problem))[0].lower_bound <= totals.min()


@pytest.mark.parametrize(
    "features", [{"kron", "store", "uneven"}, {"areas", "reserve", "horizon_cap", "store"}]
)
def test_a_convex_schedule_has_no_gap_whichever_method_ran(features):
    study, _ = random_schedule(3, features, count=4, periods=6)
    exact = eedopf.solve(study)
    rough = eedopf.solve(study, "pso", evaluations=200, polish=False, remedies=False)
    assert exact.feasible and exact.gap < PROVEN_GAP and "ramp" in set(exact.binding["kind"])
    assert rough.lower_bound == pytest.approx(exact.objective, rel=PROVEN_GAP)


def test_fuels_and_renewables():
    units, fuels, _ = random_tables(3)
    profile = pd.DataFrame({"demand_mw": [110.0, 160, 200, 150]})
    ramps = {"ramp_up_mw": 30.0, "ramp_down_mw": 30.0}
    thermal = {"name": "T", "p_min_mw": 0.0, "p_max_mw": 300.0, "cost_c1": 2.0, "cost_c2": 0.004}
    windy = pd.DataFrame([thermal | {"ramp_up_mw": 42.0}, random_unit(2), random_unit(1) | {"name": "S"}])
    for study in (
        eedopf.Study(units=units.assign(**ramps), fuels=fuels, profile=profile),
        eedopf.Study(units=windy.fillna({"cost_c1": 0.0, "cost_c2": 0.0}), profile=profile),
    ):
        problem = eedopf.Problem(study)
        best = objective_of(problem, run_auto(problem, study.settings.optimizer, None).x)
        assert 0.99 * best < bounded(problem, Run(problem.lower))[0].lower_bound <= best * (1 + 1e-8)


@pytest.mark.parametrize(("name", "best"), [("ded5", 43007.29), ("ded10", 1037784.36)])
def test_the_public_fleets_are_bounded_within_one_percent(name, best, shared_benchmarks):
    folder = shared_benchmarks / name
    losses = {"model": "kron", "b": np.loadtxt(folder / "b_per_mw.csv", delimiter=",").tolist()}
    units, profile = (pd.read_csv(folder / f"{table}.csv") for table in ("units", "demand"))
    problem = eedopf.Problem(eedopf.Study(units=units, profile=profile, losses=losses))
    assert 0.99 * best < bounded(problem, solve_interior(problem))[0].lower_bound < best


def test_a_proof_narrows_the_gap_and_ctrl_c_keeps_a_bound():
    study, x = random_schedule(1, {"valves", "zones"}, count=4)
    problem, calls = eedopf.Problem(study), []
    run = polish_interior(problem, x)
    quick, _ = bounded(problem, run, lambda *state: calls.append(state))
    short, note = bounded(problem, run, prove=True, prove_nodes=1000)
    assert quick.lower_bound < short.lower_bound <= run.objective and "prove_nodes" in note

    for allowed in (1, len(calls) // 2):
        left = iter(range(allowed))

        def interrupt(*_, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt

        stopped, note = bounded(problem, run, interrupt)
        assert stopped.interrupted and "interrupted" in note
        assert stopped.lower_bound is None if allowed == 1 else stopped.lower_bound <= quick.lower_bound


def with_store(end_soc_percent):
    """At most 10 MW are spare in each of two hours, and 90% of that is stored."""
    cell = {"p_min_mw": [0, -30], "p_max_mw": [100, 30], "cost_c1": [1, 0], "max_e_mwh": [None, 100]}
    cell |= {"soc_percent": [None, 0], "end_soc_percent": [None, end_soc_percent]}
    return fleet([90, 90], cell | {"charge_efficiency_percent": [None, 90]})


@pytest.mark.parametrize(
    ("study_with", "within", "beyond"),
    [
        (with_store, 17.99, 18.01),
        # The clean unit gives at most 50 MW, and so at most 60 MW of the next 80 MW.
        (
            lambda cap: fleet(
                [50, 80],
                {"emission_c1": [1.0, 0.0], "ramp_up_mw": [None, 10]},
                limits={"caps": {"emission": cap}},
            ),
            20.01,
            19.99,
        ),
        # The slow unit would have to cross its zone.
        (
            lambda ramp_mw: fleet(
                [35, 70], {"p_max_mw": [100, 25], "zones": ["35-55", ""], "ramp_up_mw": [ramp_mw, None]}
            ),
            20.1,
            19.9,
        ),
    ],
)
def test_proven_infeasible_just_beyond_a_limit_and_not_just_within(study_with, within, beyond):
    problem = eedopf.Problem(study_with(within))
    assert not bounded(problem, Run(problem.lower))[0].proven_infeasible
    result = eedopf.solve(study_with(beyond), "ipopt", remedies=False)
    assert result.proven_infeasible and "no schedule keeps every limit" in result.bound_note


@pytest.mark.parametrize(("p_mw", "overfills"), [(2.0, False), (3.0, True)])
def test_a_store_that_is_held_and_overfills(p_mw, overfills):
    net = four_buses()
    pp.create_storage(net, 3, p_mw, 10, soc_percent=50)
    problem = eedopf.Problem(eedopf.Study(net, profile=pd.DataFrame({"demand_mw": [70, 80]})))
    assert bounded(problem, Run(problem.lower))[0].proven_infeasible == overfills


def test_the_note_says_why_there_is_no_bound(monkeypatch):
    problem = eedopf.Problem(fleet([50, 80], {}, objective=lambda batch: batch.fuel_cost))
    run, note = bounded(problem, Run(problem.lower))
    assert run.lower_bound is None and "Python function" in note
    problem = eedopf.Problem(network_schedule((70, 80)))
    monkeypatch.setattr(ac_bound, "MAX_DEFAULT_BUSES", 3)
    run, note = bounded(problem, Run(problem.lower))
    assert run.lower_bound is None and "only with --prove" in note


def test_full_ac_with_every_link_binding(monkeypatch):
    limits = {"reserve_mw": 38.0, "caps": {"emission": 290.0}}
    study = network_schedule(store=True, limits=limits)
    result = eedopf.solve(study, "ipopt")
    assert result.feasible and {"ramp", "stored_energy", "cap"} <= set(result.binding["kind"])
    assert result.gap < 1e-4
    problem = eedopf.Problem(study)
    run = Run(problem.variables.start)
    assert (
        result.objective * (1 - 1e-4) < bounded(problem, run)[0].lower_bound <= result.objective * (1 + 1e-7)
    )
    rng, multipliers = np.random.default_rng(0), _link_multipliers(problem, run)
    for iterations in (2, 6, 150):
        monkeypatch.setattr(clarabel_solver, "MAX_ITERATIONS", iterations)
        wrong = [found._replace(value=found.value * rng.normal(1, 1) + rng.normal()) for found in multipliers]
        assert bounded(problem, replace(run, multipliers=wrong))[0].lower_bound <= result.objective


def test_full_ac_with_valve_points_and_a_proof():
    problem = eedopf.Problem(network_schedule((70, 100, 110), rugged=True, ramps=(30, 30)))
    run = run_auto(problem, problem.study.settings.optimizer, None)
    best = objective_of(problem, run.x)
    quick, proven = (bounded(problem, run, prove=prove, prove_nodes=30)[0] for prove in (False, True))
    assert 0.95 * best < quick.lower_bound < proven.lower_bound <= best * (1 + 1e-7)


def test_full_ac_names_what_it_leaves_out_and_proves_infeasibility():
    result = eedopf.solve(network_schedule((70, 80), limits={"caps": {"l_index": 5.0}}), "ipopt")
    assert result.gap < 1e-4 and "leaves out the cap on l_index" in result.bound_note
    least = eedopf.solve(network_schedule((70, 100), objective="emission"), "ipopt").objective
    for share in (1.001, 0.98):
        problem = eedopf.Problem(network_schedule((70, 100), limits={"caps": {"emission": share * least}}))
        run, note = bounded(problem, Run(problem.variables.start))
        assert run.proven_infeasible == ("all periods together" in note) == (share < 1)
    problem = eedopf.Problem(network_schedule((190, 225), ramps=(99, 99)))
    run, note = bounded(problem, Run(problem.variables.start, multipliers=[]))
    assert run.proven_infeasible and "no dispatch of period" in note
