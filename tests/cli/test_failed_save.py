import errno

import pytest

from eedopf.analyses import findings


@pytest.mark.parametrize(
    "command",
    [
        "check dpso-3unit --dispatch 207.6,87.3,15.0 --no-best",
        "losses pitono-30bus --samples 5 --no-optimize",
        "voltages ieee14",
    ],
)
def test_the_answer_is_shown_before_a_full_disk_is_reported(cli, monkeypatch, command):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(findings, "write_csv", full)
    done = cli(*command.split(), "--out", "out", "--json", "--no-report")
    assert done.status == 2
    assert done.json["title"]
    assert "No space left" in done.err
    assert "Written to" not in done.err
