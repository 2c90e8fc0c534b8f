"""Problems that several of the dispatch tests use."""

from pathlib import Path

import pandas as pd
import pytest

from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.problem.problem import Problem

BENCHMARKS = Path(__file__).resolve().parents[3] / "shared" / "benchmarks"


def bundled(name, overrides=None):
    return Problem(load_study(name).replace(overrides or {}))


def public(name, overrides=None):
    if not BENCHMARKS.is_dir():
        pytest.skip("the public benchmark data is not beside the repository")
    return bundled(BENCHMARKS / name / "study.toml", overrides)


def typed(columns, **settings):
    return Problem(Study(units=pd.DataFrame({"p_min_mw": 0.0, "p_max_mw": 100.0} | columns), **settings))


def objective_of(problem, x):
    """Of a point that must be feasible as it stands."""
    result = problem.evaluate(x, repair=False)
    assert result.feasible[0]
    return result.objective[0]


def plain_data(problem):
    """The study's unit table and settings, as the oracle takes them."""
    study = problem.study
    return study.units.to_frame(), study.settings.model_dump(mode="json", exclude_none=True)
