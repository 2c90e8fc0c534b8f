"""pandapower's JSON format, read as data only and written without rounding.

pandapower's own reader imports the modules that a file names, and its writer rounds to 15 decimals.
"""

import json
import math
import os
import re
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import PPJSONEncoder, to_serializable

from eedopf.errors import InputError
from eedopf.io.blank_net import blank_tables
from eedopf.io.network_bytes import read_network_text
from eedopf.io.pandapower_tables import PythonObject, net_from_entries, read_entry, typed_table
from eedopf.size_limits import MAX_BUSES, MAX_NESTING, MAX_NETWORK_FILE_BYTES, refuse_above

_PANDAS_MODULES = re.compile(r"(geo)?pandas(\.core\.(frame|series)|\.geodataframe)?")
_OBJECT_MODULES = re.compile(r"pandapower\.(control|timeseries|protection)(\.\w+)*|networkx|shapely")
_NUMPY_NUMBERS = re.compile(r"u?int(8|16|32|64|c)|u?longlong|float(16|32|64)")
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}
_OLD_FLOAT_COLUMN = re.compile(r"_(kwh?|kvar?|percent|degree)$|^tp_(mid|min|max|pos)$")
_MAX_CONTAINERS = 50 * MAX_BUSES


def read_json_net(path: str | os.PathLike[str]) -> pandapowerNet:
    return net_from_json_text(read_network_text(path), str(path))


def net_from_json_text(text: str, source: str) -> pandapowerNet:
    """The net in a text written by `pandapower.to_json` or `net_to_json_text`."""
    refuse_above(source, len(text), MAX_NETWORK_FILE_BYTES, "characters", "Use a smaller network.")
    containers = text.count("[") + text.count("{")
    refuse_above(source, containers, _MAX_CONTAINERS, "rows and lists", "Use a smaller network.")
    top = parse_json(text.removeprefix("\ufeff"), source)
    if isinstance(top, dict) and "_module" in top:
        if (top["_module"], top.get("_class")) != ("pandapower.auxiliary", "pandapowerNet"):
            raise _foreign_object(top, source)
        top = top.get("_object")
        top = parse_json(top, source) if isinstance(top, str) else top
    if not isinstance(top, dict) or "bus" not in top:
        raise InputError(f"{source} is not a pandapower net. Write it with pandapower.to_json.")
    if isinstance(top["bus"], dict) and isinstance(top["bus"].get("vn_kv"), dict):
        top = _tagged_version_1(top)
    entries = {
        name: read_entry(name, plain_value, value, f"{source}, {name[:40]}") for name, value in top.items()
    }
    return net_from_entries(entries, source)


def _tagged_version_1(top: dict[str, Any]) -> dict[str, Any]:
    """pandapower 1 wrote each table as a plain dictionary of columns, and the scalars as one more."""
    scalars = top["parameters"].get("parameter") if isinstance(top.get("parameters"), dict) else None
    entries = dict(scalars) if isinstance(scalars, dict) else {}
    for name, columns in top.items():
        if name in ("parameters", "dtypes") or name.startswith("res_") or name.endswith("_std_types"):
            continue
        if not isinstance(columns, dict) or name in ("user_pf_options", "std_types"):
            entries[name] = columns
        elif any(columns.values()):
            dtypes = {column: "float64" for column in columns if _OLD_FLOAT_COLUMN.search(column)}
            if name in blank_tables():
                dtypes |= blank_tables()[name].dtypes.astype(str).to_dict()
            tag = {"_module": "pandas", "_class": "DataFrame", "orient": "columns", "dtype": dtypes}
            entries[name] = tag | {"_object": columns, "sorted": True}
    return entries


