"""Writes a commented study and a unit table for a new user to edit."""

import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from eedopf.errors import InputError, warn
from eedopf.io.study_parts import is_net, is_network_name
from eedopf.io.tables.text import PathLike
from eedopf.io.tables.writing import make_folder, write_csv, write_text
from eedopf.model.arrays import Net, column
from eedopf.model.network_units import has_costs, in_service, is_controllable, network_unit_table
from eedopf.model.settings import STUDY_FORMAT
from eedopf.model.units import Units
from eedopf.verify.rows import number, rows
from eedopf.verify.tables import BRANCH_ENDS, is_rated

_EXAMPLE_UNITS = {
    "name": ["Coal", "Gas", "Oil"],
    "p_min_mw": [50, 30, 10],
    "p_max_mw": [250, 180, 100],
    "cost_c0": [300, 180, 90],
    "cost_c1": [18, 21, 24],
    "cost_c2": [0.02, 0.03, 0.05],
    "nox_c0": [40, 15, 20],
    "nox_c1": [0.3, 0.1, 0.2],
    "nox_c2": [0.006, 0.002, 0.004],
}
_PLACEHOLDER_COST = {"cost_c0": 0.0, "cost_c1": 20.0, "cost_c2": 0.01}

_STUDY = """\
# Solve it with: eedopf run study.toml
# Paths are relative to this file. Remove the # before a setting to use it.
format = {format}
title = "My study"
{network}

# One row a unit. cost_ck multiplies P^k, with P in MW. Optional columns: cost_c3, valve_e, valve_f,
# zones (as 210-240 350-380), p_prev_mw, ramp_up_mw, ramp_down_mw, and <pollutant>_c0 to <pollutant>_c3.
{remarks}units = "units.csv"

{demand}
# To schedule a day, add profile = "day.csv": one row a period, with columns such as hour and demand_mw.
# cost_unit = "$/h"
# emission_unit = "kg/h"

[losses]
{losses}

[objective]
minimize = "cost"  # cost | emission | loss | voltage_deviation | l_index | combined | weighted
# price_penalty = "max-max"  # for combined; also min-max | average | min-min | max-min | ranked | a number
# weight = 0.5  # for combined: weight x cost + (1 - weight) x priced emission
# weights = {{ cost = 1, loss = 40 }}  # for weighted
{network_sections}
[optimizer]
name = "auto"  # `eedopf list` shows the others
seed = 0
# evaluations = 20000
"""
_WITHOUT_NETWORK = {
    "network": '# network = "ieee30"  # a bundled name or a file; the units then need a bus column',
    "remarks": "# The three units are made up: replace them.\n",
    "demand": "demand_mw = 350",
    "losses": """\
model = "kron"  # kron | fixed (with loss_mw) | none | ac (with a network)
b = [  # per MW, one row and one column a unit; or the name of a table file
    [0.00010, 0.00002, 0.00001],
    [0.00002, 0.00012, 0.00002],
    [0.00001, 0.00002, 0.00015],
]
# base_mva = 100  # only if b is per unit""",
    "network_sections": """
[limits]
# emission_caps = { nox = 400 }
""",
}
_NETWORK_LOSSES = 'model = "ac"  # ac | kron (derived from the network, or given as b) | fixed | none'
_NETWORK_SECTIONS = """
[controls]
voltage = true  # true: within each bus's limits | [0.95, 1.10] | false: hold the set-points
taps = false  # true: move every tap changer
shunts = false  # true: switch every shunt
{sgens}
[limits]  # a limit that is switched off is still reported
voltage = {voltage}
reactive = true
# branch = "apparent"  # apparent (MVA) | current | off
{loading}
[security]  # the limits must also hold after each of these outages; not with a profile
# outages = "all"  # or a list, as in [{{ line = 0 }}, {{ from_bus = 1, to_bus = 2 }}]
"""


