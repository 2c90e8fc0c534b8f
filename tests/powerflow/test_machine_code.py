"""The lane arithmetic, and the cache of machine code."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import eedopf
from eedopf.powerflow import machine_code
from eedopf.powerflow.lanes import LANES, gather, scatter
from eedopf.powerflow.trigonometry import angle_of, unit_phasor

PACKAGE = Path(eedopf.__file__).parent
SOURCE = """
from eedopf.powerflow.machine_code import EntryPoint

@EntryPoint
def double(tables):
    return 2 * tables[0][0, 0]
"""


def test_trigonometry_is_exact_to_round_off():
    @numba.njit
    def round_trip(table):
        for first in range(0, len(table), LANES):
            phasor = unit_phasor(gather(table, first, 0))
            scatter(table, first, 1, phasor.real)
            scatter(table, first, 2, phasor.imag)
            scatter(table, first, 3, angle_of(phasor * 0.7))

    angles = np.linspace(-3.14159, 3.14159, 4003)
    table = np.column_stack([angles, np.zeros((len(angles), 3))])
    round_trip(table)
    expected = np.column_stack([angles, np.cos(angles), np.sin(angles), angles])
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-15)


@pytest.fixture
def origin(tmp_path, monkeypatch):
    """Loads a small kernel afresh, as a new process would, and says where its code came from."""
    (tmp_path / "small_kernel.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        machine_code._source_digest.cache_clear()
        spec = importlib.util.spec_from_file_location("small_kernel", tmp_path / "small_kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small_kernel", module)
        spec.loader.exec_module(module)
        assert module.double((np.array([[21.0]]),)) == 42
        return module.double.origin

    yield load
    machine_code._source_digest.cache_clear()


def test_a_change_in_any_kernel_file_discards_the_cache(origin, tmp_path, monkeypatch):
    for folder in ("grid", "powerflow"):
        shutil.copytree(PACKAGE / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(machine_code, "__file__", str(tmp_path / "powerflow" / "machine_code.py"))
    assert [origin(), origin()] == ["compiled", "disk"]
    with (tmp_path / "powerflow" / "block_lu.py").open("a") as file:
        file.write("# changed\n")
    assert origin() == "compiled"


def test_the_digest_covers_every_module_that_kernels_draw_on():
    plain_python = {"model.arrays", "grid.arrays", "powerflow.sharing", "powerflow.symbolic", "errors"}
    plain_python |= {"grid.outages"}
    for name in machine_code.KERNEL_SOURCES:
        tree = ast.parse((PACKAGE / f"{name.replace('.', '/')}.py").read_text())
        imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        ours = {module.removeprefix("eedopf.") for module in imported if module.startswith("eedopf")}
        assert ours <= plain_python | set(machine_code.KERNEL_SOURCES)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(origin, tmp_path, suffix):
    origin()
    (path,) = (tmp_path / "__pycache__").glob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [origin(), origin()] == ["compiled", "disk"]


@pytest.mark.skipif(
    sys.platform != "linux", reason="the user's cache folder is set by XDG_CACHE_HOME on Linux only"
)
def test_a_read_only_install_works_with_or_without_a_user_cache(origin, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file where the folder should be stops even root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [origin(), origin()] == ["compiled", "disk"]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__" / "home"))
    assert [origin(), origin()] == ["compiled", "compiled"]


def test_a_disabled_compiler_is_one_line_of_error(tmp_path):
    command = [sys.executable, "-m", "eedopf", "voltages", "ieee14", "--out", str(tmp_path / "out")]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert done.stderr.strip() == "Error: The power flow needs numba's compiler. Unset NUMBA_DISABLE_JIT."
