"""What a method did to reach its point, before that point is confirmed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.solvers.outcome import Outcome

HISTORY_COLUMNS = ["evaluations", "iteration", "objective", "violation"]
# Evaluations done, the budget, and the best point's objective and violation.
Progress = Callable[[int, int, float, float], None]


@dataclass(frozen=True, eq=False)
class Run:
    x: Floats
    steps: tuple[str, ...] = ()
    evaluations: int = 0  # of the search, within the budget
    iterations: int = 0
    diverged: int = 0
    history: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=HISTORY_COLUMNS, dtype=float))
    parameters: dict[str, Any] = field(default_factory=dict)
    stop_reason: str = "finished"
    x_before_polish: Floats | None = None
    polish_evaluations: int = 0
    marginal_price: Floats | None = None
    lower_bound: float | None = None
    solver_iterations: int = 0  # of Ipopt

    @property
    def interrupted(self) -> bool:
        return self.stop_reason == "interrupted"

    @classmethod
    def from_outcome(cls, outcome: Outcome) -> Self:
        """An exact method's iterates have no evaluation count or violation of their own."""
        iteration = np.arange(1, len(outcome.history) + 1)
        history = {
            "evaluations": np.nan,
            "iteration": iteration,
            "objective": outcome.history,
            "violation": np.nan,
        }
        return cls(
            outcome.x,
            tuple(outcome.steps),
            outcome.evaluations,
            len(iteration),
            history=pd.DataFrame(history),
            stop_reason="interrupted" if outcome.interrupted else "finished",
            marginal_price=outcome.marginal_price,
            lower_bound=outcome.lower_bound,
            solver_iterations=outcome.solver_iterations,
        )
