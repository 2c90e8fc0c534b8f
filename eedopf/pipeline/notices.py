"""What an answer rests on: all that was held fixed, assumed, left out or left without a limit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_facts import is_converted
from eedopf.model.network_units import element_limits, is_controllable
from eedopf.model.notices import Notice, listed, notice
from eedopf.model.terms import Term
from eedopf.pipeline.confirm import Confirmed
from eedopf.pipeline.plain_flow import branch_name, overloaded, rated_loading_percent
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.verify.units import cost_rows
from eedopf.verify.verdict import Verdict

if TYPE_CHECKING:
    from eedopf.problem.ac_model import AcModel
    from eedopf.problem.network_setup import NetworkSetup

Part = tuple[Sequence[str], str]  # elements, and a phrase in which they stand at `{}`
UNUSED_WEIGHTS = "objective.weights"
_IDLE_MW = 1e-4


def find_notices(
    problem: Problem, x: Floats, confirmed: Confirmed, in_schedule: bool = False
) -> list[Notice]:
    """The most pressing first. What the study itself switches off or holds gets none."""
    model, network, verdict = problem.model, problem.network, confirmed.verdict
    found = []
    if not confirmed.feasible and not (problem.upper > problem.lower).any():
        found.append(Notice("no_controls", [], "The study has no controls, so there is nothing to search."))
    switched_off = verdict.violations[~verdict.violations["enforced"]]
    found += notice(
        "switched_off",
        list(dict.fromkeys(limit_names(switched_off, verdict.branches))),
        "Limits that the study switches off are broken at {}. They are under [limits].",
    )
    settings = problem.study.settings
    if settings.objective.weights and "weighted" not in (settings.objective.minimize, *settings.limits.caps):
        text = 'Left out: {}, which counts only in a weighted sum (set objective.minimize = "weighted").'
        found += notice("left_out", [UNUSED_WEIGHTS], text)
    if network is None:
        return found
    standing = [limit for limit in problem.limits.limits if limit.standing and limit.kind != "unsupplied"]
    places = [(limit.elements, index) for limit in standing if limit.enforced for index in limit.indices]
    found += notice(
        "held",
        limit_names(pd.DataFrame(places, columns=["element", "index"]), ()),
        "The network fixes {} outside its own limits. Correct the set-point or the limit there.",
    )
    if isinstance(model, BalanceModel):
        found += _without_ac(problem, confirmed)
        held, assumed, unlimited = [*_fixed_elements(problem, network)], [*_unpriced(problem, network)], []
    else:
        found += _above_rating(verdict)
        held = [*_held_controls(problem, model, x), *_fixed_elements(problem, network)]
        assumed = [*_assumed(model), *_unpriced(problem, network)]
        unlimited = [*_unlimited(problem, network, verdict)]
    stores = (
        [] if in_schedule else _named(network.net, "storage", network.placement.mask(network.net, "storage"))
    )
    left_out = [*_left_out(problem, network), (stores, "the stored energy of {}, in one period")]
    found += _grouped("left_out", "Left out", left_out)
    found += _grouped("held", "Held as the network has it", held)
    found += _grouped("assumed", "Assumed", assumed)
    found += _grouped("unlimited", "No limit is stated on", unlimited)
    return [*found, *verdict.notices, *reader_notices(problem.study.network)]


def reader_notices(net: Net | None) -> list[Notice]:
    return [Notice(**row) for row in (net or {}).get("notices") or ()]


def limit_names(limits: Net, branches: Net) -> list[str]:
    """For rows of `violations` or `binding`: each element's one name."""
    names = {}
    if len(limits) and len(branches):
        named = branches[branches["index"].isin(limits["index"])].to_dict("records")
        names = {(f"{row['element']} {row['side']}".strip(), row["index"]): branch_name(row) for row in named}
    for element, index in zip(limits["element"], limits["index"], strict=True):
        if element.startswith("dcline "):
            names[element, index] = f"dcline {index} {element.split()[1]} end"
        elif element.startswith(("tap_", "shunt_")):
            names[element, index] = f"shunt at {index}" if element == "shunt_mvar" else index
        elif element == "storage" and str(index).startswith("storage "):  # one that is no unit
            names[element, index] = index
    places = zip(limits["element"], limits["index"], strict=True)
    return [names.get(place) or f"{place[0]} {place[1]}".strip() for place in places]


