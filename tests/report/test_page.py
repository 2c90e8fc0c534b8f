import csv
import html
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
import pytest

import eedopf
from eedopf.report.page import figures, writing
from eedopf.report.page.figures import result_figures

NETWORK_FIGURES = ["dispatch", "cost_and_emission", "convergence", "voltage_profile", "diagram", "loadings"]


def page_of(result, folder):
    return (eedopf.save_result(result, folder) / "report.html").read_text(encoding="utf-8")


def words(page):
    return html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL))


def sections(page):
    return re.findall(r'<section id="(\w+)"', page)


@pytest.fixture(scope="module")
def awkward_result(awkward_units):
    text = {"title": "<b>$a$ [red]", "note": "<b>note", "cost_unit": "$x_", "emission_unit": "$a$"}
    return eedopf.solve(eedopf.Study(units=awkward_units, demand_mw=250, **text))


def test_the_report_is_whole_in_order_and_says_how_to_rerun(ac_result, tmp_path, cli):
    folder = tmp_path / "a result"
    page = page_of(ac_result, folder)
    assert sections(page) == [*NETWORK_FIGURES, "bound", "note", "rerun"]
    assert page.index('id="verdict"') < page.index("<section")
    assert f"{ac_result.fuel_cost:.7g} $/h" in words(page)
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    for name in NETWORK_FIGURES:
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert "<svg" in (folder / f"figures/{name}.svg").read_text(encoding="utf-8")
    command = shlex.split(html.unescape(re.search(r"<pre>(.*)</pre>", page)[1]))
    assert cli(*command[1:], "--json", "--no-report").json["objective"] == pytest.approx(ac_result.objective)


def test_figures_show_the_result_with_labelled_axes(ac_result, assert_legible):
    drawn = result_figures(ac_result)
    assert list(drawn) == NETWORK_FIGURES
    np.testing.assert_array_equal(drawn["dispatch"].axes[0].lines[0].get_ydata(), ac_result.units["p_mw"])
    heights = [path.vertices[:, 1].max() for path in drawn["loadings"].axes[0].collections[0].get_paths()]
    np.testing.assert_allclose(heights, ac_result.branches["loading_percent"].nlargest(len(heights)))
    for name, figure in drawn.items():
        assert_legible(figure)
        if name != "diagram":
            assert figure.axes[-1].get_xlabel()
            assert all(re.search(r"\(.+\)$", axes.get_ylabel()) for axes in figure.axes)


def test_names_stay_text_in_the_page_and_plots(awkward_result, awkward_names, tmp_path, svg_texts):
    page = page_of(awkward_result, tmp_path / "out")
    assert "<b>" not in page and all(f">{html.escape(name)}</td>" in page for name in awkward_names)
    drawn = result_figures(awkward_result)
    assert {*awkward_names, "Prohibited zone"} <= set(svg_texts(drawn["dispatch"]))
    assert {"Fuel cost ($x_)", "nox ($a$)"} <= set(svg_texts(drawn["cost_and_emission"]))
    assert "<b>$" not in awkward_result._repr_html_()


