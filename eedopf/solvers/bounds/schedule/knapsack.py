"""Raises the bound by units with what a price cannot say: that the units' cells must add up to the demand.

Each balance gets a charge for each unit's cell, such that the charges of any cells that meet it sum to zero
or less. The cheapest paths then stay a lower bound. The best charges for one balance, with the others held,
follow from a knapsack problem (max-product linear programming, MPLP). A sweep updates each in turn.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.schedule.expansion import Expansion
from eedopf.solvers.bounds.schedule.trajectories import MARGIN_MW, Trajectories


class Balance:
    """One area in one period. What each variable adds to its row is counted in whole bins."""

    def __init__(self, cells: Cells, expansion: Expansion, area: int, bin_count: int) -> None:
        slopes, diagonal = expansion.slopes[1 + area], expansion.diagonal[area]
        step, square = cells.ends - cells.spread(expansion.z), cells.spread(diagonal)
        added_mw = step * (cells.spread(slopes) + square * step)
        dip_mw = np.abs(square) * (cells.high - cells.low) ** 2 / 4
        low_mw, high_mw = added_mw.min(axis=0) - dip_mw, added_mw.max(axis=0) + dip_mw
        least_mw = cells.min(low_mw)
        spans_mw = cells.max(high_mw) - least_mw
        bin_mw = max(spans_mw.sum() / bin_count, MARGIN_MW)
        bins = ((low_mw - cells.spread(least_mw)) / bin_mw).astype(np.int64)
        uncounted_mw = cells.max(high_mw - cells.spread(least_mw) - bins * bin_mw).sum()
        sizes = cells.max(bins).astype(np.int64) + 1
        self._edges = np.append(0, np.cumsum(sizes))
        self._bins = bins + cells.spread(self._edges)
        self._members = [
            slice(*self._edges[variable : variable + 2]) for variable in np.flatnonzero(sizes > 1)
        ]
        row_mw = expansion.at_z[1 + area] + least_mw.sum() + bin_mw * np.arange((sizes - 1).sum() + 1)
        below_mw, above_mw = expansion.remainder[:, area]
        meets = (row_mw + below_mw <= MARGIN_MW) & (row_mw + uncounted_mw + above_mw >= -MARGIN_MW)
        self._by_total = np.where(meets, 0.0, np.inf)
        self.charges = np.zeros(len(bins))

    def update(self, through: Floats) -> None:
        """`through` is the cost of the cheapest path through each cell, without this balance's charges."""
        by_bin, charges = np.full(self._edges[-1], np.inf), np.zeros(self._edges[-1])
        np.minimum.at(by_bin, self._bins, through)
        with np.errstate(invalid="ignore"):
            costs = [
                np.nan_to_num(by_bin[at] - by_bin[at].min(), True, np.inf, np.inf) for at in self._members
            ]
            for at, cost, total in zip(
                self._members, costs, _least_totals(costs, self._by_total), strict=True
            ):
                charges[at] = np.where(total < np.inf, total / len(costs) - cost, np.inf)
        self.charges = charges[self._bins]


def sweeps(trajectories: Trajectories, y: Floats, bin_count: int) -> Iterator[float]:
    """The bound after each sweep through the periods, forward and backward in turn. It has no end."""
    constant, costs = trajectories.priced(y)
    costs, count, balances = [np.minimum(*at_ends) for at_ends in costs], len(costs), []
    for program, cells in zip(trajectories.programs, trajectories.cells, strict=True):
        expansion = Expansion(program, (program.low + program.high) / 2)
        balances.append([Balance(cells, expansion, area, bin_count) for area in range(len(program.areas))])
    # The cheapest way to each cell from the first period, and from it to the last.
    before, after = ([np.zeros(len(cost)) for cost in costs] for _ in range(2))
    onward = trajectories.onward()
    for period in reversed(range(count - 1)):
        after[period] = onward[period].least(after[period + 1] + costs[period + 1])
    while True:
        for order, reaches, behind in (
            (range(count), trajectories.back, before),
            (range(count)[::-1], onward[::-1], after),
        ):
            for place, period in enumerate(order):
                through = before[period] + costs[period] + after[period]
                for balance in balances[period]:
                    balance.update(through + sum(b.charges for b in balances[period] if b is not balance))
                totals = behind[period] + costs[period] + sum(b.charges for b in balances[period])
                if place + 1 < count:
                    behind[order[place + 1]] = reaches[place].least(totals)
            yield constant + trajectories.cells[order[-1]].min(totals).sum()


def _least_totals(costs: Sequence[Floats], by_total: Floats) -> list[Floats]:
    """For each variable and each of its bins, the least cost of all variables with that one in that bin."""
    earlier, found = [np.zeros(1)], []
    for cost in costs[:-1]:
        padding = np.full(len(cost) - 1, np.inf)
        earlier.append(_least_shifted(np.concatenate([padding, earlier[-1], padding]), cost[::-1]))
    for cost, others in zip(costs[::-1], earlier[::-1], strict=False):
        found.append(cost + _least_shifted(by_total, others))
        by_total = _least_shifted(by_total, cost)
    return found[::-1]


def _least_shifted(long: Floats, short: Floats) -> Floats:
    """For each j, the least of long[j + k] + short[k]."""
    return np.asarray((sliding_window_view(long, len(long) - len(short) + 1) + short[:, None]).min(axis=0))
