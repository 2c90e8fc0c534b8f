"""The public power flow: compile a net once, then solve batches of set-points."""

import copy
import numbers
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import InputError, raise_faults
from eedopf.grid.arrays import Complexes, Floats, Grid
from eedopf.grid.compile import compile_grid, voltage_clashes
from eedopf.grid.ratings import numbers as column_of
from eedopf.powerflow import batch, setpoints, symbolic
from eedopf.powerflow.branch_flows import plan_branches
from eedopf.powerflow.lanes import LANES
from eedopf.powerflow.pivoting import solve_candidate
from eedopf.powerflow.plan import (
    CONVERGED,
    DIVERGED,
    FIRST_POWER,
    NEEDS_PIVOTING,
    STATUS,
    Start,
    Work,
    allocate_work,
    build_plan,
    helper_nodes,
    node_tolerance_pu,
)
from eedopf.powerflow.result import FlowResult
from eedopf.powerflow.setpoints import SGEN_Q, SHUNT_STEP, TAP_POS, TRAFO3W_TAP_POS, Tables
from eedopf.powerflow.sharing import fixed_columns
from eedopf.powerflow.start import find_start, node_voltages

Outputs = tuple[Floats, Floats, Floats]  # vm_pu, va_degree, summary

_NODE_ROWS_PER_TASK = 4000  # below this, waking a thread costs more than it saves
_TASKS_PER_THREAD = 4


