"""Loss formulas against AC: over demand, over dispatches, by unit, and in their consequence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.analyses.losses.assessment import Assessment, Formulas
from eedopf.analyses.losses.conclusion import amount
from eedopf.analyses.losses.tables import MODEL_LABELS, labelled
from eedopf.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, literal, new_axes, new_figure

_LOOKS = {
    "kron": (BLUE, "--", "s"),
    "held_q": (PURPLE, (0, (5, 1)), "o"),
    "fit": (ORANGE, "-.", "^"),
    "user": (GREEN, ":", "D"),
}
_MAX_NAMED = 30
_MAX_BRANCHES = 15


def island_figures(island: Assessment) -> dict[str, Figure]:
    """One that would show nothing, or a single point, is left out."""
    labels, drawn = {name: MODEL_LABELS[name] for name in island.formulas}, {}
    if len(island.sweep) > 1:
        drawn["demand_sweep"] = sweep_figure(island.sweep, island.base["demand_mw"], labels)
    if len(island.samples):
        drawn["parity"] = parity_figure(island.samples, labels)
    if len(island.names) > 1:
        drawn["incremental_losses"] = incremental_figure(island.incremental, labels)
    if len(island.branches):
        drawn["branch_losses"] = branch_figure(island.branches)
    return drawn | consequence_figures(island)


def consequence_figures(found: Formulas) -> dict[str, Figure]:
    if (rows := found.consequence.query("model != 'ac'"))["slack_mismatch_mw"].isna().all():
        return {}
    return {"consequence": consequence_figure(labelled(rows), found.dispatches.results["ac"].objective_unit)}


def drift_figure(periods: pd.DataFrame, base_period: int, models: Sequence[str]) -> Figure:
    figure = new_figure(7.5, 5.6)
    demand, losses, errors = figure.subplots(3, sharex=True, height_ratios=[1, 1.6, 1.6])
    at = periods["period"]
    demand.plot(at, periods["demand_mw"], color=GREY, marker=".")
    losses.plot(at, periods["ac_loss_mw"], color=BLACK, label="full AC")
    errors.axhline(0, color=BLACK, linewidth=1)
    for name in models:
        colour, line, marker = _LOOKS[name]
        look: dict[str, Any] = {
            "color": colour,
            "linestyle": line,
            "marker": marker * (len(at) <= _MAX_NAMED),
            "ms": 3,
        }
        losses.plot(at, periods[f"{name}_loss_mw"], label=MODEL_LABELS[name], **look)
        errors.plot(at, periods[f"{name}_error_mw"], **look)
    for axes, label in ((demand, "Demand (MW)"), (losses, "Loss (MW)"), (errors, "Formula minus AC (MW)")):
        axes.axvline(base_period, color=GREY, linewidth=0.8, label="derived here" if axes is losses else None)
        axes.set_ylabel(label)
    errors.set_xlabel("Period")
    errors.locator_params(axis="x", integer=True)
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=5)
    return figure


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
    figure = new_figure(1.0 + min(2.8 * len(labels), 7.0), 3.4)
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
            f"{label}\nmean error {amount(error_mw.mean())} MW\nworst {amount(error_mw.max())} MW", fontsize=9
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


def branch_figure(branches: pd.DataFrame) -> Figure:
    shown = branches.head(_MAX_BRANCHES)
    figure, axes = new_axes(7.0, 0.9 + 0.24 * len(shown))
    bars = axes.barh(range(len(shown)), shown["loss_mw"], 0.65, color=BLUE)
    axes.bar_label(bars, [f"{share:.1f}%" for share in shown["share_percent"]], padding=3, fontsize=8)
    axes.set_yticks(range(len(shown)), [literal(name) for name in shown["name"]])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.margins(x=0.1)
    axes.grid(axis="y", visible=False)
    among = f": the {len(shown)} largest of {len(branches):,}" * (len(branches) > len(shown))
    axes.set_xlabel(f"Loss (MW){among}")
    return figure


def consequence_figure(consequence: pd.DataFrame, unit: str) -> Figure:
    """Each panel has its own scale: the part for limits can dwarf the part for losses."""
    figure = new_figure(7.5, 1.5 + 0.4 * len(consequence))
    unit = f" ({unit})" * bool(unit)
    quantities = {
        "extra_from_losses": f"Extra due to losses{unit}",
        "extra_from_limits": f"Extra due to limits{unit}",
        "slack_mismatch_mw": "Slack mismatch (MW)",
    }
    quantities = {name: label for name, label in quantities.items() if consequence[name].notna().any()}
    panels = figure.subplots(1, len(quantities), sharey=True, squeeze=False)[0]
    looks: dict[bool, dict[str, Any]] = {
        True: {"facecolor": BLUE},
        False: {"facecolor": "white", "edgecolor": RED, "hatch": "////"},
    }
    for axes, (name, label) in zip(panels, quantities.items(), strict=True):
        for place, row in enumerate(consequence.to_dict("records")):
            if np.isfinite(row[name]):
                axes.barh(place, row[name], 0.6, **looks[row["feasible"]])
                axes.text(max(row[name], 0.0), place, f"  {amount(row[name], signed=True)}", va="center")
        axes.axvline(0, color=BLACK, linewidth=0.8)
        low, high = min(consequence[name].min(), 0.0), max(consequence[name].max(), 0.0)
        span = high - low or 1.0
        axes.set_xlim(low - 0.05 * span, high + 0.6 * span)
        axes.locator_params(axis="x", nbins=3)
        axes.ticklabel_format(axis="x", style="plain")
        axes.set_xlabel(literal(label))
        axes.grid(axis="y", visible=False)
    panels[0].set_yticks(range(len(consequence)), consequence["model"])
    panels[0].set_ylim(len(consequence) - 0.5, -0.5)
    handles = [
        Patch(**looks[True], label="feasible on the AC network"),
        Patch(**looks[False], label="NOT feasible there"),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure
