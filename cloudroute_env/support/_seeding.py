"""The global random number generators of Python, NumPy and PyTorch, which agents may draw from."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from wrapt import register_post_import_hook

# Work that draws from the global generators holds this, so that threads take turns.
GLOBAL_GENERATORS = threading.RLock()


@contextmanager
def globals_restored() -> Iterator[None]:
    """Put the global generators back afterwards, unless another thread is drawing from them."""
    if not GLOBAL_GENERATORS.acquire(blocking=False):
        yield
        return
    torch = sys.modules.get("torch")
    states = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        if torch:
            torch.set_rng_state(states[2])
        GLOBAL_GENERATORS.release()


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators, and put them back afterwards."""
    with GLOBAL_GENERATORS, globals_restored():
        random.seed(word := int(np.random.SeedSequence(seed).generate_state(1)[0]))
        np.random.seed(word)  # noqa: NPY002
        waiting = [word]  # PyTorch is seeded now, or when the block imports it.
        register_post_import_hook(
            lambda torch: waiting and torch.default_generator.manual_seed(word), "torch"
        )
        try:
            yield
        finally:
            waiting.clear()


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks are quickest on one thread, and the result then depends on no core count.

    They draw from the global generators, so no other thread of ours may do so meanwhile.
    """
    with GLOBAL_GENERATORS, ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
