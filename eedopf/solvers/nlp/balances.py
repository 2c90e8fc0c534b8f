"""Power balances with Kron, fixed or no losses, as constraints."""

import casadi
import numpy as np

from eedopf.model.arrays import Floats
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.state import State
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, matrix, take, total
from eedopf.solvers.nlp.terms import Readings


class BalanceEquations:
    """The counterpart of `NetworkEquations`, with one balance an area and no state of its own."""

    def __init__(self, algebra: Algebra, model: BalanceModel, controls: Symbols, base_mva: float) -> None:
        count = len(model.units)
        p_mw, tie_mw = controls[:count], take(controls, count + np.arange(len(model.ties)))
        loss_mw, shortfalls_mw = total(tie_mw, model.tie_loss_ratio), []
        self.balance_of_unit = np.zeros(count, dtype=np.int64)
        for index, (area, tie_gain) in enumerate(zip(model.areas, model.tie_gain, strict=True)):
            own_mw, own_loss_mw = take(p_mw, area.units), area.fixed_loss_mw
            if kron := area.kron:
                quadratic_mw = casadi.dot(own_mw, casadi.mtimes(matrix(kron.b), own_mw))
                own_loss_mw = quadratic_mw + total(own_mw, kron.b0) + kron.b00_mw
            loss_mw += own_loss_mw
            shortfalls_mw.append(area.demand_mw + own_loss_mw - total(own_mw) - total(tie_mw, tie_gain))
            self.balance_of_unit[area.units] = index
        self.balances = algebra.constraints.add(casadi.vertcat(*shortfalls_mw) / base_mva, 0.0, 0.0, base_mva)
        self._demands_mw = np.array([area.demand_mw for area in model.areas])
        self.readings = Readings(p_mw, loss_mw)

    def demand_shares(self) -> list[tuple[slice, Symbols]]:
        """The balances, and each one's part of one more per unit of demand."""
        return [(self.balances, constant(self._demands_mw / self._demands_mw.sum()))]

    def write_state(self, z: Floats, state: State) -> None:
        """The controls say it all."""

    def reported_prices(self, prices: Floats) -> Floats:
        return prices
