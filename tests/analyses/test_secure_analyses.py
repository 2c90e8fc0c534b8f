"""Each analysis honours a study's outages, or says that it does not."""

import pandapower
import pandas as pd
import pytest

import eedopf

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def two_lines(**security):
    """A cheap slack feeds the load over two lines, each rated 60 MVA. A dear unit stands at the load."""
    net = pandapower.create_empty_network(sn_mva=100)
    far, near, spur = (pandapower.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(3))
    for ends in ((far, near), (far, near), (near, spur)):
        pandapower.create_line_from_parameters(net, *ends, 10, 0.1, 0.4, 0, 0.315, max_loading_percent=100)
    pandapower.create_ext_grid(net, far)
    pandapower.create_gen(net, near, 20, controllable=True)
    pandapower.create_load(net, near, 95)
    pandapower.create_load(net, spur, 5)
    units = {"name": ["Far", "Near"], "bus": [far, near], "p_min_mw": 0.0, "p_max_mw": [200.0, 100.0]}
    units |= {"cost_c1": [10.0, 30.0], "cost_c2": 0.01, "emission_c1": [2.0, 1.0], "emission_c2": 0.001}
    security = {"outages": [{"line": 0}]} | security
    return eedopf.Study(net, pd.DataFrame(units), controls={"voltage": False}, security=security)


def check(study, dispatch):
    return eedopf.check(study, dispatch, best=False)


@pytest.fixture(scope="module")
def secure():
    return eedopf.solve(two_lines())


def test_an_audit_names_the_outage_that_fails(secure):
    audit = check(two_lines(), "slack,20.0")
    net = audit.result.to_pandapower()
    net.line.loc[0, "in_service"] = False
    pandapower.runpp(net)
    assert not audit.feasible and "after the loss of line 0 (0-1)" in repr(audit)
    assert audit.violations["outage"].tolist() == ["line 0 (0-1)"]
    assert audit.violations["value"][0] == pytest.approx(net.res_line["loading_percent"][1])
    assert check(two_lines(), secure).feasible
    assert "no solution at this dispatch" in repr(check(two_lines(), "slack,90000"))


def test_rounding_reaches_the_limits_after_an_outage_and_no_further(secure):
    least_mw = secure.units["p_mw"][1]
    for decimals in (1, 2):
        step = 10.0**-decimals
        nearest = check(two_lines(), f"slack,{least_mw:.{decimals}f}")
        assert nearest.feasible and nearest.passed_by_rounding == (round(least_mw, decimals) < least_mw)
        assert nearest.outages["status"].tolist() == ["secure"]
        short = check(two_lines(), f"slack,{least_mw - step:.{decimals}f}")
        assert not short.feasible and not short.passed_by_rounding
    # The printed balance is within rounding, and the spur's load is lost all the same.
    printed = ",".join(f"{p_mw:.1f}" for p_mw in secure.units["p_mw"])
    cut_off = check(two_lines(outages=[{"line": 0}, {"line": 2}]), printed)
    assert not cut_off.passed_by_rounding and cut_off.violations["kind"].tolist() == ["unsupplied"]


def test_only_a_result_brings_a_redispatch(cli, tmp_path):
    study = two_lines(redispatch_percent=20)
    result = eedopf.solve(study)
    eedopf.save_result(result, tmp_path / "secure", report=False)
    assert cli("check", "secure", "--dispatch", "secure", "--no-best").status == 0
    done = cli("check", "secure", "--dispatch", "secure/units.csv", "--out", "audit")
    assert done.status == 3 and "line 0 (0-1) with no redispatch" in done.out
    assert check(two_lines(redispatch_percent=10), result).violations["kind"].tolist() == ["redispatch"]
    preventive = check(two_lines(), result)
    assert not preventive.feasible and "allows none" in preventive.notes[0]


def test_a_claim_between_the_plain_and_the_secure_optimum_is_undecided(secure):
    found = eedopf.check_claim(two_lines(), (secure.objective + secure.plain_objective) / 2)
    assert found.claim == "undecided" and "leaves out the outages" in str(found)


def test_a_reopened_run_keeps_its_redispatch_and_prices():
    study = two_lines(redispatch_percent=20)
    direct, found = eedopf.solve(study), eedopf.sweep(study, {"demand_mw": [100]})
    reopened = found.result(0)
    assert reopened.feasible and reopened.plain_objective == pytest.approx(direct.plain_objective)
    assert reopened.outages["redispatch_mw"][0] == pytest.approx(direct.outages["redispatch_mw"][0])
    assert reopened.binding["shadow_price"].tolist() == pytest.approx(
        direct.binding["shadow_price"].tolist(), nan_ok=True
    )
    with pytest.raises(eedopf.InputError, match="nsga2 cannot redispatch"):
        eedopf.pareto(study, method="nsga2")
    with pytest.raises(eedopf.InputError, match="redispatch"):
        eedopf.compare(study, "pso,auto")


def test_fronts_and_trials_are_secure(secure):
    least = secure.objective - 1e-3
    assert eedopf.pareto(two_lines(), "cost,loss", points=2).points["cost"].min() == pytest.approx(
        secure.objective
    )
    assert (
        eedopf.pareto(two_lines(), "cost,loss", method="nsga2", points=3, evaluations=80).points["cost"].min()
        > least
    )
    found = eedopf.compare(two_lines(), "pso", trials=1, evaluations=200)
    assert found.trials["objective"][0] > least and found.result(0).outages["status"][0] == "secure"


def test_losses_and_voltages_say_that_they_leave_the_outages_out(secure):
    assert (
        "[security] are left out"
        in eedopf.compare_losses(two_lines(), samples=5, optimize=False).notices["text"][0]
    )
    assert "before any outage" in eedopf.voltage_profile(secure).notices["text"][0]
