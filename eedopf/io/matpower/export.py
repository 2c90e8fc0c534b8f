"""Write a pandapower net as a MATPOWER case with the same power flow, costs and limits."""

import copy
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.sparse.linalg import spsolve

from eedopf.errors import raise_faults, warn
from eedopf.grid.arrays import Grid
from eedopf.grid.compile import compile_grid
from eedopf.io.folders import writing
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.export_units import cost_matrix, unit_rows
from eedopf.io.tables.writing import replacing
from eedopf.model.arrays import column
from eedopf.model.network_units import warn_of_unstated_costs
from eedopf.verify.runpp import run_reference

_NO_VOLTAGE_LIMITS_PU = 0.0, 2.0
_ROUND_OFF = 1e-14


def write_matpower(net: pandapowerNet, path: str | os.PathLike[str]) -> None:
    """Write the net, at its set-points, as a .m file. What MATPOWER cannot state is refused by name."""
    path = Path(path)
    warn_of_unstated_costs(net)
    text = _case_text(case_from_net(net), path.stem)
    with writing(path), replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def case_from_net(net: pandapowerNet) -> dict[str, Any]:
    """MATPOWER's matrices for what is in service, with the solved voltages if the power flow converges."""
    grid = compile_grid(net)
    raise_faults("The MATPOWER case", _unstatable(grid))
    net = copy.deepcopy(net)
    start_vm_pu, start_va_degree = _start(net)
    # A file's own voltages come last: from a flat start, phase shifts can lead to a collapsed solution.
    solved = (not _has_results(net) and run_reference(net)) or run_reference(
        net, start_vm_pu, start_va_degree
    )
    units = unit_rows(net, grid, solved)
    bus, names = _buses(net, grid)
    _set_voltages(bus, grid, *(_start(net) if solved else (start_vm_pu, start_va_degree)))
    branch, leftover_pu = _branches(net, grid, bus[:, c.BUS_I])
    _set_powers(bus, grid, units, grid.node_admittance_pu() + leftover_pu)
    gen = np.zeros((len(units), 21))
    gen[:, [c.PG, c.QG]] = units[["p_mw", "q_mvar"]]
    gen[:, [c.QMAX, c.QMIN, c.PMAX, c.PMIN]] = units[["max_q_mvar", "min_q_mvar", "max_p_mw", "min_p_mw"]]
    gen[:, [c.GEN_BUS, c.VG]] = bus[units.node][:, [c.BUS_I, c.VM]]
    gen[:, [c.MBASE, c.GEN_STATUS]] = grid.sn_mva, 1
    order = np.argsort(bus[:, c.BUS_I])
    return {
        "baseMVA": grid.sn_mva,
        "bus": bus[order],
        "gen": gen,
        "branch": branch,
        "gencost": cost_matrix(net, units),
        "bus_name": [names[row] for row in order],
    }


def _unstatable(grid: Grid) -> list[str]:
    dependent = (grid.zip_p[:, 0] != 1) | (grid.zip_q[:, 0] != 1)
    loads = grid.load.index[(grid.load.node >= 0) & dependent[grid.load.node]]
    branches = grid.branches
    one_way = ~np.isclose(np.abs(branches.yft), np.abs(branches.ytf), rtol=1e-11, atol=0)
    return [
        *(f"load {label} depends on voltage. Set its const_z and const_i shares to 0." for label in loads),
        *(
            f"impedance {label} differs in size between its two directions. Make them equal."
            for label in grid.branch_table()["index"].to_numpy()[branches.table_row[one_way]]
        ),
    ]


def _has_results(net: pandapowerNet) -> bool:
    return bool(net.get("converged")) and net.res_bus.index.equals(net.bus.index)


