"""What a search does with a candidate on an AC network, so that few power flows are wasted.

1. P is balanced where the slack would surely leave its limits.
2. The power flow holds the Q limits, and the voltages that it reaches become the candidate's.
3. A candidate that diverges moves toward the best point, and takes another power flow.
"""

from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Floats, row_sums
from eedopf.optimizers.balancing import Repair
from eedopf.optimizers.first_batch import drawn_in
from eedopf.optimizers.penalty import AdaptivePenalty
from eedopf.optimizers.run import Run
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.problem import Problem

# For a candidate that diverges: the share of its distance that it keeps, and whether Q limits are held.
_RETRIES = ((0.5, True), (1.0, False), (0.3, False), (0.05, False))
_FIRST_LOSS_SHARE = 0.02  # of the demand, until a power flow tells better
_FLOWS_PER_START = 2000  # after this many, the power flow's start moves to the best point
_VOLTAGE_WEIGHT = 10.0  # a voltage's whole band is a tenth of a per unit
_SAME_PU, _LOW_PU = 1e-6, 0.8


class FullRepair(Repair):
    def __init__(self, problem: Problem, budget: int, rng: np.random.Generator) -> None:
        super().__init__(problem)
        self._budget, self._rng = budget, rng
        self._plain = problem.weighing("vm_pu", _VOLTAGE_WEIGHT)
        self._holding = problem.holding_q_limits.weighing("vm_pu", _VOLTAGE_WEIGHT)
        self._penalty = AdaptivePenalty(problem.upper - problem.lower, budget)
        units, is_slack = problem.units, problem.model.fleet.is_slack  # type: ignore[union-attr]
        self._p = slice(0, len(problem.variables.of_kind("p_mw")))  # they come first
        self._slack_mw = units.lowest_mw[is_slack].sum(), units.highest_mw[is_slack].sum()
        self._loss_mw, self._doubt_mw = _FIRST_LOSS_SHARE * abs(problem.demand_mw), 0.0
        self._best_row: tuple[Evaluation, int] | None = None
        self._next_start = 0

    def first(self, x: Floats) -> Floats:
        return drawn_in(self.problem, x, self._loss_mw, self._rng)

    def evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        asked = self._penalty.stirred(x, self._rng)
        x, objective, violation = super().evaluate(asked, iteration)
        for kept, holds in _RETRIES:
            if not len(rows := np.flatnonzero(violation == np.inf)[: self._budget - self.best.evaluations]):
                break
            anchor = self.best.x if self.best.violation < np.inf else self.problem.variables.start
            again = self._flow(anchor + kept * (asked[rows] - anchor), iteration, holds)
            x[rows], objective[rows], violation[rows] = again.x, again.objective, again.violation
        self._penalty.update(x, objective, violation, self.best.evaluations)
        self.penalty_per_pu = self._penalty.value
        return x, objective, violation

    def _evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        result = self._flow(x, iteration, holds=True)
        if len(loss_mw := np.sort(result.loss_mw[result.converged])):
            low, self._loss_mw, high = (loss_mw[len(loss_mw) * part // 4] for part in (1, 2, 3))
            self._doubt_mw = high - low
        return result.x, result.objective, result.violation

    def _flow(self, x: Floats, iteration: int, holds: bool) -> Evaluation:
        if self.best.evaluations >= self._next_start and (voltage := self._best_voltage()) is not None:
            self._holding = self._holding.restarted(voltage)
            self._next_start = self.best.evaluations + _FLOWS_PER_START
        result = (self._holding if holds else self._plain).evaluate(self._balanced(x))
        row = self.best.rank(result, self.best.evaluations, iteration)
        if row is not None and result.converged[row]:
            self._best_row = result, row
        self._count(result.violation)
        return result

    def _best_voltage(self) -> np.ndarray | None:
        """By node; None if there is none, or it may be no operating point."""
        if self._best_row is None:
            return None
        result, row = self._best_row
        voltage = result.states[0].model.fleet.node_voltages_pu(result.flow, row)
        return voltage if np.abs(voltage).min() > _LOW_PU else None

    def _balanced(self, x: Floats) -> Floats:
        """Each unit takes the same share of its headroom. The last batch tells the loss, and its doubt."""
        lower, upper = self.problem.lower, self.problem.upper
        x = np.maximum(x, lower)
        np.minimum(x, upper, out=x)
        slack_mw = self.problem.demand_mw + self._loss_mw - row_sums(x[:, self._p])
        short_mw = slack_mw - slack_mw.clip(*self._slack_mw)
        if len(rows := np.flatnonzero(np.abs(short_mw) > self._doubt_mw)):
            p_mw, short_mw = x[rows, self._p], short_mw[rows]
            headroom_mw = np.where(short_mw[:, None] > 0, upper[self._p], lower[self._p]) - p_mw
            share = np.abs(short_mw) / np.maximum(np.abs(row_sums(headroom_mw)), np.abs(short_mw))
            x[rows, self._p] = p_mw + share[:, None] * headroom_mw
        return x

    def concluded(self, run: Run) -> Run:
        """The search's flows start near their answer. If the usual start misses it, the run keeps its own."""
        if run.violation > 0 or (voltage := self._best_voltage()) is None:
            return run
        state = self.problem.model.solve(run.x[None])
        usual = state.model.fleet.node_voltages_pu(state.flow, 0)
        return run if np.abs(usual - voltage).max() < 100 * _SAME_PU else replace(run, flow_start=voltage)
