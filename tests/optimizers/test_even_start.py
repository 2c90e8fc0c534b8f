import numpy as np
import pandas as pd
import pytest

import eedopf
from eedopf.optimizers.pso import Dpso


def test_dpso_spreads_its_first_balance_error_evenly_and_clamps():
    units = pd.DataFrame({"p_min_mw": 0, "p_max_mw": [100, 300, 55], "cost_c1": 1})
    seen = []

    class Fixed(Dpso):
        def ask(self):
            return np.array([[10.0, 20.0, 30.0], [10.0, 20.0, 50.0]])

        def tell(self, x, objective, violation):
            seen.append(x)

    eedopf.solve(eedopf.Study(units=units, demand_mw=105), Fixed, evaluations=4, polish=False)
    assert seen[0] == pytest.approx(np.array([[25, 35, 45], [20, 30, 55]]), abs=1e-6)