def _start(net: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    if _has_results(net):
        return column(net.res_bus, "vm_pu", 1.0), column(net.res_bus, "va_degree", 0.0)
    return column(net.bus, "start_vm_pu", 1.0), column(net.bus, "start_va_degree", 0.0)


def _whole_numbers(table: pd.DataFrame, column: str) -> np.ndarray:
    """Areas or zones: the table's own if they are whole numbers, else counted from 1."""
    values = table[column] if column in table else pd.Series(1, index=table.index)
    given = pd.to_numeric(values.where(values.notna(), 1), errors="coerce").to_numpy(float)
    return given if (given == np.floor(given)).all() else pd.factorize(values.astype(str))[0] + 1.0


def _buses(net: pandapowerNet, grid: Grid) -> tuple[np.ndarray, list[str]]:
    """A row for each node, in node order, then an isolated row for each unsupplied bus."""
    dead = grid.node_of_bus < 0
    row_of_bus = np.where(dead, grid.node_count + np.cumsum(dead) - 1, grid.node_of_bus)
    rows, first = np.unique(row_of_bus, return_index=True)
    labels = grid.bus_index + (grid.bus_index.min() < 1)  # MATPOWER's numbers start at 1
    bus = np.zeros((grid.node_count + dead.sum(), len(c.NAMES["bus"])))
    bus[:, [c.BUS_TYPE, c.BUS_AREA, c.ZONE, c.VM]] = c.PQ, 1, 1, 1
    columns = [labels, net.bus.vn_kv, _whole_numbers(net.bus, "area"), _whole_numbers(net.bus, "zone")]
    bus[rows[:, None], [c.BUS_I, c.BASE_KV, c.BUS_AREA, c.ZONE]] = np.column_stack(columns)[first]
    helpers = np.flatnonzero(bus[:, c.BUS_I] == 0)
    bus[helpers, c.BUS_I] = labels.max() + 1 + np.arange(len(helpers))
    ends = np.array([grid.branches.from_node, grid.branches.to_node])
    for here, there in (ends, ends[::-1]):
        unset = np.isin(here, helpers)
        np.maximum.at(bus[:, c.BASE_KV], here[unset], bus[there[unset], c.BASE_KV])
        np.maximum.at(bus[:, c.BUS_AREA], here[unset], bus[there[unset], c.BUS_AREA])
    lowest, highest = bus[:, [c.VMIN, c.VMAX]] = _NO_VOLTAGE_LIMITS_PU
    np.maximum.at(bus[:, c.VMIN], row_of_bus, column(net.bus, "min_vm_pu", lowest))
    np.minimum.at(bus[:, c.VMAX], row_of_bus, column(net.bus, "max_vm_pu", highest))
    bus[grid.pv_nodes, c.BUS_TYPE], bus[grid.ref_nodes, c.BUS_TYPE] = c.PV, c.REF
    bus[grid.node_count :, c.BUS_TYPE] = c.NONE
    names = dict(zip(rows, net.bus["name"].to_numpy()[first], strict=True))
    return bus, ["" if pd.isna(names.get(row)) else str(names[row]) for row in range(len(bus))]


def _set_voltages(bus: np.ndarray, grid: Grid, vm_pu: np.ndarray, va_degree: np.ndarray) -> None:
    live = grid.node_of_bus >= 0
    voltage = np.zeros(grid.node_count, complex)
    voltage[grid.node_of_bus[live]] = (vm_pu * np.exp(1j * np.radians(va_degree)))[live]
    helpers = np.setdiff1d(np.arange(grid.node_count), grid.node_of_bus)
    if len(helpers):  # no current enters at a star point or an open end
        rows = grid.ybus()[helpers]
        voltage[helpers] = spsolve(rows[:, helpers].tocsc(), -rows @ voltage)
    bus[: grid.node_count, c.VM] = np.where(np.isnan(grid.vm_set_pu), np.abs(voltage), grid.vm_set_pu)
    bus[: grid.node_count, c.VA] = np.angle(voltage, deg=True)
    bus[grid.ref_nodes, c.VA] = grid.ref_va_degree


def _set_powers(bus: np.ndarray, grid: Grid, units: pd.DataFrame, admittance_pu: np.ndarray) -> None:
    """Whatever is not written as a generator is demand."""
    demand_mva = -grid.fixed_injection_mva
    for element in ("load", "sgen", "storage"):
        table = getattr(grid, element)
        fixed = (table.node >= 0) & ~np.isin(table.index, units.label[units.element == element])
        np.subtract.at(
            demand_mva, table.node[fixed], (table.factor * (table.p_mw + 1j * table.q_mvar))[fixed]
        )
    shunt_mva = admittance_pu * grid.sn_mva
    powers = demand_mva.real, demand_mva.imag, shunt_mva.real, shunt_mva.imag
    bus[: grid.node_count, [c.PD, c.QD, c.GS, c.BS]] = np.column_stack(powers)
    fixed_voltage = units.node[units.fixed_voltage].to_numpy()
    bus[fixed_voltage, c.VMIN] = bus[fixed_voltage, c.VMAX] = bus[fixed_voltage, c.VM]


def _branch_facts(net: pandapowerNet, grid: Grid) -> pd.DataFrame:
    """The branch table's row for each two-port, with its nameplate shift and where its tap is."""
    table = grid.branch_table()
    table["shift_degree"], table["turned"] = 0.0, False
    trafos = table.element == "trafo"
    table.loc[trafos, "shift_degree"] = net.trafo.shift_degree.loc[table["index"][trafos]].to_numpy(float)
    table.loc[trafos, "turned"] = net.trafo.tap_side.loc[table["index"][trafos]].isin(["lv"]).to_numpy()
    for side in ("mv", "lv"):
        rows = table.side == side
        shifts = net.trafo3w[f"shift_{side}_degree"]
        table.loc[rows, "shift_degree"] = shifts.loc[table["index"][rows]].to_numpy(float)
    return table.reindex(grid.branches.table_row)


def _branches(net: pandapowerNet, grid: Grid, bus_numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The branch matrix, and by node the admittance that it cannot hold, such as iron losses."""
    facts, ports = _branch_facts(net, grid), grid.branches
    turned = column(facts, "turned", 0) != 0  # MATPOWER's tap is at the from bus
    start, end = np.where(turned, [ports.to_node, ports.from_node], [ports.from_node, ports.to_node])
    admittances = np.array([ports.yff, ports.yft, ports.ytf, ports.ytt])
    yff, yft, ytf, ytt = np.where(turned, admittances[::-1], admittances)
    # The admittances fix the shift only to within half a turn.
    nameplate = np.where(turned, -1, 1) * np.radians(column(facts, "shift_degree", 0))
    shift = nameplate + _without_noise(np.angle(yft / ytf * np.exp(-2j * nameplate)) / 2, 1.0)
    ratio = 1 + _without_noise(np.sqrt(np.abs(ytt / yff)) - 1, 1.0)
    series = -yft * ratio * np.exp(-1j * shift)
    size = np.abs(series)
    charging = _without_noise((ytt - series).imag, size)
    leftover = np.zeros(grid.node_count, complex)
    for nodes, rest in (
        (start, yff - (series + 1j * charging) / ratio**2),
        (end, ytt - series - 1j * charging),
    ):
        np.add.at(leftover, nodes, _without_noise(rest.real, size) + 1j * _without_noise(rest.imag, size))

    branch = np.zeros((len(start), len(c.NAMES["branch"])))
    branch[:, c.F_BUS], branch[:, c.T_BUS] = bus_numbers[start], bus_numbers[end]
    branch[:, c.BR_R] = _without_noise((1 / series).real, 1 / size)
    branch[:, c.BR_X] = _without_noise((1 / series).imag, 1 / size)
    branch[:, c.BR_B], branch[:, c.SHIFT], branch[:, c.BR_STATUS] = 2 * charging, np.degrees(shift), 1
    branch[:, c.TAP] = np.where(facts.element.isin(["trafo", "trafo3w"]) | (ratio != 1), ratio, 0)
    branch[:, c.RATE_A] = _ratings_mva(net, facts)
    low, high = column(facts, "min_angle_degree", -360), column(facts, "max_angle_degree", 360)
    branch[:, c.ANGMIN], branch[:, c.ANGMAX] = np.where(turned, [-high, -low], [low, high])
    return branch, leftover


def _without_noise(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    return np.where(np.abs(values) < _ROUND_OFF * scale, 0.0, values)


def _ratings_mva(net: pandapowerNet, facts: pd.DataFrame) -> np.ndarray:
    rated_mva = np.fmin(column(facts, "rating_from_mva"), column(facts, "rating_to_mva"))
    limit_mva = np.nan_to_num(rated_mva * column(facts, "max_loading_percent") / 100)
    if limit_mva.any() and net.get("branch_limit") != "apparent":
        warn(
            "The net's ratings limit current. They are written as MVA at nominal voltage: "
            "set MATPOWER's option opf.flow_lim to 'I' to keep their meaning."
        )
    return limit_mva


def _case_text(case: dict[str, Any], stem: str) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    lines = [
        f"function mpc = {name if name[:1].isalpha() else 'case_' + name}",
        "% Written by eedopf.",
        "",
        "mpc.version = '2';",
        f"mpc.baseMVA = {case['baseMVA']!r};",
    ]
    for table in ("bus", "gen", "branch", "gencost"):
        if len(case[table]) or table != "gencost":
            digits = 12 if table == "branch" else 15  # branches come from admittances, with their round-off
            rows = ["".join(f"\t{v + 0.0:.{digits}g}" for v in row) + ";" for row in case[table].tolist()]
            header = "%\t" + "\t".join(c.NAMES[table])
            lines += ["", header, f"mpc.{table} = [", *(row.replace("inf", "Inf") for row in rows), "];"]
    if any(case["bus_name"]):
        lines += ["", "mpc.bus_name = {", *(f"\t{_quoted(name)};" for name in case["bus_name"]), "};"]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "'" + printable.replace("'", "''") + "'"