def write_starter(folder: PathLike, network: PathLike | Net | None = None) -> list[Path]:
    """Writes study.toml and units.csv, and network.json for a net that has no file. Never overwrites."""
    folder = Path(folder)
    paths = [folder / name for name in ("study.toml", "units.csv", "network.json")][: 2 + is_net(network)]
    if taken := [str(path) for path in paths if os.path.lexists(path)]:
        raise InputError(
            f"{' and '.join(taken)} would be overwritten. Choose another folder, or move that away."
        )
    if network is None:
        units, fields = pd.DataFrame(_EXAMPLE_UNITS), _WITHOUT_NETWORK
    else:
        from eedopf.io.networks import load_network

        net = load_network(network)
        units, remarks = _prefilled_units(net)
        fields = _network_fields(net, _reference(network, folder), remarks)
    make_folder(folder)
    if is_net(network):
        from eedopf.io.pandapower_files import net_to_json_text

        write_text(net_to_json_text(network), paths[2])
    write_csv(units, paths[1])
    write_text(_STUDY.format(format=STUDY_FORMAT, **fields), paths[0])
    return paths


def _reference(network: PathLike | Net, folder: Path) -> str:
    """How the study file names the network."""
    if is_net(network):
        return "network.json"
    if isinstance(network, str) and is_network_name(network):
        return network
    path = Path(network).resolve()
    # A network nearby moves with the study; one far away is easier to find by its whole path.
    nearby = path.is_relative_to(folder.resolve().parent)
    relative = Path(os.path.relpath(path, folder.resolve()) if nearby else path).as_posix()
    return f"./{relative}" if is_network_name(relative) else relative


def _total_mw(net: Net, element: str) -> float:
    table = net[element][net[element]["in_service"].to_numpy(dtype=bool)]
    return float((column(table, "p_mw", 0.0) * column(table, "scaling", 1.0)).sum())


def _network_fields(net: Net, reference: str, remarks: list[str]) -> dict[str, str]:
    has_limits = np.isfinite(column(net.bus, "max_vm_pu")).any()
    voltage = "true  # the network's own" + ("" if has_limits else ", and it has none")
    has_fixed_sgens = (in_service(net, "sgen") & ~is_controllable(net, "sgen")).any()
    unlimited = any(
        is_rated(net, table, row) and not number(row, "max_loading_percent") > 0
        for table in BRANCH_ENDS
        for row in rows(net, table).values()
    )
    offers = {
        "sgens": "sgens = false  # true: static generators curtail and give Q\n" * bool(has_fixed_sgens),
        "loading": "# loading_percent = 100  # limits the rated branches that state no limit\n" * unlimited,
    }
    return {
        "network": tomli_w.dumps({"network": reference}).strip(),
        "remarks": "".join(f"# {remark}\n" for remark in remarks),
        "demand": f"# demand_mw = {_total_mw(net, 'load'):.6g}  # scales every load's P and Q",
        "losses": _NETWORK_LOSSES,
        "network_sections": _NETWORK_SECTIONS.format(voltage=f"{voltage} | [0.95, 1.05] | false", **offers),
    }


def _prefilled_units(net: Net) -> tuple[pd.DataFrame, list[str]]:
    """The network's own units, with placeholders for what it lacks, and a remark on each placeholder."""
    units, missing = network_unit_table(net), []
    if not has_costs(net):
        units = units.assign(**_PLACEHOLDER_COST)
        missing.append("costs")
    load_mw = sum(_total_mw(net, element) for element in ("load", "storage"))
    ample_mw = float(math.ceil(2 * max(load_mw, _total_mw(net, "sgen") + _total_mw(net, "gen"), 0.5)))
    low, high = column(units, "p_min_mw"), column(units, "p_max_mw")
    if not np.isfinite([low, high]).all():
        # The slack takes power in if the rest may generate more than the load.
        surplus = _total_mw(net, "sgen") + low[np.isfinite(low)].sum() > 0.9 * load_mw
        floor = np.where((units["element"] == "ext_grid") & surplus, -ample_mw, 0.0)
        units["p_min_mw"] = np.where(np.isfinite(low), low, np.minimum(floor, high))
        units["p_max_mw"] = np.where(np.isfinite(high), high, np.maximum(ample_mw, low))
        missing.append("some P limits")
    units = units.replace([np.inf, -np.inf], np.nan).dropna(axis="columns", how="all")
    Units(units, "the network's units")  # fail before anything is written
    remarks = ["element and element_index tie each row to its generator in the network."]
    if missing:
        remarks.append(
            f"The network lacks {' and '.join(missing)}, so units.csv has placeholders. Replace them."
        )
        warn(remarks[-1])
    return units, remarks
