"""Making good use of the cores: sharing a kernel's blocks among them, and collecting less."""

import atexit
import gc
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numba

LEAST_BLOCKS = 200  # With less to do, waking a thread takes longer than it saves.


@cache
def thread_count() -> int:
    """The cores that this process may use. NUMBA_NUM_THREADS lowers that, as it is in workers."""
    import joblib

    return min(joblib.cpu_count(), numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so each `process` has a pool of its own."""
    return ThreadPoolExecutor(thread_count(), "cloudroute")


def share_blocks(kernel: Callable[..., None], blocks: int, *arguments: Any) -> None:
    """Call `kernel(first, last, *arguments)` on ranges that together cover the `blocks`."""
    if blocks < 2 * LEAST_BLOCKS:
        kernel(0, blocks, *arguments)
        return
    parts = min(thread_count(), blocks // LEAST_BLOCKS)
    mine, *others = pairwise(blocks * part // parts for part in range(parts + 1))
    running = [_pool(os.getpid()).submit(kernel, *part, *arguments) for part in others]
    kernel(*mine, *arguments)
    for future in running:
        future.result()


def collect_garbage_rarely() -> None:
    """For a process of our own. Python would spend 40% of the time to load PyTorch on that."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
