"""The running tasks, shown on standard error."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import IO

from ._progress import Activity, watching
from ._text import printable

_TICK = 0.1
_QUIET = 0.7  # Work that is over sooner shows nothing.
_SLOW = 2.0  # Work that is expected to take longer is shown at once.
_PAUSES = (2.0, 60.0)  # Between two lines of a log, at first and at most.


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _line(activities: list[Activity]) -> str:
    """The outermost task with the time left, and in brackets what it is doing now."""
    outer, *inner = [
        f"{each.label}{f', {each.share:.0%}' * (each.share > 0)}" for each in activities
    ]
    left = max(each.seconds_left() or 0 for each in activities)
    estimate = f", about {_duration(left)} left" * (left > 0)
    return printable(outer + estimate + f" ({': '.join(inner)})" * bool(inner))


class _Display:
    """On a terminal one line is written over and over. A pipe gets a line once, ever less often."""

    def __init__(self, running: list[Activity], stream: IO[str]) -> None:
        self._running, self._stream, self._in_place = running, stream, stream.isatty()
        self._subject: Activity | None = None
        self._written: set[str] = set()
        self._due, self._pause, self._width = 0.0, _PAUSES[0], 0
        self.stopped, self.lock = threading.Event(), threading.RLock()

    def run(self) -> None:
        with suppress(OSError, ValueError):  # A closed pipe must not end the work.
            while not self.stopped.wait(_TICK):
                with self.lock:
                    self._update(list(self._running), time.monotonic())
            self.clear()

    def clear(self) -> None:
        if self._width:
            self._write(f"\r{' ' * self._width}\r")
            self._width = 0

    def _update(self, activities: list[Activity], now: float) -> None:
        slow = any((each.seconds or 0) > _SLOW and not each.share for each in activities)
        if not activities or not (slow or now > activities[0].started + _QUIET):
            self.clear()
        elif self._in_place:
            line = _line(activities)[: shutil.get_terminal_size().columns - 1]
            self._write("\r" + line.ljust(self._width))
            self._width = len(line)
        elif activities[0] is not self._subject or now > self._due:
            longer = min(1.5 * self._pause, _PAUSES[1])
            self._pause = longer if activities[0] is self._subject else _PAUSES[0]
            self._subject, self._due = activities[0], now + self._pause
            if (line := _line(activities)) not in self._written:
                self._written.add(line)
                self._write(line + "\n")

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()


_displays: list[_Display] = []


@contextmanager
def show_progress() -> Iterator[None]:
    """Show on standard error what slow work is doing, how large it is, and the time left.

    It covers all that is called inside the `with` block, such as solving, scoring, simulating and
    training. Work that takes under a second shows nothing. The `cloudroute` command always runs in
    such a block.

    Examples:
        >>> from cloudroute_baselines import solve
        >>> from cloudroute_env import show_progress
        >>> with show_progress():
        ...     solution = solve("tiny")
    """
    with watching() as running:
        display = _Display(running, sys.stderr)
        thread = threading.Thread(target=display.run, daemon=True)
        _displays.append(display)
        thread.start()
        try:
            yield
        finally:
            display.stopped.set()
            thread.join()
            _displays.remove(display)


@contextmanager
def clear_line() -> Iterator[None]:
    """Keep the progress off the terminal while something else is printed."""
    with _displays[-1].lock if _displays else nullcontext():
        for display in _displays:
            display.clear()
        yield
