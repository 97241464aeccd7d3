"""Where a log says how long each request took, and whether the load confirms the unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Advice, Floats, Offer, Question, rounded, write_time

from .arrival import named_moment
from .cells.dates import Dates
from .cells.durations import Durations
from .cells.numbers import Stamps
from .columns import Column, Stage, find, find_two
from .moments import Moment
from .options import ReadingOptions
from .rows import Notes

_DAY = 86_400
_DOUBTFUL = 4  # The rank of a column that is mentioned only if there is no better one.
_UNNAMED = 1.75
_MANY_SERVERS = 1000  # Busy all the time. So many are doubted if a request outlasts the whole log,
_MOST_SERVERS = 10_000  # and so many in any case.
_UNITS = ("s", "ms", "us", "ns", "min")


@dataclass(frozen=True)
class Service:
    """Either a `column`, or a `start` and an `end`. Those of a lower `rank` are preferred."""

    rank: float
    column: Column | None = None
    start: Moment | None = None
    end: Moment | None = None

    @property
    def name(self) -> str:
        """As the option `duration_column` takes it."""
        if self.start and self.end:
            return f"{self.start.column.name}..{self.end.column.name}"
        return self.columns[0].name

    @property
    def columns(self) -> list[Column]:
        moments = [moment for moment in (self.start, self.end) if moment]
        return [self.column] if self.column else [c for m in moments for c in m.columns]

    @property
    def may_include_waiting(self) -> bool:
        if self.start:
            return self.start.stage not in (Stage.START, Stage.SERVING)
        return self.columns[0].heading.duration_rank in (1, 3) or self.rank == _UNNAMED

    @property
    def unit(self) -> str | None:
        return (self.column.unit or self.column.heading.unit) if self.column else None

    def option(self) -> dict[str, Any]:
        needs_unit = self.column is not None and self.column.kind == "number" and not self.unit
        return {"duration_column": self.name} | ({"duration_unit": "s"} if needs_unit else {})


def _rank(column: Column) -> float | None:
    """As `Heading.duration_rank`, with a half more for plain numbers that have no unit."""
    heading, rank = column.heading, column.heading.duration_rank
    if column.kind in ("date", "day"):
        return None
    if column.kind == "text":  # A column called "service" or "response" may well hold names.
        is_timed = heading.names_a_time or bool({"duration", "latency"} & {*heading.words})
        return _DOUBTFUL if rank in (0, 1) and is_timed else None
    if rank is not None:
        return rank + 0.5 * (column.kind == "number" and not (column.unit or heading.unit))
    if heading.is_length_of_time or heading.is_attribute:
        return None
    has_no_name = heading.words[:1] == ["extra"] or heading.key.isdigit()
    if has_no_name and column.kind == "duration":  # Its cells, such as 38ms, say what it is.
        return _UNNAMED
    is_unnamed = has_no_name and (heading.words[0] == "extra" or (column.numbers % 1 > 0).any())
    is_timed = column.kind in ("duration", "clock") or (
        heading.stage is Stage.ANY and heading.names_a_time
    )
    return _DOUBTFUL if is_timed or is_unnamed else None


def _is_moment(moment: Moment) -> bool:
    """What was only taken for a possible moment may still be a duration."""
    is_plain = moment.is_numeric and not moment.has_date and moment.stage is Stage.ANY
    return moment.is_sure and not is_plain


def _candidates(
    columns: Sequence[Column], moments: Sequence[Moment], arrival: Moment
) -> list[Service]:
    taken = {
        *arrival.columns,
        *(c for moment in moments if _is_moment(moment) for c in moment.columns),
    }
    ranks = {column: _rank(column) for column in columns if column not in taken}
    found = [Service(rank, column) for column, rank in ranks.items() if rank is not None]
    same = [m for m in moments if m.has_date == arrival.has_date]
    ends = [m for m in same if m.stage is Stage.END and m.column is not arrival.column]
    starts = [m for m in same if m.stage is Stage.SERVING]
    for start in starts or [m for m in same if m.stage is Stage.START] or [arrival]:
        # Two moments come after a service time with a unit, and before one without.
        rank = 0.25 if start.stage in (Stage.START, Stage.SERVING) else 1.25
        alike = [end for end in ends if end.column.heading.topic & start.column.heading.topic]
        found += [Service(rank, None, start, end) for end in alike or ends if end != start]
    return sorted(found, key=lambda service: service.rank)


def _agree(services: Sequence[Service]) -> bool:
    """Whether the columns are one duration in several units, as Slurm's Elapsed and ElapsedRaw."""
    return (
        all(s.column for s in services)
        and len({frozenset(s.columns[0].heading.topic) for s in services}) == 1
    )