def _grouped(kind: str, lead: str, parts: list[Part]) -> list[Notice]:
    phrases = [phrase.replace("{}", listed(elements, 3), 1) for elements, phrase in parts if len(elements)]
    elements = list(dict.fromkeys(name for elements, _ in parts for name in elements))
    return [Notice(kind, elements, f"{lead}: {'; '.join(phrases)}.")] if phrases else []


def _named(net: Net, table: str, chosen: Net) -> list[str]:
    return [f"{table} {index}" for index in net[table].index[np.asarray(chosen)[: len(net[table])]]]


def _without_ac(problem: Problem, confirmed: Confirmed) -> list[Notice]:
    replay, controls = confirmed.replay, problem.study.settings.controls
    assert replay is not None
    cure = 'Set losses.model = "ac" to include them.'
    found = notice(
        "held",
        [f"controls.{key}" for key in ("taps", "shunts", "sgens") if getattr(controls, key)],
        f"Without AC losses, {{}} moves nothing. {cure}",
    )
    if isinstance(problem.model, BalanceModel) and (formula := problem.model.areas[0].kron):
        from eedopf.problem.kron.derivation import held_q_notices  # needs pandapower

        found += held_q_notices(formula, problem.units)
    if not replay.feasible:
        broken = replay.verdict.violations[replay.verdict.violations["enforced"]]
        text = (
            f"The dispatch is not feasible on the AC network, whose limits this loss model leaves out. {cure}"
        )
        found.insert(
            0, Notice("left_out", list(dict.fromkeys(limit_names(broken, replay.verdict.branches))), text)
        )
    return found


def _above_rating(verdict: Verdict) -> list[Notice]:
    net: Net = verdict.net
    branches = verdict.branches
    heavy = branches[overloaded(net, branches) & branches["max_loading_percent"].isna()]
    rows = heavy.sort_values("loading_percent", ascending=False).to_dict("records")
    loaded = listed([f"{branch_name(row)} at {row['loading_percent']:.1f}%" for row in rows], 8)
    text = f"Above its rating, with no limit stated: {loaded}. Set limits.loading_percent = 100 to limit it."
    found = [Notice("above_rating", [branch_name(row) for row in rows], text)] * bool(rows)
    over = []
    for table in ("sgen", "storage") if verdict.converged else ():
        results, rating_mva = net[f"res_{table}"].reindex(net[table].index), column(net[table], "sn_mva", 0.0)
        s_mva = np.hypot(column(results, "p_mw"), column(results, "q_mvar"))
        over += _named(net, table, (rating_mva > 0) & (s_mva > 1.001 * rating_mva))
    text = "Above its sn_mva, which is no limit: {}. Narrow its P and Q in the network."
    return found + notice("above_rating", over, text)


def _left_out(problem: Problem, network: "NetworkSetup") -> Iterator[Part]:
    net, grid, live = network.net, network.grid, network.net.bus["in_service"].to_numpy(bool)
    yield network.cut_off, "{}, which no slack reaches"
    ideal = (net.switch["et"] == "t3") | ((net.switch["et"] == "b") & ~(column(net.switch, "z_ohm") > 0))
    unread = ideal & net.switch["closed"].astype(bool) & (column(net.switch, "in_ka") > 0)
    yield _named(net, "switch", unread), "the rated current of {}, for which runpp gives no current"
    yield network.placement.left_out, "unit {}, out of service or cut off"
    on_dead_bus = net.load["bus"].isin(net.bus.index[~live]) & (net.load["in_service"] | is_converted(net))
    loads = net.load[on_dead_bus & (net.load["p_mw"] != 0)]
    yield (
        [f"bus {bus}" for bus in loads["bus"].unique()],
        f"{loads['p_mw'].sum():g} MW of load at {{}}, out of service",
    )
    yield network.dead_dc_lines, "{}, with an end that no slack reaches"
    if "controller" in net:
        running = column(net.controller, "in_service", 1.0) != 0
        yield _named(net, "controller", running), "{}, which a plain runpp does not run either"
    costs, priced = cost_rows(problem.study.network), []
    for table in ("sgen", "load", "storage"):
        fixed = (
            (getattr(grid, table).node >= 0)
            & ~network.placement.mask(net, table)
            & ~is_controllable(net, table)
        )
        priced += [f"{table} {index}" for index in net[table].index[fixed] if (table, index) in costs]
    yield priced, "the cost of {}, which is not controllable"


