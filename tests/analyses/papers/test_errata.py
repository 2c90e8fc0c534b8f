"""`check` on the dispatches that the five papers print."""

from functools import cache

import pytest

import eedopf
from eedopf.analyses.papers.api import PAPERS
from eedopf.analyses.papers.setups import load_printed

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


@cache
def audit(paper, case, method, best=False):
    study = next(own for own in PAPERS[paper].PAPER.cases if own.name == case).load()
    printed = load_printed(paper).rows[case, method]
    return eedopf.check(study, printed["dispatch"], ties=printed.get("ties"), best=best), printed


def faults(found):
    rows = found.violations[found.violations["enforced"]]
    return {(row["kind"], row["index"]): row["value"] for row in rows.to_dict("records")}


@pytest.mark.parametrize(
    ("case", "total", "digit"),
    [
        ("min-max, 250 MW", 7487.1, 0.1),
        ("min-max, 300 MW", 9938.5, 0.1),
        ("max-max, 250 MW", 19832, 1),
        ("max-max, 300 MW", 26525, 1),
    ],
)
def test_pitonos_dispatches_give_its_totals(case, total, digit):
    found, printed = audit("pitono", case, "PSO")
    assert printed["objective"] == total
    assert found.objective == pytest.approx(total, abs=digit / 2)
    assert found.fuel_cost == pytest.approx(printed["fuel_cost"], abs=0.06)
    for name in ("so2", "nox"):
        assert found.emissions[name] == pytest.approx(printed[f"emission_{name}"], abs=0.06)


@pytest.mark.parametrize(("demand_mw", "loss_mw"), [(250, 3.1), (300, 3.9)])
def test_pitonos_losses_exceed_the_networks(demand_mw, loss_mw):
    found, printed = audit("pitono", f"max-max, {demand_mw} MW", "PSO")
    assert found.loss_mw == pytest.approx(loss_mw, abs=0.05)
    assert faults(found)["balance", ""] == pytest.approx(printed["loss_mw"] - found.loss_mw, abs=1e-3)
    assert found.emissions["co2"] - printed["emission_co2"] == pytest.approx(1.4, abs=0.15)


@pytest.mark.parametrize("demand_mw", [250, 300])
def test_pitonos_average_factor_is_not_ours(demand_mw):
    found, printed = audit("pitono", f"average, {demand_mw} MW", "PSO")
    assert 0.035 < 1 - found.objective / printed["objective"] < 0.065


def test_chens_six_units_fall_short_and_only_so_look_cheap():
    found, _ = audit("chen", "6 units", "PSO", True)
    assert found.loss_mw == pytest.approx(53.5, abs=0.05)
    assert faults(found) == {("balance", ""): pytest.approx(-33.9, abs=0.05)}
    assert found.above_best < 0
    assert "not feasible: that is no saving" in " ".join(found.to_dict()["comparison"])


def test_chens_isolated_area_overloads_a_unit():
    assert faults(audit("chen", "4 areas, isolated", "PSO")[0]) == {("active_power", "G5"): 132.02}


def test_chens_tied_dispatch_is_balanced_but_dear():
    found, _ = audit("chen", "4 areas, tied", "PSO", True)
    assert found.feasible and found.passed_by_rounding
    assert found.above_best == pytest.approx(0.048, abs=5e-4)


def test_afandis_last_unit_emits_most():
    found, printed = audit("afandi", "19 units", "HSABC, 45%", True)
    assert found.feasible
    assert found.objective == pytest.approx(printed["objective"], abs=0.05)
    assert found.units["emission_emission"].iloc[-1] / found.emissions["emission"] == pytest.approx(
        0.71, abs=5e-3
    )
    assert found.above_best == pytest.approx(27005.93 / 15530.07 - 1, abs=1e-4)


def test_humenas_dispatch_costs_more_than_printed():
    found, _ = audit("humena", "30 buses", "MIPSO")
    assert found.feasible
    assert found.objective == pytest.approx(575.40, abs=5e-3)
    assert found.units["needed_p_mw"].iloc[0] == pytest.approx(44.05, abs=5e-3)


def test_humenas_sulselbar_optimum_needs_more_than_its_slack_has():
    found, _ = audit("humena", "SULSELBAR", "MIPSO")
    assert faults(found)["active_power", "Pagaya"] == pytest.approx(226.6, abs=0.05)
    net_demand_mw = found.result.demand_mw - found.result.other_injection_mw
    assert found.units["p_mw"].sum() - net_demand_mw == pytest.approx(22.2, abs=0.05)
    assert audit("humena", "SULSELBAR", "Utility")[0].loss_mw == pytest.approx(25.77, abs=5e-3)


@pytest.mark.parametrize("method", ["Utility", "MIPSO"])
def test_humenas_sulselbar_costs_hold_a_constant(method):
    found, printed = audit("humena", "SULSELBAR", method)
    assert printed["objective"] - found.objective == pytest.approx(17506, abs=0.5)


def test_dpsos_three_units_miss_the_load():
    found, _ = audit("dpso", "3 units", "DPSO")
    assert found.units["p_mw"].sum() == pytest.approx(256, abs=0.5)
    assert faults(found)["balance", ""] < -44


def test_dpsos_six_unit_cost_leaves_out_the_valve_terms():
    assert audit("dpso", "6 units, no valve terms", "DPSO")[0].objective == pytest.approx(607.70, abs=5e-3)
    found, printed = audit("dpso", "6 units", "DPSO")
    assert found.objective > printed["objective"] + 20
