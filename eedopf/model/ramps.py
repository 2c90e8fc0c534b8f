"""The ramp rates of a study with a profile, from its unit table and its network."""

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_units import CONSUMERS
from eedopf.model.unit_columns import ELEMENTS
from eedopf.model.unit_elements import live_indices, supplied_buses, unit_elements
from eedopf.model.units import Units

RAMP_COLUMNS = ("ramp_down_mw", "ramp_up_mw", "p_prev_mw")
_NONE = (np.inf, np.inf, np.nan)


def unit_ramps(net: Net | None, units: Units, with_sgens: bool) -> dict[str, tuple[float, float, float]]:
    """The values of RAMP_COLUMNS by unit, for its output. A cell of the unit table goes before the network's."""
    table, names = units.to_frame(), list(units.names)
    values = np.column_stack([column(table, name) for name in RAMP_COLUMNS])
    if net is not None:
        stated = {element: _stated(net, element) for element in ELEMENTS}
        elements = unit_elements(net, units)
        for unit, (element, index) in elements.items():
            own = values[unit]
            values[unit] = np.where(np.isnan(own), stated[element][net[element].index.get_loc(index)], own)
        if with_sgens:
            taken = {index for element, index in elements.values() if element == "sgen"}
            live = set(live_indices(net, "sgen", supplied_buses(net))) - taken
            rows = np.flatnonzero(net.sgen.index.isin(live) & (column(net.sgen, "p_mw") >= 0))
            names += static_generator_names(net.sgen.iloc[rows], units)
            values = np.vstack([values, stated["sgen"][rows]])
    rows = np.where(np.isnan(values), _NONE, values).tolist()
    return {name: (down, up, previous) for name, (down, up, previous) in zip(names, rows, strict=True)}


def static_generator_names(sgens: pd.DataFrame, units: Units) -> list[str]:
    """As units under `controls.sgens`."""
    names = pd.Series([name.strip() if isinstance(name, str) else "" for name in sgens["name"]], dtype=object)
    usable = (names != "") & ~names.duplicated(keep=False) & ~names.isin(units.names)
    return list(names.where(usable, [f"sgen {index}" for index in sgens.index]))


def _stated(net: Net, element: str) -> Floats:
    """A table's own columns refer to its p_mw, which a load or a store counts as consumption."""
    cells = net[element].reindex(columns=RAMP_COLUMNS)
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = (np.isnan(values) & cells.notna().to_numpy()) | (values < [0, 0, -np.inf])
    raise_faults(
        "the network",
        [
            f"{element} {cells.index[row]}, column '{RAMP_COLUMNS[at]}': '{str(cells.iat[row, at])[:40]}' is "
            "not valid. Write a number; a ramp is 0 or more, in MW per hour."
            for row, at in zip(*np.nonzero(wrong), strict=True)
        ],
    )
    return values[:, [1, 0, 2]] * [1, 1, -1] if element in CONSUMERS else values
