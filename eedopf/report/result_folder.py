"""Saves a result with its report."""

import os
from pathlib import Path

from eedopf.io.folders import staged_folder
from eedopf.io.results import write_result_files
from eedopf.solver.result import Result


def save_result(
    result: Result, folder: str | os.PathLike[str], *, report: bool = True, overwrite: bool = False
) -> Path:
    """Writes a result folder, whole or not at all. `load_result` opens it again."""
    with staged_folder(Path(folder), overwrite) as stage:
        write_result_files(result, stage)
    return Path(folder)
