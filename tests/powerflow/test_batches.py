"""Batches: rows are independent, caches change nothing, and bad arrays are named."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf.errors import InputError
from eedopf.powerflow import memo
from eedopf.powerflow.flow import PowerFlow, restarted
from eedopf.verify.runpp import run_reference
from tests.powerflow.nets import assert_equals_runpp, ring, with_row

FIELDS = "converged iterations vm_pu va_degree loss_mw gen_q_mvar ext_grid_p_mw p_to_mw loading_percent"
ROWS = 160


@pytest.fixture(autouse=True)
def memo_on_118_buses(monkeypatch):
    monkeypatch.setattr(memo, "_MIN_NODES", 100)


@pytest.fixture(scope="module")
def net():
    return pandapower.networks.case118()


@pytest.fixture(scope="module")
def arrays(net):
    """From the base case to far beyond collapse, with a NaN row and an infinite one."""
    rng = np.random.default_rng(0)
    spread = rng.choice([0, 0.01, 0.3, 1, 30], (ROWS, 1))

    def around(values, scale):
        return values.to_numpy() + spread * scale * rng.uniform(-1, 1, (ROWS, len(values)))

    made = {
        "gen_p_mw": around(net.gen.p_mw, 80),
        "gen_vm_pu": around(net.gen.vm_pu, 0.02),
        "load_q_mvar": around(net.load.q_mvar, 20),
        "tap_pos": around(net.trafo.tap_pos, 1),
        "shunt_step": around(net.shunt.step, 1),
    }
    made["gen_p_mw"][3, 5], made["load_q_mvar"][12, 0] = np.nan, np.inf
    return made


@pytest.fixture(scope="module", params=[False, True], ids=["free", "q_limits"])
def solved(request, net, arrays):
    flow = PowerFlow(net, enforce_q_lims=request.param)
    return flow, flow.solve(**arrays), request.param


def rows_of(arrays, rows):
    return {name: values[rows] for name, values in arrays.items()}


def fresh(flow):
    """A copy with an empty memo."""
    return pickle.loads(pickle.dumps(flow))


def assert_identical(result, whole, rows=slice(None)):
    for field in FIELDS.split():
        np.testing.assert_array_equal(getattr(result, field), getattr(whole, field)[rows], err_msg=field)


def test_the_hardest_good_row_equals_runpp_and_bad_rows_are_nan(net, arrays, solved):
    flow, whole, enforce_q_lims = solved
    assert 100 < whole.converged.sum() < ROWS - 10
    assert not whole.converged[[3, 12]].any()
    for field in FIELDS.split()[2:]:
        assert np.isnan(getattr(whole, field)[~whole.converged]).all()
    row = int(np.argmax(whole.iterations * whole.converged))
    assert whole.iterations[row] > 1
    assert_equals_runpp(flow, whole, with_row(net, arrays, row), row, enforce_q_lims)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(rows=st.lists(st.integers(0, ROWS - 1), min_size=1, max_size=30))
def test_a_row_is_bit_identical_in_any_company(arrays, solved, rows):
    flow, whole, _ = solved
    copied = fresh(flow)
    assert_identical(copied.solve(**rows_of(arrays, rows)), whole, rows)
    assert_identical(copied.solve(**rows_of(arrays, rows[::-1])), whole, rows[::-1])
    assert copied.cache_info()["memo_hits"] >= len(rows)


def test_far_candidates_fail_only_where_runpp_fails(net):
    """Dispatches that swing the angles by radians, for which the base case is a poor start."""
    flow = PowerFlow(net)
    rng = np.random.default_rng(2)
    swing = rng.uniform(-450, 450, (200, len(net.gen)))
    far = {"gen_p_mw": net.gen.p_mw.to_numpy() + swing - swing.mean(axis=1, keepdims=True)}
    result = flow.solve(**far)
    failed = np.flatnonzero(~result.converged)
    assert 0 < len(failed) < 200
    for row in failed[:2]:
        assert not run_reference(with_row(net, far, row))


def test_threads_change_nothing(net, arrays, solved):
    _, whole, enforce_q_lims = solved
    flow = PowerFlow(net, threads=3, enforce_q_lims=enforce_q_lims)
    with ThreadPoolExecutor(4) as callers:
        for result in callers.map(lambda _: flow.solve(**arrays), range(4)):
            assert_identical(result, whole)


def test_both_starts_have_factors_to_share(solved):
    """Without them every answer is still right, but large nets take three times as long."""
    solver = solved[0]._solver
    assert len(solver.plan.start.factors) == len(solver._second_plan.start.factors) > 0


def test_truly_diverging_rows_are_not_retried(solved):
    assert solved[0].cache_info()["pivoting_retries"] == 0


def test_memory_layout_and_broadcasting_change_nothing(net, arrays, solved):
    flow, whole, _ = solved
    strided = {name: np.asfortranarray(values[::-1])[::-1] for name, values in arrays.items()}
    for values in strided.values():
        values.flags.writeable = False
    assert_identical(flow.solve(**strided, load_p_mw=net.load.p_mw.tolist()), whole)
    assert_identical(
        flow.solve(tap_pos=net.trafo.tap_pos, shunt_step=np.ones((2, 14), int)), flow.solve(), [0, 0]
    )
    assert flow.solve(gen_p_mw=np.zeros((0, 53))).loading_percent.shape == (0, 186)


def test_the_memo_tells_arguments_apart_and_keeps_its_own_copy(net, solved):
    flow, values = fresh(solved[0]), net.load.q_mvar.to_numpy()
    first = flow.solve(load_q_mvar=values)
    expected, first.vm_pu[:] = first.vm_pu.copy(), 0
    assert not np.array_equal(flow.solve(load_p_mw=values).vm_pu, expected)
    np.testing.assert_array_equal(flow.solve(load_q_mvar=values).vm_pu, expected)
    assert (flow.cache_info()["memo_hits"], flow.cache_info()["memo_misses"]) == (1, 2)


def test_the_memo_is_bounded_and_steps_aside_when_nothing_repeats(arrays, solved, monkeypatch):
    monkeypatch.setattr(memo, "_MAX_BYTES", 100_000)
    flow = fresh(solved[0])
    for shift in range(20):
        flow.solve(gen_p_mw=arrays["gen_p_mw"][20:60] + shift + np.arange(40)[:, None] / 100)
    assert 0 < flow.cache_info()["memo_rows"] < 40
    assert flow.cache_info()["memo_misses"] < 200


def test_later_changes_to_the_net_or_the_arrays_do_not_reach_results():
    net, taps = ring(), np.array([[-2.0]])
    flow, untouched = PowerFlow(net), with_row(net, {"tap_pos": taps}, 0)
    net.load.p_mw.to_numpy()[:] = 0
    net.gen.vm_pu.to_numpy()[:] = 1.05
    net.line.max_i_ka.to_numpy()[:] = 9
    result = flow.solve(tap_pos=taps)
    taps[:] = 5
    assert_equals_runpp(flow, result, untouched)


def test_a_net_whose_own_set_points_diverge_still_solves_others():
    net = ring()
    good = copy.deepcopy(net)
    net.load.p_mw *= 100
    flow = PowerFlow(net)
    assert flow.cache_info()["start"] != "base case"
    assert not flow.solve().converged[0]
    assert_equals_runpp(flow, flow.solve(load_p_mw=good.load.p_mw), good)


@pytest.mark.parametrize("enforce_q_lims", [False, True])
def test_a_zero_pivot_is_retried_with_pivoting(enforce_q_lims):
    """At no load, the bus between a reactor and an equal capacitor has a diagonal block of zeros."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 3, 0, min_q_mvar=-1, max_q_mvar=1)
    for start, end, x_pu in ((0, 1, 0.1), (1, 2, -0.1), (2, 3, 0.2), (3, 0, 0.25)):
        pp.create_impedance(net, start, end, 0, x_pu, 100)
    pp.create_loads(net, [1, 3], 0)
    flow = PowerFlow(net, enforce_q_lims=enforce_q_lims)
    arrays = {"load_p_mw": np.array([[5.0, 30.0]]), "load_q_mvar": np.array([[1.0, 10.0]])}
    assert_equals_runpp(flow, flow.solve(**arrays), with_row(net, arrays, 0), 0, enforce_q_lims)
    assert flow.cache_info()["pivoting_retries"] == 1


