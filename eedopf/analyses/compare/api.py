"""`eedopf.compare`."""

import os
from pathlib import Path
from typing import Any

from eedopf.analyses.compare import tables
from eedopf.analyses.compare.markup import latex_table, markdown_table
from eedopf.analyses.compare.runs import PAPER_METHODS, Entrants, run_trials
from eedopf.analyses.compare.statistics import rank_tests
from eedopf.analyses.experiment import Experiment, each_warning_once
from eedopf.analyses.findings import Figures
from eedopf.analyses.jobs import JobProgress, Runner
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.search import DEFAULT_EVALUATIONS
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.wording import objective_label

_TARGET_SHARE = 1e-3


@each_warning_once()
def compare(
    study: Study | str | os.PathLike[str],
    optimizers: Entrants = PAPER_METHODS,
    *,
    trials: int = 30,
    evaluations: int | None = None,
    seed: int | None = None,
    polish: bool = False,
    best_known: float | None = None,
    target: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
    progress: JobProgress | None = None,
) -> "Comparison":
    """Runs each optimizer on the same seeds and budget.

    An entrant is a name, `"name:key=value"`, an ask/tell class, or a pair of one and its parameters; a
    dict labels them. With `folder`, each trial is saved as it ends and a second call resumes.
    """
    loaded = load_study(study)
    budget = evaluations or loaded.settings.optimizer.evaluations or DEFAULT_EVALUATIONS
    loaded = with_optimizer(loaded, None, {"seed": seed, "evaluations": budget, "polish": polish})
    runner = Runner(workers, scheduler, folder, overwrite, progress)
    return Comparison(loaded, optimizers, trials, best_known, target, runner)._conclude(figures)


class Comparison(Experiment):
    _KIND = "comparison"
    _TABLES = ("summary", "trials", "tests", "convergence")
    _FACTS = ("best_known", "lower_bound", "target", "kruskal_p_value", "resumed")

    def __init__(
        self,
        study: Study,
        entrants: Entrants,
        count: int,
        best_known: float | None,
        target: float | None,
        runner: Runner,
    ) -> None:
        labels, runs, reference = run_trials(study, entrants, count, runner)
        super().__init__(study, runs, runner)
        records, self._best_known_from = [record for _, record in runs], "given"
        if best_known is None:
            labelled = zip([reference, *records], ["auto", *labels], strict=True)
            found = [(record["objective"], label) for record, label in labelled if record.get("feasible")]
            best_known, self._best_known_from = min(found, key=lambda pair: pair[0], default=(None, ""))
        if target is None and best_known is not None:
            target = best_known + _TARGET_SHARE * abs(best_known)
        self.best_known, self.lower_bound, self.target = best_known, reference.get("lower_bound"), target
        self.trials = tables.trial_table(labels, runs, target)
        self.convergence = tables.convergence_table(
            labels, records, study.settings.optimizer.evaluations or 1
        )
        self.summary = tables.summarize(self.trials, self.best_known, self.lower_bound)
        self.kruskal_p_value, self.tests = rank_tests(self.trials)

    def to_markdown(self) -> str:
        return markdown_table(self.summary, tables.SUMMARY_COLUMNS)

    def to_latex(self) -> str:
        return latex_table(self.summary, tables.SUMMARY_COLUMNS)

    def _facts(self) -> dict[str, Any]:
        settings = self.study.settings.optimizer
        budget = {"evaluations": settings.evaluations, "polish": settings.polish}
        return budget | {"best_known_from": self._best_known_from} | super()._facts()

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for suffix, markup in (("md", markdown_table), ("tex", latex_table)):
            for name, columns in (("summary", tables.SUMMARY_COLUMNS), ("tests", tables.TEST_COLUMNS)):
                (folder / f"{name}.{suffix}").write_text(markup(self.tables[name], columns), encoding="utf-8")

    def _draw(self) -> Figures:
        from eedopf.analyses.compare.figures import box_plot, convergence_bands

        label = objective_label(self.study, self.study.settings.objective.minimize)
        return {
            "convergence": convergence_bands(self.convergence, self.best_known, label),
            "box_plot": box_plot(self.trials, self.best_known, label),
        }
