import pandapower
import pytest

import eedopf
from eedopf.report.numbers import amount_format, formatted


@pytest.mark.parametrize(
    ("value", "spec", "shown"),
    [
        (-8043.7, "+.3g", "-8044"),
        (12345678.9, "#.7g", "12345679"),
        (1234567.0, "#.7g", "1234567"),
        (999.96, ".3g", "1000"),
        (3.456e-5, ".3g", "0.0000346"),
        (-1e-14, "+.4g", "0"),
        (5.62e-7, "+" + amount_format(26119.18), "0.00"),
        (0.2048171, amount_format(0.2), "0.2048171"),
        ("-", ">", "-"),
    ],
)
def test_numbers_are_written_out(value, spec, shown):
    assert formatted(value, spec) == shown


def test_a_study_with_no_controls_has_no_convergence_plot():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.4, 0, 1)
    pandapower.create_load(net, 1, 1)
    pandapower.create_poly_cost(net, 0, "ext_grid", 10)
    result = eedopf.solve(eedopf.Study(net), "mipso", polish=False)
    assert len(result.history) == 1 and "convergence" not in eedopf.result_figures(result)
