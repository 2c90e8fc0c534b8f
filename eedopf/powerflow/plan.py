"""A Grid rearranged for the kernel: per unit, in elimination order, with every index looked up."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats, Ints
from eedopf.powerflow.lanes import empty_lanes
from eedopf.powerflow.setpoints import INJECTIONS, TAP_POS, TRAFO3W_TAP_POS, fixed_steps
from eedopf.powerflow.sharing import scheduled_factor, slack_shares
from eedopf.powerflow.symbolic import Pattern, analyze, block_count, block_of

# Columns of a batch's summary table. The regulators' P and Q follow, then the helper nodes' vm and va.
STATUS, ITERATIONS, LOSS_MW, ISLANDED, LOST_LOAD_MW, FIRST_POWER = range(6)
DIVERGED, NEEDS_PIVOTING, CONVERGED, CONVERGED_LOW = range(4)
LOW_VM_PU = 0.8  # a solution with a lower voltage may not be the operating one

_ROUND_OFF = 2e-15  # of a node's admittances: its mismatch cannot be relied on to fall below this
_MIN_BASE_MVA = 100.0  # on a smaller base the tolerance is tightened, so that voltages are as exact

_U, _F, _C = np.uint32, np.float64, np.complex128
_TERM = np.dtype([("column", _U), ("node", _U), ("factor", _C)], align=True)
_ZIP = np.dtype([("node", _U), ("constant", _C), ("current", _C), ("impedance", _C)], align=True)
_SHUNT = np.dtype([("column", _U), ("node", _U), ("step", _F), ("per_step", _C)], align=True)
_FIXED = np.dtype([("table", _U), ("column", _U), ("base", _F)], align=True)
_EXTRA = np.dtype([("row", _U), ("column", _U), ("block", _U)], align=True)
_CHANGER = np.dtype(
    [
        *((name, _U) for name in ("table", "column", "law", "near", "far", "near_far", "far_near")),
        ("near_near", _U),
        *((name, _F) for name in ("neutral", "position", "blank")),
        *((name, _C) for name in ("step", "y_near", "y_near_far", "y_far_near")),
    ],
    align=True,
)
_REGULATOR = np.dtype(
    [
        *((name, _U) for name in ("row", "node", "end")),  # `end`: one past the last regulator on this node
        ("is_slack", np.bool_),
        *((name, _F) for name in ("vm_pu", "min_q", "max_q", "p_kept", "p_share")),
    ],
    align=True,
)


class Network(NamedTuple):
    """Ybus by rows, at the net's own taps and steps."""

    start: np.ndarray
    column: np.ndarray
    admittance: np.ndarray
    block: np.ndarray  # each entry's block in the factors
    fill: np.ndarray  # the blocks that no entry sets
    weight: np.ndarray  # per node, 1 / tolerance**2
    scale: np.ndarray  # per node, the sum of its admittances' magnitudes
    zip_nodes: np.ndarray


class Elements(NamedTuple):
    """How a candidate's set-points reach the nodes, and how the results get back."""

    fixed_injection: np.ndarray
    term_start: np.ndarray  # per injection table
    terms: np.ndarray
    regulators: np.ndarray  # those in service, by node
    idle_units: np.ndarray  # the ext_grids and gens that are not
    shunts: np.ndarray
    changers: np.ndarray
    fixed: np.ndarray  # taps and steps that cannot vary
    reported_nodes: np.ndarray  # each bus's node or -1, then the helper nodes
    ext_grid_count: int
    gen_count: int
    sn_mva: float
    dc_loss_mw: float


class Start(NamedTuple):
    """Where every candidate begins, and the factors of the Jacobian there."""

    voltage: np.ndarray
    factors: np.ndarray  # empty if they could not be had without pivoting


class Settings(NamedTuple):
    max_iterations: int
    enforce_q_lims: bool
    patience: (
        int  # factors are kept if they promise convergence within this many more steps; 0 is plain Newton
    )
    max_setbacks: int  # Jacobians that bring no progress on the best mismatch so far
    starts_from_angles: bool  # the first step keeps all magnitudes, as a DC power flow does


