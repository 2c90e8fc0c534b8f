"""The most loaded branches against their limits."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import column
from eedopf.report import style
from eedopf.report.panels import arrange, bars, key, name_ticks, new_panels
from eedopf.solver.plain_flow import flow_mw, overloaded, rated_loading_percent
from eedopf.solver.result import Result

_MOST_SHOWN = 12


@style.styled()
def loading_figure(result: Result) -> Figure:
    """Where no branch has a rating, the largest flows."""
    branches = result.branches
    values = rated_loading_percent(result._net, branches)
    rated = bool(np.isfinite(values).any())
    values = values if rated else flow_mw(branches)
    count = int(np.isfinite(values).sum())
    rows = np.lexsort([-values, ~overloaded(branches)])[: min(count, _MOST_SHOWN)]
    shown, values, x = branches.iloc[rows], values[rows], np.arange(len(rows))
    figure, (axes,) = new_panels()
    over, width = overloaded(shown), min(0.6, 0.1 * len(rows))
    bars(axes, x, 0, values, width, [style.RED if own else style.BLUE for own in over])
    keys: list[Artist] = []
    if np.isfinite(limit_percent := column(shown, "max_loading_percent")).any():
        axes.hlines(limit_percent, x - 0.5, x + 0.5, color=style.BLACK, lw=1)
        keys = [Patch(color=style.BLUE, label="Loading"), key("Limit", style.BLACK, line="-")]
        keys += [Patch(color=style.RED, label="Overloaded")] if over.any() else []
    names = [
        f"trafo3w {row['index']} {row['side']}" if row["side"] else f"{row['from_bus']}-{row['to_bus']}"
        for row in shown.to_dict("records")
    ]
    name_ticks(axes, names)
    among = f": the {len(rows)} highest of {count:,}" * (count > len(rows))
    axes.set_xlabel(f"Branch, by its buses{among}")
    axes.set_ylabel("Loading (%)" if rated else "Active power (MW)")
    arrange(figure, 1.9, keys)
    return figure
