"""Runs independent tasks here, in local processes, or on a Dask cluster, with the same results."""

import hashlib
import pickle
import signal
import sysconfig
import threading
import traceback
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from eedopf.errors import EedopfError, EedopfWarning, InputError, warn
from eedopf.model.study import Study
from eedopf.problem.problem import Problem
from eedopf.version import __version__

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_IDLE_SECONDS = 30  # after which a local worker ends, also one whose parent was killed
_CONNECT_SECONDS = 15
_FIRST_WORKER_SECONDS = 120
_PROBLEMS_KEPT = 4

# pandapower and CasADi keep global state, so a Dask worker's threads take turns.
_task_lock = threading.RLock()
_problems: OrderedDict[Hashable, Problem] = OrderedDict()


@dataclass(frozen=True)
class Failure:
    """Stands in for the value of a task that raised an error or killed its worker."""

    message: str
    place: str = ""  # the last line of the user's own code that ran, in brackets


@dataclass(frozen=True, eq=False)
class ShippedStudy:
    """A study as bytes, which a worker unpacks only if it has not yet built its problem."""

    data: bytes
    digest: str

    @classmethod
    def pack(cls, study: Study) -> "ShippedStudy":
        data = cloudpickle.dumps(study)
        return cls(data, hashlib.sha256(data).hexdigest())

    def unpack(self) -> Study:
        return pickle.loads(self.data)


def cached_problem(key: Hashable, make_study: Callable[[], Study]) -> Problem:
    """So that each worker compiles a network once."""
    with _task_lock:
        problem = _problems.pop(key, None) or Problem(make_study())
        _problems[key] = problem
        while len(_problems) > _PROBLEMS_KEPT:
            _problems.popitem(last=False)
        return problem


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    workers: int = 1,
    scheduler: str | None = None,
    keep_going: bool = False,
) -> Iterator[tuple[int, Any]]:
    """Yields each task's index and value as it ends. With `keep_going`, an error becomes a `Failure`."""
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers is {workers!r}. Give a whole number, 1 or more.")
    calls = [_Call(function, task, keep_going) for task in tasks]
    if scheduler is not None and calls:
        finished = _on_cluster(calls, scheduler)
    elif workers > 1 and len(calls) > 1:
        finished = _in_processes(calls, workers)
    else:
        finished = ((index, call()) for index, call in enumerate(calls))
    said: set[str] = set()
    for index, (value, notices) in finished:
        for notice in sorted(notices - said):
            warn(notice)
        said |= notices
        if isinstance(value, Failure) and not keep_going:
            raise EedopfError(value.message)
        yield index, value


@dataclass(frozen=True)
class _Call:
    function: Callable[[Any], Any]
    task: Any
    keep_going: bool
    version: str = __version__

    def __call__(self) -> tuple[Any, set[str]]:
        """The value, and the warnings that the caller's user should see."""
        if self.version != __version__:
            return Failure(f"A worker has eedopf {__version__}. Install {self.version} on it."), set()
        with _task_lock, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EedopfWarning)
            try:
                value = self.function(self.task)
            except Exception as error:
                if not self.keep_going:
                    raise
                value = _failure(error)
        return value, {
            str(warning.message) for warning in caught if issubclass(warning.category, EedopfWarning)
        }


def _failure(error: BaseException) -> Failure:
    if isinstance(error, EedopfError):
        return Failure(str(error))
    libraries = (
        str(Path(__file__).parents[1]),
        sysconfig.get_path("stdlib"),
        sysconfig.get_path("purelib"),
        "<",
    )
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(libraries)
    ]
    place = f"({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return Failure(f"{type(error).__name__}: {error}", place)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal. The parent alone decides what stops."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker started meanwhile inherits the mask, so Ctrl-C cannot reach it before `_ignore_interrupts`."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _in_processes(calls: Sequence[_Call], workers: int) -> Iterator[tuple[int, Any]]:
    from joblib.externals.loky import get_reusable_executor

    waiting, suspects = deque(range(len(calls))), deque[int]()
    running: dict[Future[Any], int] = {}
    pool = None
    try:
        while waiting or suspects or running:
            if not running:  # which also replaces a broken pool
                pool = get_reusable_executor(
                    workers, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=_ignore_interrupts
                )
                # A dead worker fails every task under way. Each is tried again alone, to find the cause.
                alone = bool(suspects)
            assert pool is not None
            queue, room = (suspects, 1) if alone else (waiting, 0 if suspects else 2 * workers)
            try:
                while queue and len(running) < room:
                    with _interrupts_held():
                        running[pool.submit(calls[queue[0]])] = queue[0]
                    queue.popleft()
            except BrokenProcessPool:
                pass  # the tasks under way report it
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield index, future.result()
                elif alone:
                    yield index, (Failure("Its worker process died. Is it short of memory?"), set())
                else:
                    suspects.append(index)
    finally:
        if running and pool is not None:
            pool.shutdown(wait=False, kill_workers=True)


def _on_cluster(calls: Sequence[_Call], address: str) -> Iterator[tuple[int, Any]]:
    """The scheduler itself gives a lost worker's tasks to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no worker. Run: dask worker {address}"
            ) from None
        waiting, running = deque(range(len(calls))), dict[Any, int]()
        finished = as_completed(loop=client.loop)
        while waiting or running:
            # Each task carries its study, so only a few are sent ahead.
            room = 2 * max(sum(client.nthreads().values()), 1)
            while waiting and len(running) < room:
                index = waiting.popleft()
                future = client.submit(_Call.__call__, calls[index], pure=False)
                running[future] = index
                finished.add(future)
            future = next(finished)
            index = running.pop(future)
            if future.status == "cancelled":
                raise EedopfError(f"The scheduler at {address} is gone. Start it again, and rerun to resume.")
            try:
                value = future.result()
            except Exception as error:
                if not calls[index].keep_going:
                    raise
                value = _failure(error), set()
            future.release()
            yield index, value
