"""A secure dispatch in sentences and tables, shared by the terminal and the page."""

import numpy as np
import pandas as pd

from eedopf.model.notices import listed
from eedopf.pipeline.result import Result
from eedopf.report import prices
from eedopf.report.numbers import counted, formatted
from eedopf.report.page.content import Table, table
from eedopf.report.wording import holds_intact, number

_MAX_NAMED = 6  # outages in one sentence
_MAX_CONFLICTS = 3
_MAX_MOVES = 5
_LEAST_MOVE_MW = 0.005
_FREE = 1e-6  # a price of this share of the objective is the solver's tolerance


def conclusion(result: Result) -> list[str]:
    """What follows the verdict: why the list is not met, what security costs, and on which terms."""
    if not len(result.outages):
        return []
    return [*_findings(result), *_price_sentences(result), _terms(result)]


def _terms(result: Result) -> str:
    settings = result.study.settings.security
    how = "Preventive: after an outage the set-points stay, and the slack takes up the difference."
    if percent := settings.redispatch_percent:
        how = f"Corrective: after an outage each unit may move by {percent:g}% of its maximum."
        if not result.study.settings.controls.p:
            how = "No unit is redispatched, since controls.p = false holds its output after an outage too."
    changed = [f"branches may carry {settings.rating_percent:g}% of their limit"] * (
        settings.rating_percent != 100
    )
    if settings.voltage:
        changed.append(f"voltages may be from {settings.voltage[0]:g} to {settings.voltage[1]:g} pu")
    return f"{how} Then {listed(changed)}." if changed else f"{how} The limits stay the same."


def _findings(result: Result) -> list[str]:
    if not holds_intact(result):
        return []
    failed = result.outages[result.outages["status"] != "secure"]
    # An outage may split the network and fail for another reason. With no voltage left, it is a blackout.
    is_fatal = failed["min_vm_pu"].isna() | result.study.settings.limits.supplied
    cut_off = (failed["lost_load_mw"] > 0) & is_fatal
    unexplained = "Not secured, and the method does not say why: {}."
    if result.stop_reason == "interrupted":
        unexplained = "Not yet secured or confirmed when the run was interrupted: {}."
    groups = {
        "Load is cut off, whatever the dispatch, without {}.": cut_off,
        "Could not be secured, even alone: {}.": ~cut_off & (failed["finding"] == "unsecurable"),
        unexplained: ~cut_off & (failed["finding"] == ""),
    }
    lines = [
        text.format(listed(failed["name"][rows].tolist(), _MAX_NAMED))
        for text, rows in groups.items()
        if rows.any()
    ]
    conflicts = failed[~cut_off & (failed["finding"] == "conflicts")].to_dict("records")
    lines += [
        f"The outage of {row['name']} was not found to fail alone, but conflicts with "
        f"{listed(row['conflicts'], 3)}."
        for row in conflicts[:_MAX_CONFLICTS]
    ]
    if rest := [row["name"] for row in conflicts[_MAX_CONFLICTS:]]:
        lines.append(f"Also in conflict with others: {listed(rest, _MAX_NAMED)}.")
    if (~cut_off & (failed["finding"] != "")).any():
        lines.append("That is what a local method found, and is not a proof.")
    return lines


def _price(result: Result) -> str | None:
    """None where there is no plain optimum, or where the dispatch is no answer to any part of the list."""
    plain, price = result.plain_objective, result.price_of_security
    if (
        plain is None
        or price is None
        or not holds_intact(result)
        or not (result.outages["status"] == "secure").any()
    ):
        return None
    if price <= _FREE * abs(plain):
        return f"0 {result.objective_unit}".rstrip()
    share = f" ({formatted(100 * price / abs(plain), '.3g')}%)" if plain else ""
    return f"{number(price, 5)} {result.objective_unit}".rstrip() + share


def _price_sentences(result: Result) -> list[str]:
    if (price := _price(result)) is None:
        return []
    count = int((result.outages["status"] == "secure").sum())
    lead = "The price of security" + f", for the {counted(count, 'outage')} secured," * (not result.feasible)
    sentence = f"{lead} is {price} above the optimum without outages."
    names = result.outages["name"][result.outages["binds"].astype(bool)].tolist()
    settings = result.study.settings.optimizer
    if not (settings.polish or settings.name == "ipopt") or result.stop_reason == "interrupted":
        return [f"{sentence} It includes whatever this run missed of the secure optimum."]
    return [sentence + f" It is set by {listed(names, _MAX_NAMED)}." * bool(names)]


