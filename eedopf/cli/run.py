"""`eedopf run`."""

import warnings
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, search_progress
from eedopf.errors import NoticeWarning


def run(
    study: options.StudyArgument,
    prove: options.Prove = False,
    no_remedies: Annotated[
        bool, Option("--no-remedies", help="If no point is feasible, do not look for cures.")
    ] = False,
    *,
    study_flags: options.StudyFlags,
    flags: options.RunFlags,
) -> None:
    """Solve a study, confirm the answer, print a summary and write a result folder."""
    from eedopf.pipeline.solve import solve
    from eedopf.report.result_folder import save_result
    from eedopf.report.summary import print_summary

    warnings.simplefilter("ignore", NoticeWarning)  # they stand under the verdict
    loaded = open_study(study, study_flags)
    folder = output_folder(flags, loaded.name)
    with search_progress(loaded.settings.optimizer.name) as progress:
        result = solve(
            loaded, prove=prove or None, threads=flags.workers, progress=progress, remedies=not no_remedies
        )

    def save(folder: Path, figures: bool, overwrite: bool) -> Path:
        return save_result(result, folder, report=figures, overwrite=overwrite)

    finish(flags, result, partial(print_summary, folder=folder), folder, save, result.feasible)
