"""A study's units as elements of a network: power flows in terms of unit outputs."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandapower

from eedopf.model.arrays import Complexes, Floats, Ints, Net, column, row_sums
from eedopf.model.network_units import CONSUMERS
from eedopf.powerflow.flow import PowerFlow, holding_q_limits, restarted
from eedopf.powerflow.plan import helper_nodes


class Fleet:
    """Unit `k` is row `rows[k]` of the net's table `elements[k]`. P and Q count as generation."""

    def __init__(self, net: Net, elements: Sequence[str], rows: Ints, threads: int = 1) -> None:
        self.net = _with_dc_terminals(net)
        # Rows of that net's gen table: the from end and the to end of each DC line in service.
        self.dc_terminals = np.arange(len(net.gen), len(self.net.gen)).reshape(-1, 2)
        net = self.net
        self.dc_loss_mw = 0.0 - float(column(net.gen, "p_mw")[self.dc_terminals].sum())
        self.flow = PowerFlow(net, threads=threads)
        self.elements = np.array(elements)
        self.rows = rows
        self.indices = np.array([net[table].index[row] for table, row in zip(elements, rows, strict=True)])
        self.sign = np.where(np.isin(self.elements, CONSUMERS), -1.0, 1.0)
        self.holds_voltage = np.isin(self.elements, ("ext_grid", "gen"))
        self.is_running = np.ones(len(rows), dtype=bool)  # until an outage
        self.is_slack = (self.elements == "ext_grid") | (self.read("slack", 0.0) != 0)
        self.bus_rows: Ints = net.bus.index.get_indexer(self.read("bus").astype(np.int64))
        self.nodes: Ints = self.flow.grid.node_of_bus[self.bus_rows]
        self.base_p_mw = self.sign * self.read("p_mw", 0.0)
        self.base_q_mvar = self.sign * self.read("q_mvar", 0.0)
        self._members = {name: np.flatnonzero(self.elements == name) for name in dict.fromkeys(elements)}
        self._solved_p = self._columns(self.is_slack, "p_mw")
        self._solved_q = self._columns(self.holds_voltage, "q_mvar")

    def __len__(self) -> int:
        return len(self.rows)

    def restarted(self, voltage: Complexes) -> Self:
        """A copy whose power flows start from these node voltages."""
        other = copy.copy(self)
        other.flow = restarted(self.flow, voltage)
        return other

    def holding_q_limits(self, nodes: Ints, threads: int) -> Self:
        other = copy.copy(self)
        other.flow = holding_q_limits(self.flow, nodes, threads)
        return other

    def read(self, name: str, default: float = np.nan) -> Floats:
        """One column of the net's tables, by unit."""
        values = np.empty(len(self.rows))
        for element in np.unique(self.elements):
            units = self.elements == element
            values[units] = column(self.net[element], name, default)[self.rows[units]]
        return values

    def inputs(self, p_mw: Floats) -> dict[str, Floats]:
        """The arguments of `PowerFlow.solve` for outputs of shape (candidates, units)."""
        arguments = {}
        for element, units in self._members.items():
            if element != "ext_grid":
                values = np.tile(column(self.net[element], "p_mw"), (len(p_mw), 1))
                values[:, self.rows[units]] = p_mw[:, units] * self.sign[units]
                arguments[f"{element}_p_mw"] = values
        # With a slack for its only unit, the batch still needs its number of rows.
        return arguments or {"ext_grid_vm_pu": np.tile(column(self.net.ext_grid, "vm_pu"), (len(p_mw), 1))}

    def solve(self, p_mw: Floats, others: Mapping[str, Floats] | None = None) -> tuple[Floats, Any]:
        """Each unit's output once the slack has balanced the given ones, and the power flow's result."""
        p_mw = np.array(p_mw, dtype=float, ndmin=2)
        out = self.run(self.inputs(p_mw) | dict(others or {}))
        return self.fill_slack_p(p_mw, out), out

    def run(self, inputs: Mapping[str, Floats]) -> Any:
        """The power flow, with what the DC lines lose counted as loss."""
        out = self.flow.solve(**inputs)
        if len(self.dc_terminals):
            out.loss_mw -= row_sums(out.gen_p_mw[:, self.dc_terminals.ravel()])
        return out

    def fill_slack_p(self, p_mw: Floats, out: Any) -> Floats:
        for name, units, rows in self._solved_p:
            p_mw[:, units] = getattr(out, name)[:, rows]
        return p_mw

    def fill_generator_q(self, q_mvar: Floats, out: Any) -> Floats:
        for name, units, rows in self._solved_q:
            q_mvar[:, units] = getattr(out, name)[:, rows]
        return q_mvar

    def node_voltages_pu(self, out: Any, rows: int | slice = slice(None)) -> Any:
        """Complex voltages by grid node, star points and other helper nodes included."""
        grid = self.flow.grid
        nodes = np.concatenate([grid.node_of_bus, helper_nodes(grid)])
        vm_pu, va_degree = (values[rows][..., nodes >= 0] for values in out._node_voltages())
        voltages = np.empty((*vm_pu.shape[:-1], grid.node_count), dtype=complex)
        voltages[..., nodes[nodes >= 0]] = vm_pu * np.exp(1j * np.radians(va_degree))
        return voltages

    def _columns(self, chosen: Any, quantity: str) -> list[tuple[str, Ints, Ints]]:
        groups = ((element, units[chosen[units]]) for element, units in self._members.items())
        return [(f"{element}_{quantity}", units, self.rows[units]) for element, units in groups if len(units)]


def _with_dc_terminals(net: Net) -> Net:
    """As runpp models a DC line: a gen at each end. Their powers and voltages can then vary by candidate."""
    lines = net.dcline[net.dcline["in_service"].to_numpy(bool)]
    if not len(lines):
        return net
    net = copy.copy(net)
    net["gen"], net["dcline"] = net.gen.copy(), net.dcline.iloc[:0]
    for line in lines.to_dict("records"):
        sent_mw = abs(line["p_mw"])
        injected_mw = -sent_mw, sent_mw * (1 - line["loss_percent"] / 100) - line["loss_mw"]
        for end, p_mw in zip(("from", "to"), injected_mw[:: 1 if line["p_mw"] > 0 else -1], strict=True):
            limits = {f"{side}_q_mvar": line[f"{side}_q_{end}_mvar"] for side in ("min", "max")}
            pandapower.create_gen(
                net, line[f"{end}_bus"], p_mw, line[f"vm_{end}_pu"], controllable=True, **limits
            )
    return net
