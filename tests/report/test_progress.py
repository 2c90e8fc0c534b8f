"""The progress of a solve, with the stages that follow its search."""

import itertools
from types import SimpleNamespace

from eedopf.cli.common import search_progress
from eedopf.report import progress


def test_a_log_times_each_stage_by_itself(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, 20).__next__))
    with search_progress("mipso") as report:
        for done in (100, 200, 300):
            report(done, 400, 8.5, 0.0)
        for done in (0, 1):
            report.stage("confirming outages", done, 7)
    assert capsys.readouterr().err.splitlines() == [
        "mipso: 300 of 400, about 0:00:20 left. best 8.5",
        "confirming outages: 1 of 7, about 0:02:00 left.",
    ]


def test_a_terminal_names_the_stage(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with search_progress("mipso") as report:
        report(400, 400, 8.5, 0.0)
        report.stage("confirming [periods]", 3, 24)
    last = capsys.readouterr().err.rpartition("confirming [periods]")
    assert last[1] and "3/24" in last[2] and "best" not in last[2]
