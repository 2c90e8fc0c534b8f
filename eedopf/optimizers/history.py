"""The best point of a search so far, and a bounded record of how it improved."""

from dataclasses import dataclass

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.optimizers.base import Optimizer

MAX_RECORDS = 2000


@dataclass(frozen=True, eq=False)
class History:
    """The best so far, at each batch that improved it. `evaluations` counts up to the improving row."""

    evaluations: Ints
    iteration: Ints
    objective: Floats
    violation: Floats


class Incumbent:
    def __init__(self, x: Floats) -> None:
        self.x, self.objective, self.violation = x, np.inf, np.inf
        self._records: list[tuple[int, int, float, float]] = []

    def offer(self, x: Floats, objective: Floats, violation: Floats, done: int, iteration: int) -> None:
        """Takes the batch's best row if it is an improvement. `done` is the count before the batch."""
        row = Optimizer.best(objective, violation)
        if not self._records or (violation[row], objective[row]) < (self.violation, self.objective):
            self.take(x[row], float(objective[row]), float(violation[row]), done + row + 1, iteration)

    def take(self, x: Floats, objective: float, violation: float, evaluations: int, iteration: int) -> None:
        # One statement, so that Ctrl-C cannot part a point from its results.
        self.x, self.objective, self.violation = x.copy(), objective, violation
        if len(self._records) >= MAX_RECORDS:
            self._thin()
        self._records.append((evaluations, iteration, objective, violation))

    def history(self) -> History:
        table = np.array(self._records, dtype=float).reshape(-1, 4).T
        return History(table[0].astype(np.int64), table[1].astype(np.int64), table[2].copy(), table[3].copy())

    def _thin(self) -> None:
        """Keeps records evenly on a logarithmic axis of evaluations, and the first feasible one."""
        evaluations, _, _, violation = np.array(self._records).T
        marks = np.geomspace(evaluations[0], evaluations[-1], MAX_RECORDS // 2)
        kept = {0, int((violation == 0).argmax()), *(evaluations.searchsorted(marks, "right") - 1).tolist()}
        self._records = [self._records[index] for index in sorted(kept)]
