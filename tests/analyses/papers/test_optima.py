"""The default run of each paper's study against optima computed apart, with SLSQP and pandapower."""

import numpy as np
import pandapower
import pandas as pd
import pytest

import eedopf

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")

OPTIMA = [
    ("pitono-30bus", {}, 26119.18),
    ("chen-6unit", {}, 61417.15),
    ("chen-3unit", {"demand_mw": 400}, 29809.43),
    ("chen-3unit", {}, 39436.43),
    ("chen-3unit", {"demand_mw": 700}, 66623.98),
    ("chen-4area-isolated", {}, 273671.99),
    ("chen-4area", {}, 257401.13),
    ("chen-4area-capped", {}, 260444.35),
    ("afandi-19unit", {}, 15530.07),
    ("humena-30bus", {}, 575.224),
    ("humena-sulselbar", {}, 307642.18),
    ("dpso-3unit", {}, 3619.756),
    ("dpso-6unit", {}, 629.186),
    ("dpso-6unit", {"objective.minimize": "emission"}, 0.194182),
]
AFANDI_MW = (
    "157.859,104.899,133.873,100,188.672,152.929,170,111.528,201.380,100,150,16.011,183.348,150,102.049,"
    "150,100,230.911,546.367"
)


@pytest.mark.parametrize(("name", "overrides", "optimum"), OPTIMA, ids=str)
def test_default_run_reaches_the_optimum(name, overrides, optimum):
    result = eedopf.solve(eedopf.load_study(name, overrides))
    assert result.feasible
    assert result.objective == pytest.approx(optimum, rel=1e-5)


def test_six_units_without_valve_terms():
    units = eedopf.load_study("dpso-6unit").units.to_frame().drop(columns=["valve_e", "valve_f"])
    result = eedopf.solve(eedopf.load_study("dpso-6unit", {"units": units}))
    assert result.feasible
    assert result.objective == pytest.approx(607.646, rel=1e-5)


@pytest.fixture
def bus62(shared_benchmarks, tmp_path):
    """The file of a network with Q = 0.45 P at each load, generators at 1.05 pu and bus 58 as slack."""
    lines, loads = (pd.read_csv(shared_benchmarks / "bus62" / f"{name}.csv") for name in ("lines", "loads"))
    net, base_ohm = pandapower.create_empty_network(sn_mva=100), 220**2 / 100
    # Without a range the voltages stay at 1.05 pu, which G12 has too little reactive power to hold.
    pandapower.create_buses(net, 62, 220, index=range(1, 63), min_vm_pu=0.95, max_vm_pu=1.05)
    r_ohm, x_ohm = lines["r_pu"] * base_ohm, lines["x_pu"] * base_ohm
    pandapower.create_lines_from_parameters(
        net, lines["from_bus"], lines["to_bus"], 1, r_ohm, x_ohm, 0, 99999
    )
    pandapower.create_loads(net, loads["bus"], loads["pd_mw"], 0.45 * loads["pd_mw"])
    buses = eedopf.load_study("afandi-19unit").units.bus.astype(int)
    pandapower.create_gens(net, buses[buses != 58], 150, vm_pu=1.05)
    pandapower.create_ext_grid(net, 58, vm_pu=1.05)
    pandapower.to_json(net, tmp_path / "bus62.json")
    return tmp_path / "bus62.json"


def test_afandi_runs_with_full_ac_on_a_users_network(bus62):
    study = eedopf.load_study("afandi-19unit", {"network": str(bus62), "losses.model": "ac"})
    result = eedopf.solve(study)
    assert result.feasible
    assert (len(result.units), len(result.buses)) == (19, 62)
    net = result.to_pandapower()
    pandapower.runpp(net, numba=False)
    assert net.res_load["p_mw"].sum() == pytest.approx(2912)
    assert net.res_line["pl_mw"].sum() == pytest.approx(result.loss_mw, abs=1e-4)
    np.testing.assert_allclose(net.res_bus["vm_pu"], result.buses["vm_pu"], atol=1e-7)
    assert result.objective < eedopf.check(study, AFANDI_MW, best=False).objective


def test_afandis_dispatch_loses_far_less_on_that_network_than_printed(bus62, cli):
    settings = ["--set", f"network={bus62}", "--set", "losses.model=ac", "--set", "demand_mw="]
    done = cli("check", "afandi-19unit", "--dispatch", AFANDI_MW, *settings, "--no-best", "--json")
    assert done.status == 3
    assert done.json["loss_mw"] == pytest.approx(73.3, abs=0.05)
