"""`eedopf sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study
from eedopf.cli.resumable import resumable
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
        Path | None, Option("--profile", metavar="FILE", help="A table with one demand_mw a row.")
    ] = None,
    trials: Annotated[int, Option("--trials", min=1, metavar="N", help="Seeds at each point.")] = 1,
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
    """Solve a study at many values of any of its keys, or over a demand profile."""
    if bool(over) == (profile is not None):
        raise InputError("Give either --over KEY=VALUES, as in --over demand_mw=200,250, or --profile FILE.")
    from eedopf.analyses.sweep import sweep as sweeps
    from eedopf.analyses.sweep.runs import parse_values
    from eedopf.io.profiles import read_profile
    from eedopf.pipeline.result import plain

    values = parse_values(over or []) if profile is None else read_profile(profile)
    loaded = open_study(study, overrides, optimizer, seed, evaluations, no_polish)
    with resumable("sweep", loaded, out, plain(values), list(values), trials) as (folder, progress):
        found = sweeps.sweep(
            loaded,
            values,
            trials=trials,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            overwrite=overwrite,
            figures=not no_report,
            progress=progress,
        )
    feasible = found.points["feasible"].any()
    finish(as_json, found.to_dict, lambda console: sweeps.print_sweep(console, found), folder, feasible)
