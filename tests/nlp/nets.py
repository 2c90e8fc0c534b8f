"""Small networks for the interior-point tests."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd

import eedopf
from eedopf.pipeline.auto import run_auto


def four_buses(sn_mva=100.0):
    """A ring of three 110 kV buses, and a 20 kV bus behind a tapped transformer."""
    net = copy.deepcopy(_four_buses())
    net.sn_mva = sn_mva
    return net


@cache
def _four_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110.0, 110.0, 110.0, 20.0], min_vm_pu=0.95, max_vm_pu=1.05)
    for ends, length_km in (((0, 1), 40), ((1, 2), 30), ((0, 2), 60)):
        pp.create_line_from_parameters(net, *ends, length_km, 0.1, 0.4, 9, 0.6, max_loading_percent=100)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -2, "tap_max": 2}
    pp.create_transformer_from_parameters(
        net, 2, 3, 63, 110, 20, 0.5, 12, 20, 0.05, tap_step_percent=2.5, tap_changer_type="Ratio", **tap
    )
    pp.create_loads(net, [2, 3], [70, 40], [20, 15])
    limits = {"min_p_mw": 10, "max_p_mw": 120, "min_q_mvar": -40, "max_q_mvar": 60, "controllable": True}
    price(net, "ext_grid", pp.create_ext_grid(net, 0, 1.02, **limits), 20, 0.05)
    price(net, "gen", pp.create_gen(net, 1, 40, 1.02, **limits), 22, 0.06)
    return net


def price(net, element, index, linear, quadratic=0.0, **more):
    pp.create_poly_cost(net, index, element, linear, cp2_eur_per_mw2=quadratic, **more)


def auto_verdict(problem, **options):
    """`auto` without the confirmation by runpp, which would take most of a test's time."""
    settings = problem.study.settings.optimizer.model_copy(update=options)
    return problem.evaluate(run_auto(problem, settings, None).x)


def rugged_units():
    return pd.DataFrame(
        {
            "name": ["A", "B"],
            "bus": [0, 1],
            "p_min_mw": 10.0,
            "p_max_mw": 120.0,
            "cost_c1": [20.0, 22.0],
            "cost_c2": [0.05, 0.06],
            "valve_e": [60.0, 45.0],
            "valve_f": [0.08, 0.11],
            "zones": ["60-75", "38-47"],
        }
    )


def stepped_study(units=None):
    controls = {"taps": True, "shunts": [{"buses": [3], "q_mvar": [0, 24], "step_mvar": 8}]}
    return eedopf.Study(four_buses(), units, controls=controls)
