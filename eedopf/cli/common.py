"""What every command does before and after its own job."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console

from eedopf.cli.options import ExperimentFlags, RunFlags, StudyFlags
from eedopf.errors import InputError
from eedopf.io.folders import check_output_folder, unused_folder
from eedopf.report.progress import progress_bar as progress_bar
from eedopf.report.terminal import make_console, print_sentence, text
from eedopf.version import __version__

if TYPE_CHECKING:
    from eedopf.model.study import Study

EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3


def open_study(source: str, flags: StudyFlags) -> "Study":
    """The study with the shared flags applied. A flag wins over `--set`, and that over the file."""
    from eedopf.io.study_files import load_study, parse_overrides
    from eedopf.pipeline.solve import with_optimizer

    if ".py:" in (flags.optimizer or ""):
        raise InputError(
            "Only compare loads an optimizer from a file, with --optimizers. For this command, install the "
            "class as a plug-in, or pass it in Python."
        )
    changes = parse_overrides(flags.overrides or [])
    # Applied last, so that they outlive the parameters of an optimizer that is replaced.
    options = {
        key.removeprefix("optimizer."): changes.pop(key)
        for key in list(changes)
        if key.startswith("optimizer.")
    }
    named = options.pop("name", None)
    given = {
        "seed": flags.seed,
        "evaluations": flags.evaluations,
        "polish": None if flags.no_polish is None else not flags.no_polish,
    }
    options |= {key: value for key, value in given.items() if value is not None}
    return with_optimizer(load_study(source, changes), flags.optimizer or named, options)


def parse_mw(flag: str, values: str | None, example: str) -> list[float] | None:
    try:
        return None if values is None else [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"{flag} is {values!r}. Give MW between commas, such as {example}.") from None


def output_folder(flags: RunFlags, default_name: str) -> Path:
    """Call before the work, so that a folder that cannot be written costs no search."""
    folder = flags.out or unused_folder(default_name)
    check_output_folder(folder, flags.overwrite)
    return folder


class _SearchProgress:
    def __init__(self, update: Callable[..., None]) -> None:
        self._update = update

    def __call__(self, done: int, budget: int, objective: float, violation: float) -> None:
        self._update(done, budget, f"best {objective:.7g}" if violation == 0 else "no feasible point yet")

    def stage(self, name: str, done: int, total: int) -> None:
        """A long phase that is no search, such as confirming each period."""
        self._update(done, total, stage=name)


@contextmanager
def search_progress(label: str) -> Iterator[_SearchProgress]:
    """Yields the `progress` of one solve."""
    with progress_bar(label) as update:
        yield _SearchProgress(update)


@contextmanager
def resumable(
    command: str, study: "Study", flags: ExperimentFlags, *plan: object
) -> Iterator[dict[str, Any]]:
    """Yields the keywords of an experiment. The same command gets the same folder, and so resumes."""
    from eedopf.analyses.journal import digest

    folder = flags.out or Path("results", f"{study.name}-{command}-{digest(study, __version__, *plan)[:6]}")
    keywords = {"folder": folder, "overwrite": flags.overwrite, "figures": not flags.no_report}
    try:
        with progress_bar(command) as update:
            yield keywords | {"workers": flags.workers, "scheduler": flags.scheduler, "progress": update}
    except KeyboardInterrupt:
        note = f"Interrupted. The finished runs are in {folder}; the same command resumes."
        print_sentence(make_console(stderr=True), text(note))
        raise


def finish(
    flags: RunFlags,
    answer: Any,
    show: Callable[[Console, Any], None],
    folder: Path | None,
    save: Callable[..., Path] | None = None,
    feasible: bool = True,
) -> None:
    """Saves the answer, prints its JSON or its summary, says where the files are, and sets the status."""
    from eedopf.io.results import json_text

    try:
        if save and folder:
            save(folder, figures=not flags.no_report, overwrite=flags.overwrite)
    finally:
        # If the disk has filled meanwhile, the answer is still shown before the error.
        if flags.as_json:
            sys.stdout.write(json_text(answer.to_dict()))
        else:
            show(make_console(), answer)
    if folder is not None:
        lead = "" if flags.as_json else "\n"
        make_console(stderr=flags.as_json).print(text(f"{lead}Written to {folder}"), soft_wrap=True)
    if not feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
