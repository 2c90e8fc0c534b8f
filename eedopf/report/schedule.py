"""A schedule's tables and sentences, shared by the terminal and the page."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, column
from eedopf.model.storage import stores
from eedopf.pipeline.plain_flow import branch_name, flow_mw, overloaded, rated_loading_percent
from eedopf.pipeline.result import Result
from eedopf.report import prices, wording
from eedopf.report.numbers import counted
from eedopf.report.page.content import MAX_ROWS, Table, table
from eedopf.report.periods import (
    by_period,
    dated,
    first_period,
    has_labels,
    period_ranges,
    periods_phrase,
    short_labels,
    unsolved,
)
from eedopf.report.terminal import Columns

_NOISE = 1e-5


class Group(NamedTuple):
    name: str
    p_mw: Floats  # a row for each period, and a column for each member
    kind: str  # unit, store, units (the smaller ones together) or elements (those that are no units)


def output_groups(result: Result, most: int) -> list[Group]:
    """At most so many, and the other elements. The units with the least energy share one; stores do not."""
    p_mw, names = by_period(result, result.schedule, "p_mw"), result.units["name"].to_numpy()
    is_store = np.isin(names, result.storage["name"].unique())
    stored = [Group(names[unit], p_mw[:, [unit]], "store") for unit in np.flatnonzero(is_store)]
    if len(names) > most and len(stored) > 2:
        stored = [Group(f"{len(stored):,} stores", p_mw[:, is_store], "store")]
    units, room = np.flatnonzero(~is_store), max(most - len(stored), 1)
    size_mwh = column(result.periods, "hours") @ np.abs(np.nan_to_num(p_mw))
    ranked = units[np.argsort(-size_mwh[units], kind="stable")]
    count = room if len(units) <= room else room - 1
    named, rest = np.sort(ranked[:count]), ranked[count:]
    groups = [Group(names[unit], p_mw[:, [unit]], "unit") for unit in named]
    groups += [Group(f"{len(rest):,} other units", p_mw[:, rest], "units")] if len(rest) else []
    others_mw = column(result.periods, "other_injection_mw")
    others = [Group("Other elements", others_mw[:, None], "elements")]
    return groups + stored + (others if (np.abs(others_mw) > _NOISE).any() else [])


def period_table(result: Result, title: str, columns: list[tuple[str, str, object]]) -> Table:
    """From each column's header, format and values. A period that is not feasible is marked."""
    labels, day = short_labels(result)
    lead: list[tuple[str, str, object]] = [("Period", "d", result.periods["period"])]
    lead += [(day or "Label", "", labels)] * has_labels(result)
    frame = pd.DataFrame(
        {str(place): np.asarray(values) for place, (*_, values) in enumerate(lead + columns)}
    )
    looks = {str(place): (header, spec) for place, (header, spec, _) in enumerate(lead + columns)}
    return replace(
        table(title, frame, looks, ~result.periods["feasible"].to_numpy(bool)), label_columns=len(lead)
    )


def schedule_table(result: Result, most_units: int) -> Table:
    outputs = [(group.name, ".2f", group.p_mw.sum(axis=1)) for group in output_groups(result, most_units)]
    return period_table(result, "Schedule, MW", [("Demand", ".2f", result.periods["demand_mw"]), *outputs])


def rates_table(result: Result) -> Table:
    """What each period costs, emits and loses, and its prices and reserve."""
    periods, settings = result.periods, result.study.settings
    columns: list[tuple[str, str, object]] = []
    if (periods["hours"] != 1).any():
        columns.append(("Length (h)", ".4g", periods["hours"]))
    if not periods["feasible"].all():
        columns.append(("Feasible", "", np.where(periods["feasible"], "yes", "NO")))
    if result.study.has_costs:
        columns.append((f"Fuel cost ({settings.cost_unit})", ".2f", periods["fuel_cost"]))
    for name in result.emissions:
        label = "Emission" if name == "emission" else name
        columns.append((f"{label} ({settings.emission_unit})", "#.5g", periods[f"emission_{name}"]))
    if result.study.loss_model != "none":
        columns.append(("Loss (MW)", ".3f", periods["loss_mw"]))
    if periods["marginal_price"].notna().any():
        header = f"{prices.lambda_label(result)} ({prices.marginal_price_unit(result)})"
        columns.append((header, ">", periods["marginal_price"].map(prices.price_text)))
    if "reserve_mw" in periods:
        columns.append(("Reserve (MW)", ".2f", periods["reserve_mw"]))
        columns.append(("Required (MW)", ".2f", periods["required_reserve_mw"]))
    return period_table(result, "Periods", columns)


def units_table(result: Result) -> Table:
    p_mw = by_period(result, result.schedule, "p_mw")
    units = result.units.assign(lowest_mw=p_mw.min(axis=0), highest_mw=p_mw.max(axis=0))
    columns = {
        "name": ("Unit", ""),
        "bus": ("Bus", ".0f"),
        "area": ("Area", ""),
        "energy_mwh": ("Energy (MWh)", ".2f"),
        "lowest_mw": ("Lowest P (MW)", ".2f"),
        "highest_mw": ("Highest P (MW)", ".2f"),
    }
    return table("Units over all periods", units, columns | wording.amount_columns(result))


