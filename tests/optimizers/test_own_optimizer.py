"""A user's own class: passed directly, or installed as a plug-in."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eedopf import InputError, Optimizer, Problem
from eedopf.optimizers.loop import search
from eedopf.optimizers.pso import Mipso
from eedopf.optimizers.registry import find_optimizer, optimizer_names
from tests.optimizers.problems import MIN_COST, four_units

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "optimizers.md").read_text(encoding="utf-8")
SNIPPET = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]


def run(optimizer, evaluations=200, **parameters):
    return search(Problem(four_units()), optimizer, evaluations=evaluations, seed=0, parameters=parameters)


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    (tmp_path / "my_package.py").write_text(SNIPPET)
    info = tmp_path / "my_package-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1.0\n")
    entries = [
        "hillclimb = my_package:Hillclimb",
        "broken = my_package:Missing",
        "mipso = my_package:Hillclimb",
    ]
    (info / "entry_points.txt").write_text("\n".join(["[eedopf.optimizers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_package", None)


def test_the_documented_class_works_directly_and_by_name(plug_ins):
    from my_package import Hillclimb

    assert len(SNIPPET.splitlines()) < 30
    found = run(Hillclimb, 2000, step=0.1)
    assert found.objective == pytest.approx(MIN_COST, rel=1e-6)
    assert (found.parameters, found.iterations) == ({"step": 0.1, "population": 50}, 39)
    assert "hillclimb" in optimizer_names()
    assert np.array_equal(run("hillclimb", 2000, step=0.1).x, found.x)
    with pytest.raises(InputError, match="step is 'big', and should be a valid number"):
        run(Hillclimb, step="big")


def test_a_broken_plug_in_is_named_and_none_replaces_a_built_in(plug_ins):
    assert find_optimizer("mipso") is Mipso
    with pytest.raises(InputError, match="my_package:Missing failed to load"):
        find_optimizer("broken")


class Sampler(Optimizer):
    def __init__(self, lower, upper, rng, evaluations, *, rows=7):
        super().__init__(lower, upper, rng, evaluations)
        self.rows = rows

    def ask(self):
        return self.rng.uniform(self.lower, self.upper, (self.rows, len(self.lower))).tolist()

    def tell(self, x, objective, violation):
        x[:] = objective[:] = -1.0  # its own to spoil


def test_an_ordinary_init_gives_the_parameters():
    found = run(Sampler, rows=10)
    assert (found.parameters, found.iterations) == ({"rows": 10}, 19)
    assert found.objective > MIN_COST and (found.x >= 10).all()
    with pytest.raises(InputError, match="Did you mean 'rows'"):
        run(Sampler, row=10)


def test_a_class_attribute_sets_a_default():
    class Small(Mipso):
        population = 10

    assert run(Small).iterations == 19
    assert run(Small, population=20).iterations == 9


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (np.zeros(4), r"gave shape \(4,\).*4 columns"),
        (np.zeros((4, 3)), r"gave shape \(4, 3\)"),
        (np.zeros((0, 4)), r"gave shape \(0, 4\)"),
        (None, "type NoneType"),
        ([[1, 2], [3]], "type list"),
        ([[1, 2, np.nan, 4]], "nan in row 0, column 2"),
    ],
)
def test_a_bad_batch_is_named(asked, message):
    with pytest.raises(InputError, match=f"'Bad'.*{message}"):
        run(type("Bad", (Sampler,), {"ask": lambda self: asked}))


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (type("Half", (Optimizer,), {"ask": Sampler.ask}), "incomplete"),
        (dict, "incomplete"),
        (Sampler(None, None, None, 1), "Give the class itself"),
        (type("Bare", (Sampler,), {"__init__": lambda self: None}), "must begin with"),
    ],
)
def test_what_is_no_optimizer_is_refused(optimizer, message):
    with pytest.raises(InputError, match=message):
        run(optimizer)


def test_listing_the_names_imports_nothing_heavy():
    code = (
        "import sys; from eedopf.optimizers.registry import optimizer_names; optimizer_names();"
        "print(sorted({'numpy', 'pandapower', 'pymoo', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
