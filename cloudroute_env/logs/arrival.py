"""The candidates for the arrival, and the spellings that a time which cannot be read may have."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cloudroute_env.support import SECONDS, advise

from .columns import Column
from .headings import Stage
from .moments import WEEK, Moment
from .options import ReadingOptions
from .questions import Question, Rivals

_CALENDAR = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun"
_DAYS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d%m%Y", "%m%d%Y")
_CLOCKS = ("%H%M", "%H%M%S", "%H:%M:%S", "%H:%M", "%H.%M.%S", "%H.%M")
_SPELL = {"time_format": "%d %m %Y %H%M"}


def _options(moments: Sequence[Moment]) -> list[dict[str, Any]]:
    """The day is named only where a clock has several."""
    clocks = [moment.column for moment in moments]
    names = (m.name if clocks.count(m.column) > 1 else m.column.name for m in moments)
    return [{"time_column": name} for name in names]


def _spellings(clock: Column, columns: Sequence[Column]) -> Iterator[dict[str, Any]]:
    """The formats that read a column of clock times, with the columns that have its day."""
    place = list(columns).index(clock)
    days = [c for c in columns if c.may_be_day]
    tried: list[Any] = [((day,), f"{form} ") for day in days if day is not clock for form in _DAYS]
    tried += [(tuple(columns[max(place - 2, 0) : place]), "%b %d ")]  # As syslog has it.
    tried += [((), f"{form}{mark}") for form in _DAYS for mark in (" ", "_", "")] + [((), "%b %d ")]
    tried += [((), "")] * (not days and clock.share(r"^\d{3,6}$") > 0.9)
    for before, day in tried:
        for moment in (Moment((*before, clock), day + form) for form in _CLOCKS):
            if moment.is_readable:
                yield {"time_column": moment.name, "time_format": moment.form}
                break


def _outranks(one: Moment, other: Moment) -> bool:
    """Whether headings and values together rule the other out."""
    if one.has_date != other.has_date:  # A plain number is more often a duration than a clock.
        is_named = other.stage is Stage.ARRIVAL
        is_clock = other.runs_in_order and (is_named or one.stage > Stage.START)
        return one.has_date and not (is_clock or (is_named and other.unit))
    if other.precedes(one) and one.precedes(other):  # They are one moment, so the finer one stays.
        order = [(m.stage, -len(np.unique(m.sample)), m.column.number) for m in (one, other)]
        return order[0] < order[1]
    if one.precedes(other):
        return one.stage <= Stage.START and (one.stage <= other.stage or one.stage is Stage.START)
    # What comes long before may be the age of an account, say.
    is_old = not other.precedes(one) and np.median([*other.leads(one)] or 0) > 0
    return bool(is_old and other.stage is Stage.UNKNOWN > one.stage)


def choose_arrival(columns: Sequence[Column], moments: Sequence[Moment]) -> Moment:
    varied = [m for m in moments if any(len(c.labels) > 1 for c in m.columns)] or moments
    early = [m for m in varied if m.stage <= Stage.UNKNOWN]
    found = [m for m in early if not any(_outranks(x, m) for x in early if x is not m)] or early
    # A heading that names a later moment rules it out only if the values agree.
    late = [m for m in varied if Stage.UNKNOWN < m.stage < Stage.LATER and found]
    late = [m for m in late if all(m.precedes(x) and not x.precedes(m) for x in found)]
    found = sorted(found + late, key=lambda m: (-sum(map(m.precedes, varied)), m.stage))
    unread = [
        column
        for column in columns
        if column.kind == "text" and column.share(r"\d\D+\d+\D+\d") > 0.5
        if column.heading.names_a_time and all(column.heading.stage < m.stage for m in found)
        if all(column not in moment.columns for moment in moments)
    ]
    if unread:
        cause = f"{unread[0].name} has times such as {unread[0].labels[0][:60]!r}"
        cause += f", which cannot be read without a format as in {advise(_SPELL)}"
        choices = [*_spellings(unread[0], columns), *_options(found)]
        raise Question(cause, choices) if choices else ValueError(cause)
    if not found and varied:
        choices = _options(varied)
        if any(column.heading.names_a_duration for column in columns):
            choices = [{**each, "time_is": "end"} for each in choices] + choices
        raise Question("no column plainly holds arrivals, only later times", choices)
    if not found:
        return _without_times(columns)
    if len(found) > 1:
        is_first = all(map(found[0].precedes, found))
        raise (Rivals if is_first else Question)("several columns hold times", _options(found))
    best = found[0]
    waits = [c.name for c in columns if c.is_wait]
    # The start is that of the wait if the service has a time of its own, or if rows are intervals.
    is_first = any(other.stage is Stage.SERVING for other in moments)
    is_first |= any(column.heading.counts_requests for column in columns)
    if best.stage is Stage.START and waits and not is_first:
        raise Question(f"{best.label} may be the end of the wait in {waits[0]}", _options(found))
    if best.stage is Stage.UNKNOWN and best.column.heading.is_length_of_time:
        raise Question(f"{best.label} seems to be a later time than the arrival", _options(found))
    return best


def _without_times(columns: Sequence[Column]) -> Moment:
    """Whole days will do for a table of counts."""
    days = [Moment((column,)) for column in columns if column.kind == "day"]
    if len(days) == 1 and any(column.heading.counts_requests for column in columns):
        return days[0]
    numbers = [
        Moment((column,))
        for column in columns
        if column.kind == "number" and len(column.labels) > 1 and not column.heading.may_count
        if not (column.heading.is_length_of_time or column.heading.is_attribute)
    ]
    if not days + numbers:
        listed = ", ".join(column.name for column in columns[:30])
        raise ValueError(f"no column holds the times of arrivals; the columns are {listed}")
    numbers.sort(key=lambda moment: not moment.runs_in_order)
    raise Question("no column plainly holds dates and times", _options(days + numbers)[:6])


def require_whole(arrival: Moment, columns: Sequence[Column], options: ReadingOptions) -> None:
    """Ask about a time without a date, if it has no unit or other columns tell days apart."""
    if (
        arrival.has_date
        or arrival.form
        or (arrival.is_numeric and (options.time_unit or arrival.unit))
    ):
        return
    if arrival.is_numeric:
        units = [x for x in SECONDS if x == "s" or 1 <= arrival.span * SECONDS[x] < 500 * WEEK]
        choices = [*_spellings(arrival.column, columns), *({"time_unit": x} for x in units)]
        cause = f"the unit of {arrival.label} is unclear, as its values are no epoch times"
        raise Question(cause, choices)
    words = {"date", "day", "weekday", "dow", "week", "month", "year"}
    if any(
        column.kind in ("date", "day")
        or (column.kind != "clock" and words & {*column.heading.words} and len(column.labels) > 1)
        or (column.labels and all(re.match(_CALENDAR, x.lower()) for x in column.labels[:50]))
        for column in columns
    ):
        cause = f"{arrival.label} holds times of day, and no column has their whole dates"
        if choices := list(_spellings(arrival.column, columns)):
            raise Question(cause, choices)
        example = advise({"time_column": "day+month+year+clock"} | _SPELL)
        raise ValueError(f"{cause}; name the parts and their format, as in {example}")
