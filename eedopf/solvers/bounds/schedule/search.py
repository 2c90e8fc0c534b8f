"""What the searches for a schedule's bound share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.schedule.links import Links, Prices


@dataclass(eq=False)
class Search:
    """`bound` is valid at every moment, for Ctrl-C. It is infinite if no schedule is feasible."""

    links: Links
    prices: Prices
    x: Floats  # the answer, which says when to stop
    objective: float  # the answer's; infinite unless it is feasible
    report: Callable[[int, int], None]  # takes the work done, and the most that there will be
    lenient: bool = False  # with full AC: for all that the verdict would allow, as in `Relaxation`
    bound: float = -np.inf
    method: str = ""
    is_unfinished: bool = False  # whether more nodes could raise the bound
    infeasible_period: int | None = None
    assumptions: list[str] = field(default_factory=list)

    def offer(self, bound: float, method: str) -> None:
        if bound > self.bound:
            self.bound, self.method = float(bound), method

    def is_within(self, gap: float) -> bool:
        return self.bound >= (
            self.objective - gap * abs(self.objective) if self.objective < np.inf else np.inf
        )

    def total(self, by_period: list[float]) -> float:
        """The schedule's bound, from those of the priced periods."""
        if np.inf in by_period:
            return np.inf
        allowed = self.links.tolerance_worth(self.prices) if self.lenient else 0.0
        return self.links.constant(self.prices) - allowed + float(self.links.hours @ by_period)
