"""Loss formulas against AC: over demand, over dispatches, by unit, and in their consequence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, RED, literal, new_axes, new_figure

_LOOKS = {"kron": (BLUE, "--", "s"), "fit": (ORANGE, "-.", "^"), "user": (GREEN, ":", "D")}
_MAX_NAMED = 30


def sweep_figure(sweep: pd.DataFrame, base_demand_mw: float, labels: Mapping[str, str]) -> Figure:
    figure = new_figure(7.5, 3.4)
    losses, errors = figure.subplots(1, 2)
    losses.plot(sweep["demand_mw"], sweep["ac_loss_mw"], color=BLACK, label="full AC")
    errors.axhline(0, color=BLACK, linewidth=1)
    for name, label in labels.items():
        colour, line, _ = _LOOKS[name]
        loss_mw = sweep[f"{name}_loss_mw"]
        losses.plot(sweep["demand_mw"], loss_mw, color=colour, linestyle=line, label=label)
        errors.plot(sweep["demand_mw"], loss_mw - sweep["ac_loss_mw"], color=colour, linestyle=line)
    for axes, label in ((losses, "Loss (MW)"), (errors, "Formula minus AC (MW)")):
        axes.axvline(
            base_demand_mw, color=GREY, linewidth=0.8, label="base point" if axes is losses else None
        )
        axes.set(xlabel="Demand (MW)", ylabel=label)
        axes.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside upper center", ncols=5)
    return figure


def parity_figure(samples: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    figure = new_figure(1.0 + 2.8 * len(labels), 3.4)
    panels = figure.subplots(1, len(labels), sharex=True, sharey=True, squeeze=False)[0]
    ends_mw = [samples["ac_loss_mw"].min(), samples["ac_loss_mw"].max()]
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        loss_mw = samples[f"{name}_loss_mw"]
        axes.plot(
            samples["ac_loss_mw"], loss_mw, ".", color=_LOOKS[name][0], ms=2.5, alpha=0.5, rasterized=True
        )
        axes.plot(ends_mw, ends_mw, color=BLACK, linewidth=0.7)
        error_mw = (loss_mw - samples["ac_loss_mw"]).abs()
        axes.set_title(
            f"{label}\nmean error {error_mw.mean():.2g} MW, worst {error_mw.max():.2g} MW", fontsize=9
        )
        axes.set_xlabel("AC loss (MW)")
        axes.locator_params(nbins=5)
    panels[0].set_ylabel("Formula's loss (MW)")
    return figure


def incremental_figure(incremental: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    figure, axes = new_axes()
    few = len(incremental) <= _MAX_NAMED
    table = incremental if few else incremental.sort_values("ac")
    places, size = np.arange(1, len(table) + 1), 7 if few else 3
    axes.plot(places, table["ac"], "_" if few else "-", color=BLACK, markersize=18, label="full AC")
    for name, label in labels.items():
        colour, _, marker = _LOOKS[name]
        axes.plot(places, table[name], marker, mec=colour, mfc="none", markersize=size, label=label)
    if few:
        names = [literal(name[:16]) for name in table["name"]]
        axes.set_xticks(places, names, rotation=90 if sum(map(len, names)) > 60 else 0)
        axes.set_xlim(0.5, len(table) + 0.5)
    axes.set_xlabel("Unit" if few else "Units, in order of their AC value")
    axes.set_ylabel("Incremental loss (MW/MW)")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def consequence_figure(consequence: pd.DataFrame, unit: str) -> Figure:
    figure = new_figure(7.5, 1.5 + 0.4 * len(consequence))
    panels = figure.subplots(1, 2, sharey=True)
    looks: dict[bool, dict[str, Any]] = {
        True: {"facecolor": BLUE},
        False: {"facecolor": "white", "edgecolor": RED, "hatch": "////"},
    }
    quantities = {
        "extra": f"True objective over the AC optimum ({unit})",
        "slack_mismatch_mw": "Slack's mismatch (MW)",
    }
    for axes, (name, label) in zip(panels, quantities.items(), strict=True):
        for place, row in enumerate(consequence.to_dict("records")):
            if np.isfinite(row[name]):
                axes.barh(place, row[name], 0.6, **looks[row["feasible"]])
                axes.text(max(row[name], 0.0), place, f" {row[name]:+.3g}", va="center")
        axes.axvline(0, color=BLACK, linewidth=0.8)
        low, high = min(consequence[name].min(), 0.0), max(consequence[name].max(), 0.0)
        if high > low:
            axes.set_xlim(low - 0.05 * (high - low), high + 0.35 * (high - low))
        axes.locator_params(axis="x", nbins=5)
        axes.set_xlabel(literal(label))
        axes.grid(axis="y", visible=False)
    names = [
        row["model"] + "\n(not feasible)" * (not row["feasible"]) for row in consequence.to_dict("records")
    ]
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    handles = [
        Patch(**looks[True], label="feasible on the AC network"),
        Patch(**looks[False], label="breaks limits there"),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure
