"""Results on standard output, progress on standard error. Users' text is never markup."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cloudroute_baselines._compare import Report
from cloudroute_env import Instance
from cloudroute_env._instance import throughput, title
from cloudroute_env._mdp import count_states, format_count
from cloudroute_env._text import printable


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
    """The first `labels` columns are text and the rest numbers. No figure is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(header):
        table.add_column(Text(heading), justify="left" if position < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=1000).print(table)


def headline(instance: Instance) -> str:
    count = len(instance.nodes)
    return (
        f"{title(instance)}: {count} node{'s' * (count > 1)}, {instance.deadline.upper()}, "
        f"load {instance.arrival_rate / throughput(instance.nodes):.3g}, "
        f"{format_count(count_states(instance))} states"
    )


@contextmanager
def progress(label: str) -> Iterator[Report]:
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
