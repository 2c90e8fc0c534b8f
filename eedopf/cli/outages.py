"""`eedopf outages`."""

from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, search_progress
from eedopf.errors import InputError
from eedopf.report.terminal import make_console, text


def outages(
    source: Annotated[
        str, Argument(metavar="NETWORK_STUDY_OR_RESULT", help="A network, a study or a result folder.")
    ],
    only: Annotated[
        str | None,
        Option("--only", metavar="WHICH", help="branches, generators, or listed (in security.outages)."),
    ] = None,
    pickup: Annotated[
        str, Option("--pickup", metavar="HOW", help="Of lost power: slack, or shared among the units.")
    ] = "slack",
    optimize: Annotated[
        bool, Option("--optimize", help="Screen a network's minimum-cost OPF, not its own set-points.")
    ] = False,
    enforce_q_limits: Annotated[
        bool, Option("--enforce-q-limits", "--enforce-q-lims", help="Keep generators within their Q limits.")
    ] = False,
    period: Annotated[
        str | None,
        Option(
            "--period",
            metavar="PERIOD",
            help="Of a schedule: a number or a label. By default the one with the highest demand.",
        ),
    ] = None,
    *,
    study_flags: options.StudyFlags,
    flags: options.RunFlags,
) -> None:
    """Screen the loss of each branch and generator, and rank the outages by severity."""
    from eedopf.analyses.outages import api, dispatch, page
    from eedopf.analyses.voltages.runs import is_bare_network, is_saved_result
    from eedopf.io.study_files import parse_overrides

    assignments = study_flags.overrides or []
    if is_saved_result(source) and (
        study_flags.optimizer or study_flags.evaluations or study_flags.no_polish
    ):
        raise InputError(
            f"{source} is a result, which is screened as it was solved. To solve it again with other "
            "settings, give its study/ folder."
        )
    if is_saved_result(source) or (is_bare_network(source) and not (optimize or study_flags.optimizer)):
        opened = dispatch.open_source(source, parse_overrides(assignments))
    else:
        # A study with no outages of its own would refuse these keys.
        later = [line for line in assignments if line.partition("=")[0].strip() in dispatch.AFTER_AN_OUTAGE]
        others = [line for line in assignments if line not in later]
        study = open_study(source, replace(study_flags, overrides=others))
        opened = dispatch.open_source(study, parse_overrides(later))
    folder = output_folder(flags, f"{opened.name}-outages")
    with search_progress("solving") as progress:
        found = api.screen_outages(
            opened,
            only=only,
            pickup=pickup,
            enforce_q_limits=enforce_q_limits,
            period=period,
            threads=flags.workers,
            progress=progress,
        )
    for line in found.failures if flags.as_json else ():
        make_console(stderr=True).print(text(line, "red"), soft_wrap=True)
    finish(flags, found, page.print_screening, folder, found.save, not found.failures)
