"""What a search does with a candidate on an AC network, so that few power flows are wasted.

1. P is balanced where the slack would surely leave its limits.
2. The power flow holds the Q limits, and the voltages that it reaches become the candidate's.
3. A candidate that diverges moves toward the best point, and takes another power flow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Complexes, Floats, row_sums
from eedopf.optimizers.balancing import Repair
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.first_batch import drawn_in
from eedopf.optimizers.penalty import AdaptivePenalty
from eedopf.optimizers.run import Run
from eedopf.powerflow.fleet import Fleet
from eedopf.powerflow.plan import LOW_VM_PU
from eedopf.powerflow.threads import map_rows, task_rows
from eedopf.problem.problem import Problem
from eedopf.problem.repair import shared_out

# For a candidate that diverges: the share of its distance that it keeps, and whether Q limits are held.
_RETRIES = ((0.5, True), (1.0, False), (0.3, False), (0.05, False))
_FIRST_LOSS_SHARE = 0.02  # of the demand, until a power flow tells better
_FLOWS_PER_START = 2000  # after this many, the power flow's start moves to the best point
_VOLTAGE_WEIGHT = 10.0  # a voltage's whole band is a tenth of a per unit
_NODES_FOR_WHOLE_TASKS = 250  # below this, threads would mostly wait for the interpreter
_SAME_PU = 1e-4


class _Rows(NamedTuple):
    x: Floats
    objective: Floats
    violation: Floats
    loss_mw: Floats  # a column for each period


class FullRepair(Repair):
    def __init__(self, problem: Problem, budget: int, rng: np.random.Generator) -> None:
        super().__init__(problem)
        self._budget, self._rng = budget, rng
        self._plain = problem.weighing("vm_pu", _VOLTAGE_WEIGHT)
        self._fleet: Fleet = problem.model.fleet  # type: ignore[union-attr]
        # Each thread takes its rows all the way. A user's function and the L-index are not thread-safe.
        is_safe = not any(total.function or "l_index" in total.curves for total in problem.base.sums)
        is_safe &= problem.horizon is None  # its batches are long enough for the power flow's own threads
        is_large = self._fleet.flow.grid.node_count >= _NODES_FOR_WHOLE_TASKS
        self._threads = problem.threads if is_large and is_safe else 1
        self._holding = self._plain.holding_q_limits(problem.threads // self._threads)
        self._penalty = AdaptivePenalty(problem.upper - problem.lower, budget)
        units, is_slack = problem.units, self._fleet.is_slack
        self._p = slice(0, len(problem.variables.of_kind("p_mw")))  # they come first
        self._slack_mw = units.lowest_mw[is_slack].sum(), units.highest_mw[is_slack].sum()
        self._periods = len(problem.snapshots) if problem.horizon else 1
        demand_mw = [snapshot.model.demand_mw for snapshot in problem.snapshots[: self._periods]]
        self._loss_mw, self._doubt_mw = _FIRST_LOSS_SHARE * np.abs(demand_mw), np.zeros(self._periods)
        self._voltage: Complexes | None = None  # of the best point, by node
        self._next_start = 0

    @property
    def _may_move(self) -> bool:
        """A method that learns from its own samples would be misled by the results of other points."""
        return not getattr(self.searcher, "keeps_own_samples", False)

    def first(self, x: Floats) -> Floats:
        return drawn_in(self.problem, x, self._loss_mw[0], self._rng) if self._may_move else x

    def evaluate(self, x: Floats, iteration: int) -> tuple[Floats, Floats, Floats]:
        asked = self._penalty.stirred(x, self._rng) if self._may_move else x
        x, objective, violation, loss_mw = self._flows(asked, iteration, holds=True)
        if len(loss_mw := np.sort(loss_mw[violation < np.inf], axis=0)):
            low, self._loss_mw, high = (loss_mw[len(loss_mw) * part // 4] for part in (1, 2, 3))
            self._doubt_mw = high - low
        for kept, holds in _RETRIES:
            if not len(rows := np.flatnonzero(violation == np.inf)[: self._budget - self.best.evaluations]):
                break
            anchor = self.best.x if self.best.violation < np.inf else self.problem.variables.start
            again = self._flows(anchor + kept * (asked[rows] - anchor), iteration, holds)
            x[rows], objective[rows], violation[rows] = again[:3]
        self._penalty.update(x, objective, violation, self.best.evaluations)
        self.penalty_per_pu = self._penalty.value
        return x, objective, violation

    def _flows(self, x: Floats, iteration: int, holds: bool) -> _Rows:
        if self.best.evaluations >= self._next_start and self._voltage is not None:
            self._holding = self._holding.restarted(self._voltage)
            self._next_start = self.best.evaluations + _FLOWS_PER_START
        problem, record = self._holding if holds else self._plain, (self.best.violation, self.best.objective)

        def evaluated(first: int, end: int) -> tuple[_Rows, Complexes | None]:
            """With the node voltages of the best row, if that is a new record."""
            found = problem.evaluate(self._balanced(x[first:end]) if self._may_move else x[first:end])
            row = Optimizer.best(found.objective, found.violation)
            leads = (found.violation[row], found.objective[row]) < record
            voltage = self._fleet.node_voltages_pu(found.flow, row) if leads else None
            loss_mw = np.column_stack([state.loss_mw for state in found.states[: self._periods]])
            return _Rows(found.x, found.objective, found.violation, loss_mw), voltage

        size = min(task_rows(len(x), self._fleet.flow.grid.node_count, self._threads), self._most_rows)
        parts, voltages = zip(*map_rows(evaluated, len(x), size, self._threads), strict=True)
        rows = parts[0] if len(parts) == 1 else _Rows(*map(np.concatenate, zip(*parts, strict=True)))
        if (row := self.best.rank(rows, self.best.evaluations, iteration)) is not None:
            voltage = voltages[row // size]
            # A low voltage may belong to a solution that is no operating point.
            self._voltage = voltage if voltage is not None and np.abs(voltage).min() > LOW_VM_PU else None
        self._count(rows.violation)
        return rows

    def _balanced(self, x: Floats) -> Floats:
        """Each unit takes the same share of its headroom. The last batch tells the loss, and its doubt."""
        lower, upper = self.problem.lower, self.problem.upper
        x = np.maximum(x, lower)
        np.minimum(x, upper, out=x)
        slack_mw = self.problem.demand_mw + self._loss_mw - row_sums(x[:, self._p])
        short_mw = slack_mw - slack_mw.clip(*self._slack_mw)
        if len(rows := np.flatnonzero(np.abs(short_mw) > self._doubt_mw)):
            x[rows, self._p] = shared_out(x[rows, self._p], short_mw[rows], (lower[self._p], upper[self._p]))
        return x

    def concluded(self, run: Run) -> Run:
        """The search's flows start near their answer. If the usual start misses it, the run keeps its own."""
        if run.violation > 0 or (voltage := self._voltage) is None:
            return run
        usual = self._fleet.node_voltages_pu(self.problem.solve(run.x[None], False)[0].flow, 0)
        return run if np.abs(usual - voltage).max() < _SAME_PU else replace(run, flow_start=voltage)
