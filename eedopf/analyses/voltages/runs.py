"""Turns networks, studies and results into labelled operating points."""

import math
import numbers
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eedopf.catalog import bundled_studies
from eedopf.errors import InputError
from eedopf.grid.compile import compile_grid
from eedopf.io.network_names import short_name
from eedopf.io.results import is_result, load_result
from eedopf.io.study_files import load_study, parse_overrides
from eedopf.io.study_parts import is_net
from eedopf.model.arrays import Net
from eedopf.model.notices import Notice
from eedopf.model.setting_checks import parse_settings, with_overrides
from eedopf.model.study import Study
from eedopf.optimizers.run import Progress
from eedopf.pipeline.plain_flow import OperatingPoint, plain_flow
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule import period_result
from eedopf.pipeline.solve import solve_problem
from eedopf.problem.network_setup import scale_loads
from eedopf.problem.problem import Problem
from eedopf.report.periods import period_names

_NETWORK_KEYS = ("demand_mw", "limits.voltage")
_INTACT = "The voltages shown are those before any outage. For those after each, use `eedopf outages`."


@dataclass(frozen=True, eq=False)
class Case:
    label: str
    point: OperatingPoint
    result: Result | None = None  # None for a plain power flow
    is_before: bool = False
    schedule: Result | None = None  # of which `result` is one period
    period: int | None = None
    notices: Sequence[Notice] = ()

    @property
    def failed(self) -> bool:
        """A network's own set-points may break limits, and may diverge if they are only a study's start."""
        if self.result is None:
            return not (self.point.converged or self.is_before)
        return not (self.point.converged and (self.schedule or self.result).feasible)


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    subject: Study | Result | Net


