"""The user's net with a study's demand, units and limits written into it. No impedance changes."""

import copy
import math
from collections import Counter, defaultdict
from typing import Any

import pandapower

from eedopf.errors import DisagreementError
from eedopf.model.arrays import Net
from eedopf.model.network_facts import stored_options
from eedopf.model.settings import Limits
from eedopf.model.study import Study
from eedopf.verify.rows import Row, flag, in_service, number, rows, write
from eedopf.verify.tables import BRANCH_ENDS, is_rated, voltage_limits
from eedopf.verify.units import Unit, sign_of


def study_network(study: Study, units: list[Unit], buses: dict[int, int]) -> Net:
    """`buses` are the electrical buses."""
    net: Net = copy.deepcopy(study.network)
    settings = study.settings
    _check_left_out(study, units, buses)
    for index, line in in_service(net, "dcline"):
        # runpp would feed the live end from nothing.
        if line["from_bus"] not in buses or line["to_bus"] not in buses:
            net.dcline.loc[index, "in_service"] = False
    if settings.demand_mw is not None:
        factor = settings.demand_mw / demand_mw(net, units, buses)
        scaled = _fixed_loads(net, units).items()
        write(
            net,
            "load",
            {
                i: {key: factor * number(row, key) for key in row if key.endswith(("p_mw", "q_mvar"))}
                for i, row in scaled
            },
        )
    _add_generators(net, units)
    _write_units(net, units)
    _write_voltage_limits(net, study, units, buses)
    _write_ratings(net, settings.limits)
    return net


def demand_mw(net: Net, units: list[Unit], buses: dict[int, int]) -> float:
    """Of the supplied loads that are not controllable, at 1 pu."""
    loads = _fixed_loads(net, units).values()
    return math.fsum(
        row["p_mw"] * row["scaling"] for row in loads if row["in_service"] and row["bus"] in buses
    )


def _fixed_loads(net: Net, units: list[Unit]) -> dict[int, Row]:
    dispatched = {unit.set_point.index for unit in units if unit.set_point.element == "load"}
    loads = rows(net, "load").items()
    return {index: row for index, row in loads if index not in dispatched and not flag(row, "controllable")}


def _check_left_out(study: Study, units: list[Unit], buses: dict[int, int]) -> None:
    """Every unit that can run has a set-point, at its own bus."""
    net: Net = study.network
    placed = {unit.name: unit.set_point for unit in units}
    table = study.units
    for name, bus, element, index in zip(
        table.names, table.bus, table.elements, table.element_index, strict=True
    ):
        if element:
            bus = net[element].at[int(index), "bus"] if net[element].at[int(index), "in_service"] else None
        if (placed[name].bus != bus) if name in placed else (bus in buses):
            raise DisagreementError(f"the search has no unit '{name}' at bus {bus}")


def _add_generators(net: Net, units: list[Unit]) -> None:
    for point in (unit.set_point for unit in units):
        if point.index in net[point.element].index:
            continue
        common: dict[str, Any] = {"index": point.index, "controllable": True}
        if point.element == "sgen":
            pandapower.create_sgen(net, point.bus, 0.0, **common)
        elif point.replaces is None:
            sources = (row for table in ("ext_grid", "gen") for _, row in in_service(net, table))
            vm_pu = next(row["vm_pu"] for row in sources if row["bus"] == point.bus)
            pandapower.create_gen(net, point.bus, 0.0, vm_pu, **common)
        else:
            grid = rows(net, "ext_grid")[point.replaces]
            kept = (
                "name",
                "slack_weight",
                "unit_order",
                "min_q_mvar",
                "max_q_mvar",
                "min_vm_pu",
                "max_vm_pu",
            )
            common |= {key: grid[key] for key in kept if key in grid} | {
                "controllable": flag(grid, "controllable")
            }
            pandapower.create_gen(net, point.bus, 0.0, grid["vm_pu"], slack=True, **common)
            net.ext_grid.loc[point.replaces, "in_service"] = False


def _write_units(net: Net, units: list[Unit]) -> None:
    """A unit's limits replace its element's. Its P is its output, so it takes no scaling."""
    for table in {unit.set_point.element for unit in units}:
        elements, sign, changes = rows(net, table), sign_of(table), {}
        for unit in (unit for unit in units if unit.set_point.element == table):
            point, cells = unit.set_point, dict[str, float]()
            element = elements[point.index]
            if element["bus"] != point.bus:
                raise DisagreementError(f"{table} {point.index} is not at bus {point.bus}")
            for quantity, measure, value in (("p", "mw", point.p_mw), ("q", "mvar", point.q_mvar)):
                key = f"{quantity}_{measure}"
                if key in element:
                    given = element[key] * element["scaling"]
                    cells |= {key: given if math.isnan(value) else sign * value, "scaling": 1.0}
                low, high = (sign * number(unit.row, f"{quantity}_{end}_{measure}") for end in ("min", "max"))
                if quantity == "p" and is_held(unit, element):
                    continue
                for end, limit in zip(("min", "max"), (low, high)[:: int(sign)], strict=True):
                    cells[f"{end}_{key}"] = number(element, f"{end}_{key}") if math.isnan(limit) else limit
            changes[point.index] = cells
        write(net, table, changes)


