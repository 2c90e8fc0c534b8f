"""Outages in a batch, against runpp on a net that has those elements out of service."""

import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from eedopf.errors import InputError
from eedopf.grid.outages import without_elements
from eedopf.grid.switchable import ELEMENTS
from eedopf.model.outages import Outage, outages_of
from eedopf.powerflow import memo, outages, threads
from eedopf.powerflow.attempts import BatchSolver
from eedopf.powerflow.batch import SOME_IN_DOUBT
from eedopf.powerflow.flow import PowerFlow, holding_q_limits, restarted, solve_without
from eedopf.powerflow.outages import outage_numbers, screen, splitting, statuses
from eedopf.powerflow.pivoting import injection_pu
from eedopf.powerflow.plan import NEEDS_PIVOTING, STATUS, helper_nodes
from eedopf.powerflow.start import dc_angles
from tests.powerflow.nets import (
    RATIO_TAP,
    add_line,
    add_trafo,
    assert_equals_runpp,
    random_statuses,
    ring,
    tangle,
    with_row,
)

FIELDS = (
    "converged islanded lost_load_mw iterations vm_pu va_degree loss_mw gen_p_mw gen_q_mvar p_to_mw "
    "loading_percent apparent_loading_percent angle_difference_degree trafo3w_loading_percent"
)
cached_tangle = cache(tangle)


def without(grid, outage):
    return without_elements(grid, grid.switchable.numbers([outage]))


def assert_identical(result, whole, rows=slice(None)):
    for name in FIELDS.split():
        np.testing.assert_array_equal(getattr(result, name), getattr(whole, name)[rows], err_msg=name)


def assert_row_equals_runpp(flow, result, net, arrays, row, enforce_q_lims=False):
    after = with_row(net, arrays, row)
    assert_equals_runpp(flow, result, after, row, enforce_q_lims)
    before = flow.grid.node_of_bus >= 0
    cut_off = net.bus.index[before & after.res_bus.vm_pu.isna()]
    assert result.islanded[row] == bool(len(cut_off))
    loads, xwards = (after[name][after[name].bus.isin(cut_off)] for name in ("load", "xward"))
    lost_mw = (loads.p_mw * loads.scaling * loads.in_service).sum() + xwards.ps_mw.sum()
    assert result.lost_load_mw[row] == pytest.approx(lost_mw, abs=1e-9)


@pytest.mark.parametrize(("seed", "enforce_q_lims"), [(0, False), (1, True)])
def test_several_outages_with_other_set_points(seed, enforce_q_lims):
    net = cached_tangle(seed)
    flow, arrays = PowerFlow(net, enforce_q_lims=enforce_q_lims), random_statuses(net, 8, seed)
    result = flow.solve(**arrays)
    assert result.islanded.any()
    for row in range(len(result)):
        assert_row_equals_runpp(flow, result, net, arrays, row, enforce_q_lims)


def test_every_single_outage():
    net = cached_tangle(1)
    flow, listed = PowerFlow(net), outages_of(net, *ELEMENTS)
    arrays = statuses(net, listed)
    result = flow.solve(**arrays)
    for row in range(len(result)):
        assert_row_equals_runpp(flow, result, net, arrays, row)


@pytest.fixture(scope="module")
def large():
    net = pandapower.networks.case118()
    flow, listed = PowerFlow(net), outages_of(net, "line", "trafo", "gen")
    return net, flow, listed, flow.solve(**statuses(flow, listed))


def test_118_buses_on_one_analysis_and_shared_factors(large):
    net, flow, listed, result = large
    assert result.converged.all()
    assert (result.iterations[:186] <= 1).mean() > 0.95
    misses, arrays = flow.cache_info()["analysis_misses"], statuses(net, listed)
    assert_identical(flow.solve(**arrays), result)
    assert flow.cache_info()["analysis_misses"] == misses
    for row in (result.iterations.argmax(), result.lost_load_mw.argmax(), result.loss_mw.argmax(), 180, 190):
        assert_row_equals_runpp(flow, result, net, arrays, row)


def test_splitting_is_known_from_the_graph(large):
    assert splitting(large[1], large[2]).sum() == 9
    for net in (large[0], cached_tangle(0), cached_tangle(1)):
        flow, listed = PowerFlow(net), outages_of(net, *ELEMENTS)
        by_components = [(without(flow.grid, o).island[flow.grid.node_of_bus] < 0).any() for o in listed]
        np.testing.assert_array_equal(splitting(flow, listed), by_components)
        np.testing.assert_array_equal(flow.solve(**statuses(flow, listed)).islanded, by_components)


