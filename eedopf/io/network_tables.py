"""A network typed in from a paper: one table of buses and one of lines."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults, warn
from eedopf.grid.compile import islands
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.notices import add_notice
from eedopf.io.tables.headings import squash
from eedopf.io.tables.network_columns import BUS_TYPES, bus_columns, line_columns
from eedopf.io.tables.reading import Table, scan_table
from eedopf.io.tables.text import PathLike, shown
from eedopf.model.arrays import Floats, Net, column
from eedopf.size_limits import MAX_BUSES

_BUS_CODES = {"pq": c.PQ, "pv": c.PV, "slack": c.REF}
_BUS_LIMITS = (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar"), ("min_vm_pu", "max_vm_pu"))
_UNBOUNDED = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "rating_mva")
_SWITCH = {
    "": 1.0,
    "1": 1.0,
    "true": 1.0,
    "yes": 1.0,
    "on": 1.0,
    "0": 0.0,
    "false": 0.0,
    "no": 0.0,
    "off": 0.0,
}


def read_network_tables(
    buses: PathLike, lines: PathLike, base_mva: float = 100.0, base_kv: float | None = None
) -> Net:
    """A pandapower net, indexed by the tables' bus numbers.

    Both paths may be one workbook with sheets `buses` and `lines`. Per-unit values are on `base_mva`;
    `base_kv` is the voltage of each bus that states none.
    """
    for name, base in (("base_mva", base_mva), ("base_kv", 1 if base_kv is None else base_kv)):
        if isinstance(base, bool) or not isinstance(base, int | float | np.number) or not 1e-6 < base < 1e9:
            raise InputError(f"{buses}: {name} is {shown(base)}. Give a positive number, such as 100.")
    bus = scan_table(buses, bus_columns(base_mva), sheet="buses", max_rows=MAX_BUSES)
    types = _bus_types(bus)
    _check_buses(bus, types)
    levels_kv = column(bus.frame, "base_kv", base_kv or 0.0)
    one_level = len(set(levels_kv)) == 1 and 1e-6 < levels_kv[0] < 1e9
    line = scan_table(lines, line_columns(base_mva, levels_kv[0] if one_level else None), sheet="lines")
    _check_lines(line, column(bus.frame, "bus"))
    _raise_together(bus, line)
    case = {
        "baseMVA": base_mva,
        "bus": _bus_matrix(bus.frame, types, levels_kv),
        "gen": _gen_matrix(bus.frame, types),
        "branch": _branch_matrix(line),
    }
    if "name" in bus.frame:
        case["bus_name"] = [
            name or f"{n:.0f}" for name, n in zip(bus.frame["name"], bus.frame["bus"], strict=True)
        ]
    _warn_of_islands(bus, line, types)
    net = net_from_case(case, str(buses))
    net.pop("infinite_limits", None)  # an empty cell states nothing
    _note_doubtful_headings(net, bus, line)
    net.name = Path(buses).resolve().parent.name if net.name == "buses" else net.name
    net.sgen["controllable"] = False  # generation at a load bus is given, not dispatched
    for table in (net.ext_grid, net.gen, net.sgen):
        table["name"] = pd.Series([f"G{number}" for number in table["bus"]], table.index, dtype=object)
    return net


def _raise_together(*tables: Table) -> None:
    errors = []
    for table in tables:
        try:
            raise_faults(
                table.source, table.faults if table.row_labels else ["it has no data. Add its rows."]
            )
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))


def _bus_types(bus: Table) -> Floats:
    """MATPOWER's code for each bus; 0 where the table does not make it clear."""
    if "type" not in bus.frame:
        bus.faults.append("column 'type' is missing. Add it, with slack, pv or pq for each bus.")
        return np.zeros(len(bus.frame))
    words = [squash(text).removesuffix("bus") for text in bus.frame["type"]]
    if any(word.isdecimal() for word in words):
        bus.faults.append(
            "column 'type': books disagree on the codes (the slack is 1 in some and 3 in others). "
            "Write slack, pv or pq in place of the numbers."
        )
    for row, word in enumerate(words):
        if word not in BUS_TYPES and not word.isdecimal():
            bus.add_fault(
                row, "type", f"{shown(bus.frame['type'][row])} is not a bus type. Write slack, pv or pq."
            )
    types = np.array([_BUS_CODES.get(BUS_TYPES.get(word, ""), 0) for word in words], dtype=float)
    if types.all() and c.REF not in types:
        bus.faults.append("column 'type': no bus is the slack. Write slack at one.")
    return types


