"""What a net says of itself, outside its element tables."""

from typing import Any

from eedopf.model.arrays import Net

# Entries of net.user_pf_options that change the equations.
_MODEL_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "calculate_voltage_angles",
    "voltage_depend_loads",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)


def stored_options(net: Net) -> dict[str, Any]:
    return dict(net.get("user_pf_options") or {})


def model_options(net: Net) -> dict[str, Any]:
    """The stored power-flow options that belong to the net's model, not to a solver."""
    return {name: value for name, value in stored_options(net).items() if name in _MODEL_OPTIONS}


def is_converted(net: Net) -> bool:
    """From a MATPOWER case or typed-in tables: tap ranges and unrated transformers' sizes are stand-ins."""
    return "start_vm_pu" in net.bus


def states_infinity(net: Net) -> bool:
    """From a case file with Inf among its limits: a NaN limit then means infinite, not unknown."""
    return bool(net.get("infinite_limits"))
