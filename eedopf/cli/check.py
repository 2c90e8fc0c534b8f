"""`eedopf check`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder


@dataclass(frozen=True)
class _CheckFlags(options.RunFlags):
    out: Annotated[Path | None, options.out_option("Write the audit to a folder.")] = None


def _values(flag: str, what: str) -> Any:
    return Option(flag, metavar="LIST", help=f"{what}: all in order, or some as NAME=VALUE.")


def check(
    study: options.StudyArgument,
    dispatch: Annotated[
        str,
        Option(
            "--dispatch",
            metavar="P1,P2,...|FILE",
            help="Outputs in MW, in unit order; an AC slack's may be left out or written as 'slack'. "
            "Or a CSV or xlsx file, or a result folder.",
        ),
    ],
    voltages: Annotated[str | None, _values("--voltages", "Generator set-points in pu")] = None,
    taps: Annotated[str | None, _values("--taps", "Tap ratios or positions")] = None,
    shunts: Annotated[str | None, _values("--shunts", "Shunts in Mvar or steps")] = None,
    ties: Annotated[str | None, _values("--ties", "MW sent into each tie")] = None,
    reactive: Annotated[str | None, _values("--reactive", "Mvar of units that hold no voltage")] = None,
    rounding: Annotated[
        str,
        Option(
            "--rounding",
            metavar="auto|literal|off",
            help="auto: 150 beside 157.859 is 150.000. literal: it is 149.5 to 150.5. off: all are exact.",
        ),
    ] = "auto",
    no_best: Annotated[bool, Option("--no-best", help="Do not solve the study to compare.")] = False,
    *,
    study_flags: options.StudyFlags,
    flags: _CheckFlags,
) -> None:
    """Audit a dispatch from anywhere: its cost, balance, broken limits and distance from our best."""
    from eedopf.analyses.check import api, summary

    loaded = open_study(study, study_flags)
    folder = flags.out and output_folder(flags, loaded.name)
    found = api.check(
        loaded,
        dispatch,
        voltages=voltages,
        taps=taps,
        shunts=shunts,
        ties=ties,
        reactive=reactive,
        rounding=rounding,
        best=not no_best,
        threads=flags.workers,
    )
    finish(flags, found, summary.print_audit, folder, found.save, found.feasible)
