import copy
import math
import subprocess
import sys

import numpy as np
import pandapower
import pandas as pd
import pytest

from eedopf import Study, load_study, solve
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.study_files import study_fingerprint, write_study
from eedopf.model.periods import period_study, ramps_mw_per_h
from eedopf.model.storage import Store, storage_notices, stores
from eedopf.problem.problem import Problem

UNITS = pd.DataFrame({"name": ["A", "B"], "p_min_mw": 0.0, "p_max_mw": 200.0, "cost_c1": [10.0, 20.0]})
DAY = pd.DataFrame({"hour": [1, 2], "demand_mw": [100.0, 150.0]})


@pytest.fixture(scope="module")
def _feeder():
    net = pandapower.create_empty_network()
    for index, zone in enumerate(("West", "West", "East", "East", "East")):
        pandapower.create_bus(net, 20, zone=zone, min_vm_pu=0.9, max_vm_pu=1.1)
        if 0 < index < 4:  # no line reaches bus 4
            pandapower.create_line_from_parameters(net, index - 1, index, 1, 0.1, 0.1, 0, 1)
    pandapower.create_ext_grid(net, 0, name="Grid", min_p_mw=-20, max_p_mw=50)
    pandapower.create_poly_cost(net, 0, "ext_grid", 30, cp0_eur=5, cp2_eur_per_mw2=1)
    for bus, p_mw, name in ((1, 1, "Mill"), (2, 2, "Load 2"), (2, 1, None), (3, 4, None), (4, 7, None)):
        pandapower.create_load(net, bus, 2 * p_mw, p_mw, name=name, scaling=0.5)
    pandapower.create_sgen(net, 3, 4, 0.4, name="PV", scaling=0.5)
    return net


@pytest.fixture
def net(_feeder):
    return copy.deepcopy(_feeder)


def one(net=None, units=None, columns=None, **settings):
    study = Study(net, units, profile=pd.DataFrame(columns, index=[0]), **settings)
    return study, period_study(study, 0)


def texts(notices):
    return " ".join(notice.text for notice in notices)


@pytest.mark.parametrize(
    ("columns", "p_mw", "q_mvar"),
    [
        ({"demand_mw": 16}, [2, 4, 2, 8], [1, 2, 1, 4]),
        ({"Load (%)": 50}, [0.5, 1, 0.5, 2], [0.25, 0.5, 0.25, 1]),
        ({"Mill": 3, "load 3 (Mvar)": -1}, [3, 2, 1, 4], [1.5, 1, 0.5, -1]),
        ({"load_0_mw": 2, "demand": 16}, [2, 4, 2, 8], [1, 2, 1, 4]),
        ({"load_0_mw": -1, "demand": 6}, [-1, 2, 1, 4], [-0.5, 1, 0.5, 2]),
        ({"bus 2": 6, "Demand (Mvar)": 8}, [1, 4, 2, 4], [1, 2, 1, 4]),
        ({"East": 10, "load index 3": 1, "demand": 12}, [2, 6, 3, 1], [1, 3, 1.5, 0.5]),
        ({"Load 2": 4, "Mill (pu)": 0}, [0, 4, 1, 4], [0, 2, 0.5, 2]),
    ],
)
def test_loads_draw_what_the_profile_says(net, columns, p_mw, q_mvar):
    study, period = one(net, columns=columns)
    solved = solve(period).to_pandapower()
    pandapower.runpp(solved, numba=False)
    np.testing.assert_allclose(solved.res_load[["p_mw", "q_mvar"]].T, [[*p_mw, 0], [*q_mvar, 0]], atol=1e-9)
    pd.testing.assert_frame_equal(study.network.load, net.load)


def test_what_is_held_or_guessed_is_noticed(net):
    study, period = one(net, columns={"Load 2": 4, "load 4": 1}, demand_mw=16)
    for phrase in ("load 0, load 2 and load 3, so that", "load 1, which has that name", "not supplied"):
        assert phrase in texts(study.profile.notices)
    assert Problem(period).demand_mw == pytest.approx(2 + 4 + 2 + 8 - 2)


def test_a_total_must_fit_its_parts(net):
    for columns in ({"demand": 5, "East": 6}, {"demand": 9, "East": 6, "West": 2}):
        with pytest.raises(InputError, match=r"row 1, column 'demand'.*other columns give"):
            one(net, columns=columns)


def test_areas_without_a_network():
    areas = [{"name": "N", "emission_caps": {"nox": 1}}, {"name": "S", "demand_mw": 30}]
    units = UNITS.assign(area=["N", "S"], nox_c1=1.0)
    limits = {"emission_caps": {"nox": 1}, "caps": {"cost": 1}, "reserve_mw": 500}
    for columns, p_mw in (({"area N": 50}, [50, 30]), ({"N (MW)": 50, "demand": 120}, [50, 70])):
        _, period = one(units=units, columns=columns, areas=areas, limits=limits)
        np.testing.assert_allclose(solve(period).units["p_mw"], p_mw)
    with pytest.raises(InputError, match="area 'N' has no demand"):
        one(units=units, columns={"S": 5}, areas=areas)


