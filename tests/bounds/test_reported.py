"""What a result shows of a bound."""

from types import SimpleNamespace

import pytest

import eedopf
from eedopf.pipeline.assemble import _below_answer
from tests.verify.nets import random_net


def test_a_bound_above_the_answer_is_withheld():
    answer = SimpleNamespace(feasible=True, objective=800.0)
    assert _below_answer(799.0, "method", answer) == (799.0, "method")
    assert _below_answer(800.0001, "method", answer) == (800.0, "method")
    bound, note = _below_answer(800.1, "method", answer)
    assert bound is None and "withheld" in note


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
def test_voltage_deviation_without_a_load_bus():
    net, controls = random_net(19)
    result = eedopf.solve(eedopf.Study(net, controls=controls, objective="voltage_deviation"))
    assert result.objective == 0
