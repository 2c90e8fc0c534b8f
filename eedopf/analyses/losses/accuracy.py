"""How closely loss formulas follow a network's AC losses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.model.units import Units
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange, Samples

Formulas = Mapping[str, KronFormula]


def loss_table(samples: Samples, formulas: Formulas) -> pd.DataFrame:
    by_formula = {f"{name}_loss_mw": formula.loss_mw(samples.p_mw) for name, formula in formulas.items()}
    return pd.DataFrame({"demand_mw": samples.demand_mw, "ac_loss_mw": samples.loss_mw, **by_formula})


def accuracy_table(tests: Mapping[str, pd.DataFrame], formulas: Formulas) -> pd.DataFrame:
    rows = []
    for test, table in tests.items():
        for name in formulas:
            error_mw = table[f"{name}_loss_mw"] - table["ac_loss_mw"]
            percent = 100 * error_mw.abs() / table["ac_loss_mw"].abs().where(table["ac_loss_mw"].abs() > 1e-9)
            rows.append(
                {
                    "test": test,
                    "model": name,
                    "points": len(table),
                    "bias_mw": error_mw.mean(),
                    "mean_error_mw": error_mw.abs().mean(),
                    "worst_error_mw": error_mw.abs().max(),
                    "mean_error_percent": percent.mean(),
                    "worst_error_percent": percent.max(),
                }
            )
    return pd.DataFrame(rows)


def incremental_table(
    operating: OperatingRange, units: Units, base_p_mw: Floats, formulas: Formulas
) -> pd.DataFrame:
    """At the base point. A formula's own gradient feeds the loads, so it is referred to the slack first."""
    fleet = operating.fleet
    table = {"name": units.names, "bus": fleet.net.bus.index[fleet.bus_rows], "p_mw": base_p_mw}
    table["ac"] = operating.incremental_losses(base_p_mw)
    for name, formula in formulas.items():
        delivered = 1 - formula.incremental_loss(base_p_mw)
        table[name] = 1 - delivered / delivered[np.argmax(fleet.is_slack)]
    return pd.DataFrame(table)
