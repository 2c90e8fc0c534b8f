import re

import numpy as np
import pandas as pd
import pytest

import eedopf
from eedopf.analyses.pareto.tables import fuzzy_membership, normalized_hypervolume
from eedopf.analyses.sweep.runs import parse_values


def test_a_demand_sweep_meets_the_known_optima_and_records_an_impossible_point():
    found = eedopf.sweep("chen-3unit", {"demand_mw": np.array([400, 500, 700, 900])})
    assert list(found.points["objective"][:3]) == pytest.approx([29809.43, 39436.43, 66623.98], abs=0.01)
    assert list(found.points["feasible"]) == [True, True, True, False]
    assert "capacity" in found.points["error"][3]
    assert found.result(0).demand_mw == 400
    assert set(found.figures) == {"sweep", "dispatch"}


def test_a_grid_over_study_and_optimizer_keys():
    values = {"optimizer.space_area": [0.45, 1.0], "objective.price_penalty": ["min-max", 3]}
    found = eedopf.sweep("chen-3unit", values, optimizer="hsabc", evaluations=300, polish=False, trials=2)
    assert len(found.points) == 8
    last = found.result(7)
    assert (last.parameters["space_area"], last.seed, last.study.settings.objective.price_penalty) == (
        1.0,
        1,
        3,
    )
    assert set(found.figures) == {"sweep"}


def test_a_sweep_over_files(tmp_path):
    for name, cost in (("cheap", 1), ("dear", 2)):
        (tmp_path / f"{name}.csv").write_text(f"p_min_mw,p_max_mw,cost_c1\n0,100,{cost}\n")
    study = eedopf.Study(units=eedopf.load_units(tmp_path / "cheap.csv"), demand_mw=40)
    found = eedopf.sweep(study, {"units": [str(tmp_path / "cheap.csv"), str(tmp_path / "dear.csv")]})
    assert list(found.points["objective"]) == pytest.approx([40, 80])


def test_a_demand_profile(cli, tmp_path):
    (tmp_path / "day.csv").write_text(
        "Hour;Load (MW)\n01:00;400,0\n02:00;500,0\n03:00;400,0\n", encoding="utf-16"
    )
    points = cli("sweep", "chen-3unit", "--profile", "day.csv", "--json").json["points"]
    assert [row["label"] for row in points] == ["01:00", "02:00", "03:00"]
    assert [row["objective"] for row in points] == pytest.approx([29809.43, 39436.43, 29809.43], abs=0.01)


def test_values_on_the_command_line():
    assert parse_values(["a=150:200:25,300", "b=min-max,2.5", "c=[0.9,1.1],true", "d=0.1:0.3:0.1"]) == {
        "a": [150, 175, 200, 300],
        "b": ["min-max", 2.5],
        "c": [[0.9, 1.1], True],
        "d": [0.1, 0.2, 0.3],
    }


@pytest.fixture(scope="module")
def mirror():
    """With outputs p and 100 - p, cost is p^2 and emission (100 - p)^2: sqrt(cost) + sqrt(emission) = 100."""
    units = pd.DataFrame({"p_min_mw": 0, "p_max_mw": 100, "cost_c2": [1, 0], "nox_c2": [0, 1]})
    return eedopf.Study(units=units, demand_mw=100)


@pytest.mark.parametrize("method", ["epsilon", "nsga2"])
def test_a_front_with_a_closed_form(mirror, method):
    front = eedopf.pareto(mirror, method=method, points=30, evaluations=1500)
    cost, emission = front.points["cost"], front.points["emission"]
    assert len(cost) >= 28
    assert list(np.sqrt(cost) + np.sqrt(emission)) == pytest.approx([100] * len(cost))
    assert cost.is_monotonic_increasing
    # The whole curve leaves 1/6 of the unit square undominated.
    assert 1.21 - 1 / 6 - 0.025 < front.hypervolume < 1.21 - 1 / 6
    assert front.result(front.compromise).units["p_mw"][0] == pytest.approx(50, abs=4)
    middle = front.points.iloc[8:-8]
    assert list(middle["marginal_cost"]) == pytest.approx(
        list(np.sqrt(middle["cost"] / middle["emission"])), rel=0.2
    )


def test_one_price_lands_on_the_front_and_a_price_per_unit_can_miss_it():
    front = eedopf.pareto("chen-3unit", "cost,nox", points=25)
    landed = front.price_penalties.set_index("price_penalty")
    assert len(landed) == 6
    assert landed["cost_above_front"]["ranked"] == 0
    missed = landed.loc["min-min"]
    assert missed["cost_above_front"] > 0
    assert ((front.points["cost"] < missed["cost"]) & (front.points["nox"] < missed["nox"])).any()


