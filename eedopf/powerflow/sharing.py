"""How runpp divides a node's power among its regulators, and which steps it cannot vary."""

import numpy as np

from eedopf.grid.arrays import Floats, Grid
from eedopf.powerflow.setpoints import SHUNT_STEP, TAP_POS


def slack_shares(grid: Grid) -> tuple[Floats, Floats]:
    """Per regulator: P = kept * its p_mw + share * (what the node lacks once all kept parts are in)."""
    source = grid.regulators
    kept, share = np.zeros(len(source.node)), np.zeros(len(source.node))
    kept[len(grid.ext_grid.node) :][: len(grid.gen.node)] = grid.gen.factor
    for node in grid.ref_nodes:
        slacks = np.flatnonzero((source.node == node) & source.is_slack)
        share[slacks] = 1 / len(slacks)
        if not (len(slacks) > 1 and source.slack_weight[slacks].sum() > 0):
            kept[slacks] = 0
    return kept, share


def fixed_columns(grid: Grid, table: int) -> dict[int, tuple[float, str]]:
    """The columns of a tap or step array that cannot vary: the net's own value, and why."""
    if table == SHUNT_STEP:
        reason = (
            "its step follows a characteristic table. Set step_dependency_table to False, or leave it fixed"
        )
        return {row: (grid.shunt.step[row], reason) for row in np.flatnonzero(grid.shunt.is_tabular).tolist()}
    taps = grid.trafo_taps if table == TAP_POS else grid.trafo3w_taps
    return {row: (taps.position[row], reason) for row, reason in taps.faults.items()}
