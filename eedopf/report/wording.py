"""Sentences about a result, shared by the terminal and the HTML report."""

import math
import os
import re
import shlex
import subprocess
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from eedopf.model.notices import listed
from eedopf.model.settings import over_time
from eedopf.model.study import Study
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.pipeline.result import Result
from eedopf.report.numbers import counted, formatted
from eedopf.report.periods import WHOLE_HORIZON, dated, is_schedule, periods_phrase, unsolved

OBJECTIVE_LABELS = {
    "cost": "Fuel cost",
    "emission": "Emission",
    "loss": "Loss",
    "voltage_deviation": "Voltage deviation",
    "l_index": "L-index",
    "weighted": "Weighted sum",
    "combined": "Fuel + priced emission",
    "custom": "Objective",
}
NETWORK_CONTROLS = {  # title and format
    "tap_ratio": ("Tap ratio", ".4f"),
    "tap_pos": ("Tap position", ".4g"),
    "shunt_mvar": ("Shunt, Mvar", ".2f"),
    "shunt_step": ("Shunt step", ".4g"),
    "dcline_mw": ("DC flow, MW", ".3f"),
}
MAX_LISTED = 12
_MAX_FLAGS = 240  # characters
_LIMIT_LABELS = {
    "active_power": "P",
    "reactive_power": "Q",
    "branch": "loading",
    "angle": "angle difference",
    "ramp": "P, by its ramp,",
    "zone": "P",
    "tie": "flow",
    "tie_minimum": "flow",
    "control": "setting",
    "voltage": "voltage",
    "current": "current",
    "apparent_power": "apparent power",
    "stored_energy": "stored energy",
    "reserve": "spinning reserve",
    "redispatch": "redispatch",
}
_GROUP_TITLES = {
    "unsupplied": "Load cut off",
    "active_power": "Active power",
    "reactive_power": "Reactive power",
    "capability": "Capability curves",
    "apparent_power": "Apparent power",
    "voltage": "Voltages",
    "branch": "Branch loadings",
    "current": "Switch currents",
    "angle": "Angle differences",
    "ramp": "Ramps",
    "stored_energy": "Stored energy",
    "reserve": "Spinning reserve",
    "redispatch": "Redispatch",
    "zone": "Prohibited zones",
    "balance": "Power balance",
    "power_flow": "Power flow",
    **dict.fromkeys(("control", "step"), "Taps and shunts"),
    **dict.fromkeys(("tie", "tie_minimum"), "Ties"),
    **dict.fromkeys(("cap", "emission_cap"), "Caps"),
}
_CONTROL_LABELS = {
    "p": "unit output",
    "q": "reactive output",
    "vm": "voltage set-point",
    "tap": "tap",
    "shunt": "shunt",
    "dcline": "DC line",
    "tie": "tie flow",
}


def number(value: float | None, digits: int = 7) -> str:
    """Significant digits, with no exponent for a large value and a dash for none."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.2f}" if abs(value) >= 10 ** (digits - 2) else formatted(value, f".{digits}g")


def objective_unit(study: Study, name: str) -> str:
    """Of an objective or a pollutant. A schedule's is a sum over time."""
    unit = study.settings.unit_of(name if name in OBJECTIVE_LABELS else "emission")
    return unit if study.profile is None else over_time(unit)


def objective_label(study: Study, name: str) -> str:
    """An objective or a pollutant, with its unit."""
    unit = objective_unit(study, name)
    return OBJECTIVE_LABELS.get(name, name) + f" ({unit})" * bool(unit)


def amounts(result: Result) -> dict[str, tuple[str, str, str]]:
    """The columns of `units` that hold a cost or an emission: label, unit and format."""
    cost_unit, emission_unit = (objective_unit(result.study, name) for name in ("cost", "emission"))
    columns = {"fuel_cost": (OBJECTIVE_LABELS["cost"], cost_unit, ".2f")} if result.study.has_costs else {}
    for name in result.emissions:
        columns[f"emission_{name}"] = ("Emission" if name == "emission" else name, emission_unit, ".5g")
    return columns


def amount_columns(result: Result) -> dict[str, tuple[str, str]]:
    return {name: (f"{label} ({unit})", spec) for name, (label, unit, spec) in amounts(result).items()}


def intact(limits: pd.DataFrame) -> pd.DataFrame:
    """The rows of `violations` or `binding` that follow no outage."""
    return limits[limits["outage"] == ""] if "outage" in limits else limits


def holds_intact(result: Result) -> bool:
    return result.converged and not intact(result.violations)["enforced"].any()