class Plan(NamedTuple):
    network: Network
    pattern: Pattern
    elements: Elements
    start: Start
    settings: Settings


class State(NamedTuple):
    """One group of candidates during Newton's iteration."""

    voltage: np.ndarray
    scheduled: np.ndarray  # each node's injection at 1 pu
    sbus: np.ndarray  # ... and at the present voltage, less the power through the extras
    residual: np.ndarray  # the mismatch, which the substitution turns into the step
    factors: np.ndarray  # two columns per block
    is_pv_or_ref: np.ndarray  # per node, the lanes in which its magnitude is held
    extras: np.ndarray  # Ybus entries in which some lane differs from the net
    extra_admittance: np.ndarray


class Work(NamedTuple):
    """One thread's scratch memory."""

    state: State
    vm_set: np.ndarray  # per node
    q: np.ndarray  # per regulator
    limited: np.ndarray  # per regulator, the lanes in which it sits at a Q limit


def node_tolerance_pu(grid: Grid, ybus: sparse.csr_array, tolerance_mva: float) -> Floats:
    return np.maximum(tolerance_mva / max(grid.sn_mva, _MIN_BASE_MVA), _ROUND_OFF * abs(ybus).sum(axis=1))


def helper_nodes(grid: Grid) -> Ints:
    return np.setdiff1d(np.arange(grid.node_count), grid.node_of_bus)


def build_plan(
    grid: Grid, tolerance_pu: Floats, max_iterations: int, enforce_q_lims: bool
) -> tuple[Plan, Ints]:
    """A plan that still lacks its start, and the nodes in its order."""
    order, pattern = analyze(grid.node_count, grid.ref_nodes, grid.branches.from_node, grid.branches.to_node)
    position = np.argsort(order)
    plan = Plan(
        _network(grid, position, pattern, tolerance_pu[order]),
        pattern,
        _elements(grid, position, pattern),
        Start(np.zeros(0, complex), np.zeros(0, complex)),
        Settings(int(max_iterations), bool(enforce_q_lims), 6 if grid.node_count < 1000 else 14, 1, False),
    )
    return plan, order


def allocate_work(plan: Plan, branches: int = 0) -> Work:
    """With room for the loss of this many branches."""
    nodes, regulators = len(plan.network.weight), len(plan.elements.regulators)
    extras = len(plan.elements.shunts) + 3 * len(plan.elements.changers) + 4 * branches
    voltage, scheduled, sbus, residual, factors, extra_admittance = (
        empty_lanes(count, is_complex=True) for count in (*[nodes] * 4, 2 * block_count(plan.pattern), extras)
    )
    is_pv_or_ref, entries = np.zeros(nodes, np.uint8), np.zeros(extras, _EXTRA)
    state = State(voltage, scheduled, sbus, residual, factors, is_pv_or_ref, entries, extra_admittance)
    return Work(state, empty_lanes(nodes), empty_lanes(regulators), np.zeros(regulators, np.uint8))


def records(dtype: np.dtype, columns: Mapping[str, object], count: int) -> np.ndarray:
    table = np.zeros(count, dtype)
    for name in dtype.names or ():
        table[name] = columns[name]
    return table


def _network(grid: Grid, position: Ints, pattern: Pattern, tolerance_pu: Floats) -> Network:
    entries = grid.ybus().tocoo()
    row, column = position[entries.row], position[entries.col]
    by_row = np.lexsort((column, row))
    row, column, admittance = row[by_row], column[by_row], entries.data[by_row]
    block = block_of(pattern, row, column)
    dependent = np.flatnonzero(grid.zip_p[:, 1:].any(axis=1) | grid.zip_q[:, 1:].any(axis=1))
    constant, current, impedance = (grid.zip_p + 1j * grid.zip_q)[dependent].T
    shares = {"node": position[dependent], "constant": constant, "current": current, "impedance": impedance}
    return Network(
        start=np.searchsorted(row, np.arange(grid.node_count + 1)).astype(_U),
        column=column.astype(_U),
        admittance=admittance,
        block=block.astype(_U),
        fill=np.setdiff1d(np.arange(block_count(pattern)), block).astype(_U),
        weight=tolerance_pu**-2.0,
        scale=np.bincount(row, np.abs(admittance), grid.node_count),
        zip_nodes=records(_ZIP, shares, len(dependent)),
    )


