"""Running tasks on this machine's cores or on a dask cluster. They leave their results on disk."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from helioinv.config.sections import ComputeSection
from helioinv.errors import ConfigError, HelioinvError

Task = Callable[[], None]
Runner = Callable[[Sequence[Task]], Iterator[None]]  # yields as each task finishes

_CONNECT_SECONDS = 10


def worker_count(compute: ComputeSection) -> int:
    """The configuration's number, or that of the cores which this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return compute.workers or cores or 1


@contextmanager
def open_workers(compute: ComputeSection) -> Iterator[Runner]:
    """Threads by default; with a scheduler, dask's worker processes."""
    with threadpool_limits(1), ExitStack() as stack:
        if compute.scheduler is None:
            pool = ThreadPoolExecutor(worker_count(compute))
            stack.callback(pool.shutdown, cancel_futures=True)
            yield lambda tasks: (f.result() for f in as_completed(map(pool.submit, tasks)))
        else:
            client = _connect(compute, stack)
            yield lambda tasks: _on_cluster(client, tasks)


def _connect(compute: ComputeSection, stack: ExitStack) -> Any:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ConfigError(
            'compute.scheduler needs dask; install it with pip install "dask[distributed]"'
        ) from None
    address = compute.scheduler
    if address == "local":
        address = stack.enter_context(
            LocalCluster(
                n_workers=worker_count(compute),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
            )
        )
    try:
        return stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"compute.scheduler: no dask scheduler answers at {compute.scheduler!r}; start one, "
            'or give an address such as "tcp://node:8786", or "local"'
        ) from error


def _on_one_core(task: Task) -> None:
    with threadpool_limits(1):
        task()


def _on_cluster(client: Any, tasks: Sequence[Task]) -> Iterator[None]:
    import distributed

    futures = [client.submit(_on_one_core, task, pure=False) for task in tasks]
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
    except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        raise HelioinvError(
            f"the cluster lost a task ({type(error).__name__}); check its workers and their "
            "memory, then repeat the command: finished pieces are kept"
        ) from error
