"""Afandi's plots: the colony's food sources, cycle by cycle."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from eedopf.analyses.papers import afandi
from eedopf.analyses.papers.panels import convergence_figure, effort, panel_figure, unit_bars, with_legend
from eedopf.analyses.papers.runs import Foraging, Runs
from eedopf.report import style


def draw_afandi(runs: Runs) -> dict[str, Figure]:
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
        "convergence": convergence_figure(runs, [afandi.CASE], "Cycle"),
        "effort": with_legend(spent),
        "first_sources": _sources(runs),
        "outputs_by_cycle": _outputs(runs),
        "food_positions": _food_positions(runs),
        "positions_over_limits": _positions_over_limits(runs),
        "units": with_legend(units),
    }


def _foraging(runs: Runs, method: str) -> list[Foraging]:
    return [path.foraging for path in runs.paths(afandi.CASE, method) if path.foraging]


def _food_positions(runs: Runs) -> Figure:
    """Its Fig. 7, in the plane of the two units with the widest ranges."""
    figure, panels = panel_figure(
        "Food positions that the bees try in one run (a sample)", 2, 2, share_y=True
    )
    units = runs.optima[afandi.CASE].units
    pair = np.sort(np.argsort((units["p_min_mw"] - units["p_max_mw"]).to_numpy(), kind="stable")[:2])
    low_mw, high_mw, best_mw = (units[name].to_numpy()[pair] for name in ("p_min_mw", "p_max_mw", "p_mw"))
    span_mw, (across, up) = high_mw - low_mw, (f"{name} (MW)" for name in units["name"].iloc[pair])
    for axes, (method, share) in zip(panels, afandi.SPACE_AREAS.items(), strict=True):
        tried = _foraging(runs, method)[0]
        dots = axes.scatter(
            tried.sample[:, pair[0]],
            tried.sample[:, pair[1]],
            c=tried.sample_cycle,
            s=5,
            lw=0,
            cmap="viridis",
            rasterized=True,
        )
        corner_mw = low_mw + (1 - share) / 2 * span_mw
        axes.add_patch(Rectangle(low_mw, *span_mw, fill=False, color=style.BLACK, label="The units' limits"))
        axes.add_patch(
            Rectangle(
                corner_mw,
                *(share * span_mw),
                fill=False,
                color=style.ORANGE,
                ls="--",
                lw=1.5,
                label="Space area",
            )
        )
        axes.plot(*best_mw, "+", color=style.RED, ms=9, mew=1.5, label="Optimum")
        xlim, ylim = np.transpose([low_mw - 0.5 * span_mw, high_mw + 0.5 * span_mw])
        axes.set(title=method, xlabel=across, ylabel=up, xlim=xlim, ylim=ylim)
        axes.label_outer()
    figure.colorbar(dots, ax=panels, label="Cycle", shrink=0.6)
    return with_legend(figure)


def _positions_over_limits(runs: Runs) -> Figure:
    """Its Fig. 8."""
    figure, (area, limits) = panel_figure("Tried outputs that are over a limit: median of our runs", 2)
    for order, method in enumerate(afandi.SPACE_AREAS):
        tried = _foraging(runs, method)
        cycles = min(len(run.beyond_limits) for run in tried)
        for axes, name in ((area, "beyond_area"), (limits, "beyond_limits")):
            percent = 100 * np.median([getattr(run, name)[:cycles] for run in tried], axis=0)
            line = {"color": style.PALETTE[order], "ls": style.LINE_STYLES[order], "label": method}
            axes.plot(np.arange(1, cycles + 1), percent, **line)  # type: ignore[arg-type]
    for axes, title in (
        (area, "Outside the space area"),
        (limits, "Outside the unit's limits"),
    ):
        axes.set(title=title, xlabel="Cycle", ylabel="Share of the tried outputs (%)", ylim=(0, None))
    return with_legend(figure)


def _sources(runs: Runs) -> Figure:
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


def _outputs(runs: Runs) -> Figure:
    figure, (axes,) = panel_figure(f"Each unit's output in the best source of one run, {afandi.SMALLEST}")
    p_mw = runs.paths(afandi.CASE, afandi.SMALLEST)[0].p_mw
    for unit, name in enumerate(runs.optima[afandi.CASE].units["name"]):
        turn, colour = divmod(unit, len(style.PALETTE))
        axes.plot(p_mw[:, unit], lw=1, color=style.PALETTE[colour], ls=style.LINE_STYLES[turn], label=name)
    axes.set(xlabel="Cycle", ylabel="Output (MW)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=2)
    return figure
