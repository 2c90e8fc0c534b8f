"""`eedopf pareto`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, resumable


def pareto(
    study: options.StudyArgument,
    objectives: Annotated[
        str,
        Option(
            "--objectives",
            metavar="A,B",
            help="Two or three of cost, emission, loss, voltage_deviation, l_index, weighted, pollutants.",
        ),
    ] = "cost,emission",
    method: Annotated[str, Option("--method", metavar="NAME", help="epsilon or nsga2.")] = "epsilon",
    points: Annotated[int, Option("--points", min=2, metavar="N", help="Points to seek.")] = 100,
    *,
    study_flags: options.StudyFlags,
    flags: options.ExperimentFlags,
) -> None:
    """Trace the trade-off between cost and emission, or any two or three objectives."""
    from eedopf.analyses.pareto import api
    from eedopf.analyses.summary import print_experiment

    if study_flags.optimizer == "nsga2":
        method, study_flags = "nsga2", replace(study_flags, optimizer=None)
    loaded = open_study(study, study_flags)
    with resumable("pareto", loaded, flags, objectives, method, points) as keywords:
        found = api.pareto(loaded, objectives, method=method, points=points, **keywords)
    finish(flags, found, print_experiment, keywords["folder"], feasible=len(found.points) > 0)
