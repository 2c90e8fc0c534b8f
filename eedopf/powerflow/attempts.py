"""Drive the kernel over a batch: scratch memory, threads, and up to three attempts at each row.

1. From the base case, whose factors all rows share.
2. If that fails or ends at a low voltage: plain Newton from a DC power flow, as runpp does it.
3. If the factorization broke down then: with a pivoting solver.

Reference nodes are not part of the factors. So rows that lose a slack gen while another slack takes over go
to a solver of their own, for a grid in which that gen is an ordinary one.
"""

import copy
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np

from eedopf.errors import raise_faults
from eedopf.grid.arrays import Grid
from eedopf.grid.compile import voltage_clashes
from eedopf.grid.outages import with_slacks_demoted, without_elements
from eedopf.model.arrays import Bools, Complexes, Floats, Ints
from eedopf.powerflow import batch, setpoints
from eedopf.powerflow.lanes import ALL_LANES
from eedopf.powerflow.memo import Outputs
from eedopf.powerflow.outage_plan import Graph, Marks, allocate_marks, build_graph, rank_by_effort
from eedopf.powerflow.pivoting import solve_candidate
from eedopf.powerflow.plan import (
    CONVERGED,
    FIRST_POWER,
    ISLANDED,
    NEEDS_PIVOTING,
    STATUS,
    Plan,
    Start,
    Work,
    allocate_work,
    build_plan,
    helper_nodes,
    node_tolerance_pu,
)
from eedopf.powerflow.setpoints import LOST, Tables
from eedopf.powerflow.start import find_start, flat_start
from eedopf.powerflow.threads import map_rows, task_rows

_TASKS_PER_THREAD = 4
_SETBACKS_WHEN_PATIENT = 4
_MAX_STAND_INS = 8