def _fixed_elements(problem: Problem, network: "NetworkSetup") -> Iterator[Part]:
    net, grid, units = network.net, network.grid, problem.units
    is_ac = problem.study.loss_model == "ac"
    rowless, sgens = [], []
    for table in ("gen", "sgen", "load", "storage"):
        fixed = (getattr(grid, table).node[: len(net[table])] >= 0) & ~network.placement.mask(net, table)
        rowless += _named(net, table, fixed & (is_controllable(net, table) | (table == "gen")))
        if table == "sgen" and is_ac and not problem.study.settings.controls.sgens:
            sgens = _named(net, table, fixed & ~is_controllable(net, table) & (column(net.sgen, "p_mw") >= 0))
    yield rowless, "{}, at no cost (give it a row in the unit table)"
    yield sgens, "the output of {} (set controls.sgens = true)"
    fleet = network.fleet
    pinned = (
        (fleet.elements == "gen")
        & (fleet.read("controllable", 1.0) == 0)
        & (units.p_min_mw == units.p_max_mw)
    )
    yield np.array(units.names)[pinned].tolist(), "the output of unit {} (make its gen controllable)"
    if not is_ac:
        yield (
            [f"dcline {index}" for index in network.dc_lines.indices],
            '{}, at no cost (set losses.model = "ac")',
        )


def _held_controls(problem: Problem, model: "AcModel", x: Floats) -> Iterator[Part]:
    network, controls, variables = model.network, problem.study.settings.controls, model.variables
    net, grid, fleet, names = network.net, network.grid, network.fleet, np.array(problem.units.names)
    yield (
        network.voltages.held,
        "the voltage at {} (free it with a range, as controls.voltage = [0.95, 1.05])",
    )
    unvaried = ~fleet.holds_voltage & ~np.isin(
        np.arange(len(fleet)), variables.owners[variables.of_kind("q_mvar")]
    )
    yield names[unvaried].tolist(), "the Q of unit {} (give it q_min_mvar and q_max_mvar)"
    if not is_converted(net):
        moved = {variable.place for variable in variables}
        for table, taps in (("trafo", grid.trafo_taps), ("trafo3w", grid.trafo3w_taps)):
            ranged = np.abs(column(net[table], "tap_max") - column(net[table], "tap_min")) > 0
            idle = [row for row in taps.changers if ranged[row] and (table, taps.index[row]) not in moved]
            yield [f"{table} {taps.index[row]}" for row in idle], "the tap of {} (set controls.taps = true)"
    if controls.shunts is not True:
        stepped = (grid.shunt.node >= 0) & (column(net.shunt, "max_step", 1.0) > 1)
        stepped[len(problem.study.network.shunt) :] = False  # type: ignore[union-attr]
        yield _named(net, "shunt", stepped), "the step of {} (set controls.shunts = true)"
    lines = network.dc_lines
    if controls.dclines:
        yield (
            [f"dcline {index}" for index in np.array(lines.indices)[~lines.is_free]],
            "{} (make it controllable)",
        )
    flows = dict(zip((variable.name for variable in variables), x, strict=True))
    stopped = [line.name for line in lines.one_way if abs(flows.get(line.name, np.inf)) < _IDLE_MW]
    yield stopped, "the direction of {}, which now carries nothing (change the sign of its p_mw)"


