"""Small cases to which each test adds one quirk."""

import copy
import io
from functools import cache
from importlib.resources import files

import numpy as np
import pandapower
import pytest
from scipy.io import savemat

from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.networks import load_network

SMALL_M = """function mpc = small
% A comment with a quote ' and a bracket [
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3  0  0 0 0 1 1 5 230 1 1.1 0.9;
    7  2 20  5 0 0 1 1 0 230 1 1.1 0.9;
    30 1 60 20 1 8 2 1 0 230 1 1.1 0.9;
    4  1 40 10 0 0 2 1 0  69 1 1.05 0.95;
];
mpc.gen = [
    7  50 0  60 -60 1.02 100 1  90 10;
    10  0 0 100 -90 1.04 100 1 200  0;
];
mpc.branch = [
    10  7 0.01 0.08 0.04 120 0 0 0    0 1 -360 360;
    7  30 0.02 0.10 0.02   0 0 0 0    0 1 -30   20;
    10 30 0.02 0.12 0.03  80 0 0 0    0 1    0    0;
    30  4 0.01 0.15 0     70 0 0 0.97 0 1 -10   25;
];
mpc.gencost = [
    2 0 0 3 0.02 12 100;
    2 0 0 3 0.01 20  50;
];
mpc.bus_name = {'Süd'; 'O''Hare 50%'; 'C; ]'; 'D'};
"""


def small_case():
    return case_from_m_text(SMALL_M, "small.m")


def with_rows(case, **rows):
    case = case | {name: np.vstack([case[name], added]) for name, added in rows.items()}
    return case | {"bus_name": None} if "bus" in rows else case


def published(package, relative_path):
    pytest.importorskip(package)
    return files(package) / relative_path


def mat_bytes(compressed=False, as_struct=True):
    case = small_case()
    case["bus_name"] = np.array(case["bus_name"], dtype=object)
    savemat(stream := io.BytesIO(), {"mpc": case} if as_struct else case, do_compression=compressed)
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]  # without the date


@cache
def _varied_net():
    net = load_network("ieee14")
    low, fused, dead, tertiary = pandapower.create_buses(
        net, 4, [0.4, 13.8, 13.8, 6.0], index=[0, 15, 16, 17]
    )
    pandapower.create_switch(net, 14, fused, "b")
    pandapower.create_switch(net, 2, 0, "l", closed=False)
    pandapower.create_transformer_from_parameters(
        net, 12, low, 2, 14, 0.42, 1, 6, 3, 0.4, shift_degree=150, leakage_reactance_ratio_hv=0.3
    )
    net.trafo["leakage_reactance_ratio_hv"] = net.trafo.leakage_reactance_ratio_hv.fillna(0.5)
    pandapower.create_transformer3w_from_parameters(
        net, 4, 10, tertiary, 69, 13.8, 6, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1, shift_lv_degree=150
    )
    pandapower.create_impedance(net, 11, 13, 0.1, 0.3, 100, bf_pu=0.02, bt_pu=0.05)
    pandapower.create_xward(net, 9, 2, 1, 1, 1, 0.1, 1.5, 1.03)
    pandapower.create_loads(net, [low, fused, dead, tertiary], 0.8, 0.2, scaling=0.9)
    pandapower.create_sgen(net, 13, 3, 1)
    net.poly_cost = net.poly_cost.drop(1)
    pandapower.create_pwl_cost(net, 0, "gen", [[0, 50, 10.5], [50, 140, 20]])
    return net


def varied_net():
    """Switches, a three-winding transformer, an impedance, extended wards and both kinds of cost."""
    return copy.deepcopy(_varied_net())
