"""What a screening assumes, leaves out and cannot check."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eedopf.analyses.outages.dispatch import Dispatch
from eedopf.analyses.outages.runs import Screened
from eedopf.model.arrays import column
from eedopf.model.notices import Notice, listed, notice
from eedopf.model.outages import BRANCH_ENDS
from eedopf.pipeline.plain_flow import above_rating, rating_percent
from eedopf.report.numbers import counted


def find_notices(
    dispatch: Dispatch, found: Screened, tables: dict[str, pd.DataFrame], only: str | None, shared: bool
) -> Iterator[Notice]:
    """The most pressing first."""
    if found.outages:
        yield from _unchecked(dispatch, found, tables["buses"], tables["branches"])
        yield from _above_rating(dispatch, tables["branches"])
        yield from _assumed(dispatch, tables["outages"], shared)
        yield from _left_out(dispatch, found, tables, only)


def _unchecked(
    dispatch: Dispatch, found: Screened, buses: pd.DataFrame, branches: pd.DataFrame
) -> Iterator[Notice]:
    switches, model = dispatch.study.settings.limits, dispatch.model
    off = [f"limits.{key}" for key in ("reactive", "angle", "supplied") if not getattr(switches, key)]
    off += ["limits.branch"] * (switches.branch == "off")
    off += ["limits.voltage"] * (switches.voltage is False and not dispatch.study.settings.security.voltage)
    yield from notice("switched_off", off, "Not checked, since the study switches it off: {}.")
    if "limits.voltage" not in off:
        live = buses.dropna(subset="vm_pu")
        free = live["bus"][live[["min_vm_pu", "max_vm_pu"]].isna().any(axis=1)]
        where = "any bus" if len(free) == len(live) else "{}"
        text = (
            f"The voltage is not checked against both limits at {where}, for lack of them "
            '(--set "security.voltage=[0.9,1.1]").'
        )
        yield from notice("unlimited", [f"bus {bus}" for bus in free], text)
    if "limits.branch" not in off:
        live = branches[model.network.grid.ratings.branch >= 0]
        free = live[live["max_loading_percent"].isna()]
        is_rated = free["loading_percent"].notna()
        above = int((free["worst_loading_percent"] > 100).sum())
        text = "The loading of {} is not checked, for lack of a limit (--set limits.loading_percent=100)."
        text += f" Outages take {above:,} of them above the rating." * bool(above)
        yield from notice("unlimited", list(free["name"][is_rated]), text)
        which = "any branch" if (~is_rated).sum() == len(live) else "{}"
        text = f"No loading is checked on {which}, for lack of a rating (set limits.ratings)."
        yield from notice("unlimited", list(free["name"][~is_rated]), text)
    limits, fleet, names = found.limits.table, model.fleet, np.array(model.units.names)
    for kinds, chosen, text in (
        (["reactive_power", "capability"], fleet.holds_voltage & switches.reactive, "Q"),
        (["active_power"], fleet.is_slack, "P"),
    ):
        checked = limits["index"][limits["kind"].isin(kinds) & (limits["element"] == "unit")]
        free_units = names[chosen & ~np.isin(names, checked.to_numpy(str))].tolist()
        keys = "min_q_mvar and max_q_mvar" if text == "Q" else "min_p_mw and max_p_mw"
        text = f"The {text} of unit {{}} is not checked, for lack of limits (give the network {keys})."
        yield from notice("unlimited", free_units, text)


def _above_rating(dispatch: Dispatch, branches: pd.DataFrame) -> list[Notice]:
    network = dispatch.model.network
    worst = network.grid.ratings.table.assign(loading_percent=column(branches, "worst_loading_percent"))
    is_lax = column(worst, "max_loading_percent") > rating_percent(network.net, worst)
    text = "Outages take {} above the rating. The max_loading_percent there is above 100."
    return notice("above_rating", list(branches["name"][is_lax & above_rating(network.net, worst)]), text)


def _assumed(dispatch: Dispatch, outages: pd.DataFrame, shared: bool) -> Iterator[Notice]:
    security, net = dispatch.study.settings.security, dispatch.model.network.net
    pickup = (
        "The controllable units share lost power in proportion to their maximum P, or their output if they "
        "have none, each up to its limit. The slack takes the rest, and the change in loss."
        if shared
        else "The slack picks up all lost power. To share it among the units, add --pickup shared."
    )
    reactive = (
        "A generator at a Q limit lets its voltage go, but the slack does not."
        if dispatch.enforces_q_limits
        else "Generators hold their voltages whatever Q it takes (to limit it, add --enforce-q-limits)."
    )
    reactive += " Static generators keep their Q." * bool((dispatch.model.network.grid.sgen.node >= 0).any())
    yield Notice("assumed", [], pickup)
    yield Notice("held", [], f"After an outage, voltage set-points, taps and shunts stay. {reactive}")
    running = (
        net.controller.index[column(net.controller, "in_service", 1.0) != 0] if "controller" in net else []
    )
    text = "As in a plain runpp, no controller acts, before or after an outage: {}."
    yield from notice("held", [f"controller {index}" for index in running], text)
    if (outages["lost_load_mw"] > 0).any() and not net.switch["closed"].all():
        yield Notice("held", [], "Open switches stay open, so no load is restored by switching.")
    circuits = {
        (table, index)
        for table in BRANCH_ENDS
        for index in net[table].index[column(net[table], "parallel") > 1]
    }
    multiple = [
        row["name"] for row in outages.to_dict("records") if (row["element"], row["index"]) in circuits
    ]
    text = "The outage of {} takes all its parallel circuits. To lose just one, give each its own row."
    yield from notice("assumed", multiple, text)
    after = [f"{security.rating_percent:g}% of each branch's limit"] * (security.rating_percent != 100)
    after += ["voltages of {:g} to {:g} pu".format(*security.voltage)] if security.voltage else []
    if after:
        yield Notice("assumed", [], f"The limits after an outage are {listed(after)}.")
    if dispatch.result is not None and security.redispatch_percent:
        moved = list(outages["name"][outages["redispatched"]])
        text = (
            f"The result's own redispatch is applied after {counted(len(moved), 'outage')}. The others are "
            "screened with none."
        )
        yield Notice("assumed", moved, text)
    yield from notice(
        "assumed",
        list(
            outages["name"][
                outages["splits"] & (outages["lost_generation_mw"] > 0) & (outages["lost_load_mw"] > 0)
            ]
        ),
        "A part that is cut off from every slack counts as lost, even if it has generators. "
        "That happens without {}.",
    )


def _left_out(
    dispatch: Dispatch, found: Screened, tables: dict[str, pd.DataFrame], only: str | None
) -> Iterator[Notice]:
    network, outages = dispatch.model.network, tables["outages"]
    net, grid = network.net, network.grid
    if only is not None:
        what = "the listed outages" if only == "listed" else f"the outages of {only}"
        yield Notice("left_out", [], f"Only {what} are screened.")
    if only == "listed":
        text = (
            'The list "all" leaves out what splits the network: {}. To screen that too, use --only branches.'
        )
        yield from notice("left_out", [str(outage) for outage in found.unlisted_splits], text)
    if only in (None, "generators"):
        slacks = [*grid.ext_grid.index[grid.ext_grid.node >= 0], *network.placement.replaced.values()]
        text = "The loss of the slack, {}, is not screened."
        yield from notice("left_out", [f"ext_grid {index}" for index in slacks], text)
        fixed = (grid.sgen.node >= 0) & ~network.placement.mask(net, "sgen") & (column(net.sgen, "p_mw") > 0)
        text = "The loss of {} is not screened (make a static generator controllable to include it)."
        yield from notice("left_out", [f"sgen {index}" for index in net.sgen.index[fixed]], text)
        output_mw, fleet = grid.storage.factor * grid.storage.p_mw, network.fleet
        output_mw[fleet.rows[fleet.elements == "storage"]] = found.intact.p_mw[0, fleet.elements == "storage"]
        text = "The loss of {} is not screened, although it is discharging."
        yield from notice(
            "left_out", [f"storage {index}" for index in grid.storage.index[output_mw > 1e-6]], text
        )
    if only in (None, "branches"):
        text = "The loss of {} is not screened. A DC line stops only if one of its ends is cut off."
        yield from notice("left_out", [f"dcline {index}" for index in network.dc_lines.indices], text)
    count, kept = (
        int(outages[["new_violations", "worse_violations"]].to_numpy().sum()),
        len(tables["violations"]),
    )
    if kept < count:
        text = f"The table of violations has each outage's worst: {kept:,} rows of {count:,}."
        yield Notice("left_out", [], text)