def totals(result: Result) -> list[tuple[str, str]]:
    if not len(result.outages):
        return []
    secured = int((result.outages["status"] == "secure").sum())
    rows = [("Outages secured", f"{secured:,} of {len(result.outages):,}")]
    if (price := _price(result)) is not None:
        plain = f"{number(result.plain_objective)} {result.objective_unit}".rstrip()
        rows += [("Without outages", plain), ("Price of security", price)]
    return rows


def ranked_outages(result: Result) -> pd.DataFrame:
    """Those not secured, then those that bind, each by its highest loading."""
    outages = result.outages
    rank = np.where(outages["status"] != "secure", 0, np.where(outages["binds"].astype(bool), 1, 2))
    return outages.assign(rank=rank).sort_values(
        ["rank", "max_loading_percent"], ascending=[True, False], kind="stable", ignore_index=True
    )


def outages_table(result: Result) -> Table:
    rows = ranked_outages(result)
    findings = [
        f"conflicts with {listed(others, 2)}" if others else "fails even alone" * (finding == "unsecurable")
        for finding, others in zip(rows["finding"], rows["conflicts"], strict=True)
    ]
    rows = rows.assign(
        finding=np.where(rows["rank"] == 1, "binds", findings),
        lost_load_mw=rows["lost_load_mw"].where(rows["lost_load_mw"] > 0),
    )
    columns = {
        "name": ("Outage", ""),
        "status": ("Status", ""),
        "min_vm_pu": ("Lowest V (pu)", ".4f"),
        "max_vm_pu": ("Highest V (pu)", ".4f"),
        "max_loading_percent": ("Highest loading (%)", ".1f"),
        "lost_load_mw": ("Load lost (MW)", ".2f"),
        "finding": ("Finding", ""),
    }
    return table("Outages", rows, columns, rows["rank"] == 0)


def binding_table(result: Result) -> Table:
    """The limits that an outage brings the dispatch to: the network's first, and the dearest first."""
    rows = result.binding[result.binding["outage"] != ""]
    rows = rows.assign(is_unit=rows["element"] == "unit").sort_values(
        ["is_unit", "kind", "shadow_price"], ascending=[True, True, False], kind="stable"
    )
    cells = prices.limit_cells(result, rows.to_dict("records")).assign(outage=rows["outage"].to_numpy())
    cells.loc[rows["shadow_price"].isna().to_numpy(), ["price", "price_unit"]] = ""
    return table(
        "Limits that bind after an outage", cells, {"outage": ("Without", ""), **prices.SHADOW_PRICE_COLUMNS}
    )


def redispatch_table(result: Result) -> Table:
    """The outages after which units move, the largest movement first."""
    rows = []
    for outage in result.outages.to_dict("records"):
        moves_mw = pd.Series(outage["redispatch_mw"], dtype=float)
        moves_mw = moves_mw[moves_mw.abs() >= _LEAST_MOVE_MW].sort_values(key=abs, ascending=False)
        if len(moves_mw):
            moves = listed([f"{name} {move_mw:+.2f}" for name, move_mw in moves_mw.items()], _MAX_MOVES)
            rows.append((outage["name"], moves_mw.clip(lower=0).sum(), -moves_mw.clip(upper=0).sum(), moves))
    rows.sort(key=lambda row: -row[1] - row[2])
    columns = {
        "name": ("Without", ""),
        "up": ("Raised", ".2f"),
        "down": ("Lowered", ".2f"),
        "moves": ("Units", ""),
    }
    return table("Redispatch, MW", pd.DataFrame(rows, columns=list(columns)), columns)


def redispatch_sentences(result: Result, moves: Table) -> list[str]:
    if not result.study.settings.security.redispatch_percent:
        return []
    if not moves.count:
        return ["No outage needs a redispatch." if result.feasible else "No unit is redispatched."]
    return [
        f"Units are redispatched after {moves.count:,} of {counted(len(result.outages), 'outage')}, and "
        "the slack takes up the rest. These moves are enough, but need not be the smallest: the objective "
        "does not count their cost."
    ]
