"""What the commands that can resume share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from eedopf.cli.common import progress_bar
from eedopf.report.terminal import make_console, print_sentence, text

if TYPE_CHECKING:
    from eedopf.model.study import Study


@contextmanager
def resumable(
    command: str, study: "Study", out: Path | None, *arguments: object
) -> Iterator[tuple[Path, Callable[..., None]]]:
    """Yields the folder and a progress callback. The same command gets the same folder, and so resumes."""
    from eedopf.analyses.journal import digest
    from eedopf.version import __version__

    folder = out or Path("results", f"{study.name}-{command}-{digest(study, __version__, *arguments)[:6]}")
    try:
        with progress_bar(command) as update:
            yield folder, update
    except KeyboardInterrupt:
        note = f"Interrupted. The finished runs are in {folder}; the same command resumes."
        print_sentence(make_console(stderr=True), text(note))
        raise
