"""`eedopf check`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, search_progress
from eedopf.errors import InputError


@dataclass(frozen=True)
class _CheckFlags(options.RunFlags):
    out: Annotated[Path | None, options.out_option("Write the audit to a folder.")] = None


def _values(flag: str, what: str) -> Any:
    return Option(flag, metavar="LIST", help=f"{what}: all in order, or some as NAME=VALUE.")


def check(
    study: options.StudyArgument,
    dispatch: Annotated[
        str | None,
        Option(
            "--dispatch",
            metavar="P1,P2,...|FILE",
            help="Outputs in MW, in unit order; an AC slack's may be left out or written as 'slack'. "
            "Or a CSV or xlsx file, or a result folder. With a profile: a file with a row a period and a "
            "column a unit, or with the columns period, name and p_mw.",
        ),
    ] = None,
    claimed: Annotated[
        str | None,
        Option("--claimed", metavar="VALUE", help="In place of a dispatch: a published objective to judge."),
    ] = None,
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
    prove: options.Prove = False,
    *,
    study_flags: options.StudyFlags,
    flags: _CheckFlags,
) -> None:
    """Audit a dispatch from anywhere, or say whether a published objective is possible."""
    from eedopf.analyses.check import api, summary
    from eedopf.analyses.check.claim import check_claim

    if dispatch is None and claimed is None:
        raise InputError("Give --dispatch with the units' outputs, or --claimed with a published objective.")
    stated = {"dispatch": dispatch, "voltages": voltages, "taps": taps, "shunts": shunts, "ties": ties}
    stated |= {"reactive": reactive, "no-best": "" if no_best else None}
    if claimed is not None and (given := [name for name, value in stated.items() if value is not None]):
        raise InputError(f"--claimed judges an objective alone, so it takes no --{given[0]}. Remove one.")
    loaded = open_study(study, study_flags).replace({"optimizer.prove": True} if prove else {})
    folder = flags.out and output_folder(flags, loaded.name)
    if claimed is not None:
        with search_progress("check") as progress:
            claim = check_claim(loaded, claimed, rounding=rounding, threads=flags.workers, progress=progress)
        finish(flags, claim, summary.print_claim, folder, claim.save, claim.claim != "impossible")
        return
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