def _check_sizes(table: Table) -> None:
    for name in table.frame.select_dtypes("number"):
        values = column(table.frame, name)
        huge = (np.abs(values) > 1e9) & ~(np.isinf(values) & (name in _UNBOUNDED))
        table.add_faults(huge, name, "the value is too large. Check its exponent.")


def _check_buses(bus: Table, types: Floats) -> None:
    frame = bus.frame
    _check_sizes(bus)
    numbers = pd.Series(column(frame, "bus"))
    bus.add_faults(
        (numbers.duplicated() & numbers.notna()).to_numpy(), "bus", "it is listed twice. Keep one row."
    )
    bus.add_faults(numbers.to_numpy() < 0, "bus", "it is negative. Number the buses from 1.")
    bus.add_faults(column(frame, "base_kv") < 0, "base_kv", "it is negative. Give the voltage in kV.")
    holds_voltage = np.isin(types, (c.PV, c.REF))
    unset = holds_voltage & (column(frame, "vm_pu", 0.0) == 0)
    bus.add_faults(unset, "vm_pu", "a slack or pv bus needs its voltage set-point. Give it in per unit.")
    for name in ("vm_pu", "min_vm_pu", "max_vm_pu"):
        values = column(frame, name)
        bus.add_faults((values < 0) | (values > 2), name, "it is not a per-unit voltage. Write one near 1.0.")
    for low, high in _BUS_LIMITS:
        bus.add_faults(
            column(frame, low) > column(frame, high), low, f"it is above {high}. Are they swapped?"
        )
    if "shunt" in frame and column(frame, "shunt", 0.0).any():
        bus.faults.append(
            f"column {shown(bus.headings['shunt'])}: papers give shunts in Mvar or in per unit. Name it "
            "shunt_mvar or shunt_pu; a capacitor is positive."
        )
    if "load_p_mw" not in frame:
        bus.faults.append("column 'load_p_mw' is missing. Add each bus's load in MW.")


def _check_lines(line: Table, bus_numbers: Floats) -> None:
    frame = line.frame
    _check_sizes(line)
    if not np.isnan(bus_numbers).all():
        for end in ("from_bus", "to_bus"):
            for row in np.flatnonzero(
                ~np.isin(numbers := column(frame, end), bus_numbers) & ~np.isnan(numbers)
            ):
                line.add_fault(
                    int(row), end, f"there is no bus {numbers[row]:.0f}. Correct it, or add the bus."
                )
    loops = column(frame, "from_bus") == column(frame, "to_bus")
    line.add_faults(loops, "to_bus", "it is the same as from_bus. Correct one of them.")
    shorted = (column(frame, "r_pu") == 0) & (column(frame, "x_pu") == 0)
    line.add_faults(shorted, "x_pu", "R and X are both 0. Give a small X, or merge the two buses.")
    tap = column(frame, "tap", 0.0)
    odd_tap = (tap != 0) & ((tap < 0.5) | (tap > 2))
    line.add_faults(odd_tap, "tap", "it is not an off-nominal ratio. Write one near 1, such as 0.978.")
    line.add_faults(column(frame, "rating_mva") < 0, "rating_mva", "it is negative. Write 0 for no limit.")
    with np.errstate(invalid="ignore"):
        differ = np.abs(column(frame, "b_pu") - 2 * column(frame, "half_b_pu")) > 2e-4
    line.add_faults(differ, "half_b_pu", "it is not half of b_pu. Keep the column that is right.")
    unclear = np.array([squash(text) not in _SWITCH for text in frame.get("in_service", ())], dtype=bool)
    line.add_faults(unclear, "in_service", "it is neither on nor off. Write 1 or 0.")


def _note_doubtful_headings(net: Net, bus: Table, line: Table) -> None:
    load_mw, heading = np.abs(column(bus.frame, "load_p_mw", 0.0)).sum(), bus.headings["load_p_mw"]
    if 0 < load_mw < net.sn_mva / 5 and not re.search(r"(w|pu|perunit)$|^[mk]w", squash(heading)):
        text = (
            f"The loads were read as MW, and add up to only {load_mw:g}. If they are per unit, "
            f"say so in the headings of all powers, as in '{heading} (pu)'."
        )
        add_notice(net, bus.source, "assumed", [], text)
    heading = line.headings.get("b_pu", "b_pu")
    is_stated = heading == "b_pu" or "total" in squash(heading) or "half_b_pu" in line.frame
    if not is_stated and column(line.frame, "b_pu", 0.0).any():
        text = (
            f"Column {shown(heading)} was read as each line's total charging B. Many papers "
            "print B/2: name it half_b_pu if so, or total_b_pu if not."
        )
        add_notice(net, line.source, "assumed", [], text)


