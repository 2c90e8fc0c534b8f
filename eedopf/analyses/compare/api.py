"""`eedopf.compare`."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from eedopf.analyses.compare.comparison import Comparison
from eedopf.analyses.compare.ranking import Ranking, study_folders
from eedopf.analyses.compare.runs import PAPER_METHODS, Entrants, Trials
from eedopf.analyses.experiment import each_warning_once
from eedopf.analyses.jobs import Runner
from eedopf.analyses.journal import Journal, digest
from eedopf.errors import InputError
from eedopf.io.folders import updated_folder
from eedopf.io.study_files import load_study
from eedopf.io.study_parts import is_net
from eedopf.model.study import Study
from eedopf.pipeline.search import DEFAULT_EVALUATIONS
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.progress import ProgressChoice, shown_progress

Source: TypeAlias = Study | str | os.PathLike[str]
ByStudy: TypeAlias = float | Sequence[float | None] | None


@each_warning_once()
def compare(
    study: Source | Sequence[Source] | Mapping[str, Source],
    optimizers: Entrants = PAPER_METHODS,
    *,
    trials: int = 30,
    evaluations: int | None = None,
    seed: int | None = None,
    polish: bool = False,
    best_known: ByStudy = None,
    target: ByStudy = None,
    workers: int = 1,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
    progress: ProgressChoice = None,
) -> Any:
    """Runs each optimizer on the same seeds and budget, and returns a `Comparison`.

    An entrant is a name, `"name:key=value"`, an ask/tell class, or a pair of one and its parameters; a
    dict labels them. A list or dict of studies gives a `Ranking`, and `best_known` and `target` are then
    lists. With `folder`, each trial is saved as it ends and a second call resumes.
    """
    several = isinstance(study, list | tuple | Mapping) and not is_net(study)
    studies = _named_studies(study if several else [study])
    plans = {}
    for name, loaded in studies.items():
        budget = evaluations or loaded.settings.optimizer.evaluations or DEFAULT_EVALUATIONS
        options = {"seed": seed, "evaluations": budget, "polish": polish}
        plans[name] = Trials(with_optimizer(loaded, None, options), optimizers, trials)
    references = list(
        zip(
            _by_study("best_known", best_known, len(plans)),
            _by_study("target", target, len(plans)),
            strict=True,
        )
    )
    with shown_progress("compare", progress) as update:
        runner = Runner(workers, scheduler, folder, overwrite, update)
        if several:
            return _rank(plans, references, runner, figures)
        (plan,), ((best_known, target),) = plans.values(), references
        return Comparison(plan, best_known, target, runner)._conclude(figures)


def _rank(
    plans: Mapping[str, Trials], references: Sequence[tuple[Any, Any]], runner: Runner, figures: bool
) -> Ranking:
    """Each study is an experiment of its own in a subfolder, so that a later call may add studies."""
    root = None if runner.folder is None else Path(runner.folder)
    if root is not None:
        Journal(root, "ranking", None, list(plans), runner.overwrite)
    total, before = sum(plan.count for plan in plans.values()), 0

    def update(done: int, _: int) -> None:
        if runner.progress:
            runner.progress(before + done, total)

    comparisons = {}
    for (name, subfolder), (best_known, target) in zip(study_folders(plans).items(), references, strict=True):
        part = replace(runner, folder=root and root / subfolder, progress=update)
        comparisons[name] = Comparison(plans[name], best_known, target, part)._conclude(figures)
        before += plans[name].count
    ranking = Ranking(comparisons)
    if root is not None:
        with updated_folder(root) as stage:
            ranking._write_overview(stage, figures)
    return ranking


def _named_studies(sources: Any) -> dict[str, Study]:
    if not sources:
        raise InputError("There is no study to compare on. Name one, such as ieee30-opf.")
    if isinstance(sources, Mapping):
        return {str(name): load_study(source) for name, source in sources.items()}
    named: dict[str, Study] = {}
    for study in map(load_study, sources):
        name, number = study.name, 1
        while name in named:
            if digest(named[name]) == digest(study):
                raise InputError(f"The study '{study.name}' is listed twice. Remove one.")
            name = f"{study.name}-{(number := number + 1)}"
        named[name] = study
    return named


def _by_study(name: str, given: Any, count: int) -> list[float | None]:
    values: list[Any] = (
        [None] * count if given is None else [given] if isinstance(given, Real | str) else list(given)
    )
    if len(values) != count:
        raise InputError(
            f"{name} needs one value for each study, in their order: {count}, not {len(values)}."
        )
    if not all(value is None or (isinstance(value, Real) and math.isfinite(value)) for value in values):
        raise InputError(f"{name} is {given!r:.60}. Give a finite number.")
    return values
