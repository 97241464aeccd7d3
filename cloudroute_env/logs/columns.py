"""The columns of a log, and what a sample from the whole file shows of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cloudroute_env.support import Floats, Ints, checks

from .cells.dates import CLOCK, COMPACT_DATE, date_kind
from .cells.durations import WRITTEN_DURATION
from .cells.numbers import Numbers, decimal_mark
from .headings import WAIT, Heading
from .questions import Rivals

_LEAST_SERIAL = 7  # Fewer numbers may be in order by chance.
_JUDGED = 1000  # So many cells show what kind a column is.
_MISSING = r"(?i)^(-*|n/?a|#n/a|nan|nat|null|none|unknown|invalid|\\n|\?)$"
_RANGE = r"(\d\d?):(\d\d) ?[-–] ?(\d\d?):(\d\d)$"
RANGE_END = r" ?[-–] ?\d\d?:\d\d\s*$"


@dataclass(frozen=True, eq=False)
class Column:
    """`sample` is the text of some or all of its rows. `unit` is set if the format defines one."""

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
    def judged(self) -> pl.Series:
        return self.filled.gather_every(len(self.filled) // _JUDGED + 1)

    @cached_property
    def has_ranges(self) -> bool:
        """Whether its times are spans such as 09:00-09:30, which look like a time and its zone."""
        if not self.share(_RANGE) > 0.9:
            return False
        found = self.filled.str.extract_groups(_RANGE).struct.unnest().drop_nulls()
        hour, minute, end_hour, end_minute = found.cast(pl.Int64).to_numpy().T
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
        cells = self.judged.str.replace(RANGE_END, "") if self.has_ranges else self.judged
        if dated := date_kind(cells):
            return dated
        if self.has_ranges or self.share(f"^{CLOCK}$") >= 0.5:
            return "clock"
        return "duration" if self.share(f"(?i){WRITTEN_DURATION}") >= 0.5 else "text"

    @property
    def is_wait(self) -> bool:
        return self.heading.has(WAIT) and self.kind != "text"

    @property
    def may_be_day(self) -> bool:
        """Its dates may be in a form that only a format reads."""
        return self.kind == "day" or not {"date", "day"}.isdisjoint(self.heading.words)

    @cached_property
    def mark(self) -> str | None:
        return decimal_mark(self.filled.str.replace(r" ?[^\W\d]+\.?$", ""))  # Without a unit.

    def decimal(self, given: str | None) -> str:
        if mark := given or self.mark:
            return mark
        example = next(label for label in self.labels if "." in label or "," in label)
        cause = f"in {self.name}, the mark in {example!r} may part decimals or thousands"
        raise Rivals(cause, [{"decimal": ","}, {"decimal": "."}])

    @cached_property
    def numbers(self) -> Floats:
        """The sample as numbers, under the likelier decimal mark."""
        reader = Numbers(self.mark or ".")
        reader.add(self.sample)
        return reader.values()

    @cached_property
    def labels(self) -> list[str]:
        """Its different values, in the order in which they first occur."""
        return self.filled.unique(maintain_order=True).to_list()

    @cached_property
    def codes(self) -> Ints:
        """For each row of the sample the place of its value in `labels`, and -1 if it has none."""
        labels = pl.Enum(self.labels)
        return (
            self.sample.cast(labels, strict=False).to_physical().cast(int).fill_null(-1).to_numpy()
        )

    @cached_property
    def counts_up(self) -> bool:
        """Whether its numbers follow the rows, up or down, as a serial number or a clock does."""
        values = self.numbers[np.isfinite(self.numbers)] if self.kind == "number" else np.zeros(0)
        if len(np.unique(values)) < max(0.5 * len(values), _LEAST_SERIAL):
            return False
        order = values.argsort(kind="stable")
        return bool(abs(np.corrcoef(order, np.arange(len(values)))[0, 1]) > 0.97)

    @property
    def is_serial(self) -> bool:
        """Whether it counts up by about one for each row."""
        return self.counts_up and bool(np.nanmedian(abs(np.diff(self.numbers))) == 1)

    def share(self, pattern: str) -> float:
        """Of the cells that are filled, those which match."""
        return float(self.judged.str.contains(pattern).sum()) / max(len(self.judged), 1)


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


def find_parts(columns: Sequence[Column], name: str, *marks: str) -> list[Column]:
    """The column called `name` or, if there is none, those that one of the `marks` parts."""
    is_whole = any(column.name.casefold() == name.casefold() for column in columns)
    parts = next((name.split(mark) for mark in marks if mark in name and not is_whole), [name])
    return [find(columns, part.strip()) for part in parts]
