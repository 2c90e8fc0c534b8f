"""`eedopf losses`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, parse_mw, progress_bar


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
    within: Annotated[
        float, Option("--within", metavar="PERCENT", help="The error in the loss that you accept.")
    ] = 5.0,
    no_optimize: Annotated[bool, Option("--no-optimize", help="Skip the dispatch with each model.")] = False,
    period: Annotated[
        str | None,
        Option(
            "--period",
            metavar="PERIOD",
            help="With a profile: the period to derive in. By default the one nearest the mean demand.",
        ),
    ] = None,
    *,
    study_flags: options.StudyFlags,
    flags: options.RunFlags,
) -> None:
    """Derive B matrices from a network, and see what trusting them costs against full AC."""
    from eedopf.analyses.losses import api, summary

    p_mw = parse_mw("--at", at, "176.5,48.8,21.5")
    if matrix:
        study_flags = replace(study_flags, overrides=[*(study_flags.overrides or []), f"losses.b={matrix}"])
    loaded = open_study(study, study_flags)
    folder = output_folder(flags, f"{loaded.name}-losses")
    with progress_bar("losses") as update:
        found = api.compare_losses(
            loaded,
            at=p_mw,
            samples=samples,
            within_percent=within,
            optimize=not no_optimize,
            period=period,
            threads=flags.workers,
            progress=update,
        )
    finish(flags, found, summary.print_losses, folder, found.save)