def _assumed(model: "AcModel") -> Iterator[Part]:
    network, fleet = model.network, model.fleet
    for kind, label, unit, cure, variables in (
        ("vm_pu", "voltage at", "pu", "set controls.voltage", network.voltages.assumed),
        ("p_mw", "P of unit", "MW", "give both P limits", model.assumed),
        ("q_mvar", "Q of unit", "Mvar", "give both Q limits", model.assumed),
        (
            "dcline_mw",
            "flow of",
            "MW",
            "give its max_p_mw",
            [line for line in network.dc_lines.unlimited if line in model.variables],
        ),
    ):
        if chosen := [variable for variable in variables if variable.kind == kind]:
            edges = [edge for variable in chosen for segment in variable.segments for edge in segment]
            span = f"{min(edges):.4g} to {max(edges):.4g} {unit}"
            yield (
                [variable.name for variable in chosen],
                f"a search range of {span} for the {label} {{}}, which lacks a limit ({cure})",
            )
    names = np.array(model.units.names)
    yield (
        names[np.isfinite(network.placement.max_mva)].tolist(),
        "Q up to 44% of the size, from sn_mva or a power factor of 0.9, for unit {} (give both Q limits)",
    )
    slacks, holders = Counter(fleet.nodes[fleet.is_slack]), Counter(fleet.nodes[fleet.holds_voltage])
    yield (
        [
            name
            for name, node, is_slack in zip(names.tolist(), fleet.nodes, fleet.is_slack, strict=True)
            if is_slack and slacks[node] > 1
        ],
        "the slacks {} share a bus, and so split its P equally (keep one slack, and make the others gens)",
    )
    if model.units.q_cost is not None:
        priced = set(fleet.nodes[model.units.q_cost.terms[0].size[:, 1:].any(axis=1) & fleet.holds_voltage])
        sharing = fleet.holds_voltage & np.isin(fleet.nodes, [node for node in priced if holders[node] > 1])
        yield (
            names[sharing].tolist(),
            "units {} share a bus, so split its Q by range, not cost (make all but one controllable sgens)",
        )


def _unpriced(problem: Problem, network: "NetworkSetup") -> Iterator[Part]:
    study, units = problem.study, problem.units
    if study.has_costs and (objective := study.settings.objective).parts(objective.minimize) & {
        "cost",
        "combined",
    }:
        costs, in_table = cost_rows(study.network), set(study.units.names if study.has_unit_table else ())
        if costs:  # the table may be the network's own, joined by fuels or renewables, or saved
            is_free = ~units.cost.has(Term)
            in_table -= {
                name for name, *marks in zip(units.names, units.elements, is_free, strict=True) if all(marks)
            }
        places = zip(units.names, units.elements, units.element_index, strict=True)
        free = [name for name, *place in places if name not in in_table and tuple(place) not in costs]
        yield free, "no cost for unit {} (add a cost row to the network)"


def _unlimited(problem: Problem, network: "NetworkSetup", verdict: Verdict) -> Iterator[Part]:
    net, fleet, switches, units = network.net, network.fleet, problem.study.settings.limits, problem.units
    if switches.voltage is not False:
        unbounded = np.isinf(network.voltages.max_pu - network.voltages.min_pu)
        unbounded &= verdict.buses["kind"].to_numpy() == "load"
        yield _named(net, "bus", unbounded), "the voltage of {} (set limits.voltage = [0.95, 1.05])"
    if switches.branch != "off":
        table = network.grid.ratings.table
        unlimited = table[table["max_loading_percent"].isna() & (network.grid.ratings.branch >= 0)]
        chosen = {frozenset((entry.from_bus, entry.to_bus)) for entry in switches.ratings}
        is_rated = np.isfinite(rated_loading_percent(net, unlimited.assign(loading_percent=0.0)))
        is_rated &= unlimited[["rating_from_mva", "rating_to_mva"]].notna().any(axis=1).to_numpy()
        for rows, cure in ((is_rated, "limits.loading_percent = 100"), (~is_rated, "limits.ratings")):
            named = unlimited[rows].to_dict("records")
            unlisted = [
                branch_name(row) for row in named if frozenset((row["from_bus"], row["to_bus"])) not in chosen
            ]
            yield unlisted, f"the loading of {{}} (set {cure})"
    names = np.array(units.names)
    yield (
        names[fleet.is_slack & np.isinf(units.p_max_mw - units.p_min_mw)].tolist(),
        "the P of unit {} (give both limits)",
    )
    if switches.reactive:
        curves = [
            (table, row) in network.capability for table, row in zip(fleet.elements, fleet.rows, strict=True)
        ]
        unbounded = (
            fleet.holds_voltage & np.isinf(network.q_max_mvar - network.q_min_mvar) & ~np.array(curves)
        )
        low, high = element_limits(fleet.net, "gen", "q_mvar")
        lines = np.array(network.dc_lines.indices)[np.isinf(high - low)[fleet.dc_terminals].any(axis=1)]
        yield (
            [*(f"unit {name}" for name in names[unbounded]), *(f"dcline {index}" for index in lines)],
            "the Q of {} (give both limits)",
        )
