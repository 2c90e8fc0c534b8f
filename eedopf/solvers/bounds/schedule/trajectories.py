"""The Lagrangian bound by units. With the balances, caps, reserve and stored energy priced, the schedule
falls apart into one problem a unit: its cheapest path through the periods, within its ramps.

Each range is cut into cells. A cell costs no more than any point in it, and may follow another if any two of
their points may. So the cheapest path over cells, by dynamic programming, is a lower bound at any prices. It
pays for each arch of a valve-point curve that a slow unit must climb, which no convex relaxation does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.schedule.expansion import Expansion
from eedopf.solvers.bounds.schedule.links import Links, Prices

MARGIN_MW = 1e-3  # on ramps and balances: more than rounding and the verdict's tolerance
_ROUNDING = 1e-10  # of the sizes of the terms summed
_FIRST_STEP, _LAST_STEP = 0.1, 0.002  # as shares of each price's usual size
_MOMENTUM, _MEMORY = 0.7, 0.95


class Reach:
    """For each cell of one period, the run of another period's cells that is within the ramps."""

    def __init__(self, cells: Cells, other: Cells, below_mw: Floats, above_mw: Floats) -> None:
        floor, ceiling = min(cells.low.min(), other.low.min()), max(cells.high.max(), other.high.max())
        apart = ceiling - floor + 1.0  # with each variable moved so far past the last, one search serves all
        margin = MARGIN_MW + 1e-14 * apart * len(cells.starts)
        low = np.maximum(cells.low - cells.spread(below_mw), floor) - margin + apart * cells.owner
        high = np.minimum(cells.high + cells.spread(above_mw), ceiling) + margin + apart * cells.owner
        self.start = (other.high + apart * other.owner).searchsorted(low).astype(np.int32)
        self.stop = (other.low + apart * other.owner).searchsorted(high, "right").astype(np.int32)
        length, size = self.stop - self.start, len(other.owner)
        level = np.frexp(np.maximum(length, 1))[1] - 1
        self._shape = level.max() + 1, size + 1
        places = level * (size + 1) + np.array([self.start, self.stop - (1 << level)])
        self._places = np.where(length > 0, places, size).astype(np.int32)

    def least(self, values: Floats) -> Floats:
        """Over each run. Row k of the table holds the least of 2^k values, and two of those cover a run."""
        table, size = np.empty(self._shape), len(values)
        table[0, :size], table[0, size] = values, np.inf
        for level, (shorter, longer) in enumerate(pairwise(table)):
            half = 1 << level
            count = size - 2 * half + 1
            np.minimum(shorter[:count], shorter[half : half + count], out=longer[:count])
        return np.minimum(*table.take(self._places))


