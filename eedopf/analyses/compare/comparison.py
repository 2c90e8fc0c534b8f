"""`eedopf.compare`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from eedopf.analyses.compare.statistics import SIGNIFICANCE, rank_tests, summarize
from eedopf.analyses.compare.trials import PAPER_METHODS, Entrants, Trials, run_trials
from eedopf.analyses.experiment import Experiment, each_warning_once, measure_label
from eedopf.analyses.jobs import JobProgress, Runner
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.search import DEFAULT_EVALUATIONS
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.table_text import latex_table, markdown_table
from eedopf.report.terminal import heading, print_lines, print_table, text
from eedopf.report.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBJECTIVE_COLUMNS = {
    "optimizer": ("Optimizer", ""),
    **{name: (name.capitalize(), "#.7g") for name in ("best", "median", "mean", "worst")},
    "std": ("Std", ".3g"),
}
_EFFORT_COLUMNS = {
    "optimizer": ("Optimizer", ""),
    "feasible_rate": ("Feasible", ".0%"),
    "gap_percent": ("Median gap %", ".4f"),
    "target_rate": ("Reach target", ".0%"),
    "evaluations_to_target": ("Evaluations to it", ",.0f"),
    "seconds": ("Seconds a trial", ".2f"),
}
_TEST_COLUMNS = {
    "first": ("First", ""),
    "second": ("Second", ""),
    "chance_first_better": ("Chance first is better", ".2f"),
    "p_holm": ("p (Holm)", ".2g"),
    "better": ("Better", ""),
}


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
    comparison = Comparison(
        loaded, run_trials(loaded, optimizers, trials, best_known, target, runner), runner
    )
    comparison._conclude(figures)
    return comparison


class Comparison(Experiment):
    _KIND = "comparison"
    _TABLES = ("summary", "trials", "tests", "convergence")

    def __init__(self, study: Study, found: Trials, runner: Runner) -> None:
        super().__init__(study, found.runs, runner)
        self.trials, self.convergence = found.table, found.convergence
        self.best_known, self.lower_bound, self.target = found.best_known, found.lower_bound, found.target
        self._best_known_from = found.best_known_from
        self.summary = summarize(self.trials, self.best_known, self.lower_bound)
        self.kruskal_p_value, self.tests = rank_tests(self.trials)

    def to_markdown(self) -> str:
        return markdown_table(self.summary, _OBJECTIVE_COLUMNS | _EFFORT_COLUMNS)

    def to_latex(self) -> str:
        return latex_table(self.summary, _OBJECTIVE_COLUMNS | _EFFORT_COLUMNS)

    def _facts(self) -> dict[str, Any]:
        settings = self.study.settings.optimizer
        facts = {
            name: getattr(self, name)
            for name in ("best_known", "lower_bound", "target", "kruskal_p_value", "resumed")
        }
        return {
            "evaluations": settings.evaluations,
            "polish": settings.polish,
            "best_known_from": self._best_known_from,
        } | facts

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        texts = {
            "summary.md": self.to_markdown(),
            "summary.tex": self.to_latex(),
            "tests.md": markdown_table(self.tests, _TEST_COLUMNS),
            "tests.tex": latex_table(self.tests, _TEST_COLUMNS),
        }
        for name, content in texts.items():
            (folder / name).write_text(content, encoding="utf-8")

    def _draw(self) -> "dict[str, Figure]":
        from eedopf.analyses.compare.figures import box_plot, convergence_bands

        label = measure_label(self.study, self.study.settings.objective.minimize)
        return {
            "convergence": convergence_bands(self.convergence, self.best_known, label),
            "box_plot": box_plot(self.trials, self.best_known, label),
        }


def print_comparison(console: Console, comparison: Comparison) -> None:
    settings, summary = comparison.study.settings, comparison.summary
    polish = "with polish" if settings.optimizer.polish else "no polish"
    console.print(text(comparison.title, "bold"))
    console.print(
        f"{summary['trials'].iloc[0]} trials at {settings.optimizer.evaluations:,} evaluations, {polish}."
    )
    if comparison.resumed:
        console.print(f"Resumed: {comparison.resumed} finished runs were kept.")
    heading(console, f"{measure_label(comparison.study, settings.objective.minimize)}, over feasible trials")
    print_table(console, summary, _OBJECTIVE_COLUMNS)
    heading(console, "Reliability and effort")
    print_table(console, summary, _EFFORT_COLUMNS | {"gap_to_bound_percent": ("To bound %", ".4f")})
    if comparison.best_known is not None:
        bound = "" if comparison.lower_bound is None else f", lower bound {number(comparison.lower_bound)}"
        best = f"Best known {number(comparison.best_known)} ({comparison._best_known_from}){bound}"
        print_lines(console, [f"{best}, target {number(comparison.target)}."])
    if len(comparison.tests):
        overall = f"Kruskal-Wallis p = {comparison.kruskal_p_value:.2g}"
        heading(console, f"Mann-Whitney tests at {SIGNIFICANCE:.0%} ({overall})")
        tests = comparison.tests.assign(better=comparison.tests["better"].replace("", "not shown"))
        print_table(console, tests, _TEST_COLUMNS)
    failed = comparison.trials[comparison.trials["error"] != ""].to_dict("records")
    if failed:
        heading(console, "Failed trials")
        print_lines(
            console, [f"{row['optimizer']}, seed {row['seed']}: {row['error']}" for row in failed], 5, "red"
        )
