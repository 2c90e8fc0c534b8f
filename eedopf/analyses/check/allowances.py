"""Changes to a study that make an impossible objective possible. Each is solved and confirmed."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from eedopf.errors import DisagreementError, EedopfWarning, InputError
from eedopf.pipeline.remedies.controls import freed_controls
from eedopf.pipeline.remedies.cure import Cure
from eedopf.pipeline.result import Result
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.problem import Problem
from eedopf.problem.voltage_controls import USUAL_BAND_PU

ALLOWANCE_COLUMNS = ["text", "objective", "allows", "set"]
_SWITCHES = [  # the kinds of limit, and the change that lifts them
    ({"reactive_power", "capability"}, Cure("switch off the Q limits", {"limits.reactive": False})),
    ({"branch", "current"}, Cure("switch off the branch ratings", {"limits.branch": "off"})),
    ({"angle"}, Cure("switch off the angle limits", {"limits.angle": False})),
    ({"step"}, Cure("let taps and shunts move without steps", {"controls.continuous": True})),
]


def find_allowances(problem: Problem, best: Result, most: float) -> list[dict[str, Any]]:
    """The changes tried, each with the objective then reached. Ctrl-C keeps those solved so far."""
    rows: list[dict[str, Any]] = []

    def allows(cure: Cure) -> bool:
        objective = _objective_with(problem, cure)
        text = cure.text[0].upper() + cure.text[1:]
        rows.append(
            {"text": text, "objective": objective, "allows": objective <= most, "set": cure.assignments}
        )
        return objective <= most

    with contextlib.suppress(KeyboardInterrupt), warnings.catch_warnings():
        warnings.simplefilter("ignore", EedopfWarning)  # they were given for the study itself
        ladders = [ladder for ladder in _ladders(problem) if ladder]
        enough = [any(map(allows, ladder)) for ladder in ladders]
        if not any(enough) and not (len(ladders) > 1 and allows(reduce(add, (last for *_, last in ladders)))):
            any(map(allows, _without_losses(problem, best)))
    return sorted(rows, key=lambda row: not row["allows"])


def _objective_with(problem: Problem, cure: Cure) -> float:
    """NaN if no feasible point is found."""
    try:
        study = problem.study.replace(cure.overrides | {"optimizer": None})
        result = solve_problem(Problem(study), study, bound=False)
    except (InputError, DisagreementError):
        return np.nan
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return result.objective if result.feasible else np.nan


def _ladders(problem: Problem) -> Iterator[list[Cure]]:
    """For each kind of limit, its relaxations from the mildest on."""
    settings = problem.study.settings
    kinds = {row.kind for row in problem.base.constraints if row.enforced}
    if problem.study.loss_model == "ac":
        yield list(_wider_voltages(problem)) if "voltage" in kinds else []
        yield from ([cure] for lifted, cure in _SWITCHES if lifted & kinds)
        yield from ([cure] for cure in freed_controls(problem))
    if settings.limits.reserve_mw or settings.limits.reserve_percent:
        stated = (key for key in ("reserve_mw", "reserve_percent") if getattr(settings.limits, key))
        yield [Cure("drop the reserve under [limits]", {f"limits.{key}": 0 for key in stated})]
    if settings.security.outages:
        yield [Cure("leave out the outages", {"security": None})]
    holders = {"limits": settings.limits} | {f"areas.{n}": area for n, area in enumerate(settings.areas, 1)}
    for holder, section in holders.items():
        where = f" in area {section.name}" if holder != "limits" else ""  # type: ignore[union-attr]
        for key in ("caps", "emission_caps"):
            for name in getattr(section, key, ()):
                yield [Cure(f"remove the cap on {name}{where}", {f"{holder}.{key}.{name}": None})]


def _wider_voltages(problem: Problem) -> Iterator[Cure]:
    assert problem.network is not None
    voltages, band = problem.network.voltages, problem.study.settings.controls.voltage
    # A range under [controls] holds at the generators, whatever [limits] says.
    has_range = not isinstance(band, bool)
    rows = problem.network.load_bus_rows if has_range else np.arange(len(voltages.min_pu))
    low, high = voltages.min_pu[rows], voltages.max_pu[rows]
    floor = float(low[np.isfinite(low)].min(initial=1.0)) if np.isfinite(low).any() else USUAL_BAND_PU[0]
    ceiling = float(high[np.isfinite(high)].max(initial=USUAL_BAND_PU[1]))
    whose = "load voltages" if has_range else "voltages"
    if (high < ceiling).any():
        yield Cure(f"allow {whose} up to {ceiling:.2f} pu", {"limits.voltage": [floor, ceiling]})
    if (low > (floor := min(floor, USUAL_BAND_PU[0]))).any():
        text = f"allow {whose} from {floor:.2f} to {ceiling:.2f} pu"
        yield Cure(text, {"limits.voltage": [floor, ceiling]})
    yield Cure("switch off the voltage limits of load buses", {"limits.voltage": False})


def _without_losses(problem: Problem, best: Result) -> Iterator[Cure]:
    """A dispatch that falls short of the demand plus the loss is the commonest cause of too low a cost."""
    if best.loss_mw > 0 and best.objective_name != "loss":
        network = "network and its " * (problem.study.loss_model == "ac")
        outages: dict[str, Any] = {"security": None} if problem.study.settings.security.outages else {}
        yield Cure(f"leave out the {network}losses", {"losses.model": "none"} | outages)
