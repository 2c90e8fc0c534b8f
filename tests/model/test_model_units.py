import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf.errors import InputError
from eedopf.model.units import Units

BASE = {"p_min_mw": [10, 20], "p_max_mw": [100, 200], "cost_c1": [2.0, 3.0]}


def units(columns):
    return Units(pd.DataFrame(BASE | columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"p_min_mw": [10, np.nan]}, "row 2, column 'p_min_mw'"),
        ({"p_max_mw": [np.inf, 200]}, "too large"),
        ({"cost_c1": ["two", 3]}, "'two' is not a number"),
        ({"q_min_mvar": [5, 0], "q_max_mvar": [-5, 0]}, "swapped"),
        ({"bus": [1.5, 2]}, "whole number"),
        ({"valve_e": [1, 1]}, "'valve_f': it is missing"),
        ({"valve_e": [0.04, 0.04], "valve_f": [300, 300]}, "e and f swapped"),
        ({"zones": ["50-40", ""]}, "ends before it starts"),
        ({"zones": ["5-105", ""]}, "no output"),
        ({"cost_points": ["50:1 20:0", ""]}, "do not rise"),
        ({"nox_c0": [1, 1], "nox_c1": [1, np.nan]}, "row 2, column 'nox_c1'"),
        ({"nox_exp_coef": [1, 1], "nox_exp_rate": [2.857, 2]}, "per MW"),
        ({"cots_c2": [1, 1]}, "Did you mean 'cost_c2'"),
        ({"co2_c0": [1, 1], "co2_c1": [1, 1], "c02_c2": [1, 1]}, "Did you mean 'co2_c2'"),
        ({"NOx_c1": [1, 1], "nox_c1": [1, 1]}, "twice"),
        ({"a": [1, 1]}, "papers disagree"),
    ],
)
def test_faults(columns, message):
    with pytest.raises(InputError, match=message):
        units(columns)


def test_the_callers_table_is_untouched_and_names_are_plain():
    table = pd.DataFrame(BASE | {"NOx_c1": [1.0, np.nan]})
    before = table.copy()
    assert list(Units(table).emissions) == ["nox"]
    pd.testing.assert_frame_equal(table, before)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(11, 70), st.integers(1, 25)), max_size=4), st.integers(0, 90))
def test_segments_are_what_zones_and_ramps_leave(zones, ramp_mw):
    text = " ".join(f"{start}-{start + width}" for start, width in zones)
    segments = units({"zones": [text, ""], "p_prev_mw": 100, "ramp_down_mw": ramp_mw}).segments_mw[0]
    for p_mw in np.arange(0, 110, 0.5):
        allowed = 100 - ramp_mw <= p_mw <= 100 and not any(a < p_mw < a + width for a, width in zones)
        assert any(low <= p_mw <= high for low, high in segments) == allowed
