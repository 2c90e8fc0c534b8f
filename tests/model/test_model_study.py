import numpy as np
import pandas as pd
import pytest

from eedopf.errors import InputError
from eedopf.model.study import Study

UNITS = pd.DataFrame({"area": [1, 2], "p_min_mw": 0, "p_max_mw": 100, "cost_c1": [2, 3], "NOx_c1": [2, 1]})
AREAS = [{"name": 1, "demand_mw": 50}, {"name": 2, "demand_mw": 50}]


@pytest.fixture
def study():
    return Study(units=UNITS, demand_mw=100)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"demand_mw": None}, "demand_mw: it is missing"),
        ({"demand_mw": True}, "not true or false"),
        ({"objective.minimise": "cost"}, "Did you mean 'minimize'"),
        ({"weight": 0.5}, r"belongs under \[objective\]"),
        ({"objective.minimize": "loss"}, "does not depend on the dispatch"),
        ({"objective.price_penalty": "max"}, "Give min-max"),
        ({"objective.pollutants": ["so2"]}, "no pollutant 'so2'"),
        ({"limits.emission_caps": {"NOx": 1, "nox": 2}}, "twice"),
        ({"limits.voltage": [1.05, 0.95]}, "minimum, maximum"),
        ({"limits.voltage": [95, 105]}, "per unit"),
        ({"losses.model": "ac"}, "needs a network"),
        ({"losses.model": "kron"}, "losses.b: it is missing"),
        ({"losses.b": np.eye(2)}, "would be ignored"),
        ({"losses.model": "kron", "losses.b": np.eye(3)}, "3 x 3, for 2 units"),
        ({"areas": AREAS[:1]}, "there is no area '2'"),
        ({"areas": AREAS * 2}, "areas.3.name.*twice"),
        ({"areas": AREAS, "ties": [{"from_area": 1, "to_area": 3, "max_mw": 5}]}, "no area '3'"),
        ({"areas": AREAS, "areas.3.demand_mw": 1}, "from 1 to 2"),
    ],
)
def test_faults(study, overrides, message):
    with pytest.raises(InputError, match=message):
        study.replace(overrides)


def test_pollutants_match_in_any_case(study):
    changed = study.replace({"objective": {"pollutants": ["NOX"], "price_penalty": {"Nox": 2}}})
    assert changed.settings.objective.pollutants == ("nox",)
    assert changed.replace({"objective.price_penalty.NOx": 3}).settings.objective.price_penalty == {"nox": 3}


def test_replace_changes_neither_the_study_nor_its_arguments(study):
    areas = [dict(area) for area in AREAS]
    assert study.replace({"areas": areas, "areas.2.demand_mw": 7}).settings.areas[1].demand_mw == 7
    assert (study.settings.areas, areas) == ((), AREAS)
