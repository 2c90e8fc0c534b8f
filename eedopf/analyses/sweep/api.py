"""`eedopf.sweep`."""

import os
from dataclasses import replace

import pandas as pd

from eedopf.analyses.experiment import Experiment, each_warning_once
from eedopf.analyses.findings import Figures
from eedopf.analyses.jobs import Runner
from eedopf.analyses.sweep.page import sweep_page
from eedopf.analyses.sweep.runs import LABEL, Values, point_row, run_sweep
from eedopf.io.profiles import read_profile
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.page.content import Page
from eedopf.report.progress import ProgressChoice, shown_progress
from eedopf.report.wording import objective_label


@each_warning_once()
def sweep(
    study: Study | str | os.PathLike[str],
    values: Values | str | os.PathLike[str],
    *,
    optimizer: str | None = None,
    trials: int = 1,
    evaluations: int | None = None,
    seed: int | None = None,
    polish: bool | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
    progress: ProgressChoice = None,
) -> "Sweep":
    """Solves the study at many values of its keys.

    `values` is a dict of lists by dotted key (every combination is solved), a DataFrame with one point
    a row, or a demand profile's file. With `folder`, each run is saved as it ends and a second call resumes.
    """
    options = {"seed": seed, "evaluations": evaluations, "polish": polish}
    loaded = with_optimizer(load_study(study), optimizer, options)
    points = read_profile(values) if isinstance(values, str | os.PathLike) else values
    with shown_progress("sweep", progress) as update:
        runner = Runner(workers, scheduler, folder, overwrite, update)
        return Sweep(loaded, points, trials, runner)._conclude(figures)


class Sweep(Experiment):
    _KIND = "sweep"
    _TABLES = ("points",)
    _FOR_PRINT = True
    _FACTS = ("keys", "resumed")

    def __init__(self, study: Study, values: Values, trials: int, runner: Runner) -> None:
        points, runs = run_sweep(study, values, trials, runner)
        super().__init__(study, runs, runner)
        self.points = pd.DataFrame([point_row(point, *run) for point, run in zip(points, runs, strict=True)])
        self.points["error"] = [record.get("error", "") for _, record in runs]
        self.keys = [key for key in points[0] if key != LABEL]
        self._is_series = isinstance(values, pd.DataFrame)  # its points are a table's rows, not a grid

    def _quantities(self) -> dict[str, str]:
        """The columns worth showing, with their labels."""
        study, minimize = self.study, self.study.settings.objective.minimize
        varies = "objective.minimize" in self.keys
        labels = {"objective": "Objective" if varies else objective_label(study, minimize)}
        if study.has_costs and (varies or minimize != "cost"):
            labels["fuel_cost"] = objective_label(study, "cost")
        for name in study.units.emissions:
            if f"emission_{name}" in self.points and objective_label(study, name) not in labels.values():
                labels[f"emission_{name}"] = objective_label(study, name)
        if varies or (minimize != "loss" and self.points["loss_mw"].any()):
            labels["loss_mw"] = objective_label(study, "loss")
        return labels

    def _page(self) -> Page:
        page = sweep_page(self.title, self.points, self.keys, self._quantities())
        return replace(page, sections=[self._notices(), *page.sections])

    def _draw(self) -> Figures:
        from eedopf.analyses.sweep.figures import sweep_figures

        return sweep_figures(self.points, self.keys, self._is_series, self._quantities())