def is_held(unit: Unit, element: Row) -> bool:
    """A gen that is not controllable is a unit with one output. The limits in the net still apply."""
    if unit.set_point.element != "gen" or flag(element, "controllable", True) or flag(element, "slack"):
        return False
    return bool(unit.row["p_min_mw"] == unit.row["p_max_mw"] == element["p_mw"] * element["scaling"])


def moves_dcline(study: Study, line: Row) -> bool:
    return study.settings.controls.dclines and flag(line, "controllable", True)


def _write_voltage_limits(net: Net, study: Study, units: list[Unit], buses: dict[int, int]) -> None:
    band, controlled = study.settings.limits.voltage, study.settings.controls.voltage
    bands = {index: voltage_limits(row) for index, row in rows(net, "bus").items()}
    sources = [(table, *item) for table in ("ext_grid", "gen") for item in in_service(net, table)]
    for _, _, row in sources:
        (low, high), (bus_low, bus_high) = voltage_limits(row), bands[row["bus"]]
        bands[row["bus"]] = max(low, bus_low), min(high, bus_high)
    replaced = {} if isinstance(band, bool) else dict.fromkeys(bands, band)
    if not isinstance(controlled, bool):
        free = {buses[u.set_point.bus] for u in units if u.set_point.element in ("ext_grid", "gen")}
        lines = [
            (moves_dcline(study, line), buses[line[end]])
            for _, line in in_service(net, "dcline")
            for end in ("from_bus", "to_bus")
        ]
        free = (free | {bus for moves, bus in lines if moves}) - {bus for moves, bus in lines if not moves}
        replaced |= {bus: controlled for bus, group in buses.items() if group in free}
    bands |= replaced
    for end, key in enumerate(("min_vm_pu", "max_vm_pu")):
        if any(math.isfinite(limit[end]) for limit in bands.values()):
            write(net, "bus", {bus: {key: limit[end]} for bus, limit in bands.items()})
        for table in ("ext_grid", "gen"):
            stale = [i for t, i, row in sources if t == table and key in row and row["bus"] in replaced]
            write(net, table, {index: {key: math.nan} for index in stale})


def _write_ratings(net: Net, switches: Limits) -> None:
    changes: dict[str, dict[int, dict[str, Any]]] = {table: defaultdict(dict) for table in BRANCH_ENDS}
    between = defaultdict(list)
    for table, ends in BRANCH_ENDS.items() if switches.ratings or switches.loading_percent else ():
        for index, row in rows(net, table).items():
            between[frozenset(row[f"{end}_bus"] for end in ends)].append((table, index, row))
            unlimited = not 0 < number(row, "max_loading_percent") < math.inf
            if switches.loading_percent and unlimited and is_rated(net, table, row):
                changes[table][index]["max_loading_percent"] = switches.loading_percent
    pairs = [frozenset((rating.from_bus, rating.to_bus)) for rating in switches.ratings]
    count, used = Counter(pairs), Counter[frozenset[int]]()
    for rating, pair in zip(switches.ratings, pairs, strict=True):
        branches = [branch for branch in between[pair] if branch[0] != "trafo3w"]
        for table, index, row in branches if count[pair] == 1 else [branches[used[pair]]]:
            changes[table][index] |= _rating_cells(net, table, row, rating.rating_mva)
        used[pair] += 1
    for table, cells in changes.items():
        write(net, table, cells)
    if switches.branch in ("apparent", "current"):
        net["branch_limit"] = switches.branch
        for table in BRANCH_ENDS:
            net[table].drop(columns="branch_limit", errors="ignore", inplace=True)
        if switches.branch == "current" and "trafo_loading" in stored_options(net):
            net["user_pf_options"] = stored_options(net) | {"trafo_loading": "current"}


def _rating_cells(net: Net, table: str, row: Row, rating_mva: float) -> dict[str, Any]:
    if not rating_mva:
        return {"max_loading_percent": math.nan}
    cells: dict[str, Any] = {"branch_limit": "apparent", "max_loading_percent": 100.0}
    if table == "line":
        mva_per_ka = math.sqrt(3) * net.bus.at[row["from_bus"], "vn_kv"] * row["df"] * row["parallel"]
        return cells | {"max_i_ka": rating_mva / mva_per_ka}
    if table == "trafo":
        return cells | {"df": rating_mva / (row["sn_mva"] * row["parallel"])}
    return cells | {"max_loading_percent": 100 * rating_mva / row["sn_mva"]}
