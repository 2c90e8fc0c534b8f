"""One island's dispatch with each loss formula, and the dispatches with AC losses to set them against."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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

    def solved(study: Study, bound: bool = True) -> Result:
        result = solve_problem(Problem(study, threads), study, bound=bound)
        advance()
        return result

    try:
        references = {"unlimited": solved(held.replace(_NO_NETWORK_LIMITS | {"limits.branch": "off"}), False)}
        if full is None or _has_other_controls(full):
            references["held"] = solved(held, False)
        if full is not None:
            references["optimum"] = solved(full if "held" in references else held)
    except InputError as error:
        return Dispatches(str(error))
    with_limits = [references[name] for name in ("held", "optimum") if name in references]
    results = {"ac": next((result for result in with_limits if result.feasible), with_limits[0])}
    sections = {name: formula_settings(formula) for name, formula in formulas.items()}
    errors = {}
    for name, losses in (sections | {"none": {"model": "none"}}).items():
        try:
            with warnings.catch_warnings():
                # A derived matrix has the right scale, and the user's own has been checked.
                warnings.filterwarnings("ignore", ".*the B matrix", EedopfWarning)
                results[name] = solved(held.replace({"losses": losses}))
        except InputError as error:
            errors[name] = str(error)
    note = "" if results["ac"] is with_limits[0] else _CONTROLS_NEEDED
    return Dispatches(note, references, results, errors)


def _has_other_controls(study: Study) -> bool:
    problem = Problem(study)
    moves = (problem.variables.kinds != "p_mw") & (problem.upper > problem.lower)
    return bool(moves.any()) or study.settings.controls.sgens