def is_bare_network(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return is_net(source)
    if (
        is_result(source)
        or os.fspath(source) in bundled_studies()
        or os.path.isfile(Path(source, "study.toml"))
    ):
        return False
    from eedopf.io.networks import is_network  # needs pandapower

    return is_network(os.fspath(source))


def is_saved_result(source: str | os.PathLike[str]) -> bool:
    return source not in bundled_studies() and is_result(source)


def open_source(source: Any) -> Source:
    if isinstance(source, Source):
        return source
    is_text = isinstance(source, str | os.PathLike)
    if is_bare_network(source):
        from eedopf.io.networks import load_network  # needs pandapower

        name = short_name(source) if is_text else source.get("name")
        return Source(str(name or "network"), load_network(source))
    if isinstance(source, Result):
        opened = Source(source.study.name, source)
    elif is_text and is_saved_result(source):
        path = Path(source).resolve()
        opened = Source((path if path.is_dir() else path.parent).name, load_result(source))
    else:
        study = load_study(source)
        opened = Source(study.name, study)
    study = opened.subject.study if isinstance(opened.subject, Result) else opened.subject
    if study.network is None:
        raise InputError(
            f"{opened.name} has no network, so it has no bus voltages. Give a study with a `network`, "
            "such as ieee30-opf, or a network, such as ieee30."
        )
    return opened


def changed_network(source: Source, assignments: list[str]) -> Source:
    """Applies the study keys that mean something to a plain power flow, and refuses the rest."""
    changes = parse_overrides(assignments)
    if others := [key for key in changes if key not in _NETWORK_KEYS]:
        raise InputError(
            f"{source.name} is a network, and its plain power flow takes only {' and '.join(_NETWORK_KEYS)}. "
            f"Remove --set {others[0]}, or add --optimize to solve it as a study."
        )
    settings = parse_settings(with_overrides({}, changes), source.name)
    net: Any = source.subject
    if settings.demand_mw is not None:
        scale_loads(net, compile_grid(net), settings.demand_mw, source.name)
    if (band := settings.limits.voltage) is not True:
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = band or (float("nan"), float("nan"))
    return source


def make_cases(
    sources: Sequence[Source],
    demands_mw: Sequence[float] | None,
    labels: Sequence[str] | None,
    enforce_q_limits: bool,
    threads: int,
    progress: Progress | None,
    period: object = None,
) -> list[Case]:
    """Each source at each demand. A lone study also gets its network as it was before optimization."""
    demands = _checked_demands(demands_mw, sources)
    names = _labels(sources, demands, labels)
    _check_period(sources, period)
    jobs = [(source, demand_mw) for source in sources for demand_mw in demands]
    cases = []
    for label, (source, demand_mw) in zip(names, jobs, strict=True):
        if isinstance(source.subject, Result):
            cases.append(_result_case(label, source.subject, period))
        elif isinstance(source.subject, Study):
            study = source.subject if demand_mw is None else source.subject.replace({"demand_mw": demand_mw})
            problem = Problem(study, threads)
            result = solve_problem(problem, study, bound=False, progress=progress)
            cases.append(_result_case(label, result, period))
            if len(jobs) == 1 and problem.network is not None:
                lead = f"{label}, " if labels is not None else ""
                cases[0] = replace(cases[0], label=f"{lead}after")
                row = study.profile.row_of(cases[0].period) if study.profile else 0
                net = problem.snapshots[row].model.network.net  # type: ignore[union-attr]
                before = plain_flow(net, enforce_q_limits=enforce_q_limits)
                cases.append(Case(f"{lead}before", before, is_before=True, period=cases[0].period))
            if result.stop_reason == "interrupted":
                break
        else:
            cases.append(Case(label, plain_flow(source.subject, demand_mw, source.name, enforce_q_limits)))
    return cases


def _check_period(sources: Sequence[Source], period: object) -> None:
    """Before anything is solved."""
    studies = [
        source.subject.study if isinstance(source.subject, Result) else source.subject for source in sources
    ]
    profiles = [study.profile for study in studies if isinstance(study, Study) and study.profile]
    if period is not None and not profiles:
        raise InputError(f"{sources[0].name} has no profile, so it has no periods. Leave the period out.")
    for profile in profiles if period is not None else ():
        profile.row_of(period)


def _period_case(label: str, schedule: Result, period: object) -> Case:
    profile, lowest_pu = schedule.study.profile, schedule.buses.groupby("period")["vm_pu"].min()
    assert profile is not None
    chosen = ""
    if period is None:
        is_solved = lowest_pu.notna().any()
        period = lowest_pu.idxmin() if is_solved else profile.periods[0]
        chosen = (
            ", which has the schedule's lowest voltage" * bool(is_solved) + ". For another, give --period"
        )
    row = profile.row_of(period)
    part = period_result(schedule, profile.periods[row])
    part = replace(part, notices=schedule.notices, stop_reason=schedule.stop_reason)
    text = f"This is {period_names(schedule)[profile.periods[row]]}, one of {len(profile):,}{chosen}."
    notices = [Notice("assumed", [], text)]
    return replace(_result_case(label, part), schedule=schedule, period=profile.periods[row], notices=notices)


def _result_case(label: str, result: Result, period: object = None) -> Case:
    """With a loss formula, a result's buses are those of its AC replay."""
    if result.study.profile is not None:
        return _period_case(label, result, period)
    replay = result.ac_replay
    converged = replay["converged"] if replay else result.converged
    loss_mw = replay["loss_mw"] if replay else result.loss_mw
    loss_mw = loss_mw if converged else math.nan
    point = OperatingPoint(result._net, converged, result.demand_mw, loss_mw, result.buses, result.branches)
    notices = [Notice("left_out", [], _INTACT)] * bool(result.study.settings.security.outages)
    return Case(label, point, result, notices=notices)


def _checked_demands(demands_mw: Any, sources: Sequence[Source]) -> list[float | None]:
    if demands_mw is None:
        return [None]
    demands = [demands_mw] if isinstance(demands_mw, numbers.Real | str) else list(demands_mw)
    if not demands or not all(isinstance(mw, numbers.Real) and 0 < float(mw) < math.inf for mw in demands):
        raise InputError(f"The demands are {demands}. Give positive numbers in MW, such as 200, 250 and 300.")
    for source in sources:
        if isinstance(source.subject, Result):
            raise InputError(
                f"{source.name} is a result, solved for one demand. For other demands give its study, "
                "which is in the result's study/ folder."
            )
    return [float(mw) for mw in demands]


def _labels(
    sources: Sequence[Source], demands: list[float | None], labels: Sequence[str] | None
) -> list[str]:
    """The user's labels name either the sources or the cases."""
    names = [source.name for source in sources]
    if labels is not None:
        names = [labels] if isinstance(labels, str) else [str(label) for label in labels]
        if len(names) == len(sources) * len(demands):
            return list(_numbered(names))
        if len(names) != len(sources):
            raise InputError(f"There are {len(names)} labels. Give {len(sources)}: one for each source.")
    if demands == [None]:
        return list(_numbered(names))
    leads = [f"{name}, " for name in names] if len(names) > 1 or labels is not None else [""]
    return list(_numbered([f"{lead}{demand_mw:g} MW" for lead in leads for demand_mw in demands]))


def _numbered(names: list[str]) -> Iterator[str]:
    seen, taken = Counter[str](), set(names)
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        yield name if seen[name] == 1 else f"{name} ({seen[name]})"
