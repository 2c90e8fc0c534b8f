"""How runpp divides a node's power among its regulators."""

import numpy as np

from eedopf.grid.arrays import Grid, Regulators
from eedopf.model.arrays import Bools, Floats


def slack_shares(grid: Grid) -> tuple[Floats, Floats]:
    """Per regulator: P = kept * its p_mw + share * (the node's mismatch once all kept parts are in)."""
    source = grid.regulators
    kept, share = np.zeros(len(source.node)), np.zeros(len(source.node))
    kept[len(grid.ext_grid.node) :][: len(grid.gen.node)] = grid.gen.factor
    for node in grid.ref_nodes:
        slacks = np.flatnonzero((source.node == node) & source.is_slack)
        share[slacks] = 1 / len(slacks)
        if not (len(slacks) > 1 and source.slack_weight[slacks].sum() > 0):
            kept[slacks] = 0
    return kept, share


def reactive_shares(regulators: Regulators, sharing: Bools | None = None) -> tuple[Floats, Floats]:
    """Per regulator: Q = share * its node's regulated Q + offset_mvar. Both are 0 outside `sharing`.

    Those that share, by default all in service, go equally far through their Q ranges.
    """
    sharing = regulators.node >= 0 if sharing is None else sharing
    node, min_q = regulators.node[sharing], regulators.min_q_mvar[sharing]
    span = regulators.max_q_mvar[sharing] - min_q
    count, node_min_q, node_span = (np.bincount(node, part)[node] for part in (None, min_q, span))
    share, offset_mvar = np.zeros((2, len(sharing)))
    share[sharing] = np.divide(span, node_span, out=1 / count, where=node_span != 0)
    offset_mvar[sharing] = np.where(node_span != 0, min_q - share[sharing] * node_min_q, 0.0)
    return share, offset_mvar


def scheduled_factor(grid: Grid, element: str) -> Floats:
    """Per row of an element's table, what multiplies its set-point in Sbus. A lone slack's does not count."""
    if element == "gen":
        return slack_shares(grid)[0][len(grid.ext_grid.node) :][: len(grid.gen.node)]
    return getattr(grid, element).factor