def test_a_restarted_copy_starts_where_it_is_told_and_shares_no_memo(net):
    flow, p_mw = PowerFlow(net), 0.8 * net.gen.p_mw.to_numpy()
    known = flow.solve(gen_p_mw=p_mw)
    again = restarted(flow, known.vm_pu[0] * np.exp(1j * np.radians(known.va_degree[0]))).solve(gen_p_mw=p_mw)
    assert again.iterations[0] < known.iterations[0]
    np.testing.assert_allclose(again.vm_pu, known.vm_pu, rtol=0, atol=1e-12)


def test_two_buses_follow_the_closed_form_up_to_the_nose():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, va_degree=-170)
    pp.create_impedance(net, 0, 1, 0, 0.5, 100)
    pp.create_load(net, 1, 10)
    p_pu = np.r_[np.linspace(-0.999, 0.999, 41), 1.001]
    result = PowerFlow(net).solve(load_p_mw=100 * p_pu[:, None])
    assert result.converged.tolist() == [True] * 41 + [False]
    angle = np.arcsin(p_pu[:-1]) / 2
    np.testing.assert_allclose(result.vm_pu[:-1, 1], np.cos(angle), rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.angle_difference_degree[:-1, 0], np.degrees(angle), rtol=0, atol=1e-6)
    np.testing.assert_allclose(
        result.apparent_loading_percent[:-1, 0], 200 * np.abs(np.sin(angle)), atol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load_p_mw": np.zeros((4, 3))}, r"load_p_mw has shape \(4, 3\), but net.load has 2 rows"),
        ({"gen_p_mw": 5.0}, r"gen_p_mw has shape \(\)"),
        (
            {"gen_p_mw": np.zeros((4, 2)), "load_p_mw": np.zeros((5, 2))},
            "load_p_mw has 5 rows, but gen_p_mw has 4",
        ),
        ({"load_p_mw": ["a", "b"]}, "load_p_mw must be .* real numbers"),
        ({"load_p_mw": np.array([1j, 2])}, "load_p_mw must be .* real numbers"),
        ({"gen_vm_pu": [[1.0, 1.0], [1.0, 1.02]]}, "gen 8 .* and gen 9 .* different voltages"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    net = ring()
    pp.create_gen(net, 10, 1, 1.01)
    with pytest.raises(InputError, match=message):
        PowerFlow(net).solve(**arguments)


@pytest.mark.parametrize("name", ["threads", "max_iterations", "tolerance_mva"])
def test_bad_settings_are_named(name):
    with pytest.raises(InputError, match=f"{name} is 0"):
        PowerFlow(ring(), **{name: 0})


@pytest.mark.parametrize("read_first", [False, True])
def test_a_run_of_rows_is_a_view_with_the_same_results(read_first):
    flow = PowerFlow(ring())
    batch = {"tap_pos": np.linspace(-4, 4, 21)[:, None], "gen_p_mw": np.linspace(0, 40, 21)[:, None]}
    whole, expected = flow.solve(**batch), flow.solve(**batch)
    names = "vm_pu", "converged", "loss_mw", "gen_q_mvar", "q_to_mvar", "trafo_loading_percent"
    for name in names * read_first:
        getattr(whole, name)
    for rows in (slice(3, 14), slice(20, 21), slice(5, 5)):
        part = whole._rows(rows)
        assert part.vm_pu.base is not None
        for name in names:
            np.testing.assert_array_equal(getattr(part, name), getattr(expected, name)[rows])
