"""The compiled network: plain arrays from which any AC model can be built.

A node is an electrical bus. Buses joined by closed switches share one, and helper nodes stand for
star points, open branch ends and the sources of extended wards. Only supplied nodes exist; -1 means
"no node". At every node, with V in per unit and powers in MVA:

    sn_mva * V * conj(ybus() @ V) = (injection_mva() scaled by the ZIP shares) + what the regulators add

Regulators add reactive power at `pv_nodes`, and both powers at `ref_nodes`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from eedopf.grid.switchable import Switchable
from eedopf.grid.taps import TapChanger
from eedopf.model.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Injectors:
    """One entry per row of a table such as `net.load`. A row injects factor * (p_mw + j q_mvar)."""

    index: Ints  # the table's labels
    node: Ints  # -1 if out of service or unsupplied
    factor: Floats  # sign * scaling, negative for loads and storage; 0 where node is -1
    p_mw: Floats  # the table's own values; 0 for ext_grid
    q_mvar: Floats  # 0 for gen and ext_grid


@dataclass(frozen=True, eq=False)
class Regulators:
    """Everything that holds a voltage: each ext_grid row, each gen row, then DC line ends and xwards.

    DC lines and xwards keep their voltage whatever the dispatch. Their P is in `fixed_injection_mva`.
    """

    element: tuple[str, ...]  # "ext_grid", "gen", "dcline" or "xward"
    index: Ints
    node: Ints  # -1 if out of service or unsupplied
    vm_pu: Floats
    is_slack: Bools
    slack_weight: Floats
    # The ranges by which runpp shares a node's Q: 0 for an ext_grid, 1e9 where a limit is missing.
    min_q_mvar: Floats
    max_q_mvar: Floats
    dc_p_mw: Floats  # what a DC line end injects; 0 for the others, and where node is -1


@dataclass(frozen=True, eq=False)
class Shunts:
    """One entry per row of `net.shunt`. A row adds step * admittance_per_step_pu to its node."""

    index: Ints
    node: Ints
    step: Floats
    admittance_per_step_pu: Complexes  # 0 where node is -1, and for tabular shunts
    is_tabular: Bools  # follows a characteristic table: part of `fixed_admittance_pu`, and cannot vary


@dataclass(frozen=True, eq=False)
class Branches:
    """Every live two-port, at the net's own taps: I_from = yff V_from + yft V_to, I_to likewise."""

    from_node: Ints
    to_node: Ints
    yff: Complexes
    yft: Complexes
    ytf: Complexes
    ytt: Complexes
    table_row: Ints  # row of `branch_table()`; -1 for xward and switch impedances
    shift_degree: Floats  # by which the to end lags at no load; the admittances already include it


@dataclass(frozen=True, eq=False)
class Taps:
    """One entry per row of `net.trafo` or `net.trafo3w`."""

    index: Ints
    position: Floats  # the table's tap_pos, NaN included
    changers: dict[int, TapChanger]  # by table row: those that work, on a live branch
    faults: dict[int, str]  # by table row: why the tap cannot vary, and the cure


@dataclass(frozen=True, eq=False)
class Ratings:
    """What turns branch flows into pandapower's loadings."""

    table: pd.DataFrame  # see `Grid.branch_table`
    branch: Ints  # per table row, its place in `Grid.branches`; -1 if unsupplied
    from_mva: Floats  # per table row; unlike the table's, these keep placeholders such as 99999 kA
    to_mva: Floats
    apparent_mva: Floats  # (2, table rows): as those, for apparent power in place of current
    # By element, shaped (windings, elements): the table row, or -1 if the winding is dead ...
    rows: dict[str, Ints]
    idle_percent: dict[str, Floats]  # ... and the loading that runpp then reports, 0 or NaN
    rated_nodes: dict[str, Ints]  # (windings, 2, elements): it is NaN if one of these is unsupplied


