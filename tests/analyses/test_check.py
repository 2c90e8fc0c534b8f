"""The audit: its verdict, its allowance for rounding, and the forms in which it takes a dispatch."""

from decimal import Decimal

import numpy as np
import pandapower
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eedopf
from eedopf.analyses.check.rounding import list_margins

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")

RESULT_KEYS = "format feasible objective fuel_cost emissions loss_mw lower_bound evaluations seed units buses"


def lossless(demand_mw, p_max_mw=(100, 100, 100), columns=(), limits=None):
    table = {"name": ["A", "B", "C"], "p_min_mw": 10.0, "p_max_mw": p_max_mw, "cost_c1": [1.0, 2.0, 3.0]}
    return eedopf.Study(units=pd.DataFrame(table | dict(columns)), demand_mw=demand_mw, limits=limits)


def check(study, dispatch, **options):
    return eedopf.check(study, dispatch, best=False, **options)


def kinds(audit):
    return sorted(audit.violations["kind"][audit.violations["enforced"]])


@pytest.fixture(scope="module")
def opf():
    return eedopf.solve(eedopf.load_study("ieee30-opf"))


def controls_of(result, spec):
    values = result.controls.groupby("kind")["value"].agg(lambda own: ",".join(format(v, spec) for v in own))
    return {"voltages": values["vm_pu"], "taps": values["tap_ratio"], "shunts": values["shunt_mvar"]}


@pytest.mark.parametrize(
    ("figures", "margins"),
    [
        ("157.859 150 100", [5e-4] * 3),
        ("222.1 44.67 2", [0.05, 0.005, 0.005]),
        ("100.00 50.50 0", [0.005] * 3),
        ("150 100", [0, 0]),
        ("0.0 0.0", [0.05, 0.05]),
    ],
)
def test_margins_put_back_dropped_zeros(figures, margins):
    assert list_margins([Decimal(own) for own in figures.split()], 1) == pytest.approx(margins)


@pytest.mark.parametrize(
    ("demand_mw", "dispatch", "rounding", "feasible"),
    [
        (150.14, "50.0,50.0,50.0", "auto", True),
        (150.16, "50.0,50.0,50.0", "auto", False),
        (150.14, "50.00,50.00,50.00", "auto", False),
        (150.14, "50.0,50.0,50.0", "off", False),
        (150.4, "50,50,50", "auto", False),
        (150.4, "50,50,50", "literal", True),
        (150.4, "50,50,50.001", "auto", False),
    ],
)
def test_allowance_follows_the_digits(demand_mw, dispatch, rounding, feasible):
    audit = check(lossless(demand_mw), dispatch, rounding=rounding)
    assert audit.feasible == audit.passed_by_rounding == feasible
    assert audit.balance_mw == pytest.approx(150 - demand_mw, abs=2e-3)
    assert len(audit.within_rounding) == feasible


def test_a_unit_at_its_maximum_cannot_have_been_higher():
    assert kinds(check(lossless(250.1), "100.0,100.0,50.0")) == ["balance"]


def test_rounding_cannot_go_both_ways_at_once():
    study = lossless(150.14, columns={"nox_c1": 1.0}, limits={"emission_caps": {"nox": 150.2}})
    assert check(study, "50.0,50.0,50.0").feasible
    columns = {"nox_c1": [1.0, 1.0, 0.0]}
    audit = check(
        lossless(150.14, columns=columns, limits={"emission_caps": {"nox": 99.95}}), "50.0,50.0,50.0"
    )
    assert kinds(audit) == ["balance", "emission_cap"]
    assert "at once" in audit.notes[0]