def test_names_stay_text_in_the_terminal_and_csv(awkward_result, awkward_names, tmp_path, cli):
    eedopf.save_result(awkward_result, tmp_path / "first", report=False)
    done = cli("run", "first", "--out", "out", "--no-report")
    assert all(f" {name} " in done.out for name in awkward_names)
    with open(tmp_path / "out/units.csv", encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [*awkward_names[:-1], "'=1+1"]
    assert not (tmp_path / "out/report.html").exists() and not (tmp_path / "out/figures").exists()


def test_the_page_in_a_browser(awkward_result, awkward_names, tmp_path, browse):
    page_of(awkward_result, tmp_path / "saved")
    [seen] = browse(tmp_path / "saved/report.html")
    assert seen["text"].split("\n")[0] == "<b>$a$ [red]" and seen["conclusion"].startswith("Feasible")
    assert all(name in seen["text"] for name in awkward_names) and seen["bold"] == 0
    assert len(seen["widths"]) >= 2


def test_an_infeasible_result_leads_with_what_it_breaks(tmp_path, assert_legible):
    study = eedopf.load_study("ieee30-opf", {"limits.voltage": [1.0, 1.001]})
    result = eedopf.solve(study, "mipso", evaluations=300, polish=False)
    page = page_of(result, tmp_path / "out")
    assert "Not feasible" in words(page) and sections(page)[0] == "broken" and 'class="broken"' in page
    convergence = figures.convergence_figure(result)
    assert convergence.axes[1].get_ylabel() == "Violation (pu)"
    assert_legible(convergence)


def test_a_diverged_result_shows_no_figure_that_it_lacks(tmp_path):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 110)
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=9000)
    pandapower.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=50)
    pandapower.create_line_from_parameters(net, 0, 1, 100, 0.1, 0.4, 0, 1)
    pandapower.create_load(net, 1, 5000)
    pandapower.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 20])
    result = eedopf.solve(eedopf.Study(net), "mipso", evaluations=100, polish=False)
    page = page_of(result, tmp_path / "out")
    assert "diverges" in words(page) and not re.search(r"\bnan\b|could not be drawn", words(page))
    assert not {"voltage_profile", "diagram", "loadings"} & set(sections(page))


def test_an_interrupted_result_with_no_history(awkward_result, tmp_path):
    result = replace(awkward_result, stop_reason="interrupted", history=awkward_result.history[:0])
    page = page_of(result, tmp_path / "out")
    assert page.index("was interrupted") < page.index("<section")
    assert not (tmp_path / "out/figures/convergence.png").exists()


def test_a_dispatch_that_fails_its_ac_replay_says_so_beside_the_verdict(tmp_path):
    overrides = {"losses.model": "fixed", "losses.loss_mw": 5, "controls": None, "limits.voltage": [1, 1.01]}
    page = page_of(eedopf.solve(eedopf.load_study("ieee30-opf", overrides)), tmp_path / "out")
    assert page.index("not feasible on the AC network") < page.index("<section")
    assert sections(page)[0] == "replay" and "Voltages, in the AC replay" in page


@pytest.mark.filterwarnings("ignore:.*not symmetric")
def test_areas_and_ties(tmp_path, assert_legible):
    result = eedopf.solve(eedopf.load_study("chen-4area"))
    assert f"Ties ({len(result.ties)})" in page_of(result, tmp_path / "out")
    assert_legible(figures.area_figure(result))


@pytest.mark.parametrize("count", [1, 40, 1400])
def test_any_number_of_units_is_legible(count, assert_legible):
    rng = np.random.default_rng(count)
    names = [f"A power station with a long name, unit {number}" for number in range(count)]
    table = {"name": names, "p_min_mw": 5, "p_max_mw": rng.uniform(50, 600, count)}
    units = pd.DataFrame(table | {"cost_c1": rng.uniform(1e4, 3e4, count), "cost_c2": 5, "so2_c1": 1e-5})
    result = eedopf.solve(eedopf.Study(units=units, demand_mw=0.6 * units["p_max_mw"].sum()))
    for figure in result_figures(result).values():
        assert_legible(figure)


def test_a_figure_that_fails_costs_only_itself(awkward_result, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "dispatch_figure", lambda result: 1 / 0)
    with pytest.warns(eedopf.EedopfWarning, match="'dispatch' could not be drawn"):
        page = page_of(awkward_result, tmp_path / "out")
    assert "ZeroDivisionError" in page and (tmp_path / "out/figures/cost_and_emission.png").exists()


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_a_report_that_fails_keeps_the_result(awkward_result, tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(writing, "_write_figures", fail)
    with pytest.warns(eedopf.EedopfWarning, match="report was not written"):
        eedopf.save_result(awkward_result, tmp_path / "out")
    assert eedopf.load_result(tmp_path / "out").objective == awkward_result.objective


def test_a_report_without_a_network_loads_no_network_library():
    code = "import sys, eedopf.report.page.writing, eedopf.report.page.figures; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandapower", "networkx", "numba", "matplotlib.pyplot"} & set(loaded.split())