class BatchSolver:
    def __init__(
        self,
        grid: Grid,
        threads: int,
        tolerance_mva: float,
        max_iterations: int,
        enforce_q_lims: bool,
        stored_start: Complexes | None,
    ) -> None:
        self.grid, self.threads = grid, threads
        self._arguments = tolerance_mva, max_iterations, enforce_q_lims, stored_start
        self.second_starts = self.pivoting_retries = 0
        self._tries_once = False
        self._switching_nodes = np.zeros(0, np.int64)
        self._stand_ins: dict[bytes, BatchSolver] = {}
        self._slack_gens = _replaceable_slack_gens(grid)
        self._helper_nodes = helper_nodes(grid)
        self._units = len(grid.ext_grid.node) + len(grid.gen.node)
        self._idle_work: list[Work] = []
        self._idle_outage_work: list[tuple[Work, Graph, Marks]] = []
        ybus = grid.ybus()
        self._tolerance_pu = node_tolerance_pu(grid, ybus, tolerance_mva)
        self._base, self.start_origin = find_start(grid, ybus, self._tolerance_pu, stored_start)
        self._effort_ranks = rank_by_effort(grid, self._base)
        plan, self._order = build_plan(grid, self._tolerance_pu, max_iterations, enforce_q_lims)
        patient = plan.settings._replace(max_setbacks=_SETBACKS_WHEN_PATIENT)
        self._second_plan = self._starting_at(
            plan._replace(settings=patient._replace(patience=0, starts_from_angles=True)), flat_start(grid)
        )
        # The first attempt gives up early, except on a net where little can be hoped of the second.
        if stored_start is not None or self.start_origin not in ("base case", "balanced case"):
            plan = plan._replace(settings=patient)
        self.plan = self._starting_at(plan, self._base)

    def restarted(self, voltage: Complexes) -> "BatchSolver":
        """A copy that starts from a known solution, with no shared factors: its taps are not known."""
        other = copy.copy(self)
        other._base, other.start_origin = np.array(voltage, complex), "given"
        if self._tries_once:  # it is near its candidates, so these factors serve whatever their taps
            plan = self.plan._replace(start=Start(other._base, np.zeros(0, complex)))
            other.plan = self._starting_at(plan, other._base)
            return other
        other.plan = self.plan._replace(
            start=Start(other._base[self._order], np.zeros(0, complex)),
            settings=self.plan.settings._replace(max_setbacks=_SETBACKS_WHEN_PATIENT),
        )
        return other

    def holding_q_limits(self, nodes: Ints, threads: int) -> "BatchSolver":
        """A copy for searches: only these nodes give up their voltage, and a row has one attempt."""
        other, regulators = copy.copy(self), self.plan.elements.regulators.copy()
        free = np.isin(self._order[regulators["node"]], np.setdiff1d(nodes, self.grid.ref_nodes))
        regulators["is_slack"] |= ~free  # which is never switched; their share of the slack's P stays 0
        other._tries_once, other.threads, other._switching_nodes = True, threads, nodes
        other.plan = self.plan._replace(
            elements=self.plan.elements._replace(regulators=regulators),
            settings=self.plan.settings._replace(enforce_q_lims=True, max_setbacks=_SETBACKS_WHEN_PATIENT),
        )
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle_work": [], "_idle_outage_work": [], "_stand_ins": {}}

    def solve(self, tables: Tables, rows: int) -> Outputs:
        if len(tables) == LOST or not len(self._slack_gens):
            return self._attempt(tables, rows)
        outputs = self._empty_outputs(rows)
        demoted = np.broadcast_to(self._demoted(tables[LOST]), (rows, len(self._slack_gens)))
        kinds, kind_of_row = np.unique(demoted, axis=0, return_inverse=True)
        for kind, is_demoted in enumerate(kinds):
            solver = self._stand_in(self._slack_gens[is_demoted]) if is_demoted.any() else self
            some = np.flatnonzero(kind_of_row == kind)
            solved = solver._attempt(setpoints.some_rows(tables, some), len(some))
            for part, new in zip(outputs, solved, strict=True):
                part[some] = new
        return outputs

    def _demoted(self, lost: Floats) -> Bools:
        """Per row and slack gen: whether it is lost, and its island has a slack that is not."""
        grid, gens = self.grid, self._slack_gens
        is_lost = (lost[:, :, None] == grid.switchable.spans["gen"].start + gens).any(axis=1)
        island = grid.island[grid.gen.node[gens]]
        lost_nearby = is_lost.astype(np.int64) @ (island[:, None] == island)
        return is_lost & (lost_nearby < _slacks_by_island(grid)[island])

    def _stand_in(self, gens: Ints) -> "BatchSolver":
        if (solver := self._stand_ins.get(gens.tobytes())) is None:
            if len(self._stand_ins) >= _MAX_STAND_INS:
                self._stand_ins.clear()
            solver = BatchSolver(with_slacks_demoted(self.grid, gens), self.threads, *self._arguments)
            self._stand_ins[gens.tobytes()] = solver
        if self._tries_once:
            solver = solver.holding_q_limits(self._switching_nodes, self.threads)
        return solver.restarted(self._base) if self.start_origin == "given" else solver

    def _attempt(self, tables: Tables, rows: int) -> Outputs:
        outputs = self._empty_outputs(rows)
        notes = self._run(self.plan, tables, outputs)
        if notes & batch.FIXED_STEP_VARIED:
            self._refuse_fixed_steps(tables)
        if notes & batch.VOLTAGES_CLASH:
            self._refuse_clashes(tables, rows)
        if notes & batch.SOME_IN_DOUBT and not self._tries_once:
            self._start_again(tables, outputs)
        return outputs

    def _starting_at(self, plan: Plan, voltage: Complexes) -> Plan:
        """The plan with this start and its factors, which serve every row for its first steps."""
        voltage = voltage[self._order]
        plan, work = plan._replace(start=plan.start._replace(voltage=voltage)), allocate_work(plan)
        work.state.is_pv_or_ref[:] = ALL_LANES * plan.settings.starts_from_angles
        probe = plan._replace(settings=plan.settings._replace(max_iterations=0))
        if batch.solve_rows(
            setpoints.base_setpoints(self.grid), probe, work, self._empty_outputs(1), 0, 1, None, None, None
        ):
            return plan
        factors = work.state.factors[:, 0, 0] + 1j * work.state.factors[:, 1, 0]
        return plan._replace(start=Start(voltage, factors))

    def _empty_outputs(self, rows: int) -> Outputs:
        shape = rows, len(self.grid.node_of_bus)
        summary = np.empty((rows, FIRST_POWER + 2 * (self._units + len(self._helper_nodes))))
        return np.empty(shape), np.empty(shape), summary

    def _run(self, plan: Plan, tables: Tables, outputs: Outputs) -> int:
        rows = len(outputs[0])
        if len(tables) > LOST:
            ranks = self._effort_ranks[tables[LOST].astype(np.int64)].min(axis=1)
            order = np.argsort(ranks, kind="stable") if len(ranks) == rows else np.arange(rows)
            run = partial(self._run_outage_rows, plan, tables, outputs, order)
        elif self.threads == 1:
            return self._run_rows(plan, tables, outputs, 0, rows)
        else:
            run = partial(self._run_rows, plan, tables, outputs)
        if self.threads == 1:
            return run(0, rows)
        size = task_rows(rows, self.grid.node_count, self.threads * _TASKS_PER_THREAD)
        return reduce(or_, map_rows(run, rows, size, self.threads))

    def _run_rows(self, plan: Plan, tables: Tables, outputs: Outputs, first_row: int, end_row: int) -> int:
        try:
            work = self._idle_work.pop()
        except IndexError:
            work = allocate_work(plan)
        notes = batch.solve_rows(tables, plan, work, outputs, first_row, end_row, None, None, None)
        self._idle_work.append(work)
        return notes

    def _run_outage_rows(
        self, plan: Plan, tables: Tables, outputs: Outputs, order: Ints, first: int, end: int
    ) -> int:
        try:
            work, graph, marks = self._idle_outage_work.pop()
        except IndexError:
            graph = build_graph(self.grid, plan, self._order)
            work, marks = allocate_work(plan, len(graph.branches)), allocate_marks(graph)
        notes = batch.solve_outage_rows(tables, plan, work, outputs, first, end, order, graph, marks)
        self._idle_outage_work.append((work, graph, marks))
        return notes

    def _start_again(self, tables: Tables, outputs: Outputs) -> None:
        status = outputs[2][:, STATUS]
        doubtful = np.flatnonzero(status != CONVERGED)
        self.second_starts += len(doubtful)
        again = self._empty_outputs(len(doubtful))
        self._run(self._second_plan, setpoints.some_rows(tables, doubtful), again)
        solved, broken = again[2][:, STATUS] >= CONVERGED, again[2][:, STATUS] == NEEDS_PIVOTING
        for part, new in zip(outputs, again, strict=True):
            part[doubtful[solved]] = new[solved]
        for row in doubtful[broken & (status[doubtful] < CONVERGED)]:
            self._retry_with_pivoting(tables, outputs, int(row))

    def _retry_with_pivoting(self, tables: Tables, outputs: Outputs, row: int) -> None:
        self.pivoting_retries += 1
        vm_pu, va_degree, summary = outputs
        values, settings = setpoints.one_row(tables, row), self.plan.settings
        grid = self._grid_of(values)
        solved = solve_candidate(
            grid,
            values,
            self._base,
            self._tolerance_pu,
            settings.max_iterations,
            settings.enforce_q_lims,
        )
        if solved is None or not np.isfinite(solved.loss_mw + solved.q_mvar.sum()):
            return
        voltage = np.where(grid.island >= 0, solved.voltage, np.nan)
        at_buses, at_helpers = np.append(voltage, np.nan)[grid.node_of_bus], voltage[self._helper_nodes]
        vm_pu[row], va_degree[row] = np.abs(at_buses), np.angle(at_buses, deg=True)
        powers = solved.p_mw[: self._units], solved.q_mvar[: self._units]
        head = CONVERGED, solved.iterations, solved.loss_mw, *summary[row, ISLANDED:FIRST_POWER]
        summary[row] = np.concatenate([head, *powers, np.abs(at_helpers), np.angle(at_helpers, deg=True)])

    def _grid_of(self, values: list[Floats]) -> Grid:
        return without_elements(self.grid, values[LOST].astype(np.int64)) if len(values) > LOST else self.grid

    def _refuse_fixed_steps(self, tables: Tables) -> None:
        faults = []
        for table, column, base, fault in setpoints.fixed_steps(self.grid):
            values = tables[table][:, column]
            if (np.isfinite(values) & (values != np.nan_to_num(base))).any():
                faults.append(f"{setpoints.NAMES[table]} varies {fault}.")
        raise_faults("The batch", faults)

    def _refuse_clashes(self, tables: Tables, rows: int) -> None:
        for row in range(rows):
            values = setpoints.one_row(tables, row)
            vm_pu = setpoints.regulator_vm_pu(self.grid, values)
            vm_pu[~(np.isfinite(vm_pu) & (vm_pu > 0))] = np.nan
            raise_faults("The batch", list(voltage_clashes(self._grid_of(values).regulators, vm_pu)))


def _slacks_by_island(grid: Grid) -> Ints:
    source = grid.regulators
    return np.bincount(grid.island[source.node[(source.node >= 0) & source.is_slack]])


def _replaceable_slack_gens(grid: Grid) -> Ints:
    """The rows of net.gen that are one of several slacks in their island."""
    node, is_slack = grid.gen.node, grid.regulators.is_slack[len(grid.ext_grid.node) :][: len(grid.gen.node)]
    return np.flatnonzero((node >= 0) & is_slack & (_slacks_by_island(grid)[grid.island[node]] > 1))
