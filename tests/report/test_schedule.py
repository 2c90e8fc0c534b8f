"""What the terminal, the plots and the page say of a schedule."""

import re
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
import pytest

import eedopf
from eedopf.report import schedule, wording
from eedopf.report.page import schedule_figures
from eedopf.report.page.convergence_figure import convergence_figure
from eedopf.report.page.figures import result_figures
from eedopf.report.page.sections import result_page
from eedopf.report.periods import dated, period_ranges

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


@pytest.fixture(scope="module")
def by_hand():
    """Cheap runs at 90, 120 and 150 MW, held back by its ramp, so Dear gives 10, 40 and 10 MW.

    One more MW of its first ramp moves 1 MW from Dear to Cheap for all of the 6 hours, and saves 120 $.
    """
    units = pd.DataFrame({"name": ["Cheap", "Dear"], "p_min_mw": 0, "p_max_mw": 200, "cost_c1": [10, 30]})
    units = units.assign(ramp_up_mw=[15, None], ramp_down_mw=[15, None], p_prev_mw=[60, None], nox_c1=0.5)
    profile = pd.DataFrame({"time": ["06:00", "08:00", "10:00"], "demand_mw": [100, 160, 160]})
    return eedopf.solve(eedopf.Study(units=units, profile=profile), "ipopt")


@pytest.fixture(scope="module")
def with_store(awkward_units):
    store = {"name": "_store", "p_min_mw": -30, "p_max_mw": 30, "max_e_mwh": 80, "soc_percent": 25}
    units = pd.concat([awkward_units.drop(columns="zones").assign(ramp_up_mw=6), pd.DataFrame([store])])
    units = units.fillna(dict.fromkeys(("cost_c1", "cost_c2", "nox_c1"), 0)).reset_index(drop=True)
    labels = ["<b>night", "$a$", "peak", "=late"]
    profile = pd.DataFrame({"label": labels, "duration_h": [6, 4, 0.5, 3], "demand_mw": [150, 300, 400, 250]})
    return eedopf.solve(eedopf.Study(units=units, profile=profile, limits={"reserve_mw": 20}), "ipopt")


