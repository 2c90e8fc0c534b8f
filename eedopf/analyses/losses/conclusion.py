"""The answer in two sentences: how wrong the matrix is and where it holds, and what trusting it costs."""

import math

from eedopf.analyses.losses.assessment import Assessment, Formulas
from eedopf.report.prices import price_text
from eedopf.solvers.prices import UNIT_LIMITS


def subject(island: Formulas) -> str:
    """The model that the user asked about."""
    return "user" if "user" in island.formulas else "kron"


def conclusion(island: Assessment) -> list[str]:
    model = subject(island)
    name = "Your matrix" if model == "user" else "Kron's B matrix"
    return [f"{name} {_error(island, model)}{_validity(island, model)}.", cost_sentence(island, model)]


def amount(value: float, signed: bool = False) -> str:
    """Three significant digits or more, and no exponent."""
    shown = price_text(value, 3)
    return f"+{shown}" if signed and value > 0 and shown != "0" else shown


def _error(island: Assessment, model: str) -> str:
    rows = island.accuracy[island.accuracy["model"] == model].to_dict("records")
    if not rows:
        error_mw = abs(island.base[f"{model}_loss_mw"] - island.base["ac_loss_mw"])
        return f"misses the AC loss by {amount(error_mw)} MW at the only operating point that there is"
    row = rows[-1]
    over = "random dispatches" if row["test"] == "random dispatches" else "a sweep of the demand"
    share = f" ({amount(row['mean_error_percent'])}%)" * math.isfinite(row["mean_error_percent"])
    return (
        f"misses the AC loss by {amount(row['mean_error_mw'])} MW{share} on average over {over}, and by "
        f"{amount(row['worst_error_mw'])} MW at worst"
    )


def _validity(island: Assessment, model: str) -> str:
    if len(island.sweep) < 2:
        return ""
    (row,) = island.validity[island.validity["model"] == model].to_dict("records")
    within, base = f"within {row['within_percent']:g}%", f"{amount(island.base['demand_mw'])} MW"
    if math.isnan(row["from_mw"]):
        return f"; it is not {within} even at the base demand of {base}"
    if row["from_mw"] == row["to_mw"]:
        return f"; it is {within} only near the base demand of {base}"
    span = f"from {amount(row['from_mw'])} to {amount(row['to_mw'])} MW of demand"
    return f"; near the base dispatch it stays {within} {span}" + ", all that was tested" * row["whole_sweep"]


def cost_sentence(island: Formulas, model: str, noun: str = "dispatch") -> str:
    dispatches = island.dispatches
    if model not in dispatches.results:
        why = dispatches.errors.get(model) or dispatches.note
        return f"Its cost is not known, since no {noun} was made: {why.rstrip('.')}."
    (row,) = island.consequence[island.consequence["model"] == model].to_dict("records")
    result = dispatches.results[model]
    replay, unit = result.ac_replay or {}, f" {result.objective_unit}".rstrip()
    if not replay["converged"]:
        return f"Its {noun} has no power flow solution on the AC network."

    def size(part: str) -> str:
        percent = abs(row[f"extra_from_{part}_percent"])
        return f"{amount(abs(row[f'extra_from_{part}']))}{unit}" + f" ({amount(percent)}%)" * (percent >= 0)

    losses, limits, count = row["extra_from_losses"], row["extra_from_limits"], int(row["broken_limits"])
    against = f"a {noun} with AC losses under the same limits and controls"
    if limits != 0:  # "the same" would pass for the study's
        against = f"a {noun} with AC losses that also moves only P and ignores the network's limits"
    if math.isnan(losses):
        lead = f"Its cost is not known, since even without network limits no {noun} is feasible"
    elif losses == 0:
        lead = f"Its {noun} costs the same as {against}"
    else:
        lead = f"Its {noun} costs {size('losses')} {'more' if losses > 0 else 'less'} than {against}"
    if not count and limits < 0 <= row["extra"]:
        extra = f"{amount(row['extra'])}{unit} ({amount(row['extra_percent'])}%)"
        return f"{lead}; it is feasible on the AC network, and costs {extra} more than one that keeps them."
    if not count:
        return f"{lead}, and it is feasible on the AC network."
    broken = f"it is NOT feasible on the AC network, where it breaks {count} limit{'s' * (count != 1)}"
    if any(limit["kind"] in (*UNIT_LIMITS, "cap", "emission_cap") for limit in replay["violations"]):
        broken += (
            ", among them a unit's P limit or a cap"
            if noun == "dispatch"
            else ", among them a unit's limit, a ramp or a cap"
        )
    if limits < 0 and not dispatches.note:
        broken += f", and keeping the network's limits by moving P alone costs {size('limits')}"
    return f"{lead}; {broken}."
