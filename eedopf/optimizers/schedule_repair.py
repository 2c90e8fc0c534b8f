"""The full repair of a schedule with AC losses: the last batch tells each period's loss, and so its slack."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.optimizers.first_batch import drawn_in
from eedopf.optimizers.full_repair import FullRepair


class ScheduleRepair(FullRepair):
    def first(self, x: Floats) -> Floats:
        """A row keeps one share of its randomness in all periods."""
        x, seed = x.copy(), self._rng.integers(2**63)
        for row, snapshot in enumerate(self.problem.snapshots if self._may_move else ()):
            period, rng = self.problem.in_period(row), np.random.default_rng(seed)
            x[:, snapshot.columns] = drawn_in(period, x[:, snapshot.columns], self._loss_mw[row], rng)
        return x

    def _balanced(self, x: Floats) -> Floats:
        return self.problem.horizon_repair(x, self._loss_mw, self._doubt_mw)
