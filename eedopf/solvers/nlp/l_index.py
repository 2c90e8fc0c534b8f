"""The largest L-index as a variable t of the nonlinear program, with the no-load voltages V0 beside it.

(Ybus V0)_j = 0  and  |V_j - V0_j| <= t |V_j|  at each load bus j;  V0 = V where a voltage is held
"""

from typing import Any

import casadi
import numpy as np

from eedopf.solvers.nlp.algebra import Symbols, spread, take

_START, _MIN_INDEX = 0.3, 1e-6


def largest_l_index(ac: Any) -> Symbols:
    """`ac` is the network's equations."""
    algebra, grid, free, held = ac.algebra, ac.grid, ac.free_nodes, ac.held_nodes
    count, ends = grid.node_count, (grid.branches.from_node, grid.branches.to_node)
    voltage, no_load = (ac.vm * casadi.cos(ac.va), ac.vm * casadi.sin(ac.va)), []
    for part, flat in zip(voltage, (np.cos(ac.flat_va), np.sin(ac.flat_va)), strict=True):
        solved, _ = algebra.variable(flat[free], -np.inf, np.inf)
        no_load.append(spread(casadi.vertcat(solved, take(part, held)), np.append(free, held), count))
    (real, imag), (g, b) = no_load, ac.node_admittances
    current = [g * real - b * imag, g * imag + b * real]
    for (at, source), (g, b) in zip(np.ndindex(2, 2), ac.branch_admittances, strict=True):
        real, imag = (take(part, ends[source]) for part in no_load)
        current[0] += spread(g * real - b * imag, ends[at], count)
        current[1] += spread(g * imag + b * real, ends[at], count)
    algebra.constraints.add(casadi.vertcat(*(take(part, free) for part in current)), 0.0, 0.0)
    largest, _ = algebra.variable(np.array([_START]), _MIN_INDEX, np.inf)
    square = ((voltage[0] - no_load[0]) ** 2 + (voltage[1] - no_load[1]) ** 2) / ac.vm**2
    loads = np.unique(grid.node_of_bus[ac.network.load_bus_rows])
    algebra.constraints.add(take(square, loads) / largest - largest, -np.inf, 0.0)
    return largest
