"""`eedopf.pareto`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console

from eedopf.analyses.experiment import Experiment, each_warning_once, measure_label
from eedopf.analyses.jobs import JobProgress, Runner
from eedopf.analyses.pareto.tracing import REFERENCE_SHARE, FrontRuns, trace_front
from eedopf.io.results import write_result_files
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.terminal import heading, print_lines, print_table, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD_NAMES = {"epsilon": "epsilon-constraint", "nsga2": "NSGA-II"}
_POINTS_SHOWN = 11


@each_warning_once()
def pareto(
    study: Study | str | os.PathLike[str],
    objectives: str | Sequence[str] = ("cost", "emission"),
    *,
    method: str = "epsilon",
    points: int = 100,
    optimizer: str | None = None,
    evaluations: int | None = None,
    seed: int | None = None,
    polish: bool | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
    progress: JobProgress | None = None,
) -> "Front":
    """Traces the trade-off between two or three of cost, emission, loss, voltage_deviation and pollutants.

    `method` is "epsilon" (each point solved by `optimizer` under caps) or "nsga2" (`points` is its
    population). With `folder`, each run is saved as it ends and a second call resumes.
    """
    names = (
        [own.strip() for own in objectives.split(",")] if isinstance(objectives, str) else list(objectives)
    )
    options = {"seed": seed, "evaluations": evaluations, "polish": polish}
    loaded = with_optimizer(load_study(study), optimizer, options)
    runner = Runner(workers, scheduler, folder, overwrite, progress)
    front = Front(loaded, names, method, trace_front(loaded, names, method, points, runner), runner)
    front._conclude(figures)
    return front


class Front(Experiment):
    """`compromise` is the row of the fuzzy best compromise; None if there is no feasible point."""

    _KIND = "front"
    _TABLES = ("points", "price_penalties")

    def __init__(
        self, study: Study, objectives: list[str], method: str, found: FrontRuns, runner: Runner
    ) -> None:
        super().__init__(study, found.runs, runner)
        self.objectives, self.method = objectives, method
        self.points, self.price_penalties, self.hypervolume = found.points, found.penalties, found.hypervolume
        self.ideal = dict(zip(objectives, found.ideal.tolist(), strict=True))
        self.nadir = dict(zip(objectives, found.nadir.tolist(), strict=True))
        self.compromise = int(self.points["compromise"].argmax()) if len(self.points) else None

    def _facts(self) -> dict[str, Any]:
        names = ("objectives", "method", "hypervolume", "ideal", "nadir", "compromise", "resumed")
        return {name: getattr(self, name) for name in names}

    def _labels(self) -> dict[str, str]:
        return {name: measure_label(self.study, name) for name in self.objectives}

    def _marginal_label(self) -> str:
        paid, cut = sorted(self.objectives[:2], key=lambda name: name != "cost")
        paid_unit, cut_unit = (self._labels()[name].rpartition(" (")[2][:-1] for name in (paid, cut))
        if paid_unit.endswith("/h") and cut_unit.endswith("/h"):
            return f"Marginal cost of abatement ({paid_unit[:-2]}/{cut_unit[:-2]})"
        return f"Marginal {paid.replace('_', ' ')} ({paid_unit} per {cut_unit})"

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for row in range(len(self.points)):
            (own := folder / "points" / f"{row:03d}").mkdir(parents=True)
            write_result_files(self.result(row), own)

    def _draw(self) -> "dict[str, Figure]":
        from eedopf.analyses.pareto.figures import front_figure, marginal_figure

        if not len(self.points):
            return {}
        labels = self._labels()
        figures = {"front": front_figure(self.points, self.price_penalties, labels)}
        if len(self.objectives) == 2 and len(self.points) > 2:
            cut = sorted(self.objectives, key=lambda name: name != "cost")[1]
            figures["marginal_cost"] = marginal_figure(self.points, cut, labels[cut], self._marginal_label())
        return figures


def print_front(console: Console, front: Front) -> None:
    points = front.points
    console.print(text(front.title, "bold"))
    if front.compromise is None:
        console.print(text("No feasible point was found, so there is no front.", "bold red"))
        return
    console.print(f"{len(points)} points by {_METHOD_NAMES[front.method]}, each confirmed feasible.")
    scale = f"each objective 0 to 1 between the ends, reference {REFERENCE_SHARE}"
    console.print(f"Hypervolume {front.hypervolume:.5f} ({scale}).")
    if front.resumed:
        console.print(f"Resumed: {front.resumed} finished runs were kept.")
    objectives = {name: (label, "#.7g") for name, label in front._labels().items()}
    notes = {int(points[name].idxmin()): f"least {name.replace('_', ' ')}" for name in front.objectives}
    notes[front.compromise] = "best compromise"
    rows = sorted({*np.linspace(0, len(points) - 1, _POINTS_SHOWN).round().astype(int).tolist(), *notes})
    heading(console, "Points" if len(rows) == len(points) else "Some of the points")
    columns = {"point": ("Point", "d"), **objectives, "marginal_cost": (front._marginal_label(), ".5g")}
    print_table(
        console,
        points.iloc[rows].assign(note=[notes.get(row, "") for row in rows]),
        columns | {"note": ("", "")},
    )
    if len(front.price_penalties):
        heading(console, "Where each price penalty factor lands")
        columns = {
            "price_penalty": ("Factor", ""),
            **objectives,
            "cost_above_front": ("Cost above the front", ".4g"),
        }
        print_table(console, front.price_penalties, columns)
        print_lines(console, [error for error in front.price_penalties["error"] if error])
