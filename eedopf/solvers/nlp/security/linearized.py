"""An attempt for more outages than Ipopt can take in full. The intact network stays exact.

A limit that is broken or near after an outage becomes a linear row in the controls, whose slopes are
differences in one batch of power flows. For a voltage or a Q, only what the outage adds is linearized, which
is small and nearly straight. The rows are renewed at each solution, within move limits, until the power flows
agree with them (sequential linearization: Alsac, Bright, Prais and Stott, 1990).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from eedopf.model.arrays import Floats, Ints
from eedopf.model.outages import Outage
from eedopf.problem.outage_model import OutageModel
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
_NEAR, _MARGIN = 0.02, 2e-5  # a limit this near gets a row; a row keeps this far within its limit
_SLOPES_KEPT = 0.5  # for limits this near
_MAX_IDLE = 2  # steps for which a row that does not bind is kept
_FIRST_REACH, _LATER_REACH, _LEAST_REACH = 0.25, 0.12, 2e-4  # of one step, as a share of each control's range
_FREE_STEPS, _SLOWING = 3, 0.75
_SETTLED, _SETTLED_EXCESS = 1e-4, 0.15  # a step's change, as a share of the objective or of the excess


@dataclass(frozen=True, eq=False)
class _Screened:
    at: Attempt
    objective: float
    added: Floats  # (outages, limits): the part of each reading that is linearized
    way: Floats  # likewise: how s follows the reading
    excess: Floats  # likewise: the s that each limit needs
    worst_pu: Floats  # by outage

    @property
    def is_secure(self) -> bool:
        return bool(self.worst_pu.max() <= SECURE_PU)


class Linearized:
    """It keeps its slopes and its rows from one attempt to the next."""

    def __init__(self, problem: Problem, report: Callable[[], None]) -> None:
        assert problem.security is not None
        self._problem, self._plain, self._security = problem, problem.securing(()), problem.security
        self._report, self._span, self._limits = (
            report,
            problem.upper - problem.lower,
            problem.security.limits,
        )
        self._slopes: dict[Outage, dict[int, Floats]] = {}  # by limit
        self._rows: dict[tuple[Outage, int], int] = {}  # each with the steps since it last mattered
        self._scale = common_scale(problem, self._limits)
        # Each limit's variable in the intact network, and the reading's rise with it; 0 where it has none.
        known = {} if self._security.is_corrective else Program(self._plain).limited_variables()
        indices = [index for limit in self._limits.limits for index in limit.indices]
        places = zip(self._limits.joined("kind"), self._limits.joined("elements"), indices, strict=True)
        variables, self._gain = np.array([known.get(place, (0, 0.0)) for place in places]).T
        self._variables = variables.astype(np.int64)

    def attempt(self, outages: Sequence[Outage], start: Attempt, held: bool = False) -> Attempt:
        """The outages must all have a power flow at the start."""
        now, iterations, foreseen = self._screen(start, outages), 0, np.inf
        reach = np.full(len(self._span), _LATER_REACH if self._rows else _FIRST_REACH)
        best, last_move = now if now.is_secure else None, np.zeros(len(self._span))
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
            if foreseen > _MARGIN:  # the limits need room to move
                reach = np.maximum(reach, reach.max() / 20)
            elif is_settled or count >= _MAX_STEPS - 5:
                reach = np.minimum(reach, np.maximum(np.abs(move) / 2, _LEAST_REACH))
            if best is None and foreseen > _MARGIN and abs(foreseen - before) <= _SETTLED_EXCESS * foreseen:
                break
        return replace((best or now).at, iterations=iterations)

    def _intact(self, model: Any) -> OutageModel:
        """It gives the readings of `security.limits` with nothing lost."""
        return OutageModel(model, self._security.outages[:1], np.array([[-1]]))

    def _screen(self, at: Attempt, outages: Sequence[Outage]) -> _Screened:
        security, limits, parts = self._security, self._limits, []
        for state in security.states(self._problem.model, at.x, outages, at.moves):  # type: ignore[arg-type]
            parts.append((limits.read(state), security.excess_pu(state)))
        readings, excess_pu = map(np.vstack, zip(*parts, strict=True))
        intact = limits.read(self._intact(self._problem.model).solve(at.x[None]))
        is_above = (readings - limits.upper >= limits.lower - readings) != limits.forbidden
        return _Screened(
            at,
            float(self._plain.evaluate(at.x, repair=False).objective[0]),
            readings - np.where(self._gain, intact, 0.0),
            np.where(is_above, 1.0, -1.0) * (self._scale / limits.one_pu),
            np.where(excess_pu > SECURE_PU, excess_pu, np.minimum(excess_pu, 0.0)) * self._scale,
            excess_pu.max(axis=1),
        )

    def _choose_rows(self, now: _Screened, outages: Sequence[Outage]) -> None:
        """For each limit its worst outage, and for some more of the broken outages their worst limit."""
        worst, most, kept = now.excess.argmax(axis=0), now.excess.max(axis=0), set(outages)
        self._rows = {row: idle for row, idle in self._rows.items() if row[0] in kept and idle <= _MAX_IDLE}
        self._rows |= {(outages[worst[limit]], limit): 0 for limit in np.flatnonzero(most > -_NEAR).tolist()}
        stated = {outage for outage, _ in self._rows}
        for row in np.flatnonzero(now.worst_pu > SECURE_PU).tolist():
            limit = int(now.excess[row].argmax())
            if outages[row] in stated or now.excess[row, limit] > most[limit] / 2:
                self._rows[outages[row], limit] = 0

    def _renew_slopes(self, now: _Screened, place: dict[Outage, int], started: Any) -> None:
        _, intact = readings_and_slopes(self._intact(started), self._limits, now.at.x, self._span)
        for outage in dict.fromkeys(o for o, limit in self._rows if limit not in self._slopes.get(o, ())):
            (model,) = self._security.models(started, [outage])
            _, slopes = readings_and_slopes(model, self._limits, self._after(now.at, outage), self._span)
            kept = [limit for other, limit in self._rows if other == outage]
            kept += np.flatnonzero(now.excess[place[outage]] > -_SLOPES_KEPT).tolist()
            added = slopes[kept] - intact[kept] * (self._gain[kept, None] != 0)
            self._slopes[outage] = dict(zip(kept, added, strict=True))

    def _after(self, at: Attempt, outage: Outage) -> Floats:
        x, move_mw = at.x.copy(), at.moves.get(outage, np.zeros(0))
        x[: len(move_mw)] += move_mw
        return x.clip(self._problem.lower, self._problem.upper)

    def _drop_stale(self, now: _Screened, then: _Screened, outages: Sequence[Outage]) -> None:
        """Slopes are worked out again where they foresaw a near limit badly."""
        place = {outage: row for row, outage in enumerate(outages)}
        for outage, limit in self._rows:
            if (slope := self._slopes.get(outage, {}).get(limit)) is not None:
                at, step = (place[outage], limit), self._after(then.at, outage) - self._after(now.at, outage)
                error = abs(now.way[at] * (then.added[at] - now.added[at] - slope @ step))
                if not error <= max(_MARGIN / 2, -then.excess[at], then.excess[at] / 20):
                    del self._slopes[outage]

    def _step(
        self, now: _Screened, outages: Sequence[Outage], reach: Floats, held: bool
    ) -> tuple[Attempt, float]:
        """Also gives the sum of s that the rows foresee."""
        place, count = {outage: row for row, outage in enumerate(outages)}, len(now.at.x)
        states = self._plain.solve(now.at.x[None], repair=False)
        self._renew_slopes(now, place, self._security.started(self._problem.model, states[0]))  # type: ignore[arg-type]
        stated = {outage: order for order, outage in enumerate(dict.fromkeys(o for o, _ in self._rows))}
        moved = len(self._security.reach_mw) * self._security.is_corrective
        widths, columns = list[slice](), dict[Outage, Ints]()

        def add_rows(program: Program) -> Symbols:
            algebra, scale = program.algebra, program.scale[:count]
            width, first = algebra.variable(np.zeros(len(stated)), 0.0, np.inf)
            widths.append(first)
            columns.update(
                {outage: self._columns(program, now.at, outage, moved, reach) for outage in stated}
            )
            program.equations[0].write_state(z := algebra.start.copy(), states[0])
            entries, most = [], []
            for row, (outage, limit) in enumerate(self._rows):
                way, variable = now.way[place[outage], limit], self._variables[limit]
                slope, gain = way * self._slopes[outage][limit], way * self._gain[limit]
                kept = np.flatnonzero(without_noise(slope * self._span * reach))
                indices = np.append(columns[outage][kept], [variable, first.start + stated[outage]])
                entries.append(
                    (np.append((slope * scale)[kept], [gain, -1.0]), np.full(len(indices), row), indices)
                )
                room = -now.excess[place[outage], limit] - _MARGIN * bool(gain or len(kept))
                most.append(slope[kept] @ self._after(now.at, outage)[kept] + gain * z[variable] + room)
            if entries:
                values, rows, indices = map(np.concatenate, zip(*entries, strict=True))
                algebra.dense = (
                    sparse.csc_matrix((values, (rows, indices)), (len(most), len(z))),
                    np.array(most),
                )
            return total(width, PENALTY)

        program = Program(self._plain, amend=add_rows)
        values = program.controls.join(now.at.x, states)
        lower, upper = box_at(program.controls, values, held)
        near = np.clip(values, lower, upper)[:count]
        lower[:count] = np.maximum(lower[:count], near - reach * self._span)
        upper[:count] = np.minimum(upper[:count], near + reach * self._span)
        point = program.solve((lower, upper), program.start(values, states), "penalized", relaxed=not held)
        if not point.solved:
            return replace(now.at, iterations=len(point.answer.history), solved=False), np.inf
        x, z, multipliers = point.values[:count], point.answer.z, point.answer.multipliers
        binds = multipliers[len(multipliers) - len(self._rows) :] > BINDS * PENALTY
        self._rows = {
            row: (idle + 1) * (not bound)
            for (row, idle), bound in zip(self._rows.items(), binds, strict=True)
        }
        moves = {
            outage: z[at[:moved]] * program.scale[:moved] - x[:moved]
            for outage, at in columns.items()
            if moved
        }
        step = Attempt(
            x, now.at.moves | moves, weights_at(point, list(stated), widths[0]), len(point.answer.history)
        )
        return step, float(np.maximum(z[widths[0]] - _MARGIN, 0.0).sum())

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
