"""`eedopf check`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder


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
    optimizer: options.OptimizerName = None,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    no_polish: options.NoPolish = False,
    overrides: options.Overrides = None,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Write the audit to a folder.")] = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    as_json: options.Json = False,
) -> None:
    """Audit a dispatch from anywhere: its cost, balance, broken limits and distance from our best."""
    from eedopf.analyses.check import audit

    loaded = open_study(study, overrides, optimizer, seed, evaluations, no_polish)
    folder = out and output_folder(out, loaded.name, overwrite)
    found = audit.check(
        loaded,
        dispatch,
        voltages=voltages,
        taps=taps,
        shunts=shunts,
        ties=ties,
        reactive=reactive,
        rounding=rounding,
        best=not no_best,
        threads=workers,
    )
    written = folder and found.save(folder, figures=not no_report, overwrite=overwrite)
    finish(as_json, found.to_dict, lambda console: audit.print_audit(console, found), written, found.feasible)