def verdict(result: Result) -> str:
    by = "pandapower's runpp" if result.study.loss_model == "ac" else "an independent recomputation"
    outages = counted(len(result.outages), "outage")
    mode = "corrective" if result.study.settings.security.redispatch_percent else "preventive"
    if result.feasible:
        periods = len(result.periods)
        scope = f" in all {periods:,} periods and between them" * (periods > 1)
        if len(result.outages):
            each = "each of " * (len(result.outages) > 1)
            scope = f" in the intact network and after {each}{outages} ({mode})"
        return f"Feasible: every limit in force holds{scope}, confirmed by {by}."
    if len(result.outages) and holds_intact(result):
        secured = int((result.outages["status"] == "secure").sum())
        return (
            f"Not feasible: the dispatch shown secures {secured:,} of {outages} ({mode}). It keeps every "
            "limit in the intact network."
        )
    count = int(intact(result.violations)["enforced"].sum())
    found = f"the best point found breaks {count} limit{'s' * (count != 1)} in force"
    found += " before any outage" * bool(len(result.outages))
    found = found if result.converged else "the power flow diverges at the best point found"
    if is_schedule(result) and len(faulty := result.periods["period"][~result.periods["feasible"]]):
        named = faulty if result.converged else result.periods["period"][unsolved(result)]
        found += f", in {periods_phrase(named)}"
        found += (
            f". Periods that are feasible: {len(result.periods) - len(faulty):,} of {len(result.periods):,}"
        )
    if not result.proven_infeasible:
        return f"Not feasible: {found}."
    noun = "schedule" if is_schedule(result) else "dispatch"
    proven = f"The study is proven infeasible: no {noun} keeps every limit."
    return f"Not feasible: {found}. {proven}{bound_caveats(result.bound_note)}"


def bound_sentence(result: Result) -> str:
    if result.lower_bound is None:
        return f"No lower bound: {result.bound_note.rstrip('.')}."
    bound = f"Lower bound {number(result.lower_bound, 9)} {result.objective_unit}".rstrip()
    caveats = bound_caveats(result.bound_note)
    if result.gap is not None and result.gap <= PROVEN_GAP:
        return f"{bound}: optimal to within one part in a million.{caveats}"
    if len(result.outages):
        return f"{bound}, that of the problem without outages.{_gaps_with_outages(result)}{caveats}"
    if result.gap is None:
        return f"{bound}.{caveats}"
    return f"{bound}: the answer is within {_gap_text(result.gap)} of the global optimum.{caveats}"


def _gaps_with_outages(result: Result) -> str:
    text, plain = "", result.plain_objective
    if plain is not None and result.lower_bound is not None:
        gap = max(plain - result.lower_bound, 0.0) / (abs(plain) or 1.0)
        text += f" The optimum found without them is within {_gap_text(gap)} of it."
    if plain is not None and result.gap is not None:
        text += " The rest of this answer's gap is the price of security."
    return text


def _gap_text(gap: float) -> str:
    if gap <= PROVEN_GAP:
        return "one part in a million"
    last_digit = 10.0 ** (math.floor(math.log10(100 * gap)) - 1)
    percent = math.ceil(100 * gap / last_digit - 1e-6) * last_digit  # rounded up, to stay true
    return f"{formatted(percent, '.6g')}%"


def bound_method(result: Result) -> list[str]:
    """A bound's note gives its method, and then any sentences on what it assumes or leaves out."""
    method = result.bound_note.partition(". ")[0].rstrip(".")
    return [f"How the bound was found: {method}."] if method and result.lower_bound is not None else []


def bound_caveats(note: str) -> str:
    caveats = note.partition(". ")[2]
    return f" {caveats}." * bool(caveats)


def replay_sentence(replay: Mapping[str, Any], cost_unit: str) -> str:
    if not replay["converged"]:
        return "On the AC network this dispatch has no power flow solution."
    moved = formatted(round(replay["slack_mismatch_mw"], 6), "+.4g")
    count = sum(row["enforced"] for row in replay["violations"])
    return (
        f"On the AC network the slack moves by {moved} MW, the loss is "
        f"{number(replay['loss_mw'], 5)} MW and the fuel cost {number(replay['fuel_cost'])} {cost_unit}. "
        + (
            f"It is NOT feasible there: it breaks {count} limit{'s' * (count != 1)}."
            if count
            else "It is feasible there."
        )
    )


def replay_lines(result: Result) -> tuple[str, list[str]]:
    """What the AC replay found, and each limit that it breaks."""
    replay = result.ac_replay
    assert replay is not None
    sentence = replay_sentence(replay, objective_unit(result.study, "cost"))
    if is_schedule(result):
        sentence = sentence.replace("moves by", "moves by up to").replace("the loss is", "the mean loss is")
        sentence = sentence.replace("this dispatch", "some period of this schedule")
    broken = pd.DataFrame(replay["violations"])
    return sentence, limit_sentences(dated(result, broken))


