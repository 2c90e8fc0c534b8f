"""Generators, feeders, weak buses and the load margin, against runpp, closed forms and MATPOWER."""

import copy

import numpy as np
import pandapower as pp
import pytest

import eedopf
from eedopf.report.page.loading_figure import loading_figure


def two_buses(x_pu=0.2, p_mw=100.0, q_mvar=0.0):
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 100 * x_pu, 0, 1)
    pp.create_load(net, 1, p_mw, q_mvar)
    return net


def margin(net, enforce=False):
    return eedopf.voltage_profile(net, margin=True, enforce_q_limits=enforce).margins.iloc[0]


def solves(net, factor, **options):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= factor
    net.gen["p_mw"] *= factor
    try:
        pp.runpp(net, numba=False, max_iteration=40, **options)
    except pp.LoadflowNotConverged:
        return None
    return net


@pytest.mark.parametrize("seed", range(3))
def test_the_nose_of_one_lossless_line(seed):
    x_pu, angle = np.random.default_rng(seed).uniform([0.05, -0.3], [0.3, 0.6])
    found = margin(two_buses(x_pu, 50, 50 * np.tan(angle)))
    assert found["max_demand_mw"] == pytest.approx(
        100 * np.cos(angle) / (2 * x_pu * (1 + np.sin(angle))), 1e-7
    )
    assert found["critical_vm_pu"] == pytest.approx((2 + 2 * np.sin(angle)) ** -0.5, 1e-4)


@pytest.mark.parametrize(("q_max_mvar", "end"), [(50, "nose"), (400, "q_limit")])
def test_a_condenser_at_its_limit(q_max_mvar, end):
    net, x_pu, q_pu = two_buses(), 0.2, q_max_mvar / 100
    pp.create_gen(net, 1, 0, min_q_mvar=-10, max_q_mvar=q_max_mvar)
    # The nose with a fixed Q; or else, if that lies above 1 pu, the flow at which 1 pu takes all of it.
    most_pu = (
        (0.25 + q_pu * x_pu) ** 0.5 / x_pu if end == "nose" else (1 - (1 - q_pu * x_pu) ** 2) ** 0.5 / x_pu
    )
    found = margin(net, enforce=True)
    assert (found["end"], found["buses_at_q_limit"]) == (end, "1")
    assert found["max_demand_mw"] == pytest.approx(100 * most_pu, 1e-6)
    assert margin(net)["max_demand_mw"] == pytest.approx(100 / x_pu, 1e-6)


def test_a_generator_at_its_minimum_takes_up_its_voltage_again():
    net = two_buses(p_mw=10)
    pp.create_gen(net, 1, 0, min_q_mvar=20, max_q_mvar=50)
    assert margin(net, enforce=True)["max_demand_mw"] == pytest.approx(100 * 0.35**0.5 / 0.2, 1e-6)


def test_matpowers_published_nine_bus_nose():
    """Its test t_cpf grows this case toward 2.5 times itself, and expects the nose at 0.99025 of the way."""
    net = eedopf.load_network("pandapower:case9")
    assert margin(net)["margin_percent"] / 150 == pytest.approx(0.99025, abs=5e-5)


