"""`eedopf compare`."""

from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study
from eedopf.cli.resumable import resumable


def compare(
    study: options.StudyArgument,
    optimizers: Annotated[
        str | None,
        Option(
            "--optimizers",
            "--optimizer",
            metavar="A,B",
            help="Methods, each with any parameters: mipso,hsabc:space_area=0.45. Default: the papers' six.",
        ),
    ] = None,
    trials: Annotated[int, Option("--trials", min=1, metavar="N", help="Seeds for each method.")] = 30,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    polish: Annotated[bool, Option("--polish/--no-polish", help="Polish each trial's point.")] = False,
    best_known: Annotated[
        float | None, Option("--best-known", metavar="VALUE", help="For the gaps. Default: the best found.")
    ] = None,
    target: Annotated[
        float | None,
        Option(
            "--target", metavar="VALUE", help="The objective to reach. Default: 0.1% above the best known."
        ),
    ] = None,
    overrides: options.Overrides = None,
    out: options.ExperimentOut = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Compare optimizers over repeated trials at equal evaluations, with statistics."""
    from eedopf.analyses.compare import comparison
    from eedopf.analyses.compare.trials import PAPER_METHODS

    loaded = open_study(study, overrides, None, seed, evaluations)
    entrants = PAPER_METHODS if optimizers is None else optimizers
    with resumable("compare", loaded, out, entrants, trials, polish, best_known, target) as (
        folder,
        progress,
    ):
        found = comparison.compare(
            loaded,
            entrants,
            trials=trials,
            polish=polish,
            best_known=best_known,
            target=target,
            workers=workers,
            scheduler=scheduler,
            folder=folder,
            overwrite=overwrite,
            figures=not no_report,
            progress=progress,
        )
    feasible = found.trials["feasible"].any()
    finish(
        as_json, found.to_dict, lambda console: comparison.print_comparison(console, found), folder, feasible
    )
