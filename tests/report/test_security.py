"""What the terminal, the plots and the page say of a secure dispatch."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandapower
import pytest

import eedopf
from eedopf.report import security, wording
from eedopf.report.page.outage_figure import outage_figure
from eedopf.report.page.sections import result_page

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def study(*lines, **settings):
    """Cheap power reaches 150 MW of load over lines 0 and 1, which have no loss and carry 100 MVA each.

    To lose one, 50 MW must come from the unit that costs 20 $/MWh more. Bus 2 needs both of the lines 2
    and 3, and bus 3 hangs on line 4.
    """
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 4, 100, min_vm_pu=0.95, max_vm_pu=1.0)
    reactive = {"min_q_mvar": -90, "max_q_mvar": 90}
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300, **reactive)
    pandapower.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200, controllable=True, **reactive)
    ratings_ka = np.array([100, 100, 15, 15, 50]) / 100 / 3**0.5
    ends = [0, 0, 1, 1, 1], [1, 1, 2, 2, 3]
    pandapower.create_lines_from_parameters(net, *ends, 1, 0, 0.2, 0, ratings_ka, max_loading_percent=100)
    pandapower.create_loads(net, [1, 2, 3], [125, 20, 5])
    pandapower.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 30])
    outages = [{"line": line} for line in lines]
    return eedopf.Study(net, security={"outages": outages, **settings}, optimizer={"name": "ipopt"})


@pytest.fixture(scope="module")
def preventive():
    return eedopf.solve(study(0))


@pytest.fixture(scope="module")
def corrective():
    return eedopf.solve(study(0, redispatch_percent=10, rating_percent=110))


@pytest.fixture(scope="module")
def unmet():
    return eedopf.solve(study(0, 2, 4))


def price_in(text):
    return [float(part) for part in re.search(r" is ([\d.]+) \$/h \(([\d.]+)%\) above", text).groups()]


def test_a_preventive_answer_opens_with_its_price(preventive, summary_of):
    _, verdict, price, terms, *rest = summary_of(preventive).splitlines()
    assert verdict.startswith("Feasible") and "after 1 outage (preventive)" in verdict
    assert price_in(price) == pytest.approx([1000, 66.7], rel=1e-3) and "set by line 0 (0-1)" in price
    assert "The limits stay the same" in terms
    [bound] = [line for line in rest if "Lower bound" in line]
    assert "without outages" in bound and "price of security" in bound and "40" not in bound.partition(",")[2]
    assert security.binding_table(preventive).rows[0][0][:2] == ["line 0 (0-1)", "line 1 (0-1)"]
    assert "line 1" not in str(wording.binding_groups(preventive))


def test_a_corrective_answer_shows_its_redispatch(corrective, summary_of):
    out = summary_of(corrective)
    assert "(corrective)" in out and "move by 10% of its maximum" in out and "carry 110%" in out
    assert price_in(out)[0] == pytest.approx(20 * (150 - 110 - 20), rel=1e-3)
    assert security.redispatch_table(corrective).rows == [
        (["line 0 (0-1)", "20.00", "0.00", "G2 +20.00"], False)
    ]


def test_a_list_that_is_not_met_opens_with_the_findings(unmet, summary_of):
    out = summary_of(unmet)
    _, verdict, cut_off, alone, caveat, price, *_ = out.splitlines()
    assert (
        verdict.startswith("Not feasible") and "secures 1 of 3 outages" in verdict and "Feasible" not in out
    )
    assert "cut off" in cut_off and "line 4" in cut_off and "even alone: line 2 (1-2)." in alone
    assert "not a proof" in caveat and "for the 1 outage secured" in price
    assert "without line 2 (1-2), line 3 (1-2): loading 133." in out
    assert '--set "security.outages=[{line=0}]"' in out


def test_a_long_remedy_is_saved_as_a_study(unmet, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(wording, "_MAX_FLAGS", 10)
    eedopf.save_result(unmet, tmp_path / "first", report=False)
    done = cli("run", "first", "--out", "a result", "--no-report")
    [command] = re.findall(r"^ +(eedopf run .*)", done.out, re.MULTILINE)
    assert done.status == 3 and "security.outages=" not in done.out
    again = cli(*shlex.split(command)[1:], "--json", "--no-report")
    assert again.status == 0 and [row["name"] for row in again.json["outages"]] == ["line 0 (0-1)"]


def test_an_intact_network_that_fails_is_told_first(summary_of, tmp_path):
    result = eedopf.solve(study(0).replace({"demand_mw": 260}), remedies=False)
    out = summary_of(result)
    assert "before any outage" in out.splitlines()[1] and "price of security" not in out.lower()
    assert result_page(result, tmp_path).sections[0].title == "Broken limits: branch loadings"


@pytest.mark.parametrize("count", [45, 700])
def test_many_outages_and_conflicts_stay_readable(unmet, count, summary_of, assert_legible):
    names = [f"trafo {number} (1000-2000)" for number in range(count)]
    outages = unmet.outages.iloc[np.arange(count) % 3].assign(name=names).reset_index(drop=True)
    conflicts = (outages["status"] == "violates") & (outages.index > 1)
    outages = outages.assign(
        finding=outages["finding"].mask(conflicts, "conflicts"),
        conflicts=[names[:30:3] if chosen else [] for chosen in conflicts],
    )
    outages.loc[1, ["status", "min_vm_pu", "max_vm_pu", "max_loading_percent"]] = "diverges", *[np.nan] * 3
    result = replace(unmet, outages=outages)
    out = summary_of(result, 80)
    assert len(out.splitlines()) < 200 and max(map(len, out.splitlines())) <= 80
    assert f"{names[4]} was not found to fail alone, but conflicts with {names[0]}, " in " ".join(
        security.conclusion(result)
    )
    assert_legible(outage_figure(result))


def test_the_pages_in_a_browser(corrective, unmet, tmp_path, browse, summary_of):
    results = {tmp_path / "met": corrective, tmp_path / "unmet": unmet}
    good, bad = browse(*(eedopf.save_result(result, at) / "report.html" for at, result in results.items()))
    assert "price of security" in good["conclusion"] and "G2 +20.00" in good["text"]
    assert bad["conclusion"].startswith("Not feasible") and "not a proof" in bad["conclusion"]
    assert bad["text"].index("Broken limits by outage") < bad["text"].index("Remedies")
    for folder, result in results.items():
        assert (folder / "figures/outages.svg").is_file()
        assert summary_of(eedopf.load_result(folder)) == summary_of(result)
