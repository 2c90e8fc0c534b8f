"""A schedule's result: each period is confirmed as a dispatch of its own, and then the links between them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.notices import Notice, listed, notice
from eedopf.model.periods import period_study
from eedopf.model.reserve import reserve_units
from eedopf.model.settings import over_time
from eedopf.model.storage import storage_notices
from eedopf.model.study import Study
from eedopf.optimizers.run import Progress, Run, report_stage
from eedopf.pipeline.confirm import confirm
from eedopf.pipeline.prices import NO_MULTIPLIERS, priced, shadow_prices
from eedopf.pipeline.result import Result, joined_tables, plain
from eedopf.pipeline.state_result import assemble_state, named, run_facts
from eedopf.problem.problem import Problem
from eedopf.verify.schedule import LinkVerdict, judge_links

_LIMIT_TABLES = ("violations", "binding")


def assemble_schedule(
    problem: Problem, study: Study, run: Run, bound_note: str, progress: Progress | None
) -> Result:
    assert study.profile is not None
    profile, hours = study.profile, np.array(study.profile.hours)
    parts, verdicts, replays = [], [], []
    for row, snapshot in enumerate(problem.snapshots):
        period, part = problem.in_period(row), Run(run.x[snapshot.columns])
        report_stage(progress, "confirming periods", row, len(hours))
        confirmed = confirm(period, part.x)
        parts.append(
            priced(assemble_state(period, period.study, part, confirmed, in_schedule=True), period, part)
        )
        verdicts.append(confirmed.verdict)
        replays += [confirmed.replay.verdict] if confirmed.replay else []
    links = judge_links(study, verdicts)
    parts = [_linked(part, row, links) for row, part in enumerate(parts)]
    feasible = all(part.feasible for part in parts) and not len(links.caps.violations)
    if not feasible or run.marginal_price is None:
        run = replace(run, marginal_price=None, multipliers=None)
    parts = [_with_prices(part, row, run) for row, part in enumerate(parts)]

    def stacked(name: str) -> pd.DataFrame:
        tables = [getattr(part, name) for part in parts]
        table = joined_tables(tables)
        table.insert(0, "period", np.repeat(profile.periods, [len(part) for part in tables]))
        return table

    def summed(values: Sequence[Any]) -> float:
        return float(hours @ np.array(values, dtype=float))

    replay = _replay(parts, hours, profile.periods, judge_links(study, replays)) if replays else None
    notices = [*_period_notices(study, parts), *_notices(problem)]
    if (
        replay
        and not replay["feasible"]
        and all(part.ac_replay and part.ac_replay["feasible"] for part in parts)
    ):
        text = 'On the AC network, the slack breaks a link between periods. Set losses.model = "ac".'
        notices.insert(0, Notice("left_out", [row["name"] for row in replay["violations"]], text))
    limits = {name: stacked(name) for name in _LIMIT_TABLES}
    for name in _LIMIT_TABLES:
        caps = named(getattr(links.caps, name), parts[0].branches)
        if name == "binding":
            caps["shadow_price"] = shadow_prices(caps, _multipliers(run, -1))
        limits[name] = joined_tables([limits[name], caps])
    limits["violations"] = limits["violations"].sort_values(
        ["enforced", "excess_pu"], ascending=False, kind="stable", na_position="first", ignore_index=True
    )
    objective, schedule, first = summed([part.objective for part in parts]), stacked("units"), parts[0]
    means = ("loss_mw", "demand_mw", "other_injection_mw", "voltage_deviation_pu", "l_index")
    mean = {name: summed([getattr(part, name) for part in parts]) / hours.sum() for name in means}
    return replace(
        first,
        **run_facts(problem, study, run, bound_note, objective, feasible),
        **mean | {name: plain(mean[name]) for name in ("voltage_deviation_pu", "l_index")},
        **limits,
        **{name: stacked(name) for name in ("buses", "branches", "controls", "areas", "ties")},
        converged=all(part.converged for part in parts),
        objective_unit=over_time(first.objective_unit),
        fuel_cost=summed([part.fuel_cost for part in parts]),
        emissions={name: summed([part.emissions[name] for part in parts]) for name in first.emissions},
        marginal_price=None,
        price_note=NO_MULTIPLIERS if feasible and run.marginal_price is None else "",
        ac_replay=replay,
        units=_unit_totals(schedule, hours),
        schedule=schedule,
        periods=_period_table(study, parts, links),
        storage=links.storage,
        notices=pd.DataFrame(notices, columns=Notice._fields),
        _net=None,
        _in_period=period_result,
    )


def period_result(result: Result, period: object) -> Result:
    """One period of a schedule as the result of that period's own study, confirmed again."""
    assert result.study.profile is not None
    row = result.study.profile.row_of(period)
    study, number = period_study(result.study, row), result.study.profile.periods[row]
    problem, values = Problem(study), result.controls["value"][result.controls["period"] == number].to_numpy()
    buses = result.buses[result.buses["period"] == number]
    if problem.network is not None and study.loss_model == "ac" and buses["vm_pu"].notna().any():
        from eedopf.powerflow.start import node_voltages  # needs pandapower

        vm_pu, va_degree = buses[["vm_pu", "va_degree"]].to_numpy().T
        if not np.allclose(problem.solve(values[None], False)[0].flow.vm_pu[0], vm_pu, 0, 1e-4, True):
            problem = problem.restarted(node_voltages(problem.network.grid, vm_pu, va_degree))
    run = Run(values, (f"period {result.study.profile.labels[row]} of a schedule",))
    return assemble_state(problem, study, run, confirm(problem, values), in_schedule=True)


