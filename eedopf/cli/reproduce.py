"""`eedopf reproduce`."""

from typing import Annotated

from typer import Argument, Option

from eedopf.cli import options
from eedopf.cli.common import finish, output_folder, progress_bar


def reproduce(
    paper: Annotated[
        str | None,
        Argument(metavar="PAPER", help="pitono, chen, afandi, humena or dpso. Default: all five."),
    ] = None,
    trials: Annotated[
        int | None,
        Option("--trials", min=1, metavar="N", help="Runs of each search. Default: 3 to 12, by paper."),
    ] = None,
    seed: options.Seed = None,
    *,
    flags: options.RunFlags,
) -> None:
    """Rerun a paper's experiments, set its results beside ours, and test its claims."""
    from eedopf.analyses.papers import api, summary

    names = list(api.PAPERS) if paper is None else [api.paper_name(paper)]
    folder = output_folder(flags, "papers" if paper is None else names[0])
    found = api.Reproductions()
    for name in names:
        with progress_bar(name) as update:
            found[name] = api.reproduce(
                name, trials=trials, seed=seed or 0, workers=flags.workers, progress=update
            )
    if paper is None:
        finish(flags, found, summary.print_reproductions, folder, found.save)
    else:
        finish(flags, found[names[0]], summary.print_reproduction, folder, found[names[0]].save)
