"""`eedopf.sweep`."""

import os
from typing import TYPE_CHECKING, Any

from rich.console import Console

from eedopf.analyses.experiment import Experiment, each_warning_once, measure_label
from eedopf.analyses.jobs import JobProgress, Runner
from eedopf.analyses.sweep.runs import LABEL, SweepRuns, Values, run_sweep
from eedopf.io.profiles import read_profile
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.terminal import heading, print_lines, print_table, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    progress: JobProgress | None = None,
) -> "Sweep":
    """Solves the study at many values of its keys.

    `values` is a dict of lists by dotted key (every combination is solved), a DataFrame with one point
    a row, or a demand profile's file. With `folder`, each run is saved as it ends and a second call resumes.
    """
    options = {"seed": seed, "evaluations": evaluations, "polish": polish}
    loaded = with_optimizer(load_study(study), optimizer, options)
    points = read_profile(values) if isinstance(values, str | os.PathLike) else values
    runner = Runner(workers, scheduler, folder, overwrite, progress)
    found = Sweep(loaded, run_sweep(loaded, points, trials, runner), runner)
    found._conclude(figures)
    return found


class Sweep(Experiment):
    _KIND = "sweep"
    _TABLES = ("points",)

    def __init__(self, study: Study, found: SweepRuns, runner: Runner) -> None:
        super().__init__(study, found.runs, runner)
        self.points, self.keys, self._is_series = found.table, found.keys, found.is_series

    def _facts(self) -> dict[str, Any]:
        return {"keys": self.keys, "resumed": self.resumed}

    def _quantities(self) -> dict[str, str]:
        """The columns worth showing, with their labels."""
        study, minimize = self.study, self.study.settings.objective.minimize
        varies = "objective.minimize" in self.keys
        labels = {"objective": "Objective" if varies else measure_label(study, minimize)}
        if study.has_costs and (varies or minimize != "cost"):
            labels["fuel_cost"] = measure_label(study, "cost")
        for name in study.units.emissions:
            if f"emission_{name}" in self.points and measure_label(study, name) not in labels.values():
                labels[f"emission_{name}"] = measure_label(study, name)
        if varies or (minimize != "loss" and self.points["loss_mw"].any()):
            labels["loss_mw"] = measure_label(study, "loss")
        return labels

    def _draw(self) -> "dict[str, Figure]":
        from eedopf.analyses.sweep.figures import sweep_figures

        return sweep_figures(self.points, self.keys, self._is_series, self._quantities())


def print_sweep(console: Console, found: Sweep) -> None:
    points = found.points
    console.print(text(found.title, "bold"))
    resumed = f" Resumed: {found.resumed} finished runs were kept." * bool(found.resumed)
    console.print(f"{points['feasible'].sum()} of {len(points)} runs are confirmed feasible.{resumed}\n")
    columns = {key: (key.replace(".", ".\n"), "") for key in (LABEL, *found.keys)}
    columns |= {"seed": ("Seed", "d")} if points["seed"].nunique() > 1 else {}
    columns |= {"feasible": ("Feasible", "")} | {
        key: (own, "#.7g") for key, own in found._quantities().items()
    }
    print_table(console, points.assign(feasible=points["feasible"].map({True: "yes", False: "NO"})), columns)
    failed = points[points["error"] != ""].to_dict("records")
    if failed:
        heading(console, "Failed runs")
        places = [", ".join(f"{key}={row[key]}" for key in found.keys) for row in failed]
        print_lines(
            console, [f"{at}: {row['error']}" for at, row in zip(places, failed, strict=True)], 5, "red"
        )