def stored_mwh(result: Result) -> pd.DataFrame:
    """A column for each store: its energy at the start, and then at the end of each period."""
    start_mwh = {store.name: store.start_mwh for store in stores(result.study)}
    levels = {
        name: pd.Series([start_mwh[str(name)], *rows["stored_mwh"]])
        for name, rows in result.storage.groupby("name", sort=False)
    }
    return pd.DataFrame(levels).reindex(range(len(result.periods) + 1))


def storage_table(result: Result) -> Table:
    hours = dict(zip(result.periods["period"], result.periods["hours"], strict=True))
    rows, levels = result.storage, stored_mwh(result)
    given_mwh = rows["p_mw"] * rows["period"].map(hours)
    figures = {
        "Charged": (-given_mwh).clip(lower=0).groupby(rows["name"]).sum(),
        "Discharged": given_mwh.clip(lower=0).groupby(rows["name"]).sum(),
        "At the start": levels.iloc[0],
        "Lowest": levels.min(),
        "Highest": levels.max(),
        "At the end": levels.iloc[-1],
        "Capacity": rows.groupby("name")["max_e_mwh"].first().replace(np.inf, np.nan),
    }
    frame = pd.DataFrame(figures, index=levels.columns).rename_axis("name").reset_index()
    return table("Storage, MWh", frame, {"name": ("Store", "")} | {name: (name, ".2f") for name in figures})


def areas_table(result: Result) -> Table:
    headers = {"demand": "Demand", "p": "Generation", "loss": "Loss", "import": "Import", "export": "Export"}
    columns = {f"{name}_mw": (f"{header} (MWh)", ".2f") for name, header in headers.items()}
    columns |= wording.amount_columns(result)
    hours = column(result.periods, "hours")
    totals = {name: hours @ by_period(result, result.areas, name) for name in columns}
    areas = first_period(result, result.areas).assign(**totals)
    return table("Areas over all periods", areas, {"name": ("Area", "")} | columns)


def binding_table(result: Result, title: str, *, ramps: bool, most_of_a_kind: int = MAX_ROWS) -> Table:
    """A row for each limit, with the periods in which it binds. Within a kind, the dearest is first."""
    rows = dated(result, result.binding[(result.binding["kind"] == "ramp") == ramps])
    rows = rows.assign(is_unit=rows["element"] == "unit").sort_values(
        ["is_unit", "kind", "shadow_price"], ascending=[True, True, False], kind="stable"
    )
    limits = rows.groupby(["kind", "name", "side"], sort=False, dropna=False)
    dearest = limits.head(1)
    described = prices.limit_cells(result, dearest.to_dict("records"))
    is_priced = dearest["shadow_price"].notna().to_numpy()
    numbers = [group.dropna() for _, group in limits["period"]]
    described = described.assign(
        periods=[period_ranges(found, 3) or "all together" for found in numbers],
        period=np.where(is_priced, dearest["period"], np.nan),
        price=(described["price"] + " " + described["price_unit"]).where(is_priced),
        at=described["at"].mask(
            np.array([np.ptp(group) > _NOISE for _, group in limits["limit"]], bool), "varies"
        ),
    )
    columns: Columns = {
        "place": ("Element", ""),
        "what": ("Limit", ""),
        "at": ("At", ">"),
        "periods": ("Binds in periods", ""),
        "price": ("Highest shadow price", ">"),
        "period": ("In period", ".0f"),
    }
    is_shown = dearest.groupby("kind").cumcount().to_numpy() < most_of_a_kind
    return replace(table(title, described[is_shown], columns), count=len(described))


def ramps_sentence(result: Result) -> str:
    ramps = result.binding[result.binding["kind"] == "ramp"]
    numbers = result.violations["period"][result.violations["kind"] == "ramp"]
    broken = f"A ramp is broken in {periods_phrase(numbers)}. " if len(numbers) else ""
    if not len(ramps):
        return broken.strip() or "No ramp binds."
    units = counted(ramps["index"].nunique(), "unit")
    periods = f"{ramps['period'].nunique():,} of {counted(len(result.periods), 'period')}"
    return f"{broken}The ramps of {units} bind, in {periods}."


def unsolved_sentences(result: Result) -> list[str]:
    if not len(numbers := result.periods["period"][unsolved(result)]):
        return []
    return [
        f"The power flow has no solution in {periods_phrase(numbers)}. The slack's output there is unknown, "
        "and so are the totals over all periods."
    ]


def worst_branches(result: Result) -> pd.DataFrame:
    """For each period the `name` and `value` of the highest loading, and whether any is `overloaded`.

    Where no branch has a rating, `rated` is false and the value is the largest flow in MW.
    """
    net, branches, count = result.study.network, result.branches, len(result.periods)
    values = rated_loading_percent(net, branches)
    rated = bool(np.isfinite(values).any())
    values = (values if rated else flow_mw(branches)).reshape(count, -1)
    places = np.nan_to_num(values, nan=-1).argmax(axis=1)
    worst = branches.iloc[np.arange(count) * values.shape[1] + places]
    highest = values[np.arange(count), places]
    return pd.DataFrame(
        {
            "name": np.where(np.isnan(highest), "", [branch_name(row) for row in worst.to_dict("records")]),
            "value": highest,
            "limit_percent": np.where(np.isnan(highest), np.nan, column(worst, "max_loading_percent")),
            "overloaded": overloaded(net, branches).reshape(count, -1).any(axis=1),
            "rated": rated,
        }
    )
