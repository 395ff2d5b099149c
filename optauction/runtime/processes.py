"""Work that splits, spread over local processes or a Dask cluster."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from optauction.budget import Budget
from optauction.errors import InputError, SolverError, require, shown
from optauction.runtime.one_core import one_core

if TYPE_CHECKING:
    from concurrent.futures import Executor

Result = TypeVar("Result")

_CONNECT_SECONDS = 5  # a running scheduler answers at once, so a longer wait only delays the error
_WORKER_SECONDS = 120  # a cluster's queue may take a while to start the first worker
_GRACE_SECONDS = 1  # past the time limit, for a cluster to send what it has


@contextmanager
def local_executor(jobs: int) -> Iterator["Executor"]:
    """A pool whose workers are killed if the block fails, and end with this process however that ends.

    loky starts fresh interpreters, which HiGHS's threads need since they do not survive a fork. It does not
    run the user's script again.
    """
    from concurrent.futures import BrokenExecutor
    from multiprocessing import Pipe

    from loky import ProcessPoolExecutor

    from optauction.runtime.parcels import PackingExecutor, refuse_nested_workers

    refuse_nested_workers()
    lifeline, our_end = Pipe(duplex=False)
    with lifeline, our_end:
        pool = ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=(lifeline,))
        finished = False
        try:
            yield PackingExecutor(pool, is_local=True)
            finished = True
        except BrokenExecutor as error:
            raise SolverError("a worker process died, perhaps for lack of memory; use fewer jobs") from error
        finally:
            pool.shutdown(kill_workers=not finished)


def _start_worker(lifeline: Any) -> None:
    def die_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()  # nothing is ever sent, so this waits until the parent's end is closed
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=die_with_parent, daemon=True).start()


def refuse_both(jobs: int, scheduler: str | None) -> None:
    if scheduler is not None and jobs != 1:
        raise InputError("a Dask cluster brings its own workers; give jobs or a scheduler, not both")


@contextmanager
def cluster_executor(address: str) -> Iterator["Executor"]:
    from optauction.runtime.parcels import PackingExecutor

    with _client(address) as client:
        executor = client.get_executor(pure=False)
        yield PackingExecutor(executor, is_local=False)
        executor.shutdown()


def cluster_size(address: str, budget: Budget) -> int:
    """How many tasks it can run at once."""
    with _client(address, min(_WORKER_SECONDS, max(budget.remaining, _GRACE_SECONDS))) as client:
        return max(sum(client.nthreads().values()), 1)


@contextmanager
def _client(address: str, patience: float | None = None) -> Iterator[Any]:
    distributed = require("distributed", "dask", "running on a Dask cluster")
    try:
        client = distributed.Client(str(address), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {shown(address)} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    try:
        try:
            client.wait_for_workers(1, timeout=patience or _WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {shown(address)} has no workers; run `dask worker ADDRESS`"
            ) from None
        yield client
    except distributed.KilledWorker as error:
        raise SolverError(
            "several Dask workers died on the same task; see their logs, and give them more memory"
        ) from error
    finally:
        client.close()


def map_jobs(
    work: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int,
    scheduler: str | None = None,
    budget: Budget | None = None,
) -> Iterator[Result]:
    """work(*task) for each task, in order.

    A cluster may be busy with other work, so its results come as they are ready, until the budget is spent.
    """
    if scheduler is not None:
        from concurrent.futures import as_completed

        with suppress(TimeoutError), cluster_executor(scheduler) as cluster:
            futures = [cluster.submit(_on_one_core, work, *task) for task in tasks]
            seconds = budget.remaining + _GRACE_SECONDS if budget else math.inf
            for future in as_completed(futures, None if seconds == math.inf else seconds):
                yield future.result()
    elif jobs == 1 or len(tasks) < 2:
        yield from (work(*task) for task in tasks)
    else:
        with local_executor(min(jobs, len(tasks))) as pool:
            for future in [pool.submit(_on_one_core, work, *task) for task in tasks]:
                yield future.result()


def _on_one_core(work: Callable[..., Result], *task: Any) -> Result:
    with one_core:
        return work(*task)
