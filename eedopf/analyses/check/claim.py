"""`eedopf.check_claim`: judges a published objective that comes with no dispatch."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eedopf.analyses.check.allowances import ALLOWANCE_COLUMNS, find_allowances
from eedopf.analyses.check.dispatch_files import read_number
from eedopf.analyses.check.rounding import rounding_margin
from eedopf.analyses.findings import Figures, Findings
from eedopf.io.study_files import load_study
from eedopf.model.tolerances import PROVEN_GAP
from eedopf.optimizers.run import Progress, Run
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule_bound import bounded_schedule
from eedopf.pipeline.solve import solve_problem, with_optimizer
from eedopf.problem.problem import Problem
from eedopf.report import wording
from eedopf.report.page.content import Page, Section, Tone
from eedopf.report.wording import number

_TONES: dict[str, Tone] = {"impossible": "bad", "reached": "good", "undecided": "caution"}


@dataclass(frozen=True)
class _Floor:
    """A value that nothing which the verdict would call feasible is below."""

    value: float | None
    note: str


def check_claim(
    study: Any,
    claimed: float | str,
    *,
    rounding: str = "auto",
    prove: bool | None = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> "Claim":
    """Says whether an objective is impossible for a study, reached by our own run, or undecided.

    `claimed` may be off by half a unit of its last digit: with `rounding` "auto" only if it has decimals,
    with "literal" always, and with "off" never. Text keeps its trailing zeros. `prove` narrows the gap
    between our best value and the lower bound.
    """
    digits = read_number(claimed, "The claimed value")
    most = float(digits) + rounding_margin(digits, rounding)
    loaded = with_optimizer(load_study(study), None, {"prove": prove})
    problem = Problem(loaded, threads)
    best = solve_problem(problem, loaded, progress=progress)
    floor = _Floor(best.lower_bound, best.bound_note)
    if best.feasible and best.objective <= most + PROVEN_GAP * abs(most):
        return Claim(float(digits), "reached", best, floor, [])
    if loaded.loss_model == "ac" and best.lower_bound is not None:
        floor = _floor_on_network(problem, best, most)
    is_below = floor.value is not None and most < floor.value - PROVEN_GAP * abs(floor.value)
    if not (is_below or best.proven_infeasible):
        return Claim(float(digits), "undecided", best, floor, [])
    return Claim(float(digits), "impossible", best, floor, find_allowances(problem, best, most))


def _has_assumed_ranges(best: Result) -> bool:
    return "search range" in wording.bound_caveats(best.bound_note)


def _floor_on_network(problem: Problem, best: Result, most: float) -> _Floor:
    """A run's bound is for exact limits and assumed search ranges. A paper need not have kept to those."""
    if problem.horizon is None:
        bound, note = _lenient_dispatch_bound(problem, best, most)
    else:
        prove = best.study.settings.optimizer.prove and best.stop_reason != "interrupted"
        settings = best.study.settings.optimizer.model_copy(update={"prove": prove})
        run = Run(best.controls["value"].to_numpy())
        run, note = bounded_schedule(problem, run, settings, None, lenient=True)
        if run.interrupted and run.lower_bound is None:
            raise KeyboardInterrupt
        bound = -math.inf if run.lower_bound is None else run.lower_bound
    if not math.isfinite(bound):
        return _Floor(None, "the relaxation gave no finite value without the assumed search ranges")
    return _Floor(bound, note)


def _lenient_dispatch_bound(problem: Problem, best: Result, most: float) -> tuple[float, str]:
    from eedopf.solvers.bounds.ac.bound import relax  # needs pandapower
    from eedopf.solvers.bounds.ac.tree import Tree

    settings = best.study.settings.optimizer
    root = relax(problem.securing([]) if problem.security else problem, settings.prove, lenient=True)
    if root.node.solution.interrupted:
        raise KeyboardInterrupt
    tree = Tree(root.relaxation, root.node, most + 2 * PROVEN_GAP * abs(most))
    if settings.prove and best.stop_reason != "interrupted":
        tree.grow(settings.prove_nodes or root.default_solves)
    return tree.bound, root.method + ", tightened" * bool(tree.solves) + root.caveats


