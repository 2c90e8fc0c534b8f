"""pandapower's result tables in the shape of our own power flow's result."""

import numpy as np
import pandas as pd

from eedopf.grid.reference import reference_loss_mw
from eedopf.model.arrays import Floats, Net, column

_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


class ReferenceFlow:
    """A batch of one row, read from a net that `runpp` has solved. No figure here comes from our kernel."""

    def __init__(self, net: Net, branches: pd.DataFrame) -> None:
        def results(table: str, name: str) -> Floats:
            return column(net[f"res_{table}"].reindex(net[table].index), name)[None]

        self.converged = np.array([True])
        self.loss_mw = np.array([reference_loss_mw(net)])
        self.vm_pu, self.va_degree = results("bus", "vm_pu"), results("bus", "va_degree")
        self.gen_p_mw, self.gen_q_mvar = results("gen", "p_mw"), results("gen", "q_mvar")
        self.ext_grid_p_mw, self.ext_grid_q_mvar = results("ext_grid", "p_mw"), results("ext_grid", "q_mvar")
        self.line_loading_percent = results("line", "loading_percent")
        self.trafo_loading_percent = results("trafo", "loading_percent")
        self.trafo3w_loading_percent = results("trafo3w", "loading_percent")

        p_mw, q_mvar, i_ka, va_degree = _branch_ends(net, branches)
        self.p_from_mw, self.p_to_mw = p_mw[:, None]
        self.q_from_mvar, self.q_to_mvar = q_mvar[:, None]
        rating_mva = np.array([column(branches, f"rating_{end}_mva") for end in ("from", "to")])
        vn_kv = np.array(
            [net.bus["vn_kv"].loc[branches[f"{end}_bus"]] for end in ("from", "to")], dtype=float
        )
        # An hv winding's row names the hv bus at both ends, and the other windings' at their from end.
        self.loading_percent = 100 * np.fmax(*(np.sqrt(3) * vn_kv * i_ka / rating_mva))[None]
        self.apparent_loading_percent = 100 * np.fmax(*(np.hypot(p_mw, q_mvar) / rating_mva))[None]
        self.angle_difference_degree = ((va_degree[0] - va_degree[1] + 180) % 360 - 180)[None]


def _branch_ends(net: Net, branches: pd.DataFrame) -> Floats:
    """P, Q, current and angle, as (4, ends, branches). A star point has no results of its own."""
    values = np.full((4, 2, len(branches)), np.nan)
    for (element, side), rows in branches.groupby(["element", "side"]).indices.items():
        results = net[f"res_{element}"].loc[branches["index"].iloc[rows]]
        ends = _ENDS.get(element) or (("hv", None) if side == "hv" else (None, side))
        for end, name in enumerate(ends):
            if name is None:
                continue
            for quantity, key in enumerate(
                (f"p_{name}_mw", f"q_{name}_mvar", f"i_{name}_ka", f"va_{name}_degree")
            ):
                values[quantity, end, rows] = column(results, key)
            if element == "impedance":
                buses = net.impedance[f"{name}_bus"].loc[results.index]
                values[3, end, rows] = net.res_bus["va_degree"].loc[buses]
    return values
