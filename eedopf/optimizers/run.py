"""What a method did to reach its point, before that point is confirmed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage

HISTORY = [("evaluations", int), ("iteration", int), ("objective", float), ("violation", float)]

# Evaluations done, the budget, and the best point's objective and violation.
Progress = Callable[[int, int, float, float], None]


def report_stage(progress: Progress | None, text: str, done: int, total: int) -> None:
    """For work that is not counted in evaluations."""
    if stage := getattr(progress, "stage", None):
        stage(text, done, total)


class Secured(NamedTuple):
    """What a method found about a list of outages."""

    moves: Mapping[Outage, Floats]  # the change in each P variable after an outage
    stated: tuple[Outage, ...] = ()  # the snapshots after the first, to which multipliers refer
    binding: tuple[Outage, ...] | None = None  # those that raise the objective, if known
    unsecurable: tuple[Outage, ...] = ()
    conflicts: Mapping[Outage, tuple[Outage, ...]] = MappingProxyType({})


class Multiplier(NamedTuple):
    """A solver's multiplier on one of the study's limits."""

    kind: str
    element: str
    label: Any  # the `index` of a result's limit tables
    bound: int  # the solver's bound, which several limits may share
    value: float  # the objective's fall as that bound rises by 1
    one_unit: float  # how much of the limit's unit moves the bound by 1
    snapshot: int = 0  # the period or outage, by its place in the problem; -1 for a cap on all periods


@dataclass(frozen=True, eq=False)
class Run:
    x: Floats
    steps: tuple[str, ...] = ()  # what was done and why, in words for the user
    evaluations: int = 0  # of the search, within the budget
    objective: float = np.nan  # by the method's own evaluation
    violation: float = np.nan
    diverged: int = 0
    history: np.recarray = field(default_factory=lambda: iterates([]))
    iterations: int = 0
    parameters: dict[str, Any] = field(default_factory=dict)
    stop_reason: str = "finished"
    x_before_polish: Floats | None = None
    polish_evaluations: int = 0
    marginal_price: Floats | None = (
        None  # objective per MW: by row of net.bus with AC, else by area; a row a period
    )
    multipliers: Sequence[Multiplier] | None = None  # with AC losses
    lower_bound: float | None = None
    proven_infeasible: bool = False
    solver_iterations: int = 0  # of Ipopt
    flow_start: np.ndarray | None = None  # node voltages from which the power flow reaches this point
    secured: Secured | None = None
    plain_objective: float | None = None  # the optimum without the outages

    @property
    def interrupted(self) -> bool:
        return self.stop_reason == "interrupted"


def iterates(objectives: Sequence[float]) -> np.recarray:
    """The history of a solver, whose iterates have no evaluation count or violation."""
    unknown = np.full(len(objectives), np.nan)
    columns = [unknown, np.arange(1, len(objectives) + 1), np.array(objectives, dtype=float), unknown]
    return np.rec.fromarrays(columns, [("evaluations", float), *HISTORY[1:]])
