"""Several studies in one comparison, and the tables and pages that it gives a paper."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import eedopf
from eedopf.analyses.compare.markup import latex_document, latex_table
from eedopf.analyses.compare.statistics import fewest_studies, fewest_trials, friedman_tests, optimizer_ranks
from eedopf.report.numbers import p_phrase
from eedopf.report.page.content import full_table

QUICK = {"trials": 2, "evaluations": 200}


def test_friedman_against_its_closed_form():
    # Every study agrees, so the statistic is N (k - 1), and its p-value with two degrees of freedom exp(-N).
    statistic, p_value, tests = friedman_tests(pd.DataFrame([[1, 3, 2]] * 8, columns=list("abc")))
    assert (statistic, p_value) == pytest.approx((16, np.exp(-8)))
    # The standard error of a difference is sqrt(3 x 4 / (6 x 8)) = 1/2.
    p_far, p_near = 2 * stats.norm.sf([4, 2])
    assert list(tests["p_holm"]) == pytest.approx([3 * p_far, 2 * p_near, 2 * p_near])
    assert list(tests["better"]) == ["a", "", ""]


def test_two_optimizers_get_the_sign_test_and_all_ties_show_nothing():
    _, p_value, tests = friedman_tests(pd.DataFrame([[2, 1]] * 6 + [[1.5, 1.5]], columns=list("ab")))
    assert p_value == pytest.approx(2 / 2**6) and list(tests["better"]) == ["b"]
    assert p_phrase(p_value) == "p = 0.0312"
    assert friedman_tests(pd.DataFrame([[2, 2, 2]] * 4))[:2] == (0, 1)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_the_fewest_studies_and_trials_are_the_first_that_can_show_a_difference(count):
    def differ(studies):
        return friedman_tests(pd.DataFrame([range(1, count + 1)] * studies).rename(columns=str))[2][
            "better"
        ].any()

    def smallest_p(trials):
        return count * (count - 1) / 2 * stats.mannwhitneyu(range(trials), range(trials, 2 * trials)).pvalue

    assert differ(fewest_studies(count)) and not differ(fewest_studies(count) - 1)
    assert smallest_p(fewest_trials(count)) < 0.05 <= smallest_p(fewest_trials(count) - 1)


def test_ranks_put_feasibility_first_and_share_ties():
    objective = np.ravel([[5, 6, 7], [4, 6 + 1e-12, 9], [1, 0, 0], [0, 0, 0], [2, 3, 0]])
    feasible = [True] * 7 + [False] * 5 + [True, True, False]
    trials = pd.DataFrame(
        {"optimizer": np.repeat(list("abcde"), 3), "objective": objective, "feasible": feasible}
    )
    assert optimizer_ranks(trials).to_dict() == {"a": 2.5, "b": 2.5, "c": 4, "d": 5, "e": 1}


def test_each_study_is_its_own_comparison_and_a_later_call_adds_one(tmp_path):
    studies, seen = ["afandi-19unit", "chen-3unit", "dpso-3unit"], []
    keywords = {"folder": tmp_path / "out", "figures": False, **QUICK}
    eedopf.compare(studies[:2], "pso,abc,mipso", **keywords)
    found = eedopf.compare(studies, "pso,abc,mipso", progress=lambda *count: seen.append(count), **keywords)
    assert found.resumed == 14 and seen == sorted(seen) and seen[-1] == (21, 21)
    alone = eedopf.compare(studies[0], "pso,abc,mipso", **QUICK)
    assert list(found.trials["objective"][:6]) == list(alone.trials["objective"])
    medians = found.summary.pivot(index="study", columns="optimizer", values="median")
    assert found.friedman_p_value == pytest.approx(stats.friedmanchisquare(*medians.to_numpy().T).pvalue)
    assert found.ranks.set_index("optimizer")["mean_rank"].to_dict() == medians.rank(axis=1).mean().to_dict()
    assert list(found.tests[["wins", "ties", "losses"]].sum(axis=1)) == [3] * 3
    assert (found.save(tmp_path / "copy", figures=False) / "studies/dpso-3unit/solutions.tex").is_file()
    with pytest.raises(eedopf.InputError, match="cannot be resumed"):
        eedopf.compare(studies[1:], "pso,abc,mipso", **keywords)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chen-3unit"], "listed twice"),
        (["dpso-3unit", "--target", "3"], "one value for each study"),
        (["dpso-3unit", "--best-known", "3,x"], "Give a number"),
        (["--best-known", "nan"], "finite"),
        (["dpso-3unt"], "dpso-3unit"),
    ],
)
def test_a_slip_leaves_no_folder(cli, tmp_path, arguments, message):
    done = cli("compare", "chen-3unit", *arguments)
    assert done.status == 2 and message in done.err and not list(tmp_path.iterdir())


def test_the_pages_and_plots_for_print(tmp_path, browse):
    studies = {"<b>$a$ #1": "afandi-19unit", "../up": "chen-3unit"}
    found = eedopf.compare(studies, {"$x_ <b>": "mipso", "ABC": "abc"}, folder=tmp_path / "out", **QUICK)
    part = tmp_path / "out/studies/b-a-1"
    ranking, comparison = browse(tmp_path / "out/report.html", part / "report.html")
    assert "over 2 studies" in ranking["conclusion"] and "6 studies or more" in ranking["conclusion"]
    leader = found.comparisons["<b>$a$ #1"].summary.sort_values("median").iloc[0]
    assert comparison["conclusion"].startswith(f"{leader['optimizer']} ranks first, with a median of")
    for page in (ranking, comparison):
        assert "$x_ <b>" in page["text"] and page["bold"] == 0 and len(page["widths"]) == 2
        assert not re.search(r"\de[+-]\d|\bnan\b", page["text"])
    assert Image.open(part / "figures/convergence.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert b"/Type3" not in (part / "figures/convergence.pdf").read_bytes()


@pytest.fixture
def wide_table():
    names = ["hsabc:space_area=0.45:population=20", "W" * 40, "a_b & 50% {x}", *"ABCDEFGHI"]
    frame = pd.DataFrame(
        np.random.default_rng(0).uniform(1e5, 1e6, (70, len(names))) * [1, -1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1],
        columns=names,
    )
    columns = {"label": ("Control", "")} | {name: (name, ".2f") for name in names}
    labels = [f"[{row}] A station with a long name ($)" for row in range(len(frame))]
    return full_table("Wide & long", frame.assign(label=labels), columns)


def test_a_split_table_keeps_every_number_once(wide_table):
    numbers = re.findall(r"-?\d{3,}\.\d\d", latex_table(wide_table).replace("$-$", "-"))
    assert sorted(numbers) == sorted(cell for cells, _ in wide_table.rows for cell in cells[1:])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_latex_fits_the_page(wide_table, tmp_path):
    (tmp_path / "wide.tex").write_text(latex_table(wide_table))
    (tmp_path / "all.tex").write_text(latex_document("#1 at 5%", [("wide", wide_table)]))
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log and "Output written" in log