@pytest.fixture(scope="module")
def collapsed():
    """Period 3 has no power flow solution, and period 4 breaks limits."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=9000)
    pandapower.create_gen(
        net, 1, 0, min_p_mw=0, max_p_mw=50, min_q_mvar=-20, max_q_mvar=20, controllable=True
    )
    pandapower.create_lines_from_parameters(
        net, [0, 1], [1, 2], 40, 0.1, 0.4, 0, 0.5, max_loading_percent=100
    )
    pandapower.create_load(net, 2, 50)
    pandapower.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 20])
    study = eedopf.Study(net, profile=pd.DataFrame({"demand_mw": [40, 60, 5000, 130, 50]}))
    return eedopf.solve(study, "ipopt", remedies=False)


def squeezed(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_sums_and_rates_carry_their_own_units(by_hand, summary_of):
    lines = squeezed(summary_of(by_hand))
    assert "in all 3 periods and between them" in lines[1]
    for line in (
        "Fuel cost 10800 $",
        "Emission, nox 420 kg",
        "Demand 840 MWh",
        "Peak demand 160 MW",
        "Lambda 30.000 $/MWh",
        "Period Label Demand Cheap Dear",
        "2 08:00 160.00 120.00 40.00",
        "Period Label Length (h) Fuel cost ($/h) nox (kg/h) Lambda ($/MWh)",
        "2 08:00 2 2400.00 80.000 30.000",
        "Unit Energy (MWh) Lowest P (MW) Highest P (MW) Fuel cost ($) nox (kg)",
        "Cheap 720.00 90.00 150.00 7200.00 360",
        "unit Cheap ramp up 30 MW 1-3 120.00 $ per MW 1",
    ):
        assert line in lines
    labels = {name: figure.axes[0].get_ylabel() for name, figure in result_figures(by_hand).items()}
    assert labels["prices"] == r"Price (\$/MWh)" and labels["cost_and_emission"] == r"Fuel cost (\$)"


def test_broken_links_are_told_as_steps_in_their_period(by_hand):
    rows = [
        (1, "ramp", "Cheap", 95.0, 90.0, "MW", "max"),
        (2, "ramp", "Cheap", -41.0, -30.0, "MW", "min"),
        (3, "stored_energy", "S", 1.0, 2.0, "MWh", "min"),
        (3, "reserve", "", 5.0, 20.0, "MW", "min"),
        (np.nan, "emission_cap", "nox", 420.0, 400.0, "kg", "max"),
    ]
    broken = pd.DataFrame(rows, columns=["period", "kind", "index", "value", "limit", "unit", "side"])
    assert wording.limit_sentences(dated(by_hand, broken.assign(name="X", enforced=True))) == [
        "in period 1 (06:00), X: P rises by 35 MW, and its ramp allows 30 MW",
        "in period 2 (08:00), X: P falls by 41 MW, and its ramp allows 30 MW",
        "in period 3 (10:00), X: stored energy 1 MWh is below its limit of 2 MWh",
        "in period 3 (10:00), X: spinning reserve 5 MW is below its limit of 20 MW",
        "over all periods together, X: total 420 kg is above its limit of 400 kg",
    ]


def test_period_ranges():
    assert period_ranges([9, 1, 2, 3, 7, 2]) == "1-3, 7 and 9"
    assert period_ranges([1, 3, 5, 6, 7, 9], most=2) == "1, 3 and 4 more"


def signed_areas(axes):
    """Of each band, by the shoelace formula; negative for one below zero."""
    for band in axes.collections:
        x, y = band.get_paths()[0].vertices.T
        yield np.sign(y.sum()) * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_the_stack_has_the_area_of_the_energy_with_charging_below_zero(with_store, assert_legible, svg_texts):
    drawn = result_figures(with_store)
    assert {"schedule", "stored_energy", "prices", "ramps", "reserve"} <= set(drawn)
    areas_mwh = np.array(list(signed_areas(drawn["schedule"].axes[0])))
    assert areas_mwh.sum() == pytest.approx(6 * 150 + 4 * 300 + 0.5 * 400 + 3 * 250)
    charged_mwh = -with_store.storage["p_mw"].clip(upper=0).to_numpy() @ [6, 4, 0.5, 3]
    assert -areas_mwh[areas_mwh < 0].sum() == pytest.approx(charged_mwh) and charged_mwh > 10
    hours, stored_mwh = drawn["stored_energy"].axes[0].lines[0].get_data()
    np.testing.assert_allclose(hours, [0, 6, 10, 10.5, 13.5])
    np.testing.assert_allclose(stored_mwh, [20, *with_store.storage["stored_mwh"]])
    assert {"<b>", "$x_", "_store", "<b>night", "$a$"} <= set(svg_texts(drawn["schedule"]))
    for figure in drawn.values():
        assert_legible(figure)


def test_a_period_with_no_solution_costs_only_itself(collapsed, summary_of, assert_legible):
    out = summary_of(collapsed)
    assert "Not feasible" in out.splitlines()[1] and "in period 3" in out.splitlines()[1]
    assert out.index("in period 3, the power") < out.index("in period 4, line 1") < out.index("Schedule, MW")
    assert not re.search(r"\bnan\b", out)
    drawn = result_figures(collapsed)
    axes = drawn["voltage_map"].axes[0]
    expected = collapsed.buses.pivot(index="bus", columns="period", values="vm_pu")
    np.testing.assert_allclose(axes.images[0].get_array().filled(np.nan), expected)
    [outside] = [line for line in axes.lines if line.get_gid() == "Outside its limits"]
    assert outside.get_xydata().tolist() == [[3.5, 2]]
    highest = collapsed.branches.groupby("period")["loading_percent"].max()
    np.testing.assert_allclose(drawn["loadings"].axes[0].lines[0].get_ydata()[::2], highest)
    for figure in drawn.values():
        assert_legible(figure)


def test_the_pages_in_a_browser(with_store, collapsed, tmp_path, browse, summary_of):
    folders = [eedopf.save_result(r, tmp_path / name) for name, r in (("a", with_store), ("b", collapsed))]
    good, bad = browse(*(folder / "report.html" for folder in folders))
    assert good["conclusion"].startswith("Feasible") and "must end with" in good["conclusion"]
    assert good["bold"] == 0 and "<b>night" in good["text"] and len(good["widths"]) >= 6
    assert bad["conclusion"].startswith("Not feasible") and "Broken limits by period" in bad["text"]
    assert not re.search(r"\bnan\b", good["text"] + bad["text"])
    for folder, result in zip(folders, (with_store, collapsed), strict=True):
        assert summary_of(eedopf.load_result(folder)) == summary_of(result)


def repeated(result, periods, buses, units):
    """The first period's rows again and again, at a size that would be slow to solve."""
    rng, numbers = np.random.default_rng(periods), np.arange(1, periods + 1)

    def tiled(table, count):
        return (
            table.iloc[[0] * (periods * count)]
            .assign(period=np.repeat(numbers, count))
            .reset_index(drop=True)
        )

    names = [f"A power station with a long name, unit {number}" for number in range(units)]
    labels = pd.date_range("2030-01-31", periods=periods, freq="15min").strftime("%Y-%m-%d %H:%M")
    vm_pu = rng.normal(1, 0.015, periods * buses)
    return replace(
        result,
        periods=tiled(result.periods, 1).assign(label=labels, hours=0.25),
        units=result.units.iloc[[0] * units].assign(name=names),
        schedule=tiled(result.schedule, units).assign(p_mw=rng.uniform(-1, 9, periods * units)),
        buses=tiled(result.buses, buses).assign(bus=np.tile(7 * np.arange(buses), periods), vm_pu=vm_pu),
        branches=tiled(result.branches, 2),
        violations=result.violations[:0],
        binding=result.binding[:0],
    )