class Trajectories:
    """Prices `y` are shaped (periods, rows of a program): 1, the balances, then the link sums."""

    def __init__(self, links: Links, programs: Sequence[Program], z: Floats, cell_count: int) -> None:
        """The losses are closest at `z`. Each period gets about `cell_count` cells."""
        self.links, self.programs, self.hours = links, programs, links.hours
        self.cells, self._chords = list[Cells](), list[Floats]()
        for program in programs:
            cells = Cells.pieces(program).cut(cell_count)
            self._chords.append(_below_curves(cells))
            self.cells.append(replace(cells, curves=[]))  # they would take half of all the memory
        self._expansions = [Expansion(program, at) for program, at in zip(programs, z, strict=True)]
        ties = programs[0].size - programs[0].unit_count
        self._fall_mw, self._rise_mw = (
            np.pad(ramps, ((0, 0), (0, ties)), constant_values=np.inf)
            for ramps in (links.horizon.fall_mw, links.horizon.rise_mw)
        )
        self.back = [
            Reach(later, earlier, self._rise_mw[step], self._fall_mw[step])
            for step, (earlier, later) in enumerate(pairwise(self.cells))
        ]

    def onward(self) -> list[Reach]:
        return [
            Reach(earlier, later, self._fall_mw[step], self._rise_mw[step])
            for step, (earlier, later) in enumerate(pairwise(self.cells))
        ]

    def priced(self, y: Floats) -> tuple[float, list[Floats]]:
        """The Lagrangian's constant; and by period, a limit below its value at the two ends of each cell."""
        constant, costs = self.links.constant(self._link_prices(y)), []
        for period, prices in enumerate(y * self.hours[:, None]):
            program, cells, expansion = self.programs[period], self.cells[period], self._expansions[period]
            weights = program.loss_in_rows @ prices
            constant += prices @ expansion.at_z + (weights * expansion.shared).min(axis=0).sum()
            constant -= _ROUNDING * np.abs(prices) @ program.magnitude
            step = cells.ends - cells.spread(expansion.z)
            cost = step * cells.spread(prices @ expansion.slopes)
            if program.blocks:
                square = cells.spread((weights[:, None] * expansion.squares).min(axis=0).sum(axis=0))
                cost += square * step**2 - np.maximum(square, 0.0) * (cells.high - cells.low) ** 2 / 4
            for price, chords in zip(prices[program.curve_rows], self._chords[period], strict=True):
                cost += price * chords
            costs.append(cost)
        return constant, costs

    def ascend(self, y: Floats, steps: int) -> Iterator[tuple[float, Floats]]:
        """Bounds and their prices, by subgradient steps with momentum, each scaled by its own past size."""
        usual = np.mean([program.usual_y for program in self.programs], axis=0)
        direction = spread = np.zeros(y.shape)
        for count, share in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, steps), start=1):
            bound, residuals = self._solve(y)
            yield bound, y
            if not np.isfinite(bound):
                return
            direction = _MOMENTUM * direction + (1 - _MOMENTUM) * residuals
            spread = _MEMORY * spread + (1 - _MEMORY) * residuals**2
            y = y + share * usual * direction / (np.sqrt(spread / (1 - _MEMORY**count)) + 1e-300)
            y[:, self.programs[0].caps] = self._link_prices(y).sums

    def _link_prices(self, y: Floats) -> Prices:
        return self.links.valid(
            Prices(np.zeros(self.links.horizon.rise_mw.shape), y[:, self.programs[0].caps])
        )

    def _solve(self, y: Floats) -> tuple[float, Floats]:
        """The bound, and how far the cheapest paths are from meeting each priced row."""
        constant, costs = self.priced(y)
        totals = [np.minimum(*costs[0])]
        for reach, cost in zip(self.back, costs[1:], strict=True):
            totals.append(np.minimum(*cost) + reach.least(totals[-1]))
        bound, residuals = constant + self.cells[-1].min(totals[-1]).sum(), np.zeros(y.shape)
        if not np.isfinite(bound):
            return bound if bound == np.inf else -np.inf, residuals
        chosen = self.cells[-1].starts
        start, stop = chosen, np.append(chosen[1:], len(totals[-1]))
        for period in reversed(range(len(totals))):
            runs = zip(start.tolist(), stop.tolist(), strict=True)
            chosen = np.array([first + totals[period][first:last].argmin() for first, last in runs])
            residuals[period] = self._rows(period, costs[period][:, chosen].argmin(axis=0), chosen)
            if period:
                start, stop = self.back[period - 1].start[chosen], self.back[period - 1].stop[chosen]
        links, sums = self.links, residuals[:, self.programs[0].caps]
        caps = sums[:, : len(links.caps)]
        caps[:] = self.hours @ caps - links.cap_limits
        gained_mwh = np.diff(links.cheapest_mwh(self._link_prices(y)), axis=0, prepend=links.start_mwh[None])
        sums[:, links.first_store :] += gained_mwh / self.hours[:, None]
        residuals[:, 0] = 0.0
        return bound, residuals

    def _rows(self, period: int, ends: Ints, chosen: Ints) -> Floats:
        program, x = self.programs[period], self.cells[period].ends[ends, chosen]
        rows = program.rows(x[None], np.zeros(len(x), dtype=bool))[0]
        rows[program.curve_rows] += self._chords[period][:, ends, chosen].sum(axis=1)
        return rows


def _below_curves(cells: Cells) -> Floats:
    """(curve rows, 2, cells): the ends of a line below each curve. It is exact on a straight one."""
    quarter = (cells.high - cells.low) ** 2 / 4
    return np.array(
        [
            curves(cells.ends) - np.maximum(curves.underestimator(cells.low, cells.high), 0.0) * quarter
            for curves in cells.curves
        ]
    )
