"""`eedopf.sweep`."""

import os
from dataclasses import replace

import pandas as pd

from eedopf.analyses.experiment import Experiment, each_warning_once
from eedopf.analyses.findings import Figures
from eedopf.analyses.jobs import Runner
from eedopf.analyses.sweep.page import sweep_page
from eedopf.analyses.sweep.runs import LABEL, Values, point_row, run_sweep
from eedopf.errors import InputError
from eedopf.io.profiles import read_profile
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.page.content import Page
from eedopf.report.progress import ProgressChoice, shown_progress
from eedopf.report.wording import objective_label

_APART = (
    "Each row is solved by itself, so the ramps between rows and any stored energy are ignored. For a "
    'schedule that keeps them, put profile = "FILE" in the study, and use `eedopf run`.'
)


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
    if loaded.profile is not None and _is_demand_series(points):
        raise InputError(
            f"{loaded.source} has a profile of its own, and `eedopf run` solves its periods together. For "
            "another day, use --set profile=FILE. To solve periods apart, sweep a study with no profile."
        )
    with shown_progress("sweep", progress) as update:
        runner = Runner(workers, scheduler, folder, overwrite, update)
        return Sweep(loaded, points, trials, runner)._conclude(figures)


def _is_demand_series(values: Values) -> bool:
    return isinstance(values, pd.DataFrame) and set(values.columns) - {LABEL} == {"demand_mw"}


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
        self._caveats = [_APART] * _is_demand_series(values)
        self.notices += self._caveats

    def _quantities(self) -> dict[str, str]:
        """The columns worth showing, with their labels."""
        study, minimize = self.study, self.study.settings.objective.minimize
        study = self._runs[0][0].study.unpack() if "profile" in self.keys else study
        varies = "objective.minimize" in self.keys
        labels = {"objective": "Objective" if varies else objective_label(study, minimize)}
        if study.has_costs and (varies or minimize != "cost"):
            labels["fuel_cost"] = objective_label(study, "cost")
        for name in study.units.emissions:
            if f"emission_{name}" in self.points and objective_label(study, name) not in labels.values():
                labels[f"emission_{name}"] = objective_label(study, name)
        if varies or (minimize != "loss" and self.points["loss_mw"].any()):
            labels["loss_mw"] = objective_label(study, "loss") if study.profile is None else "Mean loss (MW)"
        return labels

    def _page(self) -> Page:
        page = sweep_page(self.title, self.points, self.keys, self._quantities())
        scope = (
            []
            if any(key.startswith(("profile", "period_", "security")) for key in self.keys)
            else self._scope()
        )
        return replace(
            page,
            conclusion=[*page.conclusion, *self._caveats],
            totals=[*page.totals, *scope],
            sections=[self._notices(), *page.sections],
        )

    def _draw(self) -> Figures:
        from eedopf.analyses.sweep.figures import sweep_figures

        return sweep_figures(self.points, self.keys, self._is_series, self._quantities())
