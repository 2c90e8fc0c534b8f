import copy
import csv

import numpy as np
import pandapower
import pandas as pd
import pytest

import eedopf
from eedopf.report.page.profile_figure import profile_figure

QUICK = ("--optimizer", "mipso", "--evaluations", 1500, "--no-polish", "--no-report")


def runpp_vm_pu(net, scale=1.0):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= scale
    pandapower.runpp(net, numba=False)
    return net.res_bus.vm_pu


def marked(figure):
    (rings,) = figure.findobj(lambda artist: artist.get_gid() == "violations")
    return rings.get_xydata()


def test_a_network_that_breaks_voltage_limits_exits_0_and_lists_them(cli, tmp_path):
    done = cli("voltages", "ieee14", "--json", "--out", "out")
    assert done.status == 0
    assert done.json["loss_mw"] == pytest.approx(13.3933, abs=1e-4)
    expected = runpp_vm_pu(eedopf.load_network("ieee14"))
    assert {row["bus"]: row["vm_pu"] for row in done.json["buses"]} == pytest.approx(expected.to_dict())
    assert [(row["index"], row["side"]) for row in done.json["violations"]] == [
        (8, "max"),
        (6, "max"),
        (7, "max"),
    ]
    figures = {path.name for path in (tmp_path / "out/figures").iterdir()}
    assert figures == {
        f"{name}.{kind}" for name in ("voltage_profile", "diagram", "loadings") for kind in ("png", "svg")
    }
    assert (
        "bus 8: voltage 1.09 pu is above its limit of 1.06 pu" in cli("voltages", "ieee14", "--no-report").out
    )


def test_demands_are_overlaid_and_one_that_diverges_exits_3(cli):
    done = cli("voltages", "ieee14", "--demands", "200,300,9000", "--json", "--no-report")
    assert done.status == 3
    assert "9000 MW: The power flow diverges" in done.err
    net, cases = eedopf.load_network("ieee14"), done.json["cases"]
    for case, demand_mw in zip(cases, (200, 300), strict=False):
        np.testing.assert_allclose([row["vm_pu"] for row in case["buses"]], runpp_vm_pu(net, demand_mw / 259))
    assert done.json["buses"] == cases[0]["buses"]
    assert not cases[2]["converged"] and {row["vm_pu"] for row in cases[2]["buses"]} == {None}


def test_a_lone_diverging_network_says_so(cli):
    done = cli("voltages", "ieee14", "--set", "demand_mw=9000")
    assert done.status == 3 and "diverges" in done.out


def test_set_gives_a_network_its_band(cli):
    done = cli("voltages", "ieee14", "--set", "limits.voltage=[1.015,1.08]", "--json", "--no-report")
    assert {(row["index"], row["limit"]) for row in done.json["violations"]} == {(3, 1.015), (8, 1.08)}


def test_a_study_is_shown_after_and_before(cli, ac_result):
    done = cli("voltages", "ieee30-opf", *QUICK, "--json")
    after, before = done.json["cases"]
    assert (done.status, after["case"], before["case"]) == (0, "after", "before")
    np.testing.assert_allclose([row["vm_pu"] for row in done.json["buses"]], ac_result.buses["vm_pu"])
    assert done.json["loss_mw"] == pytest.approx(ac_result.loss_mw)
    assert done.json["violations"] == [] and before["feasible"] is None
    set_points = ac_result.study.network.gen.set_index("bus")["vm_pu"].to_dict()
    assert {
        row["bus"]: row["vm_pu"] for row in before["buses"] if row["kind"] == "generator"
    } == pytest.approx(set_points)


def test_a_study_with_no_feasible_point_exits_3(cli):
    done = cli("voltages", "ieee30-opf", *QUICK, "--set", "limits.voltage=[1.0,1.001]")
    assert done.status == 3 and "Not feasible" in done.out


