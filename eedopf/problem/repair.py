"""Moves a batch of dispatches onto one area's power balance, within limits, ramps and zones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eedopf.model.arrays import Floats, Ints, row_sums
from eedopf.model.curves import Interval
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.variables import Segments

BALANCED_MW = 1e-9
_REACH_MW = 1e-6  # a ramp that ends this short of a zone's edge reaches it
Window = tuple[Floats, Floats]  # the least and the most output, by candidate and unit


def shared_out(p_mw: Floats, shortfall_mw: Floats, window: Window) -> Floats:
    """Each unit takes the same share of its headroom, as far as that goes."""
    headroom_mw = np.where(shortfall_mw[:, None] > 0, window[1], window[0]) - p_mw
    needed_mw = np.abs(shortfall_mw)
    share = needed_mw / np.maximum(np.abs(row_sums(headroom_mw)), np.where(needed_mw, needed_mw, 1.0))
    return p_mw + share[:, None] * headroom_mw


@dataclass(frozen=True, eq=False)
class AreaBalance:
    """Generation + net imports = demand + fixed loss + Kron loss. A study without areas has one."""

    name: str
    units: Ints
    segments_mw: tuple[tuple[Interval, ...], ...]  # of its own units
    demand_mw: float
    fixed_loss_mw: float
    kron: KronFormula | None

    def loss_mw(self, p_mw: Floats) -> Floats:
        """For the outputs of the area's own units, as in the other methods."""
        return np.full(p_mw.shape[:-1], self.fixed_loss_mw) if self.kron is None else self.kron.loss_mw(p_mw)

    def shortfall_mw(self, p_mw: Floats, imports_mw: Floats) -> Floats:
        return self.demand_mw + self.loss_mw(p_mw) - imports_mw - row_sums(p_mw)

    def repair(self, p_mw: Floats, imports_mw: Floats, window: Window | None = None) -> Floats:
        """Balances allowed outputs. A row that cannot be balanced ends as near as it got."""
        segments = self._segments
        if segments.low.shape[1] == 1:
            low, high = segments.low[:, 0], segments.high[:, 0]
            if window is not None:
                low, high = np.maximum(low, window[0]), np.minimum(high, window[1])
                p_mw = np.minimum(np.maximum(p_mw, low), high)
            return self._spread(p_mw, imports_mw, low, high)
        floor, ceiling = window or (np.full(p_mw.shape, -np.inf), np.full(p_mw.shape, np.inf))
        # The first and the last of each unit's segments that its window reaches.
        first = np.minimum((segments.high < floor[..., None] - _REACH_MW).sum(axis=-1), segments.count - 1)
        last = np.clip(
            (segments.low <= ceiling[..., None] + _REACH_MW).sum(axis=-1) - 1, first, segments.count - 1
        )
        index = np.clip(segments.nearest(p_mw), first, last)

        def spread(rows: Ints | slice) -> None:
            edges = segments.edges(index[rows])
            low, high = np.clip(floor[rows], *edges), np.clip(ceiling[rows], *edges)
            p_mw[rows] = self._spread(np.clip(p_mw[rows], low, high), imports_mw[rows], low, high)

        p_mw = p_mw.copy()
        spread(slice(None))
        rows, last_hop = np.arange(len(p_mw)), np.zeros(p_mw.shape, dtype=np.int64)
        for _ in range(2 * int((segments.count - 1).sum())):
            shortfall_mw = self.shortfall_mw(p_mw[rows], imports_mw[rows])
            unbalanced = np.abs(shortfall_mw) > 100 * BALANCED_MW
            rows, way = rows[unbalanced], np.sign(shortfall_mw[unbalanced]).astype(np.int64)
            reach = first[rows], last[rows]
            unit, possible = self._narrowest_zone(p_mw[rows], index[rows], way, last_hop[rows], reach)
            rows, way, unit = rows[possible], way[possible], unit[possible]
            if not len(rows):
                break
            index[rows, unit] += way
            last_hop[rows, unit] = way
            spread(rows)
        return p_mw

    @cached_property
    def _segments(self) -> Segments:
        return Segments(self.segments_mw)

    def _spread(self, p_mw: Floats, imports_mw: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
        """Each unit takes the same share of its headroom. Kron's loss makes that share a quadratic's root."""
        shortfall_mw = self.shortfall_mw(p_mw, imports_mw)
        headroom_mw = np.where(shortfall_mw[:, None] > 0, high_mw, low_mw) - p_mw
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kron is None:
                share = shortfall_mw / row_sums(headroom_mw)
            else:
                gain = row_sums((1.0 - self.kron.incremental_loss(p_mw)) * headroom_mw)
                bend = row_sums(self.kron.times_b(headroom_mw) * headroom_mw)
                root = np.sqrt(gain * gain - 4 * bend * shortfall_mw)
                share = np.where(
                    np.isnan(root), gain / (2 * bend), 2 * shortfall_mw / (gain + np.copysign(root, gain))
                )
        share = np.where((np.abs(shortfall_mw) > BALANCED_MW) & (share > 0), np.minimum(share, 1.0), 0.0)
        return np.minimum(np.maximum(p_mw + share[:, None] * headroom_mw, low_mw), high_mw)

    def _narrowest_zone(
        self, p_mw: Floats, index: Ints, way: Ints, last_hop: Ints, reach: tuple[Ints, Ints]
    ) -> tuple[Ints, Ints]:
        """The unit that can cross a zone in the given direction with the least move."""
        segments = self._segments
        target = index + way[:, None]
        low, high = segments.edges(np.clip(target, 0, segments.count - 1))
        move_mw = np.abs(np.clip(p_mw, low, high) - p_mw)
        # Undoing a hop is the last resort, or two hops would undo each other for ever.
        move_mw[last_hop == -way[:, None]] += 1e9
        move_mw[(target < reach[0]) | (target > reach[1])] = np.inf
        return move_mw.argmin(axis=1), np.flatnonzero(np.isfinite(move_mw.min(axis=1)))
