"""`eedopf compare`."""

from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, resumable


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
    *,
    flags: options.ExperimentFlags,
) -> None:
    """Compare optimizers over repeated trials at equal evaluations, with statistics."""
    from eedopf.analyses.compare import api, runs, summary

    loaded = open_study(study, options.StudyFlags(seed=seed, evaluations=evaluations, overrides=overrides))
    entrants = runs.PAPER_METHODS if optimizers is None else optimizers
    with resumable("compare", loaded, flags, entrants, trials, polish, best_known, target) as keywords:
        found = api.compare(
            loaded, entrants, trials=trials, polish=polish, best_known=best_known, target=target, **keywords
        )
    finish(
        flags, found, summary.print_comparison, keywords["folder"], feasible=found.trials["feasible"].any()
    )
