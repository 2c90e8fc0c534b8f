"""One island's dispatch with each loss formula, and the dispatches with AC losses to set them against."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from eedopf.errors import EedopfWarning, InputError
from eedopf.model.study import Study
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.problem import Problem

REFERENCE_RUNS = 3
_NO_NETWORK_LIMITS = {"limits.voltage": False, "limits.reactive": False, "limits.angle": False}
_CONTROLS_NEEDED = (
    "No dispatch keeps the network's limits at its own voltages, taps and shunts. The full AC row is "
    "therefore the study's optimum, and the part for limits also holds what those controls are worth."
)
_CONTROLS_COUNTED = (
    "The full AC row is the study's optimum, so the part for limits also holds what its other controls are "
    "worth."
)


@dataclass(frozen=True, eq=False)
class Dispatches:
    """`references` have AC losses: `unlimited` and `held` move P alone, and `optimum` is the study's."""

    note: str = ""  # why there are none, or what the `ac` model stands for
    references: dict[str, Result] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict)  # by model; `ac` is one of the references
    errors: dict[str, str] = field(default_factory=dict)  # of the models that have no dispatch


def formula_settings(formula: KronFormula) -> dict[str, Any]:
    """The `[losses]` section that states the formula."""
    return {"model": "kron", "b": formula.b.tolist(), "b0": formula.b0.tolist(), "b00_mw": formula.b00_mw}


def solve_models(
    held: Study,
    full: Study | None,
    formulas: Mapping[str, KronFormula],
    threads: int,
    advance: Callable[[], None],
) -> Dispatches:
    """`held` has P as its only control. `full` is the study itself, unless `held` is one island of it."""
    sections = {name: formula_settings(formula) for name, formula in formulas.items()}
    return with_models(solve_references(held, full, threads, advance), held, sections, threads, advance)


def solve_references(
    held: Study, full: Study | None, threads: int, advance: Callable[[], None]
) -> Dispatches:
    solved = partial(_solved, threads, advance)
    try:
        references = {"unlimited": solved(held.replace(_NO_NETWORK_LIMITS | {"limits.branch": "off"}), False)}
        has_more = full is None or _has_other_controls(full)
        # P alone seldom keeps the limits in every period, and the search that shows it is long.
        if has_more and held.profile is None:
            references["held"] = solved(held, False)
        if full is not None:
            references["optimum"] = solved(full if has_more else held, held.profile is None)
    except InputError as error:
        return Dispatches(str(error))
    with_limits = [references[name] for name in ("held", "optimum") if name in references]
    best = next((result for result in with_limits if result.feasible), with_limits[0])
    note = "" if best is with_limits[0] else _CONTROLS_NEEDED
    return Dispatches(_CONTROLS_COUNTED if has_more and held.profile else note, references, {"ac": best})


def with_models(
    found: Dispatches, held: Study, sections: Mapping[str, Any], threads: int, advance: Callable[[], None]
) -> Dispatches:
    """The references, and beside them the dispatch with each `[losses]` section, and with no losses."""
    results, errors = dict(found.results), {}
    for name, losses in {**sections, "none": {"model": "none"}}.items() if results else ():
        try:
            with warnings.catch_warnings():
                # A derived matrix has the right scale, and the user's own has been checked.
                warnings.filterwarnings("ignore", ".*the B matrix", EedopfWarning)
                results[name] = _solved(
                    threads, advance, held.replace({"losses": losses}), held.profile is None
                )
        except InputError as error:
            errors[name] = str(error)
    return replace(found, results=results, errors=errors)


def _solved(threads: int, advance: Callable[[], None], study: Study, bound: bool) -> Result:
    result = solve_problem(Problem(study, threads), study, bound=bound)
    advance()
    return result


def _has_other_controls(study: Study) -> bool:
    problem = Problem(study)
    moves = (problem.variables.kinds != "p_mw") & (problem.upper > problem.lower)
    return bool(moves.any()) or study.settings.controls.sgens
