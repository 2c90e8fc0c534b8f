"""Pitono's figures: costs, emissions, losses and voltages against demand."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from eedopf.analyses.papers.panels import panel_figure, with_legend
from eedopf.analyses.papers.pitono import DEMANDS_MW, FACTORS, LAGRANGE_DEMANDS_MW, case_name
from eedopf.analyses.papers.runs import Runs
from eedopf.report import style

_COSTS = {"fuel_cost": "Fuel", "priced_so2": "SO2", "priced_nox": "NOx", "priced_co2": "CO2"}
_COMPARED = {
    "objective": r"Total cost (\$/h)",
    "fuel_cost": r"Fuel cost (\$/h)",
    "loss_mw": "Loss (MW)",
    "emission_so2": "SO2 (kg/h)",
    "emission_nox": "NOx (kg/h)",
    "emission_co2": "CO2 (kg/h)",
}


def draw_pitono(runs: Runs) -> dict[str, Figure]:
    return {
        "cost_by_pollutant": _cost_by_pollutant(runs),
        "lagrange_and_pso": _lagrange_and_pso(runs),
        "losses": _losses(runs),
        "voltages": _voltages(runs),
    }


def _ours(runs: Runs, cases: Sequence[str], method: str, total: str) -> list[float]:
    return [best.totals[total] if (best := runs.best(case, method)) else np.nan for case in cases]


def _printed(runs: Runs, cases: Sequence[str], method: str, total: str) -> list[float]:
    return [runs.printed.rows.get((case, method), {}).get(total, np.nan) for case in cases]


def _cost_by_pollutant(runs: Runs) -> Figure:
    figure, panels = panel_figure("Fuel cost and priced emissions: our best PSO runs", 3, share_y=True)
    for axes, factor in zip(panels, FACTORS, strict=True):
        cases, below = [case_name(factor, mw) for mw in DEMANDS_MW], np.zeros(len(DEMANDS_MW))
        for total, label in _COSTS.items():
            values = _ours(runs, cases, "PSO", total)
            axes.bar(DEMANDS_MW, values, 18, below, label=label)
            below = below + values
        printed = _printed(runs, cases, "PSO", "objective")
        axes.plot(DEMANDS_MW, printed, "D", ms=4, color=style.BLACK, label="Printed total")
        axes.set(title=factor, xlabel="Demand (MW)", ylabel=r"Cost (\$/h)", xticks=DEMANDS_MW)
        axes.label_outer()
    return with_legend(figure)


def _lagrange_and_pso(runs: Runs) -> Figure:
    figure, panels = panel_figure("Lagrange beside PSO, max-max factor", 3, 2)
    demands_mw = LAGRANGE_DEMANDS_MW
    lossy, lossless = ([case_name("max-max", mw, bare) for mw in demands_mw] for bare in (False, True))
    for axes, (total, label) in zip(panels, _COMPARED.items(), strict=True):
        for values, form, colour, name in (
            (_ours(runs, lossy, "PSO", total), "-", style.BLUE, "Our PSO"),
            (_ours(runs, lossy, "Lagrange", total), "x", style.BLACK, "Our Lagrange"),
            (_ours(runs, lossless, "Lagrange", total), "--", style.RED, "Our Lagrange, no losses"),
            (_printed(runs, lossy, "PSO", total), "o", style.BLUE, "Printed PSO"),
            (_printed(runs, lossless, "Lagrange", total), "s", style.RED, "Printed Lagrange, no losses"),
        ):
            axes.plot(demands_mw, values, form, color=colour, mfc="none", label=name)
        axes.set(xlabel="Demand (MW)", ylabel=label, xticks=demands_mw)
    return with_legend(figure)


def _losses(runs: Runs) -> Figure:
    figure, (axes,) = panel_figure("Network loss: lines are our best PSO runs, markers are printed")
    for order, factor in enumerate(FACTORS):
        cases, colour = [case_name(factor, mw) for mw in DEMANDS_MW], style.PALETTE[order]
        ours, printed = (source(runs, cases, "PSO", "loss_mw") for source in (_ours, _printed))
        axes.plot(DEMANDS_MW, ours, color=colour, ls=style.LINE_STYLES[order], label=factor)
        axes.plot(
            DEMANDS_MW, printed, style.MARKERS[order], color=colour, mfc="none", label=f"printed {factor}"
        )
    axes.set(xlabel="Demand (MW)", ylabel="Loss (MW)", xticks=DEMANDS_MW, ylim=(0, None))
    axes.legend(ncols=1)
    return figure


def _voltages(runs: Runs) -> Figure:
    figure, (axes,) = panel_figure("Bus voltages at our best PSO runs, min-max factor")
    for order, demand_mw in enumerate(DEMANDS_MW):
        if best := runs.best(case_name("min-max", demand_mw), "PSO"):
            buses = best.buses
            axes.plot(
                buses["bus"], buses["vm_pu"], marker=style.MARKERS[order], ms=3, lw=1, label=f"{demand_mw} MW"
            )
            axes.set_xticks(buses["bus"])
    axes.tick_params(axis="x", labelsize=7)
    axes.set(xlabel="Bus", ylabel="Voltage (pu)")
    return with_legend(figure)
