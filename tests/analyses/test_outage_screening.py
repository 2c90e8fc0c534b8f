"""`eedopf outages`, against a plain loop over runpp and against a secure result's own verdicts."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.verify.runpp import run_reference
from tests.powerflow.nets import add_line, ring, tangle

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
BAND = {"limits.voltage": [0.97, 1.03]}


def without(net, element, index, **options):
    after = copy.deepcopy(net)
    after[element].loc[index, "in_service"] = False
    dead = list(pp.topology.unsupplied_buses(after, pp.topology.create_nxgraph(after, include_dclines=False)))
    after.dcline.loc[after.dcline.from_bus.isin(dead) | after.dcline.to_bus.isin(dead), "in_service"] = False
    assert run_reference(after, **options)
    return after


def row_of(found, element, index):
    return found.outages.set_index(["element", "index"]).loc[element, index]


def limited_ring():
    net = ring()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    return net


@pytest.mark.parametrize(("seed", "enforce"), [(3, True), (4, False)])
def test_every_outage_agrees_with_runpp(seed, enforce):
    net = tangle(seed)
    net.line["max_i_ka"] = 0.25
    given = copy.deepcopy(net)
    found = eedopf.screen_outages(net, BAND | {"limits.reactive": False}, enforce_q_limits=enforce)
    pd.testing.assert_frame_equal(net.line, given.line)
    tables = ("line", "trafo", "trafo3w", "impedance", "gen")
    assert len(found.outages) == sum(net[table].in_service.sum() for table in tables)
    voltages, loadings = {}, {}
    for row in found.outages.to_dict("records"):
        after = without(net, row["element"], row["index"], enforce_q_lims=enforce)
        vm_pu = voltages[row["name"]] = after.res_bus.vm_pu
        loadings[row["name"]] = after.res_line.loading_percent
        percent = max(after[f"res_{table}"].loading_percent.max() for table in tables[:3])
        dead = net.bus.index[vm_pu.isna()]
        lost = {
            name: net[name][net[name].bus.isin(dead) & net[name].in_service] for name in ("load", "xward")
        }
        assert (row["min_vm_pu"], row["max_vm_pu"]) == pytest.approx((vm_pu.min(), vm_pu.max()), abs=1e-7)
        assert row["max_loading_percent"] == pytest.approx(percent, abs=1e-4)
        assert row["lost_load_mw"] == pytest.approx(
            lost["load"].p_mw @ lost["load"].scaling + lost["xward"].ps_mw.sum()
        )
        assert row["lost_buses"] == len(dead)
        holds = percent <= 100 and vm_pu.dropna().between(0.97, 1.03).all()
        assert row["status"] == ("islands" if len(dead) else "secure" if holds else "violates")
    voltages, loadings = pd.DataFrame(voltages), pd.DataFrame(loadings)
    np.testing.assert_allclose(
        found.buses["lowest_vm_pu"], voltages.min(axis=1)[found.buses["bus"]], atol=1e-7
    )
    np.testing.assert_allclose(
        found.buses["highest_vm_pu"], voltages.max(axis=1)[found.buses["bus"]], atol=1e-7
    )
    for bus in found.buses.to_dict("records"):
        assert voltages.at[bus["bus"], bus["lowest_outage"]] == pytest.approx(bus["lowest_vm_pu"], abs=1e-7)
    for line in found.branches.query("element == 'line'").to_dict("records"):
        expected = loadings.loc[line["index"]].max(), loadings.at[line["index"], line["worst_outage"]]
        assert (line["worst_loading_percent"],) * 2 == pytest.approx(expected, abs=1e-4)


def test_severity_follows_its_rule_and_leaves_out_what_was_broken_before():
    net = limited_ring()
    net.line["max_i_ka"] = 0.25
    net.bus.loc[40, "max_vm_pu"] = 0.95  # the slack holds 1.02 after every outage
    found = eedopf.screen_outages(net)
    assert list(found.intact_violations["name"]) == ["bus 40"] and "bus 40" in found.conclusion[1]
    assert "bus 40" not in set(found.violations["name"]) and found.counts["secure"] == 0
    assert found.outages["severity"].is_monotonic_decreasing
    assert row_of(found, "trafo", 6)["severity"] == pytest.approx(1000 * 18 / 63)
    assert row_of(found, "line", 5)["severity"] == 0
    over = (without(net, "line", 4).res_line.loading_percent - 100).clip(0)
    assert over.sum() > 0 and row_of(found, "line", 4)["severity"] == pytest.approx(over.sum())
    assert set(found.violations.query("outage == 'line 4 (20-40)'")["index"]) == set(over.index[over > 0])


def test_a_split_is_never_called_diverged():
    net = limited_ring()
    spur = pp.create_bus(net, 110)
    line = add_line(net, 20, spur)
    gen = pp.create_gen(net, spur, 1500, 1.02)
    pp.create_load(net, 20, 1500, 0)
    found = eedopf.screen_outages(net)
    cut, lost = row_of(found, "line", line), row_of(found, "gen", gen)
    assert (cut["status"], cut["solved"], cut["lost_load_mw"], cut["lost_generation_mw"]) == (
        "islands",
        False,
        0,
        1500,
    )
    assert lost["status"] == "diverges" and {cut["rank"], lost["rank"]} == {1, 2}
    assert ("These leave out", "2 outages with no solution") in found._page().totals
    figures = found._draw()
    for name in ("voltage_band", "loadings"):
        assert "2 outages with no solution" in figures[name].axes[0].get_xlabel()


def test_the_loss_of_the_only_slack_generator_loses_all_load():
    net = limited_ring()
    net.ext_grid = net.ext_grid.iloc[:0]
    net.gen["slack"] = True
    worst = eedopf.screen_outages(net).outages.iloc[0]
    assert (worst["element"], worst["status"], worst["lost_load_mw"]) == ("gen", "islands", 63)


@pytest.mark.parametrize(("most_mw", "moves_mw"), [(50, (7.5, 7.5)), (12, (2, 28 * 50 / 150))])
def test_shared_pickup_is_by_size_and_within_limits(most_mw, moves_mw):
    net = limited_ring()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 100.0
    gen = pp.create_gen(net, 30, 10, 1.01, min_p_mw=0, max_p_mw=most_mw)
    sgen = pp.create_sgen(net, 7, 5, 1, min_p_mw=0, max_p_mw=50, controllable=True)
    found = eedopf.screen_outages(net, pickup="shared", only="generators")
    net.gen.loc[gen, "p_mw"] += moves_mw[0]
    net.sgen.loc[sgen, "p_mw"] += moves_mw[1]
    after = without(net, "gen", 8)
    assert row_of(found, "gen", 8)["min_vm_pu"] == pytest.approx(after.res_bus.vm_pu.min(), abs=1e-8)
    assert set(found.outages["element"]) == {"gen", "sgen"}


def test_shared_pickup_follows_the_load_that_is_cut_off():
    net = limited_ring()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 100.0
    net.gen[["min_p_mw", "max_p_mw"]] = 0.0, 50.0
    pp.create_sgen(net, 7, 3)
    row = row_of(eedopf.screen_outages(net, pickup="shared"), "trafo", 6)
    net.gen["p_mw"] -= (18 - 3) / 3
    expected = without(net, "trafo", 6).res_line.loading_percent.max()
    assert (row["max_loading_percent"], row["lost_generation_mw"]) == pytest.approx((expected, 3))


def test_a_static_generator_that_is_a_unit_is_screened():
    net = limited_ring()
    pp.create_sgen(
        net, 7, 9, 4, min_p_mw=2, max_p_mw=9, min_q_mvar=1, max_q_mvar=5, controllable=True, index=12
    )
    pp.create_sgen(net, 20, 2, index=3)
    found = eedopf.screen_outages(net)
    row = row_of(found, "sgen", 12)
    assert row["min_vm_pu"] == pytest.approx(without(net, "sgen", 12).res_bus.vm_pu.min(), abs=1e-8)
    assert (row["status"], row["lost_generation_mw"]) == ("secure", 9)
    assert {"sgen 3", "ext_grid 3"} <= set(found.notices.query("kind == 'left_out'")["elements"].sum())


def test_missing_limits_are_said_beside_a_secure_verdict():
    net = ring()
    net.line["max_i_ka"] = 99999.0
    found = eedopf.screen_outages(net, {"security.outages": [{"line": 5}]})
    assert found.secure and list(found.outages["index"]) == [5] and found._page().tone == "caution"
    assert "no bus has a voltage limit" in found.conclusion[-1]
    said = " ".join(found.notices["text"])
    assert "security.voltage" in said and "limits.ratings" in said


def test_a_secure_conclusion_names_the_splits_that_all_leaves_out():
    net = limited_ring()
    found = eedopf.screen_outages(net, {"security": {"outages": "all"}})
    assert found.secure and "trafo" not in set(found.outages["element"])
    assert "leaves out the loss of trafo 6" in found.conclusion[1]


@pytest.mark.parametrize("controllable", [False, True])
def test_a_secure_conclusion_names_the_sources_that_are_not_screened(controllable):
    net = limited_ring()
    limits = {"min_p_mw": -9, "max_p_mw": 9, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": controllable}
    for p_mw in (5, -5):
        pp.create_storage(net, 20, p_mw, 10, **limits)
    net["notices"] = [{"kind": "left_out", "elements": ["mpc.areas"], "text": "A reader's notice."}]
    found = eedopf.screen_outages(net, only="generators")
    assert found.secure and found.conclusion[1] == "That leaves out the loss of ext_grid 3 and storage 1."


def test_load_that_may_be_lost_is_said_beside_a_secure_verdict():
    found = eedopf.screen_outages(
        limited_ring(), {"security.outages": [{"trafo": 6}], "limits.supplied": False}
    )
    assert found.secure and found.outages["lost_load_mw"][0] == 18
    assert found.notices.query("kind == 'switched_off'")["elements"].sum() == ["limits.supplied"]


def test_a_limit_above_the_rating_is_said_beside_a_secure_verdict():
    net = limited_ring()
    net.line[["max_i_ka", "max_loading_percent"]] = 0.25, 300.0
    found = eedopf.screen_outages(net, {"security.outages": [{"line": 4}]})
    over = net.line.index[without(net, "line", 4).res_line.loading_percent > 100]
    (names,) = found.notices.query("kind == 'above_rating'")["elements"]
    assert [int(name.split()[1]) for name in names] == list(over)
    assert found.secure and "above the rating" in found.conclusion[-1]


def test_parallel_circuits_open_switches_and_controllers_are_named():
    net = limited_ring()
    net.line.loc[4, "parallel"] = 2
    pp.create_switch(net, 10, add_line(net, 10, 20), "l", closed=False)
    pp.control.ContinuousTapControl(net, 6, 1.0)
    said = " ".join(eedopf.screen_outages(net).notices["text"])
    assert "controller 0" in said
    assert "line 4 (20-40) takes all its parallel circuits" in said and "Open switches stay open" in said


def test_an_unrated_transformer_of_a_case_file_has_no_loading():
    study = eedopf.load_study("ieee14", {"security.outages": [{"line": 3}], "optimizer.name": "ipopt"})
    result = eedopf.solve(study)
    found = eedopf.screen_outages(result, only="listed")
    assert found.branches.query("element == 'trafo'")["loading_percent"].isna().all()
    np.testing.assert_allclose(found.outages["max_loading_percent"], result.outages["max_loading_percent"])


@pytest.mark.parametrize("redispatch_percent", [0, 20])
def test_it_agrees_with_a_secure_result(redispatch_percent, cli, tmp_path):
    pairs = (6, 8), (21, 22), (15, 23), (12, 13), (25, 26), (1, 2)
    security = {
        "outages": [*({"from_bus": a, "to_bus": b} for a, b in pairs), {"gen": 0}],
        "rating_percent": 115,
        "voltage": [0.92, 1.1],
        "redispatch_percent": redispatch_percent,
    }
    result = eedopf.solve(eedopf.load_study("case30", {"security": security, "optimizer.name": "ipopt"}))
    eedopf.save_result(result, tmp_path / "solved", report=False)
    done = cli("outages", "solved", "--json", "--no-report")
    assert done.status == (0 if result.feasible else 3)
    rows = pd.DataFrame(done.json["outages"]).query("listed").set_index("name").loc[result.outages["name"]]
    assert list(rows["status"]) == list(result.outages["status"]) and len(done.json["outages"]) == 41 + 5
    for name in ("min_vm_pu", "max_vm_pu", "max_loading_percent", "lost_load_mw"):
        np.testing.assert_allclose(rows[name], result.outages[name], atol=1e-5)
    assert rows["redispatched"].any() == bool(redispatch_percent)
    assert len(eedopf.screen_outages(result, only="listed").outages) == 7


def test_a_study_is_screened_at_its_optimum_with_its_taps_and_shunts():
    found = eedopf.screen_outages("ieee30-opf", {"security.voltage": [0.8, 1.2], "optimizer.name": "ipopt"})
    net = found.result.to_pandapower()
    for row in found.outages.iloc[::9].to_dict("records"):
        expected = without(net, row["element"], row["index"]).res_bus.vm_pu.min()
        assert row["min_vm_pu"] == pytest.approx(expected, abs=1e-7)
    assert set(found.buses["min_vm_pu"]) == {0.8} and "voltage" not in set(found.violations["kind"])


def test_a_schedule_is_screened_in_one_period():
    profile = pd.DataFrame({"demand_mw": [150, 180, 160]})
    result = eedopf.solve(eedopf.Study(eedopf.load_network("case30"), profile=profile))
    for period, expected in ((None, result.periods["period"][1]), (3, 3)):
        found = eedopf.screen_outages(result, period=period)
        after = without(result.to_pandapower(expected), "line", 5)
        assert found.period == expected
        assert row_of(found, "line", 5)["min_vm_pu"] == pytest.approx(after.res_bus.vm_pu.min(), abs=1e-7)


def test_a_dispatch_without_ac_losses_is_screened_on_its_replay():
    result = eedopf.solve(eedopf.load_study("case30", {"losses.model": "none"}))
    after = without(result.to_pandapower(), "gen", 1)
    row = row_of(eedopf.screen_outages(result), "gen", 1)
    assert row["min_vm_pu"] == pytest.approx(after.res_bus.vm_pu.min(), abs=1e-7)


def test_the_command_writes_its_files_and_page(cli, tmp_path, browse):
    done = cli("outages", "case30", "--out", "found", "--set", "security.rating_percent=120")
    assert done.status == 0 and done.out.splitlines()[1].startswith("Not secure: of 46 outages")
    rows = pd.read_csv(tmp_path / "found" / "outages.csv")
    assert set(rows.query("status == 'islands'")["to_bus"]) == {11, 13, 26}
    assert set(pd.read_csv(tmp_path / "found" / "branches.csv")["max_loading_percent"]) == {120}
    (seen,) = browse(tmp_path / "found" / "report.html")
    assert "Not secure" in seen["conclusion"] and len(seen["widths"]) == 3


def test_a_network_with_no_solution_exits_with_3(cli):
    done = cli("outages", "ieee14", "--set", "demand_mw=9000", "--json")
    assert done.status == 3 and done.json["outages"] == [] and not done.json["secure"]
    assert "no power flow solution" in done.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["chen-3unit"], "has no network"),
        (["ieee14", "--only", "lines"], "branches, generators, listed"),
        (["ieee14", "--only", "listed"], "lists no outages"),
        (["ieee14", "--pickup", "droop"], "slack or shared"),
        (["ieee14", "--period", "2"], "has no profile"),
        (["ieee14", "--set", "controls.taps=true"], "--optimize"),
        (["ieee14", "--set", "security.outages=[{line=99}]"], "no line 99"),
        (["ieee30-opf", "--set", "security.rating_percent=-1"], "rating_percent"),
    ],
)
def test_bad_input_names_its_cure(cli, arguments, words):
    done = cli("outages", *arguments)
    assert done.status == 2 and words in done.err
