"""Tables in which a row is no request, but the number of requests in an interval."""

from collections.abc import Sequence

import numpy as np

from cloudroute_env.support import Floats, Ints, advise, write_time

from .columns import Column
from .moments import Moment
from .options import EACH_A_REQUEST, ReadingOptions
from .questions import Question, Rivals

_JITTER = 0.1  # Of the interval. Polls come a little late, and months differ in length.
_LEAST_ROWS = 6  # Fewer times may be evenly spaced by chance.
_MOST_REQUESTS = 1e15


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


def _are_even(starts: Floats, first: Ints) -> bool:
    """Whether most times are equally far apart and have equally many rows."""
    gaps, rows = np.diff(starts), np.diff(first)
    if len(gaps) < 2:
        return False
    alike = abs(gaps - np.median(gaps)) <= 0.02 * gaps
    return alike.mean() >= 0.7 and np.mean(rows == np.median(rows)) >= 0.8


def _shortest(starts: Floats) -> dict[str, str]:
    return {"interval": write_time(float(np.diff(starts).min()), 2)}


def choose_counts(
    columns: Sequence[Column], arrival: Moment, options: ReadingOptions, doubts: list[str]
) -> Column | None:
    """The column with the requests in each interval, or None if a row is one request."""
    free = [c for c in columns if c not in arrival.columns and not c.heading.is_identifier]
    numeric = [c for c in free if c.kind == "number" and (options.each_row or not c.is_serial)]
    # Counts that cannot be read, such as 1.2K, must not make each row one request.
    broken = [c for c in free if c.kind == "text" and c.share(r"^\D") < 0.5]
    named = [c for c in numeric if c.heading.counts_requests]
    named = named or [c for c in broken if c.heading.counts_requests]
    # A call centre reports the calls that came, and beside them what became of those.
    named = [c for c in named if c.heading.has({"offered", "arrivals", "incoming"})] or named
    if options.each_row:
        if len(found := named or numeric) != 1:
            choices = [{"count_column": column.name} for column in found[:6]]
            raise Rivals(f"{len(found)} columns may count the requests", choices)
        return found[0]
    times = np.sort(arrival.sample[np.isfinite(arrival.sample)])
    if len(times) < 2 or times[0] == times[-1]:
        return None
    starts, first = _distinct(times)
    step, is_even = _step(starts), _are_even(starts, first)
    is_named = any(column.heading.names_requests for column in named)
    if len(named) == 1 and ((step and is_even) or (is_named and (step or options.interval))):
        return named[0]
    if is_named and not (step or options.interval):
        cause = f"{named[0].name} seems to count requests, but the rows are not evenly spaced"
        raise Question(cause, [_shortest(starts), EACH_A_REQUEST])
    is_slow = step is not None and step >= 10 and len(starts) >= _LEAST_ROWS
    rivals = [c for c in named if is_named or is_slow or (step and c.heading.key == "count")]
    plain = [c for c in numeric if not (c.heading.is_length_of_time or c.heading.unit)]
    plain = [c for c in plain if is_even and step and step >= 0.98 and c.labels != ["1"]]
    rivals = rivals or [c for c in plain if c.heading.may_count and not c.heading.is_attribute]
    is_timed = any(c.heading.names_a_duration for c in numeric)
    if not (rivals or is_timed) and is_slow and step and step >= 59:
        rivals = [column for column in plain if not column.heading.is_attribute]
    choices = [{"count_column": column.name} for column in (rivals or named or plain)[:6]]
    if rivals and not (options.interval and not named):
        spaced = f"rows come every {write_time(step or 0)}"
        cause = (
            "several columns may count the requests"
            if named[1:]
            else f"the {spaced}, as in a table of counts"
        )
        raise Rivals(cause, [*choices, EACH_A_REQUEST])
    if named or (plain and is_slow):
        doubts.append(f"Each row is read as one request. If it is not, use {advise(*choices)}.")
    return None


def checked_interval(times: Floats, given: float | None, of_requests: bool = False) -> float:
    starts = _distinct(times)[0]
    if (length := given or _step(starts)) is None:
        raise Question("the rows are not evenly spaced", [_shortest(starts)])
    if np.mean(np.diff(starts) < length * (1 - 2 * _JITTER)) > 0.05:
        if of_requests:
            raise ValueError(f"the times are finer than {write_time(length)}, so give no interval")
        cause = f"intervals of {write_time(length)} would overlap, as the rows are closer than that"
        raise Question(f"{cause}, perhaps from several sources", [_shortest(starts)])
    return length


def _meaning(values: Floats, column: Column, options: ReadingOptions) -> str:
    """Whether the numbers are counts, rates or running totals."""
    words, rises = {*column.heading.words}, np.diff(values)
    if options.each_row or column.heading.rate_period or "cumulative" in words:
        return options.each_row or ("rate" if column.heading.rate_period else "total")
    only_rises = np.mean(rises >= 0) >= 0.95 and np.mean(rises > 0) > 0.5
    if only_rises and len(values) >= (3 if "total" in words else 8):
        cause = f"{column.name} only rises, as a running total does"
        raise Question(cause, [{"each_row": "total"}, {"each_row": "count"}])
    if words & {"rate", "throughput"} or (values % 1).any():
        cause = f"{column.name} may be requests per second or per interval"
        raise Rivals(cause, [{"each_row": "rate"}, {"each_row": "count"}])
    return "count"


def as_intervals(
    times: Floats, values: Floats, column: Column, options: ReadingOptions, notes: list[str]
) -> tuple[Floats, Ints, float, str]:
    """From sorted rows: the intervals' starts, counts and length, and what the column holds."""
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
    missing = round((starts[-1] - starts[0]) / length) + 1 - len(starts)
    if missing > 0.001 * len(starts) and length < 2e6:
        notes.append(f"{missing:,} intervals have no row, and are taken to have no requests.")
    if not 2 <= sums.sum() <= _MOST_REQUESTS:
        raise ValueError(f"{column.name} adds up to {sums.sum():g}, which is no number of requests")
    counts = np.diff(sums.cumsum().round(), prepend=0).astype(np.int64)
    forms = {"count": "counts", "rate": "rates", "total": "running totals"}
    return starts, counts, length, forms[meaning]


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
