"""The one pass over the file that reads the planned columns."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from cloudroute_env.support import Bools, Progress, plural, task

from .cells.batches import Gathered
from .cells.numbers import Numbers
from .formats.table import FAULT, LINE
from .plan import Plan
from .rows import Selection
from .service import ServiceReader

_NAMED_BAD_ROWS = 20


def left_out(count: int, lines: dict[int, str]) -> str:
    shown = [f"line {line}: {why}" for line, why in itertools.islice(lines.items(), 5)]
    return f"{plural(count, 'bad row')} ({'; '.join(shown)}{'; …' if count > 5 else ''})"


def _ahead(selection: Selection, numbers: list[int], progress: Progress) -> Iterator[pl.DataFrame]:
    """The batches, each parsed on another core while the one before is in use."""
    reached = [0, 1]

    def note(done: int, total: int) -> None:
        reached[:] = done, total

    batches = selection.batches(numbers, note)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (rows := coming.result()) is not None:
            progress(*reached)
            coming = pool.submit(next, batches, None)
            yield rows


class Pass:
    """`keys` has a number for each row's identifier, and 0 where there is none."""

    def __init__(self, plan: Plan, size: int) -> None:
        arrival, options, outcomes = plan.arrival, plan.options, plan.outcomes
        self.clock = arrival.reader(options)
        numeric = filter(None, [*plan.extras.values(), plan.count])
        self.numbers = {column: Numbers(column.decimal(options.decimal)) for column in numeric}
        self.timer = ServiceReader(plan.service, arrival, options) if plan.service else None
        self.waits = [ServiceReader(wait, arrival, options) for wait in plan.waits if outcomes]
        timers = [*filter(None, [self.timer]), *self.waits]
        wanted = [*arrival.columns, *self.numbers, *(c for x in timers for c in x.service.columns)]
        self.lines, self.sound = Gathered(np.uint32), Gathered(bool)
        self.codes, self.keys = Gathered(np.uint8), Gathered(np.uint64)
        gathered = {self.lines: pl.col(LINE), self.sound: pl.col(FAULT).is_null()}
        if outcomes:
            wanted, gathered[self.codes] = [*wanted, *outcomes.columns], outcomes.code.fill_null(0)
        if plan.key:
            wanted, key = [*wanted, plan.key], pl.col(str(plan.key.number))
            gathered[self.keys] = key.hash() * ~key.cast(str).fill_null("").is_in(["", "-"])
        self.faults: dict[int, str] = {}
        with task(f"reading a log of {size / 1e6:,.0f} MB") as progress:
            for rows in _ahead(plan.selection, [column.number for column in wanted], progress):
                self.clock.add(arrival.cells(rows))
                for column, reader in self.numbers.items():
                    reader.add(rows[str(column.number)])
                for timer in timers:
                    timer.add(rows)
                for values, cells in gathered.items():
                    values.add(rows.with_columns(cells=cells)["cells"].to_numpy())
                if len(self.faults) < _NAMED_BAD_ROWS and rows[FAULT].count():
                    self.faults |= rows[LINE, FAULT].drop_nulls().head(_NAMED_BAD_ROWS).rows()
        self.line = self.lines.take()

    def bad_rows(self, tests: dict[str, Bools]) -> tuple[Bools, dict[int, str]]:
        """The rows that fail one of the `tests`, and why the first of them do."""
        bad = ~np.logical_and.reduce([self.sound.take(), *tests.values()])
        reasons = {
            (line := int(self.line[row])): self.faults.get(line)
            or next(reason for reason, passed in tests.items() if not passed[row])
            for row in np.flatnonzero(bad)[:_NAMED_BAD_ROWS]
        }
        if 2 * bad.sum() > len(bad):
            raise ValueError(f"most rows cannot be read: {left_out(int(bad.sum()), reasons)}")
        return bad, reasons
