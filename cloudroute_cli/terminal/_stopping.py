"""Ctrl-C and `kill` as exceptions, so that a command can tidy up."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def raising_on(number: signal.Signals, error: Callable[[], BaseException]) -> Iterator[None]:
    """Raise the `error` on that signal, as soon as that is safe. An ignored signal stays so."""
    before, hook = signal.getsignal(number), sys.unraisablehook
    is_free = before in (signal.SIG_DFL, signal.default_int_handler)
    if not is_free or threading.current_thread() is not threading.main_thread():
        yield
        return

    def try_again() -> None:
        threading.Timer(0.05, os.kill, (os.getpid(), number)).start()

    def stop(_: int, frame: FrameType | None) -> None:
        """LLVM crashes if Python raises while it is called back for a cached kernel."""
        names = (each.f_globals.get("__name__") for each, _ in traceback.walk_stack(frame))
        if "llvmlite.binding.executionengine" not in names:
            raise error()
        try_again()

    def on_lost(lost: Any) -> None:
        """Python drops what happens to be raised in a finaliser, of which HDF5 has many."""
        if lost.exc_type is type(error()):
            try_again()
        else:
            hook(lost)

    signal.signal(number, stop)
    sys.unraisablehook = on_lost
    try:
        yield
    finally:
        sys.unraisablehook = hook
        signal.signal(number, before)