def limit_place(row: Mapping[Any, Any]) -> str:
    return row.get("name") or f"{row['element']} {row['index']}".strip()


def limit_sentence(row: Mapping[Any, Any]) -> str:
    """One row of a result's `violations`, after its period or outage if it has one."""
    return f"{case}, {_limit_state(row)}" if (case := limit_case(row)) else _limit_state(row)


def limit_case(row: Mapping[Any, Any]) -> str:
    """Such as "in period 4", or "without line 3 (2-6)". Empty for the one state of a plain dispatch."""
    if isinstance(outage := row.get("outage"), str) and outage:
        return f"without {outage}"
    if "when" not in row and pd.isna(row.get("period")):
        return ""
    when = row.get("when") or f"period {row['period']:.0f}"
    return f"over {when}" if when == WHOLE_HORIZON else f"in {when}"


def _limit_state(row: Mapping[Any, Any]) -> str:
    kind, unit = row["kind"], f" {row['unit']}".rstrip()
    if kind == "power_flow":
        return "the power flow has no solution"
    digits = 6 if number(row["value"], 6) != number(row["limit"], 6) else 9
    value, limit = number(row["value"], digits) + unit, number(row["limit"], digits) + unit
    if kind == "balance":
        state = f"generation is {number(abs(row['value']), 6)} MW {'over' if row['value'] > 0 else 'short'}"
    elif kind == "unsupplied":
        state = f"{value} of load is cut off from every slack"
    elif kind == "capability":
        state = f"Q is {value} outside its capability curve"
    elif kind == "step":
        state = f"it is {value}"
    elif kind == "ramp" and "when" in row:
        way = "rises" if row["side"] == "max" else "falls"
        state = f"P {way} by {value.lstrip('-')}, and its ramp allows {limit.lstrip('-')}"
    elif kind == "ramp" and "period" in row:  # a step, or in the first period an output
        state = f"{value} is {'above' if row['side'] == 'max' else 'below'} its ramp limit of {limit}"
    elif row["side"] == "edge":
        where = "a prohibited zone" if kind == "zone" else "the gap below its minimum"
        state = f"{_LIMIT_LABELS[kind]} {value} is in {where} (nearest edge {limit})"
    else:
        label = _LIMIT_LABELS.get(kind, "total")
        state = f"{label} {value} is {'above' if row['side'] == 'max' else 'below'} its limit of {limit}"
    return f"{limit_place(row)}: {state}{'' if row['enforced'] else ' (not enforced)'}"


def limit_sentences(violations: pd.DataFrame) -> list[str]:
    return [limit_sentence(row) for row in violations.to_dict("records")]


def violation_groups(violations: pd.DataFrame) -> dict[str, list[str]]:
    """Sentences by kind of limit, the worst kind first."""
    groups: dict[str, list[str]] = {}
    for row in violations.to_dict("records"):
        groups.setdefault(_GROUP_TITLES[row["kind"]], []).append(limit_sentence(row))
    return groups


