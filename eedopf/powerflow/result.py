"""The results of a batch."""

from functools import cached_property

import numpy as np

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.powerflow.branch_flows import (
    APPARENT_LOADING,
    CURRENT_LOADING,
    POWERS,
    BranchPlan,
    compute_branches,
    compute_outage_branches,
    node_columns,
)
from eedopf.powerflow.lanes import LANES
from eedopf.powerflow.memo import Outputs
from eedopf.powerflow.plan import CONVERGED, FIRST_POWER, ISLANDED, ITERATIONS, LOSS_MW, LOST_LOAD_MW, STATUS
from eedopf.powerflow.setpoints import Tables


class FlowResult:
    """One row per candidate, NaN where it did not converge. Columns follow the rows of the net's tables.

    Branch quantities follow `PowerFlow.branches`. They are worked out from `vm_pu` and `va_degree` when
    first read, so copy those two before changing them in place.
    """

    def __init__(self, grid: Grid, branch_plan: BranchPlan, outputs: Outputs, settings: Tables) -> None:
        """`settings` are the two tables of taps, then that of lost elements if the batch has one."""
        self._grid, self._branch_plan, self._settings = grid, branch_plan, settings
        self.vm_pu, self.va_degree, self._summary = outputs
        self.converged: Bools = self._summary[:, STATUS] >= CONVERGED
        self.loss_mw: Floats = self._summary[:, LOSS_MW].copy()
        self._first_gen = FIRST_POWER + len(grid.ext_grid.node)
        self._units = len(grid.ext_grid.node) + len(grid.gen.node)

    def __len__(self) -> int:
        return len(self.converged)

    def __repr__(self) -> str:
        return (
            f"<FlowResult: {self.converged.sum()} of {len(self)} rows converged, {self.vm_pu.shape[1]} buses>"
        )

    @property
    def iterations(self) -> Ints:
        """The Jacobians that each row used. Each serves for as many steps as it pays."""
        return self._summary[:, ITERATIONS].astype(np.int64)

    @property
    def islanded(self) -> Bools:
        """Whether the row's outages cut a bus off from every slack. Known even if it did not converge."""
        return self._summary[:, ISLANDED] != 0

    @property
    def lost_load_mw(self) -> Floats:
        """The demand at those buses, at the row's own set-points and 1 pu voltage."""
        return self._summary[:, LOST_LOAD_MW].copy()

    @property
    def ext_grid_p_mw(self) -> Floats:
        return self._summary[:, FIRST_POWER : self._first_gen].copy()

    @property
    def gen_p_mw(self) -> Floats:
        """After `scaling`, and as solved for a slack."""
        return self._summary[:, self._first_gen : FIRST_POWER + self._units].copy()

    @property
    def ext_grid_q_mvar(self) -> Floats:
        return self._summary[:, FIRST_POWER + self._units : self._first_gen + self._units].copy()

    @property
    def gen_q_mvar(self) -> Floats:
        return self._summary[:, self._first_gen + self._units : FIRST_POWER + 2 * self._units].copy()

    @property
    def p_from_mw(self) -> Floats:
        return self._powers[0]

    @property
    def q_from_mvar(self) -> Floats:
        return self._powers[1]

    @property
    def p_to_mw(self) -> Floats:
        return self._powers[2]

    @property
    def q_to_mvar(self) -> Floats:
        return self._powers[3]

    @cached_property
    def loading_percent(self) -> Floats:
        """Current over rated current, at the worse end."""
        return self._on_branches(CURRENT_LOADING, 1)[0]

    @cached_property
    def apparent_loading_percent(self) -> Floats:
        """Apparent power over the MVA rating, at the worse end."""
        return self._on_branches(APPARENT_LOADING, 1)[0]

    @cached_property
    def angle_difference_degree(self) -> Floats:
        """The from end's angle less the to end's, within 180 degrees. NaN if lost or cut off."""
        branches, angles = self._branch_plan.branches, self._node_voltages()[1]
        difference = angles.take(branches["from_column"], axis=1) - angles.take(branches["to_column"], axis=1)
        difference[:, branches["from_column"] < 0] = np.nan
        for lost in self._settings[2:]:
            numbers = np.broadcast_to(lost, (len(self), lost.shape[1])).astype(np.int64)
            columns = np.where(numbers[..., None] >= 0, self._branch_plan.element_rows[numbers], -1)
            difference[np.nonzero(columns >= 0)[0], columns[columns >= 0]] = np.nan
        return difference - 360 * np.rint(difference / 360)

    @cached_property
    def line_loading_percent(self) -> Floats:
        return self._loading_of("line")

    @cached_property
    def trafo_loading_percent(self) -> Floats:
        return self._loading_of("trafo")

    @cached_property
    def trafo3w_loading_percent(self) -> Floats:
        return self._loading_of("trafo3w")

    @cached_property
    def _powers(self) -> Floats:
        return self._on_branches(POWERS, 4)

    def _rows(self, rows: slice) -> "FlowResult":
        """A view of a run of rows. Branch quantities not yet known are worked out for those alone."""
        part = object.__new__(FlowResult)
        for name, value in vars(self).items():
            if name == "_powers":
                value = value[:, rows]
            elif name == "_settings":
                value = tuple(table if len(table) == 1 else table[rows] for table in value)
            elif isinstance(value, np.ndarray):
                value = value[rows]
            setattr(part, name, value)
        return part

    def _node_voltages(self) -> tuple[Floats, Floats]:
        """Magnitudes and angles of the buses, then the helper nodes."""
        first = FIRST_POWER + 2 * self._units
        if first == self._summary.shape[1]:
            return self.vm_pu, self.va_degree
        vm_pu, va_degree = np.hsplit(self._summary[:, first:], 2)
        return np.hstack([self.vm_pu, vm_pu]), np.hstack([self.va_degree, va_degree])

    def _on_branches(self, quantity: int, count: int) -> Floats:
        vm_pu, va_degree = self._node_voltages()
        out = np.empty((count, len(vm_pu), len(self._branch_plan.branches)))
        tables = vm_pu, va_degree, self._summary[:, LOSS_MW : LOSS_MW + 1], *self._settings
        arguments = tables, self._branch_plan, np.empty((vm_pu.shape[1], 2, LANES)), quantity, out
        if len(self._settings) > 2:
            compute_outage_branches(*arguments, np.empty(out.shape[2], np.uint8))
        else:
            compute_branches(*arguments, None)
        return out

    def _loading_of(self, element: str) -> Floats:
        rows, ratings = self._grid.ratings.rows[element], self._grid.ratings
        loading = np.tile(ratings.idle_percent[element], (len(self), 1, 1))
        loading[:, rows >= 0] = self.loading_percent[:, rows[rows >= 0]]
        if len(self._settings) > 2 and (rows < 0).any():  # an outage may cut off a branch that was idle
            ends = node_columns(self._grid)[ratings.rated_nodes[element].transpose(0, 2, 1)[rows < 0]]
            loading[:, rows < 0] += 0 * self._node_voltages()[0][:, ends].sum(axis=2)
        loading[~self.converged] = np.nan
        return loading.max(axis=1)
