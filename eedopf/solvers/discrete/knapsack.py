"""Moves between valve points and zones, for all units at once, by dynamic programming.

At the relaxation's prices each unit has a few outputs that cost little more than its best. A good dispatch
takes one of these for each unit so that they nearly balance, and lets one unit, or all the smooth ones
together, take up the rest. That is a knapsack over the sum of the outputs.
"""

from itertools import pairwise

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.incumbent import Incumbent
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program

_BUCKETS = 4096
_MAX_OPTIONS = 12
_MAX_SCORED_VALUES = 200_000
_MAX_SCORED = 500
_CAP_BANDS = 15
_FIRST_ALTERNATIVES = 200  # in the knapsack of an area; each later search admits more
_STATES_A_VALUE = 100  # knapsack states that count as much as one unit's share of an evaluation


class Knapsack:
    """Around a relaxed optimum z with multipliers y. Ties stay at z, so each area is searched alone."""

    def __init__(self, program: Program, cells: Cells, z: Floats, y: Floats) -> None:
        self._program, self._cells, self._z, self._y = program, cells, z, y
        self._alternatives = _FIRST_ALTERNATIVES
        self._slopes = program.network_slopes(z[None])[0]
        self._at_z = [curves(z) for curves in program.curves]
        self._curvature = np.zeros(program.size)
        for block in program.blocks:
            self._curvature[block.units] = (y @ block.in_rows) * block.b.diagonal()
        below, above = cells.allowed_around(z)
        self._start = np.where(z - below <= above - z, below, above)
        self._cap_excess = float(program.rows(z[None])[0, program.caps] @ y[program.caps])
        owned, edges = cells.edges
        # A plain variable is left to take up the rest.
        edges = np.where(owned.spread(cells.plain), owned.spread(z), edges)
        owner, at = np.append(owned.owner, np.arange(program.size)), np.append(edges, self._start)
        owner, at = np.unique(np.column_stack([owner, at]), axis=0).T
        owner = owner.astype(np.int64)
        cost, cap_use = self._priced(owner, at)
        order = np.lexsort((cost, owner))
        self._first = np.searchsorted(owner, np.arange(program.size + 1))
        self._owner, self._at, self._cap_use = owner, at[order], cap_use[order]
        self._least = cost[order][self._first[:-1]]
        self._cost = cost[order] - self._least[owner]

    def candidates(self, count: int, gap: float, rng: np.random.Generator, best: Incumbent) -> Floats:
        """The most promising dispatches among those that cost less than `gap` above the relaxation."""
        x = np.tile(self._start, (count, 1))
        for row, area in enumerate(self._program.areas, start=1):
            if len(area.units):
                ties = slice(self._program.unit_count, None)
                offset_mw = self._slopes[row, ties] @ (self._start - self._z)[ties]
                choices, short_mw = self._knapsack(row, area.units, offset_mw, gap, rng, best)
                x[:, area.units] = self._best_balanced(row, area.units, choices, short_mw, count)
        self._alternatives *= 4
        return np.unique(x, axis=0)

    def _priced(self, variables: Ints, at: Floats) -> tuple[Floats, Floats]:
        """The change from z in the Lagrangian, and in its part that comes from the caps."""
        program, y = self._program, self._y
        step = at - self._z[variables]
        cost = step * ((y @ self._slopes)[variables] + self._curvature[variables] * step)
        cap_use = step * (y[program.caps] @ self._slopes[program.caps])[variables]
        for row, curves, at_z in zip(program.curve_rows, program.curves, self._at_z, strict=True):
            change = y[row] * (curves.take(variables)(at) - at_z[variables])
            cost += change
            cap_use += change * (row > 0)
        return cost, cap_use

    def _option_counts(self, units: Ints, gap: float, rng: np.random.Generator) -> Ints:
        """How many of each unit's options, cheapest first, enter the knapsack."""
        rank = np.arange(len(self._cost)) - self._first[self._owner]
        useful = np.isin(self._owner, units) & (rank > 0) & (rank < _MAX_OPTIONS) & (self._cost <= gap)
        # The noise varies the search, and keeps a crowd of like units from taking every place.
        merit = (self._cost * rng.lognormal(0.0, 1.0, self._program.size)[self._owner])[useful]
        admitted = self._owner[useful][np.argsort(merit, kind="stable")[: self._alternatives]]
        return 1 + np.bincount(admitted, minlength=self._program.size)[units]

    def _knapsack(
        self, row: int, units: Ints, offset_mw: float, gap: float, rng: np.random.Generator, best: Incumbent
    ) -> tuple[Ints, Floats]:
        """The cheapest choice of options for each small band of shortfall, and those shortfalls."""
        first, counts, owner = self._first[units], self._option_counts(units, gap, rng), self._owner
        moves_mw = self._slopes[row, owner] * (self._at - self._z[owner])
        cap_use = self._cap_use
        free, fixed = rng.permutation(np.flatnonzero(counts > 1)), first[counts == 1]
        options = [first[unit] + np.arange(counts[unit]) for unit in free.tolist()]
        short_mw, cost = np.array([offset_mw + moves_mw[fixed].sum()]), np.zeros(1)
        used = np.array([self._cap_excess + cap_use[fixed].sum()])
        window_mw = (
            abs(short_mw[0]) + 1.5 * max((np.ptp(moves_mw[chosen]) for chosen in options), default=0) + 1e-6
        )
        cap_window = max((np.ptp(cap_use[chosen]) for chosen in options), default=0.0)
        bands = _CAP_BANDS if cap_window > 1e-6 * gap else 1
        buckets = _BUCKETS * min(bands, 3) // bands
        trail = []
        for chosen in options:
            short_mw, cost, used = (
                (now[:, None] + step[chosen]).ravel()
                for now, step in ((short_mw, moves_mw), (cost, self._cost), (used, cap_use))
            )
            bucket = _band(short_mw / window_mw, buckets)
            if bands > 1:
                bucket = bucket * bands + _band(used / cap_window, bands)
            kept = _cheapest_by_bucket(bucket, buckets * bands, cost, gap)
            short_mw, cost, used = short_mw[kept], cost[kept], used[kept]
            trail.append(kept.astype(np.int32))
        promise = cost + np.abs(used) + 0.05 * self._program.usual_y[row] * np.abs(short_mw)
        size = self._program.size
        state = np.argsort(promise, kind="stable")[
            : int(min(_MAX_SCORED, _MAX_SCORED_VALUES / size, best.left / 8)) + 1
        ]
        best.spend((len(state) * len(units) + sum(map(len, trail)) // _STATES_A_VALUE) // size + 1)
        choices, short_mw = np.tile(first, (len(state), 1)), short_mw[state]
        for unit, origins in zip(free[::-1], trail[::-1], strict=True):
            state, option = np.divmod(origins[state], counts[unit])
            choices[:, unit] += option
        return choices, short_mw

    def _best_balanced(self, row: int, units: Ints, choices: Ints, short_mw: Floats, count: int) -> Floats:
        """Tries each unit, and the smooth units together, on each choice's shortfall."""
        program, p_mw = self._program, self._at[choices]
        cost, cap_use = self._cost[choices], self._cap_use[choices]
        gain = -self._slopes[row, units]
        wanted_mw = p_mw + short_mw[:, None] / np.where(np.abs(gain) > 1e-6, gain, 1e-6)
        taken_mw = np.clip(wanted_mw, program.low[units], program.high[units])
        for unit, variable in enumerate(units):
            segments = program.segments[variable]
            for (_, start), (end, _) in pairwise(segments):
                unit_mw = taken_mw[:, unit]
                inside = (unit_mw > start) & (unit_mw < end)
                unit_mw[inside] = np.where(unit_mw[inside] < (start + end) / 2, start, end)
        new_cost, new_use = self._priced(units, taken_mw)
        used = self._cap_excess + cap_use.sum(axis=1, keepdims=True)
        extra = new_cost - self._least[units] - cost + np.abs(used + new_use - cap_use)
        extra += 10 * program.usual_y[row] * np.abs(wanted_mw - taken_mw)
        taker, shared = extra.argmin(axis=1), self._shared_cost(units, p_mw, short_mw) + np.abs(used[:, 0])
        alone = np.flatnonzero(extra.min(axis=1) < shared)
        p_mw[alone, taker[alone]] = taken_mw[alone, taker[alone]]
        score = cost.sum(axis=1) + np.minimum(extra.min(axis=1), shared)
        _, distinct = np.unique(np.round(score / program.magnitude[0], 11), return_index=True)
        return p_mw[np.resize(distinct, count)]

    def _shared_cost(self, units: Ints, p_mw: Floats, short_mw: Floats) -> Floats:
        """What a shortfall costs if the units that are inside convex pieces share it."""
        program, cells, z = self._program, self._cells, self._z
        cell = cells.beside(self._start)[0]
        down_mw, up_mw = z - cells.piece_low[cell], cells.piece_high[cell] - z
        curvature = 2 * self._curvature + sum(
            self._y[row] * curves.curvature(z)
            for row, curves in zip(program.curve_rows, program.curves, strict=True)
        )
        inside = cells.convex[cell] & (np.minimum(down_mw, up_mw) > 1e-4)
        give = (inside / np.maximum(curvature, 1e-12 * program.usual_y[1]))[units].sum()
        fits = (short_mw < up_mw[units] @ inside[units]) & (-short_mw < down_mw[units] @ inside[units])
        return np.where(fits, short_mw**2 / (2 * give + 1e-200), np.inf)


def _band(share: Floats, bands: int) -> Ints:
    """Equal bands from -1 to 1; the outermost take all beyond."""
    return np.clip((share + 1) * (bands / 2), 0, bands - 1).astype(np.int64)


def _cheapest_by_bucket(bucket: Ints, buckets: int, cost: Floats, gap: float) -> Ints:
    least = np.full(buckets, max(gap, cost.min()))
    np.minimum.at(least, bucket, cost)
    winners = np.flatnonzero(cost == least[bucket])
    holder = np.full(buckets, len(cost))
    np.minimum.at(holder, bucket[winners], winners)
    return holder[holder < len(cost)]
