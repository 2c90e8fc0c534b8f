"""Shows how far a long job is: on a terminal, in a log or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from html import escape
from typing import Literal, TypeAlias

from rich.console import Console

from eedopf.report.terminal import make_console, text

JobProgress: TypeAlias = Callable[[int, int], None]  # jobs done, and jobs known so far
ProgressChoice: TypeAlias = JobProgress | Literal[False] | None

_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 0.25


@contextmanager
def shown_progress(label: str, choice: ProgressChoice) -> Iterator[JobProgress | None]:
    """The caller's function; for None, a bar if someone is watching; for False, nothing."""
    console = make_console(stderr=True)
    if callable(choice):
        yield choice
    elif choice is False or not (console.is_jupyter or console.is_terminal):
        yield None
    else:
        with _notebook_bar(label) if console.is_jupyter else progress_bar(label) as update:
            yield update


@contextmanager
def _notebook_bar(label: str) -> Iterator[JobProgress]:
    """Plain HTML, since rich's live display needs ipywidgets."""
    ipython = sys.modules["IPython.display"]  # the kernel has loaded it
    handle, due_s = ipython.display(ipython.HTML(""), display_id=True), 0.0

    def update(done: int, total: int) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            bar = f'<progress value="{done}" max="{total}"></progress>'
            handle.update(ipython.HTML(f"{escape(label)} {bar} {done} of {total}"))
            due_s = time.monotonic() + _NOTEBOOK_SECONDS

    try:
        yield update
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total, note="", stage="")`. A stage stands in place of the label.

    Standard error gets a bar, or a log a line now and then.
    """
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

        def update(done: int, total: int, note: str = "", stage: str = "") -> None:
            shown, name = bar.tasks[0], text(stage or label).plain
            if name != shown.description or done < shown.completed:
                bar.reset(task, total=total, completed=done, description=name, note=note)
            bar.update(task, completed=done, total=total, note=note)

        yield update


def _progress_lines(label: str, console: Console) -> Callable[..., None]:
    since: dict[str, tuple[float, int]] = {}  # of the stage in hand: a time, and what was done by then
    due_s = 0.0

    def update(done: int, total: int, note: str = "", stage: str = "") -> None:
        nonlocal since, due_s
        now_s = time.monotonic()
        due_s = due_s or now_s + _LOG_SECONDS
        if stage not in since or done < since[stage][1]:
            since = {stage: (now_s, done)}
        then_s, done_then = since[stage]
        if now_s >= due_s and done > done_then:
            left = timedelta(seconds=round((total - done) * (now_s - then_s) / (done - done_then)))
            console.print(text(f"{stage or label}: {done} of {total}, about {left} left. {note}".rstrip()))
            since[stage], due_s = (now_s, done), now_s + _LOG_SECONDS

    return update
