"""`compare --optimizers mine.py:MyMethod`."""

import sys

import pytest

import eedopf

MINE = """
from __future__ import annotations
from dataclasses import dataclass
import eedopf
import my_sampling

print("a line that must not spoil the JSON")

@dataclass
class Blind(eedopf.Optimizer):
    reach: float = 1.0

    def ask(self):
        return my_sampling.draw(self) * self.reach

    def tell(self, x, objective, violation):
        pass

class Faulty(Blind):
    def tell(self, x, objective, violation):
        return 1 / 0
"""
SAMPLING = (
    "def draw(method):\n    return method.rng.uniform(method.lower, method.upper, (20, len(method.lower)))\n"
)
COMPARE = ["compare", "afandi-19unit", "--trials", 2, "--evaluations", 100, "--no-report", "--optimizers"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my code").mkdir()
    (tmp_path / "my code/mine.py").write_text(MINE)
    (tmp_path / "my code/my_sampling.py").write_text(SAMPLING)


def objectives(done):
    return [row["objective"] for row in done["trials"]]


def test_it_runs_on_workers_and_an_edit_reruns_only_that_class(cli, tmp_path):
    arguments = [*COMPARE, "my code/mine.py:Blind:reach=0.9,pso", "--json"]
    first = cli(*arguments).json
    assert [row["optimizer"] for row in first["summary"]] == ["Blind:reach=0.9", "pso"]
    assert objectives(cli(*arguments, "--workers", 2, "--out", "other").json) == objectives(first)
    assert cli(*arguments).json["resumed"] == 5
    (tmp_path / "my code/my_sampling.py").write_text(
        SAMPLING.replace("method.lower, m", "method.upper / 2, m")
    )
    edited = cli(*arguments).json
    assert edited["resumed"] == 3
    assert objectives(edited)[:2] != objectives(first)[:2] and objectives(edited)[2:] == objectives(first)[2:]


def test_a_failed_trial_names_its_line(cli):
    done = cli(*COMPARE, "my code/mine.py:Faulty")
    assert done.status == 3 and "ZeroDivisionError: division by zero (mine.py, line 21)" in done.out


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        ("", "absent.py:Blind", "Cannot read absent.py"),
        ("", "my code/mine.py", "Choose from: Blind, Faulty"),
        ("", "my code/mine.py:Blnd", "Did you mean 'Blind'?"),
        ("", "my code/mine.py:Blind:rech=2", "Did you mean 'reach'?"),
        ("class A: pass", "bad.py:A", "Subclass eedopf.Optimizer"),
        ("def f(:", "bad.py:A", "SyntaxError"),
        ("\nimport not_installed", "bad.py:A", "bad.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)", "bad.py:A", "bad.py, line 1: SystemExit"),
    ],
)
def test_a_slip_is_named(cli, tmp_path, source, spec, message):
    (tmp_path / "bad.py").write_text(source)
    done = cli(*COMPARE, spec)
    assert done.status == 2 and message in done.err and not (tmp_path / "results").exists()


def test_only_the_command_line_names_a_file(cli, tmp_path):
    (tmp_path / "marks.py").write_text("open('ran', 'w').close()")
    (tmp_path / "units.csv").write_text("p_min_mw,p_max_mw,cost_c1\n0,100,1\n")
    (tmp_path / "study.toml").write_text(
        'units = "units.csv"\ndemand_mw = 50\n[optimizer]\nname = "marks.py:A"\n'
    )
    assert cli("run", "study.toml").status == 2
    assert "Only compare" in cli("run", "chen-3unit", "--optimizer", "marks.py:A").err
    cli("compare", "study.toml", *COMPARE[2:], "pso")
    with pytest.raises(eedopf.InputError, match="import the class"):
        eedopf.compare("chen-3unit", "marks.py:A")
    assert not (tmp_path / "ran").exists()
