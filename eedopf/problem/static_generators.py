"""`controls.sgens`: fixed static generators as units that curtail and give Q."""

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, Ints, Net, column
from eedopf.model.network_units import cost_columns, element_costs, element_limits
from eedopf.model.ramps import static_generator_names
from eedopf.model.units import Units

# Where no Q limit is stated: IEEE 1547's reactive range, and the power factor that it means.
Q_SHARE_OF_RATING, POWER_FACTOR = 0.44, 0.9


def available_mw(net: Net) -> Floats:
    return column(net.sgen, "p_mw") * column(net.sgen, "scaling")


def with_static_generators(net: Net, units: Units, rows: Ints) -> tuple[Units, Floats]:
    """The units, then these rows of net.sgen; and the MVA limit of each row, infinite if its Q has limits."""
    table, most_mw = net.sgen.iloc[rows], available_mw(net)[rows]
    (low_mw, high_mw), (low_mvar, high_mvar) = (
        (limit[rows] for limit in element_limits(net, "sgen", key)) for key in ("p_mw", "q_mvar")
    )
    rating_mva = column(table, "sn_mva", 0.0)
    rating_mva = np.where(rating_mva >= most_mw, rating_mva, most_mw / POWER_FACTOR)
    is_stated = np.isfinite(high_mvar - low_mvar) | (column(table, "reactive_capability_curve", 0.0) != 0)
    rating_mva[is_stated], high_mw = np.inf, np.minimum(high_mw, most_mw)
    added = {
        "name": static_generator_names(table, units),
        "bus": table["bus"].to_numpy(dtype=np.int64),
        "element": "sgen",
        "element_index": table.index.to_numpy(dtype=np.int64),
        "p_min_mw": np.minimum(np.maximum(low_mw, 0.0), high_mw),
        "p_max_mw": high_mw,
        "q_min_mvar": np.where(
            np.isfinite(low_mvar), low_mvar, np.minimum(-Q_SHARE_OF_RATING * rating_mva, high_mvar)
        ),
        "q_max_mvar": np.where(
            np.isfinite(high_mvar), high_mvar, np.maximum(Q_SHARE_OF_RATING * rating_mva, low_mvar)
        ),
    }
    costs = element_costs(net, units.source, "sgen")
    priced = cost_columns([costs.get(("sgen", index), {}) for index in table.index])
    frame = pd.concat([units.to_frame(), pd.concat([pd.DataFrame(added), priced], axis=1)], ignore_index=True)
    return Units(
        frame.fillna({key: 0.0 for key in frame if key.startswith("cost_c")}), units.source
    ), rating_mva
