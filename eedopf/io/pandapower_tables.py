"""Typed tables, and a checked net, from the plain values in a pandapower JSON or Excel file."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import __format_version__, convert_format, pandapowerNet

from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.blank_net import blank_net, blank_tables
from eedopf.size_limits import MAX_BUSES, refuse_above

# pandas would import a library for some dtype names, so only these are honoured.
_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NULLABLE = {"Int32", "Int64", "UInt32", "UInt64", "Float64", "boolean", "string"}
_TRUTH = {True: True, False: False, "true": True, "false": False, "1": True, "0": False}
_NEEDED_COLUMNS = {
    "bus": "vn_kv in_service",
    "load": "bus p_mw q_mvar scaling in_service",
    "sgen": "bus p_mw q_mvar scaling in_service",
    "gen": "bus p_mw vm_pu scaling in_service",
    "ext_grid": "bus vm_pu va_degree in_service",
    "shunt": "bus p_mw q_mvar step in_service",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka parallel df in_service",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent in_service",
}


class PythonObject:
    """Stands where a file holds a controller or another Python object, which is never built."""


def typed_table(
    place: str, columns: Sequence[Any], index: Sequence[Any], rows: Sequence[Sequence[Any]], dtypes: Mapping
) -> pd.DataFrame:
    if len(rows) != len(index) or any(len(row) != len(columns) for row in rows):
        raise InputError(f"{place}: the rows do not match the index and the columns. Save the net again.")
    if len(set(columns)) < len(columns):
        raise InputError(f"{place}: two columns have the same name. Rename or remove one.")
    data = {}
    by_column = zip(*rows, strict=True) if rows else [()] * len(columns)
    for name, values in zip(columns, by_column, strict=True):
        dtype = dtypes.get(name)
        try:
            data[name] = _typed(values, dtype, name)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise InputError(_cell_fault(place, name, index, values, dtype)) from None
    return pd.DataFrame(data, index=pd.Index(index, dtype=None if len(index) else np.int64))


def _typed(values: Sequence[Any], dtype: str | None, name: Any) -> Any:
    if dtype is None and values and all(type(value) in (int, float) or value is None for value in values):
        dtype = "int64" if all(type(value) is int for value in values) else "float64"
    elif dtype is None and values and all(type(value) is bool for value in values):
        dtype = "bool"
    if dtype in ("float64", "float32"):
        return np.array([math.nan if value is None else float(value) for value in values], dtype=dtype)
    if dtype == "bool":
        truth = _TRUTH if name == "in_service" else {**_TRUTH, None: False}
        return np.array([truth[v.strip().lower() if isinstance(v, str) else v] for v in values], dtype=bool)
    if dtype in _INTEGERS:
        if None in values and not str(name).endswith(("bus", "element")):
            return _typed(values, "float64", name)
        if not all(type(value) is int or float(value).is_integer() for value in values):
            raise ValueError
        return np.array([int(value) for value in values], dtype=dtype)
    if dtype in _NULLABLE:
        return pd.array(list(values), dtype=dtype)
    return np.fromiter(values, dtype=object, count=len(values))


def _cell_fault(place: str, name: Any, index: Sequence[Any], values: Sequence[Any], dtype: str | None) -> str:
    kind = str(dtype).lower()
    wanted = "TRUE or FALSE" if "bool" in kind else "a whole number" if "int" in kind else "a number"
    for label, value in zip(index, values, strict=True):
        try:
            _typed([value], dtype, name)
        except (TypeError, ValueError, KeyError, OverflowError):
            shown = "a blank" if value is None else repr(value)[:40]
            return f"{place}, index {label}, column {name}: cannot use {shown}. Give {wanted}."
    return f"{place}, column {name}: the values are of mixed kinds. Give {wanted} in each row."


def net_from_entries(entries: Mapping[str, Any], source: str) -> pandapowerNet:
    """A net in today's format from a file's tables and parameters."""
    net = blank_net()
    std_types = net.std_types
    entries = {name: value for name, value in entries.items() if not name.startswith("_")}
    raise_faults(source, [
        f"'{name}' is not a {type(net[name]).__name__}. Save the net again with pandapower."
        for name, value in entries.items()
        if isinstance(net.get(name), pd.DataFrame | dict) and not isinstance(value, type(net[name]))
    ])  # fmt: skip
    if "version" in entries and "format_version" not in entries:
        entries["format_version"] = entries["version"]
    net.update(entries)
    refuse_above(source, len(net.bus), MAX_BUSES, "buses", "Use a smaller network.")
    _leave_out_objects(net, source)
    if net.format_version != __format_version__:
        _bring_up_to_date(net, source)
    for element, types in std_types.items():
        own = net.std_types.get(element)
        net.std_types[element] = types | own if isinstance(own, dict) else types
    raise_faults(source, _faults(net))
    _rebuild_capability_curves(net, source)
    return net


def _holds_objects(value: Any) -> bool:
    if not isinstance(value, pd.DataFrame) or value.empty:
        return isinstance(value, PythonObject)
    columns = value.columns.intersection(["object", "q_min_characteristic", "q_max_characteristic"])
    return any(isinstance(cell, PythonObject) for name in columns for cell in value[name])


def _leave_out_objects(net: pandapowerNet, source: str) -> None:
    for name in [name for name, value in net.items() if _holds_objects(value)]:
        if name in blank_tables():
            net[name] = net[name].iloc[:0]
        else:
            del net[name]
        if name != "q_capability_characteristic":  # rebuilt from its table of points
            warn(f"{source}: net.{name} holds Python objects and is left out. Set-points stay as saved.")
    for name in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[name] and net[name].tap_dependent_impedance.eq(True).any():
            raise InputError(
                f"{source}: {name} uses tap_dependent_impedance, whose curves are Python objects. "
                "State them in trafo_characteristic_table, or pass the net itself from Python."
            )


def _rebuild_capability_curves(net: pandapowerNet, source: str) -> None:
    points = net.get("q_capability_curve_table")
    if (
        isinstance(points, pd.DataFrame)
        and len(points)
        and not len(net.get("q_capability_characteristic", ()))
    ):
        from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

        used = {name: net[name].get("reactive_capability_curve") for name in ("gen", "sgen")}
        used = {name: flags.copy() for name, flags in used.items() if flags is not None}
        try:
            create_q_capability_characteristics_object(net)
        except Exception as error:  # pandapower does not check the table first
            raise InputError(
                f"{source}: q_capability_curve_table is faulty ({error}). Correct it."
            ) from error
        for name, flags in used.items():
            net[name]["reactive_capability_curve"] = flags


def _bring_up_to_date(net: pandapowerNet, source: str) -> None:
    version = str(net.format_version)[:20]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            convert_format(net)
    except Exception as error:  # pandapower assumes a well-formed net, and fails in any way on others
        raise InputError(
            f"{source}: cannot convert format {version} to {__format_version__} ({str(error)[:200]}). "
            "Open it with the pandapower that wrote it and save it again."
        ) from error


def _faults(net: pandapowerNet) -> list[str]:
    faults = [] if len(net.bus) else ["the net has no buses. Is this the right file?"]
    for name in ("sn_mva", "f_hz"):
        if not isinstance(net[name], int | float | np.number) or not 0 < net[name] < math.inf:
            faults.append(f"{name} must be a positive number.")
    for name, needed in _NEEDED_COLUMNS.items():
        table = net[name]
        if not len(table):
            continue
        if missing := [column for column in needed.split() if column not in table]:
            faults.append(f"table {name} lacks {', '.join(missing)}. Add the column.")
        if table.index.dtype.kind not in "iu" or not table.index.is_unique:
            faults.append(f"table {name} needs a different whole number as the index of each row.")
    return faults