@pytest.mark.filterwarnings("ignore:.*a curve is negative")
def test_three_objectives():
    front = eedopf.pareto("dpso-3unit", "cost,emission,loss", points=15)
    values = front.points[["cost", "emission", "loss"]].to_numpy()
    assert len(values) > 6
    assert not (values[:, None] < values[None]).all(axis=2).any()
    assert values.min(axis=0) == pytest.approx(list(front.ideal.values()))
    assert set(front.figures) == {"front"}


def test_the_ends_of_the_ac_front(cli, tmp_path):
    done = cli("pareto", "ieee30-opf", "--points", 3, "--out", "out", "--json").json
    assert done["points"][0]["cost"] == pytest.approx(800.411, abs=1e-3)
    assert done["points"][-1]["emission"] == pytest.approx(0.204817, abs=1e-6)
    middle = eedopf.load_result(tmp_path / "out" / "points" / "001")
    assert middle.feasible
    assert middle.fuel_cost == done["points"][1]["cost"]


def test_hypervolume_and_membership_by_hand():
    values = np.array([[0.0, 10.0], [1.0, 2.0], [4.0, 0.0]])
    area = 0.25 * 0.1 + 0.75 * 0.9 + 0.1 * 1.1
    assert normalized_hypervolume(values, np.zeros(2), np.array([4.0, 10.0])) == pytest.approx(area)
    assert fuzzy_membership(values) == pytest.approx(np.array([1, 1.55, 1]) / 3.55)


def test_the_pages_open_with_their_conclusions(mirror, tmp_path, browse):
    eedopf.pareto(mirror, points=5, folder=tmp_path / "front")
    swept = eedopf.sweep(mirror, {"demand_mw": [150, 120, 300]}, folder=tmp_path / "sweep")
    front, sweep = browse(tmp_path / "front/report.html", tmp_path / "sweep/report.html")
    steps = re.search(
        r"lowers emission by (\S+) kg/h \(100%\), and raises fuel cost by (\S+) \$/h\.", front["conclusion"]
    )
    assert list(map(float, steps.groups())) == pytest.approx([10_000, 10_000], abs=0.1)
    # The second unit costs nothing, and gives 100 MW.
    assert "from 400 at demand_mw=120 to 2500 at demand_mw=150" in sweep["conclusion"]
    assert "1 of 3 runs found no feasible point: at demand_mw=300" in sweep["conclusion"]
    assert len(front["widths"]) == len(sweep["widths"]) == 2
    assert "2500.000" in str(swept)


def test_an_end_that_many_points_share_is_the_best_of_them_in_the_other_objective():
    units = {"p_min_mw": 0, "p_max_mw": 100, "cost_c1": [5, 5, 9, 30], "nox_c1": [9, 3, 1, 1]}
    front = eedopf.pareto(eedopf.Study(units=pd.DataFrame(units), demand_mw=100), points=3)
    expected = np.array([[500, 300], [700, 200], [900, 100]])
    assert front.points[["cost", "emission"]].to_numpy() == pytest.approx(expected, abs=0.1)


def test_the_conclusion_sets_the_compromise_against_a_dear_end():
    units = {"p_min_mw": 0, "p_max_mw": 100, "cost_c1": [5, 6, 105], "nox_c1": [9, 5, 1]}
    front = eedopf.pareto(eedopf.Study(units=pd.DataFrame(units), demand_mw=100), points=3)
    assert (
        "gives 50% of that fall in emission for 1% of that rise in fuel cost" in front._page().conclusion[1]
    )


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
def test_an_experiments_page_says_what_the_reader_assumed(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,type,V,Pd,Qd\n1,slack,1,0,0\n2,pv,1,50,10\n")
    (tmp_path / "lines.csv").write_text("From,To,R,X,B\n1,2,0.01,0.05,0.02\n")
    units = pd.DataFrame({"bus": [1, 2], "p_min_mw": 0, "p_max_mw": 80, "cost_c1": [5, 9], "nox_c1": [2, 1]})
    study = eedopf.Study(eedopf.load_network(tmp_path), units, losses={"model": "none"})
    for found in (
        eedopf.compare(study, ["lagrange"], trials=1),
        eedopf.sweep(study, {"demand_mw": [50]}),
        eedopf.pareto(study, points=3),
    ):
        assert "total charging" in repr(found._page().sections[0].faults)
