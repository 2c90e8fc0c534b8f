"""Typed tables, and a checked net, from the plain values in a pandapower JSON or Excel file."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import __format_version__, convert_format, pandapowerNet

from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.blank_net import blank_net, blank_tables
from eedopf.io.notices import add_notice, repeat_notices, set_cost_fault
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
COST_TABLES = ("poly_cost", "pwl_cost", "polynomial_cost", "piecewise_linear_cost")
GEODATA_TABLES = ("bus_geodata", "line_geodata")  # until 3.0


class TableFault(InputError):
    """A table whose cells do not fit its columns."""


class PythonObject:
    """Stands where a file holds a controller or another Python object, which is never built."""


def read_entry(name: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """What `read` gives. If no power flow needs the table, its fault is returned, to be warned of."""
    try:
        return read(*arguments)
    except TableFault as fault:
        if name in (*COST_TABLES, *GEODATA_TABLES, "measurement", "group") or name.startswith("res_"):
            return fault
        raise


def typed_table(
    place: str, columns: Sequence[Any], index: Sequence[Any], rows: Sequence[Sequence[Any]], dtypes: Mapping
) -> pd.DataFrame:
    if len(rows) != len(index) or any(len(row) != len(columns) for row in rows):
        raise TableFault(f"{place}: the rows do not match the index and the columns. Save the net again.")
    if len(set(columns)) < len(columns):
        raise TableFault(f"{place}: two columns have the same name. Rename or remove one.")
    data = {}
    by_column = zip(*rows, strict=True) if rows else [()] * len(columns)
    for name, values in zip(columns, by_column, strict=True):
        dtype = dtypes.get(name)
        try:
            data[name] = _typed(values, dtype, name)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise TableFault(_cell_fault(place, name, index, values, dtype)) from None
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
    expected = "TRUE or FALSE" if "bool" in kind else "a whole number" if "int" in kind else "a number"
    for label, value in zip(index, values, strict=True):
        try:
            _typed([value], dtype, name)
        except (TypeError, ValueError, KeyError, OverflowError):
            shown = "a blank" if value is None else repr(value)[:40]
            return f"{place}, index {label}, column {name}: cannot use {shown}. Give {expected}."
    return f"{place}, column {name}: the values are of mixed kinds. Give {expected} in each row."


def net_from_entries(entries: Mapping[str, Any], source: str) -> pandapowerNet:
    """A net in today's format from a file's tables and parameters."""
    net = blank_net()
    std_types = net.std_types
    unread = {name: value for name, value in entries.items() if isinstance(value, TableFault)}
    entries = {
        name: value for name, value in entries.items() if not name.startswith("_") and name not in unread
    }
    raise_faults(source, [
        f"'{name}' is not a {type(net[name]).__name__}. Save the net again with pandapower."
        for name, value in entries.items()
        if isinstance(net.get(name), pd.DataFrame | dict) and not isinstance(value, type(net[name]))
    ])  # fmt: skip
    if "version" in entries and "format_version" not in entries:
        entries["format_version"] = entries["version"]
    net.update(entries)
    refuse_above(source, len(net.bus), MAX_BUSES, "buses", "Use a smaller network.")
    repeat_notices(net, source)
    _leave_out_objects(net, source)
    if net.format_version != __format_version__:
        net = _up_to_date(net, source)
    for name, fault in unread.items():
        if name in COST_TABLES:
            set_cost_fault(net, str(fault))
        else:
            warn(f"{fault} The table is not needed, and is left out.")
    for element, types in std_types.items():
        stated = net.std_types.get(element)
        net.std_types[element] = types | stated if isinstance(stated, dict) else types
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
            text = (
                f"net.{name} holds Python objects and is left out. Set-points stay as saved: "
                "save the net after a power flow with its controllers to use theirs."
            )
            add_notice(net, source, "left_out", [f"net.{name}"], text)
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


def _up_to_date(net: pandapowerNet, source: str) -> pandapowerNet:
    version = str(net.format_version)[:20]
    pieces = net.pop("piecewise_linear_cost", None)  # pandapower cannot convert them
    # pandapower's converter looks for these, and a file may leave out what is empty.
    net.std_types = {"line": {}, "trafo": {}, "trafo3w": {}} | net.std_types
    for name in ("gen", "sgen") if version.startswith("1.") else ():
        if not len(net[name]):
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    geodata = [name for name in GEODATA_TABLES if name in net]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            converted = convert_format(copy.deepcopy(net) if geodata else net)
    except Exception as error:  # pandapower assumes a well-formed net, and fails in any way on others
        if not geodata:
            raise InputError(
                f"{source}: cannot convert format {version} to {__format_version__} ({str(error)[:200]}). "
                "Open it with the pandapower that wrote it and save it again."
            ) from error
        for name in geodata:
            del net[name]
        converted = _up_to_date(net, source)
        warn(f"{source}: its drawing coordinates cannot be converted, and are left out.")
    if isinstance(pieces, pd.DataFrame) and len(pieces):
        cure = "State them with pandapower.create_pwl_cost, or in a unit table."
        set_cost_fault(
            converted, f"{source}: the piecewise costs of pandapower {version} are not read. {cure}"
        )
    elif version.startswith("1.") and len(converted.poly_cost):
        text = (
            "pandapower 1 counted generation as negative, and its costs are converted as pandapower does, "
            "with their signs unchanged. Check net.poly_cost, or give a unit table."
        )
        add_notice(converted, source, "assumed", ["net.poly_cost"], text)
    return converted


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