@pytest.mark.parametrize(("name", "enforce"), [("ieee14", False), ("ieee30", True), ("ieee57", True)])
def test_runpp_solves_just_short_of_the_margin_and_not_beyond(name, enforce):
    net = eedopf.load_network(name)
    profile = eedopf.voltage_profile(net, margin=True, enforce_q_limits=enforce)
    factor = 1 + profile.margins["margin_percent"][0] / 100
    assert solves(net, 0.999 * factor, enforce_q_lims=enforce)
    assert not solves(net, 1.001 * factor, enforce_q_lims=enforce)
    point = profile.pv_curves.iloc[len(profile.pv_curves) // 10]
    on_the_way = solves(net, point["demand_mw"] / net.load["p_mw"].sum(), enforce_q_lims=enforce)
    assert on_the_way.res_bus["vm_pu"][point["bus"]] == pytest.approx(point["vm_pu"], abs=1e-6)


def test_a_load_of_constant_impedance_has_no_nose_and_no_load_no_margin():
    net = two_buses()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    assert "at least" in eedopf.voltage_profile(net, margin=True).conclusion[1]
    profile = eedopf.voltage_profile(two_buses(p_mw=0), margin=True)
    assert profile.margins.empty and "no load margin" in profile.notices["text"][0]


@pytest.mark.parametrize("enforce", [False, True])
def test_dv_dq_by_finite_differences(enforce):
    net = eedopf.load_network("ieee30")
    weak = eedopf.voltage_profile(net, enforce_q_limits=enforce).weak_buses.set_index("bus")
    assert weak.index[0] == 30 and (2 in weak.index) == enforce
    for bus in weak.index[[0, -1]]:
        probed = copy.deepcopy(net)
        pp.create_sgen(probed, bus, 0, 0.01)
        vm_pu = solves(probed, 1, enforce_q_lims=enforce, tolerance_mva=1e-11).res_bus["vm_pu"][bus]
        assert weak["dv_dq_pu_per_mvar"][bus] == pytest.approx((vm_pu - weak["vm_pu"][bus]) / 0.01, 1e-3)


def test_the_l_index_of_one_line():
    (row,) = eedopf.voltage_profile(two_buses(0.2, 120, 50)).weak_buses.to_dict("records")
    assert row["l_index"] == pytest.approx(1.3 * 0.2 / row["vm_pu"] ** 2)


def test_q_limits_are_kept_on_request_and_warned_of_otherwise(cli):
    plain = cli("voltages", "ieee30", "--json", "--no-report")
    kept = cli("voltages", "ieee30", "--json", "--no-report", "--enforce-q-limits")
    assert "Q limits are broken at gen 0 (bus 2" in plain.err and "gen 0" not in kept.err
    for done, enforce in ((plain, False), (kept, True)):
        net = solves(eedopf.load_network("ieee30"), 1, enforce_q_lims=enforce)
        rows = done.json["generators"]
        np.testing.assert_allclose([row["q_mvar"] for row in rows[1:]], net.res_gen["q_mvar"], atol=1e-5)
        assert rows[0]["p_mw"] == pytest.approx(net.res_ext_grid["p_mw"].iloc[0])
        assert rows[1]["q_limit"] == ("at max" if enforce else "above max")
    out = cli("voltages", "ieee30", "--no-report").out
    places = [out.index(f"\n{title}") for title in ("Generators", "Buses", "The largest branch", "Limits")]
    assert places == sorted(places) and "Warning: Q limits" in out


def two_feeders():
    net = pp.create_empty_network()
    pp.create_buses(net, 7, [110, *[20] * 6], index=[9, 1, 2, 3, 4, 5, 6])
    pp.create_ext_grid(net, 9)
    pp.create_transformer(net, 9, 1, "25 MVA 110/20 kV")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_lines(net, [1, 2, 2, 1, 1, 3], [2, 3, 4, 5, 5, 5], [2, 3, 0.5, 4, 4, 1], cable)
    pp.create_switches(net, [5, 4], [5, 6], ["l", "b"], [False, True])
    pp.create_loads(net, [3, 5, 6], [14, 3, 1], 1)
    return net


def test_distances_follow_open_switches_couplers_and_parallel_lines():
    net = two_feeders()
    feeders = eedopf.voltage_profile(net).feeders.set_index("bus").sort_index()
    assert feeders["distance_km"].to_dict() == {1: 0, 2: 2, 3: 5, 4: 2.5, 5: 4, 6: 2.5, 9: 0}
    assert list(feeders["feeder"]) == ["station", "1-2", "1-2", "1-2", "1-5", "1-2", "station"]
    assert feeders["distance_ohm"][3] == pytest.approx(5 * np.hypot(0.161, 0.117))
    np.testing.assert_allclose(feeders["vm_pu"], solves(net, 1).res_bus["vm_pu"].sort_index(), atol=1e-7)
    net.switch["closed"] = True
    assert eedopf.voltage_profile(net).feeders.empty
    net.switch.loc[0, "closed"], net.line["length_km"] = False, 1.0
    assert eedopf.voltage_profile(net).feeders["distance_km"].isna().all()


def test_the_loading_plot_shows_the_rating_whatever_the_limit():
    net = two_feeders()
    net.line["max_loading_percent"] = [200, 200, 1, np.nan, np.nan, np.nan]
    profile = eedopf.voltage_profile(net)
    figure = loading_figure(net, profile.branches)
    (rating,) = figure.findobj(lambda artist: artist.get_gid() == "rating")
    assert {segment[0, 1] for segment in rating.get_segments()} == {100}
    loading = solves(net, 1).res_line["loading_percent"]
    assert loading[1] > 100 > loading[2] > 1
    assert [text.get_text() for text in figure.axes[0].texts] == [f"{value:.1f}" for value in loading[:3]]
    assert {"Above its rating", "Above its limit"} <= {text.get_text() for text in figure.legends[0].texts}


def test_both_pages_open_with_their_conclusion(browse, tmp_path):
    net = two_feeders()
    net.ext_grid["name"] = "<b>$a$"
    net.bus["min_vm_pu"] = 0.97
    answers = (
        eedopf.voltage_profile(net, margin=True),
        eedopf.compare_losses(eedopf.Study(net, objective="loss")),
    )
    pages = browse(*(answer.save(tmp_path / answer._KIND) / "report.html" for answer in answers))
    for answer, seen in zip(answers, pages, strict=True):
        assert (
            seen["conclusion"].strip().startswith(answer.conclusion[0])
            and answer.conclusion[1] in seen["conclusion"]
        )
        assert len(seen["widths"]) == len(answer.figures) and "<b>$a$" in seen["text"]
    assert {"feeders", "pv_curve", "loadings"} <= answers[0].figures.keys()
