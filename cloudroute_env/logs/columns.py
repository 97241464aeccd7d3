"""The columns of a log, and what kind of value each holds in the first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cloudroute_env.support import Floats, Ints, checks

from .cells.dates import CLOCK, COMPACT_DATE, date_kind
from .cells.durations import WRITTEN_DURATION
from .cells.numbers import Numbers
from .headings import Heading

SAMPLE_ROWS = 1000
_LEAST_SERIAL = 7  # Fewer numbers may be in order by chance.
_MISSING = r"(?i)^(-*|n/?a|#n/a|nan|nat|null|none|unknown|invalid|\\n|\?)$"
_RANGE = r"(\d\d?):(\d\d) ?[-–] ?(\d\d?):(\d\d)$"
RANGE_END = r" ?[-–] ?\d\d?:\d\d\s*$"


@dataclass(frozen=True, eq=False)
class Column:
    """`sample` is its text in the first rows. `unit` is set if the format defines one."""

    number: int
    heading: Heading
    sample: pl.Series
    unit: str | None = None

    @property
    def name(self) -> str:
        return self.heading.text

    @cached_property
    def filled(self) -> pl.Series:
        return self.sample.filter(~self.sample.str.contains(_MISSING))

    @cached_property
    def has_ranges(self) -> bool:
        """Whether its times are spans such as 09:00-09:30, which look like a time and its zone."""
        if not self.share(_RANGE) > 0.9:
            return False
        found = filter(None, (re.search(_RANGE, cell) for cell in self.filled))
        hour, minute, end_hour, end_minute = np.array([m.groups() for m in found], int).T
        lengths = (60 * (end_hour - hour) + end_minute - minute) % 1440
        return len(set(lengths)) == 1 and len(set(60 * end_hour + end_minute)) > 1

    @cached_property
    def has_hours(self) -> bool:
        """Whether it holds the hour of the day as a whole number."""
        is_named = self.heading.key in ("hour", "hr", "hourofday")
        return is_named and self.share(r"^([01]?\d|2[0-4])(\.0)?$") == 1

    @cached_property
    def kind(self) -> str:
        """It is date, day, clock, duration, number or text."""
        if not self.share(r"\d") >= 0.5:
            return "text"
        if self.has_hours:
            return "clock"
        is_compact = self.share(f"^{COMPACT_DATE}$") > 0.9 and not self.heading.is_identifier
        is_short_day = "date" in self.heading.words and self.share(r"^\d{6}$") > 0.9
        # A number of ten digits or more that spells a date and an hour is no accident.
        is_compact &= self.heading.names_a_time or self.share(r"^\d{10}") > 0.9
        is_numeric = 2 * np.isfinite(self.numbers).sum() >= len(self.filled)
        if is_numeric and not (is_compact or is_short_day):
            return "number"
        cells = self.filled.str.replace(RANGE_END, "") if self.has_ranges else self.filled
        if dated := date_kind(cells):
            return dated
        if self.has_ranges or self.share(f"^{CLOCK}$") >= 0.5:
            return "clock"
        return "duration" if self.share(f"(?i){WRITTEN_DURATION}") >= 0.5 else "text"

    @cached_property
    def numbers(self) -> Floats:
        """The sample as numbers, under the decimal mark that reads the most of it."""
        readings = []
        for decimal in ".,":
            reader = Numbers(self.name, decimal)
            reader.add(self.sample)
            readings.append(reader.values())
            if np.isfinite(readings[0]).sum() == len(self.filled):
                break
        return max(readings, key=lambda values: np.isfinite(values).sum())

    @cached_property
    def labels(self) -> list[str]:
        """Its different values, in the order in which they first occur."""
        return self.filled.unique(maintain_order=True).to_list()

    @cached_property
    def codes(self) -> Ints:
        """For each row of the sample the place of its value in `labels`, and -1 if it has none."""
        places = {label: place for place, label in enumerate(self.labels)}
        return np.array([places.get(cell, -1) for cell in self.sample], np.int64)

    @cached_property
    def counts_up(self) -> bool:
        """Whether its numbers follow the rows, up or down, as a serial number or a clock does."""
        values = self.numbers[np.isfinite(self.numbers)] if self.kind == "number" else np.zeros(0)
        if len(np.unique(values)) < max(0.5 * len(values), _LEAST_SERIAL):
            return False
        return bool(
            abs(np.corrcoef(values.argsort(kind="stable"), range(len(values)))[0, 1]) > 0.97
        )

    @property
    def is_serial(self) -> bool:
        """Whether it counts up by about one for each row."""
        spread = (
            float(np.nanmax(self.numbers) - np.nanmin(self.numbers)) if self.counts_up else np.inf
        )
        return spread < 1.5 * len(self.sample)

    def share(self, pattern: str) -> float:
        """Of the cells that are filled, those which match."""
        return float(self.filled.str.contains(pattern).sum()) / max(len(self.filled), 1)


def position(names: Sequence[str], name: str) -> int:
    """The column called `name`, in any letter case and spacing."""
    if names.count(name) == 1:
        return names.index(name)
    found = [k for k, each in enumerate(names) if Heading(each).key == Heading(name).key]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are called {name!r}; rename all but one")
    if not found:
        raise ValueError(f"there is no column {name!r}; {checks.hint(name, names[:50])}")
    return found[0]


def find(columns: Sequence[Column], name: str) -> Column:
    return columns[position([column.name for column in columns], name)]


def find_two(columns: Sequence[Column], name: str, *marks: str) -> list[Column]:
    """The column called `name` or, if there is none, the two that one of the `marks` parts."""
    is_whole = any(column.name.casefold() == name.casefold() for column in columns)
    for mark in marks:
        if mark in name and not is_whole:
            return [find(columns, part.strip()) for part in name.split(mark, 1)]
    return [find(columns, name)]
