"""`eedopf voltages`."""

from typing import Annotated

from typer import Argument, Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, parse_mw, progress_bar
from eedopf.errors import InputError
from eedopf.report.terminal import make_console, text


def voltages(
    sources: Annotated[
        list[str],
        Argument(metavar="STUDY_OR_RESULT", help="Networks, studies or result folders, to overlay."),
    ],
    demands: Annotated[
        str | None, Option("--demands", metavar="MW,MW,...", help="Overlay these total demands.")
    ] = None,
    labels: Annotated[
        list[str] | None, Option("--label", metavar="TEXT", help="Name each source in turn. Repeatable.")
    ] = None,
    optimize: Annotated[
        bool, Option("--optimize", help="Solve a network's minimum-cost OPF, not its plain power flow.")
    ] = False,
    enforce_q_limits: Annotated[
        bool, Option("--enforce-q-limits", "--enforce-q-lims", help="Keep generators within their Q limits.")
    ] = False,
    margin: Annotated[bool, Option("--margin", help="Add the load margin and the PV curve.")] = False,
    period: Annotated[
        str | None,
        Option(
            "--period",
            metavar="PERIOD",
            help="Of a schedule: a number or a label. By default the one with the lowest voltage.",
        ),
    ] = None,
    *,
    study_flags: options.StudyFlags,
    flags: options.RunFlags,
) -> None:
    """Show the bus voltages and one-line diagram of networks, studies or results."""
    from eedopf.analyses.voltages import api, runs, summary

    demands_mw = parse_mw("--demands", demands, "200,250,300")
    saved = [source for source in sources if runs.is_saved_result(source)]
    changes = (
        study_flags.overrides or study_flags.optimizer or study_flags.evaluations or study_flags.no_polish
    )
    if len(saved) == len(sources) and changes:
        raise InputError(
            f"{saved[0]} is a result, which is shown as it was solved. To solve it again with other "
            "settings, give its study/ folder."
        )
    opened = []
    for source in sources:
        if source in saved:
            opened.append(runs.open_source(source))
        elif runs.is_bare_network(source) and not (optimize or study_flags.optimizer):
            opened.append(runs.changed_network(runs.open_source(source), study_flags.overrides or []))
        else:
            opened.append(runs.open_source(open_study(source, study_flags)))
    folder = output_folder(flags, f"{opened[0].name}-voltages")
    with progress_bar("solving") as update:
        profile = api.voltage_profile(
            *opened,
            demands_mw=demands_mw,
            labels=labels,
            enforce_q_limits=enforce_q_limits,
            margin=margin,
            period=period,
            threads=flags.workers,
            progress=lambda done, total, *_: update(done, total),
        )
    warnings = profile.notices["text"][profile.notices["kind"] == "switched_off"]
    for line in [*profile.failures, *warnings] if flags.as_json else ():
        make_console(stderr=True).print(text(line, "red"), soft_wrap=True)
    finish(flags, profile, summary.print_profile, folder, profile.save, not profile.failures)
