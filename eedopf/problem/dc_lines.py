"""DC lines: their flows as variables, and their costs. A flow is the power that enters at the from bus."""

import numpy as np

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Net, column
from eedopf.model.curves import Curves
from eedopf.model.network_facts import states_infinity
from eedopf.model.network_units import cost_columns, element_costs, element_limits
from eedopf.model.terms import ConcaveKink
from eedopf.model.units import Units
from eedopf.powerflow.fleet import Fleet
from eedopf.problem.variables import Target, Variable

_BACKWARD_MW = -1e-9  # a flow of exactly 0 counts as forward


def idle_dead_dc_lines(net: Net, grid: Grid) -> list[str]:
    """Takes out of service, and names, those with an unsupplied end: runpp would feed the other from it."""
    table, supplied = net.dcline, grid.bus_index[grid.node_of_bus >= 0]
    dead = table["in_service"].astype(bool) & ~(
        table["from_bus"].isin(supplied) & table["to_bus"].isin(supplied)
    )
    table.loc[dead, "in_service"] = False
    return [f"dcline {index}" for index in table.index[dead]]


class DcLines:
    """Those in service. The loss falls at the receiving end, so a lossy line keeps to one direction."""

    def __init__(self, net: Net, fleet: Fleet, controlled: bool, reach_mw: float, source: str) -> None:
        live = net.dcline["in_service"].to_numpy(bool)
        table = net.dcline[live]
        self.indices: list[int] = table.index.tolist()
        self.is_free = (column(table, "controllable", 1.0) != 0) & controlled
        self.cost = _cost_curves(net, self.indices, source) if self.indices else None
        self.variables: list[Variable] = []
        self.unlimited: list[Variable] = []
        self.one_way: list[Variable] = []  # whose range ends at 0 only because of its direction
        lows, highs = (limit[live] for limit in element_limits(net, "dcline", "p_mw"))
        faults = []
        for line in np.flatnonzero(self.is_free).tolist():
            row, low, high = table.iloc[line], float(lows[line]), float(highs[line])
            kept, fixed_mw, is_signed = (
                1 - row["loss_percent"] / 100,
                row["loss_mw"],
                np.isfinite(low) or states_infinity(net),
            )
            if kept <= 0 or high < (low if is_signed else 0):
                faults.append(f"dcline {row.name}: its P limits or its loss leave it no flow. Correct them.")
                continue
            is_limited, reach = (
                np.isfinite(high - low if is_signed else high),
                max(reach_mw, 2 * abs(row["p_mw"])),
            )
            high = high if np.isfinite(high) else reach + max(low, 0.0)
            low = (
                (low if np.isfinite(low) else min(high, 0.0) - reach)
                if is_signed
                else min(fixed_mw - kept * high, 0.0)
            )
            from_gen, to_gen = fleet.dc_terminals[line].tolist()
            start = -fleet.net.gen["p_mw"].iloc[from_gen]
            gain, offset, stated = kept, -fixed_mw, (low, high)
            is_one_way = kept != 1 or fixed_mw or (row["p_mw"] and not is_signed)
            if is_one_way and low < _BACKWARD_MW and (row["p_mw"] < 0 or high <= 0):
                gain, offset = 1 / kept, -fixed_mw / kept
                high, start = min(high, _BACKWARD_MW), min(start, _BACKWARD_MW)
            elif is_one_way:
                low, start = max(low, 0.0), max(row["p_mw"], 0.0)
            targets = Target("gen", "p_mw", (from_gen,), -1.0), Target("gen", "p_mw", (to_gen,), gain, offset)
            place = "dcline", self.indices[line]
            variable = Variable(
                "dcline_mw", f"dcline {place[1]}", ((low, high),), start, 0.0, line, targets, place
            )
            self.variables.append(variable)
            self.unlimited += [variable] * (not is_limited)
            self.one_way += [variable] * bool(is_one_way and stated[0] < 0 < stated[1])
        raise_faults(source, faults)


def _cost_curves(net: Net, indices: list[int], source: str) -> Curves | None:
    costs = element_costs(net, source, "dcline")
    cells = [costs.get(("dcline", index), {}) for index in indices]
    if not any(cells):
        return None
    curves = Units(cost_columns(cells).assign(p_min_mw=0.0, p_max_mw=0.0), source).cost
    faults = [
        f"dcline {indices[line]} has a piecewise cost whose slope falls. Make it convex."
        for line in np.flatnonzero(curves.has(ConcaveKink))
    ]
    raise_faults(source, faults)
    return curves
