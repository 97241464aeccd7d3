"""The moments that a row has: a date, a number, or a clock together with its day."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Floats

from .cells.dates import ORDERS, Dates, formatted, joined
from .cells.numbers import Stamps, epoch_unit
from .columns import RANGE_END, Column, find_parts
from .headings import Stage
from .options import ReadingOptions
from .questions import Rivals

WEEK = 7 * SECONDS["d"]
_LONGEST_LOG = 1000 * WEEK  # Numbers that span more than this are hardly epoch times.


@dataclass(frozen=True)
class Moment:
    """Its `columns` are joined with spaces. Unless it has a `form`, they are a day and a clock."""

    columns: tuple[Column, ...]
    form: str | None = None

    @property
    def column(self) -> Column:
        return self.columns[-1]

    @property
    def name(self) -> str:
        """As the option `time_column` takes it."""
        return "+".join(column.name for column in self.columns)

    @property
    def label(self) -> str:
        return " and ".join(column.name for column in self.columns)

    @cached_property
    def stage(self) -> Stage:
        own = self.column.heading.stage
        return self.columns[0].heading.stage if own is Stage.ANY else own

    @property
    def is_numeric(self) -> bool:
        is_alone = len(self.columns) == 1 and not self.form
        return is_alone and self.column.kind in ("number", "text", "duration")

    @cached_property
    def has_date(self) -> bool:
        if self.is_numeric:
            shown = epoch_unit(self.column.numbers)
            return shown is not None and self.unit in (None, shown)
        if self.form:
            return any(code in self.form for code in ("%d", "%e", "%j", "%F", "%D", "%s"))
        return self.columns[0].kind != "clock"

    @property
    def unit(self) -> str | None:
        """That of a number, if the heading or the format gives it."""
        unit = self.column.unit or self.column.heading.unit
        return unit if unit in SECONDS else None

    def reader(self, options: ReadingOptions) -> Dates | Stamps:
        if self.is_numeric:
            return Stamps(
                self.label, options.time_unit or self.unit, self.column.decimal(options.decimal)
            )
        return Dates(self.label, options.date_orders, options.time_zone)

    def cells(self, rows: pl.DataFrame) -> pl.Series:
        """What the `reader` takes, from rows that have the `columns` under their numbers."""
        *days, cells = parts = [rows[str(column.number)] for column in self.columns]
        if self.form:
            return formatted(parts, self.form)
        if self.column.has_hours:
            cells = cells.cast(pl.String).str.strip_chars().str.replace(r"(\.0)?$", ":00")
        if self.column.has_ranges:
            cells = cells.str.replace(RANGE_END, "")
        if days or self.column.kind == "clock":
            return joined(days[0] if days else None, cells.cast(pl.String))
        return cells

    @cached_property
    def sample(self) -> Floats:
        """Roughly the seconds in the sample, good enough to tell which moment is earlier."""
        if self.is_numeric:
            unit = self.unit or epoch_unit(self.column.numbers) or "s"
            return self.column.numbers * SECONDS[unit]
        reader = Dates(self.label, list(ORDERS))
        reader.add(self.cells(pl.DataFrame({str(c.number): c.sample for c in self.columns})))
        return reader.values(guess=True) + reader.origin

    @cached_property
    def span(self) -> float:
        known = self.sample[np.isfinite(self.sample)]
        return float(np.ptp(np.quantile(known, [0.05, 0.95]))) if len(known) else 0.0

    @property
    def is_readable(self) -> bool:
        return bool(np.isfinite(self.sample).sum() > 0.9 * len(self.column.filled))

    @property
    def runs_in_order(self) -> bool:
        """Whether it rises or falls as the times of a log do, and not as a row number does."""
        values = self.column.numbers if self.is_numeric else self.sample
        steps = np.diff(values[np.isfinite(values)])
        in_order = len(steps) > 1 and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.9
        return bool(in_order and steps.any() and np.mean(abs(steps) == 1) < 0.98)

    def leads(self, other: "Moment") -> Floats:
        """How long before the other it comes, in the rows that have both."""
        leads = other.sample - self.sample
        return leads[np.isfinite(leads)] if self.has_date == other.has_date else leads[:0]

    def precedes(self, other: "Moment") -> bool:
        """Whether it comes first in the life of a request, as far as whole seconds tell."""
        leads = self.leads(other)
        is_first = len(leads) > 0 and np.mean(leads > -1) >= 0.9
        return bool(is_first and np.median(leads) <= max(other.span, WEEK))


def _days_of(clock: Column, columns: Sequence[Column]) -> list[Column]:
    """The columns that may hold the day of a clock."""
    days = [column for column in columns if column.kind == "day"]
    matching = [day for day in days if day.heading.topic == clock.heading.topic]
    general = [day for day in days if day.heading.stage <= Stage.START]
    return matching or general or [day for day in days if day.heading.stage is Stage.UNKNOWN]


def _is_moment(moment: Moment, alone: bool) -> bool:
    """What looks like an epoch time may be a phone number, and an early clock a duration."""
    column, heading = moment.column, moment.column.heading
    if column.kind == "clock":
        is_early = heading.stage is Stage.UNKNOWN and column.share(r"^0?[01]:[^APap]*$") > 0.9
        is_clock = not is_early or (moment.runs_in_order and len(column.filled) >= 10)
        return not heading.is_length_of_time and (is_clock or alone)
    if column.kind != "number" or heading.is_identifier or heading.has({"duration", "latency"}):
        return column.kind == "date"
    is_named = heading.stage not in (Stage.UNKNOWN, Stage.ANY) and heading.key not in ("from", "to")
    if moment.has_date:
        is_log = moment.runs_in_order and moment.span < _LONGEST_LOG and not heading.is_attribute
        return heading.names_a_time or is_named or is_log or alone
    if (
        heading.is_length_of_time
        or "date" in heading.words
        or (heading.counts_requests and not alone)
    ):
        return False
    if heading.stage is Stage.UNKNOWN:
        return alone or (heading.names_a_time and moment.runs_in_order)
    return heading.names_a_time or (is_named and len(heading.words) == 1)


def moments_in(columns: Sequence[Column], form: str | None = None) -> list[Moment]:
    """Every column that seems to say when something happened, by itself or in the user's `form`."""
    if form:
        days = [(c,) for c in columns if c.may_be_day]
        written = (Moment((*day, c), form) for day in [(), *days] for c in columns if (c,) != day)
        return [m for m in written if not m.column.heading.is_attribute and m.is_readable]
    found = []
    for column in columns:
        days_of = _days_of(column, columns) if column.kind == "clock" else []
        found += [Moment((day, column)) for day in days_of] or [Moment((column,))]
    sure = [moment for moment in found if _is_moment(moment, len(columns) == 1)]
    epochs = [m for m in found if m.is_numeric and m.has_date and m not in sure]
    # A number that stays near the times of its rows is a time too.
    return sure + [
        m
        for m in epochs
        if not m.column.heading.is_attribute and any(m.precedes(x) or x.precedes(m) for x in sure)
    ]


def named_moment(
    columns: Sequence[Column], moments: Sequence[Moment], name: str, form: str | None
) -> Moment:
    """The moment that a user means by a heading, or by several as in "date+clock"."""
    named = find_parts(columns, name, "+", " and ")
    if len(named) > 1:
        if len(named) > 2 and not form:
            raise ValueError(f"{name} has over two parts, so it needs a format for the time")
        return Moment(
            tuple(named if form else sorted(named, key=lambda c: c.kind == "clock")), form
        )
    found = [moment for moment in moments if named[0] in moment.columns]
    if not found and named[0].kind == "clock" and not form:
        found = [Moment((day, named[0])) for day in columns if day.kind == "day"]
    if len(found) > 1:
        choices = ({"time_column": m.name} for m in found)
        raise Rivals(f"several columns may go with {name}", choices)
    return found[0] if found else Moment((named[0],), form)
