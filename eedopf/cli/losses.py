"""`eedopf losses`."""

from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, progress_bar
from eedopf.errors import InputError


def losses(
    study: options.StudyArgument,
    at: Annotated[
        str | None,
        Option("--at", metavar="P1,P2,...", help="The dispatch to derive at, in MW, in unit order."),
    ] = None,
    matrix: Annotated[
        str | None, Option("--matrix", metavar="FILE", help="Your own B matrix, to join the comparison.")
    ] = None,
    samples: Annotated[
        int, Option("--samples", min=1, metavar="N", help="Random dispatches to test on.")
    ] = 2000,
    no_optimize: Annotated[bool, Option("--no-optimize", help="Skip the dispatch with each model.")] = False,
    optimizer: options.OptimizerName = None,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    no_polish: options.NoPolish = False,
    overrides: options.Overrides = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    as_json: options.Json = False,
) -> None:
    """Derive B matrices from a network, and see what trusting them costs against full AC."""
    from eedopf.analyses.losses.comparison import compare_losses
    from eedopf.analyses.losses.summary import print_losses

    try:
        p_mw = None if at is None else [float(own) for own in at.split(",")]
    except ValueError:
        raise InputError(f"--at: cannot read '{at}'. Give outputs in MW, such as 176.5,48.8,21.5.") from None
    overrides = [*(overrides or []), *([f"losses.b={matrix}"] if matrix else [])]
    loaded = open_study(study, overrides, optimizer, seed, evaluations, no_polish)
    folder = output_folder(out, f"{loaded.name}-losses", overwrite)
    with progress_bar("losses") as update:
        found = compare_losses(
            loaded, at=p_mw, samples=samples, optimize=not no_optimize, threads=workers, progress=update
        )
    found.save(folder, figures=not no_report, overwrite=overwrite)
    finish(as_json, found.to_dict, lambda console: print_losses(console, found), folder)
