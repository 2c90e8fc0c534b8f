"""The weakest buses: the L-index, and dV/dQ from the diagonal of the inverse power flow Jacobian."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu

from eedopf.analyses.voltages.base_case import BaseCase
from eedopf.model.arrays import Floats, Ints
from eedopf.powerflow.pivoting import jacobian
from eedopf.problem.l_index import LIndex

WEAK_COLUMNS = ["bus", "name", "vm_pu", "l_index", "dv_dq_pu_per_mvar"]
MAX_QUICK_NODES = 300  # each one's dV/dQ takes a solve of the whole network
_BATCH = 64


def weak_buses(base: BaseCase, buses: pd.DataFrame, every_bus: bool) -> pd.DataFrame:
    """The buses that hold no voltage, the highest L-index first. dV/dQ may stop short of the last."""
    grid, node_of_bus = base.grid, base.grid.node_of_bus
    rows = np.flatnonzero((node_of_bus >= 0) & ~base.is_pv_or_ref[node_of_bus])
    if not len(rows):
        return pd.DataFrame(columns=WEAK_COLUMNS)
    as_solved = replace(grid, vm_set_pu=np.where(base.is_pv_or_ref, grid.vm_set_pu, np.nan))
    l_index = LIndex(as_solved).by_node(base.voltage[None], {})[0]
    nodes = np.unique(node_of_bus[rows])
    nodes = nodes[np.argsort(-l_index[nodes], kind="stable")][: None if every_bus else MAX_QUICK_NODES]
    dv_dq = np.full(grid.node_count, np.nan)
    dv_dq[nodes] = _dv_dq_pu(base, nodes) / grid.sn_mva
    table = buses.iloc[rows].assign(
        l_index=l_index[node_of_bus[rows]], dv_dq_pu_per_mvar=dv_dq[node_of_bus[rows]]
    )
    return table[WEAK_COLUMNS].sort_values("l_index", ascending=False, kind="stable", ignore_index=True)


def _dv_dq_pu(base: BaseCase, nodes: Ints) -> Floats:
    """With every other injection held, and each generator's voltage."""
    unknown = base.unknown
    factors = splu(jacobian(base.grid, base.ybus, base.sbus, base.voltage, np.abs(base.voltage), unknown))
    places, found = (np.cumsum(unknown) - 1)[base.grid.node_count + nodes], []
    for first in range(0, len(places), _BATCH):
        batch = places[first : first + _BATCH]
        injected = np.zeros((factors.shape[0], len(batch)), order="F")
        injected[batch, range(len(batch))] = 1.0
        found.append(factors.solve(injected)[batch, range(len(batch))])
    return np.concatenate(found)
