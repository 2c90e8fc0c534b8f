"""`eedopf reproduce`."""

from typing import Annotated, Any

from rich.console import Console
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
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    as_json: options.Json = False,
) -> None:
    """Rerun a paper's experiments, set its figures beside ours, and test its claims."""
    from eedopf.analyses.papers import reproduction
    from eedopf.analyses.papers.summary import print_reproduction
    from eedopf.io.folders import staged_folder

    names = list(reproduction.PAPERS) if paper is None else [reproduction.paper_name(paper)]
    folder = output_folder(out, "papers" if paper is None else names[0], overwrite)
    found = {}
    for name in names:
        with progress_bar(name) as update:
            found[name] = reproduction.reproduce(
                name, trials=trials, seed=seed or 0, workers=workers, progress=update
            )

    def data() -> dict[str, Any]:
        each = {name: own.to_dict() for name, own in found.items()}
        return {"format": 1, "papers": each} if paper is None else each[names[0]]

    def show(console: Console) -> None:
        for order, own in enumerate(found.values()):
            console.line(2 * bool(order))
            print_reproduction(console, own)

    written = None
    try:
        if paper is None:
            with staged_folder(folder, overwrite) as stage:
                for name, own in found.items():
                    own.save(stage / name, figures=not no_report)
        else:
            found[names[0]].save(folder, figures=not no_report, overwrite=overwrite)
        written = folder
    finally:
        # If the disk has filled meanwhile, the findings are still shown before the error.
        finish(as_json, data, show, written)
