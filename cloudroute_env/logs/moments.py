"""The moments that a row has: a date, a number, or a clock together with its day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Floats

from .cells.dates import ORDERS, Dates, joined
from .cells.numbers import Stamps, epoch_unit
from .columns import RANGE_END, SAMPLE_ROWS, Column, Stage
from .options import ReadingOptions

_LONGEST_SAMPLE = 5 * 365 * 86_400  # First rows that span more than this are hardly epoch times.
_CALENDAR = re.compile(
    r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun"
)


@dataclass(frozen=True)
class Moment:
    column: Column
    day: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.day, self.column] if self.day else [self.column]

    @property
    def label(self) -> str:
        return " and ".join(column.name for column in self.columns)

    @property
    def stage(self) -> Stage:
        own = self.column.heading.stage
        return self.day.heading.stage if self.day and own is Stage.ANY else own

    @property
    def is_numeric(self) -> bool:
        return self.column.kind in ("number", "text", "duration") and not self.day

    @cached_property
    def has_date(self) -> bool:
        if self.is_numeric:
            shown = epoch_unit(self.column.numbers)
            return shown is not None and self.unit in (None, shown)
        return self.column.kind != "clock" or self.day is not None

    @property
    def unit(self) -> str | None:
        """That of a number, if the heading or the format gives it."""
        unit = self.column.unit or self.column.heading.unit
        return unit if unit in SECONDS else None

    def reader(self, options: ReadingOptions, orders: Sequence[str] = ()) -> Dates | Stamps:
        if self.is_numeric:
            return Stamps(self.label, options.time_unit or self.unit, options.decimal)
        return Dates(self.label, orders or options.date_orders)

    def cells(self, rows: pl.DataFrame) -> pl.Series:
        """What the `reader` takes, from rows that have the `columns` under their numbers."""
        cells = rows[str(self.column.number)]
        if self.column.has_hours:
            cells = cells.cast(pl.String).str.strip_chars().str.replace(r"(\.0)?$", ":00")
        if self.column.has_ranges:
            cells = cells.str.replace(RANGE_END, "")
        if self.day or self.column.kind == "clock":
            return joined(rows[str(self.day.number)] if self.day else None, cells.cast(pl.String))
        return cells

    @cached_property
    def sample(self) -> Floats:
        """Roughly the seconds in the first rows, good enough to tell which moment is earlier."""
        if self.is_numeric:
            unit = self.unit or epoch_unit(self.column.numbers) or "s"
            return self.column.numbers * SECONDS[unit]
        reader = Dates(self.label, list(ORDERS))
        reader.add(self.cells(pl.DataFrame({str(c.number): c.sample for c in self.columns})))
        return reader.values(guess=True) + reader.origin

    @property
    def span(self) -> float:
        known = self.sample[np.isfinite(self.sample)]
        return float(np.ptp(np.quantile(known, [0.05, 0.95]))) if len(known) else 0.0

    @property
    def is_constant(self) -> bool:
        """Whether the whole log is known to have a single value here."""
        return len(self.sample) < SAMPLE_ROWS and all(len(c.labels) < 2 for c in self.columns)

    @property
    def runs_in_order(self) -> bool:
        """Whether it rises or falls as the times of a log do, and not as a row number does."""
        values = self.column.numbers if self.is_numeric else self.sample
        steps = np.diff(values[np.isfinite(values)])
        in_order = len(steps) > 1 and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9
        return bool(in_order and steps.any() and not (abs(steps) == 1).all())

    @cached_property
    def is_sure(self) -> bool:
        """What looks like an epoch time may be a phone number, and an early clock a duration."""
        heading = self.column.heading
        if self.column.kind == "clock" and heading.stage is Stage.UNKNOWN:
            is_early = self.column.share(r"^0?[01]:[^APap]*$") > 0.9
            return not is_early or (self.runs_in_order and len(self.sample) >= 10)
        if not (self.is_numeric and self.has_date) or heading.names_a_time:
            return True
        if heading.stage not in (Stage.UNKNOWN, Stage.ANY) and heading.key not in ("from", "to"):
            return True
        return self.runs_in_order and self.span < _LONGEST_SAMPLE


def day_of(clock: Column, columns: Sequence[Column]) -> list[Column]:
    """The columns that may hold the day of a clock. It is plain if there is one."""
    days = [column for column in columns if column.kind == "day"]
    topic = clock.heading.topic
    matching = [day for day in days if day.heading.topic == topic]
    general = [day for day in days if day.heading.stage <= Stage.START]
    unknown = [day for day in days if day.heading.stage is Stage.UNKNOWN]
    return matching or general or unknown


def has_calendar_parts(columns: Sequence[Column]) -> bool:
    """Whether a column may tell the rows' days apart, in a form that is not read as a date."""
    words = {"date", "day", "weekday", "dow", "week", "month", "year"}
    return any(
        column.kind in ("date", "day")
        or (column.kind != "clock" and words & set(column.heading.words) and len(column.labels) > 1)
        or (column.labels and all(_CALENDAR.match(label) for label in column.labels[:50]))
        for column in columns
    )


def _is_numeric_moment(moment: Moment, alone: bool) -> bool:
    heading = moment.column.heading
    if heading.is_identifier or {"duration", "latency"} & heading.topic:
        return False
    if moment.has_date:
        return heading.names_a_time or not heading.is_attribute
    if heading.is_length_of_time or (heading.counts_requests and not alone):
        return False
    if heading.stage is Stage.UNKNOWN:
        return alone or (heading.names_a_time and moment.runs_in_order)
    is_stage = heading.stage is not Stage.ANY and len(heading.words) == 1
    return heading.names_a_time or (is_stage and heading.key not in ("from", "to"))


def moments_in(columns: Sequence[Column]) -> list[Moment]:
    """Every column that seems to say when something happened."""
    found = []
    for column in columns:
        if column.kind == "date":
            found.append(Moment(column))
        elif column.kind == "clock" and not column.heading.is_length_of_time:
            found += [Moment(column, day) for day in day_of(column, columns)] or [Moment(column)]
        elif column.kind == "number" and _is_numeric_moment(Moment(column), len(columns) == 1):
            found.append(Moment(column))
    return found
