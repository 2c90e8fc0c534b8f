"""Outages in a batch, against runpp on a net that has those elements out of service."""

import numpy as np
import pytest

from eedopf.grid.switchable import ELEMENTS
from eedopf.model.outages import outages_of
from eedopf.powerflow.flow import PowerFlow
from eedopf.powerflow.outages import splitting, statuses
from tests.powerflow.nets import assert_equals_runpp, random_statuses, tangle, with_row


def assert_row_equals_runpp(flow, result, net, arrays, row, enforce_q_lims=False):
    after = with_row(net, arrays, row)
    assert_equals_runpp(flow, result, after, row, enforce_q_lims)
    before = flow.grid.node_of_bus >= 0
    cut_off = net.bus.index[before & after.res_bus.vm_pu.isna()]
    assert result.islanded[row] == bool(len(cut_off))
    loads, xwards = (after[name][after[name].bus.isin(cut_off)] for name in ("load", "xward"))
    lost_mw = (loads.p_mw * loads.scaling * loads.in_service).sum() + xwards.ps_mw.sum()
    assert result.lost_load_mw[row] == pytest.approx(lost_mw, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_several_outages_with_other_set_points(seed):
    net, enforce_q_lims = tangle(seed), seed % 2 == 1
    flow, arrays = PowerFlow(net, enforce_q_lims=enforce_q_lims), random_statuses(net, 10, seed)
    result = flow.solve(**arrays)
    for row in range(len(result)):
        assert_row_equals_runpp(flow, result, net, arrays, row, enforce_q_lims)


def test_every_single_outage():
    net = tangle(4)
    flow, listed = PowerFlow(net), outages_of(net, *ELEMENTS)
    arrays = statuses(net, listed)
    result = flow.solve(**arrays)
    np.testing.assert_array_equal(splitting(flow, listed), result.islanded)
    for row in range(len(result)):
        assert_row_equals_runpp(flow, result, net, arrays, row)