def test_zones_and_ramps_are_named():
    columns = {"zones": ["40.04-60", "", ""], "p_prev_mw": 50.0, "ramp_up_mw": 20.0, "ramp_down_mw": 20.0}
    study = lossless(150, columns=columns)
    assert kinds(check(study, "50.0,75.0,25.0")) == ["ramp", "ramp", "zone"]
    assert check(lossless(150, columns=columns | {"zones": ["39.96-60", "", ""]}), "40.0,55.0,55.0").feasible


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.floats(0, 1), min_size=6, max_size=6), st.integers(1, 4), st.sampled_from([-1, 1]))
def test_a_rounded_feasible_dispatch_passes_and_a_larger_error_does_not(shares, decimals, sign):
    problem = eedopf.Problem(eedopf.load_study("dpso-6unit"))
    p_mw = problem.evaluate(problem.lower + np.array(shares) * (problem.upper - problem.lower)).p_mw[0]
    assert check(problem.study, [f"{own:.{decimals}f}" for own in p_mw]).feasible
    p_mw[0] += sign * 8 * 10.0**-decimals
    assert "balance" in kinds(check(problem.study, [f"{own:.{decimals}f}" for own in p_mw]))


def test_rounded_ac_optimum_passes_only_by_rounding(opf):
    dispatch, controls = [f"{own:.2f}" for own in opf.units["p_mw"]], controls_of(opf, ".3f")
    assert check(opf.study, dispatch, **controls).passed_by_rounding
    assert not check(opf.study, dispatch, rounding="off", **controls).feasible


def test_round_voltages_get_no_allowance(opf):
    audit = check(opf.study, opf.units["p_mw"][1:].round(2), voltages="1.1,1.1,1.1,1.1,1.1,1.1")
    assert "voltage" in kinds(audit)
    assert not audit.controls["rounding"][audit.controls["kind"] == "vm_pu"].any()


def test_ac_audit_equals_runpp_and_repairs_nothing(opf):
    voltages = [1.07, 1.05, 1.02, 1.03, 1.06, 1.04]
    audit = check(
        opf.study, [170, 90, 20, 20, 12, 12], voltages=voltages, shunts={"bus 10": 7}, taps="6-9=1.03"
    )
    net = eedopf.load_network("ieee30")
    net.gen["p_mw"], net.gen["vm_pu"], net.ext_grid["vm_pu"] = (
        [90.0, 20, 20, 12, 12],
        voltages[1:],
        voltages[0],
    )
    net.shunt["in_service"] = False
    pandapower.create_shunt(net, 10, -7)
    trafo = net.trafo.index[(net.trafo["hv_bus"] == 6) & (net.trafo["lv_bus"] == 9)]
    net.trafo.loc[trafo, ["vn_hv_kv", "tap_pos"]] = (
        1.03 * net.bus["vn_kv"][6],
        net.trafo["tap_neutral"][trafo[0]],
    )
    pandapower.runpp(net, numba=False)
    np.testing.assert_allclose(audit.buses["vm_pu"], net.res_bus["vm_pu"], atol=1e-7)
    assert audit.balance_mw == pytest.approx(170 - net.res_ext_grid["p_mw"].iloc[0], abs=1e-5)
    assert list(audit.units["p_mw"]) == [170, 90, 20, 20, 12, 12]
    assert {"active_power", "balance", "control"} <= set(kinds(audit))
    assert any("keep the network's values: bus 12" in note for note in audit.notes)


def test_slack_may_be_left_out_or_marked():
    audits = [check("humena-30bus", f"{slack}57.5,23.0,36.8,15.2,15.3") for slack in ("", "slack,")]
    assert audits[0].feasible and not audits[0].passed_by_rounding
    assert audits[0].objective == audits[1].objective
    assert audits[0].units["p_mw"].sum() == pytest.approx(189.2 + audits[0].loss_mw)


def test_a_dispatch_without_a_power_flow_says_which_unit_is_out(cli):
    done = cli("check", "humena-30bus", "--dispatch", "40,57000,23,36,15,15", "--no-best", "--json")
    assert done.status == 3
    assert [row["kind"] for row in done.json["violations"]] == ["power_flow", "active_power"]


