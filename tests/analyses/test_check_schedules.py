"""The audit of a schedule: its links, one rounding for all periods, and the tables that it reads."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eedopf
from eedopf.model.tolerances import TOLERANCE_PU
from tests.analyses.days import DEMAND_MW, UNITS, fleet_day, network_day
from tests.bounds.schedules import network_schedule

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")

OUTPUTS_MW = np.array([[60.0, 30, 10], [70, 45, 15], [80, 55, 25], [65, 40, 15]])
COST = float((OUTPUTS_MW @ UNITS["cost_c1"]).sum() + 0.01 * (OUTPUTS_MW**2).sum())
ROWS = ["60,30,10", "70,45,15", "80,55,25", "65,40,15"]


def check(study, schedule, **options):
    return eedopf.check(study, schedule, best=False, **options)


def faults(audit):
    rows = audit.violations.fillna({"period": 0})
    return sorted(zip(rows["period"], rows["kind"], rows["index"], strict=True))


def table(header, leads="1 2 3 4"):
    return "\n".join([header, *(f"{lead},{row}" for lead, row in zip(leads.split(), ROWS * 2, strict=False))])


def long_table(header):
    rows = [
        f"{t},{name},{p}"
        for name, column in zip("CAB", OUTPUTS_MW.T[[2, 0, 1]], strict=True)
        for t, p in enumerate(column, 1)
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        table("hour,A,B,C"),
        table("Period,a (MW),P_B,Unit C"),
        table("t,P1,P2,P3"),
        table("hour,A,B,C", "0 1 2 3"),
        table("time,A,B,C", "00:00 01:00 02:00 03:00"),
        "Table 3\n\n" + table("hour,A,B,C").replace(",", ";") + "\nTotal;275;170;65",
        "hour,C,A,B,Loss\n4,15,65,40,0\n3,25,80,55,0\n2,15,70,45,0\n1,10,60,30,0",
        "\n".join(["A,B,C", *ROWS]),
        "\n".join(ROWS),
        table("").strip(),
        "unit,1,2,3,4\nA,60,70,80,65\nB,30,45,55,40\nC,10,15,25,15",
        long_table("period,name,p_mw"),
        long_table("Hour,Generator,Output (MW)"),
    ],
)
def test_every_form_of_table_gives_the_same_schedule(tmp_path, text):
    (tmp_path / "day.csv").write_text(text)
    audit = check(fleet_day(), tmp_path / "day.csv")
    assert audit.feasible and audit.objective == pytest.approx(COST)
    assert audit.schedule["p_mw"].tolist() == OUTPUTS_MW.ravel().tolist()


def test_times_that_contradict_the_profile_are_not_passed_in_silence():
    times = ["06:00", "07:00", "08:00", "09:00"]
    study = fleet_day({"time": times, "demand_mw": DEMAND_MW})
    stated = pd.DataFrame(OUTPUTS_MW, columns=UNITS["name"]).assign(period=[1, 2, 3, 4])
    assert not check(study, stated.assign(time=times)).notes
    (note,) = check(study, stated.assign(time=["06:00", "06:30", "07:00", "07:30"])).notes
    assert "'06:30' is taken for the study's 07:00" in note


def test_a_fleets_saved_schedule_lacks_no_controls(tmp_path):
    folder = eedopf.save_result(eedopf.solve(fleet_day()), tmp_path / "day", report=False)
    audit = check(fleet_day(), folder / "schedule.csv")
    assert audit.feasible and not audit.notes


def test_python_values_and_a_workbook(tmp_path):
    frame = pd.DataFrame(OUTPUTS_MW, pd.Index([1, 2, 3, 4], name="period"), list("ABC"))
    frame.to_excel(tmp_path / "day.xlsx")
    for schedule in (frame[::-1], frame.to_dict("list"), OUTPUTS_MW, tmp_path / "day.xlsx"):
        assert check(fleet_day(), schedule).schedule["p_mw"].tolist() == OUTPUTS_MW.ravel().tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("hour,A,B,C", "1 2 4"), "lacks the study's period 3"),
        (table("hour,A,B,C", "1 2 3 4 5"), "no period '5'"),
        (table("hour,A,B,C", "2 3 4 5"), "(?s)lacks the study's period 1.*no period '5'"),
        (table("hour,A,B,C", "1 2 3 4 4"), "row 6: period 4 is already in row 5"),
        (table("time,A,B,C", "00:00 00:15 00:30 00:45"), "no period '00:00'"),
        ("\n".join(ROWS[:3]), "has 3 periods, and the study has 4. Add period 4"),
        (table("hour,A,B,D"), "no output for C"),
        (table("hour,A (kW),B,C"), "not in MW"),
        (table("hour,A,B,C").replace("45", "4x5"), "row 3, column 'B': '4x5' is not a number"),
        (long_table("period,name,p_mw").replace("2,B,45.0\n", ""), "period 2: there is no output for B"),
        ("name,p_mw\nA,60\nB,30\nC,10", "no column of periods"),
    ],
)
def test_a_faulty_table_is_refused_by_period_or_row(tmp_path, text, message):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(eedopf.InputError, match=message):
        check(fleet_day(), tmp_path / "day.csv")


def test_each_broken_link_is_named_by_period(cli, tmp_path):
    store = {
        "name": "S",
        "p_min_mw": -20.0,
        "p_max_mw": 20.0,
        "cost_c1": 0.0,
        "max_e_mwh": 30.0,
        "soc_percent": 50.0,
    }
    study = eedopf.Study(
        units=pd.concat([pd.DataFrame(UNITS), pd.DataFrame([store])], ignore_index=True).fillna(
            dict.fromkeys(["cost_c2", "emission_c1", "emission_c2"], 0.0)
        ),
        profile=pd.DataFrame({"hour": [1, 2, 3, 4], "demand_mw": DEMAND_MW, "reserve_mw": [0, 0, 55, 0]}),
        limits={"emission_caps": {"emission": 1000}},
    )
    schedule = [[60, 30, 10, 0], [70, 30, 10, 20], [90, 55, 25, -10], [70, 40, 15, -10]]
    audit = check(study, schedule)
    assert not audit.feasible and audit.periods["feasible"].tolist() == [True, False, False, False]
    assert faults(audit) == [
        (0, "emission_cap", "emission"),
        (2, "stored_energy", "S"),
        (3, "ramp", "B"),
        (3, "reserve", ""),
        (4, "balance", ""),
    ]
    assert audit.balance_mw == -5
    eedopf.save_result(audit.result, tmp_path / "stated", report=False)
    done = cli("check", "stated", "--dispatch", "stated", "--out", "audit")
    assert done.status == 3 and "in period 3, unit B: P rises by 25 MW" in done.out
    assert (tmp_path / "audit" / "figures" / "schedule.png").is_file()


def test_one_rounding_must_serve_all_periods():
    # A's middle figure would have to be rounded down for one ramp, and up for the next.
    study = fleet_day({"demand_mw": [100.0, 120.0, 140.0]})
    rows = [["40.0", "50.0", "10.0"], ["60.1", "49.9", "10.0"], ["80.2", "49.8", "10.0"]]
    audit = check(study, rows)
    assert faults(audit) == [(2, "ramp", "A"), (3, "ramp", "A")] and "at once" in audit.notes[-1]
    rows[2] = ["80.1", "49.9", "10.0"]
    assert check(study, rows).passed_by_rounding and not check(study, rows, rounding="off").feasible


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.lists(st.floats(110, 150), min_size=2, max_size=4), st.integers(1, 3))
def test_a_printed_optimum_passes(demand_mw, decimals):
    study = fleet_day({"demand_mw": demand_mw}, losses={"model": "kron", "b": (1e-4 * np.eye(3)).tolist()})
    schedule = eedopf.solve(study, "ipopt").schedule
    assert check(study, schedule.assign(p_mw=schedule["p_mw"].map(f"{{:.{decimals}f}}".format))).feasible


def test_on_a_network_with_all_controls(tmp_path):
    study = network_day()
    result = eedopf.solve(study, "ipopt")
    assert check(study, result).objective == pytest.approx(result.objective)
    wide = result.schedule.pivot_table("p_mw", "period", "name").round(2)
    words = {"vm_pu": "V", "tap_ratio": "tap", "shunt_mvar": "shunt"}
    for (kind, name), rows in result.controls.query("kind != 'p_mw'").groupby(["kind", "name"]):
        wide[f"{words[kind]} {name}"] = rows["value"].round(4).to_numpy()
    wide.to_csv(tmp_path / "day.csv")
    audit = check(study, tmp_path / "day.csv")
    assert audit.passed_by_rounding and not audit.notes
    assert audit.units["energy_mwh"].tolist() == pytest.approx(
        (wide[list(study.units.names)].sum() / 2).tolist()
    )
    wide.loc[2, "G2"] -= 1.0
    audit = check(study, wide.drop(columns="G1").round(4))
    assert audit.violations.query("kind == 'ramp'")[["period", "element"]].to_numpy().tolist() == [
        [2, "slack"]
    ]
    wide.loc[3, "G2"] = 9000.0
    audit = check(study, wide.round(4))
    assert "no solution in period 3" in repr(audit) and (3, "active_power", "G2") in faults(audit)


def test_a_schedule_and_a_dispatch_are_not_mistaken_for_each_other():
    day, one = fleet_day(), eedopf.Study(units=pd.DataFrame(UNITS).iloc[:, :5], demand_mw=100)
    for study, stated in ((day, eedopf.solve(one)), (one, eedopf.solve(day)), (day, "60,30,10")):
        with pytest.raises(eedopf.InputError, match="4 periods"):
            check(study, stated)


def test_a_claim_is_judged_by_the_schedules_bound():
    study = fleet_day(limits={"emission_caps": {"emission": 1400}})
    free, capped = (eedopf.solve(one).objective for one in (fleet_day(), study))
    assert eedopf.check_claim(study, capped + 1).claim == "reached"
    found = eedopf.check_claim(study, (free + capped) / 2)
    assert found.claim == "impossible" and "remove the cap" in found.allowances["text"][0].lower()


def test_a_claim_on_a_network_allows_every_limit_its_tolerance():
    study = network_schedule((70, 105), store=True)
    result = eedopf.solve(study)
    priced = result.binding.dropna(subset="shadow_price")
    assert {"ramp", "stored_energy"} <= set(priced["kind"])
    one_pu = np.where(priced["unit"] == "pu", 1.0, study.network.sn_mva)
    worth = TOLERANCE_PU * one_pu @ priced["shadow_price"]
    found = eedopf.check_claim(study, 0.99 * result.objective)
    assert found.claim == "impossible"
    assert result.objective - 2 * worth < found.lower_bound < result.objective - 0.99 * worth


def test_the_published_day_of_five_units(shared_benchmarks):
    folder = shared_benchmarks / "ded5"
    losses = {"model": "kron", "b": np.loadtxt(folder / "b_per_mw.csv", delimiter=",").tolist()}
    tables = {"units": pd.read_csv(folder / "units.csv"), "profile": pd.read_csv(folder / "demand.csv")}
    audit = check(eedopf.Study(**tables, losses=losses), folder / "schedule_with_losses.csv")
    assert audit.feasible and audit.objective == pytest.approx(43007.29, abs=0.005)
