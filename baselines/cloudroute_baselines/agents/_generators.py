"""The random number generators that an agent may draw from."""

import inspect
import itertools
import random
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

_MOST_OBJECTS = 2000
# Work that draws from the global generators holds this, so that threads take turns.
GLOBAL_GENERATORS = threading.RLock()


def _rewinder(item: Any) -> Callable[[], Any] | None:
    """If `item` is a generator, a function that puts it back into its present state."""
    torch = sys.modules.get("torch")
    if isinstance(item, np.random.Generator):
        return partial(setattr, item.bit_generator, "state", item.bit_generator.state)
    if type(item) is random.Random or item is random:
        return partial(item.setstate, item.getstate())
    kinds = (np.random.RandomState, *([torch.Generator] if torch else []))
    if isinstance(item, kinds) or item is np.random:
        return partial(item.set_state, item.get_state())
    return None


def _parts(item: Any) -> Iterable[Any]:
    if inspect.isfunction(item):
        with suppress(ValueError):  # One of its variables has no value yet.
            used = inspect.getclosurevars(item)
            return [*used.nonlocals.values(), *used.globals.values(), item.__defaults__]
    if inspect.ismethod(item):
        return item.__self__, item.__func__
    if isinstance(item, partial):
        return item.func, item.args, item.keywords
    if isinstance(item, dict | list | tuple):
        return itertools.islice(item.values() if isinstance(item, dict) else item, 100)
    if inspect.ismodule(item) or inspect.isclass(item):
        return ()
    return getattr(item, "__dict__", {}).values()


def snapshot(agent: Any = None) -> Callable[[], None]:
    """A function that rewinds the global generators, and those that can be found in `agent`.

    It does nothing if another thread is using the global ones.
    """
    if not GLOBAL_GENERATORS.acquire(blocking=False):
        return lambda: None
    GLOBAL_GENERATORS.release()
    torch = sys.modules.get("torch")
    items = [random, np.random, torch and torch.default_generator, agent]
    for item in items:  # The list grows as it is walked, so the nearest objects come first.
        if len(items) < _MOST_OBJECTS:
            items.extend(_parts(item))
    rewinders = list(filter(None, map(_rewinder, {id(item): item for item in items}.values())))

    def rewind() -> None:
        if GLOBAL_GENERATORS.acquire(blocking=False):
            for rewinder in rewinders:
                rewinder()
            GLOBAL_GENERATORS.release()

    return rewind


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and PyTorch, and put them back afterwards."""
    with GLOBAL_GENERATORS:
        rewind, word = snapshot(), int(np.random.SeedSequence(seed).generate_state(1)[0])
        random.seed(word)
        np.random.seed(word)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.default_generator.manual_seed(word)
        try:
            yield
        finally:
            rewind()
