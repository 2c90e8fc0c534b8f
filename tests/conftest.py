import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `eedopf ARGUMENTS` in this process, in an empty working folder."""
    from eedopf.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def shared_benchmarks():
    if not (SHARED / "benchmarks").is_dir():
        pytest.skip("the third-party benchmark data are not beside this checkout")
    return SHARED / "benchmarks"