class PowerFlow:
    """A net compiled for batched AC power flows. Later changes to the net do not reach it.

    It can be pickled, and called from several threads at once. A row's result depends on that row alone.
    """

    def __init__(
        self,
        net: Any,
        threads: int = 1,
        *,
        enforce_q_lims: bool = False,
        tolerance_mva: float = 1e-8,
        max_iterations: int = 15,
    ) -> None:
        _check_settings(threads, tolerance_mva, max_iterations)
        self.grid = grid = compile_grid(net)
        self._threads = int(threads)
        self._sgen_q_range = _sgen_q_range(net) if enforce_q_lims else None
        self._own = setpoints.own_setpoints(grid)
        ybus = grid.ybus()
        self._tolerance_pu = node_tolerance_pu(grid, ybus, tolerance_mva)
        self._start, self._start_origin = find_start(grid, ybus, self._tolerance_pu, _stored_start(net, grid))
        self._plan = build_plan(grid, self._start, self._tolerance_pu, max_iterations, enforce_q_lims)
        self._branch_plan = plan_branches(grid, self._plan.elements.changers)
        self._helper_nodes = helper_nodes(grid)
        self._units = len(grid.ext_grid.node) + len(grid.gen.node)
        self._idle_work: list[Work] = []
        self._share_start_factors()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle_work": []}

    def __repr__(self) -> str:
        return f"<PowerFlow: {len(self.grid.bus_index)} buses, {len(self.grid.ratings.table)} branches>"

    @property
    def branches(self) -> pd.DataFrame:
        """One row per column of a result's branch quantities: see `Grid.branch_table`."""
        return self.grid.branch_table()

    def cache_info(self) -> dict[str, Any]:
        """What has been reused so far."""
        analysis_hits, analysis_misses = symbolic.cache_counts()
        return {
            "start": self._start_origin,
            "machine_code": batch.solve_rows.origin,
            "analysis_hits": analysis_hits,
            "analysis_misses": analysis_misses,
        }

    def solve(
        self,
        *,
        gen_p_mw: ArrayLike | None = None,
        gen_vm_pu: ArrayLike | None = None,
        ext_grid_vm_pu: ArrayLike | None = None,
        load_p_mw: ArrayLike | None = None,
        load_q_mvar: ArrayLike | None = None,
        sgen_p_mw: ArrayLike | None = None,
        sgen_q_mvar: ArrayLike | None = None,
        storage_p_mw: ArrayLike | None = None,
        storage_q_mvar: ArrayLike | None = None,
        tap_pos: ArrayLike | None = None,
        trafo3w_tap_pos: ArrayLike | None = None,
        shunt_step: ArrayLike | None = None,
    ) -> FlowResult:
        """Solve one power flow per row.

        Each argument stands for the table column of its name, with shape (candidates, table rows), or
        (table rows,) for all candidates alike. One that is left out keeps the net's values.
        """
        powers = gen_p_mw, load_p_mw, load_q_mvar, sgen_p_mw, sgen_q_mvar, storage_p_mw, storage_q_mvar
        given = *powers, ext_grid_vm_pu, gen_vm_pu, tap_pos, trafo3w_tap_pos, shunt_step
        tables, rows = setpoints.complete(given, self._own)
        if self._sgen_q_range is not None:
            q_mvar = tables[SGEN_Q]
            q_mvar = np.where(np.isfinite(q_mvar), q_mvar.clip(*self._sgen_q_range), np.nan)
            tables = *tables[:SGEN_Q], q_mvar, *tables[SGEN_Q + 1 :]
        outputs = self._solve(tables, rows)
        taps = tables[TAP_POS].copy(), tables[TRAFO3W_TAP_POS].copy()
        return FlowResult(self.grid, self._branch_plan, outputs, taps)

    def _share_start_factors(self) -> None:
        work = allocate_work(self._plan)
        if batch.factorize_start(self._own, self._plan, work):
            factors = work.state.factors[:, 0, 0] + 1j * work.state.factors[:, 1, 0]
            self._plan = self._plan._replace(start=Start(self._plan.start.voltage, factors))
        self._idle_work.append(work)

    def _solve(self, tables: Tables, rows: int) -> Outputs:
        shape = rows, len(self.grid.node_of_bus)
        summary = np.empty((rows, FIRST_POWER + 2 * (self._units + len(self._helper_nodes))))
        outputs = np.empty(shape), np.empty(shape), summary
        if self._threads > 1 and rows > LANES and rows * shape[1] >= 2 * _NODE_ROWS_PER_TASK:
            notes = self._solve_on_threads(tables, outputs, rows)
        else:
            notes = self._solve_rows(tables, outputs, 0, rows)
        if notes & batch.FIXED_STEP_VARIED:
            self._refuse_fixed_steps(tables)
        if notes & batch.VOLTAGES_CLASH:
            self._refuse_clashes(tables, rows)
        if notes & batch.SOME_NEED_PIVOTING:
            for row in np.flatnonzero(summary[:, STATUS] == NEEDS_PIVOTING):
                self._retry_with_pivoting(tables, outputs, int(row))
        return outputs

    def _solve_rows(self, tables: Tables, outputs: Outputs, first_row: int, end_row: int) -> int:
        try:
            work = self._idle_work.pop()
        except IndexError:
            work = allocate_work(self._plan)
        notes = batch.solve_rows(tables, self._plan, work, outputs, first_row, end_row)
        self._idle_work.append(work)
        return notes

    def _solve_on_threads(self, tables: Tables, outputs: Outputs, rows: int) -> int:
        least_rows = _NODE_ROWS_PER_TASK / len(self.grid.node_of_bus)
        size = LANES * int(np.ceil(max(least_rows, rows / (self._threads * _TASKS_PER_THREAD)) / LANES))
        tasks = iter(range(0, rows, size))

        def drain() -> int:
            notes = 0
            for first in tasks:
                notes |= self._solve_rows(tables, outputs, first, min(first + size, rows))
            return notes

        pool = _thread_pool(os.getpid(), self._threads - 1)
        helpers = [pool.submit(drain) for _ in range(min(self._threads - 1, rows // size))]
        notes = drain()
        for helper in helpers:
            notes |= 0 if helper.cancel() else helper.result()
        return notes

    def _retry_with_pivoting(self, tables: Tables, outputs: Outputs, row: int) -> None:
        vm_pu, va_degree, summary = outputs
        values, (max_iterations, enforce_q_lims, _) = setpoints.one_row(tables, row), self._plan.settings
        solved = solve_candidate(
            self.grid, values, self._start, self._tolerance_pu, max_iterations, enforce_q_lims
        )
        if solved is None or not np.isfinite(solved.loss_mw + solved.q_mvar.sum()):
            summary[row, STATUS] = DIVERGED
            return
        at_buses = np.append(solved.voltage, np.nan)[self.grid.node_of_bus]
        at_helpers = solved.voltage[self._helper_nodes]
        vm_pu[row], va_degree[row] = np.abs(at_buses), np.angle(at_buses, deg=True)
        powers = solved.p_mw[: self._units], solved.q_mvar[: self._units]
        head = CONVERGED, solved.iterations, solved.loss_mw
        summary[row] = np.concatenate([head, *powers, np.abs(at_helpers), np.angle(at_helpers, deg=True)])

    def _refuse_fixed_steps(self, tables: Tables) -> None:
        grid = self.grid
        labels = {TAP_POS: grid.trafo_taps, TRAFO3W_TAP_POS: grid.trafo3w_taps, SHUNT_STEP: grid.shunt}
        faults = []
        for table, source in labels.items():
            for column, (own, reason) in fixed_columns(grid, table).items():
                values = tables[table][:, column]
                if (np.isfinite(values) & (values != np.nan_to_num(own))).any():
                    element = f"{setpoints.ELEMENTS[table]} {source.index[column]}"  # type: ignore[attr-defined]
                    faults.append(f"{setpoints.NAMES[table]} varies {element}, but {reason}.")
        raise_faults("The batch", faults)

    def _refuse_clashes(self, tables: Tables, rows: int) -> None:
        for row in range(rows):
            vm_pu = setpoints.regulator_vm_pu(self.grid, setpoints.one_row(tables, row))
            vm_pu[~(np.isfinite(vm_pu) & (vm_pu > 0))] = np.nan
            raise_faults(f"Row {row} of the batch", list(voltage_clashes(self.grid.regulators, vm_pu)))


def restarted(flow: PowerFlow, voltage: Complexes) -> PowerFlow:
    """A copy whose candidates start from the given voltages, one a node."""
    other = copy.copy(flow)
    other._start, other._start_origin = voltage, "given"
    max_iterations, enforce_q_lims, _ = flow._plan.settings
    other._plan = build_plan(flow.grid, voltage, flow._tolerance_pu, max_iterations, enforce_q_lims)
    return other


def _stored_start(net: Any, grid: Grid) -> Complexes | None:
    """The net's results, if its options tell runpp to start from them."""
    if (net.get("user_pf_options") or {}).get("init") != "results" or not len(net.res_bus):
        return None
    results = net.res_bus.reindex(net.bus.index)
    return node_voltages(grid, column_of(results, "vm_pu"), column_of(results, "va_degree"))


@cache
def _thread_pool(process_id: int, workers: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="eedopf-flow")


def _check_settings(threads: Any, tolerance_mva: Any, max_iterations: Any) -> None:
    for name, count in (("threads", threads), ("max_iterations", max_iterations)):
        if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= 1000:
            raise InputError(f"{name} is {count!r}. Give a whole number from 1 to 1000.")
    if not isinstance(tolerance_mva, numbers.Real) or not 1e-100 < float(tolerance_mva) < np.inf:
        raise InputError(f"tolerance_mva is {tolerance_mva!r}. Give a positive number, such as 1e-8.")


def _sgen_q_range(net: Any) -> tuple[Floats, Floats]:
    """runpp's `enforce_q_lims` also clips each sgen's Q, and follows capability curves."""
    faults = [
        f"{element} {label} has a reactive capability curve, which enforce_q_lims does not support. "
        "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar."
        for element in ("gen", "sgen")
        if "q_capability_characteristic" in net
        for label in net[element].index[column_of(net[element], "reactive_capability_curve", 0) != 0]
    ]
    raise_faults("The network", faults)
    return column_of(net.sgen, "min_q_mvar", -np.inf), column_of(net.sgen, "max_q_mvar", np.inf)
