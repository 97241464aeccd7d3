"""How long work tells of itself.

Work that may be slow runs inside a `task`. That costs next to nothing and shows nothing, unless
someone watches, as `show_progress` does. So progress from deep inside a solver needs no argument on
every function on the way there.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

Progress = Callable[[int, int], None]  # It is told how much is done, out of how much.
StagedProgress = Callable[[str, int, int], None]  # The same, after the name of the stage.

_TRUSTED_SECONDS = 1.0  # A pace that is measured over this long replaces the first guess.


def no_progress(*_: object) -> None:
    """The default for either kind, which shows nothing."""


@dataclass
class Activity:
    """A task that is running. `seconds` is how long it is expected to take in all."""

    label: str
    seconds: float | None
    started: float = field(default_factory=time.monotonic)
    share: float = 0.0
    _first: tuple[float, float] | None = None  # When the first report came, and its share.

    def report(self, done: int, total: int) -> None:
        """The pace counts from the first report, as set-up and resumed work would distort it."""
        now, share = time.monotonic(), min(max(done / max(total, 1), 0.0), 1.0)
        self._first = since, before = self._first or (now, share)
        if share > max(before, self.share) and (now - since > _TRUSTED_SECONDS or not self.seconds):
            self.seconds = now - self.started + (now - since) * (1 - share) / (share - before)
        self.share = max(self.share, share)

    def seconds_left(self) -> float | None:
        """None if there is no estimate, or the work has outlasted it."""
        left = (self.seconds or 0) - (time.monotonic() - self.started)
        return left if left > 0 else None


_running: ContextVar[list[Activity] | None] = ContextVar("running", default=None)


@contextmanager
def watching() -> Iterator[list[Activity]]:
    """A list that holds the tasks that are running at each moment, the outermost first."""
    activities: list[Activity] = []
    token = _running.set(activities)
    try:
        yield activities
    finally:
        _running.reset(token)


@contextmanager
def task(
    label: str, seconds: float | None = None, also: Progress = no_progress
) -> Iterator[Progress]:
    """Work whose `label` says its size, and which should take about `seconds`.

    What the work reports goes to whoever watches, and to the user's function `also`.
    """
    activities = _running.get()
    if activities is None:
        yield also
        return
    activity = Activity(label, seconds)

    def report(done: int, total: int) -> None:
        activity.report(done, total)
        also(done, total)

    activities.append(activity)
    try:
        yield report
    finally:
        activities.pop()