def test_lost_and_cut_off_branches():
    net = ring()
    add_line(net, 40, 30, in_service=False)
    pp.create_storage(net, 7, 2, 10)
    pp.create_load(net, 7, -1)  # generation, so no load lost
    result = PowerFlow(net).solve(
        line_in_service=[[1, 0, 1, 1, 0], [1, 0, 0, 1, 0]], load_p_mw=[[45, 18, -1], [45, 11, -1]]
    )
    assert result.converged.all()
    assert result.lost_load_mw == pytest.approx([0, 13])
    np.testing.assert_array_equal(np.isnan(result.vm_pu[1]), [0, 0, 1, 0, 1])
    idle = np.array([[0, 1, 0, 0, 0], [0, 1, 1, 0, 1]], bool)
    np.testing.assert_array_equal(np.isnan(result.angle_difference_degree), idle)
    np.testing.assert_array_equal(result.p_from_mw == 0, idle)
    np.testing.assert_array_equal(result.line_loading_percent[:, 4], [0, np.nan])
    for loading in (result.loading_percent, result.apparent_loading_percent):
        np.testing.assert_array_equal(loading[idle], [0, np.nan, np.nan, np.nan])


def test_a_lost_slack_gen():
    net = ring()
    net["ext_grid"], net.gen["slack"] = net.ext_grid.iloc[:0], True
    pp.create_gen(net, 20, 10, 1.0, slack=True)
    flow, arrays = PowerFlow(net), {"gen_in_service": np.array([[1, 1], [0, 1], [1, 0], [0, 0]], bool)}
    result = flow.solve(**arrays)
    for row in range(3):
        assert_row_equals_runpp(flow, result, net, arrays, row)
    assert (result.converged[3], result.islanded[3], result.loss_mw[3]) == (True, True, 0)
    assert result.lost_load_mw[3] == pytest.approx(63)
    assert np.isnan(result.vm_pu[3]).all()
    assert not result.gen_p_mw[3].any()


def test_set_points_of_lost_elements_are_ignored():
    net = ring()
    pp.create_gen(net, 10, 5, 1.01)
    add_trafo(net, **RATIO_TAP)
    flow, status = PowerFlow(net), {"gen_in_service": [1, 0], "trafo_in_service": [0, 1]}
    odd = {"gen_p_mw": [[30, np.nan], [30, 99]], "gen_vm_pu": [[1.01, np.nan], [1.01, 1.05]]}
    result = flow.solve(**status, **odd, tap_pos=[[np.nan, 3], [-7, 3]])
    assert result.converged.all()
    assert_identical(result, flow.solve(**status), [0, 0])
    with pytest.raises(InputError, match=r"gen 8 .* and gen 9 .* hold the same bus"):
        flow.solve(trafo_in_service=[0, 1], gen_vm_pu=[1.01, 1.05])


def test_a_row_without_a_solution_still_tells_its_lost_load():
    result = PowerFlow(ring()).solve(trafo_in_service=[False], load_p_mw=[[9000, 18], [45, 18]])
    assert result.converged.tolist() == [False, True]
    assert result.lost_load_mw == pytest.approx([18, 18])
    assert np.isnan(result.p_from_mw[0]).all()


@pytest.mark.parametrize("attempt", [2, 3])
def test_later_attempts_take_outages(attempt, monkeypatch):
    net = cached_tangle(1)
    flow, arrays = PowerFlow(net, enforce_q_lims=True), random_statuses(net, 12, 5)
    expected, run = flow.solve(**arrays), BatchSolver._run

    def failing(solver, plan, tables, outputs):
        notes = run(solver, plan, tables, outputs)
        if attempt == 3 or plan is solver.plan:
            outputs[0][:], outputs[2][:, STATUS] = np.nan, NEEDS_PIVOTING
        return notes | SOME_IN_DOUBT

    monkeypatch.setattr(BatchSolver, "_run", failing)
    result = flow.solve(**arrays)
    assert result.converged.all()
    for name in set(FIELDS.split()) - {"iterations"}:
        ours, theirs = (getattr(out, name).astype(float) for out in (result, expected))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 if name == "vm_pu" else 1e-6, err_msg=name)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_row_depends_on_itself_alone(seed, monkeypatch):
    net = cached_tangle(seed)
    arrays, listed = random_statuses(net, 150, seed), outages_of(net, *ELEMENTS)
    for name in (f"{element}_in_service" for element in ELEMENTS):
        arrays[name][: len(listed)] = statuses(net, listed)[name]
        arrays[name][-3:] = arrays[name].any(axis=0)
    flow = PowerFlow(net, enforce_q_lims=True)
    whole = flow.solve(**arrays)
    for rows in (*([row] for row in range(40)), np.random.default_rng(0).permutation(150)[:37], []):
        assert_identical(flow.solve(**{name: values[rows] for name, values in arrays.items()}), whole, rows)
    assert_identical(whole._rows(slice(5, 30)), whole, slice(5, 30))
    assert_identical(flow.solve(**arrays)._rows(slice(5, 30)), whole, slice(5, 30))
    plain = {name: values[-3:] for name, values in arrays.items() if not name.endswith("in_service")}
    assert_identical(flow.solve(**plain), whole, slice(-3, None))

    monkeypatch.setattr(threads, "_NODE_ROWS_PER_TASK", 100)
    threaded = PowerFlow(net, threads=3, enforce_q_lims=True)
    assert_identical(threaded.solve(**arrays), whole)
    monkeypatch.setattr(memo, "_MIN_NODES", 0)
    remembering = pickle.loads(pickle.dumps(flow))
    for rows in ([0, 1, 0, 2], [2, 3, 1]):
        assert_identical(
            solve_without(remembering, outage_numbers(flow, listed)[rows]),
            flow.solve(**statuses(flow, listed)),
            rows,
        )
    assert remembering.cache_info()["memo_hits"] == 3


