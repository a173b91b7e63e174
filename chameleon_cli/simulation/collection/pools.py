"""Pools of workers: this process alone, local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.progress import Progress

Value = TypeVar("Value")

_CONNECT_TIMEOUT_SECONDS = 15
_MAX_SECONDS_WITHOUT_WORKERS = 600
"""Long enough for a cluster's workers to start or restart, without waiting for ever on one that has none."""


@dataclass(frozen=True, kw_only=True)
class Pool:
    """Somewhere to run functions.

    Attributes:
        submit: Takes a function and its arguments, and returns a future, as `Executor.submit` does.
        capacity: Returns how many calls to keep submitted at once. It is a function because a cluster's
            workers come and go.
    """

    submit: Callable[..., Future[Any]]
    capacity: Callable[[], int]


def _run_now(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


INLINE = Pool(submit=_run_now, capacity=lambda: 1)
"""The pool that runs each call at once, in this process."""


@contextmanager
def lost_workers_reported() -> Iterator[None]:
    """Turn the exception for a lost worker process into a `ChameleonError` that gives the remedy."""
    try:
        yield
    except (BrokenExecutor, CancelledError):
        raise ChameleonError(
            "a worker process was lost, perhaps for lack of memory; run again to resume"
        ) from None


def run_all(
    pool: Pool,
    function: Callable[..., Value],
    arguments: Sequence[tuple[Any, ...]],
    progress: Progress,
    activity: str,
) -> list[Value]:
    """Call `function` on the pool with each tuple of `arguments`, and return the results in order.

    `progress` is called with the text `activity` and the fraction of the calls that is done.
    """
    futures: list[Future[Value]] = []
    try:
        with lost_workers_reported():
            for row in arguments:
                progress(activity, len(futures) / len(arguments) if futures and futures[-1].done() else 0.0)
                futures.append(pool.submit(function, *row))
            while pending := wait(futures, timeout=0.5).not_done:
                progress(
                    activity if pool.capacity() else "waiting for workers", 1 - len(pending) / len(futures)
                )
            return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _initialise_worker(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent process, and exit if the parent dies, even by SIGKILL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def open_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """Open a pool for the length of a `with` block.

    On Linux the workers are forked, so open the pool before starting any thread, such as a progress bar's.

    Args:
        workers: The number of local processes, by default one for each core. 1 runs in this process.
        scheduler: The address of a Dask scheduler, to use its workers instead.
    """
    if scheduler is not None:
        if workers is not None:
            raise ChameleonError(
                "--workers counts local processes, and --scheduler uses a cluster's; drop one"
            )
        with _dask_pool(scheduler) as pool:
            yield pool
        return
    if workers is not None and workers < 1:
        raise ChameleonError(f"--workers {workers} must be 1 or more")
    count = workers or usable_cores()
    limits.check_limit("workers", count, limits.WORKERS, "lower --workers, or use --scheduler")
    if count == 1:
        yield INLINE
        return
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    executor = ProcessPoolExecutor(count, context, _initialise_worker, (os.getpid(),))
    try:
        # The first call starts the workers, so make one now, before the caller starts any thread.
        executor.submit(int).result()
        yield Pool(submit=executor.submit, capacity=lambda: count + 1)
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        executor.shutdown(cancel_futures=True)


@contextmanager
def _dask_pool(address: str) -> Iterator[Pool]:
    """Open a pool on the workers of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ChameleonError(
            '--scheduler needs Dask; install the extra with pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ChameleonError(f"no Dask scheduler answers at {address} ({error}); check the address") from None
    last_seen = time.monotonic()

    def capacity() -> int:
        nonlocal last_seen
        if client.status != "running":
            raise ChameleonError(f"the scheduler at {address} was lost; start it and run again to resume")
        if threads := sum(client.nthreads().values()):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _MAX_SECONDS_WITHOUT_WORKERS:
            raise ChameleonError(
                f"{address} has had no worker for {_MAX_SECONDS_WITHOUT_WORKERS} s; "
                "start some with `dask worker`"
            )
        return 2 * threads

    with client:
        # The scheduler gives a lost worker's chunks to another, and the counts come out the same.
        yield Pool(submit=client.get_executor(pure=False).submit, capacity=capacity)
