"""Ctrl-C and `kill` as exceptions that come when it is safe, so that work can be tidied up."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def raising_on(
    number: signal.Signals, error: Callable[[], BaseException], defer: bool = False
) -> Iterator[Callable[[], bool]]:
    """Raise the `error` on that signal. One that is ignored stays so.

    With `defer`, the first signal raises it only at the end. The block gets a function that says
    whether the signal has come.
    """
    before, hook, came = signal.getsignal(number), sys.unraisablehook, threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    is_free = before in (signal.SIG_DFL, signal.default_int_handler) or (defer and callable(before))
    if not (is_main and is_free):
        yield came.is_set
        return

    def try_again() -> None:
        threading.Timer(0.05, signal.raise_signal, [number]).start()

    def stop(_: int, frame: FrameType | None) -> None:
        """LLVM crashes if Python raises while it is called back for a cached kernel."""
        names = (each.f_globals.get("__name__") for each, _ in traceback.walk_stack(frame))
        if defer and not came.is_set():
            came.set()
        elif "llvmlite.binding.executionengine" in names:
            try_again()
        else:
            raise error()

    def on_lost(lost: Any) -> None:
        """Python drops what happens to be raised in a finaliser, of which HDF5 has many."""
        if lost.exc_type is type(error()):
            try_again()
        else:
            hook(lost)

    signal.signal(number, stop)
    sys.unraisablehook = on_lost
    try:
        yield came.is_set
    finally:
        sys.unraisablehook = hook
        signal.signal(number, before)
    if came.is_set():
        raise error()
