"""The power flows of all candidates in all periods, as one batch."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats
from eedopf.powerflow.setpoints import NAMES, base_setpoints
from eedopf.problem.ac_model import AcModel
from eedopf.problem.state import State


class PeriodFlows:
    """Periods differ in set-points only, so the first one's compiled network serves them all."""

    def __init__(self, models: Sequence[AcModel]) -> None:
        self._models, grids = models, [model.network.grid for model in models]
        self._own = [dict(zip(NAMES, base_setpoints(grid), strict=True)) for grid in grids]
        first = self._own[0]
        self._varying = {
            name
            for name in NAMES
            if not all(np.array_equal(own[name], first[name], True) for own in self._own)
        }
        # But for loads whose dependence on the voltage is a mix that changes. Those start a new batch.
        starts = [row for row in range(1, len(grids)) if not _alike(grids[row - 1], grids[row])]
        self._batches = [range(*ends) for ends in pairwise([0, *starts, len(grids)])]

    def solve(self, parts: Sequence[Floats]) -> list[State]:
        """`parts` are each period's variables."""
        count, states = len(parts[0]), []
        for rows in self._batches:
            inputs = {row: self._models[row].inputs(parts[row]) for row in rows}
            stacked = {
                name: np.concatenate(
                    [
                        inputs[row][name] if name in inputs[row] else self._own[row][name].repeat(count, 0)
                        for row in rows
                    ]
                )
                for name in self._varying.union(*inputs.values())
            }
            flow = self._models[rows[0]].fleet.run(stacked)
            states += [
                self._models[row].state(parts[row], flow._rows(slice(place * count, (place + 1) * count)))
                for place, row in enumerate(rows)
            ]
        return states


def _alike(first: Grid, second: Grid) -> bool:
    def fixed(grid: Grid) -> list[np.ndarray]:
        tables = grid.gen, grid.load, grid.sgen, grid.storage
        return [grid.zip_p, grid.zip_q, grid.fixed_injection_mva, *(table.factor for table in tables)]

    return all(map(np.array_equal, fixed(first), fixed(second)))
