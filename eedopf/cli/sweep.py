"""`eedopf sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, resumable
from eedopf.errors import InputError


def sweep(
    study: options.StudyArgument,
    over: Annotated[
        list[str] | None,
        Option(
            "--over",
            metavar="KEY=VALUES",
            help="demand_mw=150,200 or demand_mw=150:300:25. Repeat it for every combination.",
        ),
    ] = None,
    profile: Annotated[
        Path | None,
        Option(
            "--profile",
            metavar="FILE",
            help="A table with one demand_mw a row, each solved with no ramps to the others.",
        ),
    ] = None,
    trials: Annotated[int, Option("--trials", min=1, metavar="N", help="Seeds at each point.")] = 1,
    *,
    study_flags: options.StudyFlags,
    flags: options.ExperimentFlags,
) -> None:
    """Solve a study at many values of any of its keys, or over a demand profile."""
    if bool(over) == (profile is not None):
        raise InputError("Give either --over KEY=VALUES, as in --over demand_mw=200,250, or --profile FILE.")
    from eedopf.analyses.summary import print_experiment
    from eedopf.analyses.sweep import api, runs
    from eedopf.io.profiles import read_profile
    from eedopf.pipeline.result import plain

    values = runs.parse_values(over or []) if profile is None else read_profile(profile)
    loaded = open_study(study, study_flags)
    with resumable("sweep", loaded, flags, plain(values), list(values), trials) as keywords:
        found = api.sweep(loaded, values, trials=trials, **keywords)
    finish(flags, found, print_experiment, keywords["folder"], feasible=found.points["feasible"].any())
