"""The sections of the report that only a schedule has."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eedopf.model.arrays import column
from eedopf.model.notices import listed
from eedopf.pipeline.plain_flow import voltage_excess_pu
from eedopf.pipeline.result import Result
from eedopf.report import prices, schedule, wording
from eedopf.report.page.content import Section, table
from eedopf.report.periods import by_period, first_period, period_names, periods_phrase

_MAX_COLUMNS = 24  # of units, stores, areas or ties in a table by period


def schedule_sections(result: Result) -> Iterator[Section]:
    tables = [schedule.schedule_table(result, _MAX_COLUMNS), schedule.rates_table(result)]
    note = "The stack above the demand line covers the loss and what is taken below zero, such as charging."
    has_excess = result.study.loss_model != "none" or (result.schedule["p_mw"] < -1e-6).any()
    sentences = schedule.unsolved_sentences(result)
    yield Section("schedule", "Schedule", sentences, tables=tables, notes=[note] * bool(has_excess))
    yield from _storage(result)
    yield _prices(result)
    ramps = schedule.binding_table(result, "Ramps that bind", ramps=True)
    note = "A ramp stands in the period that it leads into. " + prices.shadow_price_meaning(result)
    yield Section(
        "ramps", "Ramps", [schedule.ramps_sentence(result)], tables=[ramps], notes=[note] * bool(ramps.rows)
    )
    yield from _reserve(result)
    others = schedule.binding_table(result, "Limits that bind", ramps=False)
    yield Section(
        "binding", "Other binding limits", tables=[others], notes=[prices.shadow_price_meaning(result)]
    )
    yield Section("cost_and_emission", "Totals by unit", tables=[schedule.units_table(result)])
    if result.buses["vm_pu"].notna().any():
        suffix = ", in the AC replay" * bool(result.ac_replay)
        yield _voltages(result, f"Voltages{suffix}")
        yield from _loadings(result, f"Branch loadings{suffix}")
    yield from _controls(result)
    yield from _areas(result)


def _storage(result: Result) -> Iterator[Section]:
    if len(result.storage):
        levels = schedule.stored_mwh(result).iloc[1:, :_MAX_COLUMNS]
        columns: list[tuple[str, str, object]] = [(str(name), ".2f", levels[name]) for name in levels]
        by_time = schedule.period_table(result, "Stored energy at the end of each period, MWh", columns)
        yield Section(
            "stored_energy", "Storage", tables=[schedule.storage_table(result), replace(by_time, folded=True)]
        )


def _prices(result: Result) -> Section:
    values, sentences = (
        column(result.periods, "marginal_price"),
        [result.price_note] * bool(result.price_note),
    )
    if np.isfinite(values).any():
        sentences.append(_range_sentence(result, values, prices.marginal_price_unit(result)))
    note = "A price is the rise in the objective for one more MWh in that period, over the whole schedule."
    return Section("prices", "Prices", sentences, notes=[note] * bool(np.isfinite(values).any()))


def _range_sentence(result: Result, values: np.ndarray, unit: str) -> str:
    names = list(period_names(result).values())
    low, high = (
        f"{prices.price_text(values[row])} {unit} in {names[row]}"
        for row in (np.nanargmin(values), np.nanargmax(values))
    )
    return f"{prices.lambda_label(result)}: " + (f"{low}." if low == high else f"from {low} to {high}.")


def _reserve(result: Result) -> Iterator[Section]:
    if "reserve_mw" in result.periods:
        sentences = [
            f"The reserve {state} in {periods_phrase(numbers)}."
            for state, limits in (("is short", result.violations), ("binds", result.binding))
            if len(numbers := limits["period"][limits["kind"] == "reserve"])
        ]
        yield Section("reserve", "Spinning reserve", sentences or ["The reserve binds in no period."])


def _voltages(result: Result, title: str) -> Section:
    buses, names = result.buses.reset_index(drop=True), period_names(result)
    low, high = (
        f"{row['vm_pu']:.4f} pu at bus {row['bus']} in {names[row['period']]}"
        for row in buses.loc[[buses["vm_pu"].idxmin(), buses["vm_pu"].idxmax()]].to_dict("records")
    )
    sentence, outside = f"From {low} to {high}.", voltage_excess_pu(buses) > 0
    if outside.any():
        places = listed([f"bus {bus}" for bus in buses["bus"][outside].unique()], wording.MAX_LISTED)
        sentence += f" Outside their limits in {periods_phrase(buses['period'][outside])}: {places}."
    vm_pu, price = (by_period(result, buses, name) for name in ("vm_pu", "marginal_price"))
    rows = first_period(result, buses).assign(
        lowest=np.fmin.reduce(vm_pu),
        highest=np.fmax.reduce(vm_pu),
        cheapest=price.min(0),
        dearest=price.max(0),
    )
    unit = prices.marginal_price_unit(result)
    columns = {
        "bus": ("Bus", ".0f"),
        "name": ("Name", ""),
        "lowest": ("Lowest V (pu)", ".4f"),
        "highest": ("Highest V (pu)", ".4f"),
        "min_vm_pu": ("V min", ".4g"),
        "max_vm_pu": ("V max", ".4g"),
        "cheapest": (f"Lowest price ({unit})", "#.5g"),
        "dearest": (f"Highest price ({unit})", "#.5g"),
    }
    by_bus = table("Buses over all periods", rows, columns, outside.reshape(vm_pu.shape).any(axis=0))
    return Section("voltage_map", title, [sentence], tables=[replace(by_bus, folded=True)])


def _loadings(result: Result, title: str) -> Iterator[Section]:
    if not len(result.branches) or (worst := schedule.worst_branches(result))["value"].isna().all():
        return
    rated, row = bool(worst["rated"].all()), int(worst["value"].argmax())
    value, place = worst["value"][row], f"{worst['name'][row]} in {list(period_names(result).values())[row]}"
    sentence = (
        f"The highest loading is {value:.1f}%, on {place}."
        if rated
        else f"No branch has a rating. The largest flow is {value:.2f} MW, on {place}."
    )
    columns: list[tuple[str, str, object]] = [
        ("Branch", "", worst["name"]),
        ("Loading (%)" if rated else "Flow (MW)", ".1f", worst["value"]),
        ("Limit (%)", ".4g", worst["limit_percent"]),
    ]
    by_time = schedule.period_table(result, "The most loaded branch of each period", columns)
    yield Section("loadings", title, [sentence], tables=[replace(by_time, folded=True)])


def _controls(result: Result) -> Iterator[Section]:
    titles = {kind: title for kind, (title, _) in wording.NETWORK_CONTROLS.items()}
    if len(controls := result.controls[result.controls["kind"].isin(titles)]):
        rows = controls.groupby(["kind", "name"], sort=False).agg(
            lowest=("value", "min"), highest=("value", "max"), lower=("lower", "min"), upper=("upper", "max")
        )
        rows = rows.reset_index().replace({"kind": titles})
        columns = {"name": ("Element", ""), "kind": ("Setting", "")}
        columns |= {"lowest": ("Lowest", ".4f"), "highest": ("Highest", ".4f")}
        columns |= {"lower": ("Min", ".6g"), "upper": ("Max", ".6g")}
        tables = [table("Network controls over all periods", rows, columns)]
        yield Section(
            "controls", "Network controls", tables=tables, notes=["controls.csv has each period's."]
        )


def _areas(result: Result) -> Iterator[Section]:
    if not len(result.areas):
        return
    tables = [schedule.areas_table(result)]
    if len(ties := result.ties):
        names = [
            f"{row['from_area']} to {row['to_area']}" for row in first_period(result, ties).to_dict("records")
        ]
        sent = zip(names[:_MAX_COLUMNS], by_period(result, ties, "sent_mw").T, strict=False)
        tables.append(
            schedule.period_table(result, "Sent over the ties, MW", [(n, ".2f", mw) for n, mw in sent])
        )
    yield Section("areas", "Areas and ties" if len(result.ties) else "Areas", tables=tables)
