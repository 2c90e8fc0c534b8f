"""Ctrl-C within a compiled solver, which would swallow a KeyboardInterrupt and print a warning."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_interrupt(stop: Any) -> Iterator[None]:
    """Ctrl-C sets `stop.wanted`, for the solver to see, and is raised once the solver returns."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    stop.wanted = False
    signal.signal(signal.SIGINT, lambda *_: setattr(stop, "wanted", True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if stop.wanted:
        usual(signal.SIGINT, None)
