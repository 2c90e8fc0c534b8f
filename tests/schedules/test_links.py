"""Schedules against HiGHS on a model written out here, and against their periods solved apart."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import eedopf
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.solve import solve_problem
from eedopf.solvers.nlp.interior import solve_interior
from eedopf.solvers.nlp.program import Program
from tests.verify.nets import broken_limits, nine_buses

pytestmark = pytest.mark.filterwarnings("ignore")
B = [[1e-4, 2e-5, 0], [2e-5, 2e-4, 1e-5], [0, 1e-5, 1.5e-4]]
STORE = {"name": "S", "p_min_mw": -30, "p_max_mw": 25, "max_e_mwh": 60, "min_e_mwh": 6, "soc_percent": 50}
STORE |= {"charge_efficiency_percent": 90, "discharge_efficiency_percent": 80, "cost_c1": 0}


def fleet(ramps=(40, 30, 60), **columns):
    table = {"name": ["A", "B", "C"], "p_min_mw": [20, 10, 0], "p_max_mw": [200, 120, 150]}
    table |= {"cost_c1": [10, 18, 30], "cost_c2": [0.02, 0.03, 0.01], "nox_c1": [3, 1, 0.5]}
    return pd.DataFrame(table | {"ramp_up_mw": ramps, "ramp_down_mw": ramps} | columns)


def day(demand_mw=(150, 240, 330, 300, 200, 130), **columns):
    return pd.DataFrame({"hour": range(1, len(demand_mw) + 1), "demand_mw": demand_mw, **columns})


def solved(study):
    return solve_problem(eedopf.Problem(study), study, bound=False)


def linear_optimum(units, demand_mw, hours, reserve_mw=0.0, nox=np.inf, price=None):
    """Each period has three outputs, three reserves, then the store's charge, discharge and direction."""
    count, rows = len(demand_mw), []
    at = np.arange(9 * count).reshape(count, 9)

    def row(low, high, *terms):
        coefficients = np.zeros(at.size)
        for places, factor in terms:
            coefficients[places] += factor
        rows.append(LinearConstraint(coefficients, low, high))

    for t in range(count):
        row(demand_mw[t], demand_mw[t], (at[t, :3], 1), (at[t, 6], -1), (at[t, 7], 1))
        row(reserve_mw, np.inf, (at[t, 3:6], 1))
        row(-np.inf, 0, (at[t, 6], 1), (at[t, 8], -30))
        row(-np.inf, 25, (at[t, 7], 1), (at[t, 8], 25))
        least = 30 if t == count - 1 else 6
        row(least - 30, 30, (at[: t + 1, 6], 0.9 * hours), (at[: t + 1, 7], -hours / 0.8))
        for unit, ramp in enumerate(units["ramp_up_mw"] * hours):
            row(-np.inf, units["p_max_mw"][unit], (at[t, [unit, 3 + unit]], 1))
            if t:
                row(-ramp, ramp, (at[t, unit], 1), (at[t - 1, unit], -1))
    row(-np.inf, nox, (at[:, :3], hours * units["nox_c1"].to_numpy()))
    cost = np.tile([*units["cost_c1"], 0.0, 0, 0, 0, 0, 0], (count, 1))
    cost[:, 0] = cost[:, 0] if price is None else price
    low, high = [*units["p_min_mw"], *[0] * 6], [*units["p_max_mw"], *units["ramp_up_mw"], 30, 25, 1]
    span, whole = Bounds(np.tile(low, count), np.tile(high, count)), np.tile([0] * 8 + [1], count)
    return milp(
        hours * cost.ravel(), constraints=rows, bounds=span, integrality=whole, options={"mip_rel_gap": 0}
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_schedule_has_the_optimum_of_highs(seed):
    rng = np.random.default_rng(seed)
    hours, units = rng.choice([0.5, 1.0, 2.0]), fleet(rng.uniform(40, 90, 3), cost_c2=0.0)
    demand_mw = 220 + np.cumsum(rng.uniform(-40, 40, 7) * min(hours, 1))
    reserve_mw, nox = rng.choice([0, 100]), hours * demand_mw.sum() * rng.choice([2.0, 10.0])
    expected = linear_optimum(units, demand_mw, hours, reserve_mw, nox)
    study = eedopf.Study(
        units=pd.concat([units, pd.DataFrame([STORE | {"nox_c1": 0, "cost_c2": 0}])]),
        profile=pd.DataFrame({"demand_mw": demand_mw}),
        period_minutes=60 * hours,
        limits={"reserve_mw": reserve_mw, "emission_caps": {"nox": nox}},
    )
    result = solved(study)
    assert result.feasible == expected.success
    assert result.objective == pytest.approx(expected.fun, rel=1e-7)
    assert result.objective_unit == "$" and result.emissions["nox"] <= nox * (1 + 1e-6)


def test_a_store_does_not_waste_energy_by_charging_while_it_discharges():
    units, demand_mw, price = fleet((200, 200, 200), cost_c2=0.0), [100] * 4, [-20, -20, -20, 15]
    study = eedopf.Study(
        units=pd.concat([units, pd.DataFrame([STORE | {"nox_c1": 0, "cost_c2": 0}])]),
        profile=day(demand_mw, **{"A price": price}),
    )
    result, best = solved(study), linear_optimum(units, demand_mw, 1.0, price=price).fun
    p_mw = result.storage["p_mw"].to_numpy()
    stored_mwh = 30 - np.cumsum(np.where(p_mw > 0, p_mw / 0.8, p_mw * 0.9))
    np.testing.assert_allclose(result.storage["stored_mwh"], stored_mwh)
    assert result.feasible and stored_mwh.max() == pytest.approx(60, abs=1e-4)
    assert best - 1e-4 <= result.objective <= best + 0.05 * abs(best)


@pytest.mark.parametrize("losses", [None, {"model": "fixed", "loss_mw": 4}, {"model": "kron", "b": B}, "ac"])
def test_with_loose_ramps_the_total_is_that_of_the_periods_apart(losses):
    demands_mw = (200, 315, 260)
    if losses == "ac":
        parts = {"network": nine_buses()}
        linked = eedopf.Study(**parts, profile=day(demands_mw))
    else:
        parts = {"units": fleet().drop(columns=["ramp_up_mw", "ramp_down_mw"]), "losses": losses}
        linked = eedopf.Study(**parts | {"units": fleet((500, 500, 500))}, profile=day(demands_mw))
    apart = [solved(eedopf.Study(**parts, demand_mw=demand_mw)) for demand_mw in demands_mw]
    result = solved(linked)
    assert result.feasible
    assert result.objective == pytest.approx(sum(part.objective for part in apart), rel=1e-7)
    prices = [part.marginal_price or part.buses["marginal_price"].iloc[0] for part in apart]
    np.testing.assert_allclose(result.periods["marginal_price"], prices, rtol=1e-4)


def test_prices_are_the_slopes_of_the_total():
    def total(more_mw=0.0, more_ramp_mw=0.0):
        demand_mw = np.array([150, 207 + more_mw, 251, 243, 204, 166])
        units = fleet(ramp_up_mw=[40 + more_ramp_mw, 60, 80])
        return solved(
            eedopf.Study(units=units, profile=pd.DataFrame({"demand_mw": demand_mw}), period_minutes=30)
        )

    result = total()
    slope = (total(0.01).objective - total(-0.01).objective) / 0.02
    assert 0.5 * result.periods["marginal_price"][1] == pytest.approx(slope, rel=1e-4)
    ramps = result.binding.query("kind == 'ramp' and index == 'A' and side == 'max'")
    slope = (total(0, 0.01).objective - total(0, -0.01).objective) / 0.02
    assert slope < -0.1 and -0.5 * ramps["shadow_price"].sum() == pytest.approx(slope, rel=1e-3)


def ramped_network():
    net = nine_buses()
    for table in (net.gen, net.ext_grid):
        table[["ramp_up_mw", "ramp_down_mw"]] = 25.0
    net.gen.loc[0, "ramp_up_mw"] = 12.0
    limits = {"min_p_mw": -15, "max_p_mw": 15, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pp.create_storage(net, 4, 0, max_e_mwh=20, soc_percent=50, efficiency_percent=81, **limits)
    return net


def test_each_period_of_an_ac_schedule_holds_in_runpp_and_after_saving(tmp_path):
    net, demands_mw = ramped_network(), (230, 290, 340, 300)
    result = solved(eedopf.Study(net, profile=day(demands_mw)))
    result = eedopf.load_result(eedopf.save_result(result, tmp_path / "day", report=False))
    assert result.feasible and "ramp" in set(result.binding["kind"])
    outputs, cost = [], 0.0
    for period, demand_mw in zip(result.periods["period"], demands_mw, strict=True):
        pp.runpp(one := result.to_pandapower(period), numba=False)
        assert broken_limits(net, one) == [] and one.res_load["p_mw"].sum() == pytest.approx(demand_mw)
        outputs.append([*one.res_ext_grid["p_mw"], *one.res_gen["p_mw"], *one.res_storage["p_mw"]])
        cost += sum(
            np.polyval([row.cp2_eur_per_mw2, row.cp1_eur_per_mw, row.cp0_eur], p_mw)
            for row, p_mw in zip(net.poly_cost.itertuples(), outputs[-1], strict=False)
        )
    steps_mw, charge_mw = np.diff(outputs, axis=0)[:, :3], np.array(outputs)[:, 3]
    assert (steps_mw <= np.array([25, 12, 25]) + 1e-4).all() and steps_mw.min() >= -25 - 1e-4
    stored_mwh = 10 + np.cumsum(np.where(charge_mw > 0, 0.9 * charge_mw, charge_mw / 0.9))
    assert stored_mwh.min() >= -1e-4 and stored_mwh.max() <= 20 + 1e-4 and stored_mwh[-1] >= 10 - 1e-4
    assert np.ptp(stored_mwh) > 1 and result.objective == pytest.approx(cost, rel=1e-7)
    with pytest.raises(eedopf.InputError, match="from 1 to 4"):
        result.to_pandapower()


def test_one_batch_gives_each_period_its_own_power_flow():
    problem = eedopf.Problem(eedopf.Study(ramped_network(), profile=day((230, 290, 340))))
    found = problem.evaluate(
        np.random.default_rng(0).uniform(problem.lower, problem.upper, (5, len(problem.lower)))
    )
    for row, snapshot in enumerate(problem.snapshots):
        alone = problem.in_period(row).evaluate(found.x[:, snapshot.columns])
        np.testing.assert_allclose(found.states[row].flow.vm_pu, alone.flow.vm_pu, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_repair_keeps_ramps_zones_energy_and_balance(seed):
    rng = np.random.default_rng(seed)
    units = fleet(zones=["60-80 120-130", "40-50", ""] if seed % 2 else "", p_prev_mw=[100, 30, np.nan])
    units = pd.concat([units, pd.DataFrame([STORE | {"nox_c1": 0, "cost_c2": 0}])])
    b = np.pad(B, (0, 1)) * (seed % 3)
    problem = eedopf.Problem(
        eedopf.Study(units=units, profile=day(), losses={"model": "kron", "b": b.tolist()})
    )
    found = problem.evaluate(rng.uniform(problem.lower - 20, problem.upper + 20, (200, len(problem.lower))))
    p_mw = found.x.reshape(200, 6, 4)
    assert (np.abs(np.diff(p_mw[:, :, :3], axis=1)) <= np.array([40, 30, 60]) + 1e-9).all()
    assert (np.abs(p_mw[:, 0, :2] - [100, 30]) <= np.array([40, 30]) + 1e-9).all()
    stored_mwh = 30 - np.cumsum(np.where(p_mw[..., 3] > 0, p_mw[..., 3] / 0.8, p_mw[..., 3] * 0.9), axis=1)
    assert (
        stored_mwh.min() >= 6 - 1e-9
        and stored_mwh.max() <= 60 + 1e-9
        and stored_mwh[:, -1].min() >= 30 - 1e-9
    )
    assert not seed % 2 or not ((p_mw[..., 0] > 60) & (p_mw[..., 0] < 80)).any()
    surplus_mw = p_mw.sum(axis=2) - np.einsum("cti,ij,ctj->ct", p_mw, b, p_mw) - day()["demand_mw"].to_numpy()
    np.testing.assert_array_equal(found.feasible, np.abs(surplus_mw).max(axis=1) <= 1e-6)
    assert found.feasible.mean() > 0.9
    kept = found.x[found.feasible]
    np.testing.assert_allclose(problem.evaluate(kept).x, kept, atol=1e-6)


@pytest.mark.parametrize("method", ["mipso", "hsabc", "lshade", "de"])
@pytest.mark.parametrize("is_ac", [False, True])
def test_a_search_comes_near_the_optimum(method, is_ac):
    parts = {"network": ramped_network()} if is_ac else {"units": fleet()}
    study = eedopf.Study(**parts, profile=day((230, 280, 320)))
    problem, settings = eedopf.Problem(study), {"name": method, "polish": False, "evaluations": 4000}
    result = solve_problem(problem, study.replace({"optimizer": settings}), bound=False)
    assert result.feasible and 1 - 1e-6 <= result.objective / solve_interior(problem).objective < 1.01


@pytest.mark.parametrize("kind", ["ramp", "stored_energy", "reserve", "emission_cap"])
def test_a_link_that_the_search_loses_is_caught_by_the_verdict(kind):
    units = pd.concat([fleet(), pd.DataFrame([STORE | {"nox_c1": 0, "cost_c2": 0}])])
    limits = {"reserve_mw": 110, "emission_caps": {"nox": 2300}}
    study = eedopf.Study(units=units, profile=day(), limits=limits)
    problem = eedopf.Problem(study)
    assert assemble(problem, study, solve_interior(problem)).feasible
    links = tuple(link for link in problem.formulation.links if link.kind != kind)
    faulty = problem.on(replace(problem.formulation, links=links))
    program = Program(faulty)
    x = program.solve(program.controls.whole_box, program.start(), "cold").values
    result = assemble(faulty, study, Run(x))
    assert not result.feasible and kind in set(result.violations["kind"])


@pytest.mark.parametrize(
    ("demand_mw", "message"),
    [
        ((150, 160, 300), "from period 2 to period 3, the demand rises by 140 MW.* up by only 130 MW"),
        ((300, 165), "from period 1 to period 2, the demand falls by 135 MW.* down by only 130 MW"),
        ((40, 170, 300, 430), "from period 1 to period 4, the demand rises by 390 MW.* up by only 360 MW"),
        ((150, 480), "period 2: the demand of 480 MW is above"),
    ],
)
def test_a_profile_that_the_units_cannot_follow_is_refused(demand_mw, message):
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.solve(eedopf.Study(units=fleet(), profile=day(demand_mw)))


def test_a_step_of_just_the_ramps_is_followed():
    assert solved(eedopf.Study(units=fleet(), profile=day((150, 280)), losses={"model": "none"})).feasible


def test_a_cap_that_cannot_be_met_gets_a_remedy_that_can():
    study = eedopf.Study(units=fleet(), profile=day(), limits={"emission_caps": {"nox": 1000}})
    result = eedopf.solve(study)
    assert not result.feasible
    key, value = result.remedies["set"][0][0].split("=")
    assert key == "limits.emission_caps.nox" and solved(study.replace({key: float(value)})).feasible


def test_an_area_that_its_units_and_ties_cannot_follow_is_refused():
    def study(south_mw):
        return eedopf.Study(
            units=fleet(area=["N", "S", "N"]),
            profile=pd.DataFrame({"area N": [100, 100], "area S": [50, south_mw]}),
            areas=[{"name": "N"}, {"name": "S"}],
            ties=[{"from_area": "N", "to_area": "S", "max_mw": 20}],
        )

    assert solved(study(100)).feasible
    with pytest.raises(eedopf.InputError, match=r"area S rises by 51 MW.* only 30 MW, with 20 MW more"):
        solved(study(101))


def test_a_unit_that_must_fall_takes_its_loss_with_it():
    units = fleet((np.nan, 110, 0), p_min_mw=[100, 10, 0], p_max_mw=[100, 120, 0])
    losses = {"model": "kron", "b": np.diag([1e-3, 0, 0]).tolist()}
    profile = day((100, 118), **{"A available": [100, 0]})  # A delivered 90 MW, so B rises by 108
    assert solved(eedopf.Study(units=units, profile=profile, losses=losses)).feasible


@pytest.mark.parametrize("zones", ["", "30-45"])
def test_the_first_period_has_its_whole_length_to_leave_the_previous_output(zones):
    units = fleet((10, 30, 60), p_prev_mw=[25 if zones else 5, 50, 50], zones=[zones, "", ""])
    units.loc[0, "p_min_mw"] = 35 if zones else 20
    parts = {"units": units, "profile": pd.DataFrame({"demand_mw": [150, 160]})}
    result = solved(eedopf.Study(**parts, period_minutes=180))
    assert result.feasible and result.schedule["p_mw"][0] == pytest.approx(units["p_prev_mw"][0] + 30)
    with pytest.raises(eedopf.InputError, match=r"period 1: unit 'A'.*cannot take the unit"):
        solved(eedopf.Study(**parts, period_minutes=60))
    with pytest.raises(eedopf.InputError, match=r"unit 'A'.*cannot take the unit"):
        eedopf.Study(units=units, demand_mw=150)
    with pytest.raises(eedopf.InputError, match="cannot take the unit"):
        eedopf.Study(**parts).replace({"profile": None, "demand_mw": 150})


def test_a_reserve_may_be_a_column_in_percent():
    in_mw, in_percent = (
        solved(eedopf.Study(units=fleet(), profile=day((200, 250), **column)))
        for column in ({"reserve_mw": [20, 125]}, {"Reserve (%)": [10, 50]})
    )
    assert in_percent.feasible and "reserve" in set(in_percent.binding["kind"])
    assert list(in_percent.periods["required_reserve_mw"]) == [20, 125]
    assert in_percent.objective == pytest.approx(in_mw.objective)


def test_what_a_user_may_have_meant_otherwise_has_a_notice():
    store = pd.DataFrame([STORE | {"nox_c1": 0, "cost_c2": 0, "min_e_mwh": 0, "soc_percent": 0.5}])
    study = eedopf.Study(
        units=pd.concat([fleet(ramp_down_mw=np.nan), store]),
        profile=day((150, 160), C=[0.7, 0.9], S=[5, 10]),
        limits={"reserve_mw": 5},
    )
    text = " ".join(solved(study).notices["text"])
    assert "column 'C' is read in MW" in text and "caps what unit 'S' gives" in text
    assert "is read in percent" in text and "Left out of the reserve: unit C and S" in text
    assert "the ramp down of unit A and B" in text and "the ramps of" not in text
