"""A case file's generators on PQ buses, as generators that hold their voltage.

Its optimal power flow treats all generators alike, so the bus type matters only after an outage. There, a
generator's regulator holds the voltage, and its Q follows.
"""

import copy

import pandapower
import pandas as pd

from eedopf.model.arrays import Net, column
from eedopf.model.network_facts import is_converted
from eedopf.model.notices import notice
from eedopf.model.study import Study

_KEPT = ("name", "in_service", "scaling", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "unit_order")


def on_pq_buses(net: Net) -> pd.DataFrame:
    """Their rows of `net.sgen`."""
    is_unit = (column(net.sgen, "unit_order", -1.0) >= 0) & is_converted(net)
    return net.sgen[is_unit & net.sgen["in_service"].to_numpy(bool)]


def with_regulators(study: Study) -> Study:
    """The same study, unless it has such generators and its voltages are free."""
    given, settings = study.network, study.settings
    if given is None or settings.controls.voltage is not True or settings.security.hold_q:
        return study
    if not len(chosen := on_pq_buses(given)):
        return study
    net, units = copy.deepcopy(given), study.units.to_frame()
    net["sgen"] = net.sgen.drop(chosen.index)
    for old, row in chosen.to_dict("index").items():
        cells = {key: row[key] for key in _KEPT if key in row}
        new = pandapower.create_gen(net, row["bus"], row["p_mw"], 1.0, controllable=True, **cells)
        places = [
            (net.poly_cost, "et", "element"),
            (net.pwl_cost, "et", "element"),
            (units, "element", "element_index"),
        ]
        for table, kind, index in (place for place in places if {*place[1:]} <= {*place[0]}):
            table.loc[(table[kind] == "sgen") & table[index].isin([old]), [kind, index]] = "gen", new
    text = (
        "Assumed: after an outage, the voltage is held at unit {}, though the case file says PQ bus (to "
        "hold Q instead, set security.hold_q = true)."
    )
    net["notices"] = [
        *(net.get("notices") or ()),
        *(row._asdict() for row in notice("assumed", list(chosen["name"]), text)),
    ]
    other = study._on_network(net, units)
    other._has_unit_table = study.has_unit_table
    return other
