"""Compile kernel functions once, and keep their machine code on disk wherever that is possible."""

import hashlib
import logging
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from eedopf.errors import EedopfError

# Kernels allocate nothing, so numba's reference counting, which is atomic, is switched off.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "boundscheck": False,
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_TABLE = numba.types.Array(numba.float64, 2, "A", readonly=True, aligned=False)
_COMPILING = threading.Lock()
_NOTICE = "Compiling the power flow for this machine. Later runs reuse it."
_NOTICE_SECONDS = 3

# Every module whose code or constants end up in the machine code.
KERNEL_SOURCES = (
    "grid.taps",
    "powerflow.batch",
    "powerflow.block_lu",
    "powerflow.branch_flows",
    "powerflow.compensation",
    "powerflow.lanes",
    "powerflow.machine_code",
    "powerflow.newton",
    "powerflow.plan",
    "powerflow.setpoints",
    "powerflow.switching",
    "powerflow.trigonometry",
)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only other kernel code calls."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """A kernel function that is small, or hot enough to be worth merging into its callers."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


class EntryPoint:
    """A kernel function that Python calls. Its first argument is a tuple of 2-D float64 arrays.

    Those may have any strides, and be read-only. Every other argument must always have the same type:
    calls go straight to the machine code, since numba's type dispatch would take as long as a small solve.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba checks only the file that defines a cached function, not the files of those that it calls.
        function.__qualname__ += f"_{_source_digest()}"
        self._function = function
        self._dispatcher: Any = None
        self._code: Any = None

    def __call__(self, tables: tuple[np.ndarray, ...], *rest: Any) -> Any:
        if self._code is None:
            with _COMPILING:
                if self._code is None:
                    self._compile((numba.types.UniTuple(_TABLE, len(tables)), *map(numba.typeof, rest)))
        return self._code(tables, *rest)

    def variant(self, name: str) -> "EntryPoint":
        """The same function for other argument types, compiled when first called and cached apart."""
        function = FunctionType(self._function.__code__, self._function.__globals__)
        function.__qualname__ += f"_{name}"
        return EntryPoint(function)

    @property
    def origin(self) -> str:
        """Where the machine code came from: "disk", "compiled", or "" before the first call."""
        if self._dispatcher is None:
            return ""
        return "disk" if self._dispatcher.stats.cache_hits else "compiled"

    def _compile(self, signature: tuple[Any, ...]) -> None:
        if numba.config.DISABLE_JIT:  # the kernels use intrinsics, which plain Python cannot run
            raise EedopfError("The power flow needs numba's compiler. Unset NUMBA_DISABLE_JIT.")
        try:
            dispatcher = numba.njit(self._function, cache=True, **_OPTIONS)
        except RuntimeError:  # no folder is writable
            dispatcher = numba.njit(self._function, **_OPTIONS)
        # numba does not say beforehand whether its cache will serve, but loading never takes this long.
        notice = threading.Timer(_NOTICE_SECONDS, logging.getLogger("eedopf").info, [_NOTICE])
        notice.daemon = True
        notice.start()
        try:
            dispatcher.compile(signature)
        except Exception:  # a damaged cache file or a full disk; any other fault recurs below
            if not dispatcher.signatures:
                dispatcher = self._replace_cached(dispatcher, signature)
        finally:
            notice.cancel()
        self._dispatcher = dispatcher
        self._code = dispatcher.overloads[signature].entry_point

    def _replace_cached(self, dispatcher: Any, signature: tuple[Any, ...]) -> Any:
        try:
            dispatcher.recompile()  # empties the cache's index
            dispatcher.compile(signature)
        except OSError:
            dispatcher = numba.njit(self._function, **_OPTIONS)
            dispatcher.compile(signature)
        return dispatcher


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parent.parent
    for name in KERNEL_SOURCES:
        digest.update((package / f"{name.replace('.', '/')}.py").read_bytes())
    return digest.hexdigest()[:12]
