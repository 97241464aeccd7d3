"""The global random number generators of Python, NumPy and PyTorch, which agents may draw from."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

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
        if torch := sys.modules.get("torch"):
            torch.default_generator.manual_seed(word)
        yield
