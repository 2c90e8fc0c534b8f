"""Saves a result with its report."""

import os
import shutil
from pathlib import Path

from eedopf.errors import InputError, warn
from eedopf.io.folders import staged_folder
from eedopf.io.results import write_result_files
from eedopf.io.study_files import parse_overrides, write_study
from eedopf.pipeline.result import Result
from eedopf.report.wording import remedy_study


def save_result(
    result: Result, folder: str | os.PathLike[str], *, report: bool = True, overwrite: bool = False
) -> Path:
    """Writes a result folder, whole or not at all. `load_result` opens it again.

    With `report`, it also gets `report.html` and `figures/`. If those fail, a warning says so and the
    result is still saved.
    """
    if not isinstance(result, Result):
        raise InputError(f"save_result needs a Result, not a {type(result).__name__}. Make one with solve.")
    with staged_folder(Path(folder), overwrite) as stage:
        write_result_files(result, stage)
        _add_remedy_studies(result, stage)
        doubts = _add_report(result, stage, Path(folder)) if report else []
    # Only now, since a caller may have made warnings into errors.
    for doubt in doubts:
        warn(f"{doubt} The result itself is saved in {folder}.")
    return Path(folder)


def _add_remedy_studies(result: Result, stage: Path) -> None:
    """A list of hundreds of outages is more than a screen shows, or a Windows command line takes."""
    for order, assignments in enumerate(result.remedies["set"], 1):
        if name := remedy_study(order, assignments):
            (stage / name).mkdir()
            write_study(result.study.replace(parse_overrides(assignments)), stage / name)


def _add_report(result: Result, stage: Path, folder: Path) -> list[str]:
    """Returns what went wrong. Neither an error nor Ctrl-C may cost the result of a long search."""
    try:
        from eedopf.report.page.writing import write_report  # needs jinja2 and matplotlib

        failures = write_report(result, stage, folder)
    except (Exception, KeyboardInterrupt) as error:
        shutil.rmtree(stage / "figures", ignore_errors=True)
        (stage / "report.html").unlink(missing_ok=True)
        return [f"The report was not written ({error!r})."]
    return [f"The figure '{name}' could not be drawn ({why})." for name, why in failures.items()]
