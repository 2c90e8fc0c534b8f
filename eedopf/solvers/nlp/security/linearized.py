"""An attempt for more outages than Ipopt can take in full. The intact network stays exact.

A limit that is broken or near after an outage becomes a linear row in the controls, whose slopes are
differences in one batch of power flows. The rows are renewed at each solution, within move limits, until the
power flows agree with them (sequential linearization: Alsac, Bright, Prais and Stott, 1990).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Floats, Ints
from eedopf.model.outages import Outage
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.algebra import Symbols, take, total
from eedopf.solvers.nlp.program import Program
from eedopf.solvers.nlp.security.attempt import (
    BINDS,
    PENALTY,
    SECURE_PU,
    Attempt,
    box_at,
    common_scale,
    readings_and_slopes,
    weights_at,
    without_noise,
)

_MAX_STEPS = 30
_NEAR_PU, _MARGIN_PU = 0.02, 2e-5  # a limit this near gets a row; a row keeps this far within its limit
_SLOPES_KEPT_PU = 0.5
_FIRST_REACH, _LATER_REACH, _LEAST_REACH = 0.25, 0.12, 2e-4  # of one step, as a share of each control's range
_MAX_IDLE = 1  # steps for which a row that does not bind is kept
_FREE_STEPS, _SLOWING = 3, 0.75
_SETTLED, _SETTLED_EXCESS = 1e-4, 0.15  # a step's change, as a share of the objective or of the excess


@dataclass(frozen=True, eq=False)
class _Screened:
    at: Attempt
    objective: float
    readings: Floats  # (outages, limits)
    excess: Floats  # likewise, in Ipopt's per unit
    worst_pu: Floats  # by outage

    @property
    def is_secure(self) -> bool:
        return bool(self.worst_pu.max() <= SECURE_PU)


class Linearized:
    """It keeps its slopes and its rows from one attempt to the next."""

    def __init__(self, problem: Problem, report: Callable[[], None]) -> None:
        assert problem.security is not None
        self._problem, self._plain, self._security = problem, problem.securing(()), problem.security
        self._report, self._span = report, problem.upper - problem.lower
        self._slopes: dict[Outage, dict[int, Floats]] = {}  # of the readings, by limit
        self._rows: dict[tuple[Outage, int], int] = {}  # each with the steps since it last mattered
        self._to_pu = common_scale(problem, self._security.limits)

    def attempt(self, outages: Sequence[Outage], start: Attempt, held: bool = False) -> Attempt:
        """The outages must all have a power flow at the start."""
        now, iterations, foreseen = self._screen(start, outages), 0, np.inf
        reach, last_move = (
            np.full(len(self._span), _LATER_REACH if self._rows else _FIRST_REACH),
            np.zeros(len(self._span)),
        )
        best = now if now.is_secure else None
        for count in range(_MAX_STEPS):
            self._report()
            self._choose_rows(now, outages)
            before, (step, foreseen) = foreseen, self._step(now, outages, reach, held)
            iterations += step.iterations
            then = self._screen(step, outages)
            if not step.solved or not np.isfinite(then.worst_pu.max()):
                reach /= 2
                continue
            self._drop_stale(now, then, outages)
            move = (step.x - now.at.x) / np.where(self._span, self._span, 1.0)
            is_settled = abs(then.objective - now.objective) <= _SETTLED * abs(now.objective)
            # A control that turns back is near its optimum. In the end all slow down, and the rows are exact.
            growth = np.where(move * last_move < 0, 0.5, np.where(np.abs(move) > 0.99 * reach, 1.3, 0.9))
            reach = np.minimum(reach * growth, _FIRST_REACH * _SLOWING ** max(count - _FREE_STEPS, 0))
            now, last_move = then, move
            if now.is_secure and (best is None or now.objective <= best.objective):
                best = now
            if now.is_secure and is_settled:
                break
            if is_settled or count >= _MAX_STEPS - 5:
                reach = np.minimum(reach, np.maximum(np.abs(move) / 2, _LEAST_REACH))
            if (
                best is None
                and foreseen > _MARGIN_PU
                and abs(foreseen - before) <= _SETTLED_EXCESS * foreseen
            ):
                break
        return replace((best or now).at, iterations=iterations)

    def _screen(self, at: Attempt, outages: Sequence[Outage]) -> _Screened:
        security, parts = self._security, []
        for state in security.states(self._problem.model, at.x, outages, at.moves):  # type: ignore[arg-type]
            parts.append((security.limits.read(state), security.excess_pu(state)))
        readings, excess_pu = map(np.vstack, zip(*parts, strict=True))
        objective = float(self._plain.evaluate(at.x, repair=False).objective[0])
        excess = np.where(excess_pu > SECURE_PU, excess_pu, np.minimum(excess_pu, 0.0)) * self._to_pu
        return _Screened(at, objective, readings, excess, excess_pu.max(axis=1))

    def _choose_rows(self, now: _Screened, outages: Sequence[Outage]) -> None:
        """For each limit its worst outage, and for each broken outage that is stated, its worst limit."""
        worst, most = now.excess.argmax(axis=0), now.excess.max(axis=0)
        self._rows |= dict.fromkeys(
            ((outages[worst[limit]], limit) for limit in np.flatnonzero(most > -_NEAR_PU).tolist()), 0
        )
        stated = {outage for outage, _ in self._rows}
        for row in np.flatnonzero(now.worst_pu > SECURE_PU).tolist():
            limit = int(now.excess[row].argmax())
            if outages[row] in stated or now.excess[row, limit] > most[limit] / 2:
                self._rows[outages[row], limit] = 0

    def _slope(self, now: _Screened, row: int, outage: Outage, limit: int) -> Floats:
        if limit not in self._slopes.get(outage, ()):
            (model,) = self._security.models(self._started, [outage])
            _, slopes = readings_and_slopes(
                model, self._security.limits, self._after(now.at, outage), self._span
            )
            kept = [limit, *np.flatnonzero(now.excess[row] > -_SLOPES_KEPT_PU).tolist()]
            self._slopes[outage] = dict(zip(kept, slopes[kept], strict=True))
        return self._slopes[outage][limit]

    def _after(self, at: Attempt, outage: Outage) -> Floats:
        x, move_mw = at.x.copy(), at.moves.get(outage, np.zeros(0))
        x[: len(move_mw)] += move_mw
        return x.clip(self._problem.lower, self._problem.upper)

    def _drop_stale(self, now: _Screened, then: _Screened, outages: Sequence[Outage]) -> None:
        """Slopes are worked out again where they foresaw a near limit badly."""
        place, one_pu = {outage: row for row, outage in enumerate(outages)}, self._security.limits.one_pu
        for outage, limit in self._rows:
            if (slope := self._slopes.get(outage, {}).get(limit)) is not None:
                row, step = place[outage], self._after(then.at, outage) - self._after(now.at, outage)
                error = (
                    abs(then.readings[row, limit] - now.readings[row, limit] - slope @ step) / one_pu[limit]
                )
                if not error * self._to_pu[limit] <= max(_MARGIN_PU / 2, -then.excess[row, limit]):
                    del self._slopes[outage]

    def _step(
        self, now: _Screened, outages: Sequence[Outage], reach: Floats, held: bool
    ) -> tuple[Attempt, float]:
        """Also gives the summed excess that the rows foresee."""
        place, limits, security = (
            {outage: row for row, outage in enumerate(outages)},
            self._security.limits,
            self._security,
        )
        self._rows = {row: idle for row, idle in self._rows.items() if row[0] in place and idle <= _MAX_IDLE}
        states = self._plain.solve(now.at.x[None], repair=False)
        self._started: Any = security.started(self._problem.model, states[0])  # type: ignore[arg-type]
        stated = list(dict.fromkeys(outage for outage, _ in self._rows))
        moved = len(security.reach_mw) * security.is_corrective
        places: dict[str, Any] = {}

        def add_rows(program: Program) -> Symbols:
            algebra, scale = program.algebra, program.scale[: len(now.at.x)]
            width, places["widths"] = algebra.variable(np.zeros(len(stated)), 0.0, np.inf)
            columns = {outage: self._columns(program, now.at, outage, moved, reach) for outage in stated}
            places["columns"], entries, most = columns, [], []
            for row, (outage, limit) in enumerate(self._rows):
                reading, low, high = (
                    now.readings[place[outage], limit],
                    limits.lower[limit],
                    limits.upper[limit],
                )
                way = (1.0 if reading - high >= low - reading else -1.0) * (
                    -1 if limits.forbidden[limit] else 1
                )
                slope = (
                    way
                    * self._to_pu[limit]
                    / limits.one_pu[limit]
                    * self._slope(now, place[outage], outage, limit)
                )
                size = np.abs(slope) * self._span
                kept = np.flatnonzero(without_noise(size))
                indices = np.append(columns[outage][kept], places["widths"].start + stated.index(outage))
                entries.append((np.append((slope * scale)[kept], -1.0), np.full(len(indices), row), indices))
                room = -now.excess[place[outage], limit] - _MARGIN_PU * (size.max() > _MARGIN_PU)
                most.append(slope[kept] @ self._after(now.at, outage)[kept] + room)
            if entries:
                values, rows, indices = map(np.concatenate, zip(*entries, strict=True))
                matrix = sparse.csc_matrix((values, (rows, indices)), shape=(len(most), len(algebra.start)))
                algebra.dense = matrix, np.array(most)
            return total(width, PENALTY)

        program = Program(self._plain, amend=add_rows)
        values = program.controls.join(now.at.x, states)
        lower, upper = box_at(program.controls, values, held)
        near, count = np.clip(values, lower, upper), len(now.at.x)
        lower[:count] = np.maximum(lower[:count], near[:count] - reach * self._span)
        upper[:count] = np.minimum(upper[:count], near[:count] + reach * self._span)
        point = program.solve((lower, upper), program.start(values, states), "penalized", relaxed=not held)
        if not point.solved:
            return replace(now.at, iterations=len(point.answer.history), solved=False), np.inf
        x, z = point.values[:count], point.answer.z
        binds = point.answer.multipliers[len(point.answer.multipliers) - len(self._rows) :] > BINDS * PENALTY
        self._rows = {
            row: 0 if bound else idle + 1
            for (row, idle), bound in zip(self._rows.items(), binds, strict=True)
        }
        moves = {
            outage: z[at[:moved]] * program.scale[:moved] - x[:moved]
            for outage, at in places["columns"].items()
            if moved
        }
        step = Attempt(
            x, now.at.moves | moves, weights_at(point, stated, places["widths"]), len(point.answer.history)
        )
        return step, float(np.maximum(z[places["widths"]] - _MARGIN_PU, 0.0).sum())

    def _columns(self, program: Program, at: Attempt, outage: Outage, moved: int, reach: Floats) -> Ints:
        """Where the controls after an outage stand among the variables. A corrective study adds their P."""
        columns = np.arange(len(at.x))
        if moved:
            algebra, scale, p_mw = program.algebra, program.scale[:moved], self._after(at, outage)[:moved]
            low = np.maximum(self._problem.lower[:moved], p_mw - reach.max() * self._span[:moved])
            high = np.minimum(self._problem.upper[:moved], p_mw + reach.max() * self._span[:moved])
            own, place = algebra.variable(p_mw / scale, low / scale, high / scale)
            most = self._security.reach_mw / scale
            algebra.constraints.add(own - take(algebra.variables.parts[0], columns[:moved]), -most, most)
            columns[:moved] = np.r_[place]
        return columns
