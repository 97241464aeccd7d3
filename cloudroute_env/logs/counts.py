"""Tables in which a row is no request, but the number of requests in an interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Advice, Floats, Ints, Offer, Question, write_time

from .columns import Column
from .options import ReadingOptions
from .rows import EACH_A_REQUEST, Notes

_JITTER = 0.1  # Of the interval. Polls come a little late, and months differ in length.
_LEAST_ROWS = 6  # Fewer times may be evenly spaced by chance.
_MOST_REQUESTS = 1e15


class Intervals(NamedTuple):
    starts: Floats
    counts: Ints
    length: float


def _numeric(columns: Sequence[Column], taken: Sequence[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if column.kind == "number" and column not in taken and not column.heading.is_identifier
    ]


def count_column(
    columns: Sequence[Column], taken: Sequence[Column], options: ReadingOptions
) -> Column | None:
    """The column that holds the counts, if the table turns out to be one of counts."""
    if options.each_row in ("request", "event"):
        return None
    numeric = [c for c in _numeric(columns, taken) if options.each_row or not c.is_serial]
    # Counts that cannot be read, such as 1.2K, must not make each row one request.
    broken = [c for c in columns if c.kind == "text" and c.share(r"^\D") < 0.5]
    named = ([c for c in group if c.heading.counts_requests] for group in (numeric, broken))
    found = next(filter(None, named), [])
    # A call centre reports the calls that came, and beside them what became of those.
    found = [c for c in found if {"offered", "arrivals", "incoming"} & {*c.heading.words}] or found
    if options.each_row:
        found = found or numeric
        if not found:
            raise ValueError("no column holds numbers that could be counts")
    if len(found) > 1 and (options.each_row or any(c.heading.names_requests for c in found)):
        raise Question("several columns may count the requests", *_offers(found, options))
    return found[0] if len(found) == 1 else None


def _offers(columns: Sequence[Column], options: ReadingOptions) -> list[Offer]:
    counts = Offer([{"count_column": column.name} for column in columns[:6]])
    return [counts] if options.each_row else [counts, EACH_A_REQUEST]


def _distinct(times: Floats) -> tuple[Floats, Ints]:
    """The different times of a sorted log, and the row at which each begins."""
    first = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    return times[first], first


def _step(starts: Floats) -> float | None:
    """The length of the intervals, if the times lie on a grid. Intervals may be missing."""
    gaps = np.diff(starts)
    shortest = np.quantile(gaps, 0.02, method="lower")
    step = float(np.median(gaps[gaps <= shortest * (1 + 2 * _JITTER)]))
    steps = gaps / step
    on_grid = (abs(steps - steps.round()) <= _JITTER) & (steps > 0.5)
    is_grid = on_grid.mean() >= 0.95 and (steps < 1.5).mean() >= 0.3
    return float(f"{step:.6g}") if is_grid else None


def is_table(times: Floats, counts: Column, options: ReadingOptions, doubts: Notes) -> bool:
    """Whether the column that is named like counts holds them."""
    times = np.sort(times[np.isfinite(times)])
    if options.count_column or options.each_row or len(times) < 2 or times[0] == times[-1]:
        return True
    starts, first = _distinct(times)
    step, heading = _step(starts), counts.heading
    if heading.names_requests and (step or options.interval):
        return True
    if step and _are_even(starts, first):
        return True
    if heading.names_requests:
        raise Question(
            f"{counts.name} seems to count requests, but the rows are not evenly spaced",
            _shortest_interval(times),
            EACH_A_REQUEST,
        )
    if step and (heading.key == "count" or (step >= 10 and len(starts) >= _LEAST_ROWS)):
        raise Question(f"{counts.name} may count the requests", *_offers([counts], options))
    doubts.append(f"Each row is read as one request, whatever its {counts.name} says.")
    return False


def _are_even(starts: Floats, first: Ints) -> bool:
    """Whether most times are equally far apart and have equally many rows."""
    gaps, rows = np.diff(starts), np.diff(first)
    if len(gaps) < 2:
        return False
    alike = abs(gaps - np.median(gaps)) <= 0.02 * gaps
    return alike.mean() >= 0.7 and np.mean(rows == np.median(rows)) >= 0.8


def _shortest_interval(
    times: Floats, before: str = "give the length of an interval as in"
) -> Offer:
    return Offer([{"interval": write_time(float(np.diff(_distinct(times)[0]).min()), 2)}], before)


def require_requests(
    times: Floats,
    columns: Sequence[Column],
    taken: Sequence[Column],
    options: ReadingOptions,
    doubts: Notes,
) -> None:
    """Ask about rows that come like clockwork and have a number which may be a count."""
    starts, first = _distinct(times[:100_000])
    if not _are_even(starts, first):
        return
    step = float(np.median(np.diff(starts)))
    numeric = [
        column
        for column in _numeric(columns, taken)
        if not (column.heading.is_length_of_time or column.heading.unit) and column.labels != ["1"]
    ]
    if step < 0.98 or not numeric:
        return
    likely = [column for column in numeric if column.heading.may_count]
    is_timed = any(c.heading.duration_rank == 0 and not c.heading.is_mean for c in taken)
    unknown = [column for column in numeric if not (column.heading.is_attribute or is_timed)]
    found = f"rows come every {write_time(step)}, as in a table of counts"
    if likely or (unknown and step >= 59 and len(starts) >= _LEAST_ROWS):
        raise Question(f"the {found}", *_offers(likely or unknown, options))
    if step >= 10 and len(starts) >= _LEAST_ROWS:
        offer = _offers(numeric[:3], options)[0]._replace(before="if it is not, use")
        doubts.append(Advice(f"The {found}. Each is read as one request.", [offer]))


def checked_interval(times: Floats, given: float | None, of_requests: bool = False) -> float:
    starts = _distinct(times)[0]
    length = given or _step(starts)
    if length is None:
        raise Question("the rows are not evenly spaced", _shortest_interval(times))
    if np.mean(np.diff(starts) < length * (1 - 2 * _JITTER)) > 0.05:
        if of_requests:
            raise ValueError(f"the times are finer than {write_time(length)}, so give no interval")
        raise Question(
            f"intervals of {write_time(length)} would overlap, as the rows are closer than that",
            _shortest_interval(times, "keep the rows of one source, or use"),
        )
    return length


def _meaning(values: Floats, column: Column, options: ReadingOptions) -> str:
    """Whether the numbers are counts, rates or running totals."""
    words, rises = {*column.heading.words}, np.diff(values)
    if options.each_row or column.heading.rate_period or "cumulative" in words:
        return options.each_row or ("rate" if column.heading.rate_period else "total")
    only_rises = np.mean(rises >= 0) >= 0.95 and np.mean(rises > 0) > 0.5
    if only_rises and len(values) >= (3 if "total" in words else 8):
        choices = [{"each_row": "total"}, {"each_row": "count"}]
        raise Question(f"{column.name} only rises, as a running total does", Offer(choices))
    if words & {"rate", "throughput"} or (values % 1).any():
        choices = [{"each_row": "rate"}, {"each_row": "count"}]
        raise Question(f"{column.name} may be requests per second or per interval", Offer(choices))
    return "count"


def as_intervals(
    times: Floats, values: Floats, column: Column, options: ReadingOptions, notes: Notes
) -> tuple[Intervals, str]:
    """The requests in each interval from sorted rows, and what the column was taken to hold."""
    length = checked_interval(times, options.interval)
    starts, first = _distinct(times)
    sums = np.add.reduceat(values, first)
    meaning = _meaning(sums, column, options)
    if len(starts) < len(times):
        notes.append(
            f"Rows with the same time are added up: {len(times):,} give {len(starts):,} intervals."
        )
    lengths = np.minimum(np.diff(starts, append=np.inf), length)
    if meaning == "rate":
        sums *= lengths / (column.heading.rate_period or 1)
    elif meaning == "total":
        starts, sums = _increases(starts, sums, length, len(starts) < len(times), column)
    if (missing := round((starts[-1] - starts[0]) / length) + 1 - len(starts)) > 0.001 * len(
        starts
    ) and length < 2e6:
        notes.append(f"{missing:,} intervals have no row, and are taken to have no requests.")
    if not 2 <= sums.sum() <= _MOST_REQUESTS:
        raise ValueError(f"{column.name} adds up to {sums.sum():g}, which is no number of requests")
    counts = np.diff(sums.cumsum().round(), prepend=0).astype(np.int64)
    forms = {"count": "counts", "rate": "rates", "total": "running totals"}
    return Intervals(starts, counts, length), forms[meaning]


def _increases(
    starts: Floats, totals: Floats, length: float, is_summed: bool, column: Column
) -> tuple[Floats, Floats]:
    """A counter that falls has started again from 0. What came during a pause is spread over it."""
    rises = np.diff(totals)
    if is_summed and (rises < 0).any():
        raise ValueError(f"the sum of several running totals in {column.name} falls; keep one")
    rises = np.where(rises < 0, totals[1:], rises)
    parts = np.maximum((np.diff(starts) / length).round(), 1)
    if parts.sum() > 100 * len(parts):
        raise ValueError(f"the running total {column.name} is missing for most of the time")
    parts = parts.astype(np.int64)
    inside = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    return np.repeat(starts[:-1], parts) + inside * length, np.repeat(rises / parts, parts)
