"""The optimizer tutorial and the table samples work as they are written."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import eedopf

DOCS = Path(__file__).resolve().parents[1] / "docs"
pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def words(text):
    """Numbers are left out, since their last digits may depend on the CPU."""
    return " ".join(re.findall(r"[A-Za-z]+", text))


def test_the_optimizer_tutorial(cli, tmp_path, monkeypatch, capsys):
    page = (DOCS / "tutorial-optimizer.md").read_text(encoding="utf-8")
    method, script = blocks(page, "python")
    (tmp_path / "mine.py").write_text(method, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    for command, shown in zip(blocks(page, "sh"), blocks(page, "text"), strict=True):
        done = cli(*shlex.split(command)[1:], "--no-report")
        assert done.status == 0 and all(words(part) in words(done.out) for part in shown.split("..."))
    files = re.findall(r"`([\w/-]+\.tex)`", page)
    assert len(files) >= 5 and all((tmp_path / "paper" / name).is_file() for name in files)
    exec(script, {})
    del sys.modules["mine"]
    assert re.search(r"Proposed & MIPSO.*P, G19 \(MW\)", capsys.readouterr().out, re.DOTALL)


def test_the_table_samples(tmp_path):
    page = (DOCS / "table-samples.md").read_text(encoding="utf-8")
    samples = dict(re.findall(r"^`(\w+\.\w+)`:.*?```\w+\n(.*?)```", page, re.DOTALL | re.MULTILINE))
    assert 2 * len(samples) == page.count("```")
    for name, text in samples.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    studies = [name for name in samples if name.endswith(".toml")]
    named = "".join(samples[name] for name in studies)
    assert [name for name in samples if name not in [*studies, "day.csv"] and f'"{name}"' not in named] == []
    for name in studies:
        assert eedopf.solve(eedopf.load_study(tmp_path / name)).feasible, name
    day = eedopf.sweep(tmp_path / "kron.toml", tmp_path / "day.csv").points
    assert day["feasible"].all() and list(day["demand_mw"]) == [150, 240, 280]
