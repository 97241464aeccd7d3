"""How long work tells of itself, and how that is shown on standard error.

Work that may be slow runs inside a `task`. That costs next to nothing and shows nothing, except
inside `show_progress`. So progress from deep inside a solver needs no argument on every function on
the way there.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from ._text import printable

Progress = Callable[[int, int], None]  # It is told how much is done, out of how much.
StagedProgress = Callable[[str, int, int], None]  # The same, after the name of the stage.

_TICK = 0.1
_QUIET = 0.7  # Work that is over sooner shows nothing.
_SLOW = 2.0  # Work that is expected to take longer is shown at once.
_PAUSES = (2.0, 60.0)  # Between two lines of a log, at first and at most.


def no_progress(*_: object) -> None:
    """The default for either kind, which shows nothing."""


def _describe(task: Any) -> str:
    """A task of rich's, with the time left. Until it has a pace, that is the first guess."""
    left = task.time_remaining or task.fields["seconds"] - task.elapsed
    amount = f"{max(round(left), 1)} s" if left < 100 else f"{left / 60:.0f} min"
    share = f", {task.percentage:.0f}%" if task.completed else ""
    return task.description + share + (f", about {amount} left" if left > 0 else "")


class _Display:
    """A terminal gets a bar for each running task, and a pipe a line, ever less often."""

    def __init__(self) -> None:
        from rich import console, progress

        text = progress.TextColumn("{task.fields[line]}", markup=False)
        self._stream, self.lock, self.stopped = sys.stderr, threading.Lock(), threading.Event()
        self.bars = progress.Progress(
            progress.BarColumn(12),
            text,
            console=console.Console(file=self._stream, force_jupyter=False),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._written: set[str] = set()
        self._subject, self._due, self._pause = -1, 0.0, _PAUSES[0]

    def run(self) -> None:
        with suppress(OSError, ValueError):  # A closed pipe must not end the work.
            while not self.stopped.wait(_TICK):
                with self.lock:
                    self.update(self.bars.tasks, time.monotonic())

    def update(self, tasks: list[Any], now: float) -> None:
        if not any(each.elapsed > _QUIET or each.fields["seconds"] > _SLOW for each in tasks):
            return
        outer, *inner = lines = list(map(_describe, tasks))
        if self._stream.isatty():
            for each, line in zip(tasks, lines, strict=True):
                each.fields["line"] = line
            self.bars.start()
            self.bars.refresh()
        elif (is_new := tasks[0].id != self._subject) or now > self._due:
            self._pause = _PAUSES[0] if is_new else min(1.5 * self._pause, _PAUSES[1])
            self._subject, self._due = tasks[0].id, now + self._pause
            if (line := f"{outer} ({': '.join(inner)})" if inner else outer) not in self._written:
                self._written.add(line)
                print(line, file=self._stream, flush=True)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def task(
    label: str, seconds: float | None = None, also: Progress = no_progress
) -> Iterator[Progress]:
    """Work whose `label` says its size, and which should take about `seconds`.

    What the work reports goes to any display, and to the user's function `also`.
    """
    if (display := _display.get()) is None:
        yield also
        return
    bars, label = display.bars, printable(label)
    with display.lock:
        number = bars.add_task(label, total=None, line=label, seconds=seconds or 0)

    def report(done: int, total: int) -> None:
        bars.update(number, completed=1000 * max(done, 0) / max(total, 1), total=1000)
        also(done, total)

    try:
        yield report
    finally:
        with display.lock:
            bars.remove_task(number)
            if bars.live.is_started and not bars.tasks:  # Results may now be printed.
                bars.live.stop()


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
    token = _display.set(display := _Display())
    (thread := threading.Thread(target=display.run, daemon=True)).start()
    try:
        yield
    finally:
        display.stopped.set()
        thread.join()
        _display.reset(token)
