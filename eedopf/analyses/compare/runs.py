"""Optimizers x seeds at equal evaluations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from eedopf.analyses.jobs import Job, Record, Runner
from eedopf.analyses.workers import ShippedStudy
from eedopf.errors import InputError
from eedopf.io.study_files import parse_overrides
from eedopf.model.study import Study
from eedopf.optimizers.parameters import resolve_parameters
from eedopf.optimizers.registry import find_optimizer
from eedopf.pipeline.method_names import SOLVER_METHODS
from eedopf.size_limits import MAX_RUNS, refuse_above

Method = str | type
EntrantSpec = Method | tuple[Method, Mapping[str, Any]]
Entrants = Method | Sequence[EntrantSpec] | Mapping[str, EntrantSpec]

PAPER_METHODS = "pso,ipso,mipso,dpso,abc,hsabc"


class Trials:
    """Trial k of every entrant has the study's seed plus k. The study holds the budget and the polish."""

    def __init__(self, study: Study, entrants: Entrants, count: int) -> None:
        named = _named_entrants(entrants)
        if not isinstance(count, int) or count < 1:
            raise InputError(f"trials is {count!r}. Give a whole number, 1 or more.")
        refuse_above("compare", count * len(named), MAX_RUNS, "trials", "Ask for fewer.")
        shipped, seed = ShippedStudy.pack(study), study.settings.optimizer.seed
        self.study, self.labels, self._jobs = study, list[str](), list[Job]()
        for label, (method, parameters) in named.items():
            # Without its polish, `auto` would be a second lshade.
            options = {**parameters, "polish": True, "prove": False} if method == "auto" else parameters
            # With full AC the bound tells `auto` when to start again. Its trials share one relaxation.
            bound = method == "auto" and study.loss_model == "ac"
            jobs = [
                Job(shipped, {}, method, {**options, "seed": seed + trial}, bound) for trial in range(count)
            ]
            _check(jobs[0])
            self.labels += [label] * count
            self._jobs += jobs
        proof = study.settings.optimizer.model_dump(include={"prove", "prove_nodes"}, exclude_defaults=True)
        self._reference = Job(shipped, {"optimizer": None}, options=proof, bound=True)
        self.count = len(self._jobs) + 1

    def run(self, runner: Runner) -> tuple[list[tuple[Job, Record]], Record]:
        """Each trial's run, and the record of one `auto` solve as a reference."""
        # The plan names a class and not its code, so that an edit reruns that class and keeps the others.
        plan = [
            replace(job, optimizer=getattr(job.optimizer, "__name__", job.optimizer)).key
            for job in self._jobs
        ]
        runner.begin("comparison", self.study, plan, self.count)
        reference, *records = runner.run([self._reference, *self._jobs])
        return list(zip(self._jobs, records, strict=True)), reference


def _named_entrants(entrants: Entrants) -> dict[str, tuple[Method, dict[str, Any]]]:
    if isinstance(entrants, Mapping):
        return {str(label): _entrant(spec) for label, spec in entrants.items()} or _named_entrants([])
    if isinstance(entrants, type):
        entrants = [entrants]
    specs = [spec for spec in entrants.split(",") if spec.strip()] if isinstance(entrants, str) else entrants
    named = {}
    for method, parameters in map(_entrant, specs):
        name = method if isinstance(method, str) else method.__name__
        label = ":".join([name, *(f"{key}={value}" for key, value in parameters.items())])
        if label in named:
            raise InputError(f"The optimizer '{label}' is listed twice. Remove one, or give it a parameter.")
        named[label] = method, parameters
    if not named:
        raise InputError("There is no optimizer to compare. Name some, such as mipso,hsabc.")
    return named


def _entrant(spec: EntrantSpec) -> tuple[Method, dict[str, Any]]:
    """`hsabc:space_area=0.45`, a class, or either with a dict of parameters."""
    method, given = spec if isinstance(spec, tuple) else (spec, {})
    parameters = dict(given)
    if isinstance(method, str):
        if ".py:" in method:
            raise InputError(
                f"Only the command line loads an optimizer from a file ({method}). In Python, import the "
                "class and pass it."
            )
        name, *assignments = method.split(":")
        method, parameters = name.strip().lower(), parse_overrides(assignments) | parameters
    if method not in SOLVER_METHODS:
        find_optimizer(method)
    if shared := {"seed", "evaluations"} & parameters.keys():
        raise InputError(f"Every optimizer gets the same {shared.pop()}. Set it for the whole comparison.")
    return method, parameters


def _check(job: Job) -> None:
    """A slip in the study or in a parameter should stop the experiment now, not fail each of its trials."""
    study = job.settled_study()
    settings = study.settings.optimizer
    if job.optimizer is not None and job.optimizer not in SOLVER_METHODS:
        if study.settings.security.redispatch_percent:
            raise InputError(
                f"{study.source}: {settings.name} cannot redispatch after an outage. Compare only auto and "
                "ipopt, or secure the outages preventively with --set security.redispatch_percent=0."
            )
        parameters = {key: value for key, value in settings.parameters.items() if key != "first_penalty"}
        resolve_parameters(find_optimizer(job.optimizer), settings.name, parameters)