def _linked(part: Result, row: int, links: LinkVerdict) -> Result:
    own = {name: named(getattr(links.by_period[row], name), part.branches) for name in _LIMIT_TABLES}
    tables = {name: joined_tables([getattr(part, name), own[name]]) for name in _LIMIT_TABLES}
    return replace(part, feasible=part.feasible and not len(own["violations"]), **tables)


def _multipliers(run: Run, row: int) -> list[Any] | None:
    return None if run.multipliers is None else [found for found in run.multipliers if found.snapshot == row]


def _with_prices(part: Result, row: int, run: Run) -> Result:
    """The prices of a period by itself leave out its links, so the solver's replace them."""
    binding = part.binding.assign(shadow_price=shadow_prices(part.binding, _multipliers(run, row)))
    prices = np.array([np.nan]) if run.marginal_price is None else run.marginal_price[row]
    if part.study.loss_model == "ac":
        buses = part.buses.assign(marginal_price=np.broadcast_to(prices, len(part.buses)))
        at_slacks = buses["marginal_price"].reindex(part.units["bus"][part.units["slack"]])
        return replace(part, binding=binding, buses=buses, marginal_price=plain(at_slacks.iloc[0]))
    areas = part.areas.assign(marginal_price=np.broadcast_to(prices, len(part.areas)))
    shares = areas["demand_mw"].to_numpy() if len(areas) and areas["demand_mw"].sum() else None
    mean = np.average(np.broadcast_to(prices, max(len(areas), 1)), weights=shares)
    return replace(part, binding=binding, areas=areas, marginal_price=plain(mean))


def _unit_totals(schedule: pd.DataFrame, hours: np.ndarray) -> pd.DataFrame:
    count = len(schedule) // len(hours)
    kept = [name for name in ("name", "bus", "area", "slack", "element", "element_index") if name in schedule]
    units = schedule[kept].iloc[:count].copy()

    def by_period(name: str) -> np.ndarray:
        return np.asarray(schedule[name].to_numpy(float).reshape(len(hours), count))

    units["energy_mwh"] = hours @ by_period("p_mw")
    for name in ("p_mw", "q_mvar", "vm_pu"):
        units[name] = hours @ by_period(name) / hours.sum()
    units["p_min_mw"], units["p_max_mw"] = (
        by_period("p_min_mw").min(axis=0),
        by_period("p_max_mw").max(axis=0),
    )
    for name in (name for name in schedule if name == "fuel_cost" or name.startswith("emission_")):
        units[name] = hours @ by_period(name)
    return units


