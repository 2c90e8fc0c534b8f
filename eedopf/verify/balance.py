"""Without AC losses: each area's power balance, and the ties."""

import math

import numpy as np
import pandas as pd

from eedopf.model.set_points import SetPoints
from eedopf.model.settings import LossData
from eedopf.model.study import Study
from eedopf.verify.ledger import Ledger
from eedopf.verify.totals import Totals
from eedopf.verify.units import Unit

BASE_MVA = 100.0
_TIE_COLUMNS = ["from_area", "to_area", "sent_mw", "received_mw", "min_mw", "max_mw"]
_AREA_COLUMNS = ["name", "demand_mw", "p_mw", "loss_mw", "import_mw", "export_mw", "fuel_cost"]


def area_losses_mw(study: Study, units: list[Unit], set_points: SetPoints) -> dict[str, float]:
    """By area; a study without areas has one, with no name."""
    sections: dict[str, LossData] = {area.name: area for area in study.settings.areas}
    losses_mw = {}
    for name, data in (sections or {"": study.settings.losses}).items():
        p_mw = np.array([unit.set_point.p_mw for unit in units if not name or unit.row.get("area") == name])
        losses_mw[name] = (data.loss_mw or 0.0) if study.loss_model == "fixed" else 0.0
        if study.loss_model == "kron" and len(p_mw):
            b, b0, b00_mw = set_points.derived_kron or (
                np.array(data.b) / (data.base_mva or 1.0),
                np.array(data.b0 or [0.0] * len(p_mw)),
                data.b00_mw or 0.0,
            )
            losses_mw[name] = float(p_mw @ b @ p_mw + b0 @ p_mw + b00_mw)
    return losses_mw


def tie_table(study: Study, sent_mw: list[float]) -> pd.DataFrame:
    rows = [
        (tie.from_area, tie.to_area, flow_mw, flow_mw * (1 - tie.loss_ratio), tie.min_mw, tie.max_mw)
        for tie, flow_mw in zip(study.settings.ties, sent_mw, strict=True)
    ]
    return pd.DataFrame(rows, columns=_TIE_COLUMNS)


def area_table(totals: Totals, ties: pd.DataFrame, losses_mw: dict[str, float] | None) -> pd.DataFrame:
    """Imports are counted after the ties' losses. With AC losses, an area has no loss or ties of its own."""
    emissions = {f"emission_{name}": totals.unit_emissions(name) for name in totals.study.units.emissions}
    by_unit = {"p_mw": totals.p_mw, "fuel_cost": totals.unit_costs()} | emissions
    rows = []
    for name, demand_mw in totals.area_demands_mw().items():
        members = [order for order, unit in enumerate(totals.units) if unit.row.get("area") == name]
        row = {key: math.fsum(values[order] for order in members) for key, values in by_unit.items()}
        if losses_mw is not None:
            row["loss_mw"] = losses_mw[name]
            row["import_mw"] = ties["received_mw"][ties["to_area"] == name].sum()
            row["export_mw"] = ties["sent_mw"][ties["from_area"] == name].sum()
        rows.append({"name": name, "demand_mw": demand_mw, **row})
    table = pd.DataFrame(rows, columns=[*_AREA_COLUMNS, *emissions, "marginal_price"])
    return table.astype(dict.fromkeys(table.columns[1:], float))


def check_balances(ledger: Ledger, totals: Totals, areas: pd.DataFrame, ties: pd.DataFrame) -> None:
    surpluses_mw = {
        ("area", row["name"]): math.fsum(
            [row["p_mw"], row["import_mw"], -row["export_mw"], -row["demand_mw"], -row["loss_mw"]]
        )
        for row in areas.to_dict("records")
    } or {("system", ""): math.fsum(totals.p_mw) - totals.net_demand_mw - totals.loss_mw}
    for place, surplus_mw in surpluses_mw.items():
        # With 1 MW as the base, the balance holds to 1e-6 MW.
        ledger.within("balance", place, surplus_mw, (0.0, 0.0), ("MW", 1.0), can_bind=False)
    for tie in ties.to_dict("records"):
        place, sent_mw, scale = (
            ("tie", f"{tie['from_area']}->{tie['to_area']}"),
            tie["sent_mw"],
            ("MW", BASE_MVA),
        )
        ledger.within(
            "tie", place, sent_mw, (0.0, tie["max_mw"]), scale, can_bind=sent_mw > tie["max_mw"] / 2
        )
        if tie["min_mw"] > 0:
            ledger.outside("tie_minimum", place, sent_mw, (0.0, tie["min_mw"]), scale)
