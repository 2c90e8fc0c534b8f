"""A result's prices in words and rows, shared by the terminal and the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eedopf.pipeline.result import Result
from eedopf.report.numbers import formatted
from eedopf.report.periods import is_schedule
from eedopf.report.terminal import Columns
from eedopf.report.wording import intact, limit_place, number

SHADOW_PRICE_COLUMNS: Columns = {
    "place": ("Element", ""),
    "what": ("Limit", ""),
    "at": ("At", ">"),
    "price": ("Shadow price", ">"),
    "price_unit": ("Unit", ""),
}
SHADOW_PRICE_MEANING = (
    "A shadow price is the fall in the objective if the limit is eased by 1 in its own unit."
)
_KINDS = {"active_power": "P", "reactive_power": "Q", "branch": "loading", "control": "setting"}
_SIDES = {"max": "maximum", "min": "minimum", "edge": "edge"}
_NOISE = 1e-8
_SETTING_UNITS = {"shunt_mvar": "Mvar", "tap_ratio": "pu"}


def price_unit(objective_unit: str, per: str = "MW") -> str:
    """Such as $/MWh, or $/h per pu."""
    if per == "MW" and objective_unit.endswith("/h"):
        return f"{objective_unit.removesuffix('/h')}/MWh"
    return f"{objective_unit} per {per}".strip()


def price_text(value: float | None, digits: int = 5) -> str:
    """At least so many significant digits, and never an exponent."""
    if value is None or not math.isfinite(value):
        return "-"
    return formatted(value, f"#.{digits}g") if abs(value) >= _NOISE else "0"


def shadow_price_meaning(result: Result) -> str:
    if not is_schedule(result):
        return SHADOW_PRICE_MEANING
    return (
        "A shadow price is the fall in the objective of the whole schedule if the limit is eased by 1 in "
        "its own unit, in that period alone."
    )


def marginal_price_unit(result: Result) -> str:
    """Of a rate, also where the objective is a sum over time."""
    return price_unit(result.study.settings.unit_of(result.objective_name))


def lambda_label(result: Result) -> str:
    if result.study.loss_model == "ac":
        return "Price at the slack"
    return "Mean lambda" if len(result.areas) > len(result.periods) else "Lambda"


def lambda_totals(result: Result) -> list[tuple[str, str]]:
    if is_schedule(result) and len(known := result.periods["marginal_price"].dropna()):
        ends = dict.fromkeys(map(price_text, (known.min(), known.max())))
        return [(lambda_label(result), f"{' to '.join(ends)} {marginal_price_unit(result)}")]
    if result.marginal_price is None:
        return []
    remarks = ["an estimate"] * bool(result.price_note)
    remarks += ["the areas' mean, weighted by demand"] * (len(result.areas) > 1)
    value = f"{price_text(result.marginal_price)} {price_unit(result.objective_unit)}"
    return [("Lambda", value + f" ({'; '.join(remarks)})" * bool(remarks))]


def unit_prices(result: Result) -> tuple[pd.DataFrame, Columns]:
    """Each unit's side of the coordination equations. No rows with AC losses."""
    if "penalty_factor" not in result.units:
        return pd.DataFrame(), {}
    units, unit = result.units, price_unit(result.objective_unit)
    rows = units.assign(
        incremental=units["incremental_cost"].map(price_text),
        product=(units["incremental_cost"] * units["penalty_factor"]).map(price_text),
    )
    of = {"cost": "cost", "combined": "cost", "emission": "emission"}.get(result.objective_name, "objective")
    return rows, {
        "name": ("Unit", ""),
        "area": ("Area", ""),
        "incremental": (f"Incremental {of}, {unit}", ">"),
        "penalty_factor": ("Penalty factor", ".5f"),
        "product": (f"Product, {unit}", ">"),
    }


def shadow_prices(result: Result) -> pd.DataFrame:
    """The binding limits that have a price: the network's first, and the dearest first within a kind."""
    rows = intact(result.binding).to_dict("records")
    priced = [row for row in rows if math.isfinite(row.get("shadow_price", math.nan))]
    priced.sort(key=lambda row: (row["element"] == "unit", row["kind"], -row["shadow_price"]))
    return limit_cells(result, priced)


def limit_cells(result: Result, rows: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    """Rows of `binding` in words."""
    cells = [
        (
            limit_place(row),
            _limit_name(row),
            f"{number(row['limit'], 6)} {row['unit']}".rstrip(),
            price_text(row["shadow_price"]),
            price_unit(result.objective_unit, row["unit"] or _SETTING_UNITS.get(row["element"], "step")),
        )
        for row in rows
    ]
    return pd.DataFrame(cells, columns=list(SHADOW_PRICE_COLUMNS))


def _limit_name(row: Mapping[Any, Any]) -> str:
    if row["kind"] == "ramp" and "when" in row:
        return "ramp up" if row["side"] == "max" else "ramp down"
    return f"{_KINDS.get(row['kind'], row['kind'].replace('_', ' '))} {_SIDES[row['side']]}"
