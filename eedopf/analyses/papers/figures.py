"""Each paper's kinds of figure, drawn from our runs, with the printed results marked where there are any."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eedopf.analyses.papers import chen, dpso, humena, tables
from eedopf.analyses.papers.afandi_figures import draw_afandi
from eedopf.analyses.papers.panels import (
    by_case,
    convergence_figure,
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
    draw = {"pitono": draw_pitono, "chen": _chen, "afandi": draw_afandi, "humena": _humena, "dpso": _dpso}
    return draw[runs.paper.name](runs)


def _iterations(runs: Runs, cases: list[str]) -> Figure:
    return by_case("Iterations to converge", cases, lambda axes, case: effort(axes, runs, case))


def _dispatches(runs: Runs, cases: list[str], method: str) -> Figure:
    return by_case(f"Dispatch by {method}", cases, lambda axes, case: unit_bars(axes, runs, case, method))


def _chen(runs: Runs) -> dict[str, Figure]:
    return {
        "price_penalties": _chen_price_penalties(runs),
        "cost_and_emission": _chen_cost_and_emission(runs),
        "convergence": convergence_figure(runs, [chen.SIX_UNITS, chen.THREE_UNITS[1], chen.TIED]),
        "methods": _chen_methods(runs),
        "areas": _chen_areas(runs),
        "ties": _chen_ties(runs),
    }


def _chen_price_penalties(runs: Runs) -> Figure:
    """Its Fig. 2."""
    figure, panels = panel_figure("6 units: PSO with different price penalty factors", 2)
    varied, factors = runs.variations, list(chen.PRICE_PENALTIES.values())
    assert varied is not None
    state = "" if runs.audits[chen.SIX_UNITS, "PSO"].feasible else ", not feasible"
    printed = runs.printed.rows[chen.SIX_UNITS, "PSO"]
    for axes, total, label in zip(
        panels, ("fuel_cost", "emission_nox"), ("Fuel cost (Rs/h)", "NOx (kg/h)"), strict=True
    ):
        optima = [varied.optima[case].totals[total] for case in chen.PRICE_PENALTIES]
        axes.plot(factors, optima, "--", color=style.BLACK, lw=1, label="At the optimum")
        for case, factor in chen.PRICE_PENALTIES.items():
            ours = [point.totals[total] for point in varied.trials[case, "PSO"] if point.feasible]
            axes.plot([factor] * len(ours), ours, "o", color=style.BLUE, ms=4, alpha=0.6, label="Our runs")
        axes.plot(chen.PRINTED_FACTOR, printed[total], "D", color=style.ORANGE, label=f"Printed{state}")
        axes.set(xlabel="Price penalty factor (Rs/kg)", ylabel=label)
    return with_legend(figure)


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


def _humena(runs: Runs) -> dict[str, Figure]:
    cases = [humena.BUSES_30, humena.SULSELBAR]
    utility, (axes,) = panel_figure("SULSELBAR: MIPSO against the utility's own dispatch")
    unit_bars(axes, runs, humena.SULSELBAR, "MIPSO", also_printed=["Utility"])
    return {
        "convergence": convergence_figure(runs, cases),
        "iterations": _iterations(runs, cases),
        "dispatch_30_buses": _dispatches(runs, cases[:1], "MIPSO"),
        "dispatch_sulselbar": with_legend(utility),
    }


def _dpso(runs: Runs) -> dict[str, Figure]:
    cases = [*dpso.SYSTEMS, dpso.SMOOTH]
    return {
        "convergence": convergence_figure(runs, cases),
        "iterations": _iterations(runs, cases),
        "dispatch": _dispatches(runs, cases, "DPSO"),
    }
