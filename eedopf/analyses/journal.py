"""Saves each finished job of an experiment as it ends, so that a killed experiment can resume."""

import hashlib
import inspect
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eedopf.errors import InputError
from eedopf.io.folders import check_output_folder, staged_folder, writing
from eedopf.io.results import json_text
from eedopf.io.study_files import study_fingerprint, write_study
from eedopf.model.study import Study
from eedopf.version import __version__

CODE_DIGEST = "_eedopf_code"  # the attribute of a class whose loader has read all of its files
_HEAD = "experiment.json"
_FORMAT = 1


def digest(*parts: Any) -> str:
    """A short name for some settings. A user's class or function counts by its source, where it has one."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_identity).encode()).hexdigest()[:20]


def _identity(value: Any) -> Any:
    if isinstance(value, Study):
        return [study_fingerprint(value), value.objective_function]
    if not callable(value):
        return value.tolist() if hasattr(value, "tolist") else str(value)
    if isinstance(value, type):
        return [value.__name__, vars(value).get(CODE_DIGEST) or _class_code(value)]
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        return getattr(value, "__qualname__", type(value).__qualname__)


def _class_code(method: type) -> list[Any]:
    """Member by member, with its bases: a class in a notebook has no source, but its functions do."""
    return [
        [name, value]
        for base in method.__mro__
        if base.__module__.partition(".")[0] not in ("eedopf", "abc", "builtins")
        for name, value in vars(base).items()
        if inspect.isfunction(value) or (isinstance(value, str | float | int | tuple) and name[:2] != "__")
    ]


class Journal:
    """`plan` names the experiment's jobs. A later run may add to it, but not leave any out."""

    def __init__(
        self, folder: Path, kind: str, study: Study | None, plan: Sequence[str], overwrite: bool
    ) -> None:
        self._finished = folder / "finished"
        head = {"format": _FORMAT, "kind": kind, "eedopf": __version__, "study": digest(study), "plan": plan}
        if overwrite or not os.path.isfile(folder / _HEAD):
            check_output_folder(folder, overwrite)
            with staged_folder(folder, overwrite) as stage:
                if study is not None:
                    write_study(study, stage / "study")
                    (stage / self._finished.name).mkdir()
                (stage / _HEAD).write_text(json_text(head), encoding="utf-8")
            return
        if change := _change(_read(folder / _HEAD) or {}, head):
            raise InputError(
                f"{folder} holds an experiment that cannot be resumed: {change}. Choose another folder, or "
                "start afresh with --overwrite."
            )
        _write(folder / _HEAD, head)

    def recall(self, key: str) -> dict[str, Any] | None:
        """A job that failed is tried again, since its cause may have been mended."""
        record = _read(self._finished / f"{key}.json")
        return None if record is None or record.get("error") else record

    def keep(self, key: str, record: dict[str, Any]) -> None:
        _write(self._finished / f"{key}.json", record)


def _change(before: dict[str, Any], now: dict[str, Any]) -> str:
    if before.get("kind") != now["kind"]:
        return f"it is no {now['kind']}"
    if before.get("eedopf") != now["eedopf"]:
        return f"eedopf {before.get('eedopf')} began it"
    if before.get("study") != now["study"]:
        return "the study, its seed or its budget has changed"
    return "" if set(before.get("plan", ())) <= set(now["plan"]) else "it has runs that this one lacks"


def _read(path: Path) -> dict[str, Any] | None:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return data if isinstance(data, dict) else None


def _write(path: Path, data: dict[str, Any]) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            path.parent.mkdir(exist_ok=True)
            with partial.open("w", encoding="utf-8") as file:
                json.dump(data, file, allow_nan=False)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
