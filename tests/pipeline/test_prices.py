"""Every price against the change in the objective when the study is solved again."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.pipeline.solve import solve_problem
from eedopf.report.prices import price_text
from tests.verify.nets import give_capability_curve

SAADAT_UNITS = pd.DataFrame(
    {"p_min_mw": 10, "p_max_mw": [85, 80, 70], "cost_c0": [200, 180, 140]}
    | {"cost_c1": [7.0, 6.3, 6.8], "cost_c2": [0.008, 0.009, 0.007]}
)
SAADAT_LOSSES = {
    "model": "kron",
    "base_mva": 100,
    "b": [[0.0218, 0.0093, 0.0028], [0.0093, 0.0228, 0.0017], [0.0028, 0.0017, 0.0179]],
    "b0": [0.0003, 0.0031, 0.0015],
    "b00_mw": 0.030523,
}


def textbook(units=SAADAT_UNITS, demand_mw=150, **settings):
    return eedopf.Study(units=units, demand_mw=demand_mw, **{"losses": SAADAT_LOSSES} | settings)


def by_ipopt(study):
    """Without the lower bound, which would take most of the time."""
    study = study.replace({"optimizer.name": "ipopt"})
    return solve_problem(eedopf.Problem(study), study, bound=False)


def slope(solved, step):
    return (solved(step).objective - solved(-step).objective) / (2 * step)


def moved(units, row, name, by):
    units = units.astype({name: float})
    units.loc[row, name] += by
    return units


@pytest.mark.parametrize("optimizer", ["lagrange", "auto", "ipopt", "mipso"])
def test_the_textbooks_lambda_whatever_the_method(optimizer):
    result = eedopf.solve(textbook(), optimizer, evaluations=2000)
    assert result.objective == pytest.approx(1599.98, abs=0.005)
    assert result.marginal_price == pytest.approx(7.7678, abs=1e-4) and not result.price_note
    p_mw, units = result.units["p_mw"].to_numpy(), result.units
    incremental_loss = 2 * np.array(SAADAT_LOSSES["b"]) @ p_mw / 100 + SAADAT_LOSSES["b0"]
    np.testing.assert_allclose(units["penalty_factor"], 1 / (1 - incremental_loss))
    np.testing.assert_allclose(units["incremental_cost"] * units["penalty_factor"], 7.7678, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", ["cost", "combined", "loss"])
def test_random_fleets_by_finite_differences(seed, objective):
    rng, count = np.random.default_rng(seed), 6
    units = pd.DataFrame(
        {"p_min_mw": rng.uniform(10, 40, count), "p_max_mw": rng.uniform(60, 120, count)}
        | {"cost_c1": rng.uniform(6, 12, count), "cost_c2": rng.uniform(0.005, 0.03, count)}
        | {"nox_c1": rng.uniform(0.2, 2, count), "nox_c2": 0.002}
    )
    root = rng.uniform(0, 0.008, (count, count))
    settings = {
        "losses": {"model": "kron", "b": (root @ root.T + 1e-4 * np.eye(count)).tolist()},
        "objective": {"minimize": objective, "price_penalty": 2.0},
    }

    def solved(units=units, demand_mw=330.0):
        return eedopf.solve(eedopf.Study(units=units, demand_mw=demand_mw, **settings), "lagrange")

    result = solved()
    assert result.marginal_price == pytest.approx(slope(lambda by: solved(demand_mw=330 + by), 0.01), 1e-4)
    assert len(result.binding)
    for limit in result.binding.to_dict("records")[:2]:
        row, name = list(result.units["name"]).index(limit["index"]), f"p_{limit['side']}_mw"
        rise = slope(lambda by, row=row, name=name: solved(moved(units, row, name, by)), 0.01)
        assert limit["shadow_price"] == pytest.approx(rise if limit["side"] == "min" else -rise, 1e-3, 1e-6)


def test_a_cap_a_zone_and_a_ramp():
    units = pd.concat([SAADAT_UNITS] * 2, ignore_index=True).assign(nox_c1=[1, 2, 1.2, 0.5, 2.2, 1.5])
    units = units.assign(p_prev_mw=40, ramp_up_mw=[60, 60, 60, 2, 60, 60], ramp_down_mw=60)

    def solved(cap=0.0, ramp=0.0, edge=0.0):
        zoned = moved(units, 3, "ramp_up_mw", ramp).assign(zones=["", f"{50 + edge}-79", "", "", "", ""])
        limits = {"emission_caps": {"nox": 420 + cap}}
        return eedopf.solve(eedopf.Study(units=zoned, demand_mw=300, limits=limits))

    prices = solved().binding.set_index("kind")["shadow_price"]
    for kind, name in {"emission_cap": "cap", "ramp": "ramp", "zone": "edge"}.items():
        assert prices[kind] > 0
        assert prices[kind] == pytest.approx(-slope(lambda by, name=name: solved(**{name: by}), 0.05), 2e-3)


def test_areas_and_a_full_tie():
    units = pd.DataFrame(
        {"area": ["a", "b"], "p_min_mw": 0, "p_max_mw": 200, "cost_c1": [5, 9], "cost_c2": 0.01}
    )

    def solved(tie=0.0, more_mw=0.0):
        areas = [{"name": "a", "demand_mw": 50}, {"name": "b", "demand_mw": 150}]
        ties = [{"from_area": "a", "to_area": "b", "max_mw": 30 + tie, "loss_ratio": 0.02}]
        return eedopf.solve(eedopf.Study(units=units, areas=areas, ties=ties, demand_mw=200 + more_mw))

    result = solved()
    np.testing.assert_allclose(result.areas["marginal_price"], [5 + 0.02 * 80, 9 + 0.02 * 120.6])
    assert result.marginal_price == pytest.approx(slope(lambda by: solved(more_mw=by), 0.1))
    assert list(result.binding["shadow_price"]) == pytest.approx([-slope(solved, 0.1)])


@pytest.mark.parametrize(
    ("demand_mw", "price", "first_unit"), [(100, 9, 0), (150, 9, 4), (200, 9, 4), (0.0001, 5, 0)]
)
def test_where_no_unit_is_free_lambda_is_that_of_the_next_mw(demand_mw, price, first_unit):
    units = pd.DataFrame({"p_min_mw": 0, "p_max_mw": [100, 100], "cost_c1": [5, 9]})
    result = eedopf.solve(eedopf.Study(units=units, demand_mw=demand_mw))
    assert result.marginal_price == pytest.approx(price)
    assert result.binding["shadow_price"][0] == pytest.approx(first_unit, abs=1e-8)


def test_valve_points_and_a_python_objective():
    units = SAADAT_UNITS.assign(valve_e=20, valve_f=0.15)
    result = eedopf.solve(textbook(units))
    assert result.marginal_price == pytest.approx(
        slope(lambda by: eedopf.solve(textbook(units, 150 + by)), 0.01), 1e-3
    )
    custom = eedopf.solve(textbook(objective=lambda batch: 2 * batch.fuel_cost), evaluations=2000)
    assert custom.marginal_price == pytest.approx(2 * 7.7678, abs=2e-3)


def test_a_point_that_is_no_optimum_says_that_its_lambda_is_an_estimate():
    result = eedopf.solve(textbook(), "mipso", evaluations=40, polish=False)
    products = result.units["incremental_cost"] * result.units["penalty_factor"]
    assert products.min() < result.marginal_price < products.max()
    assert "not an optimum" in result.price_note and result.binding["shadow_price"].isna().all()


def test_prices_are_printed_saved_and_read_back(cli, tmp_path):
    eedopf.save_result(eedopf.solve(textbook(demand_mw=210)), "first", report=False)
    done = cli("run", "first", "--out", "out")
    result, page = eedopf.load_result("out"), (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for shown in (done.out, page):
        assert f"{result.marginal_price:.4f} $/MWh" in shown
        assert f"{result.units['penalty_factor'][0]:.5f}" in shown
        assert price_text(result.binding["shadow_price"][0]) in shown
    assert [price_text(value) for value in (-8040.2, 5.62e-7, 3e-12, 2.5e7)] == [
        "-8040.2",
        "0.000000562",
        "0",
        "25000000",
    ]


def eased(net, result, limit, by):
    """The network with one limit wider by so much of its unit."""
    net, side = copy.deepcopy(net), limit["side"]
    table, index = limit["element"], limit["index"]
    if table == "unit":
        table, index = result.units.set_index("name").loc[index, ["element", "element_index"]]
    quantities = {"active_power": "p_mw", "reactive_power": "q_mvar", "voltage": "vm_pu"}
    quantities |= {"branch": "loading_percent", "angle": "angle_degree"}
    net[table].loc[index, f"{side}_{quantities[limit['kind']]}"] += by if side == "max" else -by
    return net


def constrained_net():
    net = eedopf.load_network("case30")
    net.gen.loc[net.gen["bus"] == 2, ["max_p_mw", "max_q_mvar"]] = 35.0, 5.0
    net.line["min_angle_degree"], net.line["max_angle_degree"] = -360.0, 360.0
    net.line.loc[1, "max_angle_degree"] = 1.6
    return net


@pytest.mark.parametrize(
    ("branch", "kinds"),
    [("current", "active_power reactive_power voltage branch angle"), ("apparent", "branch")],
)
def test_every_kind_of_ac_limit_by_finite_differences(branch, kinds):
    def solved(net):
        return by_ipopt(eedopf.Study(net, limits={"branch": branch}))

    net = constrained_net()
    result = solved(net)
    assert result.marginal_price is None and result.binding["shadow_price"].ge(0).all()
    dearest = result.binding.sort_values("shadow_price").groupby("kind").tail(1)
    for limit in dearest.set_index("kind", drop=False).loc[kinds.split()].to_dict("records"):
        step = {"pu": 1e-5, "degree": 1e-3}.get(limit["unit"], 2e-3)
        fall = -slope(lambda by, limit=limit: solved(eased(net, result, limit, by)), step)
        assert limit["shadow_price"] == pytest.approx(fall, 0.01), limit


def test_buses_that_a_switch_joins_share_their_price():
    net = eedopf.load_network("ieee14")
    alone = by_ipopt(eedopf.Study(net)).binding.set_index("name")["shadow_price"]
    twin = pp.create_bus(net, net.bus["vn_kv"][1], min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_switch(net, 1, twin, "b")
    joined = by_ipopt(eedopf.Study(net)).binding.set_index("name")["shadow_price"]
    assert alone["bus 1"] > 100
    assert [joined["bus 1"], joined[f"bus {twin}"]] == pytest.approx([alone["bus 1"] / 2] * 2, 1e-4)


def test_lagrange_and_ipopt_agree_on_a_network():
    free = {"controls.voltage": False, "limits.reactive": False, "limits.voltage": False}
    study = eedopf.load_study("ieee14", free | {"demand_mw": 200})
    lagranges, ipopts = (eedopf.solve(study, name).binding["shadow_price"] for name in ("lagrange", "ipopt"))
    assert ipopts.max() > 1
    np.testing.assert_allclose(lagranges, ipopts, rtol=2e-3)


def test_a_cap_and_a_shunt_on_a_network():
    def study(cap=0.0, shunt=0.0):
        shunts = [{"buses": [14], "q_mvar": [0, 1 + shunt]}]
        return eedopf.load_study("ieee14", {"limits.caps.loss": 7 + cap, "controls.shunts": shunts})

    prices = by_ipopt(study()).binding.groupby("kind")["shadow_price"].sum()
    for kind, name in {"cap": "cap", "control": "shunt"}.items():
        fall = -slope(lambda by, name=name: by_ipopt(study(**{name: by})), 0.01)
        assert prices[kind] == pytest.approx(fall, 0.01)


@pytest.mark.filterwarnings("ignore:No limit is stated")
def test_an_experiments_result_keeps_its_shadow_prices():
    study = eedopf.load_study("ieee14")
    kept = eedopf.compare(study, ["ipopt"], trials=1).result(0).binding["shadow_price"]
    np.testing.assert_allclose(kept, by_ipopt(study).binding["shadow_price"])
    assert kept.max() > 100


def with_dc_line(net, by, backward=False):
    q_limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -5), ("max", 5)) for end in ("from", "to")}
    ends, p_mw = ((14, 4), -0.5) if backward else ((4, 14), 0.5)
    pp.create_dcline(net, *ends, p_mw, 1, 0, 1.03, 1.03, max_p_mw=1 + by, **q_limits)


def with_second_generator(net, by):
    net.gen.loc[0, "max_q_mvar"] = 5 + by
    limits = {"min_p_mw": 0, "max_p_mw": 10, "min_q_mvar": -1, "max_q_mvar": 2, "controllable": True}
    pp.create_poly_cost(net, pp.create_gen(net, 2, 5, net.gen["vm_pu"][0], **limits), "gen", 30)


@pytest.mark.parametrize(
    ("change", "name", "kind"),
    [
        (with_dc_line, "dcline 0", "active_power"),
        (lambda net, by: with_dc_line(net, by, backward=True), "dcline 0", "active_power"),
        (with_second_generator, "unit G2", "reactive_power"),
        (lambda net, by: pp.create_sgen(net, 14, 8, sn_mva=8.05 + by), "unit sgen 0", "apparent_power"),
    ],
)
def test_limits_of_other_elements(change, name, kind):
    def solved(by):
        net = eedopf.load_network("ieee14")
        change(net, by)
        return by_ipopt(eedopf.Study(net, controls={"sgens": True}))

    price = solved(0).binding.set_index(["name", "kind"])["shadow_price"][name, kind]
    assert price > 0 and price == pytest.approx(-slope(solved, 0.001), 2e-3)


def with_coupler(net, by):
    net.gen.loc[0, "bus"] = behind = pp.create_bus(net, net.bus["vn_kv"][2], min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_switch(net, 2, behind, "b", z_ohm=5, in_ka=0.08 + by)


def with_capability_curve(net, by):
    give_capability_curve(net, "gen", 0, [0, 140], [-40, -40], [12 + by, -2 + by])
    net.gen["reactive_capability_curve"] = net.gen.index == 0


@pytest.mark.parametrize(
    ("change", "kind", "step"), [(with_coupler, "current", 1e-4), (with_capability_curve, "capability", 0.01)]
)
def test_a_coupler_and_a_capability_curve(change, kind, step):
    def solved(by):
        net = eedopf.load_network("ieee14")
        change(net, by)
        return by_ipopt(eedopf.Study(net))

    price = solved(0).binding.set_index("kind")["shadow_price"][kind]
    assert price > 0 and price == pytest.approx(-slope(solved, step), 2e-3)


@pytest.mark.parametrize(("ends", "ratio"), [((5, 6), (1.02, 1.05)), ((6, 5), (0.95, 0.98))])
def test_a_tap_from_either_side(ends, ratio):
    def solved(by):
        tap = {"from_bus": ends[0], "to_bus": ends[1], "ratio": [ratio[0] - by, ratio[1] + by]}
        return by_ipopt(eedopf.load_study("ieee14", {"controls.taps": [tap]}))

    price = solved(0).binding.set_index("kind")["shadow_price"]["control"]
    assert price > 0 and price == pytest.approx(-slope(solved, 1e-4), 2e-3)
