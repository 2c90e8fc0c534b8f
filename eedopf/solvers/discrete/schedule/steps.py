"""Stepped taps and shunts over a schedule. Each solve decides something in every period at once, so the
number of solves does not grow with the periods.
"""

import numpy as np

from eedopf.model.arrays import Bools, Floats, Ints
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.solvers.discrete.steps import improves
from eedopf.solvers.nlp.controls import Box, Point
from eedopf.solvers.nlp.solver import NlpSolver

_ON_STEP = 1e-4  # of a step
_STAGES = 4  # of a dive
_REPAIRS = 6  # in one dive
_TRIALS = 4  # at a budget of 1
_GAP = 1e-5  # relative: this near to the relaxed optimum, no step is worth a trial


def settle_schedule_steps(solver: NlpSolver, relaxed: Point, budget: float) -> None:
    """`relaxed` is a solve with the steps left free."""
    if not len(solver.controls.stepped):
        return
    solver.steps.append("steps rounded in stages, in all periods at once, and moved while that gains")
    search = _Steps(solver, relaxed)
    point = search.dive() if relaxed.solved else relaxed
    if point.solved:
        search.move(point, round(_TRIALS * budget))
    elif not solver.best.feasible:
        everything = np.ones(len(solver.controls.stepped), dtype=bool)
        solver.solve_doubtful(search.box(everything, search.nearest(point)), point.answer.z)


class _Steps:
    def __init__(self, solver: NlpSolver, relaxed: Point) -> None:
        controls = solver.controls
        self._solver, self._relaxed, self._stepped = solver, relaxed, controls.stepped
        self._step, self._period = controls.step[self._stepped], controls.snapshot[self._stepped]
        self._lower, self._upper = controls.lower[self._stepped], controls.upper[self._stepped]
        # A tap's step moves a voltage far more than a shunt's does.
        self._is_tap = np.char.startswith(controls.kinds[self._stepped], "tap")

    def nearest(self, point: Point) -> Floats:
        controls = self._solver.controls
        return controls.on_steps(np.maximum(point.values, controls.lower))[self._stepped]

    def box(self, fixed: Bools, values: Floats) -> Box:
        lower, upper = self._relaxed.box[0].copy(), self._relaxed.box[1].copy()
        lower[self._stepped[fixed]] = upper[self._stepped[fixed]] = np.clip(values, self._lower, self._upper)[
            fixed
        ]
        return lower, upper

    def dive(self) -> Point:
        """Fixes the taps first, and those nearest a step, so that the free controls can make up for them."""
        point, fixed, stages, repairs = (
            self._relaxed,
            np.zeros(len(self._stepped), dtype=bool),
            _STAGES,
            _REPAIRS,
        )
        while not fixed.all():
            values = self.nearest(point)
            off = (point.values[self._stepped] - values) / self._step
            is_off = ~fixed & (np.abs(off) > _ON_STEP)
            rank, count = self._ranks(np.where(is_off, np.abs(off) - self._is_tap, np.inf))
            chosen = ~fixed & (~is_off | (rank < np.ceil(count / stages)))
            failures = np.zeros(len(fixed), dtype=np.int64)
            while not (trial := self._solve(self.box(fixed | chosen, values), point)).solved:
                if not repairs or not (is_broken := self._broken(trial)).any():
                    return trial
                # In those periods only one control is fixed; failing that, at its other step.
                repairs, is_first = repairs - 1, is_off & (rank == 0)
                is_alone = self._by_period(chosen & ~is_first) == 0
                failures += is_broken & is_alone
                values = np.where(is_broken & is_alone & is_first, values + np.sign(off) * self._step, values)
                chosen &= ~is_broken | is_first | (self._by_period(is_first) == 0)
                if failures.max() > 1:
                    return trial
            point, fixed, stages = trial, fixed | chosen, max(stages - 1, 1)
        return point

    def move(self, point: Point, trials: int) -> None:
        """In each period, one step of the steepest control. It stays where that period gains."""
        everything = np.ones(len(self._stepped), dtype=bool)
        tried = np.zeros(len(self._stepped), dtype=bool)
        for _ in range(trials):
            if point.objective - self._relaxed.objective <= _GAP * abs(point.objective):
                return
            values, slope = self.nearest(point), self._solver.slopes(point)[self._stepped] * self._step
            beside = values - np.sign(slope) * self._step
            # A step toward the relaxed optimum is the likeliest to pay.
            toward = np.clip(
                (self._relaxed.values[self._stepped] - values) * -np.sign(slope) / self._step, 0.0, 1.0
            )
            is_open = (
                ~tried
                & (toward > _ON_STEP)
                & (np.abs(beside - np.clip(beside, self._lower, self._upper)) < 1e-9)
            )
            chosen = is_open & (self._ranks(np.where(is_open, -np.abs(slope) * toward, np.inf))[0] == 0)
            if not chosen.any():
                return
            tried |= chosen
            trial = self._solver.solve_near(self.box(everything, np.where(chosen, beside, values)), point)
            if not trial.solved:
                continue
            # The mean of the slopes at both ends tells each period's part of the change, links included.
            gains = chosen & (
                (slope + self._solver.slopes(trial)[self._stepped] * self._step) * np.sign(slope) > 0
            )
            if gains.any() and (gains != chosen).any():
                mixed = self._solver.solve_near(self.box(everything, np.where(gains, beside, values)), point)
                trial = min(trial, mixed, key=lambda point: point.rank)
            point = trial if improves(trial.objective, point.objective) else point

    def _solve(self, box: Box, near: Point) -> Point:
        point = self._solver.solve_near(box, near)
        return point if point.solved else self._solver.solve_doubtful(box, near.answer.z)

    def _broken(self, point: Point) -> Bools:
        """For each stepped control, whether its period breaks a limit at the point."""
        problem, is_broken = self._solver.best.problem, []
        for snapshot, limits in zip(problem.snapshots, problem.searched, strict=False):
            state = snapshot.model.solve(point.values[None, snapshot.columns])
            is_broken.append(not state.converged[0] or limits.worst_pu(state)[0] > TOLERANCE_PU)
        return np.array(is_broken)[self._period] | (not any(is_broken))

    def _by_period(self, marked: Bools) -> Ints:
        """For each control, how many in its period are marked."""
        return np.bincount(self._period, marked)[self._period]

    def _ranks(self, keys: Floats) -> tuple[Floats, Ints]:
        """Each control's place within its period, and how many there have a finite key."""
        order, rank = np.lexsort((keys, self._period)), np.zeros(len(keys))
        rank[order] = np.arange(len(keys)) - np.searchsorted(self._period[order], self._period[order])
        return rank, self._by_period(np.isfinite(keys))
