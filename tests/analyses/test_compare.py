import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eedopf
from eedopf.analyses.compare.statistics import holm, rank_tests
from eedopf.analyses.compare.tables import summarize

STUDY = "afandi-19unit"
QUICK = {"trials": 3, "evaluations": 600, "figures": False}


class Blind(eedopf.Optimizer):
    def ask(self):
        return self.rng.uniform(self.lower, self.upper, (self.population, len(self.lower)))

    def tell(self, x, objective, violation):
        pass


class Faulty(Blind):
    def tell(self, x, objective, violation):
        raise ZeroDivisionError("my own bug")


def test_each_trial_is_the_solve_with_its_seed():
    found = eedopf.compare(
        STUDY, ["hsabc:space_area=0.5", Blind, ("de", {"population": 20})], seed=10, **QUICK
    )
    assert list(found.trials["seed"]) == [10, 11, 12] * 3
    assert set(found.trials["evaluations"]) == {600}
    alone = eedopf.solve(
        eedopf.load_study(STUDY),
        "hsabc",
        seed=11,
        evaluations=600,
        polish=False,
        parameters={"space_area": 0.5},
    )
    assert found.trials["objective"][1] == alone.objective == found.result(1).objective
    assert found.best_known == pytest.approx(15530.07, abs=0.01)
    medians = found.convergence.groupby("optimizer", sort=False)["median"].last()
    assert list(medians) == pytest.approx(list(found.summary["median"]))


def test_evaluations_to_target_come_from_the_history():
    found = eedopf.compare(STUDY, "mipso", trials=1, evaluations=3000, target=17000)
    history = found.result(0).history
    assert (
        found.trials["evaluations_to_target"][0]
        == history["evaluations"][history["objective"] <= 17000].iloc[0]
    )


def test_a_failed_trial_is_recorded_and_the_rest_go_on():
    found = eedopf.compare(STUDY, [Faulty, "pso"], **QUICK)
    assert list(found.trials["error"]) == ["ZeroDivisionError: my own bug"] * 3 + [""] * 3
    assert list(found.summary["feasible_rate"]) == [0, 1]
    assert set(found.figures) == {"convergence", "box_plot"}


@pytest.mark.parametrize(
    ("entrants", "message"),
    [
        ("pso,pso", "twice"),
        ("hsabc:space_are=1", "space_area"),
        ("psoo", "'pso'"),
        ("pso:evaluations=5", "same"),
    ],
)
def test_a_slip_stops_the_comparison_before_it_starts(entrants, message, tmp_path):
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.compare(STUDY, entrants, folder=tmp_path / "out", **QUICK)
    assert not list(tmp_path.iterdir())


def test_holm_matches_the_worked_values():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_statistics_against_scipy():
    rng = np.random.default_rng(3)
    samples = {"a": rng.normal(10, 1, 20), "b": rng.normal(13, 1, 20), "c": rng.normal(10, 1, 20)}
    trials = pd.DataFrame(
        {"optimizer": np.repeat(list(samples), 20), "objective": np.concatenate(list(samples.values()))}
    )
    trials = trials.assign(feasible=True, error="", seconds=1.0, evaluations_to_target=np.nan)
    # An infeasible trial ranks last, however cheap it is.
    trials.loc[0, ["objective", "feasible"]], samples["a"][0] = (0.0, False), 1e9
    overall, tests = rank_tests(trials)
    assert overall == pytest.approx(stats.kruskal(*samples.values()).pvalue)
    assert tests["p_value"][0] == pytest.approx(stats.mannwhitneyu(samples["a"], samples["b"]).pvalue)
    assert list(tests["better"]) == ["a", "", "c"]
    first = summarize(trials, 8.0, None).iloc[0]
    assert (first["best"], first["feasible_rate"]) == (samples["a"].min(), 0.95)
    assert first["gap_percent"] == pytest.approx(100 * (np.median(samples["a"][1:]) / 8 - 1))


def test_labels_stay_text_in_every_table(tmp_path):
    eedopf.compare(
        STUDY, {"=1+1": "pso", "$x_ <b>|": "abc"}, folder=tmp_path / "out", trials=2, evaluations=200
    )
    assert "'=1+1" in (tmp_path / "out" / "summary.csv").read_text()
    assert r"\$x\_ \<b\>\|" in (tmp_path / "out" / "summary.md").read_text()
    assert r"\$x\_ \textless{}b\textgreater{}\textbar{}" in (tmp_path / "out" / "summary.tex").read_text()
    assert (tmp_path / "out" / "figures" / "box_plot.svg").is_file()
    header = (tmp_path / "out" / "summary.md").read_text().splitlines()[0]
    assert all(name in header for name in ("Std", "Feasible", "best known", "Reach target", "Seconds"))


def test_best_solutions_are_those_of_the_best_trials():
    found = eedopf.compare("ieee30-opf", ["mipso", Faulty], trials=2, evaluations=1000)
    best = found.result(found.trials["objective"].idxmin())
    values = found.solutions.set_index(["kind", "name"])["value"]
    assert set(found.solutions["optimizer"]) == {"mipso"}
    assert list(values["p_mw"]) == pytest.approx(list(best.units["p_mw"]))
    assert all(values[row.kind, row.name] == pytest.approx(row.value) for row in best.controls.itertuples())
    assert values["p_mw"].sum() == pytest.approx(283.4 + values["total"]["Loss (MW)"])
    assert f"| {best.objective:.4f} |" in found.to_markdown("solutions")

    histories = [found.result(row).history.query("violation == 0")["evaluations"].min() for row in (0, 1)]
    curve = found.convergence.query("optimizer == 'mipso'")
    assert list(curve["feasible_share"]) == [
        np.mean(np.array(histories) <= count) for count in curve["evaluations"]
    ]
    gaps, shares = found.figures["convergence"].axes
    assert gaps.get_ylabel() == "Above the best known (%)" and shares.lines[0].get_ydata()[0] == 0


@pytest.mark.parametrize(("method", "evaluations"), [("lagrange", 100), ("pso", 1)])
def test_no_convergence_plot_without_a_curve(method, evaluations):
    assert set(eedopf.compare("chen-3unit", method, trials=1, evaluations=evaluations).figures) == {
        "box_plot"
    }


def test_progress_shows_only_on_a_terminal_and_printing_shows_the_table(capsys, monkeypatch):
    found = eedopf.compare(STUDY, ["mipso", Blind], **QUICK)
    assert capsys.readouterr() == ("", "")
    lines = str(found).splitlines()
    assert lines[1].startswith("mipso ranks first") and "run 4 trials or more" in str(found)
    assert lines[-1].split()[:3] == [
        "Blind",
        *(f"{found.summary[name][1]:.2f}" for name in ("best", "median")),
    ]
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    eedopf.compare(STUDY, "mipso", **QUICK, progress=False)
    assert capsys.readouterr().err == ""
    eedopf.compare(STUDY, "mipso", **QUICK)
    assert "4/4" in capsys.readouterr().err


def test_the_command(cli):
    arguments = [
        "compare",
        "chen-3unit",
        "--optimizers",
        "pso,abc",
        "--trials",
        2,
        "--evaluations",
        300,
        "--no-report",
    ]
    first = cli(*arguments, "--json").json
    assert first["trials"][0].keys() >= {"optimizer", "seed", "objective", "feasible", "evaluations"}
    assert first["resumed"] == 0
    assert "Resumed: 5" in cli(*arguments).out
