"""Loads `mine.py:MyMethod`. That runs the file, so only the command line does it, and never a study file."""

import hashlib
import re
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from eedopf.analyses.journal import CODE_DIGEST
from eedopf.errors import InputError, suggest
from eedopf.io.study_files import parse_overrides

_IN_FILE = re.compile(r"(.+?\.py)(?::(.*))?", re.IGNORECASE)


def read_entrants(text: str) -> list[Any]:
    """The entrants of `--optimizers`, with a class and its parameters for each that names a file."""
    modules: dict[Path, ModuleType] = {}
    entrants: list[Any] = []
    for spec in filter(None, (part.strip() for part in text.split(","))):
        if in_file := _IN_FILE.fullmatch(spec):
            path = Path(in_file[1]).expanduser()
            name, *assignments = (in_file[2] or "").split(":")
            module = modules[path] = modules.get(path) or _run_file(path)
            entrants.append((_find_class(module, path, name.strip()), parse_overrides(assignments)))
        else:
            entrants.append(spec)
    return entrants


def _run_file(path: Path) -> ModuleType:
    try:
        source, folder = path.read_bytes(), path.resolve().parent
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give its path from the working folder."
        ) from None
    module = ModuleType(f"eedopf_file_{path.stem}")
    module.__file__, before = str(path.resolve()), set(sys.modules)
    sys.modules[module.__name__] = module  # dataclasses look for it there
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        with redirect_stdout(sys.stderr):  # standard output may be JSON
            exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == module.__file__
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}: {type(error).__name__}: {error}. Mend the file, and run again.") from None
    finally:
        # Code whose module is not in sys.modules is sent to workers whole, so they need no copy of the files.
        files = {
            name: Path(getattr(sys.modules[name], "__file__", None) or "")
            for name in set(sys.modules) - before
        }
        beside = {
            name: file for name, file in files.items() if file.parent == folder and file.suffix == ".py"
        }
        for name in {module.__name__, *beside}:
            del sys.modules[name]
    code = b"".join([source, *(file.read_bytes() for file in sorted(beside.values()))])
    setattr(module, CODE_DIGEST, hashlib.sha256(code).hexdigest())
    return module


def _find_class(module: ModuleType, path: Path, name: str) -> type:
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        written = [key for key, value in classes.items() if value.__module__ == module.__name__]
        lead = f"{path} has no class '{name}'." if name else f"Name the class too, as in {path}:MyMethod."
        raise InputError(f"{lead} {suggest(name, written)}")
    # A subclass, since the file may only have imported the class, which must then stay as it is.
    return type(
        name, (classes[name],), {"__module__": module.__name__, CODE_DIGEST: getattr(module, CODE_DIGEST)}
    )
