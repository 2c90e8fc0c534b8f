"""A stated dispatch within the units' limits, beside our best."""

from matplotlib.figure import Figure

from eedopf.pipeline.result import Result
from eedopf.report.style import RED, literal, new_axes

_MAX_UNITS_LABELLED = 40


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
