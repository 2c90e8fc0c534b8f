"""A dispatch as somebody stated it, and its place in a problem's decision vector."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from eedopf.errors import InputError, raise_faults, suggest, warn
from eedopf.model.arrays import Floats, Ints
from eedopf.problem.problem import Problem

# Each quantity that may be stated: its kinds of variable, its name in messages, and the key that adds it.
QUANTITIES = {
    "p_mw": (("p_mw",), "unit outputs", ""),
    "q_mvar": (("q_mvar",), "reactive outputs", ""),
    "vm_pu": (("vm_pu",), "voltage set-points", "controls.voltage"),
    "tap": (("tap_ratio", "tap_pos"), "taps", "controls.taps"),
    "shunt": (("shunt_mvar", "shunt_step"), "shunts", "controls.shunts"),
    "dcline_mw": (("dcline_mw",), "DC line flows", "controls.dclines"),
    "tie_mw": (("tie_mw",), "tie flows", "ties"),
}
_MAX_NAMED = 40
_SAME_VOLTAGE_PU = 5e-5
_CREDIBLE_PU = (0.5, 1.5)


@dataclass(frozen=True)
class Entry:
    value: Decimal | None  # with its digits as written; None leaves it to the network
    name: str = ""  # without one, its position counts


@dataclass(frozen=True)
class Statement:
    entries: dict[str, list[Entry]]  # by quantity
    source: str = "the dispatch"
    exact: bool = False  # computed figures, which no printer has rounded
    outages: Sequence[Mapping[Any, Any]] = ()  # a result's table of them, with its redispatch


@dataclass(frozen=True)
class StatedSchedule:
    periods: list[Statement]  # in the profile's order
    notes: list[str]  # on how the table was read


@dataclass(eq=False)
class StatedPoint:
    """The problem's variables, then the stated output of each unit in `slack_units`."""

    values: Floats
    slack_units: Ints
    digits: dict[int, Decimal]  # by position in `values`, for those that were stated
    kinds: list[str]
    notes: list[str] = field(default_factory=list)


def place_statement(problem: Problem, statement: Statement) -> StatedPoint:
    variables = problem.variables
    is_slack = np.ones(len(problem.units), dtype=bool)
    is_slack[variables.owners[variables.of_kind("p_mw")]] = False
    outputs = _outputs(problem, statement, np.flatnonzero(is_slack).tolist())
    slack_units = [unit for unit in outputs if is_slack[unit]]
    digits = {index: outputs[variables[index].owner] for index in variables.of_kind("p_mw").tolist()}
    digits |= {len(variables) + order: outputs[unit] for order, unit in enumerate(slack_units)}
    notes = [
        f"No output was given for the slack, {problem.units.names[unit]}: it supplies what the network needs."
        for unit in np.flatnonzero(is_slack)
        if unit not in outputs
    ]
    for quantity, (variable_kinds, label, _) in list(QUANTITIES.items())[1:]:
        digits |= _controls(problem, statement, quantity)
        kept = [variables[index].name for index in variables.of_kind(*variable_kinds) if index not in digits]
        if kept:
            fate = "carry nothing" if quantity == "tie_mw" else "keep the network's values"
            notes.append(f"These {label} were not given, and {fate}: {_listed(kept, 12)}.")
    values = np.array([*(variable.start for variable in variables), *np.zeros(len(slack_units))], dtype=float)
    values[list(digits)] = [float(value) for value in digits.values()]
    kinds = [*variables.kinds.tolist(), *["p_mw"] * len(slack_units)]
    _refuse_other_units(values, kinds, digits, statement.source)
    return StatedPoint(values, np.array(slack_units, dtype=np.int64), digits, kinds, notes)


def _outputs(problem: Problem, statement: Statement, slacks: list[int]) -> dict[int, Decimal]:
    names, entries = problem.units.names, statement.entries.get("p_mw", [])
    everyone = list(range(len(names)))
    order = _listed([f"{name} (slack)" if unit in slacks else name for unit, name in enumerate(names)])
    expected = f"Give {len(names)} in MW, in this order: {order}." + " The slack's may be left out." * bool(
        slacks
    )
    orders = [everyone, [unit for unit in everyone if unit not in slacks]]
    aliases = [[name] for name in names]
    placed = _match(entries, aliases, orders, f"{statement.source}: unit outputs", expected)
    outputs = {unit: value for unit, value in placed.items() if value is not None}
    if missing := [names[unit] for unit in orders[1] if unit not in outputs]:
        raise InputError(f"{statement.source}: there is no output for {_listed(missing)}. {expected}")
    return outputs


def _controls(problem: Problem, statement: Statement, quantity: str) -> dict[int, Decimal]:
    entries, (kinds, label, key) = statement.entries.get(quantity, []), QUANTITIES[quantity]
    if not any(entry.value is not None for entry in entries):
        return {}
    source, variables = f"{statement.source}: {label}", problem.variables
    if quantity != "tie_mw" and problem.study.loss_model != "ac":
        warn(f"{source} are left out: they do nothing unless the study's losses.model is ac.")
        return {}
    if quantity == "vm_pu":
        return _voltages(problem, entries, source)
    indices = variables.of_kind(*kinds).tolist()
    if quantity == "q_mvar":
        # A table of units lists the Q of those that hold a voltage too, where it is a result.
        results = set(problem.units.names) - {variables[index].name for index in indices}
        if not (entries := [entry for entry in entries if entry.name not in results]):
            return {}
    if not indices:
        cure = f", or add {key} to the study" if key else ""
        raise InputError(f"{source}: the study controls none. Leave them out{cure}.")
    names = [variables[index].name for index in indices]
    expected = f"Give {len(names)} in this order, or some as NAME=VALUE: {_listed(names)}."
    placed = _match(entries, [_aliases(name) for name in names], [range(len(names))], source, expected)
    return {indices[slot]: value for slot, value in placed.items() if value is not None}


def _voltages(problem: Problem, entries: list[Entry], source: str) -> dict[int, Decimal]:
    """Named by unit or by bus. Units on one electrical bus share a set-point."""
    assert problem.network is not None
    network, variables, names = problem.network, problem.variables, problem.units.names
    fleet, index_of_node = network.fleet, {variables[i].owner: int(i) for i in variables.of_kind("vm_pu")}
    holders = np.flatnonzero(fleet.holds_voltage).tolist()
    buses = fleet.net.bus.index[fleet.bus_rows]
    first_at_bus = {buses[unit]: unit for unit in reversed(holders)}
    aliases = [
        [name, *(_aliases(f"bus {buses[unit]}") if first_at_bus.get(buses[unit]) == unit else ())]
        for unit, name in enumerate(names)
    ]
    # A DC terminal may hold a voltage where no unit does.
    terminals = [index for node, index in index_of_node.items() if node not in fleet.nodes[holders]]
    aliases += [_aliases(variables[index].name) for index in terminals]
    listed = _listed([f"{names[unit]} (bus {buses[unit]})" for unit in holders])
    expected = f"Give {len(holders)} in pu in this order, or some as NAME=VALUE: {listed}."
    placed = _match(entries, aliases, [holders, range(len(names))], source, expected)
    digits: dict[int, Decimal] = {}
    faults = []
    for unit, value in placed.items():
        if value is not None and unit >= len(names):
            digits[terminals[unit - len(names)]] = value
        if value is None or unit >= len(names) or not fleet.holds_voltage[unit]:
            continue
        node = int(fleet.nodes[unit])
        if node in index_of_node:
            if abs(digits.setdefault(index_of_node[node], value) - value) > _SAME_VOLTAGE_PU:
                faults.append(f"{names[unit]} shares its bus with a unit set otherwise. Give one value.")
        elif abs((held_pu := network.grid.vm_set_pu[node]) - float(value)) > _SAME_VOLTAGE_PU:
            faults.append(
                f"the study holds {names[unit]} at {held_pu:g} pu, not {value}. Leave it out, or free the "
                "voltages with --set 'controls.voltage=[0.9,1.1]'."
            )
    raise_faults(source, faults)
    return digits


def _match(
    entries: list[Entry], aliases: list[list[str]], orders: Sequence[Sequence[int]], source: str, cure: str
) -> dict[int, Decimal | None]:
    """Each entry's slot: by name, or else by the first order that has as many slots as there are entries."""
    if not any(entry.name for entry in entries):
        for order in orders:
            if len(order) == len(entries):
                return {slot: entry.value for slot, entry in zip(order, entries, strict=True)}
        raise InputError(f"{source}: {len(entries)} given. {cure}")
    if not all(entry.name for entry in entries):
        raise InputError(f"{source}: some have a name and some have none. Name all or none. {cure}")
    slots = defaultdict(list)
    for slot, names in enumerate(aliases):
        for key in {_key(alias) for alias in names}:
            slots[key].append(slot)
    exact = {names[0]: [slot] for slot, names in enumerate(aliases)}
    placed: dict[int, Decimal | None] = {}
    faults = []
    for entry in entries:
        found = exact.get(entry.name) or slots.get(_key(entry.name), [])
        if not found:
            faults.append(f"there is no '{entry.name[:60]}'. {suggest(entry.name, exact)}")
        elif len(found) > 1:
            faults.append(f"'{entry.name}' fits {_listed([aliases[slot][0] for slot in found])}. Name one.")
        elif found[0] in placed and placed[found[0]] != entry.value:
            faults.append(f"{aliases[found[0]][0]} is given twice. Keep one.")
        else:
            placed[found[0]] = entry.value
    raise_faults(source, faults)
    return placed


def _aliases(name: str) -> list[str]:
    """`bus 10` is also `10`, `trafo 3 (6-9)` is `trafo 3` and `6-9`, and the tie `1->2` is `1-2`."""
    if parts := re.fullmatch(r"(trafo \d+) \((.*)\)", name):
        return [name, parts[1], parts[2]]
    return [name, re.sub(r"^(bus|trafo|shunt|dcline) ", "", name).replace("->", "-")]


def _key(name: str) -> str:
    return "".join(name.lower().split())


def _listed(names: Sequence[str], most: int = _MAX_NAMED) -> str:
    return ", ".join(names[:most]) + f", and {len(names) - most} more" * (len(names) > most)


def _refuse_other_units(values: Floats, kinds: list[str], digits: dict[int, Decimal], source: str) -> None:
    low, high = _CREDIBLE_PU
    faults = [
        f"{value} is no {'voltage' if kinds[index] == 'vm_pu' else 'tap ratio'} in per unit. Give one near 1."
        for index, value in digits.items()
        if kinds[index] in ("vm_pu", "tap_ratio") and not low <= values[index] <= high
    ]
    raise_faults(source, faults)
