"""The links between a schedule's periods, from each period's own verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from eedopf.model.periods import ramps_mw_per_h
from eedopf.model.reserve import reserve_units
from eedopf.model.settings import over_time
from eedopf.model.storage import Store, stores
from eedopf.model.study import Study
from eedopf.verify import balance
from eedopf.verify.ledger import Ledger
from eedopf.verify.rows import number
from eedopf.verify.tables import results
from eedopf.verify.units import Unit
from eedopf.verify.verdict import Verdict


@dataclass(frozen=True)
class HorizonTotals:
    """As `Totals`, with each period's times its length."""

    study: Study
    periods: Sequence[tuple[float, Verdict]]

    @property
    def units(self) -> list[Unit]:
        return self.periods[0][1].totals.units

    def unit_emissions(self, pollutant: str) -> list[float]:
        parts = ([hours * part for part in at.totals.unit_emissions(pollutant)] for hours, at in self.periods)
        return [math.fsum(by_period) for by_period in zip(*parts, strict=True)]

    def value(self, objective: str, pollutants: tuple[str, ...] | None = None) -> float:
        return math.fsum(hours * at.totals.value(objective, pollutants) for hours, at in self.periods)


@dataclass(frozen=True, eq=False)
class LinkVerdict:
    by_period: list[Ledger]  # a ramp stands in the period that it leads into
    caps: Ledger
    storage: pd.DataFrame  # a row for each period and store
    reserve_mw: list[tuple[float, float]]  # by period: held and required; none if none is required


def judge_links(study: Study, verdicts: Sequence[Verdict]) -> LinkVerdict:
    assert study.profile is not None
    hours, ledgers, caps = list(study.profile.hours), [Ledger() for _ in verdicts], Ledger()
    base_mva = verdicts[0].net.sn_mva if study.loss_model == "ac" else balance.BASE_MVA  # type: ignore[union-attr]
    outputs = [
        dict(zip((unit.name for unit in at.totals.units), at.totals.p_mw, strict=True)) for at in verdicts
    ]
    ramps = ramps_mw_per_h(study)
    for row, (before, after) in enumerate(pairwise(outputs), 1):
        between = (hours[row - 1] + hours[row]) / 2
        for name in after if verdicts[row - 1].converged and verdicts[row].converged else ():
            down, up = ramps.get(name, (math.inf, math.inf))
            step_mw, span = after[name] - before[name], (-down * between, up * between)
            ledgers[row].within("ramp", ("unit", name), step_mw, span, ("MW", base_mva))
    levels = []
    for store in stores(study):
        stored_mwh = store.start_mwh
        for row, verdict in enumerate(verdicts):
            if (p_mw := _output_mw(store, verdict, outputs[row])) is None:
                break
            efficiency = 1 / store.discharge_efficiency if p_mw > 0 else store.charge_efficiency
            stored_mwh -= hours[row] * p_mw * efficiency
            least_mwh = max(store.min_e_mwh, store.end_mwh) if row == len(hours) - 1 else store.min_e_mwh
            span, place = (least_mwh, store.max_e_mwh), ("storage", store.name)
            ledgers[row].within("stored_energy", place, stored_mwh, span, ("MWh", base_mva))
            levels.append(
                (study.profile.periods[row], store.name, p_mw, stored_mwh, store.min_e_mwh, store.max_e_mwh)
            )
    reserve_mw = _reserve_mw(study, verdicts, ramps)
    for ledger, verdict, (held_mw, required_mw) in zip(ledgers, verdicts, reserve_mw, strict=False):
        if verdict.converged:
            ledger.within("reserve", ("system", ""), held_mw, (required_mw, math.inf), ("MW", base_mva))
    if all(verdict.converged for verdict in verdicts):
        caps.caps(HorizonTotals(study, list(zip(hours, verdicts, strict=True))), over_time)
    storage = pd.DataFrame(levels, columns=["period", "name", "p_mw", "stored_mwh", "min_e_mwh", "max_e_mwh"])
    return LinkVerdict(
        ledgers, caps, storage.sort_values("period", kind="stable", ignore_index=True), reserve_mw
    )


def _output_mw(store: Store, verdict: Verdict, outputs: dict[str, float]) -> float | None:
    """None for a store that no slack reaches."""
    if store.name in outputs:
        return outputs[store.name]
    if verdict.net is None or store.index is None:
        return None
    bus = verdict.net.storage.at[store.index, "bus"]
    if math.isnan(number(results(verdict.net, "bus").get(bus, {}), "vm_pu")):
        return None
    return -number(results(verdict.net, "storage")[store.index], "p_mw")


def _reserve_mw(
    study: Study, verdicts: Sequence[Verdict], ramps: dict[str, tuple[float, float]]
) -> list[tuple[float, float]]:
    assert study.profile is not None
    limits, profile, giving, found = study.settings.limits, study.profile, reserve_units(study), []
    for row, verdict in enumerate(verdicts):
        listed_mw, share = (
            0.0 if at is None else at[row] for at in (profile.reserve_mw, profile.reserve_share)
        )
        by_demand_mw = max(limits.reserve_percent / 100, share) * verdict.demand_mw
        required_mw = max(limits.reserve_mw, by_demand_mw, listed_mw)
        held_mw = math.fsum(
            min(unit.row["p_max_mw"] - p_mw, ramps.get(unit.name, (math.inf, math.inf))[1])
            for unit, p_mw in zip(verdict.totals.units, verdict.totals.p_mw, strict=True)
            if unit.name in giving and math.isfinite(unit.row["p_max_mw"])
        )
        found.append((held_mw, required_mw))
    return found if any(required_mw for _, required_mw in found) else []
