"""The plan of which rows and columns to read, and the one pass over the file that reads them."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from cloudroute_env.support import Bools, Offer, Progress, Question, plural, task

from .abandonment import GivingUp
from .arrival import choose_arrival, named_moment
from .cells.batches import Gathered
from .cells.numbers import Numbers
from .columns import find
from .counts import count_column
from .formats.table import FAULT, LINE
from .moments import moments_in
from .options import ReadingOptions
from .row_kinds import require_one_kind, require_one_metric, require_one_row_each, require_one_stage
from .rows import Notes, Selection, fingerprints, request_identifier
from .service import Service, ServiceReader, choose_service

_NAMED_BAD_ROWS = 20


def left_out(count: int, lines: dict[int, str]) -> str:
    shown = [f"line {line}: {why}" for line, why in itertools.islice(lines.items(), 5)]
    return f"{plural(count, 'bad row')} ({'; '.join(shown)}{'; …' if count > 5 else ''})"


class Plan:
    """Which rows and columns are read, as far as the headings and the first rows tell."""

    def __init__(self, selection: Selection, names: Sequence[str], options: ReadingOptions) -> None:
        self.selection, self.options, self.table = selection, options, (table := selection.table)
        self.columns = columns = self.selection.columns
        if options.each_row not in ("request", "event"):
            require_one_metric(self.selection)
        if options.each_row is None and not table.standard.count:
            require_one_kind(self.selection)
        self._moments = moments_in(columns)
        if named := options.time_column or table.standard.arrival:
            self.arrival = named_moment(columns, self._moments, named)
        else:
            self.arrival = choose_arrival(columns, self._moments)
        self.extras = {name: find(columns, name) for name in names}
        self.taken = [*self.arrival.columns, *self.extras.values()]
        counted = options.count_column or table.standard.count
        self.count = (
            find(columns, counted) if counted else count_column(columns, self.taken, options)
        )
        if options.each_row is None and not counted:
            timed = None if self.count else self.arrival.columns
            require_one_stage(self.selection, timed)
        self.identifier = find(columns, options.id_column) if options.id_column else None
        if options.each_row in (None, "event") and not self.identifier:
            self.identifier = request_identifier(columns, surely=not options.each_row)
        if options.each_row == "event" and not self.identifier:
            choices = [{"id_column": c.name} for c in columns if c.heading.is_identifier]
            offer = Offer(
                choices or [{"id_column": c.name} for c in columns[:6] if c not in self.taken]
            )
            raise Question("no column plainly identifies the request of an event", offer)
        if options.each_row is None and not (self.count or self.identifier):
            require_one_row_each(self.selection, self.arrival.columns)

    def giving_up(self) -> GivingUp:
        service = self.service(False, [])
        return GivingUp(self.columns, self._moments, self.arrival, service, self.options)

    def service(self, is_table: bool, notes: Notes) -> Service | None:
        if self.options.durations is False:
            return None
        named = self.options.duration_column or self.table.standard.duration
        return choose_service(self.columns, self._moments, self.arrival, named, is_table, notes)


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
    """The cells of the planned columns, from one pass over the file or over `most` of its rows."""

    def __init__(self, plan: Plan, size: int, most: int | None) -> None:
        arrival, options = plan.arrival, plan.options
        self.clock = arrival.reader(options)
        numeric = filter(None, [*plan.extras.values(), plan.count])
        self.numbers = {column: Numbers(column.name, options.decimal) for column in numeric}
        # Only the times show whether the rows are counts, so the durations of both cases are read.
        services = {plan.service(is_table, []) for is_table in {False, plan.count is not None}}
        self.timers = {s: ServiceReader(s, arrival, options) for s in services if s}
        wanted = [*arrival.columns, *self.numbers, *(c for s in self.timers for c in s.columns)]
        self.giving_up = plan.giving_up()
        wanted += filter(None, [plan.identifier, *self.giving_up.columns])
        lines, sound, prints = Gathered(np.uint32), Gathered(bool), Gathered(np.uint64)
        self.faults: dict[int, str] = {}
        with task(f"reading a log of {size / 1e6:,.0f} MB") as progress:
            for rows in _ahead(plan.selection, [column.number for column in wanted], progress):
                self.clock.add(arrival.cells(rows))
                for column, reader in self.numbers.items():
                    reader.add(rows[str(column.number)])
                for timer in self.timers.values():
                    timer.add(rows)
                self.giving_up.add(rows)
                if plan.identifier:
                    prints.add(fingerprints(rows[str(plan.identifier.number)]))
                lines.add(rows[LINE].to_numpy())
                sound.add(rows[FAULT].is_null().to_numpy())
                if len(self.faults) < _NAMED_BAD_ROWS and rows[FAULT].count():
                    self.faults |= (
                        rows.select(LINE, FAULT).drop_nulls().head(_NAMED_BAD_ROWS).rows()
                    )
                if most is not None and (most := most - len(rows)) <= 0:
                    break
        self.lines, self.sound, self.prints = lines.take(), sound.take(), prints.take()

    def bad_rows(self, tests: dict[str, Bools]) -> tuple[Bools, dict[int, str]]:
        """The rows that fail one of the `tests`, and why the first of them do."""
        bad = ~np.logical_and.reduce([self.sound, *tests.values()])
        reasons = {
            (line := int(self.lines[row])): self.faults.get(line)
            or next(reason for reason, passed in tests.items() if not passed[row])
            for row in np.flatnonzero(bad)[:_NAMED_BAD_ROWS]
        }
        if 2 * bad.sum() > len(bad):
            raise ValueError(f"most rows cannot be read: {left_out(int(bad.sum()), reasons)}")
        return bad, reasons
