"""Turns a network, study or result into the set-points to screen, and the limits to hold them to."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.voltages.runs import is_bare_network, is_saved_result
from eedopf.errors import InputError
from eedopf.io.network_names import short_name
from eedopf.io.networks import load_network
from eedopf.io.results import load_result
from eedopf.io.study_files import load_study
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_facts import stored_options
from eedopf.model.notices import Notice, notice
from eedopf.model.outages import BRANCH_ENDS, Outage, named_outages
from eedopf.model.setting_checks import parse_settings, with_overrides
from eedopf.model.study import Study
from eedopf.optimizers.run import Progress
from eedopf.pipeline.notices import reader_notices
from eedopf.pipeline.plain_flow import branch_name
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule import period_result
from eedopf.pipeline.solve import solve_problem
from eedopf.powerflow.flow import PowerFlow
from eedopf.powerflow.start import node_voltages
from eedopf.problem.ac_model import AcModel
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.problem import Problem
from eedopf.problem.regulated import with_regulators

_CONTROL = ("kind", "name", "value")
AFTER_AN_OUTAGE = ("security.rating_percent", "security.voltage")
_LIMITS = ("voltage", "reactive", "branch", "angle", "supplied", "ratings", "loading_percent")
_SCREENING_KEYS = (*(f"limits.{key}" for key in _LIMITS), *AFTER_AN_OUTAGE, "security.outages")


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    subject: Study | Result | Net
    changes: Mapping[str, Any] = field(default_factory=dict)  # study keys for the screening alone


@dataclass(frozen=True, eq=False)
class Dispatch:
    study: Study  # its `security` always has outages, or it could hold no limits
    model: AcModel
    x: Floats
    has_list: bool  # whether those outages are the user's
    enforces_q_limits: bool
    notices: list[Notice]
    result: Result | None = None
    period: int | None = None

    @property
    def redispatch_mw(self) -> dict[str, dict[str, float]]:
        """Of a corrective result, by outage and unit."""
        rows = [] if self.result is None else self.result.outages.to_dict("records")
        return {row["name"]: row["redispatch_mw"] for row in rows if row["redispatch_mw"]}

    @property
    def named(self) -> list[Outage]:
        """The outages that the study lists one by one."""
        names = self.study.settings.security.outages
        return [] if isinstance(names, str) else named_outages(self.study.network, names, self.study.source)


def open_source(source: Any, overrides: Mapping[str, Any] | None = None) -> Source:
    changes, is_text = dict(overrides or {}), isinstance(source, str | os.PathLike)
    if isinstance(source, Source):
        return source
    for section in ("limits", "security"):
        if isinstance(changes.get(section), Mapping):
            changes = {f"{section}.{key}": value for key, value in changes.pop(section).items()} | changes
    if is_bare_network(source):
        name = str((short_name(source) if is_text else source.get("name")) or "network")
        cure = "add --optimize to solve it as a study"
        _refuse_other_keys(changes, ("demand_mw", *_SCREENING_KEYS), f"{name} is a network", cure)
        return Source(name, load_network(source), changes)
    if isinstance(source, Result) or (is_text and is_saved_result(source)):
        result = load_result(source) if is_text else source
        path = Path(source).resolve() if is_text else None
        name = result.study.name if path is None else (path if path.is_dir() else path.parent).name
        cure = "give its study/ folder to solve it again"
        _refuse_other_keys(changes, _SCREENING_KEYS, f"{name} is a result", cure)
        _require_network(result.study, name)
        return Source(name, result, changes)
    later = {key: changes.pop(key) for key in AFTER_AN_OUTAGE if key in changes}
    study = load_study(source, changes)
    _require_network(study, study.name)
    if study.settings.security.outages:
        return Source(study.name, study.replace(later))
    parse_settings(with_overrides({}, later), study.source)  # for its errors, before the study is solved
    return Source(study.name, study, later)


def dispatch_of(
    source: Source, period: object, enforce_q_limits: bool, threads: int, progress: Progress | None
) -> Dispatch:
    """A study is solved first."""
    subject = source.subject
    study = subject.study if isinstance(subject, Result) else subject
    if period is not None:
        if not isinstance(study, Study) or study.profile is None:
            raise InputError(f"{source.name} has no profile, so it has no periods. Leave the period out.")
        study.profile.row_of(period)
    if isinstance(subject, Study):
        subject = solve_problem(Problem(subject, threads), subject, bound=False, progress=progress)
    if not isinstance(subject, Result):
        enforce_q_limits = enforce_q_limits or bool(stored_options(subject).get("enforce_q_lims"))
        return _of_network(subject, source, enforce_q_limits, threads)
    state, number, notices = _one_period(subject, period)
    if state.study.loss_model == "ac":
        found = _of_result(state, source, enforce_q_limits, threads)
    else:
        switches = state.study.settings.limits.model_dump(include=set(_LIMITS) - {"ratings"})
        switches["voltage"] = switches["voltage"] is not False  # its net has the ranges and ratings
        changes = {f"limits.{key}": value for key, value in switches.items()} | dict(source.changes)
        found = _of_network(state._net, replace(source, changes=changes), enforce_q_limits, threads)
        text = "The dispatch was found without AC losses. It is screened as it runs on the AC network."
        notices.append(Notice("assumed", [], text))
    return replace(found, result=subject, period=number, notices=[*notices, *found.notices])


def _refuse_other_keys(changes: Mapping[str, Any], allowed: tuple[str, ...], lead: str, cure: str) -> None:
    for key in changes:
        if ".".join(key.split(".")[:2]) not in allowed:
            raise InputError(
                f"{lead}, which is screened at its own set-points, so {key} cannot be set. Remove it, or "
                f"{cure}. These can be set: {', '.join(allowed)}."
            )


def _require_network(study: Study, name: str) -> None:
    if study.network is None:
        raise InputError(
            f"{name} has no network, so it has no outages. Give a study with a `network`, such as "
            "ieee30-opf, or a network, such as case30."
        )


def _one_period(result: Result, period: object) -> tuple[Result, int | None, list[Notice]]:
    if (profile := result.study.profile) is None:
        return result, None, []
    row = int(np.argmax(result.periods["demand_mw"])) if period is None else profile.row_of(period)
    why = ", which has the highest demand. For another, give --period" * (period is None)
    text = f"This is period {profile.labels[row]}, one of {len(profile):,}{why}."
    return period_result(result, profile.periods[row]), profile.periods[row], [Notice("assumed", [], text)]


def _of_network(net: Net, source: Source, enforce_q_limits: bool, threads: int) -> Dispatch:
    """As a study that moves nothing, and needs no costs. A rating is a limit, as in `eedopf voltages`."""
    net = copy.copy(net)
    net["poly_cost"], net["pwl_cost"] = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    held = {"controls": {"voltage": False, "dclines": False}, "limits": {"loading_percent": 100}}
    data = with_overrides(held, source.changes)
    listed = data.setdefault("security", {}).get("outages")
    data["security"]["outages"] = listed or "all"
    study = Study._from_parts(net, None, parse_settings(data, source.name), source.name, source.name)
    model = _model(study, enforce_q_limits, threads)
    x = np.array([variable.start for variable in model.variables], dtype=float)
    x = _within_q_limits(model, x) if enforce_q_limits else x
    notices = [] if "limits.loading_percent" in source.changes else _limited_by_rating(net, model)
    return Dispatch(study, model, x, bool(listed), enforce_q_limits, [*notices, *reader_notices(net)])


def _limited_by_rating(given: Net, model: AcModel) -> list[Notice]:
    stated = {
        (table, index)
        for table in BRANCH_ENDS
        for index in given[table].index[column(given[table], "max_loading_percent") > 0]
    }
    limited = model.network.grid.ratings.table.dropna(subset="max_loading_percent").to_dict("records")
    names = [branch_name(row) for row in limited if (row["element"], row["index"]) not in stated]
    text = (
        "The network states no loading limit for {}, so the rating is the limit (set limits.loading_percent)."
    )
    return notice("assumed", names, text)


def _of_result(result: Result, source: Source, enforce_q_limits: bool, threads: int) -> Dispatch:
    study = with_regulators(result.study) if result.study.settings.security.outages else result.study
    listed = source.changes.get("security.outages", study.settings.security.outages)
    study = study.replace({**source.changes, **({} if listed else {"security.outages": "all"})})
    model = _model(study, enforce_q_limits, threads)
    # Other limits can free a voltage that was held, so the controls are matched by name.
    values = dict(zip(_control_keys(result.controls), result.controls["value"], strict=True))
    ours = pd.DataFrame([(row.kind, row.name, row.start) for row in model.variables], columns=[*_CONTROL])
    x = np.array([values.get(*pair) for pair in zip(_control_keys(ours), ours["value"], strict=True)], float)
    if result.converged:
        vm_pu, va_degree = result.buses[["vm_pu", "va_degree"]].to_numpy(float).T
        if not np.allclose(model.solve(x[None]).flow.vm_pu[0], vm_pu, 0, 1e-4, equal_nan=True):
            model = model.restarted(node_voltages(model.network.grid, vm_pu, va_degree))
    return Dispatch(study, model, x, bool(listed), enforce_q_limits, reader_notices(study.network))


def _control_keys(controls: pd.DataFrame) -> list[tuple[str, str, int]]:
    repeats = controls.groupby(["kind", "name"]).cumcount()
    return list(zip(controls["kind"], controls["name"], repeats, strict=True))


def _model(study: Study, enforce_q_limits: bool, threads: int) -> AcModel:
    network = NetworkSetup(study, threads)
    if enforce_q_limits:
        network.fleet.flow = PowerFlow(network.fleet.net, threads, enforce_q_lims=True)
    return AcModel(study, network)


def _within_q_limits(model: AcModel, x: Floats) -> Floats:
    """The power flow then clips each static generator's Q, as runpp does."""
    variables = model.variables
    is_clipped = variables.kinds == "q_mvar"
    is_clipped[is_clipped] = model.fleet.elements[variables.owners[is_clipped]] == "sgen"
    return np.where(is_clipped, x.clip(variables.lower, variables.upper), x)
