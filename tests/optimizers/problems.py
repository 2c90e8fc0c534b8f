"""Small problems whose optima are known in closed form."""

import numpy as np
import pandas as pd

from eedopf import Problem, Study

C1, C2 = np.array([8.0, 9.0, 10.0, 7.5]), np.array([0.01, 0.008, 0.012, 0.02])
DEMAND_MW = 500.0
# Equal incremental costs; no unit is at a limit.
LAMBDA = (DEMAND_MW + (C1 / (2 * C2)).sum()) / (1 / (2 * C2)).sum()
BEST_MW = (LAMBDA - C1) / (2 * C2)
MIN_COST = float(C1 @ BEST_MW + C2 @ BEST_MW**2)


class Recorded(Problem):
    """Keeps every batch's evaluation. Batch number `interrupt_at` meets a Ctrl-C instead."""

    def __init__(self, study, interrupt_at=None):
        super().__init__(study)
        self.batches, self.interrupt_at, self._calls = [], interrupt_at, 0

    def judge(self, state, limits):
        self._calls += 1
        if self._calls - 1 == self.interrupt_at:
            raise KeyboardInterrupt
        self.batches.append(super().judge(state, limits))
        self.batches[-1].seen = np.column_stack([self.batches[-1].violation, self.batches[-1].objective])
        return self.batches[-1]

    def seen(self):
        """Rows of (violation, objective), in the order of evaluation."""
        return np.concatenate([batch.seen for batch in self.batches])


def four_units(changes=None, **columns):
    table = {"p_min_mw": 10.0, "p_max_mw": 300.0, "cost_c1": C1, "cost_c2": C2} | columns
    return Study(units=pd.DataFrame(table), demand_mw=DEMAND_MW).replace(changes or {})
