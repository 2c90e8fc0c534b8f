"""What a network model says of a batch of candidates, and the quantities that follow from it."""

from dataclasses import dataclass, field
from typing import Any

from eedopf.model.arrays import Bools, Floats


@dataclass(eq=False)
class State:
    """Every array has one row a candidate. `state[name]` is one of the model's `QUANTITIES`."""

    model: Any
    x: Floats
    p_mw: Floats  # by unit, the slack included
    loss_mw: Floats
    converged: Bools
    q_mvar: Floats | None = None  # AC only
    flow: Any = None  # AC only: the power flow's result
    surplus_mw: Floats | None = None  # without AC: each area's generation less what it must supply
    has_gaps: bool = False  # after an outage: NaN then marks what is lost, and breaks no limit
    _known: dict[str, Floats] = field(default_factory=dict, init=False)

    def __getitem__(self, quantity: str) -> Floats:
        if quantity not in self._known:
            self._known[quantity] = self.model.QUANTITIES[quantity](self)
        return self._known[quantity]


COMMON_QUANTITIES = {
    "x": lambda state: state.x,
    "p_mw": lambda state: state.p_mw,
    "loss_mw": lambda state: state.loss_mw[:, None],
}
