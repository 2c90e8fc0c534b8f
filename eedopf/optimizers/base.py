"""The ask/tell interface that every search method implements, and the ranking that they share."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from eedopf.model.arrays import Bools, Floats


@dataclass(eq=False)
class Optimizer(ABC):
    """A search method. Subclass it, and write `ask` and `tell`.

    It is built from the variables' bounds, the only random generator that it may use, and the budget.
    Its own parameters are further keywords: dataclass fields, or arguments of its `__init__`.
    """

    lower: Floats
    upper: Floats
    rng: np.random.Generator
    evaluations: int
    _: KW_ONLY
    population: int = 50
    # Set it in `ask` if one iteration takes several batches. Otherwise each batch after the first is one.
    iteration: int | None = field(default=None, init=False)
    # What one unit of violation is worth in the objective, for `penalized`. The search loop sets it.
    penalty_per_pu = np.inf

    @abstractmethod
    def ask(self) -> Floats:
        """The next candidates, one a row. They need not be within the bounds."""

    @abstractmethod
    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        """The same rows after repair, with their results. Both are inf where a power flow diverged.

        The last batch of a search, which the budget may cut short, is not told.
        """

    def penalized(self, objective: Floats, violation: Floats) -> tuple[Floats, Floats]:
        """The pair to rank by at this stage of the search. Keep the results as told, and call this anew."""
        if self.penalty_per_pu == np.inf:
            return objective, violation
        return objective + self.penalty_per_pu * violation, np.where(violation == np.inf, np.inf, 0.0)

    @staticmethod
    def better(objective: Floats, violation: Floats, than_objective: Floats, than_violation: Floats) -> Bools:
        """Row by row: the smaller violation wins, and between equal ones the smaller objective."""
        return np.where(violation == than_violation, objective < than_objective, violation < than_violation)

    @staticmethod
    def best(objective: Floats, violation: Floats) -> int:
        """The row that no other is better than; the first, if there are several."""
        least = violation[violation.argmin()]
        row = int(np.where(violation == least, objective, np.inf).argmin())
        return row if violation[row] == least else int(violation.argmin())