def violations_by_case(result: Result, violations: pd.DataFrame, most: int) -> list[str]:
    """About so many sentences, shared among the periods or outages. The worst of each comes first."""
    key = "period" if is_schedule(result) else "outage"
    cases = violations.groupby(key, sort=is_schedule(result), dropna=False)
    lines, each = [], max(most // max(cases.ngroups, 1), 1)
    shown = dated(result, cases.head(each))
    for (_, rows), count in zip(
        shown.groupby(key, sort=is_schedule(result), dropna=False), cases.size(), strict=True
    ):
        lines += limit_sentences(rows)
        lines[-1] += f"; and {count - each:,} more there" * (count > each)
    return lines


def controls_sentences(result: Result) -> list[str]:
    """What the search could move. A study with no controls has a notice instead."""
    free = result.controls[result.controls["upper"] > result.controls["lower"]]
    free = free.drop_duplicates(["kind", "name"]) if is_schedule(result) else free
    counts = Counter(_CONTROL_LABELS[kind.partition("_")[0]] for kind in free["kind"])
    phrases = [f"{count:,} {label}{'s' * (count != 1)}" for label, count in counts.items()]
    each = ", in each period" * is_schedule(result)
    return [f"The study's controls are {listed(phrases, len(phrases))}{each}."] if phrases else []


def remedy_flags(assignments: list[str]) -> str:
    """Quoted for a shell. Double quotes serve on Windows too."""
    plain = re.compile(r"[\w.=-]+")
    bare = (assignment.replace('"', "") for assignment in assignments)  # --set takes bare text
    flags = " ".join(f"--set {text}" if plain.fullmatch(text) else f'--set "{text}"' for text in bare)
    # These two must also undo a flag, which would win over --set.
    return flags.replace("--set optimizer.name=", "--optimizer ") + " --polish" * ("polish=true" in flags)


def remedy_study(order: int, assignments: list[str]) -> str | None:
    """The folder, within a result's, that holds the study of a remedy whose flags are too long to paste."""
    return f"remedy-{order}" if len(remedy_flags(assignments)) > _MAX_FLAGS else None


def run_command(folder: Path) -> str:
    quoted = subprocess.list2cmdline([folder]) if os.name == "nt" else shlex.quote(str(folder))
    return f"eedopf run {quoted}"


def binding_groups(result: Result) -> list[tuple[str, str]]:
    """The elements on a limit, by the limit's kind and side."""
    groups: dict[str, list[str]] = {}
    limits = intact(result.binding)
    if is_schedule(result):
        limits = limits[limits["kind"] != "ramp"].drop_duplicates(["kind", "name", "side"])
    for row in limits.to_dict("records"):
        control = row["element"].partition("_")[0]
        short = {"active_power": "P", "reactive_power": "Q", "control": control, "tie_minimum": "tie gap"}
        kind = short.get(row["kind"], row["kind"])
        side = {"max": "at maximum", "min": "at minimum", "edge": "edge"}[row["side"]]
        place = (
            str(row["index"]) if row["element"] == "unit" or row["kind"] == "control" else limit_place(row)
        )
        groups.setdefault(f"{kind.replace('_', ' ')} {side}", []).append(place)
    return [(label, listed(places, MAX_LISTED)) for label, places in groups.items()]


def totals(result: Result) -> list[tuple[str, str]]:
    """Labels and values, the objective first."""
    study, settings = result.study, result.study.settings
    rows = {OBJECTIVE_LABELS[result.objective_name]: f"{number(result.objective)} {result.objective_unit}"}
    if result.study.has_costs:
        rows.setdefault(
            OBJECTIVE_LABELS["cost"], f"{number(result.fuel_cost)} {objective_unit(study, 'cost')}"
        )
    for name, value in result.emissions.items():
        label = "Emission" if name == "emission" else f"Emission, {name}"
        rows.setdefault(label, f"{number(value, 6)} {objective_unit(study, 'emission')}")
    # A schedule's powers are means, which its length makes into energies.
    hours, unit = (result.periods["hours"].sum(), "MWh") if is_schedule(result) else (1.0, "MW")
    net = ", less charging" * bool(result.units["name"].isin(result.storage["name"]).any())
    rows[f"Generation{net}"] = f"{number(hours * result.units['p_mw'].sum(skipna=False))} {unit}"
    rows["Demand"] = f"{number(hours * result.demand_mw)} {unit}"
    if is_schedule(result):
        rows["Peak demand"] = f"{number(result.periods['demand_mw'].max())} MW"
    if abs(others_mw := result.other_injection_mw) > 1e-7 * max(result.demand_mw, 1.0):
        way = "generated" if others_mw > 0 else "drawn"
        rows["Other elements"] = f"{number(hours * abs(others_mw), 6)} {unit} {way}"
    model = {"ac": "full AC", "kron": "Kron's formula", "fixed": "fixed", "none": "no loss model"}
    rows[OBJECTIVE_LABELS["loss"]] = (
        f"{number(hours * result.loss_mw, 6)} {unit} ({model[result.study.loss_model]})"
    )
    used = {
        part
        for name in (result.objective_name, *settings.limits.caps)
        for part in settings.objective.parts(name)
    }
    for name, amount in (("voltage_deviation", result.voltage_deviation_pu), ("l_index", result.l_index)):
        if name in used and amount is not None:
            shown = f"{number(amount, 6)} {settings.unit_of(name)}".strip()
            rows.setdefault(OBJECTIVE_LABELS[name], shown + " (mean)" * is_schedule(result))
    if result.buses["vm_pu"].notna().any():
        rows["Voltages"] = f"{result.buses['vm_pu'].min():.4f} to {result.buses['vm_pu'].max():.4f} pu"
    if is_schedule(result):
        rows["Periods"] = f"{len(result.periods):,}, over {number(hours, 6)} h"
    return list(rows.items())


def method_sentences(result: Result) -> list[str]:
    sentences = [f"{result.optimizer}, seed {result.seed}: {'; '.join(result.steps)}."]
    if result.objective_before_polish is not None:
        state = "" if result.feasible_before_polish else " (not feasible)"
        before, after = number(result.objective_before_polish), number(result.objective)
        sentences.append(f"Before polish {before}{state}, after {after}.")
    if result.diverged:
        sentences.append(
            f"The power flow diverged for {result.diverged:,} of {result.evaluations:,} candidates."
        )
    if result.stop_reason == "interrupted":
        sentences.append("Interrupted: this is the best point so far.")
    return [*sentences, bound_sentence(result)]
