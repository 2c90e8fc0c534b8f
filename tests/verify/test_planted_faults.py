"""A fault in the search, in any kind of limit or curve, never comes out as a feasible answer."""

from dataclasses import fields, replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.errors import DisagreementError
from eedopf.model.terms import ConvexKink, Exponential, Polynomial, ValvePoints
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.problem import network_setup, objectives, problem, static_generators
from eedopf.problem.constraints import ConstraintSet
from tests.verify.nets import give_capability_curve, nine_buses

UNITS = {
    "bus": [0, 1, 2],
    "p_min_mw": 10.0,
    "p_max_mw": [250.0, 300.0, 270.0],
    "cost_c1": [5.0, 1.2, 1.0],
    "cost_c2": [0.11, 0.085, 0.1225],
    "nox_c0": 9.0,
    "nox_c2": [0.001, 0.01, 0.02],
}


def study_with(kind):
    """A study in which one limit, of this kind, binds hard."""
    net, units, sections = nine_buses(), pd.DataFrame(UNITS), {}
    if kind == "active_power":
        units.loc[0, "p_max_mw"] = 60
    elif kind == "ramp":
        units = units.assign(p_prev_mw=[40, 130, 90], ramp_up_mw=[10, 500, 500])
    elif kind == "zone":
        units["zones"] = ["50-130", "", ""]
    elif kind == "reactive_power":
        net.gen.loc[1, "min_q_mvar"] = 10
    elif kind == "capability":
        give_capability_curve(net, "gen", 1, [0, 300], [5, 20], [90, 60])
    elif kind == "voltage":
        net.bus.loc[5, "max_vm_pu"] = 1.02
    elif kind == "branch":
        net.line.loc[6, "max_loading_percent"] = 35
    elif kind == "angle":
        net.line["max_angle_degree"], net.line["min_angle_degree"] = 4.5, -4.5
    elif kind == "current":
        pp.create_switch(net, 7, 6, "l", in_ka=0.15)
    elif kind == "apparent_power":
        pp.create_sgen(net, 8, 30, sn_mva=30)
        sections = {"controls": {"sgens": True}}
    elif kind == "cap":
        sections = {"limits": {"caps": {"loss": 2.8}}}
    elif kind == "emission_cap":
        sections = {"limits": {"emission_caps": {"nox": 250}}}
    return eedopf.Study(net, units, **sections)


def search(study):
    return eedopf.solve(study, "mipso", evaluations=6000, polish=False, remedies=False)


def blind_to(kind, monkeypatch):
    monkeypatch.setattr(
        problem, "ConstraintSet", lambda limits: ConstraintSet([x for x in limits if x.kind != kind])
    )


@pytest.mark.parametrize(
    "kind",
    [
        *("active_power", "ramp", "zone", "reactive_power", "capability", "apparent_power", "voltage"),
        *("branch", "angle", "current", "cap", "emission_cap"),
    ],
)
def test_a_limit_that_the_search_drops_is_still_found_broken(kind, monkeypatch):
    study = study_with(kind)
    if kind == "reactive_power":  # the full repair would hold it in the power flow
        study = study.replace({"optimizer.repair": "bounds"})
    assert search(study).feasible
    assert eedopf.solve(study, "ipopt", remedies=False).feasible
    blind_to(kind, monkeypatch)
    result = search(study)
    assert result.history["violation"].iloc[-1] == 0
    assert not result.feasible
    assert set(result.violations["kind"]) == {kind}
    assert not eedopf.check(study, result, best=False).feasible


def test_cut_off_load_that_the_search_misses(monkeypatch):
    net = nine_buses()
    pp.create_load(net, pp.create_bus(net, 345), 7)
    blind_to("unsupplied", monkeypatch)
    assert list(search(eedopf.Study(net)).violations["kind"]) == ["unsupplied"]


@pytest.mark.parametrize(
    ("study", "kind", "control", "value"),
    [
        ("ieee30-opf", "control", "tap_ratio", 1.12),
        ("ieee30-opf", "control", "shunt_mvar", 5.5),
        ("ieee30-rugged", "step", "tap_ratio", 1.0001),
        ("ieee30-opf", "active_power", "p_mw", 81),
        ("chen-4area", "tie", "tie_mw", 61),
        ("chen-4area", "tie_minimum", "tie_mw", 2),
        ("chen-3unit", "balance", "p_mw", 40),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not symmetric")
def test_a_variable_that_escapes_its_range(study, kind, control, value, monkeypatch):
    blind_to(kind, monkeypatch)
    found = eedopf.Problem(eedopf.load_study(study))
    x = found.evaluate(found.variables.start).x[0]
    x[found.variables.of_kind(control)[0]] = value
    assert kind in set(assemble(found, found.study, Run(x)).violations["kind"])


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        (kind, field.name)
        for kind in (Polynomial, ValvePoints, Exponential, ConvexKink)
        for field in fields(kind)
    ],
)
def test_a_wrong_term_of_a_curve_is_an_error(kind, part, monkeypatch):
    terms = {
        "valve_e": 30,
        "valve_f": 0.05,
        "nox_exp_coef": 2,
        "nox_exp_rate": 0.01,
        "cost_points": "0:0 20:30 300:900",
    }
    study = eedopf.Study(units=pd.DataFrame(UNITS | terms), demand_mw=300)
    assert search(study).feasible
    honest = kind.value
    monkeypatch.setattr(
        kind, "value", lambda self, p: honest(replace(self, **{part: getattr(self, part) * 1.01}), p)
    )
    with pytest.raises(DisagreementError, match=r"in the search, and .* in the check"):
        search(study)


def test_a_wrong_price_penalty_is_an_error(monkeypatch):
    honest = objectives.price_penalties
    monkeypatch.setattr(
        objectives, "price_penalties", lambda *given: {k: 1.01 * h for k, h in honest(*given).items()}
    )
    with pytest.raises(DisagreementError, match="the objective"):
        search(eedopf.load_study("chen-3unit", {"objective.minimize": "combined"}))


def test_a_wrong_loss_formula_is_an_error(monkeypatch):
    from eedopf.problem.kron.formula import KronFormula

    honest = KronFormula.from_settings
    monkeypatch.setattr(KronFormula, "from_settings", lambda data: replace(honest(data), b00_mw=0.1))
    with pytest.raises(DisagreementError, match="the loss"):
        search(eedopf.load_study("chen-3unit"))


def test_a_rating_that_changed_an_impedance_would_be_an_error(monkeypatch):
    def lengthen(net, *_):
        net.line["x_ohm_per_km"] *= 1.05

    monkeypatch.setattr(network_setup, "write_ratings", lengthen)
    with pytest.raises(DisagreementError):
        search(eedopf.Study(nine_buses()))


def test_a_static_generator_given_more_than_it_has(monkeypatch):
    net = nine_buses()
    pp.create_sgen(net, 8, 30)
    monkeypatch.setattr(static_generators, "available_mw", lambda net: np.array([40.0]))
    assert "active_power" in set(search(eedopf.Study(net, controls={"sgens": True})).violations["kind"])


def test_a_held_voltage_that_the_search_moves_is_an_error():
    net = nine_buses()
    found = eedopf.Problem(eedopf.Study(net))
    net.ext_grid["controllable"] = False
    found.study = eedopf.Study(net)
    with pytest.raises(DisagreementError, match="voltage of ext_grid 0"):
        assemble(found, found.study, Run(found.variables.start))
