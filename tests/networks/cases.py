"""Small cases to which each test adds one quirk."""

import copy
import io
from functools import cache
from importlib.resources import files

import numpy as np
import pandapower
import pandapower.networks
import pytest
from scipy.io import savemat

from eedopf.io.matpower.parse import case_from_m_text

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
    net = pandapower.networks.example_multivoltage()
    pandapower.create_pwl_cost(net, 0, "gen", [[0, 50, 10.5], [50, 120, 20]])
    pandapower.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=30, cp2_eur_per_mw2=0.01)
    net.bus.loc[0, "geo"] = '{"coordinates": [1.5, 2.5], "type": "Point"}'
    pandapower.toolbox.clear_result_tables(net)
    return net


def varied_net():
    """Switches, a three-winding transformer, an impedance, extended wards and both kinds of cost."""
    return copy.deepcopy(_varied_net())
