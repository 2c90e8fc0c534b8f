"""How closely loss formulas follow a network's AC losses, and where those losses arise."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.model.units import Units
from eedopf.pipeline.plain_flow import branch_name
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange, Samples

Formulas = Mapping[str, KronFormula]

MODEL_LABELS = {
    "ac": "full AC",
    "kron": "Kron's reduction",
    "held_q": "Kron with Q held",
    "fit": "fitted",
    "user": "your matrix",
    "by_period": "Kron, anew in each period",
    "none": "no losses",
}
_ACCURACY_COLUMNS = ["test", "model", "points", "bias_mw", "mean_error_mw", "worst_error_mw"]
_ACCURACY_COLUMNS += ["mean_error_percent", "worst_error_percent"]
_NO_LOSS_MW = 1e-9


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(model=table["model"].map(MODEL_LABELS))


def loss_table(samples: Samples, formulas: Formulas) -> pd.DataFrame:
    by_formula = {f"{name}_loss_mw": formula.loss_mw(samples.p_mw) for name, formula in formulas.items()}
    return pd.DataFrame({"demand_mw": samples.demand_mw, "ac_loss_mw": samples.loss_mw, **by_formula})


def accuracy_table(tests: Mapping[str, pd.DataFrame], formulas: Formulas) -> pd.DataFrame:
    rows = []
    for test, table in tests.items():
        for name in formulas if len(table) else ():
            error_mw = table[f"{name}_loss_mw"] - table["ac_loss_mw"]
            percent = (
                100
                * error_mw.abs()
                / table["ac_loss_mw"].abs().where(table["ac_loss_mw"].abs() > _NO_LOSS_MW)
            )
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
    return pd.DataFrame(rows, columns=_ACCURACY_COLUMNS)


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


def validity_table(sweep: pd.DataFrame, formulas: Formulas, base_mw: float, percent: float) -> pd.DataFrame:
    """The unbroken run of swept demands, around the base, whose error is within that share of the loss."""
    demand_mw, rows = sweep["demand_mw"].to_numpy(), []
    for name in formulas if len(sweep) else ():
        error_mw = (sweep[f"{name}_loss_mw"] - sweep["ac_loss_mw"]).abs()
        beyond = (error_mw > percent / 100 * sweep["ac_loss_mw"].abs() + _NO_LOSS_MW).to_numpy()
        base, runs = np.abs(demand_mw - base_mw).argmin(), beyond.cumsum()
        within = demand_mw[(runs == runs[base]) & ~beyond & ~beyond[base]]
        rows.append((name, percent, *(within[[0, -1]] if len(within) else [np.nan] * 2), not beyond.any()))
    return pd.DataFrame(rows, columns=["model", "within_percent", "from_mw", "to_mw", "whole_sweep"])


def branch_table(fleet: Fleet, base_p_mw: Floats) -> pd.DataFrame:
    """The loss at the base point, the largest first. The rows add up to all of it."""
    _, flow = fleet.solve(base_p_mw)
    table = fleet.flow.branches[["element", "index", "side", "from_bus", "to_bus"]]
    table = table.assign(
        name=[branch_name(row) for row in table.to_dict("records")],
        flow_mw=np.fmax(np.abs(flow.p_from_mw[0]), np.abs(flow.p_to_mw[0])),
        loss_mw=flow.p_from_mw[0] + flow.p_to_mw[0],
    )[fleet.flow.grid.ratings.branch >= 0]
    total_mw = float(flow.loss_mw[0])
    if abs(rest_mw := total_mw - table["loss_mw"].sum()) > 1e-6 * max(abs(total_mw), 1.0):
        rest = {
            "element": "other",
            "side": "",
            "name": "shunts, wards, switches, DC lines",
            "loss_mw": rest_mw,
        }
        whole = dict.fromkeys(("index", "from_bus", "to_bus"), "Int64")
        table = pd.concat([table.astype(whole), pd.DataFrame([rest])])
    table = table.assign(share_percent=100 * table["loss_mw"] / (total_mw or np.nan))
    return table.sort_values("loss_mw", ascending=False, kind="stable", ignore_index=True)


def coefficient_table(formula: KronFormula, names: Sequence[str], base_mva: float = 1.0) -> pd.DataFrame:
    """B by unit, with B0 beside it. On a base of 1 MVA, per unit is per MW."""
    table = pd.DataFrame(formula.b * base_mva, columns=[f"b_{unit}" for unit in range(len(names))])
    return table.assign(name=list(names), b0=formula.b0)
