"""The state of the network after each outage of a secure dispatch."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eedopf.model.arrays import Floats, column
from eedopf.pipeline.result import Result
from eedopf.report import style
from eedopf.report.page.panels import arrange, bars, key, name_ticks, new_panels, shortened
from eedopf.report.security import ranked_outages

_MAX_NAMED = 45
_LOOKS = (
    ("Not secured", style.RED, "X"),
    ("Binds", style.ORANGE, "D"),
    ("Secure", style.BLUE, "o"),
)  # by rank


@style.styled()
def outage_figure(result: Result) -> Figure:
    """Each outage's highest loading, if the branches have limits, above its range of voltages."""
    outages, settings = ranked_outages(result), result.study.settings.security
    limits_percent = column(result.branches, "max_loading_percent") * settings.rating_percent / 100
    has_loadings = bool(np.isfinite(limits_percent).any())
    figure, panels = new_panels(1 + has_loadings)
    x, ranks = np.arange(len(outages)), outages["rank"].to_numpy()
    low_pu, high_pu = column(outages, "min_vm_pu"), column(outages, "max_vm_pu")
    width = min(0.6, 0.1 * len(x)) if len(x) <= 120 else 1.0
    bars(panels[-1], x, low_pu, high_pu, width, [_LOOKS[rank][1] for rank in ranks])
    band = settings.voltage or (column(result.buses, "min_vm_pu"), column(result.buses, "max_vm_pu"))
    levels = [_draw_limit(panels[-1], np.atleast_1d(side)) for side in band]
    panels[-1].set_ylabel("Voltages (pu)")
    keys: list[Artist] = [key(*_LOOKS[rank]) for rank in np.unique(ranks)]
    if has_loadings:
        _draw_loadings(panels[0], outages)
        levels.append(_draw_limit(panels[0], limits_percent))
    keys += [key("Limit after an outage", style.BLACK, line=":")] * any(levels)
    if (unsolved := np.isnan(low_pu)).any():
        foot = panels[-1].get_xaxis_transform()
        panels[-1].plot(x[unsolved], np.full(unsolved.sum(), 0.05), "x", color=style.RED, transform=foot)
        keys.append(key("No power flow solution", style.RED, "x"))
    _label_outages(panels, outages)
    arrange(figure, 1.6, keys)
    return figure


def _draw_loadings(axes: Axes, outages: pd.DataFrame) -> None:
    size_pt = float(np.clip(24 / len(outages) ** 0.4, 2, 6))
    for rank, (_, color, marker) in enumerate(_LOOKS):
        rows = outages[outages["rank"] == rank]
        axes.plot(rows.index, rows["max_loading_percent"], marker, color=color, ms=size_pt, mew=0, zorder=3)
    axes.margins(y=0.1)
    axes.set_ylabel("Highest loading (%)")


def _draw_limit(axes: Axes, limits: Floats) -> bool:
    """Only one that all the limited elements share."""
    if is_shared := len(distinct := np.unique(limits[np.isfinite(limits)].round(6))) == 1:
        axes.axhline(distinct[0], color=style.BLACK, ls=":", lw=1)
    return is_shared


def _label_outages(panels: list[Axes], outages: pd.DataFrame) -> None:
    if len(outages) <= _MAX_NAMED:
        name_ticks(panels[-1], [shortened(name, 22) for name in outages["name"]])
        panels[-1].set_xlabel("Outage")
    else:
        panels[-1].set_xlim(-0.01 * len(outages) - 0.5, 1.01 * len(outages))
        panels[-1].tick_params("x", gridOn=False)
        panels[-1].set_xlabel("Outages, in the order of the table")
    for axes in panels[:-1]:
        axes.set_xticks([])
        axes.set_xlim(panels[-1].get_xlim())