def _elements(grid: Grid, position: Ints, pattern: Pattern) -> Elements:
    terms = [_terms(grid, position, element, unit) for element, unit in INJECTIONS]
    shunt = grid.shunt
    live = np.flatnonzero(shunt.admittance_per_step_pu)
    shunts = {
        "column": live,
        "node": position[shunt.node[live]],
        "step": shunt.step[live],
        "per_step": shunt.admittance_per_step_pu[live],
    }
    reported = np.r_[grid.node_of_bus, helper_nodes(grid)]
    return Elements(
        fixed_injection=grid.fixed_injection_mva[np.argsort(position)] / grid.sn_mva,
        term_start=np.cumsum([0, *map(len, terms)]).astype(_U),
        terms=np.concatenate(terms, dtype=_TERM),
        regulators=_regulators(grid, position),
        idle_units=np.flatnonzero(np.r_[grid.ext_grid.node, grid.gen.node] < 0).astype(_U),
        shunts=records(_SHUNT, shunts, len(live)),
        changers=changer_records(grid, position, pattern),
        fixed=np.array([step[:3] for step in fixed_steps(grid)], _FIXED),
        reported_nodes=np.where(reported >= 0, position[reported], -1).astype(np.int32),
        ext_grid_count=len(grid.ext_grid.node),
        gen_count=len(grid.gen.node),
        sn_mva=grid.sn_mva,
        dc_loss_mw=grid.dc_loss_mw,
    )


def _terms(grid: Grid, position: Ints, element: str, unit: complex) -> np.ndarray:
    node, factor = getattr(grid, element).node, scheduled_factor(grid, element)
    live = np.flatnonzero(factor)
    columns = {"column": live, "node": position[node[live]], "factor": unit * factor[live] / grid.sn_mva}
    return records(_TERM, columns, len(live))


def _regulators(grid: Grid, position: Ints) -> np.ndarray:
    source = grid.regulators
    live = np.flatnonzero(source.node >= 0)
    live = live[np.argsort(position[source.node[live]], kind="stable")]
    node = position[source.node[live]]
    p_kept, p_share = slack_shares(grid)
    columns = {
        "row": live,
        "node": node,
        "end": np.searchsorted(node, node, side="right"),
        "is_slack": source.is_slack[live],
        "vm_pu": source.vm_pu[live],
        "min_q": source.min_q_mvar[live] / grid.sn_mva,
        "max_q": source.max_q_mvar[live] / grid.sn_mva,
        "p_kept": p_kept[live],
        "p_share": p_share[live],
    }
    return records(_REGULATOR, columns, len(live))


def changer_records(grid: Grid, position: Ints, pattern: Pattern) -> np.ndarray:
    """The working tap changers, trafos first. "Near" is the end of the branch that has the tap."""
    rows = []
    for table, taps in ((TAP_POS, grid.trafo_taps), (TRAFO3W_TAP_POS, grid.trafo3w_taps)):
        for column, tap in taps.changers.items():
            ends = grid.branches.from_node[tap.branch], grid.branches.to_node[tap.branch]
            direction = 1 if tap.at_from_end else -1
            near, far = (position[node] for node in ends[::direction])
            blank = tap.neutral if np.isnan(taps.position[column]) else np.nan  # what a NaN position means
            places = table, column, tap.law, near, far, 0, 0, 0
            rows.append(
                (
                    *places,
                    tap.neutral,
                    tap.position,
                    blank,
                    tap.step,
                    *tap.neutral_admittances[::direction][:3],
                )
            )
    changers = np.array(rows, _CHANGER)
    near, far = changers["near"].astype(np.int64), changers["far"].astype(np.int64)
    for name, ends in (("near_near", (near, near)), ("near_far", (near, far)), ("far_near", (far, near))):
        changers[name] = block_of(pattern, *ends)
    return changers
