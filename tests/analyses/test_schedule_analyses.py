"""Fronts, comparisons, sweeps, voltages and loss formulas on studies with a profile."""

import numpy as np
import pandapower
import pandas as pd
import pytest

import eedopf
from tests.analyses.days import DEMAND_MW, UNITS, fleet_day, network_day
from tests.bounds.schedules import network_schedule

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")

HALF_HOURS = {"time": ["06:00", "06:30", "07:00"], "demand_mw": [100.0, 120.0, 110.0]}
KRON = {"model": "kron", "b": (1e-4 * np.diag([3.0, 2.0, 1.0])).tolist()}


@pytest.fixture(scope="module")
def on_network():
    return eedopf.solve(network_day(), "ipopt")


@pytest.mark.parametrize("other", ["emission", "loss"])
def test_a_front_is_of_sums_over_time(other, tmp_path):
    study = fleet_day(HALF_HOURS, losses=KRON)
    front = eedopf.pareto(study, ["cost", other], points=4, folder=tmp_path / "front", figures=False)
    assert len(front.points) == 4 and front.points["cost"].is_monotonic_increasing
    p_mw = front.result(1).schedule["p_mw"].to_numpy().reshape(3, 3)
    rates = p_mw * UNITS["emission_c1"] + 0.01 * p_mw**2 if other == "emission" else p_mw**2 @ KRON["b"]
    assert front.points[other][1] == pytest.approx(rates.sum() / 2)
    assert front.points["energy_mwh_A"][1] == pytest.approx(p_mw[:, 0].sum() / 2)
    assert ("(kg)" if other == "emission" else "(MWh)") in str(front) and "/h" not in str(front)


def test_nsga2_keeps_the_ramps():
    front = eedopf.pareto(fleet_day(losses=KRON), "cost,loss", method="nsga2", points=4, evaluations=80)
    assert len(front.points) > 1
    assert np.abs(np.diff(front.result(0).schedule["p_mw"].to_numpy().reshape(4, 3), axis=0)).max() <= 20.0001


def test_a_comparison_reopens_prints_and_resumes(tmp_path):
    options = {"trials": 2, "evaluations": 200, "folder": tmp_path / "trials", "figures": False}
    found = eedopf.compare(fleet_day(), "pso,auto", **options)
    direct, reopened = eedopf.solve(fleet_day()), found.result(2)
    for name in ("periods", "binding"):
        pd.testing.assert_frame_equal(getattr(reopened, name), getattr(direct, name), atol=1e-6)
    assert reopened.binding["shadow_price"].notna().any()
    rows = found.solutions.query("optimizer == 'auto' and kind == 'p_mw'")
    assert rows.groupby("period")["value"].sum().tolist() == pytest.approx(DEMAND_MW)
    assert (
        "Energy, A (MWh)" in found.to_markdown("solutions") and found.to_markdown("schedule").count("\n") < 12
    )
    assert eedopf.compare(fleet_day(), "pso,auto", **options).resumed == 5
    with pytest.raises(eedopf.InputError, match="has changed"):
        eedopf.compare(fleet_day(HALF_HOURS), "pso,auto", **options)


def test_the_pages_of_experiments_hold_the_studys_notices(tmp_path):
    study = fleet_day({"demand_mw": DEMAND_MW[:2]}, losses=KRON)
    runs = {
        "compare": lambda **options: eedopf.compare(study, "pso", trials=1, evaluations=100, **options),
        "pareto": lambda **options: eedopf.pareto(study, "cost,loss", points=2, **options),
        "sweep": lambda **options: eedopf.sweep(study, {"limits.reserve_mw": [0, 5]}, **options),
    }
    for name, run in runs.items():
        run(folder=tmp_path / name, figures=False)
        with pytest.warns(eedopf.EedopfWarning, match="one hour"):
            assert "one hour" in run(folder=tmp_path / name).to_dict()["notices"][0]
        assert "is taken to last one hour" in (tmp_path / name / "report.html").read_text(encoding="utf-8")