@pytest.mark.parametrize(("price", "curtails", "pv_mw"), [(40, False, 3), (-40, False, 3), (-40, True, 0)])
def test_a_static_generator_and_an_import_price(net, price, curtails, pv_mw):
    _, period = one(net, columns={"PV": 3, "price": price}, controls={"sgens": curtails})
    result = solve(period)
    solved = result.to_pandapower()
    pandapower.runpp(solved, numba=False)
    assert solved.res_sgen.p_mw[0] == pytest.approx(pv_mw, abs=1e-5)
    assert result.fuel_cost == pytest.approx(price * solved.res_ext_grid.p_mw[0])


def test_a_price_gives_a_network_its_costs(net, tmp_path):
    net.poly_cost = net.poly_cost.iloc[:0]
    pandapower.create_gen(net, 2, 1, name="Hydro", controllable=False)
    study, period = one(net, columns={"price": 10, "Hydro": 2.5}, losses={"model": "none"})
    assert "unit 'Hydro', so that power is free" in texts(study.profile.notices)
    saved = load_study(write_study(study, tmp_path))
    assert study_fingerprint(saved) == study_fingerprint(study)
    for single in (period, period_study(saved, 0)):
        assert solve(single).fuel_cost == pytest.approx(10 * (8 - 2 - 2.5))


@pytest.mark.parametrize("name", ["example-wind-solar", "example-fuels", "ieee30-rugged"])
@pytest.mark.parametrize("share", [0, 0.03, 0.4, 0.9])
def test_availability_leaves_every_cost_curve(name, share):
    given = load_study(name)
    units = given.units
    columns = {
        f"{name} available": [share * most] for name, most in zip(units.names, units.p_max_mw, strict=True)
    }
    capped = period_study(given.replace({"profile": pd.DataFrame(columns)}), 0).units
    assert capped.names == units.names
    np.testing.assert_allclose(capped.p_max_mw, share * units.p_max_mw)
    for at in (0, 0.3, 1):
        p_mw = capped.p_min_mw + at * (capped.p_max_mw - capped.p_min_mw)
        np.testing.assert_allclose(capped.cost(p_mw), units.cost(p_mw), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("name", ["example-wind-solar", "example-fuels"])
def test_the_verdict_agrees_on_a_capped_unit(name):
    given = load_study(name)
    columns = {
        f"{given.units.names[-1]} (%)": [0, 30],
        "Load (%)": 70,
        f"{given.units.names[-2]} (%)": [80, 90],
    }
    study = given.replace({"profile": pd.DataFrame(columns)})
    for row in range(2):
        assert solve(period_study(study, row)).feasible


def test_ramps_and_the_first_window():
    units = UNITS.assign(ramp_up_mw=[40, 20], ramp_down_mw=[np.nan, 10], p_prev_mw=[60, np.nan])
    study = Study(units=units, profile=DAY.drop(columns="hour"), period_minutes=30)
    assert ramps_mw_per_h(study) == {"A": (math.inf, 40), "B": (10, 20)}
    first, second = (period_study(study, row) for row in range(2))
    assert solve(first).units["p_mw"].tolist() == pytest.approx([80, 20])
    assert solve(second).units["p_mw"].tolist() == pytest.approx([150, 0])
    assert second.source == "Study, period 2" and second.profile is None
    with pytest.raises(InputError, match=r"unit 'B'.*needs the previous output"):
        Study(units=units, demand_mw=100)


def test_ramps_from_a_network(net):
    pandapower.create_storage(net, 2, 0, 4, name="Cell", controllable=True, min_p_mw=-2, max_p_mw=1)
    net.ext_grid["ramp_up_mw"], net.ext_grid["p_prev_mw"] = 3, 4
    net.sgen["ramp_down_mw"], net.storage["ramp_up_mw"] = 2, 0.5
    study, period = one(net, columns={"demand": 8}, controls={"sgens": True})
    assert ramps_mw_per_h(study) == {"Grid": (math.inf, 3), "Cell": (0.5, math.inf), "PV": (2, math.inf)}
    assert Problem(period).units.names == tuple(ramps_mw_per_h(study))
    assert period.units.highest_mw[0] == 7
    net.sgen["ramp_down_mw"] = -2
    with pytest.raises(InputError, match="sgen 0, column 'ramp_down_mw'"):
        one(net, columns={"demand": 8})


def test_ramp_30_of_a_case():
    from pypower.case9 import case9

    case = case9()
    case["gen"][1, 18] = 15
    study = Study(net_from_case(case, "case9"), profile=DAY)
    assert list(ramps_mw_per_h(study).values()) == [(math.inf,) * 2, (30, 30), (math.inf,) * 2]
    assert "unit 'G2' in an hour is twice" in texts(study.profile.notices)


def with_store(**cells):
    store = {"name": "Cell", "p_min_mw": -5, "p_max_mw": 5, "cost_c1": 0, "max_e_mwh": 20} | cells
    return pd.concat([UNITS, pd.DataFrame([store])], ignore_index=True)


def test_a_store_in_a_unit_table(tmp_path):
    units = with_store(min_e_mwh=2, soc_percent=25, end_soc_percent=50, charge_efficiency_percent=90)
    study = Study(units=units.assign(efficiency_percent=[None, None, 72]), profile=DAY)
    assert stores(study) == (Store("Cell", None, True, 2, 20, 5, 10, 0.9, pytest.approx(0.8)),)
    assert storage_notices(study) == []
    assert stores(load_study(write_study(study, tmp_path))) == stores(study)
    bare = Study(units=with_store(), profile=DAY)
    assert stores(bare) == (Store("Cell", None, True, 0, 20, 10, 10, 1, 1),)
    assert len(storage_notices(bare)) == 3
    assert "without any limit" in texts(storage_notices(Study(units=with_store(max_e_mwh=None), profile=DAY)))
    with pytest.warns(EedopfWarning, match="energy of unit Cell limits nothing"):
        Study(units=units, demand_mw=100)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"max_e_mwh": None, "soc_percent": 5}, "'max_e_mwh': it is missing"),
        ({"min_e_mwh": 30}, "'min_e_mwh'"),
        ({"min_e_mwh": 5, "soc_percent": 10}, "'soc_percent'.*outside its limits"),
        ({"end_soc_percent": 101}, "'end_soc_percent'"),
        ({"charge_efficiency_percent": 0}, "above 0"),
        ({"efficiency_percent": 95, "discharge_efficiency_percent": 90}, "contradicts"),
        ({"p_min_mw": 1}, "do not let it rest"),
    ],
)
def test_faulty_storage(cells, message):
    with pytest.raises(InputError, match=f"unit 'Cell'.*{message}"):
        Study(units=with_store(**cells), profile=DAY)


