"""The most loaded branches against their limits."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eedopf.model.arrays import column
from eedopf.pipeline.plain_flow import branch_name, flow_mw, overloaded, rated_loading_percent
from eedopf.pipeline.result import Result
from eedopf.report import style
from eedopf.report.page.panels import arrange, bars, key, name_ticks, new_panels

_MAX_SHOWN = 12


@style.styled()
def loading_figure(result: Result) -> Figure:
    """Where no branch has a rating, the largest flows."""
    branches = result.branches
    values = rated_loading_percent(result._net, branches)
    rated = bool(np.isfinite(values).any())
    values = values if rated else flow_mw(branches)
    count = int(np.isfinite(values).sum())
    rows = np.lexsort([-values, ~overloaded(result._net, branches)])[: min(count, _MAX_SHOWN)]
    shown, values, x = branches.iloc[rows], values[rows], np.arange(len(rows))
    figure, (axes,) = new_panels()
    over, width = overloaded(result._net, shown), min(0.6, 0.1 * len(rows))
    bars(axes, x, 0, values, width, [style.RED if is_over else style.BLUE for is_over in over])
    keys: list[Artist] = []
    stated_percent = column(shown, "max_loading_percent")
    if rated:
        limited = np.isfinite(stated_percent)
        keys = [Patch(color=style.BLUE, label="Loading")]
        keys += [Patch(color=style.RED, label="Overloaded")] if over.any() else []
        for label, line, chosen in (("Limit", "-", limited), ("Rating, not limited", ":", ~limited)):
            if chosen.any():
                level = np.where(limited, stated_percent, 100.0)[chosen]
                axes.hlines(level, x[chosen] - 0.5, x[chosen] + 0.5, color=style.BLACK, lw=1, ls=line)
                keys.append(key(label, style.BLACK, line=line))
    name_ticks(axes, [branch_name(row) for row in shown.to_dict("records")])
    among = f": the {len(rows)} highest of {count:,}" * (count > len(rows))
    axes.set_xlabel(f"Branch{among}")
    axes.set_ylabel("Loading (%)" if rated else "Active power (MW)")
    arrange(figure, 1.9, keys)
    return figure
