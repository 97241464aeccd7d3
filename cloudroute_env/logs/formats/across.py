"""Tables of counts in which the intervals run across the columns."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cloudroute_env.logs.questions import Question
from cloudroute_env.support import Progress, no_progress, unit_of

from .table import FAULT, LINE, Standard, Table, require_few_rows

_LEAST_INTERVALS = 4
_NUMBERED = re.compile(r"(?i)([a-z]*)[ _-]?(\d{1,6})(?:\.0)?")
_CLOCK = re.compile(r"(?i)(?:\S+[ T])?\d\d?:\d\d(?::00)?(?: ?[ap]m)?(?: ?[-–] ?\d\d?:\d\d)?")
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}(?:[ T]00:00:00)?")
_COMPLETIONS = ((r"(?i)^(\d+) ?([ap]m)$", r"\1:00 \2"), (r"^(\d{4}-\d\d)$", r"\1-01"))
_INTERVAL_WORDS = ("", "t", "m", "x", "slot", "interval", "period", "bin", "bucket")
_MOMENT = r"\d:\d[1-9]|\d:[1-9]|[1-9]0?:\d\d|^\d{10,19}(\.\d+)?$"  # Any but midnight.
_COUNTS = "requests"


class Span(NamedTuple):
    """The columns that are intervals, with the `times` of their headings and what those count."""

    numbers: list[int]
    times: list[str]
    word: str


def intervals_in(headings: Sequence[str]) -> Span | None:
    """Headings that are clock times, dates or evenly rising numbers, beside at least one other."""
    cells = [cell.strip() for cell in headings]
    for short, whole in _COMPLETIONS:  # As in 9am, and in 2024-03.
        cells = [re.sub(short, whole, cell) for cell in cells]
    for pattern in (_CLOCK, _DAY, _NUMBERED):
        found = {k: match for k, cell in enumerate(cells) if (match := pattern.fullmatch(cell))}
        others = [cell for k, cell in enumerate(cells) if k not in found]
        if len(found) < _LEAST_INTERVALS or not others or any(c[:1].isdigit() for c in others):
            continue
        if pattern is not _NUMBERED:
            return Span([*found], [cells[k] for k in found], "")
        words = {match[1].lower() for match in found.values()}
        steps = np.diff([int(match[2]) for match in found.values()])
        word = words.pop()
        if not words and steps.min() == steps.max() > 0:
            is_time = word in _INTERVAL_WORDS or unit_of(word)
            return Span([*found], [match[2] for match in found.values()], word) if is_time else None
    return None


class Across(Table):
    """The same table with a row for each cell. The `word` of the `span` heads its times."""

    def __init__(self, table: Table, span: Span) -> None:
        self._table, self._span = table, span
        self._kept = sorted({*range(len(table.names))} - {*span.numbers})
        self.format = f"{table.format}, with a column for each interval"
        self.names = [*(table.names[k] for k in self._kept), span.word, _COUNTS]
        self.standard = Standard(span.word, count=_COUNTS)

    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress, spread: bool = False
    ) -> Iterator[pl.DataFrame]:
        numbers, times = [*map(str, self._span.numbers)], self._span.times
        interval, count, done = str(len(self._kept)), str(len(self._kept) + 1), 0
        kept = [pl.col(str(old)).alias(str(new)) for new, old in enumerate(self._kept)]
        for rows in self._table.batches(range(len(self._table.names)), progress, spread):
            require_few_rows(done := done + len(rows) * len(numbers))
            cells = rows.with_columns(pl.col(numbers).cast(pl.String)).unpivot(
                numbers, index=[LINE, FAULT, *map(str, self._kept)]
            )
            yield cells.select(
                LINE,
                FAULT,
                *kept,
                pl.col("variable").replace_strict(numbers, times).alias(interval),
                pl.col("value").str.strip_chars().replace("", None).fill_null("0").alias(count),
            ).select(LINE, FAULT, *map(str, columns))


def with_intervals_down(table: Table, interval: float | None, time_unit: str | None) -> Table:
    """Where rows have times of their own, the headings mean something else, and nothing changes."""
    if not (span := intervals_in(table.names)):
        return table
    others = sorted({*range(len(table.names))} - {*span.numbers})
    first = next(table.batches(others), pl.DataFrame()).head(100).drop(LINE, FAULT, strict=False)
    cells = [column.cast(pl.String).drop_nulls() for column in first]
    if any(2 * c.str.contains(_MOMENT).sum() > len(c) for c in cells):
        return table
    unit, times = unit_of(span.word), span.times
    has_days = any(c.str.contains(f"^{_DAY.pattern}$").any() for c in cells)
    if has_days and unit in (None, "h") and times[-1] in ("23", "24") and len(times) <= 24:
        return Across(table, span._replace(word="hour"))
    if unit or time_unit or not times[0].isdigit():
        return Across(table, span._replace(word=f"interval ({unit})" if unit else "interval"))
    if interval is None:
        cause = f"the columns {times[0]} to {times[-1]} seem to be intervals of some length"
        raise Question(cause, ({"interval": f"1 {each}"} for each in ("min", "h", "d")))
    starts = [repr(place * interval) for place in range(len(times))]
    return Across(table, Span(span.numbers, starts, "interval (s)"))
