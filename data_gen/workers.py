"""Run independent tasks here, on local processes or on a Dask cluster, with few results in flight."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
WINDOWS_WORKERS = 61  # the most that a process pool takes there


def available_cores() -> int:
    # A cluster job may own fewer cores than its node has.
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int, scheduler: str | None
) -> Iterator[tuple[Task, Result]]:
    """Yield each task with its result, in the order in which they finish."""
    if scheduler is not None:
        yield from _on_dask(function, tasks, scheduler)
    elif min(workers, len(tasks)) <= 1:
        yield from ((task, function(task)) for task in tasks)
    else:
        context = multiprocessing.get_context("spawn")
        workers = min(workers, WINDOWS_WORKERS) if sys.platform == "win32" else workers
        try:
            with ProcessPoolExecutor(min(workers, len(tasks)), context, initializer=_follow_parent) as pool:
                yield from _drain(pool, function, tasks, lambda: workers + 1)
        except BrokenProcessPool:
            raise ChildProcessError(
                "A worker process died, perhaps for lack of memory. Finished shards are kept: run the command again."
            ) from None


def _drain(
    executor: Executor, function: Callable[[Task], Result], tasks: Sequence[Task], capacity: Callable[[], int]
) -> Iterator[tuple[Task, Result]]:
    waiting = iter(tasks)
    running = dict[Future[Result], Task]()
    while True:
        for task in islice(waiting, max(0, capacity() - len(running))):
            running[executor.submit(function, task)] = task
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def exit_with_parent() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _on_dask(
    function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str
) -> Iterator[tuple[Task, Result]]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask: install neural-mhe with its [dask] extra.") from None

    def has_package() -> bool:  # a local function travels whole, so it runs where the package is missing
        from importlib.util import find_spec

        return find_spec("neural_mhe") is not None

    with Client(scheduler, set_as_default=False) as client:
        found: Any = {"the scheduler": client.run_on_scheduler(has_package), **client.run(has_package)}  # pyright: ignore
        if lacking := [place for place, has in found.items() if not has]:
            raise ValueError(
                f"neural-mhe is not installed on {', '.join(lacking[:5])}. Dask unpacks the tasks on the scheduler "
                "too, so install it there and on every worker, with any module that defines your plant family."
            )
        executor = client.get_executor(pure=False)
        yield from _drain(executor, function, tasks, lambda: 2 * max(1, sum(client.nthreads().values())))  # pyright: ignore
