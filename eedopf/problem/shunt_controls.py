"""Shunts as variables."""

import numpy as np
import pandapower

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Net, column
from eedopf.model.settings import Controls
from eedopf.problem.variables import Target, Variable


def shunt_variables(net: Net, grid: Grid, controls: Controls, source: str) -> list[Variable]:
    """Gives `net` the shunts that the study lists."""
    if controls.shunts is True:
        return _every_shunt(net, grid, controls, source)
    if controls.remove_fixed_shunts:
        net.shunt["in_service"] = False
    listed = [(bus, control) for control in controls.shunts or () for bus in control.buses]
    supplied = set(grid.bus_index[grid.node_of_bus >= 0])
    faults = [
        f"bus {bus} is not a supplied bus of the network. Correct it."
        for bus, _ in listed
        if bus not in supplied
    ]
    raise_faults(f"{source}: controls.shunts", faults)
    if not listed:
        return []
    first_row, variables = len(net.shunt), []
    sizes_mvar = np.array([control.step_mvar or 1.0 for _, control in listed])
    for row, ((bus, control), size_mvar) in enumerate(zip(listed, sizes_mvar, strict=True), first_row):
        target = Target("shunt", "step", (row,), 1 / size_mvar)
        step = size_mvar if control.step_mvar and not controls.continuous else 0.0
        variables.append(
            Variable("shunt_mvar", f"bus {bus}", (control.q_mvar,), 0.0, step, targets=(target,))
        )
    buses = [bus for bus, _ in listed]
    pandapower.create_shunts(
        net,
        buses,
        q_mvar=-sizes_mvar,  # pandapower counts a shunt's Q as consumption
        vn_kv=net.bus["vn_kv"].loc[buses].to_numpy(),
        step=0,
        max_step=[
            max(int(np.ceil(entry.q_mvar[1] / size)), 1)
            for (_, entry), size in zip(listed, sizes_mvar, strict=True)
        ],
        name=[f"controlled at bus {bus}" for bus in buses],
    )
    return variables


def _every_shunt(net: Net, grid: Grid, controls: Controls, source: str) -> list[Variable]:
    rows = np.flatnonzero((grid.shunt.node >= 0) & ~grid.shunt.is_tabular)
    if controls.remove_fixed_shunts or not len(rows):
        raise_faults(source, ["controls.shunts: there is no shunt to vary. List new ones by bus and range."])
    most, step = column(net.shunt, "max_step", 1.0), 0.0 if controls.continuous else 1.0
    return [
        Variable(
            "shunt_step",
            f"shunt {net.shunt.index[row]}",
            ((0.0, float(most[row])),),
            grid.shunt.step[row],
            step,
            targets=(Target("shunt", "step", (int(row),)),),
            place=("shunt", int(net.shunt.index[row])),
        )
        for row in rows
    ]
