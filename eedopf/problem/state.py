"""What a network model says of a batch of candidates."""

from dataclasses import dataclass
from typing import Any

from eedopf.model.arrays import Bools, Floats


@dataclass(eq=False)
class State:
    """Every array has one row a candidate."""

    x: Floats
    p_mw: Floats  # by unit, the slack included
    loss_mw: Floats
    converged: Bools
    q_mvar: Floats | None = None  # AC only
    dcline_mw: Floats | None = None  # AC only: into each DC line at its from bus
    flow: Any = None  # AC only: the power flow's result
    tie_mw: Floats | None = None  # without AC: sent into each tie
    surplus_mw: Floats | None = None  # without AC: each area's generation less what it must supply