def parse_json(text: str, place: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise _too_deep(place) from None
    except ValueError as error:
        raise InputError(f"{place} is not valid JSON: {error}. Write it with pandapower.to_json.") from None


def plain_value(value: Any, place: str) -> Any:
    """Parsed JSON with pandapower's tagged tables, arrays and numbers turned back into values."""
    try:
        return _decoded(value, place, depth=1)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(f"{place} is damaged ({error!r:.100}). Save the net again.") from None


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: nesting is above the limit of {MAX_NESTING} levels. Is this a network file?")


def _foreign_object(tagged: dict[str, Any], place: str) -> InputError:
    name = f"{tagged['_module']}.{tagged.get('_class')}"[:100]
    return InputError(
        f"{place} names the Python object {name!r}. Reading a file never imports or runs code: "
        "remove that entry, or pass the net itself from Python."
    )


def _decoded(value: Any, place: str, depth: int) -> Any:
    if type(value) not in (list, dict):
        return value
    if depth > MAX_NESTING:
        raise _too_deep(place)
    if isinstance(value, list):
        return [_decoded(item, place, depth + 1) if type(item) in (list, dict) else item for item in value]
    if "_module" in value:
        return _untagged(value, place, depth + 1)
    return {key: _decoded(item, place, depth + 1) for key, item in value.items()}


def _untagged(tagged: dict[str, Any], place: str, depth: int) -> Any:
    module, kind, content = tagged["_module"], tagged.get("_class", ""), tagged.get("_object", "")
    if _PANDAS_MODULES.fullmatch(module) and kind in ("DataFrame", "Series"):
        return _table(tagged, place, depth)
    if module == "pandas" and kind.endswith("Index"):
        return pd.Index(_decoded(list(content), place, depth))
    if module == "numpy" and kind == "array":
        return np.array(_decoded(list(content), place, depth))
    if module == "numpy" and kind in ("bool", "bool_"):
        return content in (True, "true")
    if module == "numpy" and _NUMPY_NUMBERS.fullmatch(kind):
        return float(content) if kind.startswith("float") else int(content)
    if module == "builtins" and kind in _SEQUENCES:
        return _SEQUENCES[kind](_decoded(list(content), place, depth))
    if module == "builtins" and kind == "complex":
        return complex(content)
    if _OBJECT_MODULES.fullmatch(module) or (module, kind) == ("geopandas.geodataframe", "GeoDataFrame"):
        return PythonObject()
    raise _foreign_object(tagged, place)


def _table(tagged: dict[str, Any], place: str, depth: int) -> pd.DataFrame | pd.Series:
    content = tagged["_object"]
    content = parse_json(content, place) if isinstance(content, str) else content
    if tagged["_class"] == "Series":
        content = _decoded(content, place, depth)
        split = tagged.get("orient") == "split"
        return pd.Series(content["data"], index=content["index"]) if split else pd.Series(content)
    if tagged.get("orient", "split") == "split":
        columns, index, rows = content["columns"], content["index"], content["data"]
    else:
        columns = list(content)
        labels = list(content[columns[0]]) if columns else []
        rows = [[content[name][label] for name in columns] for label in labels]
        index = [int(label) if label.isdecimal() else label for label in labels]
    dtypes = tagged.get("dtype")
    rows = _decoded(list(rows), place, depth)
    table = typed_table(place, columns, index, rows, dtypes if isinstance(dtypes, dict) else {})
    if tagged.get("sorted"):  # pandapower 1 sorted the labels as text: 1, 10, 2
        table = table.sort_index()
    table.index.name = tagged.get("index_name")
    return table


def net_to_json_text(net: pandapowerNet) -> str:
    """JSON that `pandapower.from_json` reads too. Every float keeps all of its digits."""
    entries = {
        name: _tagged_table(value) if isinstance(value, pd.DataFrame) else value
        for name, value in net.items()
        if not name.startswith("_") and not _is_blank(name, value)
    }
    lines = ",\n".join(f"{json.dumps(name)}: {_dumped(value)}" for name, value in entries.items())
    return f'{{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {{\n{lines}\n}}}}\n'


def _is_blank(name: str, value: Any) -> bool:
    """Whether any reader would supply the same table by itself."""
    if not isinstance(value, pd.DataFrame) or len(value):
        return False
    blank = blank_tables().get(name)
    return name.startswith("res_") if blank is None else value.columns.equals(blank.columns)


def _dumped(value: Any) -> str:
    return json.dumps(value, default=_serializable, separators=(",", ":"))


def _serializable(value: Any) -> Any:
    if value is pd.NA or value is pd.NaT or isinstance(value, PythonObject):
        return None
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if isinstance(value, pd.DataFrame):
        return _tagged_table(value)
    return json.loads(json.dumps(value, cls=PPJSONEncoder))


def _tagged_table(table: pd.DataFrame) -> dict[str, Any]:
    if isinstance(table.index, pd.MultiIndex) or isinstance(table.columns, pd.MultiIndex):
        return to_serializable(table)
    rows = [
        [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]
        for row in table.to_numpy(dtype=object).tolist()
    ]
    content = {"columns": table.columns.tolist(), "index": table.index.tolist(), "data": rows}
    tagged = {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": _dumped(content),
        "orient": "split",
        "dtype": {str(name): str(dtype) for name, dtype in table.dtypes.items()},
    }
    return tagged if table.index.name is None else tagged | {"index_name": table.index.name}
