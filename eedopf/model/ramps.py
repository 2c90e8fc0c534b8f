"""The ramp rates of a study with a profile, from its unit table and its network."""

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_units import CONSUMERS
from eedopf.model.notices import Notice, notice
from eedopf.model.unit_columns import ELEMENTS
from eedopf.model.unit_elements import live_indices, supplied_buses, unit_elements
from eedopf.model.units import Units

RAMP_COLUMNS = ("ramp_down_mw", "ramp_up_mw", "p_prev_mw")
RAMP_30 = "ramp_30_mw"  # MATPOWER's column: MW in 30 minutes
_NONE = (np.inf, np.inf, np.nan)


def unit_ramps(net: Net | None, units: Units, with_sgens: bool) -> dict[str, tuple[float, float, float]]:
    """The values of RAMP_COLUMNS by unit. A cell of the unit table goes before the network's."""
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
            raise_faults(
                "the network",
                [
                    f"sgen {index}, column 'p_prev_mw': it is not controllable. Make it so, or clear this."
                    for index in net.sgen.index[rows][np.isfinite(stated["sgen"][rows, 2])]
                ],
            )
            names += static_generator_names(net.sgen.iloc[rows], units)
            values = np.vstack([values, stated["sgen"][rows]])
    rows = np.where(np.isnan(values), _NONE, values).tolist()
    return {name: (down, up, previous) for name, (down, up, previous) in zip(names, rows, strict=True)}


def ramp_notices(net: Net | None, units: Units) -> list[Notice]:
    if net is None or not any(RAMP_30 in net[element] for element in ELEMENTS):
        return []
    ramps = unit_ramps(net, units, False)
    names = [
        f"unit '{units.names[unit]}'"
        for unit, (element, index) in unit_elements(net, units).items()
        if 2 * net[element].loc[index].get(RAMP_30, np.nan) in ramps[units.names[unit]][:2]
    ]
    return notice("assumed", names, "The ramp of {} in an hour is twice the case file's RAMP_30.")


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
    values[:, :2] = np.where(
        np.isnan(values[:, :2]), 2 * column(net[element], RAMP_30)[:, None], values[:, :2]
    )
    return values[:, [1, 0, 2]] * [1, 1, -1] if element in CONSUMERS else values
