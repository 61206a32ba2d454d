"""Running tasks on this machine's cores or on a dask cluster."""

import ctypes
import multiprocessing
import pickle
import platform
import signal
import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from helioinv.config.compute import ComputeSection
from helioinv.errors import ConfigError, HelioinvError
from helioinv.io.files import atomic_path
from helioinv.progress import Progress
from helioinv.spreading import Spread, here

Task = Callable[[], Any]

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 20
_DEGREES_A_WORKER = 4  # the least that repays the start of a process
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's parameters
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Runner:
    """Runs tasks and yields their results, in order. Without ``submit`` it does so itself.

    ``lost`` are the errors by which its ``count`` workers are found to be gone.
    """

    submit: Callable[..., Any] | None = None
    count: int = 1
    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)

    def __call__(self, tasks: Sequence[Task], ahead: int | None = None) -> Iterator[Any]:
        """``ahead`` is the most tasks that are begun before their results are taken."""
        if self.submit is None:
            yield from (task() for task in tasks)
            return
        begun: deque[Any] = deque()
        try:
            for task in tasks:
                if len(begun) == ahead:
                    yield begun.popleft().result()
                begun.append(self.submit(on_one_core, task))
            while begun:
                yield begun.popleft().result()
        except self.lost as error:
            raise HelioinvError(
                f"a worker was lost ({type(error).__name__}); give it more memory or lower "
                "compute.workers, then repeat the command: finished pieces are kept"
            ) from error

    def spread(self, folder: Path) -> Spread:
        """The `Spread` over these workers. They read its function once, from that folder."""

        def over(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
            path = folder / "pieces" / f".{uuid.uuid4().hex}.partial"
            try:
                with atomic_path(path) as unfinished:
                    unfinished.write_bytes(pickle.dumps(function))
                yield from self([partial(_apply, path, x) for x in items], self.count + 1)
            finally:
                path.unlink(missing_ok=True)

        return over if self.submit else here


def _apply(path: Path, item: Any) -> Any:
    return _function(path)(item)


@lru_cache(maxsize=1)
def _function(path: Path) -> Callable[[Any], Any]:
    return pickle.loads(path.read_bytes())


def worker_count(compute: ComputeSection, degrees: int) -> int:
    """The configuration's number or, if the work repays starting them, that of the cores."""
    if multiprocessing.current_process().daemon:  # as in a Pool, which may start no processes
        return 1
    if compute.workers or degrees < 2 * _DEGREES_A_WORKER:
        return compute.workers or 1
    from loky import cpu_count

    return max(1, min(cpu_count(), degrees // _DEGREES_A_WORKER))


@contextmanager
def open_workers(compute: ComputeSection, degrees: int) -> Iterator[Runner]:
    """This process, processes of its own, or dask's workers.

    Threads would be slower than one: the work is many short calls, between which they would
    wait for each other.
    """
    count = worker_count(compute, degrees)
    with ExitStack() as stack:
        if compute.scheduler is not None:
            yield _connect(compute.scheduler, count, stack)
        elif count == 1:
            stack.enter_context(threadpool_limits(1))
            yield Runner()
        elif sys.platform == "linux" and threading.active_count() == 1:
            yield Runner(_forked(count, stack).submit, count)
        else:
            import loky

            # An idle worker leaves by itself, so that none outlives a run that was killed.
            pool = loky.ProcessPoolExecutor(count, timeout=_IDLE_SECONDS)
            stack.callback(pool.shutdown, kill_workers=True)
            yield Runner(pool.submit, count)


def _forked(count: int, stack: ExitStack) -> ProcessPoolExecutor:
    """Copies of this process, which spares each of them two seconds of imports.

    That is safe only while no other thread runs, so they are started at once.
    """
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _end_with_parent)
    stack.callback(pool.shutdown, cancel_futures=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)  # BLAS's, asleep
        pool.submit(int).result()
    for worker in set(multiprocessing.active_children()) - others:
        stack.callback(worker.kill)
    return pool


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers to that


def run_tasks(
    runner: Runner,
    tasks: Sequence[Task],
    description: str,
    progress: Progress,
    after: Callable[[], object] = lambda: None,
) -> None:
    """Run the tasks, if there are any, under one progress bar, and call ``after`` after each."""
    if tasks:
        for _ in progress(runner(tasks), description, len(tasks)):
            after()


def _connect(scheduler: str, count: int, stack: ExitStack) -> Runner:
    try:
        from distributed import CancelledError, Client, KilledWorker, LocalCluster
        from distributed.comm import CommClosedError
    except ImportError:
        raise ConfigError(
            'compute.scheduler needs dask; install it with pip install "dask[distributed]"'
        ) from None
    address = scheduler
    if address == "local":
        address = stack.enter_context(
            LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
            )
        )
    try:
        client = stack.enter_context(
            Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"compute.scheduler: no dask scheduler answers at {scheduler!r}; start one, "
            'or give an address such as "tcp://node:8786", or "local"'
        ) from error
    count = max(count, len(client.nthreads()))
    return Runner(
        partial(client.submit, pure=False), count, (KilledWorker, CancelledError, CommClosedError)
    )


def on_one_core(task: Task) -> Any:
    """Run on one core, and keep freed memory for the next array instead of faulting it in again."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.malloc_trim(2**27)  # but not all that the last task left
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**27)
    with _ONE_CORE:
        return task()


class _OneCore:
    """Holds BLAS to one thread until the last task is done, for dask's threads share that limit."""

    def __init__(self) -> None:
        self._lock, self._tasks, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                self._limit.enter_context(threadpool_limits(1))
            self._tasks += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.close()


_ONE_CORE = _OneCore()
