"""Output folders that appear whole or not at all, and replace nothing unasked."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from eedopf.errors import InputError

# Written last into every output folder. Only a folder that has it may be replaced.
MARKER = ".eedopf"
_PROBE_BYTES = 2**20


def unused_folder(name: str) -> Path:
    """`results/<name>`, numbered if that is taken."""
    candidates = (Path("results", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in candidates if not os.path.lexists(path))


def check_output_folder(folder: Path, overwrite: bool = False) -> None:
    """Finds before a long run what would stop its result from being written. Leaves nothing behind."""
    with writing(folder):
        _refuse_if_taken(folder, overwrite)
        nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
        probe = nearest / f".probe-{uuid.uuid4().hex[:8]}"
        try:
            probe.write_bytes(bytes(_PROBE_BYTES))
        finally:
            if probe.exists():
                probe.unlink()


@contextmanager
def staged_folder(folder: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yields an empty folder to fill, which takes the place of `folder` if no error escapes."""
    with writing(folder):
        _refuse_if_taken(folder, overwrite)
        target = folder.resolve()
        # The working folder, for one, can be filled but not replaced.
        in_place = target.exists() and not _can_swap(target)
        stage = (target if in_place else target.parent) / f".partial-{uuid.uuid4().hex[:8]}"
        stage.mkdir(parents=True)
        try:
            yield stage
            (stage / MARKER).touch()
            _move_entries(stage, target) if in_place else _swap(stage, target, overwrite)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def updated_folder(folder: Path) -> Iterator[Path]:
    """Yields an empty folder whose entries then join `folder`, each whole."""
    with writing(folder):
        stage = folder / f".partial-{uuid.uuid4().hex[:8]}"
        stage.mkdir()
        try:
            yield stage
            _move_entries(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cure = "Free some space, or choose another place." if is_full else "Choose another place."
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {cure}") from None


def _refuse_if_taken(folder: Path, overwrite: bool) -> None:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / MARKER).is_file():
        raise InputError(f"{folder} exists and is not eedopf's own output. Choose a new or empty folder.")
    if not overwrite:
        raise InputError(
            f"{folder} already holds a result. Choose another folder, or replace it with --overwrite."
        )


def _can_swap(folder: Path) -> bool:
    return not (Path.cwd().is_relative_to(folder) or os.path.ismount(folder)) and os.access(
        folder.parent, os.W_OK
    )


def _swap(stage: Path, target: Path, overwrite: bool) -> None:
    if not target.exists():
        stage.rename(target)
    elif not overwrite:
        target.rmdir()  # fails if another run has filled it meanwhile
        stage.rename(target)
    else:
        old = target.rename(stage.with_name(stage.name + "-old"))
        try:
            stage.rename(target)
        except OSError:
            old.rename(target)
            raise
        shutil.rmtree(old, ignore_errors=True)


def _move_entries(stage: Path, target: Path) -> None:
    for entry in sorted(stage.iterdir(), key=lambda path: path.name == MARKER):
        if (target / entry.name).is_dir():
            shutil.rmtree(target / entry.name)
        entry.replace(target / entry.name)