def test_saved_result_and_its_tables_pass(opf, tmp_path):
    folder = eedopf.save_result(opf, tmp_path / "run", report=False)
    long = pd.concat([opf.controls, opf.units.assign(kind="p_mw", value=opf.units["p_mw"])[:1]])
    long[["kind", "name", "value"]].to_excel(tmp_path / "long.xlsx", index=False)
    others = controls_of(opf, ".12f") | {"voltages": None}
    for source, options in ((folder, {}), (tmp_path / "long.xlsx", {}), (folder / "units.csv", others)):
        audit = eedopf.check(opf.study, source, best=opf, **options)
        assert audit.feasible and not audit.passed_by_rounding and not audit.notes
        assert audit.above_best == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        "name,p_mw\nC,30.50\nA,70.25\nB,49.25\n",
        "Unit;P (MW)\nA;70,25\nB;49,25\nC;30,50\n",
        "p_mw\n70.25\n49.25\n30.50\n",
        "70.25,49.25,30.50\n",
        "70.25\n49.25\n30.50\n",
        "A,B,C\n70.25,49.25,30.50\n",
        "A,70.25\nB,49.25\nC,30.50\n",
        "kind,name,value\np_mw,A,70.25\np_mw,B,49.25\np_mw,C,30.50\n",
    ],
)
def test_files(content, tmp_path):
    (tmp_path / "dispatch.csv").write_text(content)
    audit = check(lossless(150), str(tmp_path / "dispatch.csv"))
    assert list(audit.units["p_mw"]) == [70.25, 49.25, 30.5]
    assert list(audit.units["rounding_mw"]) == pytest.approx([0.005] * 3)


@pytest.mark.parametrize(
    "dispatch",
    [
        "70.25 49.25 30.5",
        "70,25; 49,25; 30,5",
        "c=30.5, A=70.25, B=49.25",
        "C=30.5 A=70.25 B=49.25",
        np.array([70.25, 49.25, 30.5], dtype=np.float32),
        pd.Series({"C": 30.5, "A": 70.25, "B": 49.25}),
        pd.DataFrame({"name": list("CAB"), "p_mw": [30.5, 70.25, 49.25]}),
        pd.DataFrame({"p_mw": [30.5, 70.25, 49.25]}, index=list("CAB")),
    ],
)
def test_python_values(dispatch):
    assert list(check(lossless(150), dispatch).units["p_mw"]) == [70.25, 49.25, 30.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dpso-3unit --dispatch 1,2", "2 given. Give 3 in MW, in this order: G1, G2, G3"),
        ("dpso-3unit --dispatch 1,slack,2", "no output for G2"),
        ("dpso-3unit --dispatch 1,two,3", "value 2: 'two' is not a number"),
        ("dpso-3unit --dispatch 1,inf,3", "too large"),
        ("dpso-3unit --dispatch G1=1,G2=2,G9=3", "no 'G9'"),
        ("dpso-3unit --dispatch G1=1,2,3", "Name all or none"),
        ("dpso-3unit --dispatch missing.csv", "no such file"),
        ("dpso-3unit --dispatch 1,2,3 --ties 5", "controls none"),
        ("dpso-3unit --dispatch 1,2,3 --rounding of", "Did you mean 'off'"),
        ("humena-30bus --dispatch 1,2,3,4,5 --voltages G2=1.05", "holds G2 at 1 pu"),
        ("ieee30-opf --dispatch 1,2,3,4,5 --voltages G2=132", "in per unit"),
        ("ieee30-opf --dispatch 1,2,3,4,5 --taps 1,1", "trafo 0 (6-9), trafo 1 (6-10)"),
    ],
)
def test_bad_input(cli, arguments, message):
    done = cli("check", *arguments.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_command(cli, tmp_path):
    done = cli("check", "dpso-3unit", "--dispatch", "207.6,87.28,15", "--json", "--out", "audit")
    assert done.status == 0
    assert set(RESULT_KEYS.split()) <= set(done.json)
    assert done.json["passed_by_rounding"] and done.json["violations"] == []
    assert "only by rounding" in done.json["comparison"][1]
    assert (tmp_path / "audit" / "figures" / "dispatch.png").is_file()
    done = cli("check", "dpso-3unit", "--dispatch", "207.6,87.28,15", "--rounding", "off")
    assert done.status == 3
    assert "MW short" in done.out and "no saving" in done.out


def test_a_small_balance_has_no_exponent(cli):
    done = cli(
        "check",
        "chen-3unit",
        "--set",
        "losses.model=none",
        "--set",
        "demand_mw=500",
        "--dispatch",
        "100,200,200.000043",
    )
    assert "+0.000043 MW" in done.out