@dataclass(frozen=True, eq=False)
class Grid:
    """A net as `runpp` sees it. It shares no memory with the net."""

    sn_mva: float
    bus_index: Ints  # the labels of net.bus
    node_of_bus: Ints  # per row of net.bus; -1 if unsupplied
    island: Ints  # per node, from 0; -1 where an outage has cut it off
    ref_nodes: Ints
    ref_va_degree: Floats  # per entry of ref_nodes
    pv_nodes: Ints
    vm_set_pu: Floats  # per node; NaN where no regulator holds it
    ext_grid: Injectors
    gen: Injectors
    sgen: Injectors
    load: Injectors
    storage: Injectors
    regulators: Regulators
    shunt: Shunts
    fixed_injection_mva: Complexes  # per node: wards, motors, asymmetric elements, DC line ends
    fixed_admittance_pu: Complexes  # per node: wards and tabular shunts
    dc_loss_mw: float  # lost in DC lines. Loss is this plus the sum of all nodes' injections.
    # Shaped (nodes, 3): a node's P injection is multiplied by zip_p @ (1, vm, vm**2), and its Q likewise.
    # A row other than (1, 0, 0) occurs only at a node that has loads and nothing else.
    zip_p: Floats
    zip_q: Floats
    branches: Branches
    trafo_taps: Taps
    trafo3w_taps: Taps
    ratings: Ratings
    switchable: Switchable

    @property
    def node_count(self) -> int:
        return len(self.island)

    def branch_table(self) -> pd.DataFrame:
        """One row per line, trafo, trafo3w winding and impedance in service.

        Ratings are 100% loading at 1 pu, NaN for none. `max_loading_percent` and the angle limits are
        NaN where no limit is in force. A star point goes by the label of its transformer's hv bus.
        """
        return self.ratings.table.copy()

    def injection_mva(self) -> Complexes:
        """Each node's scheduled injection at 1 pu voltage, at the net's own set-points."""
        total = self.fixed_injection_mva.copy()
        for table in (self.gen, self.sgen, self.load, self.storage):
            live = table.node >= 0
            np.add.at(total, table.node[live], (table.factor * (table.p_mw + 1j * table.q_mvar))[live])
        return total

    def node_admittance_pu(self, shunt_step: Floats | None = None) -> Complexes:
        """Each node's admittance to ground, branch charging aside."""
        step = self.shunt.step if shunt_step is None else shunt_step
        live = self.shunt.node >= 0
        total = self.fixed_admittance_pu.copy()
        np.add.at(total, self.shunt.node[live], (step * self.shunt.admittance_per_step_pu)[live])
        return total

    def branch_admittances(
        self, tap_pos: Floats | None = None, trafo3w_tap_pos: Floats | None = None
    ) -> Complexes:
        """Rows yff, yft, ytf, ytt over `branches`. For symbolic taps, see `TapChanger.admittances`."""
        branches = self.branches
        admittances = np.array([branches.yff, branches.yft, branches.ytf, branches.ytt])
        for taps, positions in ((self.trafo_taps, tap_pos), (self.trafo3w_taps, trafo3w_tap_pos)):
            if positions is None:
                continue
            for row, changer in taps.changers.items():
                position = changer.neutral if np.isnan(positions[row]) else positions[row]
                admittances[:, changer.branch] = [g + 1j * b for g, b in changer.admittances(position)]
        return admittances

    def ybus(
        self,
        tap_pos: Floats | None = None,
        trafo3w_tap_pos: Floats | None = None,
        shunt_step: Floats | None = None,
    ) -> Any:
        """The node admittance matrix in per unit, as a CSR array. Arguments follow the tables' rows."""
        start, end = self.branches.from_node, self.branches.to_node
        nodes = np.arange(self.node_count)
        values = [*self.branch_admittances(tap_pos, trafo3w_tap_pos), self.node_admittance_pu(shunt_step)]
        places = np.r_[start, start, end, end, nodes], np.r_[start, end, start, end, nodes]
        return sparse.csr_array((np.concatenate(values), places), shape=(len(nodes), len(nodes)))
