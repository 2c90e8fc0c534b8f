"""`eedopf run`."""

import warnings
from typing import Annotated

from typer import Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, progress_bar
from eedopf.errors import NoticeWarning


def run(
    study: options.StudyArgument,
    optimizer: options.OptimizerName = None,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    no_polish: options.NoPolish = False,
    prove: Annotated[
        bool, Option("--prove", help="Without AC losses: close the gap to the lower bound.")
    ] = False,
    no_remedies: Annotated[
        bool, Option("--no-remedies", help="If no point is feasible, do not look for cures.")
    ] = False,
    overrides: options.Overrides = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    as_json: options.Json = False,
) -> None:
    """Solve a study, confirm the answer, print a summary and write a result folder."""
    from eedopf.pipeline.solve import solve
    from eedopf.report.result_folder import save_result
    from eedopf.report.summary import print_summary

    warnings.simplefilter("ignore", NoticeWarning)  # they stand under the verdict
    loaded = open_study(study, overrides, optimizer, seed, evaluations, no_polish)
    folder = output_folder(out, loaded.name, overwrite)
    with progress_bar(loaded.settings.optimizer.name) as update:

        def progress(done: int, budget: int, objective: float, violation: float) -> None:
            update(done, budget, f"best {objective:.7g}" if violation == 0 else "no feasible point yet")

        result = solve(
            loaded, prove=prove or None, threads=workers, progress=progress, remedies=not no_remedies
        )
    written = None
    try:
        written = save_result(result, folder, report=not no_report, overwrite=overwrite)
    finally:
        # If the disk has filled meanwhile, the answer is still shown before the error.
        feasible = result.feasible or written is None
        finish(as_json, result.to_dict, lambda console: print_summary(console, result), written, feasible)
