"""Power balances with Kron, fixed or no losses, as constraints. In each area:

generation + net imports = demand + P'BP + B0.P + B00
"""

import casadi
import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.state import State
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, matrix, take, total


class BalanceEquations:
    """The counterpart of `NetworkEquations`, with one balance an area and no state of its own."""

    def __init__(
        self, algebra: Algebra, model: BalanceModel, x: Symbols, p_mw: Symbols, base_mva: float
    ) -> None:
        tie_mw = take(x, len(model.units) + np.arange(len(model.ties)))
        loss_mw, shortfalls_mw = total(tie_mw, model.tie_loss_ratio), []
        self.balance_of_unit = np.zeros(len(model.units), dtype=np.int64)
        for index, (area, tie_gain) in enumerate(zip(model.areas, model.tie_gain, strict=True)):
            area_mw, area_loss_mw = take(p_mw, area.units), area.fixed_loss_mw
            if kron := area.kron:
                quadratic_mw = casadi.dot(area_mw, casadi.mtimes(matrix(kron.b), area_mw))
                area_loss_mw = quadratic_mw + total(area_mw, kron.b0) + kron.b00_mw
            loss_mw += area_loss_mw
            shortfalls_mw.append(area.demand_mw + area_loss_mw - total(area_mw) - total(tie_mw, tie_gain))
            self.balance_of_unit[area.units] = index
        self.balances = algebra.constraints.add(casadi.vertcat(*shortfalls_mw) / base_mva, 0.0, 0.0, base_mva)
        self._demands_mw = np.array([area.demand_mw for area in model.areas])
        self.quantities = {"p_mw": lambda: p_mw, "loss_mw": lambda: loss_mw}
        self.bounds = {"surplus_mw": lambda *_: None}  # stated above

    def demand_shares(self) -> list[tuple[slice, Symbols]]:
        """The balances, and each one's part of one more per unit of demand."""
        return [(self.balances, constant(self._demands_mw / self._demands_mw.sum()))]

    def write_state(self, z: Floats, state: State) -> None:
        """The controls say it all."""

    def voltages(self, z: Floats) -> None:
        """There are none."""

    def reported_prices(self, prices: Floats) -> Floats:
        return prices