def test_the_copies_for_searches_take_outages():
    net = cached_tangle(1)
    flow, arrays = PowerFlow(net), random_statuses(net, 24, 3)
    holding = holding_q_limits(flow, flow.grid.pv_nodes, 1)
    elsewhere = PowerFlow(with_row(net, {"load_p_mw": [0.7 * net.load.p_mw]}, 0))._solver._base
    free, held = flow.solve(**arrays), PowerFlow(net, enforce_q_lims=True).solve(**arrays)
    assert np.nanmax(np.abs(free.vm_pu - held.vm_pu)) > 1e-3
    for other, expected in (
        (restarted(flow, elsewhere), free),
        (holding, held),
        (restarted(holding, elsewhere), held),
    ):
        result = other.solve(**arrays)
        assert result.converged.all()
        np.testing.assert_allclose(result.vm_pu, expected.vm_pu, rtol=0, atol=1e-8)


def test_screening_in_chunks(large, monkeypatch):
    net, flow, listed, _ = large
    monkeypatch.setattr(outages, "_CHUNK_BYTES", 2**20)
    load_p_mw = np.linspace(0.95, 1, len(listed))[:, None] * net.load.p_mw.to_numpy()
    whole, done = flow.solve(**statuses(flow, listed), load_p_mw=load_p_mw), []
    for some, result in screen(flow, listed, load_p_mw=load_p_mw, gen_p_mw=net.gen.p_mw):
        assert len(some) < 100
        assert_identical(result, whole, slice(len(done), len(done) + len(some)))
        done += some
    assert done == listed
    assert list(screen(flow, [])) == []
    assert len(flow.solve(**statuses(flow, []))) == 0
    with pytest.raises(InputError, match="load_p_mw has 239 rows for 3 outages"):
        next(screen(flow, listed[:3], load_p_mw=load_p_mw))
    with pytest.raises(InputError, match="load_mw is not a set-point"):
        next(screen(flow, listed, load_mw=load_p_mw))


def test_a_grid_without_an_element_balances_at_the_solved_voltages():
    net = cached_tangle(1)
    flow, listed = PowerFlow(net), outages_of(net, *ELEMENTS)
    result, base = flow.solve(**statuses(flow, listed)), flow.grid
    nodes = np.r_[base.node_of_bus, helper_nodes(base)]
    for outage, vm_pu, va_degree in zip(listed, *result._node_voltages(), strict=True):
        grid, voltage = without(base, outage), np.zeros(base.node_count, complex)
        voltage[nodes] = vm_pu * np.exp(1j * np.radians(va_degree))
        np.testing.assert_array_equal(grid.island < 0, np.isnan(voltage))
        held = np.union1d(grid.pv_nodes, grid.ref_nodes)
        np.testing.assert_array_equal(np.flatnonzero(np.isfinite(grid.vm_set_pu)), held)
        np.testing.assert_allclose(np.abs(voltage[held]), grid.vm_set_pu[held], atol=1e-12)
        voltage = np.nan_to_num(voltage, nan=1.0)  # nothing on a cut-off node draws power at any voltage
        sbus = injection_pu(grid, grid.injection_mva() / grid.sn_mva, np.abs(voltage))
        mismatch = sbus - voltage * np.conj(grid.ybus() @ voltage)
        mismatch.imag[held] = mismatch.real[grid.ref_nodes] = 0
        assert np.abs(mismatch).max() < 1e-9
        assert np.isfinite(dc_angles(grid, sbus.real)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"line_in_service": np.ones(5, bool)}, "switches on line 77, which is out of service in the net"),
        ({"line_in_service": [1, 1]}, r"line_in_service has shape \(2,\), but net.line has 5 rows"),
        ({"gen_in_service": True}, "gen_in_service has shape"),
        ({"gen_in_service": [0.5]}, "True and False, or 1 and 0"),
        ({"gen_in_service": [np.nan]}, "True and False, or 1 and 0"),
        ({"gen_in_service": ["no"]}, "True and False, or 1 and 0"),
        ({"gen_in_service": [[1], [1, 0]]}, "rectangular"),
        (
            {"gen_in_service": [[1]] * 2, "trafo_in_service": [[1]] * 3},
            "has 2 rows, but trafo_in_service has 3",
        ),
        (
            {"gen_in_service": [[1]] * 2, "gen_p_mw": [[1]] * 3},
            "gen_p_mw has 3 rows, but gen_in_service has 2",
        ),
    ],
)
def test_bad_statuses_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        _flow_with_a_spare_line().solve(**arguments)


def test_an_unknown_outage_is_named():
    with pytest.raises(InputError, match="no line 3 to take out"):
        statuses(_flow_with_a_spare_line(), [Outage("line", 3, (1, 2))])


@cache
def _flow_with_a_spare_line():
    net = ring()
    add_line(net, 10, 20, index=77, in_service=False)
    return PowerFlow(net)
