"""A stated dispatch within the units' limits, beside our best."""

import numpy as np
from matplotlib.figure import Figure

from eedopf.pipeline.result import Result
from eedopf.report.style import BLACK, BLUE, RED, literal, new_axes, new_figure

_MAX_UNITS_LABELLED = 40
_MAX_PANELS = 12


def dispatch_figure(stated: Result, best: Result | None) -> Figure:
    units, places = stated.units, range(len(stated.units))
    figure, axes = new_axes()
    axes.use_sticky_edges = False  # leaves room below the lowest limit
    span_mw = units["p_max_mw"] - units["p_min_mw"]
    axes.bar(places, span_mw, 0.6, units["p_min_mw"], color="#DDDDDD", label="Limits")
    axes.plot(places, units["p_mw"], "o", color=RED, label="As stated")
    if best is not None and len(best.units) == len(units):
        axes.plot(places, best.units["p_mw"], "_", ms=14, mew=2, label="Our best")
    if len(units) <= _MAX_UNITS_LABELLED:
        axes.set_xticks(places, map(literal, units["name"]), rotation=90 * (len(units) > 12))
    axes.set(xlabel="Unit", ylabel="Output (MW)", title=literal(stated.study.title))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def schedule_figure(stated: Result, best: Result | None) -> Figure:
    """A panel a unit. Of many units, those that break a limit come first, and then the largest."""
    faults = stated.violations[stated.violations["enforced"]]
    faults = faults[faults["element"].isin(["unit", "slack", "storage"])]
    units = stated.units
    order = np.lexsort([-units["p_mw"].abs(), ~units["name"].isin(faults["index"])])
    names = units["name"].iloc[np.sort(order[:_MAX_PANELS])].tolist()
    across = min(len(names), 3)
    down = -(-len(names) // across)
    figure = new_figure(7.5, 1.2 + 1.6 * down)
    for panel, name in enumerate(names, 1):
        axes, rows = figure.add_subplot(down, across, panel), stated.schedule[stated.schedule["name"] == name]
        axes.fill_between(
            "period", "p_min_mw", "p_max_mw", data=rows, step="mid", color="#E8E8E8", label="Limits"
        )
        if best is not None:
            ours = best.schedule[best.schedule["name"] == name]
            axes.step(ours["period"], ours["p_mw"], where="mid", color=BLUE, lw=1, label="Our best")
        axes.step(rows["period"], rows["p_mw"], where="mid", color=RED, label="As stated")
        if len(faults):
            broken = rows[rows["period"].isin(faults["period"][faults["index"] == name])]
            axes.plot(broken["period"], broken["p_mw"], "x", color=BLACK, label="Breaks a limit")
        axes.set_title(literal(name), fontsize="medium")
        axes.locator_params(axis="x", integer=True, nbins=5)
    some = f" ({len(names)} of {len(units)} units)" * (len(names) < len(units))
    figure.suptitle(literal(stated.study.title) + some)
    figure.supxlabel("Period", fontsize="medium")
    figure.supylabel("Output (MW)", fontsize="medium")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure
