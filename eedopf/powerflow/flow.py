"""The public power flow: compile a net once, then solve batches of set-points."""

import copy
import numbers
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import InputError, raise_faults
from eedopf.grid.arrays import Grid
from eedopf.grid.compile import compile_grid
from eedopf.model.arrays import Complexes, Floats, Ints, column
from eedopf.powerflow import batch, setpoints, statuses, symbolic
from eedopf.powerflow.attempts import BatchSolver
from eedopf.powerflow.branch_flows import plan_branches
from eedopf.powerflow.memo import Memo
from eedopf.powerflow.result import FlowResult
from eedopf.powerflow.setpoints import LOST, SGEN_Q, TAP_POS, TRAFO3W_TAP_POS
from eedopf.powerflow.start import node_voltages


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
        self._sgen_q_range = _sgen_q_range(net) if enforce_q_lims else None
        self._base_setpoints = setpoints.base_setpoints(grid)
        stored = _stored_start(net, grid)
        self._solver = BatchSolver(grid, int(threads), tolerance_mva, max_iterations, enforce_q_lims, stored)
        self._branch_plan = plan_branches(grid, self._solver.plan.elements.changers)
        self._memo = Memo(grid.node_count, self._base_setpoints)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memo": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._memo = Memo(self.grid.node_count, self._base_setpoints)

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
            "start": self._solver.start_origin,
            "machine_code": batch.solve_rows.origin,
            "analysis_hits": analysis_hits,
            "analysis_misses": analysis_misses,
            "memo_hits": self._memo.hits,
            "memo_misses": self._memo.misses,
            "memo_rows": len(self._memo),
            "second_starts": self._solver.second_starts,
            "pivoting_retries": self._solver.pivoting_retries,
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
        line_in_service: ArrayLike | None = None,
        trafo_in_service: ArrayLike | None = None,
        trafo3w_in_service: ArrayLike | None = None,
        impedance_in_service: ArrayLike | None = None,
        gen_in_service: ArrayLike | None = None,
    ) -> FlowResult:
        """Solve one power flow per row.

        Each argument stands for the table column of its name, with shape (candidates, table rows), or
        (table rows,) for all candidates alike. One that is left out keeps the net's values. A row whose
        outages split the network solves the part that a slack still supplies.
        """
        powers = gen_p_mw, load_p_mw, load_q_mvar, sgen_p_mw, sgen_q_mvar, storage_p_mw, storage_q_mvar
        given = *powers, ext_grid_vm_pu, gen_vm_pu, tap_pos, trafo3w_tap_pos, shunt_step
        if (
            line_in_service
            is trafo_in_service
            is trafo3w_in_service
            is impedance_in_service
            is gen_in_service
            is None
        ):
            return self._solve(*setpoints.complete(given, self._base_setpoints))
        status = line_in_service, trafo_in_service, trafo3w_in_service, impedance_in_service, gen_in_service
        return self._solve_without(given, *statuses.lost_elements(status, self.grid.switchable))

    def _solve_without(self, given: tuple[Any, ...], lost: Floats, sized_by: str) -> FlowResult:
        tables, rows = setpoints.complete(given, self._base_setpoints, len(lost), sized_by)
        return self._solve((*tables, lost) if lost.size else tables, rows)

    def _solve(self, tables: setpoints.Tables, rows: int) -> FlowResult:
        if self._sgen_q_range is not None:
            q_mvar = tables[SGEN_Q]
            q_mvar = np.where(np.isfinite(q_mvar), q_mvar.clip(*self._sgen_q_range), np.nan)
            tables = *tables[:SGEN_Q], q_mvar, *tables[SGEN_Q + 1 :]
        memo, solver = self._memo, self._solver.solve
        outputs = memo.solve(tables, rows, solver) if memo.pays(rows) else solver(tables, rows)
        taps = tables[TAP_POS].copy(), tables[TRAFO3W_TAP_POS].copy()
        return FlowResult(self.grid, self._branch_plan, outputs, taps + tables[LOST:])


def solve_without(flow: PowerFlow, lost: Ints, **set_points: ArrayLike) -> FlowResult:
    """`flow.solve`, with each row's outage given by its element number, or -1 for none.

    Shaped (rows, outages), `lost` takes several elements out of each row.
    """
    if unknown := set_points.keys() - setpoints.NAMES:
        raise InputError(f"{min(unknown)} is not a set-point. Choose from {', '.join(setpoints.NAMES)}.")
    table = np.array(lost, float)
    table = table[:, None] if table.ndim == 1 else table
    if table.size and not -1 <= table.min() <= table.max() < len(flow.grid.switchable.index):
        raise InputError("An outage's number is not one of this network's. Take it from outage_numbers.")
    given = tuple(map(set_points.get, setpoints.NAMES))
    return flow._solve_without(given, table, "the list of outages" * (len(table) != 1))


def restarted(flow: PowerFlow, voltage: Complexes) -> PowerFlow:
    """A copy whose candidates start from the given voltages, one a node."""
    other = copy.copy(flow)  # with an empty memo
    other._solver = flow._solver.restarted(voltage)
    return other


def holding_q_limits(flow: PowerFlow, nodes: Ints, threads: int) -> PowerFlow:
    """A copy in which these nodes leave their voltage set-points to stay within their Q limits."""
    other = copy.copy(flow)
    other._solver = flow._solver.holding_q_limits(nodes, threads)
    return other


def _stored_start(net: Any, grid: Grid) -> Complexes | None:
    """The net's results, if its options tell runpp to start from them."""
    if (net.get("user_pf_options") or {}).get("init") != "results" or not len(net.res_bus):
        return None
    results = net.res_bus.reindex(net.bus.index)
    return node_voltages(grid, column(results, "vm_pu"), column(results, "va_degree"))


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
        for label in net[element].index[column(net[element], "reactive_capability_curve", 0) != 0]
    ]
    raise_faults("The network", faults)
    return column(net.sgen, "min_q_mvar", -np.inf), column(net.sgen, "max_q_mvar", np.inf)
