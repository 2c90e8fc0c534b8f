"""Shares the rows of a batch among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from eedopf.powerflow.lanes import LANES

_T = TypeVar("_T")
_NODE_ROWS_PER_TASK = 4000  # below this, waking a thread costs more than it saves


def task_rows(rows: int, nodes: int, tasks: int) -> int:
    """The rows of each task, in whole groups of lanes, for at most this many tasks."""
    tasks = max(min(tasks, rows * nodes // _NODE_ROWS_PER_TASK), 1)
    return LANES * max(-(-rows // (tasks * LANES)), 1)


def map_rows(function: Callable[[int, int], _T], rows: int, size: int, threads: int) -> list[_T]:
    """`function(first, end)` for each run of `size` rows, in order. The calling thread works too."""
    firsts = range(0, max(rows, 1), size)
    if threads == 1 or len(firsts) == 1:
        return [function(first, min(first + size, rows)) for first in firsts]
    waiting, done = iter(firsts), dict[int, _T]()

    def drain() -> None:
        for first in waiting:
            done[first] = function(first, min(first + size, rows))

    pool = _thread_pool(os.getpid(), threads - 1)
    helpers = [pool.submit(drain) for _ in range(min(threads, len(firsts)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [done[first] for first in firsts]


@cache
def _thread_pool(process_id: int, workers: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="eedopf-flow")