class Claim(Findings):
    """`claim` is "impossible", "reached" or "undecided". `best` is our own answer to the study."""

    _KIND = "claim"
    _TABLES = ("allowances",)
    _FACTS = ("claim", "claimed", "lower_bound", "bound_note")

    def __init__(
        self, claimed: float, claim: str, best: Result, floor: _Floor, allowances: list[dict[str, Any]]
    ) -> None:
        self.title, self.claimed, self.claim, self.best = best.study.title, claimed, claim, best
        self.lower_bound, self.bound_note = floor.value, floor.note
        self.allowances = pd.DataFrame(allowances, columns=ALLOWANCE_COLUMNS)

    def _facts(self) -> dict[str, Any]:
        best = self.best
        return super()._facts() | {
            "objective_name": best.objective_name,
            "objective_unit": best.objective_unit,
            "best": {"objective": best.objective, "feasible": best.feasible},
            "verdict": " ".join(self._conclusion()),
            "notices": best.notices,
        }

    def _draw(self) -> Figures:
        return {}

    def _page(self) -> Page:
        best, rows = self.best, self.allowances.to_dict("records")
        totals = {"Claimed": self.claimed, "Our best": best.objective if best.feasible else None}
        totals["Lower bound"] = self.lower_bound
        enough = [(self._outcome(row), wording.remedy_flags(row["set"])) for row in rows if row["allows"]]
        short = [self._outcome(row) for row in rows if not row["allows"]]
        sections = [
            Section("allowed", "What would allow it, each solved and found feasible", commands=enough),
            Section("short", "Tried, and not enough", short),
            Section("notices", "What the study holds or assumes", list(best.notices["text"])),
        ]
        shown = [(label, self._amount(value)) for label, value in totals.items() if value is not None]
        return Page(self.title, self._conclusion(), shown, sections, _TONES[self.claim])

    def _conclusion(self) -> list[str]:
        best, claimed = self.best, self._amount(self.claimed)
        noun = "dispatch" if best.study.profile is None else "schedule"
        if self.claim == "reached":
            by_rounding = ", which equals it within rounding" * (best.objective > self.claimed)
            return [f"Reached: our run gives {self._amount(best.objective)}{by_rounding}, and is feasible."]
        caveats = [sentence] if (sentence := wording.bound_caveats(self.bound_note).strip()) else []
        if best.proven_infeasible:
            return ["Impossible: the study is proven infeasible, whatever the objective.", *caveats]
        if self.lower_bound is None:
            return [f"Undecided: our run does not reach {claimed}.", f"No lower bound: {self.bound_note}."]
        bound = self._amount(self.lower_bound)
        if self.claim == "impossible":
            return [
                f"Impossible: no {noun} within the limits gives {claimed}. None is below {bound}.",
                *caveats,
            ]
        lines = [f"Undecided: our run does not reach {claimed}, and the lower bound of {bound} allows it."]
        exact = -math.inf if best.lower_bound is None else best.lower_bound
        if exact > self.claimed and _has_assumed_ranges(best):
            lines.append(
                "It could only be reached beyond the search ranges that stand in for missing limits."
            )
        elif exact > self.claimed and best.study.profile is not None and best.study.loss_model == "ac":
            lines.append(f"With no tolerance on the limits, none is below {self._amount(exact)}.")
        elif best.study.settings.security.outages:
            lines.append("The bound leaves out the outages, so it cannot rule out what securing them adds.")
        elif best.study.settings.optimizer.prove:
            lines.append("A larger optimizer.prove_nodes may decide it.")
        else:
            lines.append("--prove may decide it.")
        return lines

    def _outcome(self, row: dict[Any, Any]) -> str:
        reached = (
            "no feasible point was found" if pd.isna(row["objective"]) else self._amount(row["objective"])
        )
        return f"{row['text']}: {reached}."

    def _amount(self, value: float) -> str:
        return f"{number(value, 8)} {self.best.objective_unit}".rstrip()

    def __repr__(self) -> str:
        return f"Claim({self.title!r}: {self._amount(self.claimed)} is {self.claim})"
