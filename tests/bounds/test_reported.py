"""What a result shows of a bound."""

import pytest

import eedopf
from eedopf.pipeline.state_result import _below_answer
from tests.verify.nets import random_net


def test_a_bound_above_the_answer_is_withheld():
    assert _below_answer(799.0, "method", 800.0, True) == (799.0, "method")
    assert _below_answer(800.0001, "method", 800.0, True) == (800.0, "method")
    bound, note = _below_answer(800.1, "method", 800.0, True)
    assert bound is None and "withheld" in note


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
def test_voltage_deviation_without_a_load_bus():
    net, controls = random_net(19)
    result = eedopf.solve(eedopf.Study(net, controls=controls, objective="voltage_deviation"))
    assert result.objective == 0