def test_saved_results_are_overlaid(cli, ac_result, tmp_path):
    eedopf.save_result(ac_result, tmp_path / "one", report=False)
    done = cli("voltages", "one", "one/result.json", "ieee30", "--json", "--no-report")
    assert [case["case"] for case in done.json["cases"]] == ["one", "one (2)", "ieee30"]
    assert [row["vm_pu"] for row in done.json["buses"]] == ac_result.buses["vm_pu"].tolist()
    for flags in (("--demands", 200), ("--set", "demand_mw=200")):
        refused = cli("voltages", "one", *flags)
        assert refused.status == 2 and "study/" in refused.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chen-3unit"], "has no network"),
        (["ieee1"], "Did you mean"),
        (["ieee14", "--demands", "200,many"], "--demands"),
        (["ieee14", "--demands", "200,nan"], "positive numbers"),
        (["ieee14", "--label", "a", "--label", "b"], "2 labels"),
        (["ieee14", "--set", "objective.minimize=loss"], "--optimize"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, tmp_path, arguments, message):
    done = cli("voltages", *arguments)
    assert done.status == 2 and message in done.err
    assert not list(tmp_path.iterdir())


def test_a_network_without_costs_or_limits_and_with_every_kind_of_link(
    substation_net, assert_legible, svg_texts
):
    net = substation_net
    given = pandapower.to_json(net)
    profile = eedopf.voltage_profile(net)
    assert pandapower.to_json(net) == given
    np.testing.assert_allclose(profile.buses["vm_pu"], runpp_vm_pu(net), atol=1e-7)
    assert profile.buses.loc[900, "kind"] == "unsupplied" and profile.violations.empty
    assert {"900", "Not supplied", "Open", "Bus coupler"} <= set(svg_texts(profile.figures["diagram"]))
    for figure in profile.figures.values():
        assert_legible(figure)


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("name", ["ieee14", "ieee118", "pandapower:case1354pegase"])
def test_both_views_are_legible_and_mark_every_violation(name, assert_legible):
    net = eedopf.load_network(name)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.985, 1.065
    if len(net.bus) > 1000:
        net.bus["geo"] = None
    profile, vm_pu = eedopf.voltage_profile(net), runpp_vm_pu(net)
    outside = vm_pu[~vm_pu.between(0.985 - 1e-6, 1.065 + 1e-6)]
    assert set(profile.violations["index"]) == set(outside.index)
    np.testing.assert_allclose(marked(profile.figures["voltage_profile"])[:, 1], outside, atol=1e-7)
    assert len(marked(profile.figures["diagram"])) == len(outside)
    for figure in profile.figures.values():
        assert_legible(figure)


def test_cases_are_aligned_by_bus_number(assert_legible, svg_texts):
    ours = pd.DataFrame({"bus": [7000, 5, 310], "vm_pu": [0.9, 1.0, 1.02], "min_vm_pu": 0.95})
    figure = profile_figure({"ours": ours, "_paper": pd.DataFrame({"bus": [310, 12], "vm_pu": 1.01})})
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["5", "12", "310", "7000"]
    assert marked(figure).tolist() == [[3, 0.9]]
    assert "_paper" in svg_texts(figure)
    assert_legible(figure)


def test_labels_stay_text_everywhere(cli, tmp_path, awkward_names):
    labels = [part for name in awkward_names for part in ("--label", name)]
    done = cli("voltages", "ieee14", "--demands", "200,220,240,260,280", *labels, "--out", "out")
    picture = (tmp_path / "out/figures/voltage_profile.svg").read_text(encoding="utf-8")
    for name in awkward_names:
        assert f"{name}: Power flow" in done.out
        assert f">{name.replace('<', '&lt;').replace('>', '&gt;')}</text>" in picture
    with open(tmp_path / "out/cases.csv", encoding="utf-8") as file:
        assert [row["case"] for row in csv.DictReader(file)] == [*awkward_names[:-1], "'=1+1"]


def test_a_notebook_shows_the_table_and_the_profile(ac_result):
    shown = eedopf.voltage_profile(ac_result, labels=["<i>"])._repr_html_()
    assert "&lt;i&gt;" in shown and "<i>" not in shown and 'src="data:image/png;base64,' in shown
