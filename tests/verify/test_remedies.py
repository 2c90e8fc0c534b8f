"""A study that is not feasible gets causes first, and cures that work when pasted."""

import shlex

import pandapower as pp
import pytest

import eedopf
from eedopf.io.study_files import parse_overrides
from eedopf.pipeline.remedies import search
from tests.verify.nets import feeder, nine_buses

LOW_VOLTAGE = {"objective": "loss", "limits": {"voltage": [0.95, 1.05]}}


def keys(result):
    return [sorted(parse_overrides(flags)) for flags in result.remedies["set"]]


def assert_cures(result):
    assert not result.feasible and 1 <= len(result.remedies) <= 3
    for flags in result.remedies["set"]:
        assert eedopf.solve(eedopf.load_study(result.study, parse_overrides(flags)), remedies=False).feasible


def is_feasible(study, overrides):
    return eedopf.solve(study.replace(overrides), "ipopt", remedies=False).feasible


def test_controls_come_first():
    result = eedopf.solve(eedopf.Study(feeder(), demand_mw=46, **LOW_VOLTAGE))
    assert_cures(result)
    assert keys(result)[0] == ["controls.voltage"] and ["controls.shunts"] in keys(result)
    assert result.notices["kind"][0] == "no_controls"


def test_each_amount_is_about_the_least():
    study = eedopf.Study(feeder(), demand_mw=60, **LOW_VOLTAGE)
    result = eedopf.solve(study)
    assert_cures(result)
    shunts, band, demand = (next(iter(parse_overrides(flags).values())) for flags in result.remedies["set"])
    assert band == [0.898, 1.05] and result.buses["vm_pu"].min() == pytest.approx(0.8985, abs=1e-4)
    assert not is_feasible(study, {"demand_mw": demand + 0.3})
    smaller = [entry | {"q_mvar": [0, 0.97 * entry["q_mvar"][1]]} for entry in shunts]
    assert not is_feasible(study, {"controls.shunts": smaller})


def test_the_ratings_at_fault_are_named():
    net = nine_buses()
    net.line.loc[[1, 2], "max_loading_percent"] = 10
    result = eedopf.solve(eedopf.Study(net))
    assert_cures(result)
    assert keys(result) == [["limits.ratings"]]  # their charging alone is too much, so no shedding helps
    assert "line 1 (3-4)" in result.remedies["text"][0] or "line 2 (4-5)" in result.remedies["text"][0]


def test_a_limit_on_loading_is_raised_as_a_whole():
    result = eedopf.solve(
        eedopf.Study(feeder(), demand_mw=60, objective="loss", limits={"loading_percent": 100})
    )
    assert_cures(result)
    assert ["limits.loading_percent=133"] in list(result.remedies["set"])


@pytest.mark.parametrize(
    ("study", "overrides", "key"),
    [
        ("chen-3unit", {"limits.emission_caps.nox": 100}, "limits.emission_caps.nox"),
        ("ieee30-opf", {"limits.caps.loss": 2}, "limits.caps.loss"),
        ("ieee30-opf", {"limits.ratings.13.rating_mva": 5}, "limits.ratings.13.rating_mva"),
    ],
)
def test_caps_and_listed_ratings(study, overrides, key):
    result = eedopf.solve(eedopf.load_study(study, overrides))
    assert_cures(result)
    assert [key] in keys(result)


def test_cut_off_load_is_part_of_every_cure():
    net = feeder()
    pp.create_load(net, pp.create_bus(net, 20), 1)
    result = eedopf.solve(eedopf.Study(net, demand_mw=60, **LOW_VOLTAGE))
    assert_cures(result)
    assert all("limits.supplied" in own and len(own) == 2 for own in keys(result))


def test_a_search_that_missed_is_told_so():
    result = eedopf.solve(eedopf.load_study("ieee30-opf"), "pso", evaluations=10, polish=False)
    assert_cures(result)
    assert len(result.remedies) == 1 and result.remedies["text"][0].startswith("Use the default method")


def test_an_interrupt_keeps_the_result_and_the_cures_so_far(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.relief, "least_widening", interrupt)
    assert keys(eedopf.solve(eedopf.Study(feeder(), demand_mw=60, **LOW_VOLTAGE))) == [["controls.shunts"]]


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
def test_experiments_look_for_none(monkeypatch):
    monkeypatch.setattr(search, "find_remedies", lambda *_: pytest.fail("it looked"))
    swept = eedopf.sweep(eedopf.Study(feeder(), **LOW_VOLTAGE), {"demand_mw": [60]})
    assert not swept.result(0).feasible and swept.result(0).remedies.empty


def test_the_command_shows_causes_then_cures_that_can_be_pasted(cli, tmp_path):
    pp.to_json(feeder(), tmp_path / "net.json")
    command = ["run", "net.json", "--set", "objective.minimize=loss", "--set", "limits.voltage=[0.95,1.05]"]
    done = cli(*command, "--out", "out")
    order = [done.out.index(words) for words in ("no controls", "Broken limits", "Remedies", "Units")]
    assert done.status == 3 and order == sorted(order)
    pasted = [line for line in done.out.splitlines() if line.strip().startswith("--set")]
    assert [cli(*command, "--no-report", *shlex.split(line)).status for line in pasted] == [0, 0, 0]
    saved, page = eedopf.load_result(tmp_path / "out"), (tmp_path / "out" / "report.html").read_text()
    assert (
        len(saved.remedies) == 3 and "Remedies" in page and page.index("no controls") < page.index("<section")
    )
    assert cli(*command, "--no-remedies", "--no-report", "--json").json["remedies"] == []


def test_the_default_method_can_be_pasted_after_other_flags(cli):
    command = ["run", "case30", "--optimizer", "pso", "--evaluations", "50", "--no-polish", "--no-report"]
    (pasted,) = (line for line in cli(*command).out.splitlines() if line.strip().startswith("--"))
    assert cli(*command, *shlex.split(pasted)).status == 0


def test_a_pinned_slack_is_freed_and_an_unusable_tap_hides_nothing():
    net = feeder()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]], net.ext_grid["controllable"] = 1.03, True
    net.trafo[["tap_side", "tap_changer_type", "tap_neutral", "tap_step_percent"]] = "hv", "Ratio", 0.0, 1.5
    result = eedopf.solve(eedopf.Study(net, demand_mw=46, objective="loss"))
    assert list(result.remedies["set"][0]) == ["controls.voltage=[0.95,1.05]"]
