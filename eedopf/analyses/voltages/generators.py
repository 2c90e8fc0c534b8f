"""Every source's P and Q beside its limits, from runpp's results."""

import numpy as np
import pandas as pd

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Net, column
from eedopf.model.network_units import element_limits
from eedopf.model.notices import Notice, listed
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.pipeline.plain_flow import OperatingPoint
from eedopf.problem.capability import capability_curves

GENERATOR_COLUMNS = [
    *("element", "index", "name", "bus", "slack", "p_mw", "q_mvar", "vm_pu"),
    *("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "p_limit", "q_limit"),
]
_BROKEN = ("above max", "below min")


def generator_table(point: OperatingPoint, grid: Grid) -> pd.DataFrame:
    """Those that hold a voltage by bus, then the static generators. Powers count as generation."""
    net, parts = point.net, []
    curves = capability_curves(net, grid, "the network")
    for element in ("ext_grid", "gen", "sgen"):
        table, solved = net[element], net[f"res_{element}"].reindex(net[element].index)
        p_mw, (q_min, q_max) = column(solved, "p_mw"), element_limits(net, element, "q_mvar")
        for row, curve in ((row, curve) for (kind, row), curve in curves.items() if kind == element):
            q_min[row] = max(q_min[row], np.interp(p_mw[row], curve.p_mw, curve.q_min_mvar))
            q_max[row] = min(q_max[row], np.interp(p_mw[row], curve.p_mw, curve.q_max_mvar))
        slack = column(table, "slack", float(element == "ext_grid")) != 0
        limits = *element_limits(net, element, "p_mw"), q_min, q_max
        rows = _rows(element, table, "bus", slack, (p_mw, column(solved, "q_mvar")), limits)
        parts.append(
            rows[
                (getattr(grid, element).node >= 0) & (column(table, "scaling", 1.0) != 0)
                | slack & table["in_service"].to_numpy(bool)
            ]
        )
    lines = net.dcline[net.dcline["in_service"].to_numpy(bool)]
    for end in ("from", "to") if len(lines) else ():
        solved = net.res_dcline.loc[lines.index]
        powers = -column(solved, f"p_{end}_mw"), -column(solved, f"q_{end}_mvar")
        limits = -np.inf, np.inf, column(lines, f"min_q_{end}_mvar"), column(lines, f"max_q_{end}_mvar")
        parts.append(_rows(f"dcline {end}", lines, f"{end}_bus", False, powers, limits))
    table = pd.concat([rows for rows in parts if len(rows)], ignore_index=True).replace(
        [np.inf, -np.inf], np.nan
    )
    table = table.assign(
        vm_pu=point.buses["vm_pu"].loc[table["bus"]].to_numpy(), last=table["element"] == "sgen"
    )
    for power, unit in (("p", "mw"), ("q", "mvar")):
        value, low, high = (column(table, f"{power}_{side}{unit}") for side in ("", "min_", "max_"))
        near = TOLERANCE_PU * grid.sn_mva
        states = [value > high + near, value < low - near, value >= high - near, value <= low + near]
        table[f"{power}_limit"] = np.select(states, [*_BROKEN, "at max", "at min"], "")
    return table.dropna(subset="vm_pu").sort_values(["last", "bus"], kind="stable", ignore_index=True)[
        GENERATOR_COLUMNS
    ]


def _rows(element: str, table: Net, bus: str, slack: object, powers: tuple, limits: tuple) -> pd.DataFrame:
    names = ["" if pd.isna(name) else str(name) for name in table["name"]]
    values = (
        element,
        table.index.to_numpy(np.int64),
        names,
        table[bus].to_numpy(np.int64),
        slack,
        *powers,
        np.nan,
        *limits,
    )
    return pd.DataFrame(dict(zip(GENERATOR_COLUMNS, values, strict=False)))


def breaks_limit(generators: pd.DataFrame, power: str) -> pd.Series:
    return generators[f"{power}_limit"].isin(_BROKEN)


def limit_notices(generators: pd.DataFrame, point: OperatingPoint) -> list[Notice]:
    """A plain power flow keeps no P limit, no slack's Q limit, and other Q limits only on request."""
    broken, slack = breaks_limit(generators, "q"), generators["slack"].astype(bool)
    cure = (
        "" if point.q_limits_enforced else " Add --enforce-q-limits to keep them; the voltages then change."
    )
    return [
        *_notice(generators[broken & ~slack], "q", "mvar", "Q limits are broken at {}." + cure),
        *_notice(
            generators[broken & slack],
            "q",
            "mvar",
            "Q limits are broken at the slack, which no power flow limits: {}.",
        ),
        *_notice(generators[breaks_limit(generators, "p")], "p", "mw", "P limits are broken at {}."),
    ]


def _notice(generators: pd.DataFrame, power: str, unit: str, text: str) -> list[Notice]:
    found = []
    for row in generators.to_dict("records"):
        value, limit = row[f"{power}_{unit}"], row[f"{power}_{row[f'{power}_limit'][-3:]}_{unit}"]
        name, shown = f"{row['element']} {row['index']}", {"mw": "MW", "mvar": "Mvar"}[unit]
        found.append(
            (-abs(value - limit), name, f"{name} (bus {row['bus']}, {value:.5g} {shown} against {limit:.5g})")
        )
    _, names, phrases = zip(*sorted(found), strict=True) if found else ((), (), ())
    return [Notice("switched_off", list(names), "Warning: " + text.format(listed(phrases, 3)))] * bool(found)
