"""MATPOWER's gencost as pandapower's poly_cost and pwl_cost."""

from collections.abc import Sequence

import numpy as np
from pandapower import pandapowerNet

from eedopf.io.blank_net import fill_table
from eedopf.io.matpower import columns as c


def coefficient_column(power_type: str, order: int) -> str:
    """The poly_cost column that multiplies P ("p") or Q ("q") to that power."""
    if order == 0:
        return f"c{power_type}0_eur"
    unit = "mw" if power_type == "p" else "mvar"
    return f"c{power_type}{order}_eur_per_{unit}{order if order > 1 else ''}"


def add_costs(net: pandapowerNet, gencost: np.ndarray, tables: np.ndarray, elements: np.ndarray) -> None:
    """`tables` and `elements` say where in the net each generator went."""
    units = len(tables)
    blocks = [("p", gencost[:units]), ("q", gencost[units:])]
    _add_polynomials(net, blocks, tables, elements)
    _add_segments(net, blocks, tables, elements)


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
