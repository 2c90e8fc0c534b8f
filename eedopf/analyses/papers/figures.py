"""Each paper's kinds of figure, drawn from our runs, with the printed results marked where there are any."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eedopf.analyses.papers import afandi, chen, dpso, humena, tables
from eedopf.analyses.papers.panels import (
    convergence,
    effort,
    grouped_bars,
    panel_figure,
    unit_bars,
    with_legend,
)
from eedopf.analyses.papers.pitono_figures import draw_pitono
from eedopf.analyses.papers.runs import Runs
from eedopf.report import style


def draw_paper(runs: Runs) -> dict[str, Figure]:
    draw = {"pitono": draw_pitono, "chen": _chen, "afandi": _afandi, "humena": _humena, "dpso": _dpso}
    return draw[runs.paper.name](runs)


def _by_case(
    title: str, cases: list[str], draw: Callable[[Axes, str], None], share_y: bool = False
) -> Figure:
    figure, panels = panel_figure(title, len(cases), share_y=share_y)
    for axes, case in zip(panels, cases, strict=True):
        draw(axes, case)
        axes.set_title(case)
        if share_y:
            axes.label_outer()
    return with_legend(figure)


def _convergence(runs: Runs, cases: list[str], unit: str = "Iteration") -> Figure:
    title = "Convergence: median and quartiles of our runs, once feasible"
    return _by_case(title, cases, lambda axes, case: convergence(axes, runs, case, unit), share_y=True)


def _iterations(runs: Runs, cases: list[str]) -> Figure:
    return _by_case("Iterations to converge", cases, lambda axes, case: effort(axes, runs, case))


def _dispatches(runs: Runs, cases: list[str], method: str) -> Figure:
    return _by_case(f"Dispatch by {method}", cases, lambda axes, case: unit_bars(axes, runs, case, method))


def _chen(runs: Runs) -> dict[str, Figure]:
    return {
        "cost_and_emission": _chen_cost_and_emission(runs),
        "convergence": _convergence(runs, [chen.SIX_UNITS, chen.THREE_UNITS[1], chen.TIED]),
        "methods": _chen_methods(runs),
        "areas": _chen_areas(runs),
        "ties": _chen_ties(runs),
    }


def _chen_cost_and_emission(runs: Runs) -> Figure:
    figure, panels = panel_figure("6 units: the leading particle of each PSO run", 2)
    optimum, printed = runs.optima[chen.SIX_UNITS].totals, runs.printed.rows[chen.SIX_UNITS, "PSO"]
    totals = (("fuel_cost", "fuel_cost", "Fuel cost (Rs/h)"), ("emission", "emission_nox", "NOx (kg/h)"))
    for axes, (traced, total, label) in zip(panels, totals, strict=True):
        for path in runs.paths(chen.SIX_UNITS, "PSO"):
            axes.plot(getattr(path, traced), color=style.BLUE, alpha=0.5, lw=1, label="Our runs")
        axes.axhline(optimum[total], color=style.BLACK, ls="--", lw=1, label="At the optimum")
        axes.axhline(printed[total], color=style.ORANGE, label="Printed")
        axes.set(xlabel="Iteration", ylabel=label)
    return with_legend(figure)


def _chen_methods(runs: Runs) -> Figure:
    figure, panels = panel_figure("3 units: total cost by method", len(chen.THREE_UNITS), share_y=True)
    table, methods = tables.comparison_table(runs).set_index(["case", "method"]), ["Lagrange", "GA", "PSO"]
    for axes, case in zip(panels, chen.THREE_UNITS, strict=True):
        rows = table.loc[case].loc[methods]
        for column, label, marker, colour in (
            ("printed", "Printed", "D", style.ORANGE),
            ("median", "Our median run", "s", style.SKY),
            ("best", "Our best run", ".", style.BLUE),
        ):
            axes.plot(methods, rows[column] - rows["optimum"], marker, color=colour, label=label)
        axes.axhline(0, color=style.BLACK, lw=0.8, label="Optimum")
        axes.set(title=case, xlim=(-0.5, 2.5), ylabel="Above the optimum (Rs/h)")
        axes.label_outer()
    return with_legend(figure)


def _chen_bars(axes: Axes, table: pd.DataFrame, case: str, names: str) -> None:
    pso, repaired = (table[(table["case"] == case) & (table["method"] == m)] for m in ("PSO", chen.REPAIRED))
    series = {
        "Printed": pso["printed"],
        "Our best run": pso["ours"],
        "With exact repair": repaired["ours"],
        "Optimum": pso["optimum"],
    }
    grouped_bars(axes, list(pso[names]), series)
    axes.set_title(case + "\n(no feasible run by penalty)" * bool(pso["ours"].isna().all()))


def _chen_areas(runs: Runs) -> Figure:
    figure = style.new_figure(9.9, 6.5)
    figure.suptitle("4 areas: total cost and NOx by area")
    table, totals = tables.area_table(runs), {"objective": "Total cost (Rs/h)", "emission_nox": "NOx (kg/h)"}
    for panels, (total, label) in zip(figure.subplots(2, 3, sharey="row"), totals.items(), strict=True):
        for axes, case in zip(panels, chen.FOUR_AREAS, strict=True):
            _chen_bars(axes, table[table["quantity"] == total], case, "area")
            axes.set(xlabel="Area", ylabel=label)
            axes.label_outer()
    return with_legend(figure)


def _chen_ties(runs: Runs) -> Figure:
    figure, panels = panel_figure("4 areas: flows into the tie lines", 1, 2, share_y=True)
    table = tables.tie_table(runs)
    for axes, case in zip(panels, (chen.TIED, chen.CAPPED), strict=True):
        _chen_bars(axes, table, case, "tie")
        axes.set(xlabel="From area - to area", ylabel="Sent (MW)")
    return with_legend(figure)


def _afandi(runs: Runs) -> dict[str, Figure]:
    spent, panels = panel_figure("Cycles, evaluations and time to converge", 3)
    for axes, measure in zip(panels, ("iterations", "evaluations", "seconds"), strict=True):
        effort(axes, runs, afandi.CASE, measure)
        axes.tick_params(axis="x", labelsize=8)
    panels[0].set_ylabel("Cycles")
    units, (outputs, emissions) = panel_figure(f"Outputs and emissions, {afandi.SMALLEST}", 1, 2)
    unit_bars(outputs, runs, afandi.CASE, afandi.SMALLEST)
    unit_bars(emissions, runs, afandi.CASE, afandi.SMALLEST, "emission_emission")
    emissions.set_ylabel("Emission (kg/h)")
    for axes in (outputs, emissions):
        axes.tick_params(axis="x", labelsize=7)
    return {
        "convergence": _convergence(runs, [afandi.CASE], "Cycle"),
        "effort": with_legend(spent),
        "first_sources": _afandi_sources(runs),
        "outputs_by_cycle": _afandi_outputs(runs),
        "units": with_legend(units),
    }


def _afandi_sources(runs: Runs) -> Figure:
    figure, panels = panel_figure("The first food sources of one run, after balancing", 2, 2, share_y=True)
    units = runs.optima[afandi.CASE].units
    places = np.arange(1, len(units) + 1)
    for axes, method in zip(panels, afandi.SPACE_AREAS, strict=True):
        span_mw = units["p_max_mw"] - units["p_min_mw"]
        axes.bar(places, span_mw, 0.7, units["p_min_mw"], color="#DDDDDD", label="Limits")
        first_mw = runs.paths(afandi.CASE, method)[0].first_p_mw
        axes.plot(
            np.tile(places, len(first_mw)),
            first_mw.ravel(),
            ".",
            ms=2,
            color=style.BLUE,
            label="Food sources",
        )
        axes.plot(places, units["p_mw"], "_", color=style.RED, mew=1.5, label="Optimum")
        axes.set(title=method, xlabel="Unit", ylabel="Output (MW)", xticks=places[::2])
        axes.label_outer()
    return with_legend(figure)


def _afandi_outputs(runs: Runs) -> Figure:
    figure, (axes,) = panel_figure(f"Each unit's output in the best source of one run, {afandi.SMALLEST}")
    p_mw = runs.paths(afandi.CASE, afandi.SMALLEST)[0].p_mw
    for unit, name in enumerate(runs.optima[afandi.CASE].units["name"]):
        turn, colour = divmod(unit, len(style.PALETTE))
        axes.plot(p_mw[:, unit], lw=1, color=style.PALETTE[colour], ls=style.LINE_STYLES[turn], label=name)
    axes.set(xlabel="Cycle", ylabel="Output (MW)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=2)
    return figure


def _humena(runs: Runs) -> dict[str, Figure]:
    cases = [humena.BUSES_30, humena.SULSELBAR]
    utility, (axes,) = panel_figure("SULSELBAR: MIPSO against the utility's own dispatch")
    unit_bars(axes, runs, humena.SULSELBAR, "MIPSO", also_printed=["Utility"])
    return {
        "convergence": _convergence(runs, cases),
        "iterations": _iterations(runs, cases),
        "dispatch_30_buses": _dispatches(runs, cases[:1], "MIPSO"),
        "dispatch_sulselbar": with_legend(utility),
    }


def _dpso(runs: Runs) -> dict[str, Figure]:
    cases = [*dpso.SYSTEMS, dpso.SMOOTH]
    return {
        "convergence": _convergence(runs, cases),
        "iterations": _iterations(runs, cases),
        "dispatch": _dispatches(runs, cases, "DPSO"),
    }
