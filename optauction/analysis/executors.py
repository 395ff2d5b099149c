"""Where long work runs: on local processes or on a Dask cluster, behind the standard executor interface."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from optauction.errors import SolverError
from optauction.rationals import to_count
from optauction.runtime.processes import cluster_executor, local_executor, refuse_both

Result = TypeVar("Result")

_ATTEMPTS = 3  # a task that kills this many workers is taken to be the cause, as in Dask


@contextmanager
def open_executor(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """`jobs` local processes, or the Dask cluster at the address `scheduler`.

    A task whose worker dies is run again on another, so tasks must be safe to repeat.
    """
    jobs = to_count(jobs, "jobs", 1)
    refuse_both(jobs, scheduler)
    with _on_processes(jobs) if scheduler is None else cluster_executor(scheduler) as executor:
        yield executor


def run_tasks(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], jobs: int = 1, scheduler: str | None = None
) -> Generator[tuple[int, Result], None, None]:
    """(position, work(*task)) for each task as it finishes. One local job runs in this process."""
    if jobs == 1 and scheduler is None:
        yield from enumerate(work(*task) for task in tasks)
        return
    with open_executor(jobs, scheduler) as executor:
        places = {executor.submit(work, *task): place for place, task in enumerate(tasks)}
        for future in as_completed(places):
            yield places.pop(future), future.result()


class _Supervised(Executor):
    """A pool fails as a whole when one process dies, so each process gets a pool and a thread of its own."""

    def __init__(self, jobs: int, pools: ExitStack) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._pools = pools
        self._own = threading.local()
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> "Future[Result]":
        return self._threads.submit(self._run, fn, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait, cancel_futures=cancel_futures)

    def abandon(self) -> None:
        """Start nothing more, so that the processes can be killed for good."""
        with self._lock:
            self._closed = True
        self.shutdown(wait=False, cancel_futures=True)

    def _run(self, fn: Callable[..., Result], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Result:
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._closed:
                        break
                    if getattr(self._own, "pool", None) is None:
                        self._own.pool = self._pools.enter_context(local_executor(1))
                    future = self._own.pool.submit(fn, *args, **kwargs)
                return future.result()
            except BrokenExecutor:
                self._own.pool = None
        raise SolverError(
            f"a worker process died {_ATTEMPTS} times on the same task, perhaps for lack of memory; "
            "use one job to see the cause"
        )


@contextmanager
def _on_processes(jobs: int) -> Iterator[Executor]:
    with ExitStack() as pools:
        executor = _Supervised(jobs, pools)
        try:
            yield executor
            executor.shutdown()
        finally:
            executor.abandon()