def test_a_networks_storage_with_and_without_a_unit_table(net):
    limits = {"controllable": True, "min_p_mw": -2, "max_p_mw": 1, "efficiency_percent": 81}
    pandapower.create_storage(net, 2, 0, 4, soc_percent=25, name="Cell", index=7, **limits)
    pandapower.create_storage(net, 4, 0, 4, name="Cut off")
    dispatched = Store("Cell", 7, True, 0, 4, 1, 1, 0.9, 0.9)
    assert stores(Study(net, profile=DAY)) == (dispatched,)
    grid = {"name": "Grid", "bus": 0, "p_min_mw": 0, "p_max_mw": 200, "cost_c1": 1}
    held = Study(net, pd.DataFrame([grid]), profile=DAY)
    assert [store.dispatched for store in stores(held)] == [False]
    assert "storage 7 is held" in texts(storage_notices(held))
    cell = grid | {"name": "Cell", "bus": 2, "p_min_mw": -1, "p_max_mw": 2}
    with pytest.raises(InputError, match="element = storage and element_index = 7"):
        Study(net, pd.DataFrame([grid, cell]), profile=DAY)
    cell |= {"element": "storage", "element_index": 7}
    assert stores(Study(net, pd.DataFrame([grid, cell]), profile=DAY)) == (dispatched,)
    net.storage["max_p_mw"] = np.nan
    with pytest.raises(InputError, match="storage 7, its power has no limit"):
        Study(net, profile=DAY)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"security.outages": "all", "losses.model": "none"}, "need a network and"),
        ({"security.outages": "all", "profile": DAY}, "cannot be studied with a profile"),
        ({"security.rating_percent": 120}, "only after an outage"),
        ({"limits.reserve_percent": 5}, "only to a profile"),
        ({"period_minutes": 5}, "only to a profile"),
        ({"controls.p": False, "profile": DAY}, "nothing to schedule"),
        ({"demand_mw": 5, "profile": DAY}, "demand_mw cannot be set"),
    ],
)
def test_keys_that_would_do_nothing(net, overrides, message):
    for change in (Study.replace, load_study):
        with pytest.raises(InputError, match=message):
            change(Study(net), overrides)


def test_no_pandapower_without_a_network(tmp_path):
    path = write_study(Study(units=with_store(), profile=DAY), tmp_path)
    code = (
        "import sys, eedopf; from eedopf.model.periods import period_study;"
        "period_study(eedopf.load_study(sys.argv[1]), 1); sys.exit('pandapower' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 0


@pytest.mark.parametrize("heading", ["Pump price", "load 5 price"])
def test_a_dispatched_load_has_a_price_under_its_own_name(net, heading):
    limits = {"min_p_mw": 0, "max_p_mw": 2, "min_q_mvar": 0, "max_q_mvar": 0}
    pandapower.create_load(net, 1, 1, name="Pump", controllable=True, **limits)
    study = Study(net, profile=pd.DataFrame({"hour": [1, 2], heading: [90, 5]}))
    ((unit, prices),) = study.profile.prices.items()
    assert study.units.elements[unit] == "load" and list(prices) == [90, 5]
