"""`eedopf.pareto`."""

import os
from collections.abc import Sequence
from pathlib import Path

from eedopf.analyses.experiment import Experiment, each_warning_once
from eedopf.analyses.findings import Figures
from eedopf.analyses.jobs import Runner
from eedopf.analyses.pareto.page import front_conclusion, front_sections
from eedopf.analyses.pareto.runs import trace_front
from eedopf.analyses.pareto.tables import normalized_hypervolume, point_table
from eedopf.io.results import write_result_files
from eedopf.io.study_files import load_study
from eedopf.model.study import Study
from eedopf.pipeline.solve import with_optimizer
from eedopf.report.page.content import Page
from eedopf.report.progress import ProgressChoice, shown_progress
from eedopf.report.wording import objective_label, objective_unit

_METHOD_NAMES = {"epsilon": "epsilon-constraint", "nsga2": "NSGA-II"}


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
    progress: ProgressChoice = None,
) -> "Front":
    """Traces the trade-off between two or three built-in objectives or pollutants.

    `method` is "epsilon" (each point solved by `optimizer` under caps) or "nsga2" (`points` is its
    population). A schedule's objectives and caps are sums over all periods.
    With `folder`, each run is saved as it ends and a second call resumes.
    """
    names = (
        [name.strip() for name in objectives.split(",")] if isinstance(objectives, str) else list(objectives)
    )
    options = {"seed": seed, "evaluations": evaluations, "polish": polish}
    loaded = with_optimizer(load_study(study), optimizer, options)
    with shown_progress("pareto", progress) as update:
        runner = Runner(workers, scheduler, folder, overwrite, update)
        return Front(loaded, names, method, points, runner)._conclude(figures)


class Front(Experiment):
    """`compromise` is the row of the fuzzy best compromise; None if there is no feasible point."""

    _KIND = "front"
    _TABLES = ("points", "price_penalties")
    _FOR_PRINT = True
    _FACTS = ("objectives", "method", "hypervolume", "ideal", "nadir", "compromise", "resumed")

    def __init__(self, study: Study, objectives: list[str], method: str, count: int, runner: Runner) -> None:
        found = trace_front(study, objectives, method, count, runner)
        super().__init__(study, found.runs, runner)
        self.objectives, self.method = objectives, method
        self.points, self.price_penalties = point_table(objectives, found.values, found.runs), found.penalties
        self.hypervolume = normalized_hypervolume(found.values, found.ideal, found.nadir)
        self.ideal = dict(zip(objectives, found.ideal.tolist(), strict=True))
        self.nadir = dict(zip(objectives, found.nadir.tolist(), strict=True))
        self.compromise = int(self.points["compromise"].argmax()) if len(self.points) else None

    def _labels(self) -> dict[str, str]:
        return {name: objective_label(self.study, name) for name in self.objectives}

    def _marginal_label(self) -> str:
        paid, cut = sorted(self.objectives[:2], key=lambda name: name != "cost")
        paid_unit, cut_unit = (objective_unit(self.study, name) for name in (paid, cut))
        if (
            self.study.profile
            and paid == "cost"
            and cut not in ("loss", "voltage_deviation", "l_index", "weighted")
        ):
            return f"Marginal cost of abatement ({paid_unit}/{cut_unit})"
        if paid_unit.endswith("/h") and cut_unit.endswith("/h"):
            return f"Marginal cost of abatement ({paid_unit[:-2]}/{cut_unit[:-2]})"
        per = f"{paid_unit} per {cut_unit or 'unit'}".strip()  # the L-index and a weighted sum have none
        return f"Marginal {paid.replace('_', ' ')} ({per})"

    def _page(self) -> Page:
        totals = [
            ("Points", f"{len(self.points)}, all feasible"),
            ("Method", _METHOD_NAMES[self.method]),
            ("Hypervolume", f"{self.hypervolume:.5f}"),
            *self._scope(),
        ]
        sections = front_sections(
            self.study, self.objectives, self.points, self.price_penalties, self._marginal_label()
        )
        return Page(
            self.title,
            front_conclusion(self.study, self.objectives, self.points),
            totals if len(self.points) else (),
            [self._notices(), *sections],
            tone="neutral" if len(self.points) else "bad",
        )

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for row in range(len(self.points)):
            (point_folder := folder / "points" / f"{row:03d}").mkdir(parents=True)
            write_result_files(self.result(row), point_folder)

    def _draw(self) -> Figures:
        from eedopf.analyses.pareto.figures import front_figure, marginal_figure

        if not len(self.points):
            return {}
        labels = self._labels()
        figures = {"front": front_figure(self.points, self.price_penalties, labels)}
        if len(self.objectives) == 2 and len(self.points) > 2:
            cut = sorted(self.objectives, key=lambda name: name != "cost")[1]
            figures["marginal_cost"] = marginal_figure(self.points, cut, labels[cut], self._marginal_label())
        return figures
