"""Limits that only a power flow can check: reactive power, voltage, branch loading and angle."""

from collections.abc import Callable

import numpy as np

from eedopf.model.arrays import Floats, Ints, column
from eedopf.model.settings import Limits
from eedopf.problem.limits import Limit
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.state import State


def network_limits(network: NetworkSetup, switches: Limits) -> list[Limit]:
    base_mva, branches = network.grid.sn_mva, network.fleet.flow.branches
    # A winding is named with its transformer, as in "trafo3w mv".
    kinds = (branches["element"] + " " + branches["side"]).str.strip().to_numpy()

    units = _limited(network.q_min_mvar, network.q_max_mvar)
    buses = _limited(network.min_vm_pu, network.max_vm_pu)
    buses = buses[network.grid.node_of_bus[buses] >= 0]
    most_percent = column(branches, "max_loading_percent", np.inf)
    rated = np.flatnonzero(np.isfinite(most_percent))
    rating_mva = np.fmax(column(branches, "rating_from_mva"), column(branches, "rating_to_mva"))
    loading = "apparent_loading_percent" if network.branch_limit == "apparent" else "loading_percent"
    least_degree = column(branches, "min_angle_degree", -np.inf)
    most_degree = column(branches, "max_angle_degree", np.inf)
    angled = _limited(least_degree, most_degree)

    def q_mvar(state: State) -> Floats:
        assert state.q_mvar is not None
        return state.q_mvar.take(units, axis=1)

    return [
        Limit(
            "reactive_power",
            "unit",
            [network.units.names[unit] for unit in units],
            q_mvar,
            network.q_min_mvar[units],
            network.q_max_mvar[units],
            "Mvar",
            base_mva,
            switches.reactive,
        ),
        Limit(
            "voltage",
            "bus",
            network.net.bus.index[buses].tolist(),
            _reader("vm_pu", buses),
            network.min_vm_pu[buses],
            network.max_vm_pu[buses],
            "pu",
            1.0,
            switches.voltage is not False,
        ),
        Limit(
            "branch",
            list(kinds[rated]),
            branches["index"].iloc[rated].tolist(),
            _reader(loading, rated),
            -np.inf,
            most_percent[rated],
            "%",
            100 * base_mva / rating_mva[rated],
            switches.branch != "off",
        ),
        Limit(
            "angle",
            list(kinds[angled]),
            branches["index"].iloc[angled].tolist(),
            _reader("angle_difference_degree", angled),
            least_degree[angled],
            most_degree[angled],
            "degree",
            float(np.degrees(1.0)),
            switches.angle,
        ),
    ]


def _limited(lower: Floats, upper: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))


def _reader(name: str, columns: Ints) -> Callable[[State], Floats]:
    return lambda state: getattr(state.flow, name).take(columns, axis=1)
