"""Results on standard output, progress on standard error. Users' text is never markup."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from rich.console import Console

from cloudroute_env.support import Progress, StagedProgress, printable, write_table


def say(text: str = "") -> None:
    print(printable(text))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def report_failures(failures: Iterable[dict[str, Any]]) -> None:
    for failure in failures:
        note("failed: " + ", ".join(f"{key} {value}" for key, value in failure.items()))


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    write_table(sys.stdout, header, rows, labels)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """A progress bar on a terminal. A log gets a line for each quarter of a slow task instead."""
    if not sys.stderr.isatty():
        shown, quiet_until = 0, time.monotonic() + 1

        def log(done: int, total: int) -> None:
            nonlocal shown
            if (quarter := 4 * done // max(total, 1)) > shown and time.monotonic() > quiet_until:
                shown = quarter
                note(f"{label}: {25 * quarter}%")

        yield log
        return
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def staged_progress() -> Iterator[StagedProgress]:
    """A `progress` for each stage of a job in turn."""
    reports: dict[str, Progress] = {}
    with ExitStack() as bar:

        def report(stage: str, done: int, total: int) -> None:
            if stage not in reports:
                bar.close()
                reports.clear()
                reports[stage] = bar.enter_context(progress(stage))
            reports[stage](done, total)

        yield report