def _matrix(rows: int, width: int, columns: dict[int, Floats | float]) -> Floats:
    matrix = np.zeros((rows, width))
    for index, values in columns.items():
        matrix[:, index] = values
    return matrix


def _bus_matrix(frame: pd.DataFrame, types: Floats, levels_kv: Floats) -> Floats:
    columns: dict[int, Floats | float] = {
        c.BUS_I: column(frame, "bus"),
        c.BUS_TYPE: types,
        c.PD: column(frame, "load_p_mw", 0.0),
        c.QD: column(frame, "load_q_mvar", 0.0),
        c.GS: column(frame, "shunt_mw", 0.0),
        c.BS: column(frame, "shunt_mvar", 0.0),
        c.BUS_AREA: column(frame, "area", 1.0),
        c.VM: column(frame, "vm_pu", 1.0),
        c.VA: column(frame, "va_degree", 0.0),
        c.BASE_KV: levels_kv,
        c.ZONE: 1.0,
        c.VMAX: column(frame, "max_vm_pu", math.inf),
        c.VMIN: column(frame, "min_vm_pu", -math.inf),
    }
    return _matrix(len(frame), c.VMIN + 1, columns)


def _gen_matrix(frame: pd.DataFrame, types: Floats) -> Floats:
    p_mw, q_mvar = column(frame, "gen_p_mw", 0.0), column(frame, "gen_q_mvar", 0.0)
    q_min, q_max = column(frame, "q_min_mvar", -math.inf), column(frame, "q_max_mvar", math.inf)
    unlimited = (q_min == 0) & (q_max == 0)  # how printed tables fill the column where there is no limit
    columns: dict[int, Floats | float] = {
        c.GEN_BUS: column(frame, "bus"),
        c.PG: p_mw,
        c.QG: q_mvar,
        c.QMAX: np.where(unlimited, math.inf, q_max),
        c.QMIN: np.where(unlimited, -math.inf, q_min),
        c.VG: column(frame, "vm_pu", 1.0),
        c.GEN_STATUS: 1.0,
        c.PMAX: column(frame, "p_max_mw", math.inf),
        c.PMIN: column(frame, "p_min_mw", -math.inf),
    }
    return _matrix(len(frame), c.PMIN + 1, columns)[(types != c.PQ) | (p_mw != 0) | (q_mvar != 0)]


def _in_service(frame: pd.DataFrame) -> Floats:
    return np.array([_SWITCH[squash(text)] for text in frame.get("in_service", [""] * len(frame))])


def _branch_matrix(line: Table) -> Floats:
    frame = line.frame
    tap, total_b = column(frame, "tap", 0.0), column(frame, "b_pu")
    columns: dict[int, Floats | float] = {
        c.F_BUS: column(frame, "from_bus"),
        c.T_BUS: column(frame, "to_bus"),
        c.BR_R: column(frame, "r_pu"),
        c.BR_X: column(frame, "x_pu"),
        c.BR_B: np.where(np.isnan(total_b), 2 * column(frame, "half_b_pu", 0.0), total_b),
        c.RATE_A: column(frame, "rating_mva", 0.0),
        # A table with a ratio in every row marks its plain lines by 1.
        c.TAP: np.where((tap == 1) & tap.all(), 0.0, tap),
        c.SHIFT: column(frame, "shift_degree", 0.0),
        c.BR_STATUS: _in_service(frame),
    }
    return _matrix(len(frame), c.BR_STATUS + 1, columns)


def _warn_of_islands(bus: Table, line: Table, types: Floats) -> None:
    numbers = pd.Index(bus.frame["bus"])
    live = line.frame[_in_service(line.frame) > 0]
    start, end = (numbers.get_indexer(live[name]) for name in ("from_bus", "to_bus"))
    island = islands(start, end, len(numbers))
    if len(cut_off := numbers[~np.isin(island, island[types == c.REF])]):
        listed = ", ".join(f"{number:.0f}" for number in cut_off[:8]) + " ..." * (len(cut_off) > 8)
        warn(
            f"{line.source}: no line joins bus {listed} to a slack, so it is not supplied. Is a line missing?"
        )
