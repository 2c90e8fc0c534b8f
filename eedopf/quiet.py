"""Calls into pandapower without its warnings and log lines."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_SILENCING = threading.RLock()  # the warning filters and the log level belong to the whole process


@contextmanager
def silence() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    with _SILENCING, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)