def test_a_sweep_and_a_profile(tmp_path):
    for name, share in (("low", 0.9), ("day", 1.0)):
        pd.DataFrame({"demand_mw": share * np.array(DEMAND_MW)}).to_csv(tmp_path / f"{name}.csv", index=False)
    days = eedopf.sweep(fleet_day(), {"profile": [str(tmp_path / "low.csv"), str(tmp_path / "day.csv")]})
    assert days.points["objective"][1] == pytest.approx(eedopf.solve(fleet_day()).objective)
    assert days.points.filter(like="energy_mwh_").sum(axis=1).tolist() == pytest.approx([459, 510])
    with pytest.raises(eedopf.InputError, match="profile of its own"):
        eedopf.sweep(fleet_day(), tmp_path / "day.csv")
    with pytest.raises(eedopf.InputError, match="gives the demand"):
        eedopf.sweep(fleet_day(), {"demand_mw": [100]})
    apart = eedopf.sweep(
        eedopf.Study(units=pd.DataFrame(UNITS).iloc[:, :5], demand_mw=100), tmp_path / "day.csv"
    )
    assert "ramps between rows" in str(apart) and "profile =" in apart.notices[0]


def test_voltages_of_one_period(on_network, cli, tmp_path):
    lowest = on_network.buses.loc[on_network.buses["vm_pu"].idxmin()]
    found = eedopf.voltage_profile(on_network)
    assert found.period == lowest["period"] and "lowest voltage" in found.notices["text"][0]
    assert found.buses["vm_pu"].min() == pytest.approx(lowest["vm_pu"])
    eedopf.save_result(on_network, tmp_path / "day", report=False)
    shown = cli("voltages", "day", "--period", "07:00", "--json", "--no-report").json
    assert shown["period"] == 3 and shown["demand_mw"] == pytest.approx(250)
    both = eedopf.voltage_profile(network_day(optimizer={"name": "ipopt"}), period=2)
    assert both.cases["demand_mw"].tolist() == pytest.approx([265, 265])
    for source, message in (("day", "no period '9'"), ("ieee14", "no profile")):
        done = cli("voltages", source, "--period", 9)
        assert done.status == 2 and message in done.err


def test_a_sound_period_does_not_hide_a_broken_schedule(on_network):
    capped = network_day().replace({"limits.caps.cost": 1.0})
    found = eedopf.voltage_profile(eedopf.check(capped, on_network, best=False).result)
    assert "the schedule does not" in found.failures[0] and not found.cases["feasible"][0]


def test_losses_say_what_is_assumed_of_a_store():
    found = eedopf.compare_losses(network_schedule((70, 105), store=True), optimize=False)
    assert found.notices["text"].str.contains("end_soc_percent").any()


def test_one_matrix_over_a_day(tmp_path):
    found = eedopf.compare_losses(network_day(), period="06:00")
    kron, periods = found.formulas["kron"], found.periods
    reference = found._drift.dispatches.references["unlimited"]
    pandapower.runpp(net := reference.to_pandapower(2))
    p_mw = reference.schedule.query("period == 2")["p_mw"].to_numpy()
    loss_mw = net.res_gen["p_mw"].sum() + net.res_ext_grid["p_mw"].sum() - net.res_load["p_mw"].sum()
    assert periods["kron_error_mw"][1] == pytest.approx(
        p_mw @ kron.b @ p_mw + kron.b0 @ p_mw + kron.b00_mw - loss_mw, abs=1e-5
    )
    assert abs(periods["kron_error_mw"][0]) < 1e-6 < abs(periods["kron_error_mw"][1])
    assert found.accuracy["loss_mwh"][0] == pytest.approx(periods["kron_loss_mw"].sum() / 2)
    # Without losses the slack takes them all up, and so breaks the ramp that its plan just kept.
    assert found.violations.query("model == 'none' and kind == 'ramp'")["period"].tolist() == [2]
    extra = found.consequence.set_index("model")["extra_from_losses"]
    assert abs(extra["kron"]) < abs(extra["none"])
    page = (found.save(tmp_path / "losses") / "report.html").read_text(encoding="utf-8")
    assert "derived once in period 06:00" in page and (tmp_path / "losses/figures/drift.png").is_file()
    unsolved = eedopf.compare_losses(network_day(), optimize=False)
    assert unsolved.base["period"] == 3 and "not asked for" in unsolved.conclusion[-1]
