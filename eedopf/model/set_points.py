"""An answer as plain data, in the terms of the study's own network."""

import math
from dataclasses import dataclass, field

from eedopf.model.arrays import Floats


@dataclass(frozen=True)
class UnitSetPoint:
    """P and Q count as generation. NaN leaves one to the power flow, or as the network has it."""

    name: str
    p_mw: float
    q_mvar: float = math.nan
    element: str = ""  # with a network: the table, and the index in it
    index: int = -1  # one that the table lacks is a generator to add at `bus`
    bus: int = -1
    replaces: int | None = None  # the ext_grid that an added slack gen stands in for


@dataclass(frozen=True)
class SetPoints:
    units: list[UnitSetPoint]
    vm_pu: dict[int, float] = field(default_factory=dict)  # by bus
    tap_pos: dict[tuple[str, int], float] = field(default_factory=dict)  # by table and index
    tap_ratio: dict[int, float] = field(default_factory=dict)  # by trafo
    shunt_step: dict[int, float] = field(default_factory=dict)  # by shunt
    shunt_mvar: list[float] = field(default_factory=list)  # in the order of `controls.shunts`
    dcline_mw: dict[int, float] = field(default_factory=dict)  # into each DC line at its from bus
    tie_mw: list[float] = field(default_factory=list)
    derived_kron: tuple[Floats, Floats, float] | None = None  # B, B0 and B00, if taken from the network
