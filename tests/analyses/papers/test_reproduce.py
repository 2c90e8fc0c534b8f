"""`reproduce`: its runs are the solver's own, and its verdicts follow from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eedopf
from eedopf.analyses.papers import afandi, chen, claims, dpso, verdict
from eedopf.analyses.papers.api import PAPERS
from eedopf.analyses.papers.claims import FAILS, HOLDS, NOT_SHOWN
from eedopf.analyses.papers.runs import run_paper
from eedopf.analyses.papers.setups import load_printed

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")

PITONO_OPTIMA = {
    "max-max, 150 MW": 10381.95,
    "max-max, 175 MW": 12412.37,
    "max-max, 200 MW": 14642.04,
    "max-max, 225 MW": 17068.84,
    "max-max, 250 MW": 19717.35,
    "max-max, 300 MW": 26119.18,
    "min-max, 250 MW": 7449.92,
    "min-max, 300 MW": 9810.87,
    "average, 250 MW": 13606.06,
    "average, 300 MW": 17995.39,
}


@pytest.fixture
def short_searches(monkeypatch):
    """Every paper's own cases and methods, with three populations' worth of evaluations."""
    for module in PAPERS.values():
        cases = [replace(case, methods=tuple(map(shortened, case.methods))) for case in module.PAPER.cases]
        monkeypatch.setattr(module, "PAPER", replace(module.PAPER, cases=tuple(cases)))


def shortened(method):
    return replace(method, evaluations=3 * method.parameters.get("population", 0))


@pytest.fixture(scope="module")
def swarms():
    case = dpso.PAPER.cases[0]
    return run_paper(replace(dpso.PAPER, cases=(replace(case, methods=case.methods[1:]),)), 6, 5, 1)


@pytest.mark.parametrize("paper", PAPERS)
def test_every_printed_row_belongs_to_a_case(paper):
    assert {case for case, _ in load_printed(paper).rows} <= {case.name for case in PAPERS[paper].PAPER.cases}


@pytest.mark.parametrize("paper", PAPERS)
def test_each_paper_is_run_compared_and_drawn(paper, short_searches):
    found = eedopf.reproduce(paper, trials=1)
    table = found.comparison
    # Each optimum is its study's default run; the other papers' variants are in test_optima.py.
    for case, optimum in PITONO_OPTIMA.items() if paper == "pitono" else ():
        assert found._runs.optima[case].feasible
        assert table["optimum"][table["case"] == case].iloc[0] == pytest.approx(optimum, rel=1e-5)
    assert table["printed"].notna().sum() == len(load_printed(paper).rows)
    assert (table["best"].dropna() >= table["optimum"][table["best"].notna()] * (1 - 1e-6)).all()
    assert len(found.audits) == table["audited"].notna().sum() > 0
    # One run of each method can support no claim that rests on a test.
    assert set(found.claims["verdict"][found.claims["p_value"].notna()]) <= {NOT_SHOWN}
    assert len(found.figures) >= 3
    assert str(found).splitlines()[1].startswith(found.verdict.capitalize())
    if paper == "chen":
        # A dearer emission can only lower it, and raise the fuel cost.
        optima = found.variations.pivot(index="case", columns="quantity", values="optimum")
        optima = optima.loc[list(chen.PRICE_PENALTIES)]
        assert optima["emission_nox"].is_monotonic_decreasing and optima["fuel_cost"].is_monotonic_increasing
        assert optima["objective"]["6 units, h = 44.788"] == pytest.approx(61417.15, rel=1e-5)
        assert "price_penalties" in found.figures
    if paper == "afandi":
        small, whole = (
            found._runs.paths(afandi.CASE, name)[0].foraging for name in (afandi.SMALLEST, afandi.WHOLE)
        )
        assert list(whole.beyond_area) == list(whole.beyond_limits)
        assert (
            small.beyond_limits[0] < whole.beyond_limits[0] and small.beyond_limits[0] < small.beyond_area[0]
        )
        assert {"food_positions", "positions_over_limits"} <= set(found.figures)


def test_a_run_is_the_one_that_solve_makes(swarms):
    method = swarms.paper.cases[0].methods[1]
    alone = eedopf.solve(
        eedopf.load_study("dpso-3unit"),
        method.optimizer,
        seed=7,
        evaluations=method.evaluations,
        polish=False,
        parameters=method.parameters,
    )
    ours = swarms.trials["3 units", method.label][2]
    assert ours.objective == alone.objective
    near = alone.history[alone.history["objective"] <= 3619.756 * (1 + 1e-4)].iloc[0]
    assert swarms.to_converge("3 units", method.label)[2] == near["iteration"]
    assert swarms.to_converge("3 units", method.label, "evaluations")[2] == near["evaluations"]
    np.testing.assert_allclose(ours.path.fuel_cost, ours.path.objective, rtol=1e-12)


def test_verdicts_follow_the_runs(swarms):
    def verdicts(runs):
        found = claims.ends_lower(runs, "", ["3 units"], "DPSO", "PSO")
        return [claim.verdict for claim in found + claims.reaches_optimum(runs, "", ["3 units"], "PSO")]

    assert verdicts(swarms) == [FAILS, HOLDS]
    failed = [replace(point, feasible=False) for point in swarms.trials["3 units", "PSO"]]
    assert verdicts(replace(swarms, trials=swarms.trials | {("3 units", "PSO"): failed})) == [HOLDS, FAILS]


def test_rank_test():
    low, high = np.arange(5.0), np.arange(5.0) + 10
    assert claims.lower(low, high) == (HOLDS, pytest.approx(2 / 252))
    assert claims.lower(high, low)[0] == FAILS
    assert claims.lower(low, high, tests=7)[0] == NOT_SHOWN
    assert claims.lower(low, low + 0.5)[0] == NOT_SHOWN
    assert claims.lower(np.full(5, np.inf), np.full(5, np.inf)) == (NOT_SHOWN, None)


@pytest.mark.parametrize(
    ("verdicts", "feasible", "expected"),
    [
        ([HOLDS, HOLDS, HOLDS], True, "reproduced"),
        ([HOLDS, HOLDS, HOLDS], False, "partly reproduced"),
        ([HOLDS, FAILS, FAILS], True, "partly reproduced"),
        ([NOT_SHOWN, FAILS, FAILS], True, "not reproduced"),
        ([NOT_SHOWN, NOT_SHOWN, FAILS], True, "undecided"),
    ],
)
def test_the_overall_verdict(verdicts, feasible, expected):
    tested = pd.DataFrame({"claim": ["a", "a", "b"], "verdict": verdicts})
    assert verdict.overall_verdict(tested, pd.DataFrame({"feasible": [True, feasible]})) == expected


def test_command(cli, tmp_path, short_searches):
    done = cli("reproduce", "dpso", "--trials", 1, "--out", "one", "--no-report")
    assert done.status == 0
    assert "Does not hold on 3 units: it is 3616.168, and the optimum is 3619.756" in done.out
    assert (tmp_path / "one" / "claims.csv").is_file()
    assert cli("reproduce", "chem").status == 2


def test_command_runs_every_paper_if_none_is_named(cli, tmp_path, short_searches, monkeypatch, browse):
    for name in ("pitono", "chen", "afandi"):
        monkeypatch.delitem(PAPERS, name)
    papers = cli("reproduce", "--trials", 1, "--out", "all", "--json").json["papers"]
    assert list(papers) == ["humena", "dpso"]
    assert (tmp_path / "all" / "humena" / "reproduction.json").is_file()
    index, page = browse(tmp_path / "all/report.html", tmp_path / "all/dpso/report.html")
    assert page["conclusion"].startswith(papers["dpso"]["verdict"].capitalize())
    assert page["conclusion"].splitlines()[0] in index["text"] and len(page["widths"]) == 3
