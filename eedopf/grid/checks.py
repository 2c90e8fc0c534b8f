"""What a net must satisfy before it is compiled. Each fault names its element and the cure."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults
from eedopf.size_limits import MAX_BUSES, refuse_above

UNSUPPORTED_TABLES = {
    "svc": "a gen with p_mw = 0, or a shunt",
    "ssc": "a gen with p_mw = 0",
    "tcsc": "an impedance",
    "vsc": "a dcline",
    "vsc_stacked": "a dcline",
    "vsc_bipolar": "a dcline",
    "line_dc": "a dcline",
    "source_dc": "a dcline",
    "load_dc": "a load on the AC side",
}
BUS_COLUMNS = {
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt"), ("bus",)),
    **dict.fromkeys(("ward", "xward", "asymmetric_load", "asymmetric_sgen", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
# pandapower multiplies these by in_service, so a NaN spreads even from a row that is switched off.
_ALWAYS_NUMBERS = {
    "bus": "vn_kv",
    "load": "p_mw q_mvar scaling const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "motor": "pn_mech_mw cos_phi efficiency_percent loading_percent scaling",
    "shunt": "p_mw q_mvar step",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent vk_mv_percent "
    "vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent",
}
_NUMBERS_IN_SERVICE = {
    "ext_grid": "vm_pu va_degree",
    "gen": "p_mw vm_pu scaling",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km parallel",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu sn_mva",
    "dcline": "p_mw loss_percent loss_mw vm_from_pu vm_to_pu",
}
_POSITIVE = ("vn_", "vm_", "sn_", "parallel", "length_km", "cos_phi", "efficiency_percent")
_MAX_LABEL = 50_000_000  # pandapower allocates arrays as long as the largest label

_REFUSED_OPTIONS = ("distributed_slack", "tdpf", "enforce_p_lims")


def check_net(net: Any) -> None:
    if not isinstance(getattr(net, "bus", None), pd.DataFrame):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}. Use eedopf.load_network.")
    refuse_above("The network", len(net.bus), MAX_BUSES, "buses", "Reduce it to an equivalent.")
    raise_faults("The network", [*_unsupported(net), *_bad_labels(net), *_bad_numbers(net)])
    raise_faults("The network", [*_dangling_references(net), *_missing_slack(net)])


def _unsupported(net: Any) -> Iterator[str]:
    for element, stand_in in UNSUPPORTED_TABLES.items():
        table = net.get(element)
        if table is not None and len(table):
            for label in table.index[table.in_service.to_numpy(bool)]:
                yield (
                    f"{element} {label} is in service, and {element} elements are not supported. "
                    f"Take it out of service, or replace it with {stand_in}."
                )
    for option in _REFUSED_OPTIONS:
        if (net.get("user_pf_options") or {}).get(option):
            yield f"user_pf_options sets {option}, which is not supported. Remove it."


def _bad_labels(net: Any) -> Iterator[str]:
    for element in ("bus", *BUS_COLUMNS):
        index = net[element].index
        if len(index) and not pd.api.types.is_integer_dtype(index):
            yield f"the {element} table's index does not hold integers. Renumber it."
        elif not index.is_unique:
            yield f"{element} {index[index.duplicated()][0]} appears twice. Give each row its own index."
        elif len(index) and element in ("bus", "gen", "ext_grid"):
            for label in index[(index < 0) | (index > _MAX_LABEL)][:1]:
                yield f"{element} {label} has an index outside 0 to {_MAX_LABEL:,}. Renumber the table."


def _bad_numbers(net: Any) -> Iterator[str]:
    if not (np.isfinite(net.sn_mva) and net.sn_mva > 0):
        yield f"sn_mva is {net.sn_mva}. Set a positive base power."
    for element, columns in (_ALWAYS_NUMBERS | _NUMBERS_IN_SERVICE).items():
        table = net[element]
        if not len(table):
            continue
        for column in columns.split():
            if column not in table:
                yield f"the {element} table has no {column} column. Run pandapower.convert_format on the net."
                continue
            values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
            positive = column.startswith(_POSITIVE)
            bad = ~np.isfinite(values) | (positive & (values <= 0))
            if element in _NUMBERS_IN_SERVICE:
                bad &= table.in_service.to_numpy(bool)
            for row in np.flatnonzero(bad):
                cure = "a positive number" if positive else "a number"
                yield f"{element} {table.index[row]} has {column} = {table[column].iloc[row]}. Give {cure}."
    if len(net.trafo) and {"vk_percent", "vkr_percent"} <= set(net.trafo):
        vk, vkr = (pd.to_numeric(net.trafo[name], errors="coerce") for name in ("vk_percent", "vkr_percent"))
        for label in net.trafo.index[(vk == 0) | (vkr.abs() > vk.abs())]:
            yield f"trafo {label} has a vk_percent that is 0 or below its vkr_percent. Correct them."


def _dangling_references(net: Any) -> Iterator[str]:
    for element, columns in BUS_COLUMNS.items():
        table = net[element]
        for column in columns if len(table) else ():
            for row in np.flatnonzero(net.bus.index.get_indexer(table[column]) < 0):
                yield (
                    f"{element} {table.index[row]} has {column} = {table[column].iloc[row]}, "
                    "which is not in the bus table. Correct it, or drop the element."
                )
    for kind, element in SWITCHED_TABLES.items() if len(net.switch) else ():
        targets = net.switch.element[net.switch.et == kind]
        for label, target in targets[~targets.isin(net[element].index)].items():
            yield f"switch {label} points at {element} {target}, which does not exist. Drop the switch."


def _missing_slack(net: Any) -> Iterator[str]:
    buses = np.r_[
        net.ext_grid.bus.to_numpy()[net.ext_grid.in_service.to_numpy(bool)],
        net.gen.bus.to_numpy()[net.gen.in_service.to_numpy(bool) & net.gen.slack.to_numpy(bool)],
    ]
    if not np.isin(buses, net.bus.index[net.bus.in_service.to_numpy(bool)]).any():
        yield "no slack is in service. Add an ext_grid, or set slack=True on a gen."