def _period_table(study: Study, parts: Sequence[Result], links: LinkVerdict) -> pd.DataFrame:
    assert study.profile is not None
    table = pd.DataFrame(
        {"period": study.profile.periods, "label": study.profile.labels, "hours": study.profile.hours}
    )
    table["feasible"] = [part.feasible for part in parts]
    for name in ("demand_mw", "other_injection_mw", "loss_mw", "objective", "fuel_cost", "marginal_price"):
        table[name] = np.array([getattr(part, name) for part in parts], dtype=float)
    for name in parts[0].emissions:
        table[f"emission_{name}"] = [part.emissions[name] for part in parts]
    if links.reserve_mw:
        table[["reserve_mw", "required_reserve_mw"]] = np.array(links.reserve_mw)
    return table


def _replay(
    parts: Sequence[Result], hours: np.ndarray, periods: Sequence[int], links: LinkVerdict
) -> dict[str, Any]:
    """Costs are sums, the loss is a mean, and the slack's mismatch is the largest."""
    table = pd.DataFrame([part.ac_replay for part in parts])
    linked = [
        named(ledger.violations, parts[0].branches).to_dict("records")
        for ledger in (*links.by_period, links.caps)
    ]
    mismatch_mw, loss_mw, cost, objective = (
        table[name].to_numpy(float) for name in ("slack_mismatch_mw", "loss_mw", "fuel_cost", "objective")
    )
    broken = [*zip(periods, table["violations"], strict=True), *zip([*periods, None], linked, strict=True)]
    return plain(
        {
            "converged": table["converged"].all(),
            "feasible": table["feasible"].all() and not any(linked),
            "slack_mismatch_mw": mismatch_mw[np.abs(mismatch_mw).argmax()],
            "loss_mw": hours @ loss_mw / hours.sum(),
            "fuel_cost": hours @ cost,
            "objective": hours @ objective,
            "violations": [{"period": period, **row} for period, rows in broken for row in rows],
        }
    )


def _period_notices(study: Study, parts: Sequence[Result]) -> Iterator[Notice]:
    """Each once, with the periods that it holds for unless it holds for all."""
    assert study.profile is not None
    found = defaultdict(list)
    for label, part in zip(study.profile.labels, parts, strict=True):
        for kind, elements, text in part.notices.itertuples(index=False):
            found[kind, text[:20], frozenset(elements)].append((label, Notice(kind, elements, text)))
    for (label, first), *others in found.values():
        if len(others) + 1 >= len(parts) and all(other.text == first.text for _, other in others):
            yield first
        else:
            likewise = f", and likewise in {listed([label for label, _ in others])}" if others else ""
            yield first._replace(text=f"In period {label}{likewise}: {first.text}")


def _notices(problem: Problem) -> Iterator[Notice]:
    study, horizon, names = problem.study, problem.horizon, np.array(problem.units.names)
    assert study.profile is not None and horizon is not None
    yield from study.profile.notices
    yield from storage_notices(study)
    giving = np.isin(names, list(reserve_units(study)))
    if horizon.fall_mw.size:
        moving = giving & (horizon.highest_mw > horizon.lowest_mw).any(axis=0)
        falls, rises = moving & np.isinf(horizon.fall_mw[0]), moving & np.isinf(horizon.rise_mw[0])
        for is_free, text in (
            (falls & rises, "the ramps of unit {} (give ramp_up_mw and ramp_down_mw)"),
            (falls & ~rises, "the ramp down of unit {} (give ramp_down_mw)"),
            (rises & ~falls, "the ramp up of unit {} (give ramp_up_mw)"),
        ):
            yield from notice("unlimited", names[is_free].tolist(), f"No limit is stated on {text}.")
    if horizon.reserve is not None:
        giving[horizon.reserve.units] = False
        text = "Left out of the reserve: unit {}, which has no maximum (give its p_max_mw)."
        yield from notice("left_out", names[giving].tolist(), text)
        varying = [study.units.names[unit] for unit in study.profile.available_mw]
        text = "Left out of the reserve: unit {}, since what the profile makes available is not firm."
        yield from notice("left_out", varying, text)
