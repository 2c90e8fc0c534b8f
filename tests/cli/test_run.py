import json
import subprocess
import sys

import pytest

import eedopf

FIXED_KEYS = {
    "format",
    "feasible",
    "objective",
    "fuel_cost",
    "emissions",
    "loss_mw",
    "lower_bound",
    "evaluations",
    "seed",
}


def test_the_default_run(cli, tmp_path):
    done = cli("run", "ieee30-opf", "--json", "--no-report")
    assert done.status == 0
    assert done.json.keys() >= FIXED_KEYS
    assert done.json["objective"] == pytest.approx(800.4111, abs=0.01)
    assert done.json["violations"] == []
    assert done.json["units"][0].keys() >= {"name", "bus", "p_mw", "q_mvar", "vm_pu"}
    assert [row["bus"] for row in done.json["buses"]] == list(range(1, 31))
    assert json.loads((tmp_path / "results" / "ieee30-opf" / "result.json").read_text()) == done.json


def test_a_second_run_gets_its_own_folder(cli, tmp_path):
    summaries = [cli("run", "chen-3unit", "--no-report").out for _ in range(2)]
    assert "Feasible" in summaries[0]
    assert "39436.43" in summaries[0]
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["chen-3unit", "chen-3unit-2"]


def test_flags_reach_the_optimizer(cli):
    flags = [
        "--optimizer",
        "hsabc",
        "--seed",
        5,
        "--evaluations",
        777,
        "--no-polish",
        "--no-report",
        "--json",
    ]
    found = cli(
        "run", "chen-3unit", *flags, "--set", "optimizer.space_area=0.45", "--set", "demand_mw=400"
    ).json
    assert (found["optimizer"], found["seed"], found["evaluations"], found["demand_mw"]) == (
        "hsabc",
        5,
        777,
        400,
    )
    assert found["parameters"]["space_area"] == 0.45
    assert found["objective_before_polish"] is None


def test_no_feasible_point_is_status_3_and_still_written(cli, tmp_path):
    done = cli(
        "run",
        "ieee30-opf",
        "--set",
        "limits.voltage=[1.2, 1.3]",
        "--evaluations",
        500,
        "--out",
        "out",
        "--no-report",
    )
    assert done.status == 3
    assert "Not feasible" in done.out
    assert "is below its limit of 1.2 pu" in done.out
    assert not eedopf.load_result(tmp_path / "out").feasible


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ieee30-opv"], "ieee30-opf"),
        (["chen-3unit", "--optimizer", "mpso"], "Did you mean"),
        (["chen-3unit", "--set", "demand=3"], "demand_mw"),
        (["chen-3unit", "--set", "optimizer.seeed=3"], "'seed'"),
        (["chen-3unit", "--set", "demand_mw=2000"], "850 MW"),
        (
            ["chen-3unit", "--out", "file/below", "--evaluations", 10**12, "--optimizer", "pso"],
            "Cannot write",
        ),
    ],
)
def test_bad_input_is_status_2_and_writes_nothing(cli, tmp_path, arguments, message):
    (tmp_path / "file").touch()
    done = cli("run", *arguments, "--json")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_init_writes_a_study_that_runs(cli):
    assert cli("init", "mine").status == 0
    assert cli("run", "mine", "--no-report", "--json").json["feasible"]
    assert cli("init", "mine").status == 2


@pytest.mark.parametrize("arguments", [["list"], ["--help"], ["run", "--help"]])
def test_light_commands_import_no_heavy_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "eedopf", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandapower", "numpy", "pandas", "matplotlib"}
