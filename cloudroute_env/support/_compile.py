"""How numba kernels are compiled and cached.

Numba keeps a cached kernel until the kernel's own file changes, although the machine code also
holds the helpers and constants that it takes from other files. So the name of each cache file here
carries a digest of all the source that the kernel can reach, and any change leads to a new file.
"""

import hashlib
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# The packages that have kernels. Each can use the source of those before it.
_PACKAGES = ("cloudroute_env", "cloudroute_baselines", "cloudroute_training")
_CACHE_FILE = re.compile(r".*\.source_(?P<digest>[0-9a-f]{16})-.*\.nb[ic]")


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.name.encode() + entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry)


@cache
def _source_digest(package: str) -> str:
    earlier = "".join(map(_source_digest, _PACKAGES[: _PACKAGES.index(package)]))
    return hashlib.sha256(b"\0".join([earlier.encode(), *_sources(files(package))])).hexdigest()[
        :16
    ]


@cache
def _remove_stale_kernels(folder: str, digest: str) -> None:
    with suppress(OSError):
        for path in Path(folder).iterdir():
            if (match := _CACHE_FILE.fullmatch(path.name)) and match["digest"] != digest:
                path.unlink(missing_ok=True)


def _if_possible(save: Callable[..., None], *arguments: Any) -> None:
    """A kernel that cannot be kept, as on a full disk, is no reason to stop."""
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        save(*arguments)


def _unless_damaged(load: Callable[..., Any], forget: Callable[[], None], *arguments: Any) -> Any:
    """None makes numba compile the kernel again."""
    try:
        return load(*arguments)
    except Exception:  # A file that is cut short can fail in any way.
        _if_possible(forget)
        return None


def _compile(function: F, **options: Any) -> F:
    name, digest = function.__qualname__, _source_digest(function.__module__.partition(".")[0])
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    function.__qualname__ = f"{name}.source_{digest}"  # Numba names the cache files after it.
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
        dispatcher.enable_caching()
        _remove_stale_kernels(dispatcher.stats.cache_path, digest)
        if (kept := getattr(dispatcher, "_cache", None)) is not None:
            kept.save_overload = partial(_if_possible, kept.save_overload)
            kept.load_overload = partial(_unless_damaged, kept.load_overload, kept.flush)
    function.__qualname__ = name
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the result on disk where that is possible."""
    return _compile(function)


def lengthy(function: F) -> F:
    """Like `kernel`, for one that can run for seconds. Progress is still shown meanwhile."""
    return _compile(function, nogil=True)


def in_place(function: F) -> F:
    """Like `kernel`, without reference counting, which is slow. It cannot make or return arrays."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Like `in_place`, for a piece of a hot loop that must not cost a call.

    Only a kernel may call it. Compiling an entry for Python would slow down every first run.
    """
    return _compile(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)


def vectorised(function: F) -> F:
    """Like `kernel`, but free to reorder sums and to run beside other threads.

    No value may be NaN or infinite.
    """
    return _compile(function, fastmath=True, nogil=True)


def fused(function: F) -> F:
    """Like `inlined`, for a piece of a `vectorised` kernel."""
    return _compile(function, fastmath=True, forceinline=True, _nrt=False, no_cpython_wrapper=True)
