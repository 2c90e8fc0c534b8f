"""What every command does before and after its own job."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console

from eedopf.io.folders import check_output_folder, unused_folder
from eedopf.report.terminal import make_console, text

if TYPE_CHECKING:
    from eedopf.model.study import Study

EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3
_LOG_SECONDS = 30


def open_study(
    source: str,
    overrides: list[str] | None,
    optimizer: str | None = None,
    seed: int | None = None,
    evaluations: int | None = None,
    no_polish: bool = False,
) -> "Study":
    """The study with the shared flags applied. A flag wins over `--set`, and that over the file."""
    from eedopf.io.study_files import load_study, parse_overrides
    from eedopf.pipeline.solve import with_optimizer

    changes = parse_overrides(overrides or [])
    # Applied last, so that they outlive the parameters of an optimizer that is replaced.
    options = {
        key.removeprefix("optimizer."): changes.pop(key)
        for key in list(changes)
        if key.startswith("optimizer.")
    }
    named = options.pop("name", None)
    flags = {"seed": seed, "evaluations": evaluations, "polish": False if no_polish else None}
    options |= {key: value for key, value in flags.items() if value is not None}
    return with_optimizer(load_study(source, changes), optimizer or named, options)


def output_folder(out: Path | None, default_name: str, overwrite: bool) -> Path:
    """Call before the work, so that a folder that cannot be written costs no search."""
    folder = out or unused_folder(default_name)
    check_output_folder(folder, overwrite)
    return folder


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total, note="")`. Standard error gets a bar, or a log a line now and then."""
    console = make_console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines(label, console)
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left  {task.fields[note]}", markup=False),
    )
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(text(label).plain, total=None, note="")
        yield lambda done, total, note="": bar.update(task, completed=done, total=total, note=note)


def _progress_lines(label: str, console: Console) -> Callable[..., None]:
    last: list[tuple[float, int]] = []

    def update(done: int, total: int, note: str = "") -> None:
        now_s = time.monotonic()
        if not last:
            last.append((now_s, done))
        then_s, done_then = last[0]
        if now_s - then_s >= _LOG_SECONDS and done > done_then:
            left = timedelta(seconds=round((total - done) * (now_s - then_s) / (done - done_then)))
            console.print(text(f"{label}: {done} of {total}, about {left} left. {note}".rstrip()))
            last[0] = now_s, done

    return update


def finish(
    as_json: bool,
    data: Callable[[], Any],
    show: Callable[[Console], None],
    folder: Path | None = None,
    feasible: bool = True,
) -> None:
    """Prints the JSON or the summary, says where the files are, and sets the exit status."""
    if as_json:
        from eedopf.io.results import json_text

        sys.stdout.write(json_text(data()))
    else:
        show(make_console())
    if folder is not None:
        lead = "" if as_json else "\n"
        make_console(stderr=as_json).print(text(f"{lead}Written to {folder}"), soft_wrap=True)
    if not feasible:
        raise typer.Exit(EXIT_INFEASIBLE)
