"""`eedopf pareto`."""

from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study
from eedopf.cli.resumable import resumable


def pareto(
    study: options.StudyArgument,
    objectives: Annotated[
        str,
        Option(
            "--objectives",
            metavar="A,B",
            help="Two or three of cost, emission, loss, voltage_deviation and the pollutants.",
        ),
    ] = "cost,emission",
    method: Annotated[str, Option("--method", metavar="NAME", help="epsilon or nsga2.")] = "epsilon",
    points: Annotated[int, Option("--points", min=2, metavar="N", help="Points to seek.")] = 100,
    optimizer: options.OptimizerName = None,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    no_polish: options.NoPolish = False,
    overrides: options.Overrides = None,
    out: options.ExperimentOut = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Trace the trade-off between cost and emission, or any two or three objectives."""
    from eedopf.analyses.pareto import front

    if optimizer == "nsga2":
        method, optimizer = "nsga2", None
    loaded = open_study(study, overrides, optimizer, seed, evaluations, no_polish)
    with resumable("pareto", loaded, out, objectives, method, points) as (folder, progress):
        found = front.pareto(
            loaded,
            objectives,
            method=method,
            points=points,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            overwrite=overwrite,
            figures=not no_report,
            progress=progress,
        )
    finish(
        as_json,
        found.to_dict,
        lambda console: front.print_front(console, found),
        folder,
        len(found.points) > 0,
    )
