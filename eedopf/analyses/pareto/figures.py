"""A Pareto front, and its slope."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from eedopf.report.numbers import formatted
from eedopf.report.style import BLACK, BLUE, MARKERS, ORANGE, literal, new_axes


def front_figure(points: pd.DataFrame, penalties: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    up, across, *third = labels
    figure, axes = new_axes(7.0, 4.2)
    if third:
        dots = axes.scatter(points[across], points[up], c=points[third[0]], s=22, cmap="viridis")
        figure.colorbar(dots, label=literal(labels[third[0]]))
    else:
        axes.plot(points[across], points[up], ".-", color=BLUE, markersize=4, linewidth=0.8, label="front")
    chosen = points[points["compromise"]]
    axes.plot(
        chosen[across], chosen[up], "*", color=ORANGE, mec=BLACK, mew=0.6, ms=14, label="best compromise"
    )
    for marker, row in zip(MARKERS, penalties.dropna().to_dict("records"), strict=False):
        axes.plot(
            row[across], row[up], marker, mfc="none", mec=BLACK, ms=8, label=f"{row['price_penalty']} factor"
        )
    axes.set_xlabel(literal(labels[across]))
    axes.set_ylabel(literal(labels[up]))
    figure.legend(loc="outside right upper")
    return figure


def marginal_figure(points: pd.DataFrame, across: str, across_label: str, label: str) -> Figure:
    figure, axes = new_axes()
    axes.plot(points[across], points["marginal_cost"], ".-", color=BLUE, markersize=4, linewidth=0.8)
    axes.set_yscale("log")
    decades = np.log10(np.divide(*axes.get_ylim()[::-1]))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 4 else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: formatted(value, "g")))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(literal(across_label))
    axes.set_ylabel(literal(label))
    return figure
