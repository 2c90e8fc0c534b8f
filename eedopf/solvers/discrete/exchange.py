"""Dispatches that keep one weighted balance at the least separable cost, by dynamic programming."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eedopf.model.arrays import Floats, Ints

REACH = 300  # the running imbalance is kept within this many bins of zero


@dataclass(frozen=True, eq=False)
class Options:
    """One unit's choices. Choice k shifts the balance by `first + k` bins."""

    first: int
    cost: Floats  # infinite where there is no such choice
    p_mw: Floats
    group: Ints  # choices that a local solve would take to the same place

    @classmethod
    def of(cls, shift: Floats, cost: Floats, p_mw: Floats, group: Ints) -> "Options":
        """Keeps the cheapest output of each bin. One of the shifts must be within reach."""
        bins = np.rint(shift).astype(np.int64)
        order = np.lexsort((cost, bins))
        order = order[np.abs(bins[order]) <= REACH]
        kept = order[np.unique(bins[order], return_index=True)[1]]
        first, places = int(bins[kept[0]]), bins[kept] - bins[kept[0]]
        table = np.full((3, places[-1] + 1), [[np.inf], [0.0], [-1.0]])
        table[:, places] = cost[kept], p_mw[kept], group[kept]
        return cls(first, table[0], table[1], table[2].astype(np.int64))

    @property
    def shifts(self) -> Ints:
        return self.first + np.arange(len(self.cost))


def best_exchanges(units: Sequence[Options]) -> Iterator[tuple[float, Floats]]:
    """For each unit and each of its groups, the cheapest dispatch with the unit there. Cheapest first."""
    balanced = np.where(np.arange(-REACH, REACH + 1) == 0, 0.0, np.inf)
    # The least cost of the units before one, and of those from one on, by the imbalance in between.
    before, after = [balanced], [balanced]
    for own, mirrored in zip(units, reversed(units), strict=True):
        before.append((_shifted(before[-1], -own.shifts) + own.cost[:, None]).min(axis=0))
        after.append((_shifted(after[-1], mirrored.shifts) + mirrored.cost[:, None]).min(axis=0))
    after.reverse()
    found = []
    for unit, own in enumerate(units):
        rest = _shifted(after[unit + 1], own.shifts) + before[unit]
        cost = own.cost + rest.min(axis=1)
        order = np.argsort(cost, kind="stable")
        for choice in order[np.unique(own.group[order], return_index=True)[1]]:
            if np.isfinite(cost[choice]):
                found.append((float(cost[choice]), unit, int(choice), int(rest[choice].argmin())))
    chosen: list[Ints] = []
    for total, unit, choice, state in sorted(found):
        # A dispatch already given, with the unit in this group, is at least as cheap.
        if not any(units[unit].group[known[unit]] == units[unit].group[choice] for known in chosen):
            chosen.append(_trace(units, before, after, unit, choice, state))
            yield total, np.array([own.p_mw[k] for own, k in zip(units, chosen[-1], strict=True)])


def _shifted(costs: Floats, shifts: Ints) -> Floats:
    """Row k holds costs[state + shifts[k]] for every state. Shifts are consecutive, up or down."""
    windows = sliding_window_view(np.pad(costs, REACH, constant_values=np.inf), len(costs))
    rows = windows[REACH + shifts.min() : REACH + shifts.max() + 1]
    return rows if shifts[0] <= shifts[-1] else rows[::-1]


def _trace(
    units: Sequence[Options], before: list[Floats], after: list[Floats], unit: int, choice: int, state: int
) -> Ints:
    choices = np.full(len(units), choice)
    walks = (
        (range(unit - 1, -1, -1), before, -1, state),
        (range(unit + 1, len(units)), after[1:], 1, state + units[unit].first + choice),
    )
    for others, costs, way, at in walks:
        for other in others:
            reached = at + way * units[other].shifts
            inside = (reached >= 0) & (reached <= 2 * REACH)
            rest = np.where(inside, costs[other].take(reached, mode="clip"), np.inf)
            choices[other] = (units[other].cost + rest).argmin()
            at = reached[choices[other]]
    return choices
