"""Independent tasks on the local cores, through joblib, or on a Dask cluster."""

import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from . import checks
from ._threads import collect_garbage_rarely
from ._writing import is_full_disk

Work = TypeVar("Work")
Result = TypeVar("Result")


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def attempt(function: Callable[[Work], Result], task: Work) -> tuple[Work, Result | str]:
    """The task with its result or, if it fails, with the reason as text.

    A full disk is no failure of one task, and is raised.
    """
    try:
        return task, function(task)
    except Exception as error:
        if is_full_disk(error):
            raise
        return task, describe(error)


@cache
def _lifeline(process: int) -> tuple[Any, Any]:
    """A pipe that is never written to. The system closes it when this `process` ends."""
    return multiprocessing.Pipe(duplex=False)


def _start_worker(lifeline: Any) -> None:
    """A worker whose parent was killed must not go on writing beside the resumed run."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    collect_garbage_rarely()


def run_tasks(
    function: Callable[[Work], Result],
    tasks: Sequence[Work],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Work, Result | str], None, None]:
    """Yield `attempt(function, task)` for each task, as they finish. No failure stops the rest."""
    if workers is not None:
        checks.whole("workers", workers, 1)
    if not tasks:
        return
    if scheduler is not None:
        yield from _on_cluster(function, tasks, scheduler)
        return
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    left = dict(enumerate(tasks))
    count = min(workers or joblib.cpu_count(), len(tasks))
    for is_last in (False, True):
        try:
            for number, outcome in _on_cores(function, dict(left), count):
                yield left.pop(number), outcome
            return
        except TerminatedWorkerError:
            problem = "a worker process was killed, perhaps for want of memory"
            if is_last:
                raise ChildProcessError(
                    f"{problem}, for the second time. What is finished is kept, and running this "
                    "again resumes from there; try fewer workers"
                ) from None
            warnings.warn(f"{problem}; the unfinished work starts again", stacklevel=2)


def _numbered(function: Callable[[Work], Result], number: int, task: Work) -> tuple[int, Any]:
    return number, attempt(function, task)[1]


def _on_cores(
    function: Callable[[Work], Result], tasks: dict[int, Work], count: int
) -> Generator[tuple[int, Result | str], None, None]:
    import joblib

    with joblib.parallel_config(
        "loky",
        inner_max_num_threads=1,
        initializer=_start_worker,
        initargs=_lifeline(os.getpid())[:1],
    ):
        parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
    with warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown, between two tasks. Nothing is lost.
        warnings.filterwarnings("ignore", "A worker stopped while")
        yield from parallel(joblib.delayed(_numbered)(function, *each) for each in tasks.items())


def _on_cluster(
    function: Callable[[Work], Result], tasks: Sequence[Work], scheduler: str
) -> Generator[tuple[Work, Result | str], None, None]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("scheduler needs Dask; install cloudroute-env's dask extra") from None
    try:
        client: Any = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach the scheduler at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(attempt, function, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # The worker itself died.
                if is_full_disk(error):
                    raise
                yield futures[future], describe(error)
