"""The weight of a violation against the objective, which rises as far as the search needs it to.

Where many limits bind, a ranking by feasibility first drifts far from the optimum, and then creeps along
the limits. A low penalty lets the population approach them from both sides.
"""

import numpy as np

from eedopf.model.arrays import Floats

_FIRST_SHARE = 0.07  # of the objective's size, for one unit of violation
_USUAL_VIOLATION = 15.0  # if the first batch breaks more, a unit of violation is that much larger
_MOST_DECADES = 5  # that the penalty can rise over the whole budget
_ALLOWED_DECADES = 6  # that the violation allowed falls over the budget, from one unit
_BEGIN, _END = 0.1, 0.9  # the part of the budget in which it adapts; then feasibility comes first
# The mean distance, in ranges, within which a candidate repeats the fittest point.
_NEAR, _NEAR_WHILE_RISING = 1e-4, 3e-3


class AdaptivePenalty:
    def __init__(self, span: Floats, budget: int) -> None:
        self.value, self._span, self._budget = np.inf, span, budget
        self._price, self._scale, self._spent, self._lags = 0.0, 1.0, 0, False
        self._free = np.flatnonzero(span)
        self._per_range = 1 / np.where(span, span * len(self._free), np.inf)
        self._fittest = np.zeros(len(span)), np.inf, 0.0

    def update(self, x: Floats, objective: Floats, violation: Floats, spent: int) -> None:
        """Raises the penalty while the fittest point breaks more than this stage of the search allows."""
        done, step, self._spent = spent / self._budget, (spent - self._spent) / self._budget, spent
        if not self._price:
            if not len(solved := objective[violation < np.inf]):
                return
            self._scale = max(float(np.median(violation[violation < np.inf])) / _USUAL_VIOLATION, 1.0)
            size = float(max(abs(np.median(solved)), np.ptp(solved)) or 1.0)
            self._price = _FIRST_SHARE * size / self._scale
        fitness = objective + self._price * violation
        if fitness[row := fitness.argmin()] < self._fittest[1] + self._price * self._fittest[2]:
            self._fittest = x[row].copy(), objective[row], violation[row]
        allowed = self._scale * 10 ** (-_ALLOWED_DECADES * done**1.5)
        self._lags = done > _BEGIN and self._fittest[2] > allowed
        self._price *= 10 ** (_MOST_DECADES * step * self._lags)
        self.value = self._price if done < _END else np.inf

    def stirred(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Half of the candidates that repeat the fittest point get a random step in two variables.

        A population that has closed in on one point wastes its power flows, and cannot follow the penalty.
        """
        if not self._price or not len(self._free):
            return x
        distance = np.einsum("ij,j->i", np.abs(x - self._fittest[0]), self._per_range)
        if not len(rows := np.flatnonzero(distance < (_NEAR_WHILE_RISING if self._lags else _NEAR))):
            return x
        rows = rows[rng.random(len(rows)) < 0.5]
        columns, x = self._free[rng.integers(len(self._free), size=(2, len(rows)))], x.copy()
        sizes = rng.normal(size=columns.shape) * 10 ** rng.uniform(-2, 0, columns.shape)
        x[rows, columns] += self._span[columns] * sizes
        return x