def choose_service(
    columns: Sequence[Column],
    moments: Sequence[Moment],
    arrival: Moment,
    named: str | None,
    is_table: bool,
    notes: Notes,
) -> Service | None:
    """A column that may hold the durations and is passed over gets a note."""
    if named is not None:
        if ".." in named and len(pair := find_two(columns, named, "..")) == 2:
            if pair[0] is pair[1]:
                raise ValueError(f"a duration needs two different times, not {named}")
            return Service(0, None, *(named_moment(columns, moments, c.name) for c in pair))
        column = find(columns, named)
        ends = [m for m in moments if m.column is column and m.has_date and m != arrival]
        return Service(0, None, arrival, ends[0]) if ends else Service(0, column)
    found = _candidates(columns, moments, arrival)
    # In a log that is in the order of time, what only counts up is a serial number or a clock.
    serials = [s for s in found if s.column and s.column.counts_up and arrival.runs_in_order]
    found = [s for s in found if s.rank < 2 or s not in serials]
    if is_table:  # Only a mean says how long one request took.
        found = [s for s in found if s.column]
        usable = [s for s in found if s.columns[0].heading.is_mean]
    else:
        usable = found
    best = [s for s in usable if s.rank == usable[0].rank and s.rank < 2]
    chosen = best[0] if len(best) == 1 or _agree(best) else None
    if chosen and chosen in serials and chosen.rank > 0:
        raise Question(
            f"{chosen.name} only counts up, as a clock or a serial number does",
            Offer([{"durations": False}, *(s.option() for s in found[:6] if s not in serials)]),
            Offer([{"duration_column": chosen.name}], after="if it holds the durations"),
        )
    if chosen and chosen in serials:
        notes.append(f"{chosen.name} only counts up, which is more like a clock than a duration.")
    found = [s for s in found if s not in serials]
    others = [s for s in found if s is not chosen and (not chosen or s.rank < _DOUBTFUL)]
    for service in others:
        if service.column and service.column.kind == "text":
            notes.append(f"The cells of {service.name} cannot be read as durations.")
    if others := [s for s in others if not (s.column and s.column.kind == "text")]:
        options = [service.option() for service in others[:6]]
        units = "and its own unit" if any("duration_unit" in option for option in options) else ""
        offer = Offer(
            options, "for other durations, use" if chosen else "if they are there, use", units
        )
        notes.append(Advice("" if chosen else "No durations were read.", [offer]))
    return chosen


class ServiceReader:
    """Reads the durations. Afterwards `form` says how, and is empty if their unit is not known.

    If they are plain numbers that were taken for seconds, `is_assumed` is set.
    """

    is_assumed = False

    def __init__(self, service: Service, arrival: Moment, options: ReadingOptions) -> None:
        self._service, self._options, self.form = service, options, ""
        unit = options.duration_unit or service.unit
        self._durations = Durations(service.name, unit, options.decimal)
        # The option `time_unit` is for the arrivals, and so for moments that are written like them.
        self._moments = {
            moment: moment.reader(
                options
                if moment.is_numeric == arrival.is_numeric
                else ReadingOptions(decimal=options.decimal),
                options.date_orders,
            )
            for moment in (service.start, service.end)
            if moment
        }

    def add(self, rows: pl.DataFrame) -> None:
        if self._service.column:
            self._durations.add(rows[str(self._service.column.number)])
        for moment, reader in self._moments.items():
            reader.add(moment.cells(rows))

    def values(self, arrivals: Dates | Stamps) -> Floats:
        if not (column := self._service.column):
            self.form = "from start to end"
            return self._between(arrivals)
        is_usual = column.heading.duration_rank == 0 or self._options.duration_column is not None
        values = self._durations.values("s" if is_usual and arrivals.unit == "s" else None, True)
        self.form = self._durations.form
        is_given = self._options.duration_unit or self._service.unit
        self.is_assumed = self.form == "in s" and not is_given
        return values

    def _between(self, arrivals: Dates | Stamps) -> Floats:
        (first, start), (last, end) = self._moments.items()
        for reader in (start, end):
            if isinstance(reader, Dates) and isinstance(arrivals, Dates) and arrivals.had_choice:
                reader.prefer(arrivals.order)
        values = end.values()
        values -= start.values()
        values += end.origin - start.origin
        if start.is_zoned != end.is_zoned or start.is_dated != end.is_dated:
            raise ValueError(f"{first.label} and {last.label} do not both say their zone")
        if last.column.kind == "clock" and last.day is first.day:
            values[(values < 0) & (values > -_DAY) & (values + _DAY < _DAY / 2)] += _DAY
        values[values < 0] = np.nan
        return values


def check_unit(
    service: Service, timer: ServiceReader, mean: float, requests: float, span: float, notes: Notes
) -> None:
    """`mean` is that of the numbers that the `timer` gave, and `span` the seconds of the log."""

    def is_absurd(seconds: float) -> bool:
        return seconds * requests / span > (_MANY_SERVERS if seconds > span else _MOST_SERVERS)

    units = [unit for unit in _UNITS if not is_absurd(mean * SECONDS[unit])]
    busy = float(rounded(mean * requests / span, 2))
    load = f"a mean of {write_time(mean)} would keep {busy:,.0f} servers busy"
    if not timer.form:
        forms = units if service.columns[0].kind == "number" else ["mm:ss", "hh:mm"]
        offer = Offer([{"duration_unit": form} for form in forms], "for a service rate, use")
        notes.append(Advice(f"The unit of {service.name} is unclear.", [offer]))
    elif timer.is_assumed and is_absurd(mean):
        offers = (  # That which comes nearest to a second is first.
            Offer([{"duration_unit": unit}], after=f"for {write_time(mean * SECONDS[unit])}")
            for unit in [*sorted(units, key=lambda u: abs(math.log(mean * SECONDS[u]))), "s"]
        )
        raise Question(f"{service.name} has no unit, and {load}", *offers)
    elif timer.is_assumed:
        offer = Offer([{"duration_unit": "ms"}], "for another unit, use one such as")
        notes.append(Advice(f"{service.name} has no unit and is read as seconds.", [offer]))
    elif is_absurd(mean / 100):
        notes.append(f"Check the unit of {service.name}, as {load}.")
