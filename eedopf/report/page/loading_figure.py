"""The most loaded branches against their ratings and limits."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import Floats, Net, column
from eedopf.pipeline.plain_flow import (
    above_rating,
    branch_name,
    flow_mw,
    overloaded,
    rated_loading_percent,
    rating_percent,
)
from eedopf.report import style
from eedopf.report.page.panels import arrange, bars, key, name_ticks, new_panels

_MAX_SHOWN = 12
_LOOKS = (("Loading", style.BLUE), ("Above its limit", style.ORANGE), ("Above its rating", style.RED))


@style.styled()
def loading_figure(net: Net, branches: pd.DataFrame) -> Figure:
    """Where no branch has a rating, the largest flows."""
    values = rated_loading_percent(net, branches)
    rated = bool(np.isfinite(values).any())
    values = values if rated else flow_mw(branches)
    count = int(np.isfinite(values).sum())
    looks = np.where(above_rating(net, branches), 2, overloaded(net, branches))
    rows = np.lexsort([-values, looks == 0])[: min(count, _MAX_SHOWN)]
    shown, values, x = branches.iloc[rows], values[rows], np.arange(len(rows))
    figure, (axes,) = new_panels()
    bars(axes, x, 0, values, min(0.6, 0.1 * len(rows)), [_LOOKS[look][1] for look in looks[rows]])
    keys: list[Artist] = []
    if rated:
        keys = [Patch(color=_LOOKS[look][1], label=_LOOKS[look][0]) for look in np.unique(looks[rows])]
        rating, limit = rating_percent(net, shown), column(shown, "max_loading_percent")
        keys += _draw_levels(axes, rating, "Rating", "-")
        keys += _draw_levels(axes, np.where(np.isclose(limit, rating), np.nan, limit), "Limit", ":")
        for place in np.flatnonzero(looks[rows]):  # colour alone does not print
            axes.annotate(
                f"{values[place]:.1f}",
                (place, values[place]),
                (0, 2),
                textcoords="offset points",
                ha="center",
                size=7,
            )
        axes.margins(y=0.1)
    name_ticks(axes, [branch_name(row) for row in shown.to_dict("records")])
    among = f": the {len(rows)} highest of {count:,}" * (count > len(rows))
    marked = f"; {np.count_nonzero(looks):,} are above a rating or limit" * bool(
        np.count_nonzero(looks) > len(rows)
    )
    axes.set_xlabel(f"Branch{among}{marked}")
    axes.set_ylabel("Loading (%)" if rated else "Active power (MW)")
    arrange(figure, 1.9, keys)
    return figure


def _draw_levels(axes: Axes, percent: Floats, label: str, line: str) -> list[Artist]:
    if not len(x := np.flatnonzero(np.isfinite(percent))):
        return []
    axes.hlines(percent[x], x - 0.5, x + 0.5, color=style.BLACK, lw=1, ls=line, gid=label.lower())
    return [key(label, style.BLACK, line=line)]
