"""The candidates for how long each request took, and for the unit in which that is written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Floats, advise, write_time

from .cells.dates import Dates
from .cells.durations import Durations
from .cells.numbers import Stamps
from .columns import Column, find_parts
from .headings import DURATION, MEAN, TALK, Length, Stage
from .moments import Moment, named_moment
from .options import ReadingOptions
from .questions import Question, Rivals

_DAY = SECONDS["d"]
_MANY_SERVERS = 1000  # Busy all the time. So many are doubted if a request outlasts the whole log,
_MOST_SERVERS = 10_000  # and so many in any case.
_UNITS = ("s", "ms", "us", "ns", "min")


@dataclass(frozen=True)
class Service:
    """Either a `column` with its `unit`, or the time between the two `ends`."""

    length: Length
    column: Column | None = None
    ends: tuple[Moment, ...] = ()
    unit: str | None = None

    @classmethod
    def of(cls, column: Column, length: Length = Length.SERVICE) -> "Service":
        return cls(length, column, unit=column.unit or column.heading.unit)

    @property
    def name(self) -> str:
        """As the option `duration_column` takes it."""
        return self.column.name if self.column else "..".join(m.column.name for m in self.ends)

    @property
    def columns(self) -> list[Column]:
        return [self.column] if self.column else [c for m in self.ends for c in m.columns]

    @property
    def may_include_waiting(self) -> bool:
        is_started = bool(self.ends) and self.ends[0].stage is Stage.START
        return self.length is not Length.SERVICE and not is_started

    @property
    def needs_unit(self) -> bool:
        return self.column is not None and self.column.kind == "number" and not self.unit

    @cached_property
    def sample(self) -> Floats:
        """In seconds, unless it `needs_unit`."""
        if self.ends:
            values = self.ends[1].sample - self.ends[0].sample
            return values % _DAY if self.is_by_clocks else values
        reader = Durations(self.name, self.unit, self.columns[0].mark or ".")
        reader.add(self.columns[0].sample)
        return reader.values(guess=True)

    @property
    def mean(self) -> float:
        return float(self.sample[self.sample > 0].mean())

    @property
    def is_by_clocks(self) -> bool:
        """Whether its ends have no days of their own, so that it may run past midnight."""
        first, last = self.ends
        has_own_day = last.has_date and not last.columns[:-1]
        return not (last.is_numeric or has_own_day) and last.columns[:-1] == first.columns[:-1]

    def follows(self, other: "Service", unit: str) -> bool:
        """Whether in this unit it is about as long as the other, row by row."""
        both = (self.sample > 0) & (other.sample > 0)
        ratios = self.sample[both] * SECONDS[unit] / other.sample[both]
        return int(((ratios > 0.5) & (ratios < 2)).sum()) > 0.8 * len(ratios)


def _length(column: Column) -> Length | None:
    heading, length = column.heading, column.heading.length
    if column.kind in ("date", "day", "text"):
        return None
    has_no_name = heading.words[:1] == ["extra"] or heading.key.isdigit()
    if length is not None:  # A run, a server or a response may well be known by a number.
        is_timed = heading.names_a_time or heading.has(DURATION | TALK | {"latency", "elapsed"})
        is_name = column.share(r"^\d+$") == 1 and 3 * len(column.labels) <= len(column.filled)
        return None if is_name and not is_timed else length
    if heading.is_length_of_time or heading.is_attribute:
        return None
    if column.kind == "number":
        is_unnamed = has_no_name and (heading.words[0] == "extra" or column.share(r"\.") > 0.5)
        return Length.OTHER if is_unnamed else None
    return Length.RESPONSE if has_no_name and column.kind == "duration" else Length.OTHER


def _candidates(
    columns: Sequence[Column], moments: Sequence[Moment], arrival: Moment
) -> list[Service]:
    """Those that have a unit come first, and lend it to any whose numbers are about as large."""
    timed = [m for m in moments if m.has_date == arrival.has_date]
    timed = [m for m in timed if m.has_date or not m.is_numeric or m.stage is not Stage.ANY]
    taken = {column for moment in (arrival, *timed) for column in moment.columns}
    lengths = {column: _length(column) for column in columns if column not in taken}
    found = [Service.of(column, length) for column, length in lengths.items() if length is not None]
    later = [m for m in timed if m.column is not arrival.column and arrival.precedes(m)]
    later = [m for m in later if not m.precedes(arrival) or m.stage is not Stage.UNKNOWN]
    serving = [m for m in later if m.stage is Stage.SERVING]
    serving = serving or [m for m in later if m.stage is Stage.START]
    ends = [m for m in timed if m.stage is Stage.END]
    for end in ends or [m for m in later if m.stage in (Stage.UNKNOWN, Stage.LATER)][-2:]:
        between = [m for m in later if m.stage is Stage.UNKNOWN and m.precedes(end)]
        for start in [m for m in (*serving, arrival, *between) if m.column is not end.column]:
            length = Length.SERVICE if start in serving else Length.RESPONSE
            found.append(Service(length if ends else Length.OTHER, ends=(start, end)))
    found = [service for service in found if (service.sample > 0).any()]
    known = [service for service in found if not service.needs_unit]
    served = [service.mean for service in known if service.length is Length.SERVICE]
    for place, each in enumerate(found):
        if each.needs_unit:
            units = (u for u in _UNITS for x in known if each.follows(x, u))
            each = replace(each, unit=next(units, None))
        is_service = any(math.isclose(each.mean, mean, rel_tol=0.01) for mean in served)
        is_service &= each in known and each.columns[0].heading.has(DURATION)
        found[place] = replace(each, length=Length.SERVICE) if is_service else each
    return sorted(found, key=lambda x: (x.length, x.needs_unit, not x.column))


def _rules_out(best: Service, other: Service, arrival: Moment, has_waits: bool) -> bool:
    """Whether the other includes waiting or is only a part, by its heading and by its values."""
    is_comparable = best.needs_unit == other.needs_unit
    ratio = other.mean / best.mean if is_comparable else 1
    if best.length is Length.SERVICE:
        is_whole = has_waits or other.ends or best.columns[0].heading.has(TALK | {"service"})
        is_longer = other.length is Length.RESPONSE and ratio > 0.5
        return other.length is Length.OTHER or bool(is_longer and is_whole)
    if other.length is Length.OTHER:
        return not (other.column and is_comparable) or ratio < 0.02
    return other.ends[:1] == (arrival,) and best.column is not None and ratio > 1


def named_service(
    columns: Sequence[Column], moments: Sequence[Moment], arrival: Moment, name: str
) -> Service:
    named = find_parts(columns, name, "..")
    if len(named) > 1:
        if len(named) != 2 or named[0] is named[1]:
            raise ValueError(f"a duration needs two different times, not {name}")
        ends = tuple(named_moment(columns, moments, c.name, arrival.form) for c in named)
        return Service(Length.SERVICE if ends[0] != arrival else Length.RESPONSE, ends=ends)
    for end in (m for m in moments if m.column is named[0] and m.has_date and m != arrival):
        return Service(Length.RESPONSE, ends=(arrival, end))
    known = (each for each in _candidates(columns, moments, arrival) if each.column is named[0])
    return next(known, Service.of(named[0]))


def choose_service(
    columns: Sequence[Column],
    moments: Sequence[Moment],
    arrival: Moment,
    is_table: bool,
    notes: list[str],
) -> Service | None:
    """A candidate that is passed over gets a note."""
    found = _candidates(columns, moments, arrival)
    has_waits = any(c.is_wait for c in columns)
    has_waits |= any(s.ends and s.length is Length.SERVICE for s in found)
    # In a log that is in the order of time, what only counts up is a serial number or a clock.
    clocks = [s for s in found if s.column and s.column.counts_up and arrival.runs_in_order]
    found = [s for s in found if s not in clocks or s.length is Length.SERVICE]
    if is_table:
        found = [s for s in found if s.column and s.length < Length.OTHER]
        found = [s for s in found if s.columns[0].heading.has(MEAN)] or found
    best = [s for s in found[:1] if s.length is not Length.OTHER]
    rivals = best + [
        s for s in found[1:] if best and not _rules_out(best[0], s, arrival, has_waits)
    ]
    if len(rivals) > 1:
        choices = [{"duration_column": service.name} for service in rivals[:6]]
        raise Rivals("several columns may hold the service time", choices)
    if doubted := [s.name for s in clocks if s.length is Length.RESPONSE and not rivals]:
        cause = f"{doubted[0]} only counts up, as a clock or a serial number does"
        raise Question(cause, [{"durations": False}, {"duration_column": doubted[0]}])
    if others := [x for service in found if service not in rivals for x in _options(service)][:8]:
        start = "For other durations" if rivals else "No durations were read. If they are there"
        notes.append(f"{start}, use {advise(*others)}.")
    return rivals[0] if rivals else None


def _options(service: Service) -> list[dict[str, Any]]:
    units = [{"duration_unit": "s"}, {"duration_unit": "ms"}] if service.needs_unit else [{}]
    return [{"duration_column": service.name} | unit for unit in units]


def settle_unit(
    service: Service,
    mean: float,
    count: float,
    span: float,
    options: ReadingOptions,
    notes: list[str],
) -> None:
    """For durations whose `mean` has no unit. Only a response time can do without one."""
    means, heading = {unit: mean * SECONDS[unit] for unit in _UNITS}, service.columns[0].heading
    most = {u: _MANY_SERVERS if means[u] > span else _MOST_SERVERS for u in _UNITS}
    units = [u for u in _UNITS if means[u] >= 1e-5 and means[u] * count / span <= most[u]]
    if "s" not in units:  # That which comes nearest to a second is then the likeliest.
        units = [*sorted(units, key=lambda unit: abs(math.log(means[unit]))), "s"]
    means = (
        {u: means[u] for u in units} if service.needs_unit else {"mm:ss": mean, "hh:mm": 60 * mean}
    )
    cause, choices = f"{service.name} has no unit", [{"duration_unit": unit} for unit in means]
    if service.needs_unit and heading.has(TALK) and 60 <= mean <= 3600:
        raise Rivals(cause, choices[:1])  # In no other unit is that a conversation.
    is_service = service.length is Length.SERVICE or heading.has(DURATION)
    if options.duration_column or (service.needs_unit and is_service):
        raise Question(cause, choices)
    offers = (f"{advise({'duration_unit': unit})} for {write_time(means[unit])}" for unit in means)
    notes.append(f"The unit of {service.name} is unclear. Use {', or '.join(offers)}.")


class ServiceReader:
    """Reads the durations. Afterwards `form` says how, and is empty if their unit is not known."""

    def __init__(self, service: Service, arrival: Moment, options: ReadingOptions) -> None:
        self.service, self.form = service, "from start to end"
        decimal = service.column.decimal(options.decimal) if service.column else "."
        self._durations = Durations(service.name, service.unit, decimal)
        # The option `time_unit` is for the arrivals, and so for moments that are written like them.
        given = {True: options, False: replace(options, time_unit=None)}
        self._ends = {m: m.reader(given[m.is_numeric == arrival.is_numeric]) for m in service.ends}
        self.starts: Floats | None = None  # Since 1970, of those that have begun and have no end.

    def add(self, rows: pl.DataFrame) -> None:
        if self.service.column:
            self._durations.add(rows[str(self.service.column.number)])
        for moment, reader in self._ends.items():
            reader.add(moment.cells(rows))

    def values(self, arrivals: Dates | Stamps) -> Floats:
        if self.service.column:
            values, self.form = self._durations.values(), self._durations.form
            return values
        (first, start), (last, end) = self._ends.items()
        for reader in (start, end):
            if isinstance(reader, Dates) and isinstance(arrivals, Dates) and arrivals.had_choice:
                reader.orders = [arrivals.order]
        values, starts = end.values(), start.values()
        if (is_open := np.isnan(values)).any():
            self.starts = np.where(is_open, starts + start.origin, np.nan)
        values -= starts
        values += end.origin - start.origin
        if start.is_zoned != end.is_zoned or start.is_dated != end.is_dated:
            raise ValueError(f"{first.label} and {last.label} do not both say their zone")
        if self.service.is_by_clocks:
            values[(values < -_DAY / 2) & (values > -_DAY)] += _DAY
        values[values < 0] = np.nan
        return values
