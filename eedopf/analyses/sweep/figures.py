"""A sweep's totals and dispatch against its first key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eedopf.analyses.jobs import unit_amounts
from eedopf.analyses.sweep.runs import LABEL
from eedopf.model.arrays import Floats
from eedopf.report.style import GREY, MARKERS, PALETTE, RED, literal, new_axes, new_figure

_MAX_TICKS = 8
_MAX_MARKED = 50
_MAX_STACKED = len(PALETTE) - 1
_MAX_IN_LEGEND = 12


@dataclass(frozen=True, eq=False)
class _Abscissa:
    label: str
    places: Floats  # by row
    names: Sequence[str] | None  # by place, where the places are only an order
    joined: bool

    def apply(self, axes: Axes) -> None:
        axes.set_xlabel(literal(self.label))
        if self.names is not None:
            ticks = range(0, len(self.names), -(-len(self.names) // _MAX_TICKS))
            names = [literal(self.names[tick][:24]) for tick in ticks]
            slant = 35 if sum(map(len, names)) > 30 else 0
            axes.set_xticks(ticks, names, rotation=slant, ha="right" if slant else "center")
            axes.set_xlim(-0.5, len(self.names) - 0.5)


def _abscissa(points: pd.DataFrame, keys: Sequence[str], is_series: bool) -> _Abscissa:
    if is_series:
        trials = points["seed"].nunique() if "optimizer.seed" not in keys else 1
        labels = points[LABEL] if LABEL in points else pd.Series(np.arange(len(points)) // trials + 1)
        return _Abscissa(
            "Period", np.arange(len(points)) // trials * 1.0, list(map(str, labels[::trials])), True
        )
    values, label = points[keys[0]], "Demand (MW)" if keys[0] == "demand_mw" else keys[0]
    if values.dtype.kind in "if":
        return _Abscissa(label, values.to_numpy(dtype=float), None, True)
    places, names = pd.factorize(values.map(str))
    return _Abscissa(label, places * 1.0, list(names), False)


def sweep_figures(
    points: pd.DataFrame, keys: Sequence[str], is_series: bool, quantities: Mapping[str, str]
) -> dict[str, Figure]:
    abscissa = _abscissa(points, keys, is_series)
    others = [] if is_series else keys[1:]
    lines = pd.Series(
        [", ".join(f"{key} = {row[key]}" for key in others) for row in points.to_dict("records")]
    )
    figures = {"sweep": _totals(points, abscissa, lines, quantities)}
    if not others and points["feasible"].any():
        figures["dispatch"] = _dispatch(points, abscissa)
    return figures


def _totals(
    points: pd.DataFrame, abscissa: _Abscissa, lines: pd.Series, quantities: Mapping[str, str]
) -> Figure:
    """The median of each point's feasible trials, with their range."""
    across = min(len(quantities), 2)
    down = -(-len(quantities) // across)
    figure = new_figure(7.5, 1.0 + 2.3 * down)
    for panel, (name, label) in enumerate(quantities.items()):
        axes = figure.add_subplot(down, across, panel + 1)
        for index, (line, rows) in enumerate(points.groupby(lines, sort=False)):
            spread = (
                rows[name]
                .where(rows["feasible"])
                .groupby(abscissa.places[rows.index])
                .agg(["min", "median", "max"])
            )
            colour = PALETTE[index % len(PALETTE)]
            axes.vlines(spread.index, spread["min"], spread["max"], color=colour, linewidth=1)
            axes.plot(
                spread["median"],
                color=colour,
                marker=MARKERS[index % len(MARKERS)] if len(spread) <= _MAX_MARKED else "",
                markersize=4,
                linestyle="-" if abscissa.joined else "",
                label=literal(line) if panel == 0 and line and index < _MAX_IN_LEGEND else None,
            )
        if (lost := abscissa.places[~points["feasible"]]).size:
            at_foot = {"transform": axes.get_xaxis_transform(), "label": None if panel else "not feasible"}
            axes.plot(lost, np.full(len(lost), 0.04), "x", color=RED, **at_foot)  # type: ignore[arg-type]
        axes.set_ylabel(literal(label))
        abscissa.apply(axes)
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=2)
    return figure


def _dispatch(points: pd.DataFrame, abscissa: _Abscissa) -> Figure:
    """The best feasible trial of each point, with the largest units named."""
    feasible = points.assign(place=abscissa.places)[points["feasible"]]
    best = feasible.sort_values("objective").drop_duplicates("place").set_index("place").sort_index()
    p_mw, unit = unit_amounts(best)
    p_mw = p_mw.fillna(0.0)
    named = (
        p_mw.columns if p_mw.shape[1] <= _MAX_STACKED else p_mw.abs().mean().nlargest(_MAX_STACKED - 1).index
    )
    layers = [(name, p_mw[name], PALETTE[index]) for index, name in enumerate(named)]
    if len(named) < p_mw.shape[1]:
        layers.append((f"{p_mw.shape[1] - len(named)} others", p_mw.drop(columns=named).sum(axis=1), GREY))
    figure, axes = new_axes()
    spacing = np.diff(np.unique(abscissa.places))
    width = (spacing.min() if len(spacing) else 1.0) * (0.8 if len(p_mw) <= _MAX_MARKED else 1.0)
    above, below = np.zeros((2, len(p_mw)))
    for name, layer_mw, colour in layers:
        bottom = np.where(layer_mw >= 0, above, below)
        if len(p_mw) <= _MAX_MARKED:
            axes.bar(p_mw.index, layer_mw, width, bottom=bottom, color=colour, label=literal(name))
        else:
            axes.fill_between(
                p_mw.index, bottom, bottom + layer_mw, step="mid", color=colour, lw=0, label=literal(name)
            )
        above, below = above + np.maximum(layer_mw, 0), below + np.minimum(layer_mw, 0)
    axes.set_ylabel("Output (MW)" if unit == "MW" else f"Energy ({unit})")
    axes.grid(axis="x", visible=False)
    abscissa.apply(axes)
    figure.legend(loc="outside right upper", reverse=True)
    return figure
