"""Secures a list of outages, or as much of it as can be secured.

The batched power flow screens every outage. Ipopt takes the worst few that break a limit, and that is
repeated until none does. If it cannot meet them, each that fails is tried alone. One that fails alone too is
unsecurable; otherwise it conflicts with others. Either is set aside. These are findings of a local method,
not proofs.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eedopf.model.outages import Outage
from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run, Secured, report_stage
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.controls import Controls
from eedopf.solvers.nlp.interior import polish_interior, solve_globally
from eedopf.solvers.nlp.security.alone import is_unsecurable
from eedopf.solvers.nlp.security.attempt import BINDS, SECURE_PU, Attempt, worst_excess
from eedopf.solvers.nlp.security.in_full import attempt_in_full, joined, parted
from eedopf.solvers.nlp.security.linearized import Linearized

_AT_A_TIME, _FEW = 4, 8
# Nodes of all outages that are stated in full: while the list is in doubt, and once it is known to be met.
_MAX_NODES, _MAX_FINAL_NODES = 700, 8_000
_MAX_SMALL_NODES = 150  # on such a network, an outage is always tried alone in full, and from two starts
_CONFLICTS = 0.02  # of the penalty


def solve_secure(problem: Problem, start: Run, settings: Optimizer, progress: Progress | None) -> Run:
    """`start` keeps the limits of the intact network. Ctrl-C gives the last point, secure or not."""
    search = _Search(problem.restarted(start.flow_start), start, settings, progress)
    try:
        search.run()
    except KeyboardInterrupt:
        return replace(search.conclude(), stop_reason="interrupted")
    return search.conclude()


class _Search:
    def __init__(self, problem: Problem, start: Run, settings: Optimizer, progress: Progress | None) -> None:
        assert problem.security is not None and problem.network is not None
        self._problem, self._start, self._settings, self._progress = problem, start, settings, progress
        self._listed, self._nodes = problem.security.outages, problem.network.grid.node_count
        self._at = self._first = Attempt(start.x)
        self._kept, self._active = list(self._listed), list[Outage]()
        self._securable, self._released = set[Outage](), set[Outage]()
        self._unsecurable, self._conflicts = list[Outage](), dict[Outage, tuple[Outage, ...]]()
        self._linearized: Linearized | None = None
        self._finish: Run | None = None  # the last solve, if it stated every binding outage in full
        self._relaxed = False  # zones do not count yet
        self._iterations, self._held, self._steps = 0, False, list[str]()

    def run(self) -> None:
        security, model = self._problem.security, self._problem.model
        assert security is not None
        for state in security.states(model, self._at.x, self._listed):  # type: ignore[arg-type]
            cut_off = security.excess_pu(state)[:, security.limits.joined("kind") == "unsupplied"]
            for row in np.flatnonzero((cut_off > SECURE_PU).any(axis=1) & (state.flow.lost_load_mw > 0)):
                self._set_aside(state.model.outages[row], None)
        if not self._broken():
            self._finish = self._start
            return
        self._relaxed = True
        self._secure()
        for outage, others in list(self._conflicts.items()) if self._linearized is None else ():
            if not set(others) <= set(self._kept):  # what it lost to has gone since
                del self._conflicts[outage]
                self._kept.append(outage)
                self._secure()
        self._relaxed = False
        self._settle()

    def conclude(self) -> Run:
        start, finish, moves = self._start, self._finish, self._at.moves
        with contextlib.suppress(KeyboardInterrupt):
            unmoved = worst_excess(self._problem, Attempt(self._at.x), list(moves))
            moves = {outage: move for outage, move in moves.items() if unmoved[outage][0] > SECURE_PU}
        count, problem = len(self._problem.security.reach_mw), self._problem  # type: ignore[union-attr]
        low, high = (edge[:count] - self._at.x[:count] for edge in (problem.lower, problem.upper))
        moves = {outage: move.clip(low, high) for outage, move in moves.items()}
        # What was set aside later is no longer in the way.
        kept = set(self._kept)
        conflicts = {
            outage: tuple(filter(kept.__contains__, others)) or others
            for outage, others in self._conflicts.items()
        }
        binding = [outage for outage in self._kept if self._at.weights.get(outage, 0.0) > BINDS]
        stated = self._active if finish is not None else []
        return replace(
            start,
            x=self._at.x,
            steps=(*start.steps, *dict.fromkeys(self._steps))
            if self._steps
            else (*start.steps, "no outage breaks a limit"),
            polish_evaluations=start.polish_evaluations + self._iterations,
            solver_iterations=start.solver_iterations + self._iterations,
            marginal_price=finish.marginal_price if finish else None,
            multipliers=finish.multipliers if finish else None,
            secured=Secured(moves, tuple(stated), tuple(binding), tuple(self._unsecurable), conflicts),
        )

    def _broken(
        self, at: Attempt | None = None, outages: Sequence[Outage] | None = None
    ) -> dict[Outage, tuple[float, int]]:
        """The worst first. Any that a point secures is thereby known to be securable."""
        found = worst_excess(
            self._problem, at or self._at, self._kept if outages is None else outages, self._relaxed
        )
        self._securable |= {outage for outage, (excess_pu, _) in found.items() if excess_pu <= SECURE_PU}
        return dict(
            sorted((row for row in found.items() if row[1][0] > SECURE_PU), key=lambda row: -row[1][0])
        )

    def _report(self) -> None:
        report_stage(
            self._progress,
            "securing outages",
            len(self._securable) + len(self._unsecurable),
            len(self._listed),
        )

    def _secure(self) -> None:
        while broken := self._broken():
            self._report()
            # Of those that break the same limit, the worst mostly stands for all.
            leading = list({limit: outage for outage, (_, limit) in reversed(broken.items())}.values())
            fresh = [outage for outage in broken if outage in leading and outage not in self._active]
            if self._linearized is None and (len(self._active) + len(fresh)) * self._nodes <= _MAX_NODES:
                self._active += (
                    fresh[:_AT_A_TIME] or [outage for outage in broken if outage not in self._active][:1]
                )
                self._meet_in_full()
            else:
                self._meet_linearized()

    def _meet_in_full(self) -> None:
        self._steps.append("outages that break a limit added to the interior-point method, a few at a time")
        while True:
            found = self._in_full(self._active, self._at)
            if not (failed := self._broken(found, self._active)) and (found.solved or not self._active):
                break
            self._diagnose(found, list(failed) or self._active[-1:], 1)
        self._at = found
        idle = {outage for outage in self._active if found.weights[outage] <= BINDS} - self._released
        self._released |= idle  # once each, or two might take turns for ever
        self._active = [outage for outage in self._active if outage not in idle]

    def _meet_linearized(self) -> None:
        self._steps.append(
            "the limits after many outages as linear rows, renewed until the power flows agree"
        )
        self._linearized = self._linearized or Linearized(self._problem, self._report)
        # One without a power flow has no slopes. It starts from where it is secured alone.
        tried = set()
        while diverging := [
            outage for outage, (excess_pu, _) in self._broken().items() if excess_pu == np.inf
        ]:
            alone = None if diverging[0] in tried else self._alone(diverging[0])
            if alone is None or self._held:
                self._set_aside(diverging[0], () if diverging[0] in self._securable else None)
            else:
                tried.add(diverging[0])
                self._at = alone
        if self._kept:
            self._at = self._linearized.attempt(self._kept, self._at, self._held)
            self._iterations += self._at.iterations
        if failed := list(self._broken()):
            pressed = [outage for outage in failed if self._at.weights.get(outage, 0.0) > 0.5] or failed
            # On a large network each round is dear, so after the first conflicts all that fail go at once.
            is_small = self._nodes <= _MAX_SMALL_NODES
            most = len(pressed) if self._conflicts and not is_small else -(-len(pressed) // 2)
            self._diagnose(self._at, pressed[:most], most)

    def _diagnose(self, found: Attempt, failed: list[Outage], most: int) -> None:
        """Sets aside those that fail alone. If they are few, the `most` worst go too."""
        count = len(self._kept)
        for outage in failed:
            if not self._held and not self._is_securable(outage):
                self._set_aside(outage, None)
        opposed = sorted(
            (o for o in found.weights if found.weights[o] > _CONFLICTS), key=lambda o: -found.weights[o]
        )
        is_explained = count - len(self._kept) > len(failed) // _FEW
        for outage in () if is_explained else [o for o in failed if o in self._kept][:most]:
            self._set_aside(
                outage, () if self._held else tuple(other for other in opposed if other != outage)
            )

    def _is_securable(self, outage: Outage) -> bool:
        if outage in self._securable:
            return True
        self._report()
        if (
            self._nodes <= _MAX_SMALL_NODES
            or worst_excess(self._problem, self._first, [outage])[outage][0] == np.inf
        ):
            return self._alone(outage) is not None
        self._securable |= set() if is_unsecurable(self._problem, outage, self._first.x) else {outage}
        return outage in self._securable

    def _alone(self, outage: Outage) -> Attempt | None:
        is_small = self._nodes <= _MAX_SMALL_NODES
        for flat in (False, True)[: 1 + is_small]:
            self._report()
            found = self._in_full([outage], self._first, flat)
            if found.solved and outage not in self._broken(found):
                return found
        return None

    def _in_full(self, outages: Sequence[Outage], start: Attempt, flat: bool = False) -> Attempt:
        found = attempt_in_full(self._problem, outages, start, self._held, flat)
        self._iterations += found.iterations
        return found

    def _set_aside(self, outage: Outage, conflicts: tuple[Outage, ...] | None) -> None:
        self._kept.remove(outage)
        self._active = [other for other in self._active if other != outage]
        if conflicts is None:
            self._unsecurable.append(outage)
        elif conflicts:
            self._conflicts[outage] = conflicts

    def _settle(self) -> None:
        """From the smooth relaxation to breakpoints and steps, with hard limits and exact prices."""
        plain = self._problem.securing(())
        controls, relaxed = Controls(plain), self._at
        is_discrete = controls.is_nonconvex or len(controls.stepped) > 0
        self._active = [outage for outage in self._kept if relaxed.weights.get(outage, 0.0) > BINDS]
        most_nodes = (
            _MAX_FINAL_NODES if len(self._kept) == len(self._listed) and not is_discrete else 3 * _MAX_NODES
        )
        found = relaxed
        while len(self._active) * self._nodes <= most_nodes:
            self._report()
            stated = self._problem.securing(self._active)
            x = joined(stated, found)
            run = (
                solve_globally(stated, x, budget=1, seed=self._settings.seed)
                if is_discrete
                else polish_interior(stated, x)
            )
            self._iterations += run.evaluations
            if run.interrupted:
                raise KeyboardInterrupt
            x, moves = parted(stated, run.x)
            found = replace(relaxed, x=x, moves=found.moves | moves)
            broken = list(self._broken(found))
            if run.violation > 0 or set(broken) & set(self._active):
                break
            if not broken:
                weights = dict.fromkeys(self._active, 0.0)
                largest = max((abs(row.value) for row in run.multipliers or ()), default=0.0)
                for row in run.multipliers or ():
                    if row.snapshot and abs(row.value) > 1e-6 * largest:
                        weights[self._active[row.snapshot - 1]] = 1.0
                self._at, self._finish = (
                    replace(found, weights=weights if run.multipliers else relaxed.weights),
                    run,
                )
                self._steps += run.steps if is_discrete else []
                return
            self._active += broken[: 2 * _AT_A_TIME]
        if is_discrete:
            self._steps.append("steps rounded, units held to their nearest pieces, and secured again")
            self._held, self._active = True, []
            rounded = self._in_full([], relaxed)
            self._at = rounded if rounded.solved else self._first
            self._secure()
