"""Real processes, and a real Dask scheduler on loopback."""

import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import eedopf
from eedopf.analyses.workers import Failure, run_tasks

COMPARISON = {
    "study": "afandi-19unit",
    "optimizers": "mipso,abc",
    "trials": 6,
    "evaluations": 20_000,
    "figures": False,
}


def untimed(trials):
    return trials[["optimizer", "seed", "objective", "feasible", "evaluations", "error"]]


@pytest.fixture(scope="module")
def expected():
    return untimed(eedopf.compare(**COMPARISON).trials)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_local_workers_give_the_same_results(expected):
    pd.testing.assert_frame_equal(
        untimed(eedopf.compare(**COMPARISON, workers=2).trials), expected, check_exact=True
    )


def test_a_task_that_kills_its_worker_fails_alone():
    def halve(number):
        if number == 3:
            os._exit(1)
        return number / 2, os.environ["OMP_NUM_THREADS"]

    values = dict(run_tasks(halve, range(6), workers=2, keep_going=True))
    assert isinstance(values.pop(3), Failure)
    assert values == {number: (number / 2, "1") for number in (0, 1, 2, 4, 5)}


def test_a_killed_experiment_resumes_with_none_lost_or_repeated(expected, cli, tmp_path):
    arguments = [
        "compare",
        "afandi-19unit",
        "--optimizers",
        "mipso,abc",
        "--trials",
        "6",
        "--no-report",
        "--out",
        "out",
    ]
    finished = tmp_path / "out" / "finished"
    with subprocess.Popen([sys.executable, "-m", "eedopf", *arguments], cwd=tmp_path) as process:
        wait_for(lambda: len(list(finished.glob("[!.]*.json"))) >= 3)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in finished.glob("[!.]*.json")}
    assert len(kept) < 13

    done = cli(*arguments, "--json").json
    assert done["resumed"] == len(kept)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    pd.testing.assert_frame_equal(untimed(pd.DataFrame(done["trials"])), expected, check_exact=True)

    refused = cli(*arguments, "--set", "demand_mw=2900")
    assert refused.status == 2
    assert "has changed" in refused.err


def test_a_cluster_that_loses_a_worker_gives_the_same_results(expected, tmp_path):
    pytest.importorskip("distributed")
    from distributed import Client

    def start(role, *arguments):
        # Each in its own empty folder, since none may rely on another's files.
        (home := tmp_path / str(len(processes))).mkdir()
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    def kill_a_worker_midway(done, total):
        if done == 3:
            processes[1].kill()

    processes, announced = [], tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(announced))
        wait_for(lambda: announced.is_file() and announced.read_text().rstrip().endswith("}"))
        address = json.loads(announced.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        found = eedopf.compare(**COMPARISON, scheduler=address, progress=kill_a_worker_midway)
        assert processes[1].wait(10) != 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(untimed(found.trials), expected, check_exact=True)
