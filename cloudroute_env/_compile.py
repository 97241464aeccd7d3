"""How numba kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options["error_model"] = "numpy"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the result on disk where that is possible."""
    return _compile(function)


def in_place(function: F) -> F:
    """Like `kernel`, without reference counting, which is slow. It cannot make or return arrays."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Like `in_place`, for a piece of a hot loop that must not cost a call."""
    return _compile(function, forceinline=True, _nrt=False)


def vectorised(function: F) -> F:
    """Like `kernel`, but free to reorder sums. No value may be NaN or infinite."""
    return _compile(function, fastmath=True)
