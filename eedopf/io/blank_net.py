"""Empty pandapower nets, made many times faster than by `create_empty_network`, and filled by column."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.network_structure import get_structure_dict
from pandapower.results import reset_results
from pandapower.std_types import basic_std_types


def blank_net() -> pandapowerNet:
    """A net equal to `pandapower.create_empty_network()`."""
    tables = blank_tables()
    net = pandapowerNet(
        {
            name: tables[name].copy() if name in tables else value
            for name, value in get_structure_dict().items()
        }
    )
    for element in ("load", "sgen", "storage"):
        net[f"_empty_res_{element}_3ph"] = net[f"_empty_res_{element}"]
    for mode in ("pf", "se", "sc", "pf_3ph"):
        reset_results(net, mode)
    net.update(std_types=basic_std_types(), user_pf_options={})
    return net


@cache
def blank_tables() -> dict[str, pd.DataFrame]:
    """pandapower's tables without rows. They are shared: copy before changing one."""
    index = pd.Index([], dtype=np.int64)
    return {
        name: pd.DataFrame({column: _no_values(dtype) for column, dtype in columns.items()}, index=index)
        for name, columns in get_structure_dict().items()
        if isinstance(columns, dict)
    }


def _no_values(name: Any) -> Any:
    dtype = pd.api.types.pandas_dtype(name)
    if isinstance(dtype, np.dtype):
        return np.empty(0, object if dtype.kind == "U" else dtype)
    return pd.array([], dtype=dtype)


def fill_table(net: pandapowerNet, table: str, count: int, columns: Mapping[str, Any]) -> None:
    """Give a table `count` rows. Its other columns are blank: NaN, None or False."""
    dtypes = blank_tables()[table].dtypes.to_dict()
    data = {}
    for name in {**dtypes, **columns}:
        values = columns.get(name, False if dtypes.get(name) == np.bool_ else None)
        if not isinstance(values, list | np.ndarray):
            values = np.full(count, values)
        data[name] = pd.Series(values, dtype=dtypes[name] if name in dtypes else np.asarray(values).dtype)
    net[table] = pd.DataFrame(data).set_axis(pd.Index(np.arange(count, dtype=np.int64)))
