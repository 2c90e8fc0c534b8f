"""Tries the cures in an engineer's order: controls, then reactive power, limits, and load."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from eedopf.errors import DisagreementError, EedopfWarning, InputError
from eedopf.model.notices import listed
from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Run
from eedopf.pipeline.assemble import assemble
from eedopf.pipeline.remedies.controls import added_shunts, freed_controls
from eedopf.pipeline.remedies.cure import Cure, rounded_up
from eedopf.pipeline.remedies.outages import fewer_outages
from eedopf.pipeline.remedies.widening import widened_limits, widened_schedule
from eedopf.pipeline.result import Result
from eedopf.pipeline.search import is_large
from eedopf.pipeline.secure_run import run_secure
from eedopf.problem.problem import Problem
from eedopf.solvers.discrete.dispatch import solve_dispatch
from eedopf.solvers.nlp import relief
from eedopf.solvers.nlp.interior import solve_interior

MAX_REMEDIES = 3
_MAX_CONTROL_CURES = 2
_REACTIVE_KINDS = ("voltage", "reactive_power", "capability", "power_flow")
_MARGINS = (0.005, 0.15)  # the second allows for steps and zones, which the least amounts ignore
# Work is counted in Ipopt iterations, so that no choice depends on the clock.
_SETUP_ITERATIONS = 25  # building a problem and confirming its answer take about as long
_START_UP_NODE_ITERATIONS = 60_000  # as does loading the libraries, in iterations times nodes


def find_remedies(problem: Problem, run: Run, result: Result) -> list[dict[str, Any]]:
    """Rows of `text` and `set`. Ctrl-C keeps those found so far."""
    if problem.security is not None:
        settings, found = result.study.settings.optimizer, fewer_outages(result)
        # A search by itself does not say what can be secured.
        if not settings.polish and settings.name != "ipopt" and not problem.objective.function:
            with contextlib.suppress(KeyboardInterrupt):
                found = _by_default_method(problem, result) or found
        if found:
            return [found]
    search = _Search(problem, run, result)
    with contextlib.suppress(KeyboardInterrupt), warnings.catch_warnings():
        warnings.simplefilter("ignore", EedopfWarning)  # they were given for the study itself
        search.run()
    return [row for _, row in sorted(search.found, key=lambda item: item[0])][:MAX_REMEDIES]


def _default_method(settings: Optimizer) -> Cure:
    stale = [*settings.parameters, *["balance"] * (settings.balance != "repair")]
    changes = dict.fromkeys(stale) | {"name": "auto"} | ({} if settings.polish else {"polish": True})
    return Cure("use the default method", {f"optimizer.{key}": new for key, new in changes.items()})


def _by_default_method(problem: Problem, result: Result) -> dict[str, Any] | None:
    cure = _default_method(result.study.settings.optimizer)
    study = result.study.replace(cure.overrides)
    run, _ = run_secure(problem, "auto", study.settings.optimizer, False, None)
    if (found := assemble(problem, study, run)).feasible:
        return {"text": "Use the default method, which secures every outage.", "set": cure.assignments}
    if run.interrupted or not (row := fewer_outages(found)):
        return None
    failed = listed(found.outages["name"][found.outages["status"] != "secure"].tolist())
    text = f"Use the default method, and leave out what it cannot secure either: {failed}."
    return {"text": text, "set": [*cure.assignments, *row["set"]]}


class _Search:
    def __init__(self, problem: Problem, run: Run, result: Result) -> None:
        self._problem, self._x, self._result = problem.restarted(run.flow_start), run.x, result
        self._is_ac = problem.study.loss_model == "ac"
        self._broken = result.violations[result.violations["enforced"]]
        nodes = problem.network.grid.node_count if problem.network else len(problem.units)
        self._iterations_left = (
            2 * (run.solver_iterations + _SETUP_ITERATIONS) + _START_UP_NODE_ITERATIONS / nodes
        )
        self._needed = Cure("", {})  # a part of every remedy
        if problem.security is not None:  # the intact network fails already
            self._problem, self._broken = (
                self._problem.securing(()),
                self._broken[self._broken["outage"] == ""],
            )
            self._needed = Cure("leave out the outages", {"security": None})
        self.found: list[tuple[int, dict[str, Any]]] = []

    def run(self) -> None:
        settings, cut_off = (
            self._result.study.settings.optimizer,
            self._broken[self._broken["kind"] == "unsupplied"],
        )
        if len(cut_off):
            places = listed([f"bus {bus}" for bus in cut_off["index"]])
            text = f"do without the {cut_off['value'].sum():g} MW at {places}, unless you can reconnect it"
            self._needed += Cure(text, {"limits.supplied": False})
        if (settings.name != "auto" or not settings.polish) and not self._problem.objective.function:
            self._needed += _default_method(settings)
        if self._needed.overrides.keys() - {"security"} and self._offer(0, Cure("", {}), doubtful=True):
            return
        if self._problem.horizon is not None:
            if cure := widened_schedule(self._problem, self._x, self._result):
                self._offer(2, cure)
            list(self._free_controls())
            return
        kinds = [self._free_controls(), self._add_shunts(), self._widen_limits(), self._shed_load()]
        # Where the budget may reach to one cure only, widening is the one that seldom fails.
        for rank in (2, 0, 1, 3) if is_large(self._problem) else range(4):
            if sum(found < rank for found, _ in self.found) < MAX_REMEDIES and self._iterations_left > 0:
                any(self._offer(rank, cure) for cure in kinds[rank] if cure)

    def _free_controls(self) -> Iterator[Cure]:
        """Offers by itself, since several of these may be kept."""
        cures = list(freed_controls(self._problem)) if self._is_ac else []
        together = self._solve(reduce(add, cures), doubtful=True) if len(cures) > 1 else None
        if len(cures) == 1 or together:
            offered = 0
            for cure in cures:
                offered += offered < _MAX_CONTROL_CURES and self._offer(0, cure, doubtful=True)
            if together and not offered:
                self.found.append((0, together))
        yield from ()

    def _add_shunts(self) -> Iterator[Cure | None]:
        may_help = self._is_ac and self._broken["kind"].isin(_REACTIVE_KINDS).any()
        if may_help and (q_mvar := self._spend(relief.least_shunts(self._problem)).amounts) is not None:
            yield from (added_shunts(self._problem, q_mvar, margin) for margin in _MARGINS)

    def _widen_limits(self) -> Iterator[Cure | None]:
        if (least := self._spend(relief.least_widening(self._problem))).amounts is not None:
            yield widened_limits(self._problem, least.x)
        yield widened_limits(self._problem, self._x)

    def _shed_load(self) -> Iterator[Cure]:
        demand_mw = self._result.demand_mw
        if (
            demand_mw > 0
            and (amounts := self._spend(relief.least_shedding(self._problem)).amounts) is not None
        ):
            for margin in _MARGINS if amounts[0] > 1e-6 * demand_mw else ():
                if (left_mw := -rounded_up(amounts[0] * (1 + margin) - demand_mw, 4)) > 0:
                    shed = f"{_figure(demand_mw - left_mw, 4)} MW ({100 * (1 - left_mw / demand_mw):.2g}%)"
                    yield Cure(
                        f"shed {shed} of the demand, from all loads in proportion", {"demand_mw": left_mw}
                    )

    def _spend(self, found: relief.Relief) -> relief.Relief:
        self._iterations_left -= found.iterations + _SETUP_ITERATIONS / 2
        return found

    def _offer(self, rank: int, cure: Cure, doubtful: bool = False) -> bool:
        # An amount that is already worked out is worth confirming, whatever is left.
        row = self._solve(cure, doubtful) if self._iterations_left > 0 or not doubtful else None
        self.found += [(rank, row)] if row else []
        return row is not None

    def _solve(self, cure: Cure, doubtful: bool) -> dict[str, Any] | None:
        cure, study = self._needed + cure, self._result.study
        is_custom = self._problem.objective.function is not None
        stand_in = {"objective.minimize": "loss" if self._is_ac else "cost"} if is_custom else {}
        try:
            problem = Problem(study.replace(cure.overrides | stand_in))
            if self._is_ac or problem.horizon:
                outcome = solve_interior(problem, doubtful=doubtful)
            else:
                outcome = solve_dispatch(problem, evaluations=None, seed=0, progress=None)
            if outcome.interrupted:
                raise KeyboardInterrupt
            self._iterations_left -= outcome.solver_iterations + _SETUP_ITERATIONS
            if not problem.restarted(outcome.flow_start).evaluate(outcome.x).feasible[0]:
                return None
            if not (confirmed := assemble(problem, problem.study, outcome)).feasible:
                return None
        except (InputError, DisagreementError):  # such as a tap that cannot vary: no cure, then
            return None
        name, unit = problem.objective.name.replace("_", " "), confirmed.objective_unit
        name = "objective" if name == "combined" else name
        then = "" if is_custom else f" The {name} is then about {_figure(confirmed.objective, 6)} {unit}."
        return {"text": f"{cure.text[0].upper()}{cure.text[1:]}.{then}", "set": cure.assignments}


def _figure(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
