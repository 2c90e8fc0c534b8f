"""`eedopf compare`."""

from typing import Annotated

from typer import Argument, Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, resumable
from eedopf.errors import InputError


def compare(
    study: Annotated[
        list[str],
        Argument(
            metavar="STUDY...", help="Names from 'eedopf list', study files or networks. Several are ranked."
        ),
    ],
    optimizers: Annotated[
        str | None,
        Option(
            "--optimizers",
            "--optimizer",
            metavar="A,B",
            help="Methods, each with any parameters: mipso,hsabc:space_area=0.45. A class of your own: "
            "mine.py:MyMethod. Default: the papers' six.",
        ),
    ] = None,
    trials: Annotated[int, Option("--trials", min=1, metavar="N", help="Seeds for each method.")] = 30,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    polish: Annotated[bool, Option("--polish/--no-polish", help="Polish each trial's point.")] = False,
    best_known: Annotated[
        str | None,
        Option(
            "--best-known",
            metavar="VALUE",
            help="For the gaps; A,B for several studies. Default: the best found.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        Option(
            "--target", metavar="VALUE", help="The objective to reach. Default: 0.1% above the best known."
        ),
    ] = None,
    overrides: options.Overrides = None,
    *,
    flags: options.ExperimentFlags,
) -> None:
    """Compare optimizers over repeated trials at equal evaluations, with statistics."""
    from eedopf.analyses.compare import api, runs
    from eedopf.analyses.summary import print_experiment
    from eedopf.cli.optimizer_files import read_entrants

    study_flags = options.StudyFlags(seed=seed, evaluations=evaluations, overrides=overrides)
    first, *others = (open_study(source, study_flags) for source in study)
    named = runs.PAPER_METHODS if optimizers is None else optimizers
    entrants = read_entrants(named)
    known, targets = _values("--best-known", best_known), _values("--target", target)
    with resumable("compare", first, flags, named, trials, polish, known, targets, *others) as keywords:
        found = api.compare(
            [first, *others] if others else first,
            entrants,
            trials=trials,
            polish=polish,
            best_known=known,
            target=targets,
            **keywords,
        )
    finish(flags, found, print_experiment, keywords["folder"], feasible=found.trials["feasible"].any())


def _values(flag: str, text: str | None) -> list[float | None] | None:
    """One for each study. An empty one keeps the default."""
    try:
        return None if text is None else [float(part) if part.strip() else None for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} is {text!r}. Give a number, or one for each study between commas."
        ) from None
