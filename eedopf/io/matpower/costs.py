"""MATPOWER's gencost and dclinecost as pandapower's poly_cost and pwl_cost."""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.blank_net import fill_table
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.case import Case, matrix_of
from eedopf.io.notices import add_notice, set_cost_fault


def coefficient_column(power_type: str, order: int) -> str:
    """The poly_cost column that multiplies P ("p") or Q ("q") to that power."""
    if order == 0:
        return f"c{power_type}0_eur"
    unit = "mw" if power_type == "p" else "mvar"
    return f"c{power_type}{order}_eur_per_{unit}{order if order > 1 else ''}"


def add_costs(
    net: pandapowerNet, case: Case, fields: Mapping[str, Any], tables: np.ndarray, elements: np.ndarray
) -> None:
    """`tables` and `elements` say where in the net each generator went."""
    units, links = len(case.gen), len(case.dcline)
    try:
        _check_p_limits(net, case)
        gencost = _checked_costs(case, fields, "gencost", case.gen[:, c.GEN_STATUS] > 0)
        dclinecost = _checked_costs(case, fields, "dclinecost", case.dcline[:, c.DC_STATUS] > 0)
    except InputError as error:
        set_cost_fault(net, str(error))
        return
    # One row for each generator and DC line. Model 0 is no cost.
    p_costs, q_costs = np.zeros((2, units + links, max(gencost.shape[1], dclinecost.shape[1])))
    for target, rows in (
        (p_costs, gencost[:units]),
        (q_costs, gencost[units:]),
        (p_costs[units:], dclinecost),
    ):
        target[: len(rows), : rows.shape[1]] = rows
    tables, elements = (
        np.r_[tables, np.full(links, "dcline", dtype=object)],
        np.r_[elements, np.arange(links)],
    )
    for add in (_add_polynomials, _add_segments):
        add(net, [("p", p_costs), ("q", q_costs)], tables, elements)


def _check_p_limits(net: pandapowerNet, case: Case) -> None:
    """A unit table replaces these together with the costs, so they share the costs' fate."""
    unknown = np.isnan(case.gen[:, [c.PMAX, c.PMIN]]).any(axis=1) & (case.gen[:, c.GEN_STATUS] > 0)
    if (rows := np.flatnonzero(unknown) + 1).size:
        text = "A PMAX or PMIN of NaN is taken as no limit. Give its value, in the case or in a unit table."
        add_notice(net, case.source, "assumed", [f"G{row}" for row in rows], text)
        raise_faults(
            case.source, [f"gen row {row}: PMAX or PMIN is nan. Give its real value." for row in rows]
        )


def _checked_costs(case: Case, fields: Mapping[str, Any], name: str, running: np.ndarray) -> np.ndarray:
    if not len(running):
        return np.empty((0, c.COST + 1))
    costs, count = matrix_of(fields.get(name), name, case.source), len(running)
    if name == "gencost" and len(costs) not in (0, count, 2 * count):
        raise InputError(
            f"{case.source}: gencost has {len(costs)} rows for {count} generators. "
            "Give one row each, or two with reactive costs."
        )
    if name == "dclinecost" and len(costs) not in (0, count):
        raise InputError(
            f"{case.source}: {name} has {len(costs)} rows for {count} DC lines. Give one row each."
        )
    faults = []
    for row, cost in enumerate(costs):
        if not (fault := _cost_fault(cost) or _tidy_points(cost)):
            continue
        if running[row % count]:
            faults.append(f"{name} row {row + 1}: {fault}")
        else:
            warn(
                f"{case.source}: {name} row {row + 1}: {fault} It prices nothing in service, and is left out."
            )
            cost[:] = 0
    raise_faults(case.source, faults)
    return costs


def _cost_fault(cost: np.ndarray) -> str | None:
    model, count = float(cost[c.MODEL]), float(cost[c.NCOST])
    if model not in (c.PW_LINEAR, c.POLYNOMIAL):
        return f"the model is {model:g}. Use 1 (piecewise linear) or 2 (polynomial)."
    needed = count * (2 if model == c.PW_LINEAR else 1)
    if not 0 <= needed <= len(cost) - c.COST or not count.is_integer():
        return f"NCOST is {count:g}, and {len(cost) - c.COST} numbers follow it. Make them agree."
    if not np.isfinite(cost[c.COST : c.COST + int(needed)]).all():
        return "a cost is not a finite number. Give its value."
    return None


def _tidy_points(cost: np.ndarray) -> str | None:
    """Removes what pads a piecewise-linear row: repeated points, and zeros at its end. Returns any fault."""
    if cost[c.MODEL] != c.PW_LINEAR:
        return None
    stated = cost[c.COST : c.COST + 2 * int(cost[c.NCOST])].reshape(-1, 2).tolist()
    points = [point for point, _ in groupby(stated)]
    if len(points) > 2 and points[-1] == [0, 0] and points[-2][0] > 0:
        points.pop()
    if len(stated) < 2 or any(after[0] <= before[0] for before, after in pairwise(points)):
        return "a piecewise-linear cost needs two or more points, in rising order of power."
    if len(points) == 1:  # a unit with one output, such as a synchronous condenser
        cost[[c.MODEL, c.NCOST, c.COST]] = c.POLYNOMIAL, 1, points[0][1]
    else:
        cost[c.NCOST : c.COST + 2 * len(points)] = len(points), *np.ravel(points)
    return None


def _add_polynomials(
    net: pandapowerNet, blocks: Sequence[tuple[str, np.ndarray]], tables: np.ndarray, elements: np.ndarray
) -> None:
    used = np.zeros(len(tables), dtype=bool)
    columns = {}
    for power_type, costs in blocks:
        rows = np.flatnonzero(costs[:, c.MODEL] == c.POLYNOMIAL)
        counts = costs[rows, c.NCOST].astype(int)
        for order in range(counts.max(initial=3)):
            values, stated = np.zeros(len(tables)), counts > order
            values[rows[stated]] = costs[rows[stated], c.COST + counts[stated] - 1 - order]
            if order < 3 or values.any():
                columns[coefficient_column(power_type, order)] = values
            used[rows] |= (values[rows] != 0) | (power_type == "p")
    columns |= {"element": elements, "et": tables}
    fill_table(net, "poly_cost", int(used.sum()), {name: values[used] for name, values in columns.items()})


def _add_segments(
    net: pandapowerNet, blocks: Sequence[tuple[str, np.ndarray]], tables: np.ndarray, elements: np.ndarray
) -> None:
    records = []
    for power_type, costs in blocks:
        for row in np.flatnonzero(costs[:, c.MODEL] == c.PW_LINEAR):
            power, cost = costs[row, c.COST : c.COST + 2 * int(costs[row, c.NCOST])].reshape(-1, 2).T
            slopes = np.diff(cost) / np.diff(power)
            segments = np.column_stack([power[:-1], power[1:], slopes]).tolist()
            records.append(
                (power_type, elements[row], str(tables[row]), segments, cost[0] - power[0] * slopes[0])
            )
    names = ("power_type", "element", "et", "points", "offset_eur")
    fill_table(net, "pwl_cost", len(records), {name: [r[k] for r in records] for k, name in enumerate(names)})