@pytest.mark.parametrize(("periods", "buses", "units"), [(1, 3, 1), (96, 48, 11), (1000, 300, 70)])
def test_any_size_is_legible(collapsed, periods, buses, units, assert_legible, summary_of, tmp_path):
    result = repeated(collapsed, periods, buses, units)
    assert_legible(schedule_figures.schedule_figure(result))
    assert_legible(schedule_figures.voltage_map_figure(result))
    grouped_mw = sum(group.p_mw.sum(axis=1) for group in schedule.output_groups(result, 10))
    np.testing.assert_allclose(grouped_mw, result.schedule.groupby("period")["p_mw"].sum())
    lines = summary_of(result, 80).splitlines()
    assert len(lines) < 260 and max(map(len, lines)) <= 80
    section = next(part for part in result_page(result, tmp_path).sections if part.name == "schedule")
    assert len(section.tables[0].rows) == periods


def test_the_curve_of_a_relaxation_is_named_so():
    units = {"p_min_mw": 0, "p_max_mw": 100, "cost_c1": [1, 2], "cost_c2": 0.01}
    profile = pd.DataFrame({"demand_mw": [100, 120]})
    for zone, label in (("", "Iterate"), ("70-80", "Iterate of the smooth relaxation")):
        study = eedopf.Study(units=pd.DataFrame(units | {"zones": [zone, ""]}), profile=profile)
        (legend,) = convergence_figure(eedopf.solve(study, "ipopt")).legends
        assert legend.get_texts()[0].get_text() == label


def test_a_proof_of_infeasibility_speaks_of_a_schedule(by_hand):
    assert "no schedule keeps" in wording.verdict(replace(by_hand, feasible=False, proven_infeasible=True))
